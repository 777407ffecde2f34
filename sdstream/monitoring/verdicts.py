"""What a person's verdict on an alarm teaches its stream, and the learner."""

import msgspec
from msgspec.structs import replace

from sdstream.arrays import Floats
from sdstream.labels import Label, optional_text
from sdstream.monitoring.batch import MachineKind
from sdstream.monitoring.labelled import LabelledWindow
from sdstream.monitoring.ledger import Ledger, SavedAlarm
from sdstream.monitoring.watch import Watch


class Lesson(msgspec.Struct, array_like=True, tag="lesson"):
    """The labels that come of one verdict. The journal stores it by position."""

    labelled: list[LabelledWindow] = []  # the alarm's windows
    assumed: list[LabelledWindow] = []  # usual ones of its stream, taken to be normal


def is_normal(kind: MachineKind, label: Label | None) -> bool:
    return optional_text(label) in kind.settings.normal


def teach_machine(kind: MachineKind, watch: Watch, alarm: SavedAlarm, usual: Floats | None) -> None:
    """Make the embeddings `usual`, in the place of any that the alarm has taught before."""
    if (timer := watch.state.timers.machine).alarm == alarm.alarm:
        verdict = optional_text(alarm.verdict)
        timer.hear_verdict(verdict, is_normal(kind, verdict), optional_text(alarm.raised_as))
    baseline = watch.baseline(kind)
    baseline.forget(alarm.alarm)
    if usual is not None:
        baseline.teach(usual, alarm.alarm)
    watch.keep(baseline)


def excuse_sensors(kind: MachineKind, ledger: Ledger, watch: Watch, alarm: SavedAlarm) -> None:
    """Let the alarm's channels be still for as long again, or take that back."""
    for number, health in enumerate(watch.state.health.channels):
        if (name := kind.channel(number)) not in alarm.channels:
            continue
        if is_normal(kind, alarm.verdict):
            health.excuse(alarm.windows)
            continue
        before = health.excused
        health.excused = 0
        for each in reversed(ledger.latest_alarms(alarm.stream)):
            if each.cause == "sensor" and name in each.channels and is_normal(kind, each.verdict):
                health.excuse(each.windows)
        health.excused = min(health.excused, before)  # some may be from before a reset


def lesson_of(kind: MachineKind, ledger: Ledger, alarm: SavedAlarm) -> Lesson:
    """A fault's name means little without normal windows to tell it from."""
    lesson = Lesson(ledger.label_kept(alarm))
    normal = kind.settings.normal
    if alarm.verdict is None or is_normal(kind, alarm.verdict) or not normal:
        return lesson
    usual = ledger.kept(alarm, usual=True)
    if usual and (label := ledger.admit(normal[0])) is not None:
        lesson.assumed = [replace(each, label=label) for each in usual]
    return lesson
