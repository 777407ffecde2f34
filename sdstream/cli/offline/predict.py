"""sdstream predict: classify and score every window of a file."""

import sys
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import sdstream
from sdstream.cli.configuring import file_option
from sdstream.cli.reading import DataFiles, ModelFile, Scheduler, Threads, check_output, reads_data
from sdstream.cli.terminal import note, progress
from sdstream.errors import InputError
from sdstream.files import replacing
from sdstream.formats.options import ReadOptions

if TYPE_CHECKING:
    from sdstream.formats.predictions import Prediction

_CLUSTER_BATCH_VALUES = 1 << 24  # each trip to a cluster has a cost of its own
_FORMAT = typer.Option("--format", help="Default: by the output's name, or csv.")


class Format(StrEnum):
    """The formats in which predictions can be written."""

    CSV = "csv"
    JSONL = "jsonl"
    PARQUET = "parquet"


@reads_data
def predict(
    model: ModelFile,
    files: DataFiles,
    reading: ReadOptions,
    output: Annotated[
        Path | None, file_option("Default: standard output.", "--output", "-o")
    ] = None,
    form: Annotated[Format | None, _FORMAT] = None,
    threads: Threads = 1,
    scheduler: Scheduler = None,
) -> None:
    """Classify every window of a file. The model knows how its own file was read.

    The last column is the anomaly score. From 1 on, a window is like none in training.

    Examples:
      sdstream predict model.arrow recording.csv
      sdstream predict model.arrow recording.parquet -o predictions.parquet
      gunzip -c day.csv.gz | sdstream predict model.arrow - --format jsonl
    """
    from sdstream.formats import predictions
    from sdstream.formats.batch import gathered
    from sdstream.formats.reader import open_recording

    output = None if output == Path("-") else output
    form = form or _format_of(output)
    if output is not None:
        check_output(output, model, *files)
    elif form is Format.PARQUET and sys.stdout.isatty():
        raise InputError("Parquet is not for a terminal; give --output")
    fitted = sdstream.load(model)
    done = unusual = 0

    with (
        open_recording(files, reading, note, fitted, labels=False) as recording,
        nullcontext(sys.stdout.buffer) if output is None else replacing(output) as sink,
        # A bar and the predictions would garble each other on one screen.
        nullcontext(lambda *_: None) if sink.isatty() else progress("predicting") as report,
    ):

        def answers() -> Iterator[list["Prediction"]]:
            nonlocal done, unusual
            where: dict[str, Any] = {"threads": threads, "scheduler": scheduler}
            for batch in gathered(recording, _CLUSTER_BATCH_VALUES) if scheduler else recording:
                chances = fitted.predict_proba(batch.windows, **where) if fitted.classes else None
                scores = fitted.anomaly(batch.windows, **where) if fitted.detector else None
                unusual += 0 if scores is None else int((scores >= 1).sum())
                yield predictions.predictions(batch, chances, fitted.classes, scores)
                report(done := done + len(batch), None)

        if form is Format.PARQUET:
            predictions.write_parquet(answers(), sink, fitted.classes)
        elif form is Format.JSONL:
            predictions.write_json_lines(answers(), sink)
        else:
            predictions.write_csv(answers(), sink)
    if 2 * unusual > done:
        doubt = ", and their predictions are not to be trusted" if fitted.classes else ""
        note(
            f"warning: {unusual:,} of {done:,} windows are like none in training{doubt}. Unless "
            "the machine has changed, check the units, the channels and the rate of sampling; "
            "`sdstream explain` shows what differs"
        )


def _format_of(output: Path | None) -> Format:
    suffix = output.suffix.lower().removeprefix(".") if output else ""
    with suppress(ValueError):
        return Format({"": "csv", "txt": "csv", "ndjson": "jsonl"}.get(suffix, suffix))
    raise InputError(f"{output} does not end in .csv, .jsonl or .parquet; give --format")
