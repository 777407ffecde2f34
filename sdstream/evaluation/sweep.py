"""What the alarms would have been at other sensitivities, from the same pass over a recording."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from operator import attrgetter

import msgspec
import numpy as np

from sdstream.evaluation.episodes import AlarmCount, Truth
from sdstream.kernels.watching.deciding import BY_BASELINE, BY_MEMORY, OPEN
from sdstream.monitoring.alarms.evidence import Evidence
from sdstream.monitoring.batch import Judgement, Run

FACTORS = (0.5, 0.7, 1.0, 1.2, 1.5)  # of the setting


class Outcome(msgspec.Struct, frozen=True):
    """The figures of `AlarmFigures` at one sensitivity."""

    sensitivity: float
    raised: int
    caught: int
    false: int
    f1: float | None
    false_per_month: float | None
    normal_in_alarm: float | None


def as_table(outcomes: list[Outcome]) -> list[list[str]]:
    """A header and rows, without the columns that the recording cannot give."""
    columns = [
        ("sensitivity", "sensitivity", "g"),
        ("alarms", "raised", ","),
        *[("caught", "caught", ",")] * (outcomes[0].f1 is not None),
        *[("false", "false", ",")] * (outcomes[0].normal_in_alarm is not None),
        ("F1", "f1", ".3f"),
        ("false a month", "false_per_month", ",.1f"),
        ("normal in alarm", "normal_in_alarm", ".1%"),
    ]
    shown = [each for each in columns if getattr(outcomes[0], each[1]) is not None]
    rows = [[format(getattr(each, name), form) for _, name, form in shown] for each in outcomes]
    return [[title for title, _, _ in shown], *rows]


class Sweep:
    """For a run without a classifier, where a stream's own scores decide its machine's alarms."""

    def __init__(self, sensitivity: float, truth: Truth) -> None:
        self._sensitivities = {AlarmCount(truth): round(f * sensitivity, 6) for f in FACTORS}
        self._evidence: defaultdict[tuple[AlarmCount, str], Evidence] = defaultdict(Evidence)
        self._is_open: defaultdict[tuple[AlarmCount, str], bool] = defaultdict(bool)
        self._due: defaultdict[int, list[Callable[[], object]]] = defaultdict(list)  # by key

    def weigh(self, run: Run, judgement: Judgement) -> None:
        running = [*judgement.running]
        keys = [judgement.keys[at] for at in running]
        found, seen = judgement.found[running], judgement.seen[running]
        for count, sensitivity in self._sensitivities.items():
            self._evidence[count, run.stream].weigh(found, seen, sensitivity, run.kind.share)
            outcomes = found["outcome"]
            is_raised = (outcomes == BY_MEMORY) | (outcomes == BY_BASELINE)
            is_open = is_raised | (outcomes == OPEN)
            was_open = np.append(self._is_open[count, run.stream], is_open[:-1])
            self._is_open[count, run.stream] = is_open[-1]
            for at in np.flatnonzero(is_raised | (is_open != was_open)).tolist():
                if was_open[at]:
                    self._due[keys[at]].append(partial(count.note_cleared, run.stream))
                if is_raised[at]:
                    self._due[keys[at]].append(partial(count.note_raised, run.stream))

    def note_sensor(self, stream: str, key: int, is_raised: bool) -> None:
        """An alarm about a sensor is the same at every sensitivity."""
        note = AlarmCount.note_raised if is_raised else AlarmCount.note_cleared
        self._due[key] += [partial(note, count, stream) for count in self._sensitivities]

    def reach(self, key: int) -> None:
        """Count the alarms of a window that the truth has just been given."""
        for note in self._due.pop(key, ()):
            note()

    def outcomes(self) -> list[Outcome]:
        shared = attrgetter(*Outcome.__struct_fields__[1:])
        pairs = self._sensitivities.items()
        return [Outcome(sensitivity, *shared(count.figures([]))) for count, sensitivity in pairs]
