"""sdstream fit: learn a model from a labelled file."""

import time
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sdstream.cli.configuring import flag, with_flags
from sdstream.cli.reading import DataFile, Scheduler, check_output, reads_data
from sdstream.cli.terminal import note, progress
from sdstream.errors import InputError
from sdstream.formats.options import ReadOptions

if TYPE_CHECKING:
    from sdstream.formats.batch import Recording, WindowBatch
    from sdstream.shapelets.model import Model

_OPTIONS = {
    "method": flag(str, "M", "multiscale or classic. [default: multiscale]"),
    "seed": flag(int, "S", "One seed gives one model. [default: 0]"),
    "size": flag(int, "N", "Shapelets to keep (multiscale)."),
    "paa_ratio": flag(float, "R", "For classic. Default: tuned on the data."),
    "percentile": flag(float, "P", "For classic. Default: tuned on the data."),
    "time_limit": flag(float, "SECONDS", "Then keep the best model so far."),
    "threads": flag(int, "N", "The result does not depend on it. [default: 1]"),
    "scheduler": Scheduler,
}


@reads_data
@with_flags("options", dict, _OPTIONS)
def fit(
    file: DataFile,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="MODEL", help="The model file to write.")
    ],
    reading: ReadOptions,
    options: dict[str, Any],
) -> None:
    """Learn a model from a labelled file.

    \b
    Examples:
      sdstream fit recording.csv --window 100 -o model.arrow
      sdstream fit GunPoint_TRAIN.tsv -o model.arrow --method classic
    """
    from sdstream.formats.reader import open_recording

    check_output(output, file)
    with open_recording(file, reading, note) as recording:
        training = _labelled_windows(recording, file)

    from sdstream.shapelets import fitting

    started = time.monotonic()
    with progress("fitting") as report:
        model = fitting.fit(
            training.windows,
            training.labels,
            **{name: value for name, value in options.items() if value is not None},
            channel_names=recording.channel_names,
            window=recording.window,
            hop=recording.hop,
            progress=report,
        )
    model.save(output)
    _report(model, training)
    note(f"wrote {output} after {time.monotonic() - started:.1f} s")


def _labelled_windows(recording: "Recording", file: str) -> "WindowBatch":
    from sdstream.formats.batch import joined

    if not recording.labelled:
        raise InputError(f"{file}: found no labels to learn from; give --label-column")
    batches, total = [], 0
    with progress("reading") as report:
        for batch in recording:
            labelled = [at for at, label in enumerate(batch.labels) if label is not None]
            batches.append(batch.take(labelled))
            report(total := total + len(batch), None)
    training = joined(batches)
    if not len(training):
        raise InputError(f"{file}: none of its {total:,} windows has a label; see --label-column")
    if len(training) < total:
        note(f"windows left out because they have no label: {total - len(training):,}")
    return training


def _report(model: "Model", training: "WindowBatch") -> None:
    from sdstream.formats.table import summary

    sizes = [f"{label} ({count:,})" for label, count in Counter(training.labels).most_common()]
    note(f"{len(training):,} windows of {len(sizes)} classes: {summary(sizes)}")
    counts = model.discovery.counts
    outcomes = [f"{count:,} {outcome}" for outcome, count in counts.items() if outcome != "windows"]
    note(f"{model.method}: {len(model.shapelets):,} shapelets; candidates: {', '.join(outcomes)}")
