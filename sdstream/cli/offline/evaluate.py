"""`sdstream evaluate`: how the daemon would do on a recording."""

import time
from collections.abc import Callable, Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from msgspec import json

import sdstream
from sdstream.cli import reading as inputs
from sdstream.cli.configuring import file_option, takes_settings
from sdstream.cli.terminal import aligned, note, progress
from sdstream.errors import InputError
from sdstream.formats.options import ReadOptions
from sdstream.text import figure, filled, listed, printable, suggestion

if TYPE_CHECKING:
    from sdstream.evaluation.figures import Evaluation
    from sdstream.evaluation.serving import RecordingRow
    from sdstream.formats.overlap import Delayed
    from sdstream.learning.settings import LearningSettings

_LABELS = typer.Option(help="The labels that are learnt from: none, those of alarms, or all.")
_SHARE = typer.Option(metavar="SHARE", help="The share of labels that is learnt from.")


class Labels(StrEnum):
    """Which of a file's labels the learner is given. All of them are used to score it."""

    NONE = "none"
    VERDICTS = "verdicts"
    ALL = "all"


@inputs.reads_labelled_data
@takes_settings("method seed normal")
def evaluate(
    files: inputs.DataFiles,
    reading: ReadOptions,
    settings: "LearningSettings",
    labels: Annotated[Labels, _LABELS] = Labels.ALL,
    label_delay: inputs.LabelDelay = None,
    label_share: Annotated[float, _SHARE] = 1.0,
    model: Annotated[Path | None, file_option("Start from this model, not from nothing.")] = None,
    at_once: inputs.AtOnce = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print every figure as JSON.")] = False,
    html: Annotated[Path | None, file_option("Write a report of the run over time.")] = None,
) -> None:
    """Answer each window of a file, then learn from its label, as the daemon would.

    A label that is not normal is a fault, and a run of them on one stream is an episode. With
    verdicts, a simulated operator gives each alarm its true label after the label delay.

    Examples:
      sdstream evaluate recording.csv --window 100 --label-delay 50
      sdstream evaluate recording.parquet --window 52 --label-share 0.1 --html report.html
      sdstream evaluate recording.csv --window 100 --set refresh=false --json
      sdstream evaluate recording.csv --window 100 --labels none --normal healthy
      sdstream evaluate recording.csv --window 100 --labels verdicts --label-delay 500
    """
    from sdstream.evaluation import run as evaluation
    from sdstream.formats.ordering import in_order
    from sdstream.formats.overlap import with_label_delays
    from sdstream.formats.reader import open_recording

    if not 0 < label_share <= 1:
        hint = "; to learn from none, give --labels none" if label_share == 0 else ""
        raise InputError(f"the label share must be above 0 and at most 1, not {label_share}{hint}")
    learns = labels is not Labels.NONE
    gives_verdicts = labels is Labels.VERDICTS
    if gives_verdicts and label_share < 1:
        raise InputError(
            "--labels verdicts labels every alarm and nothing else, so it takes no share"
        )
    if not learns and (label_share < 1 or label_delay is not None):
        raise InputError("--labels none learns from no label, so it takes no share and no delay")
    if html:
        inputs.check_output(html, *files, model, reading.label_file)
    start = sdstream.load(model) if model else None
    began = time.perf_counter()
    with open_recording(files, reading, note, model=start, keeps_sparse=True) as opened:
        recording = in_order(opened, at_once, note, learns)
        if learns and not recording.labelled:
            raise InputError(
                f"{inputs.data_name(files)} has no labels to evaluate on; name them with "
                "--label-column or --label-file, or give --labels none"
            )
        undelayed = ((batch, [0] * len(batch)) for batch in recording)
        delayed = with_label_delays(recording, label_delay, note) if learns else undelayed
        overlap = recording.window / recording.hop if recording.window and recording.hop else 1.0
        with progress("evaluating") as report:
            result = evaluation.evaluate(
                _rows(delayed, recording.rate, report),
                settings,
                label_share=label_share if labels is Labels.ALL else 0,
                model=start,
                overlap=overlap,
                channel_names=recording.channel_names,
                gives_verdicts=gives_verdicts,
                rate=recording.rate,
            )
    seconds = time.perf_counter() - began

    if labels is Labels.ALL and result.unanswered == result.labelled:
        failures = [event.reason for event in result.events if event.kind == "discovery_failed"]
        why = failures[-1] if failures else "too few labels of two classes came before the end"
        note(f"no window was answered: {why}")
    for advice in filter(None, [_anomaly_hint(result, settings), _short_faults(result)]):
        note(advice)
    classifies = labels is Labels.ALL or bool(start and result.answered.count)
    if html:
        from sdstream.reports.evaluation import write_report

        write_report(html, result, inputs.data_name(files), settings, classifies)
        note(f"wrote {html}")
    print(json.encode(result).decode() if as_json else _summary(result, seconds, classifies))


