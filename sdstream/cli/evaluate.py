"""`sdstream evaluate`: how the daemon would do on a recording."""

import time
from collections.abc import Callable, Iterator
from itertools import tee
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sdstream.cli.configuring import takes_settings
from sdstream.cli.reading import DataFile, LabelDelay, reads_data
from sdstream.cli.terminal import note, progress
from sdstream.errors import InputError
from sdstream.formats.options import ReadOptions
from sdstream.text import printable

if TYPE_CHECKING:
    from sdstream.formats.overlap import Delayed
    from sdstream.online.evaluation import Evaluation, Labelled
    from sdstream.online.settings import LearningSettings


@reads_data
@takes_settings("method seed")
def evaluate(
    file: DataFile,
    reading: ReadOptions,
    settings: "LearningSettings",
    label_delay: LabelDelay = None,
    label_share: Annotated[
        float, typer.Option(metavar="SHARE", help="The share of labels that is learnt from.")
    ] = 1.0,
    model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Start from this model, not from nothing.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print every figure as JSON.")] = False,
    html: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a report of accuracy over time.")
    ] = None,
) -> None:
    """Answer each window of a labelled file, then learn from its label, as the daemon would.

    \b
    Examples:
      sdstream evaluate recording.csv --window 100 --label-delay 50
      sdstream evaluate recording.parquet --window 52 --label-share 0.1 --html report.html
      sdstream evaluate recording.csv --window 100 --set refresh=false --json
    """
    import msgspec

    from sdstream.formats.overlap import with_label_delays
    from sdstream.formats.reader import open_recording
    from sdstream.online import evaluation
    from sdstream.shapelets.model import load

    if html and not html.absolute().parent.is_dir():
        raise InputError(f"the report cannot be written: there is no folder {html.parent}")
    start = load(model) if model else None
    began = time.perf_counter()
    with open_recording(file, reading, note, model=start) as recording:
        if not recording.labelled:
            raise InputError(f"{file} has no labels to evaluate on; name them with --label-column")
        with progress("evaluating") as report:
            rows, again = tee(_windows(with_label_delays(recording, label_delay, note), report))
            windows, delays = (window for window, _ in rows), (delay for _, delay in again)
            result = evaluation.evaluate(windows, settings, delays, label_share, start)
    seconds = time.perf_counter() - began

    if result.unanswered == result.labelled:
        failures = [event.reason for event in result.events if event.kind == "discovery_failed"]
        why = failures[-1] if failures else "too few labels of two classes came before the end"
        note(f"no window was answered: {why}")
    if html:
        from sdstream.reports.evaluation import write_report

        write_report(html, result, "standard input" if file == "-" else Path(file).name, settings)
        note(f"wrote {html}")
    print(msgspec.json.encode(result).decode() if as_json else _summary(result, seconds))


def _windows(
    batches: Iterator["Delayed"], report: Callable[[float, float | None], None]
) -> Iterator[tuple["Labelled", int]]:
    done = 0
    for batch, delays in batches:
        rows = zip(batch.streams, batch.windows, batch.labels, strict=True)
        for row in zip(rows, delays, strict=True):
            yield row
            done += 1
            if done % 100 == 0:
                report(done, None)


def _summary(result: "Evaluation", seconds: float) -> str:
    answered = result.answered
    lines = {
        "windows": f"{result.windows:,} in {seconds:.1f} s, {result.labelled:,} of them labelled",
        "labels learnt": f"{result.learnt:,}, up to {result.label_delay:,} windows late",
        "accuracy": f"{result.accuracy:.3f}, counting as wrong the {result.unanswered:,} "
        "windows before the first model",
        "balanced accuracy": f"{result.balanced_accuracy:.3f}",
    }
    if answered.count:
        lines["answered windows"] = (
            f"accuracy {answered.accuracy:.3f}, macro F1 {answered.macro_f1:.3f}, "
            f"Cohen's kappa {answered.cohen_kappa:.3f}, log loss {answered.log_loss:.3f}"
        )
    lines["drifts"] = f"{result.drifts:,}"
    lines["discoveries"] = f"{result.discoveries:,}, of which {result.promotions:,} promoted"
    recalls = [f"  {share:.3f}  {printable(name)}" for name, share in result.recall.items()]
    return "\n".join([*(f"{name:<19}{text}" for name, text in lines.items()), "recall", *recalls])
