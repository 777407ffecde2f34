"""`sdstream replay`."""

import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sdstream.cli.configuring import AsJson, Connect, KeyFile, KindName, open_client
from sdstream.cli.reading import AtOnce, DataFiles, LabelDelay, reads_data_to_replay
from sdstream.cli.terminal import note, progress, show
from sdstream.errors import InputError
from sdstream.formats.options import ReadOptions
from sdstream.wire.reports import DEFAULT_KIND

if TYPE_CHECKING:
    from sdstream.wire.client import Client

_LATER_ANSWER_SECONDS = 120.0


@reads_data_to_replay
def replay(
    files: DataFiles,
    reading: ReadOptions,
    kind: KindName = None,
    connect: Connect = None,
    key: KeyFile = None,
    label_delay: LabelDelay = None,
    rate: Annotated[
        float | None,
        typer.Option(min=0.001, help="Windows a second. [default: as fast as the trainer learns]"),
    ] = None,
    at_once: AtOnce = False,
    as_json: AsJson = False,
) -> None:
    """Send a recording to a running daemon, with late labels, and score its answers.

    Where the daemon knows the names of its channels, the file's are matched to them.
    A window that is answered before the first model counts as wrong.
    A file needs no labels: a window is flagged if its anomaly score is 1 or more.

    Examples:
      sdstream replay recording.csv --window 100 --label-delay 50
      sdstream replay recording.csv --window 100 --rate 200 --connect tcp://127.0.0.1:5555
    """
    from sdstream.formats.ordering import in_order
    from sdstream.formats.overlap import with_label_delays
    from sdstream.formats.reader import open_recording
    from sdstream.wire.replaying import Replayer

    with open_client(connect, key) as probe:
        before = probe.status()
    if not before.ready:
        note(f"the daemon is waiting for {before.waiting_for}")
    with ExitStack() as stack:
        client = stack.enter_context(open_client(connect, key, _LATER_ANSWER_SECONDS))
        while not before.ready:
            time.sleep(0.1)
            before = client.status()
        if kind is None and before.kind_streams:
            kind = _kind_of_files(client, files, reading)
        before = client.status(kind=kind)  # it says what is expected of a file, as a model does
        opened = open_recording(files, reading, note, before, rate_flag="--sample-rate")
        recording = in_order(stack.enter_context(opened), at_once, note)
        replayer = Replayer(client, rate, kind)
        began = time.monotonic()
        with progress("windows") as report:
            for batch, delays in with_label_delays(recording, label_delay, note):
                if other := [s for s in set(batch.streams) if before.kind_of(s) != before.kind]:
                    raise InputError(f"the stream {other[0]!r} is not of the kind {before.kind!r}")
                replayer.send(batch, delays, lambda: report(replayer.windows, None))
        replayer.finish()
        seconds = time.monotonic() - began
        after = client.status(kind=kind)
    summary = {
        "windows": replayer.windows,
        "without_model": replayer.without_model,
        "accuracy": round(replayer.correct / replayer.labelled, 4) if replayer.labelled else None,
        "scored": replayer.scored,
        "flagged": replayer.flagged,
        "sensor_failures": replayer.sensor_failures,
        "drifts": after.learner.drifts - before.learner.drifts,
        "discoveries": after.learner.discoveries - before.learner.discoveries,
        "windows_per_second": round(replayer.windows / seconds, 1),
    }
    if not (replayer.scored or replayer.labelled or replayer.sensor_failures):
        note(
            "no window got an anomaly score: each stream's first windows are its baseline, and "
            "the daemon's setting baseline_windows says how many"
        )
    rows = [(k.replace("_", " "), "-" if v is None else v) for k, v in summary.items()]
    show(summary, as_json, None, rows)


def _kind_of_files(client: "Client", files: list[str], reading: ReadOptions) -> str:
    """That of the first stream. How a file is read depends on the kind, so each is tried."""
    from sdstream.formats.reader import open_recording

    kinds = [*client.status().kind_streams, DEFAULT_KIND]
    can_be_read_twice = not any(file == "-" or Path(file).is_fifo() for file in files)
    for kind in kinds if can_be_read_twice else ():
        status = client.status(kind=kind)
        opened = open_recording(files, reading, lambda _: None, status)
        with suppress(InputError, StopIteration), opened as recording:
            if status.kind_of(next(iter(recording)).streams[0]) == kind:
                return kind
    raise InputError(f"cannot tell the data's kind of machine; give --kind: {', '.join(kinds)}")
