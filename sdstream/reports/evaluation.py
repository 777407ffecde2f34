"""The report of `sdstream evaluate`: its alarms, accuracy and flagged windows, and the events."""

from pathlib import Path
from typing import Any

import numpy as np

from sdstream.evaluation.episodes import GRACE
from sdstream.evaluation.figures import Evaluation
from sdstream.evaluation.sweep import as_table
from sdstream.learning.settings import LearningSettings
from sdstream.reports import page
from sdstream.reports.page import Html, card, chart, chart_text, section, styled, table
from sdstream.text import figure, filled

SMOOTHING = 100  # windows, at least, behind each point of the rolling line
MOST_ROWS = 300
_ALARM_ROWS = 25
_UNLISTED = ("discovery_finished", "alarm_raised")
_MARK_HEIGHTS = {"drift": 1.09, "promoted": 1.04, "rejected": 1.04}  # by the kind of event


def write_report(
    path: Path, result: Evaluation, name: str, settings: LearningSettings, classifies: bool
) -> None:
    """Unless the run `classifies`, the report is about alarms and anomaly scores alone."""
    parts = [_alarm_section(result), *(_classifier_parts(result) if classifies else [])]
    parts.append(_anomaly_section(result, settings))
    if len(result.streams) > 1:
        parts.append(section("Streams", _streams(result), note="The least accurate first."))
    if result.events:
        parts.append(_events(result))
    learnt = f"{result.learnt:,} labels" if result.learnt or classifies else "no label"
    subtitle = f"Seed {settings.seed}. {result.windows:,} windows, and {learnt} learnt."
    if classifies:
        subtitle = f"Method {settings.method}, seed {settings.seed}. "
        subtitle += f"{learnt} learnt, up to {result.label_delay:,} windows late."
    page.write_page(path, f"Evaluation of {name}", subtitle, *parts)


def _alarm_section(result: Evaluation) -> Html:
    found = result.alarms
    figures: dict[str, str | None] = {"alarms": f"{found.raised:,}"}
    note = "No label is normal, so the alarms cannot be judged."
    if found.normal_in_alarm is not None:
        note = (
            "An episode is a run of one stream's windows that show one fault. It is caught by an "
            f"alarm that is raised during it, or within {GRACE} windows of its end."
        )
        figures |= {
            "false alarms": f"{found.false:,}",
            "episodes caught": f"{found.caught:,} of {found.episodes:,}",
            "rightly named": f"{found.named:,}",
            "F1": filled("{:.2f}", found.f1),
            "false alarms a month, each stream": filled("{:,.1f}", found.false_per_month),
            "median delay, in windows": filled("{:g}", found.median_delay),
        }
    rows = [
        (
            alarm.stream,
            f"{alarm.raised + 1:,}",
            "open" if alarm.cleared is None else f"{alarm.cleared + 1:,}",
            alarm.label or alarm.cause,
            alarm.reason,
            alarm.truth or ("false alarm" if alarm.is_false else ""),
        )
        for alarm in found.latest[-_ALARM_ROWS:]
    ]
    if found.raised > len(rows):
        note += f" The table has the last {len(rows)}."
    header = ["stream", "raised at window", "cleared at", "raised as", "why", "the labels say"]
    tables = [table(header, rows)] if rows else []
    if result.sensitivities:
        titles, *outcomes = as_table(result.sensitivities)
        tables.insert(0, table(titles, outcomes))
    return section("Alarms", page.tiles(figures), *tables, note=note)


def _classifier_parts(result: Evaluation) -> list[Html]:
    figures = {
        "accuracy": f"{result.accuracy:.3f}",
        "balanced accuracy": f"{result.balanced_accuracy:.3f}",
        **{name: figure(value) for name, value in result.answered.metrics.items()},
        "windows": f"{result.windows:,}",
        "drifts": f"{result.drifts:,}",
        "discoveries": f"{result.discoveries:,}",
    }
    note = "Each window was answered before its label was learnt. "
    note += f"The {result.unanswered:,} labelled windows before the first model count as wrong."
    parts = [page.tiles(figures)]
    parts.append(section("Accuracy over time", card(_over_time(result)), note=note))
    if result.answered.count:
        note = "Each row is a class, coloured by the share of its windows that got each answer."
        parts.append(section("Answers by class", card(_confusion(result)), note=note))
    return parts


