"""The commands that send a recording to a daemon: as if it were live, or as its past."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sdstream.cli import reading as inputs
from sdstream.cli.configuring import AsJson, Connect, KeyFile, KindName, open_client
from sdstream.cli.terminal import note, progress, show
from sdstream.cli.times import check_period, time_option
from sdstream.errors import InputError
from sdstream.formats.options import Note, ReadOptions
from sdstream.wire.replies import Status
from sdstream.wire.reports import DEFAULT_KIND

if TYPE_CHECKING:
    from sdstream.formats.batch import Recording, WindowBatch
    from sdstream.wire.client import Client

_LATER_ANSWER_SECONDS = 120.0
_PACE = "Windows a second. [default: as fast as the trainer learns]"
_From = Annotated[float | None, time_option("--baseline-from", "The start of a good period.")]
_To = Annotated[float | None, time_option("--baseline-to", "From its end on, it is the baseline.")]


@inputs.reads_labelled_data
def load_history(
    files: inputs.DataFiles,
    reading: ReadOptions,
    kind: KindName = None,
    start: _From = None,
    end: _To = None,
    connect: Connect = None,
    key: KeyFile = None,
) -> None:
    """Give a running daemon the past of its streams, with their times.

    It learns their baselines and trends, and records the alarms of the past without telling
    anyone. An alarm that is still open at the end is raised. Times that the daemon has had are
    left out, so you can stop this and run it again.

    Examples:
      sdstream load-history 'exports/{stream}.csv' --label-file maintenance.csv
      sdstream load-history 2026.parquet --baseline-from 2026-01-01 --baseline-to 2026-02-01
    """
    from sdstream.wire.history_loading import HistoryLoader

    check_period(start, end, needs_both=True)
    baseline = None if start is None or end is None else (start, end)
    with _sending(files, reading, kind, connect, key, is_history=True) as (client, _, recording):
        loader = HistoryLoader(client, baseline, note)
        with progress("windows") as report:
            loader.load(recording, lambda windows: report(windows, None))
        counts = [own for own in client.alarm_summary() if own.stream in loader.streams]
    if old := loader.windows - loader.new:
        backs = loader.steps_back
        cause = f"; times in the data step back {backs:,} times" if backs else ""
        note(f"windows left out, since the daemon has had their times: {old:,}{cause}")
    alarms = f"{sum(own.alarms for own in counts):,}, open: {sum(own.open for own in counts):,}"
    print(f"loaded {loader.new:,} windows of {len(loader.streams):,} streams; alarms: {alarms}")


@inputs.reads_data_to_replay
def replay(
    files: inputs.DataFiles,
    reading: ReadOptions,
    kind: KindName = None,
    connect: Connect = None,
    key: KeyFile = None,
    label_delay: inputs.LabelDelay = None,
    rate: Annotated[float | None, typer.Option(min=0.001, help=_PACE)] = None,
    at_once: inputs.AtOnce = False,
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
    from sdstream.wire.replaying import Replayer

    with _sending(files, reading, kind, connect, key) as (client, before, opened):
        recording = in_order(opened, at_once, note)
        replayer = Replayer(client, rate, before.kind)
        began = time.monotonic()
        with progress("windows") as report:
            for batch, delays in with_label_delays(recording, label_delay, note):
                replayer.send(batch, delays, lambda: report(replayer.windows, None))
        replayer.finish()
        seconds = time.monotonic() - began
        after = client.status(kind=before.kind)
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


@contextmanager
def _sending(
    files: list[str],
    reading: ReadOptions,
    kind: str | None,
    connect: str | None,
    key: Path | None,
    is_history: bool = False,
) -> Iterator[tuple["Client", Status, "Recording"]]:
    """Once the daemon is ready, open the files as their kind of machine expects them."""
    with open_client(connect, key) as probe:
        status = probe.status()
    if not status.ready:
        note(f"the daemon is waiting for {status.waiting_for}")
    with open_client(connect, key, _LATER_ANSWER_SECONDS) as client:
        while not status.ready:
            time.sleep(0.1)
            status = client.status()
        if kind is None and status.kind_streams:
            kind = _kind_of_files(client, files, reading)
        status = client.status(kind=kind)
        with _open(files, reading, note, status, is_history) as recording:
            yield client, status, replace(recording, batches=_of_kind(recording, status))


def _open(
    files: list[str], reading: ReadOptions, note: Note, status: Status, is_history: bool = False
) -> AbstractContextManager["Recording"]:
    """A status says what is expected of a file, as a model does. History gets the daemon's rate."""
    from sdstream.formats.reader import open_recording

    rate = status.rate if is_history else None
    assumed = ReadOptions(window=status.window, hop=status.hop, rate=rate)
    rate_flag = "--rate" if is_history else "--sample-rate"
    return open_recording(files, reading, note, status, rate_flag=rate_flag, assumed=assumed)


def _of_kind(recording: "Recording", status: Status) -> Iterator["WindowBatch"]:
    for batch in recording:
        if other := [s for s in set(batch.streams) if status.kind_of(s) != status.kind]:
            raise InputError(f"the stream {other[0]!r} is not of the kind {status.kind!r}")
        yield batch


def _kind_of_files(client: "Client", files: list[str], reading: ReadOptions) -> str:
    """That of the first stream. How a file is read depends on the kind, so each is tried."""
    kinds = [*client.status().kind_streams, DEFAULT_KIND]
    for kind in kinds if inputs.can_be_read_twice(files) else ():
        status = client.status(kind=kind)
        opened = _open(files, reading, lambda _: None, status)
        with suppress(InputError, StopIteration), opened as recording:
            if status.kind_of(next(iter(recording)).streams[0]) == kind:
                return kind
    raise InputError(f"cannot tell the data's kind of machine; give --kind: {', '.join(kinds)}")
