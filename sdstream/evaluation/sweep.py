"""What the alarms would have been at other sensitivities, from the same pass over a recording."""

from collections import defaultdict
from collections.abc import Iterator

import msgspec
import numpy as np

from sdstream.evaluation.episodes import AlarmCount, Truth
from sdstream.kernels.deciding import BY_BASELINE, BY_MEMORY, OPEN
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


class _Variant:
    """One sensitivity's evidence for each stream, and the count of its alarms."""

    def __init__(self, sensitivity: float, truth: Truth) -> None:
        self.sensitivity = sensitivity
        self.count = AlarmCount(truth)
        self.evidence: defaultdict[str, Evidence] = defaultdict(Evidence)
        self.open: set[str] = set()

    def changes(self, run: Run, judgement: Judgement) -> Iterator[tuple[int, bool]]:
        """The keys at which an alarm is raised (True) or cleared."""
        decisions = self.evidence[run.stream].weigh(judgement.own, self.sensitivity, run.kind.share)
        outcomes = decisions.outcomes[:, 0]
        keys = judgement.running_keys
        is_raised = (outcomes == BY_MEMORY) | (outcomes == BY_BASELINE)
        is_open = is_raised | (outcomes == OPEN)
        was_open = np.append(run.stream in self.open, is_open[:-1])
        (self.open.add if is_open[-1] else self.open.discard)(run.stream)
        for at in np.flatnonzero(is_raised | (is_open != was_open)).tolist():
            if was_open[at]:
                yield keys[at], False
            if is_raised[at]:
                yield keys[at], True


class Sweep:
    """For a run without a classifier, where a stream's own scores decide its machine's alarms."""

    def __init__(self, sensitivity: float, truth: Truth) -> None:
        self._variants = [_Variant(round(factor * sensitivity, 6), truth) for factor in FACTORS]
        self._due: defaultdict[int, list[tuple[_Variant, str, bool]]] = defaultdict(list)  # by key

    def weigh(self, run: Run, judgement: Judgement) -> None:
        for variant in self._variants:
            for key, is_raised in variant.changes(run, judgement):
                self._due[key].append((variant, run.stream, is_raised))

    def note_sensor(self, stream: str, key: int, is_raised: bool) -> None:
        """An alarm about a sensor is the same at every sensitivity."""
        self._due[key] += [(variant, stream, is_raised) for variant in self._variants]

    def reach(self, key: int) -> None:
        """Count the alarms of a window that the truth has just been given."""
        for variant, stream, is_raised in self._due.pop(key, ()):
            if is_raised:
                variant.count.note_raised(stream, None)
            else:
                variant.count.note_cleared(stream)

    def outcomes(self) -> list[Outcome]:
        outcomes = []
        for variant in self._variants:
            figures = variant.count.figures([])
            shown = (getattr(figures, name) for name in Outcome.__struct_fields__[1:])
            outcomes.append(Outcome(variant.sensitivity, *shown))
        return outcomes
