"""What a person's verdict on an alarm teaches its stream, and the learner."""

import msgspec
from msgspec.structs import replace

from sdstream.labels import Label, optional_text
from sdstream.monitoring.alarms.writing import MACHINE_CAUSES, span_of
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


def is_fault(kind: MachineKind, verdict: Label | None) -> bool:
    return verdict is not None and not is_normal(kind, verdict)


def teach_machine(kind: MachineKind, ledger: Ledger, watch: Watch, alarm: SavedAlarm) -> None:
    """Put an alarm's verdict in the place of any that it has had.

    A normal one makes its windows usual for the baseline. The memory has them already, unless the
    verdict names a fault.
    """
    is_harmless = is_normal(kind, alarm.verdict)
    raised_as = optional_text(alarm.raised_as)
    if (timer := watch.state.timers.machine).alarm == alarm.alarm:
        timer.hear_verdict(optional_text(alarm.verdict), is_harmless, raised_as)
    span = span_of(alarm) if is_fault(kind, alarm.verdict) else None
    watch.state.memory.hold_out(alarm.alarm, span)
    usual = ledger.kept(alarm, usual=False) if is_harmless else []
    confidence = max((p for each in usual for p in each.probabilities.values()), default=0)
    timer.dismiss(alarm.alarm, (raised_as, confidence) if raised_as and confidence else None)
    baseline = watch.baseline(kind)
    baseline.teach([each.window for each in usual], alarm.alarm)
    watch.learnt = baseline.learnt


def excuse_sensors(kind: MachineKind, ledger: Ledger, watch: Watch, alarm: SavedAlarm) -> None:
    """Let the alarm's channels be still for as long as the verdicts that now stand allow."""
    sensors = watch.state.sensors
    earlier = reversed(ledger.latest_alarms(alarm.stream))
    standing = [a for a in earlier if a.cause == "sensor" and is_normal(kind, a.verdict)]
    for number in range(len(sensors.channels)):
        if (name := kind.channel(number)) in alarm.channels:
            sensors.excuse(number, [each.windows for each in standing if name in each.channels])


def lesson_of(
    kind: MachineKind, ledger: Ledger, alarm: SavedAlarm, corrected: Label | None
) -> Lesson:
    """A fault's name means little without normal windows to tell it from.

    Those go again with the verdict, unless another on the same stream rests on them.
    """
    lesson = Lesson(ledger.label_kept(alarm))
    normal = kind.settings.normal
    if is_fault(kind, alarm.verdict):
        usual = ledger.kept(alarm, usual=True)
        if usual and normal and (label := ledger.admit(alarm.stream, normal[0])) is not None:
            lesson.assumed = [replace(each, label=label) for each in usual]
    elif is_fault(kind, corrected) and normal:
        needed = {
            window.key
            for other in ledger.latest_alarms(alarm.stream)
            if other.cause in MACHINE_CAUSES and is_fault(kind, other.verdict)
            for window in ledger.kept(other, usual=True)
        }
        usual = [each for each in ledger.kept(alarm, usual=True) if each.key not in needed]
        lesson.assumed = [replace(each, label=None, previous=normal[0]) for each in usual]
    return lesson