def _anomaly_section(result: Evaluation, settings: LearningSettings) -> Html:
    found = result.anomaly
    faults = None if found.normal_flagged is None else found.faults_flagged
    figures = {
        "windows with a score": f"{found.scored:,}",
        "flagged": f"{found.flagged:,}",
        "normal flagged": filled("{:.1%}", found.normal_flagged),
        "faults flagged": filled("{:.1%}", faults),
        "ROC area": filled("{:.3f}", found.roc_auc),
        "with a failed sensor": filled("{:,}", found.sensor_failures or None),
    }
    note = (
        "A window is flagged if its anomaly score is 1 or more. Each stream's first "
        f"{settings.baseline_windows:,} windows are its baseline."
    )
    if result.learnt:
        note += " A fault is no longer unusual once it is learnt."
    return section("Unusual windows", page.tiles(figures), card(_flagged(result)), note=note)


def _flagged(result: Evaluation) -> Html:
    ends, flagged = np.array([(s.end, s.flagged) for s in result.timeline]).T
    sizes = np.diff(ends, prepend=0)
    middles = (ends - sizes / 2).tolist()
    bars = styled("flagged", x=middles, y=(flagged / sizes).tolist(), width=sizes.tolist())
    xaxis = styled("window_axis", range=[0, result.windows])
    layout = {"xaxis": xaxis, "yaxis": styled("flagged_axis"), "showlegend": False}
    return chart([bars], layout, 260)


def _over_time(result: Evaluation) -> Html:
    ends, labelled, right = np.array([(s.end, s.labelled, s.right) for s in result.timeline]).T
    back = -(-SMOOTHING // int(ends[0]))

    def line(name: str, kernel: int, style: dict[str, Any]) -> dict[str, Any]:
        hits, counts = (np.convolve(x, np.ones(kernel))[: len(x)] for x in (right, labelled))
        y = [float(hit / n) if n else None for hit, n in zip(hits, counts, strict=True)]
        return styled("accuracy", name=name, x=ends.tolist(), y=y, line=style)

    traces = [
        line(f"last {back * int(ends[0]):,} windows", back, {"color": page.COLOURS[0], "width": 2}),
        line("from the start", len(ends), {"color": page.GREY, "width": 2, "dash": "dash"}),
    ]
    for kind, height in _MARK_HEIGHTS.items():
        if marks := [mark for mark in result.events if mark.kind == kind]:
            reasons = [chart_text(mark.reason) for mark in marks]
            windows = [mark.window for mark in marks]
            traces.append(styled(kind, x=windows, y=[height] * len(marks), text=reasons))
    drifts = [mark.window for mark in result.events if mark.kind == "drift"][:MOST_ROWS]
    rules = [styled("drift_rule", x0=at, x1=at) for at in drifts]
    xaxis = styled("window_axis", range=[0, result.windows])
    return chart(traces, styled("accuracy_layout", xaxis=xaxis, shapes=rules), 400)


def _confusion(result: Evaluation) -> Html:
    counts = np.array(result.confusion.counts)
    names = [chart_text(name) for name in result.confusion.classes]
    shares = (counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)).tolist()
    text = [[f"{count:,}" for count in row] for row in counts.tolist()]
    shown = "%{text}" if len(names) <= 20 else ""
    trace = styled("confusion", z=shares, text=text, texttemplate=shown)
    axis = styled("class_axis", tickvals=list(range(len(names))), ticktext=names)
    layout = {
        "xaxis": {**axis, "title": {"text": "answer"}},
        "yaxis": {**axis, "title": {"text": "label"}, "autorange": "reversed"},
    }
    return chart([trace], layout, min(140 + 36 * len(names), 900))


def _streams(result: Evaluation) -> Html:
    ranked = sorted(result.streams.items(), key=lambda item: item[1].accuracy or 0)
    rows = [
        (name, f"{s.count:,}", f"{s.accuracy:.3f}", f"{s.balanced_accuracy:.3f}")
        for name, s in ranked[:MOST_ROWS]
    ]
    return table(["stream", "answered windows", "accuracy", "balanced accuracy"], rows)


def _events(result: Evaluation) -> Html:
    marks = [mark for mark in result.events if mark.kind not in _UNLISTED]
    rows = [(f"{m.window:,}", m.kind.replace("_", " "), m.reason) for m in marks[:MOST_ROWS]]
    note = f"The first {MOST_ROWS} of {len(marks):,}." if len(marks) > MOST_ROWS else ""
    return section("What happened", table(["window", "event", "reason"], rows), note=note)