def _rows(
    batches: Iterator["Delayed"], rate: float | None, report: Callable[[float, float | None], None]
) -> Iterator["RecordingRow"]:
    from sdstream.evaluation.serving import rows_of

    rows = (row for batch, delays in batches for row in rows_of(batch, rate, delays))
    for done, row in enumerate(rows, 1):
        yield row
        if done % 100 == 0:
            report(done, None)


def _anomaly_hint(result: "Evaluation", settings: "LearningSettings") -> str | None:
    if not result.anomaly.scored:
        return (
            f"no window got an anomaly score: each stream's first {settings.baseline_windows:,} "
            "windows are its baseline. For shorter streams, give --set baseline_windows=N"
        )
    if result.recall and not result.recall.keys() & settings.normal:
        normal = " or ".join(map(repr, settings.normal)) or "normal"
        near = suggestion(settings.normal[0], result.recall) if settings.normal else ""
        return (
            f"no label is {normal}, so faults cannot be told from normal windows: name the normal "
            f"ones among {listed(result.recall)} with --normal NAME{near}"
        )
    return None


def _short_faults(result: "Evaluation") -> str | None:
    length = result.alarms.median_episode
    tells_faults = result.alarms.normal_in_alarm is not None  # some label is normal
    if not tells_faults or length is None or length >= result.alarm_windows:
        return None
    return (
        f"warning: half of the faults last {length:g} windows or fewer, and an alarm takes "
        f"{result.alarm_windows}; give a shorter --window, or --set on_delay=1"
    )


def _summary(result: "Evaluation", seconds: float, classifies: bool) -> str:
    from sdstream.evaluation.sweep import as_table

    lines = {
        "windows": f"{result.windows:,} in {seconds:.1f} s, {result.labelled:,} of them labelled",
        **_alarm_lines(result),
        **(_classifier_lines(result) if classifies else {}),
        **_anomaly_lines(result),
    }
    shown = [f"{name:<18} {text}" for name, text in lines.items() if text]
    if classifies:
        shown += ["recall", *(f"  {s:.3f}  {printable(name)}" for name, s in result.recall.items())]
    if result.sensitivities:
        shown += ["", *aligned(as_table(result.sensitivities), str.rjust)]
    return "\n".join(shown)


def _alarm_lines(result: "Evaluation") -> dict[str, str | None]:
    found = result.alarms
    if found.normal_in_alarm is None:  # no label is normal, so none tells a fault
        return {"alarms": f"{found.raised:,}"}
    episodes = f"{found.episodes:,}: {found.caught:,} caught, {found.named:,} rightly named"
    return {
        "alarms": f"{found.raised:,}, of which {found.false:,} false; "
        f"one was open at {found.normal_in_alarm:.1%} of the normal windows",
        "fault episodes": episodes if found.episodes else None,
        "F1": filled("{:.3f}", found.f1),
        "false alarms": filled("{:,.1f} a month for each stream", found.false_per_month),
        "median delay": filled("{:g} windows", found.median_delay),
    }


def _classifier_lines(result: "Evaluation") -> dict[str, str]:
    answered = result.answered
    lines = {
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
    lines |= {f"  {printable(name)}": figure(value) for name, value in answered.metrics.items()}
    lines["drifts"] = f"{result.drifts:,}"
    lines["discoveries"] = f"{result.discoveries:,}, of which {result.promotions:,} promoted"
    return lines


def _anomaly_lines(result: "Evaluation") -> dict[str, str | None]:
    found = result.anomaly
    faults = None if found.normal_flagged is None else found.faults_flagged
    known = "; a fault is no longer unusual once it is learnt" if result.learnt else ""
    failures = found.sensor_failures or None
    return {
        "flagged": f"{found.flagged:,} of the {found.scored:,} windows with an anomaly score",
        "normal flagged": filled("{:.1%}", found.normal_flagged),
        "faults flagged": filled("{:.1%}" + known, faults),
        "ROC area": filled("{:.3f}, of the anomaly score, averaged over streams", found.roc_auc),
        "sensor failures": filled("{:,} windows, which are not scored", failures),
    }
