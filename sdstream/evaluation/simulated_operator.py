"""An operator who gives each alarm its verdict from a recording's true labels."""

import math
from collections import Counter, defaultdict, deque
from typing import NamedTuple

from sdstream.evaluation.ledger import RecordingLedger
from sdstream.evaluation.serving import RecordingRow
from sdstream.monitoring.alarms.verdicts import Lesson
from sdstream.monitoring.batch import MachineKind
from sdstream.monitoring.engine import Engine
from sdstream.wire.reports import Event


class OperatorParameters(NamedTuple):
    """When the operator looks at an alarm."""

    waits: int = 32  # windows of its stream, for an alarm to clear
    pace_windows: int = 260  # over which a stream's share of the recording is measured


PARAMETERS = OperatorParameters()


class SimulatedOperator:
    """Looks at each alarm once it has cleared or lasted a while, and after the label delay gives
    it the commonest true label of its windows."""

    def __init__(self, engine: Engine, ledger: RecordingLedger) -> None:
        self._engine = engine
        self._ledger = ledger
        self._due: dict[int, float] = {}  # by alarm, as a place in the recording
        self._keys: defaultdict[str, deque[int]] = defaultdict(
            lambda: deque(maxlen=PARAMETERS.pace_windows)
        )

    @property
    def next_due(self) -> float:
        return min(self._due.values(), default=math.inf)

    def notice(self, recorded: RecordingRow, events: list[Event]) -> None:
        """Take the next answered window, with the events that came of it."""
        self._keys[recorded.stream].append(recorded.key)
        soonest = recorded.key + recorded.delay
        for event in events:
            number = int(event.figures.get("alarm", 0))
            if event.kind == "alarm_raised" and (keys := self._keys[str(event.stream)]):
                pace = (keys[-1] - keys[0] + 1) / len(keys)
                self._due[number] = soonest + PARAMETERS.waits * pace
            elif number in self._due:
                self._due[number] = min(self._due[number], soonest)

    def give_verdicts(self, kind: MachineKind, key: int) -> list[Lesson]:
        """Those that are due once the window of this key has been answered."""
        lessons = []
        for number in [number for number, due in self._due.items() if due <= key]:
            del self._due[number]
            alarm = self._ledger.alarm(number)
            kept = self._ledger.kept(alarm, usual=False)
            if truths := Counter(each.label for each in kept if each.label is not None):
                ((alarm.verdict, _),) = truths.most_common(1)
                lessons.append(self._engine.hear_verdict(kind, alarm, None))
            self._ledger.drop_kept(alarm)
        return [lesson for lesson in lessons if lesson.labelled]
