"""What is kept for each stream, and the anomaly scores and findings that come of it.

It needs only numpy, so the gateway runs it as it commits. `sdstream evaluate` runs the same code.
"""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from sdstream import limits
from sdstream.arrays import Reals
from sdstream.monitoring.anomaly.baseline import Baseline, Memory, Progress
from sdstream.monitoring.anomaly.layout import FLAT, MISSING, VARIED
from sdstream.monitoring.anomaly.measures import Measures
from sdstream.monitoring.health import PATIENCE, SensorHealth
from sdstream.text import channel_text
from sdstream.wire.reports import Event

LIMIT = 1000  # of the usual, since scores are kept in thousandths
CHANGE_WINDOWS = 64  # by which unusual windows must outnumber usual ones to make a change
RECOVERY_WINDOWS = 20  # in which a failed channel must work before it counts as mended
_EXAMPLE_WINDOWS = 256  # after which a newer usual window is kept
_HIGHEST = 1e6
# Where the known classes take in a stream's usual windows, they are the sharper judge, having seen
# more. The baseline then vouches only for windows whose score by it is under this.
CLEARLY_USUAL = 0.8
_COVERED, _MISS = 50, 10  # windows that they must take in, and what one that they miss costs


class ProfileState(msgspec.Struct, array_like=True):
    """The small part of a profile, which changes with every window.

    The journal stores it by position: add a field only at the end, with a default.
    """

    progress: Progress = Progress()
    health: SensorHealth = msgspec.field(default_factory=SensorHealth)
    failed: dict[int, int] = {}  # by channel, the windows in which it has yet to work
    surplus: int = 0  # of unusual windows over usual ones, from 0 to CHANGE_WINDOWS
    inputs_changed: bool = False
    example_due: int = 0  # in windows
    coverage: int = 0  # of its usual windows by the known classes, up to twice _COVERED
    was_usual: bool = True  # its last window, clearly
    last: dict[str, float] = {}  # the larger probabilities of its last answer


class Observation(NamedTuple):
    """What a stream's baseline and sensor health make of a batch. No model has a part in it."""

    scores: list[float]  # NaN while the baseline is collected
    dead: dict[int, dict[int, str]]  # for the windows that have any: "flat" or "missing" by channel

    def of_window(self, at: int) -> "Observation":
        return Observation([self.scores[at]], {0: self.dead[at]} if at in self.dead else {})


class Doubts(NamedTuple):
    """The windows of a batch that the known classes may not vouch for."""

    places: Collection[int] = ()
    baseline_decides: bool = False  # then the classes cannot raise their scores either


NO_DOUBTS = Doubts()


class Judgement(NamedTuple):
    """What a profile makes of a batch of windows."""

    scores: list[int | None]  # in thousandths; None where there is nothing to judge by
    own: list[float]  # the scores by the baseline alone, or NaN
    known: list[float] | None  # and by the known classes alone
    failed: dict[int, list[str]]  # for the windows that have any, the failed channels
    events: list[Event]
    example: int | None  # a usual window, to keep in the place of the last

    @classmethod
    def without_baseline(cls, known: list[float] | None, count: int) -> "Judgement":
        """For windows that came before there was an embedder."""
        scores: list[int | None] = [None] * count if known is None else _in_thousandths(known)
        return cls(scores, [math.nan] * count, known, {}, [], None)


def _in_thousandths(scores: list[float]) -> list[int | None]:
    """Rounded down, so that no score crosses the limit. NaN becomes None."""
    return [int(LIMIT * (s if s < _HIGHEST else _HIGHEST)) if s == s else None for s in scores]


def as_score(thousandths: int | None) -> float | None:
    return None if thousandths is None else thousandths / LIMIT


class Profile:
    """Judges one stream's windows, in order, by its baseline and by the model's known classes.

    Args:
        windows, overlap: As for `Baseline`.
        state, memory: What was saved of an earlier profile.
    """

    __slots__ = ("baseline", "state", "stream")

    def __init__(
        self,
        stream: str,
        windows: int,
        overlap: float = 1.0,
        state: ProfileState | None = None,
        memory: Memory | None = None,
    ) -> None:
        self.stream, self.state = stream, state or ProfileState()
        self.baseline = Baseline(windows, overlap, self.state.progress, memory)

    @property
    def has_baseline(self) -> bool:
        return self.baseline.memory.reference is not None

    def failed_channels(self, names: Sequence[str] | None) -> list[str]:
        return [_name(channel, names) for channel in sorted(self.state.failed)]

    def judge(
        self, measures: Measures, names: Sequence[str] | None, doubts: Doubts = NO_DOUBTS
    ) -> Judgement:
        """Score the stream's next windows, and learn from them.

        Args:
            names: The channels'.
        """
        return self.conclude(self.observe(measures), measures.known_scores, names, doubts)

    def observe(self, measures: Measures) -> Observation:
        """The first half of `judge`, which may run ahead of the second."""
        assert measures.embeddings is not None and measures.activity is not None
        dead, sound = self._dead_channels(measures.activity), None
        if dead:
            sound = np.array([at not in dead for at in range(len(measures.activity))])
        scores = self.baseline.observe(measures.embeddings, sound)
        self.state.progress = self.baseline.progress
        return Observation(scores.tolist(), dead)

    def conclude(
        self,
        observed: Observation,
        known: list[float] | None,
        names: Sequence[str] | None,
        doubts: Doubts = NO_DOUBTS,
    ) -> Judgement:
        """The second half, given the windows' scores by the known classes."""
        owns, events = observed.scores, list[Event]()
        failed = self._follow_sensors(observed, names, events)
        combined = owns if known is None else self._combine(owns, known)
        for at in doubts.places:
            if owns[at] == owns[at]:
                combined[at] = owns[at] if doubts.baseline_decides else max(combined[at], owns[at])
        scores = _in_thousandths(combined)
        self._follow_changes(scores, owns, failed, events)
        return Judgement(scores, owns, known, failed, events, self._choose_example(owns, failed))

    def judge_skipped(self, windows: Reals, names: Sequence[str] | None) -> Judgement:
        """Tell the sensors' health of windows that miss too many values to be answered."""
        is_missing = np.isnan(windows).mean(axis=2) > limits.MAX_MISSING_SHARE
        is_flat = np.fmin.reduce(windows, axis=2) == np.fmax.reduce(windows, axis=2)
        activity = np.where(is_missing, MISSING, np.where(is_flat, FLAT, VARIED))
        dead = self._dead_channels(activity.astype(np.uint8))
        return self.conclude(Observation([math.nan] * len(windows), dead), None, names)

    def excuse(self, channels: Collection[str], windows: int, names: Sequence[str] | None) -> None:
        """Take a spell of these channels as healthy, which was reported for so many windows.

        It began before it was reported. They may now be still for `PATIENCE` times all of it.
        """
        for number, health in enumerate(self.state.health.channels):
            if _name(number, names) in channels:
                longest = max(health.longest_flat, health.longest_missing, health.excused)
                health.excused = windows + PATIENCE * longest

    def withdraw_excuse(
        self,
        channels: Collection[str],
        standing: Sequence[tuple[Collection[str], int]],
        names: Sequence[str] | None,
    ) -> None:
        """Leave these channels only the `standing` calls of `excuse`, given oldest first."""
        for number, health in enumerate(self.state.health.channels):
            if (name := _name(number, names)) in channels:
                before, health.excused = health.excused, 0
                for excused, windows in standing:
                    if name in excused:
                        self.excuse([name], windows, names)
                health.excused = min(health.excused, before)  # some may be from before a reset

    def _dead_channels(self, activity: NDArray[np.uint8]) -> dict[int, dict[int, str]]:
        dead: dict[int, dict[int, str]] = {}
        places, channels = self.state.health.observe(activity, self.baseline.windows).nonzero()
        for at, channel in zip(places.tolist(), channels.tolist(), strict=True):
            what = "missing" if activity[at, channel] == MISSING else "flat"
            dead.setdefault(at, {})[channel] = what
        return dead

    def _combine(self, owns: list[float], knowns: list[float]) -> list[float]:
        """The lower of each window's scores by the baseline, which may be NaN, and the classes."""
        coverage, was_usual, scores = self.state.coverage, self.state.was_usual, []
        for own, known in zip(owns, knowns, strict=True):
            judged = own / CLEARLY_USUAL if coverage >= _COVERED else own
            scores.append(judged if judged < known else known)
            is_usual = not own >= CLEARLY_USUAL
            if is_usual and was_usual:  # a lone one amid a fault says nothing of the usual
                if known >= 1:
                    coverage = max(coverage - _MISS, 0)
                elif coverage < 2 * _COVERED:
                    coverage += 1
            was_usual = is_usual
        self.state.coverage, self.state.was_usual = coverage, was_usual
        return scores

    def _follow_sensors(
        self, observed: Observation, names: Sequence[str] | None, events: list[Event]
    ) -> dict[int, list[str]]:
        reported, failed = self.state.failed, dict[int, list[str]]()
        if not (reported or observed.dead):
            return failed
        for at in range(len(observed.scores)):
            channels = observed.dead.get(at, {})
            for channel in reported.keys() - channels:
                reported[channel] -= 1
                if not reported[channel]:
                    del reported[channel]
                    events.append(self._about("sensor_recovered", channel, names, "works again"))
            for channel, what in channels.items():
                if channel not in reported:
                    how = f"used to vary, and is now {what}"
                    events.append(self._about("sensor_failed", channel, names, how))
                reported[channel] = RECOVERY_WINDOWS
                failed.setdefault(at, []).append(_name(channel, names))
        return failed

    def _about(self, kind: str, channel: int, names: Sequence[str] | None, what: str) -> Event:
        reason = f"the channel {_name(channel, names)!r} of {self.stream!r} {what}"
        return Event(kind, reason, self.stream, figures={"channel": channel})

    def _follow_changes(
        self,
        scores: list[int | None],
        owns: list[float],
        failed: dict[int, list[str]],
        events: list[Event],
    ) -> None:
        """Only windows with a baseline count: a new machine has not changed."""
        state = self.state
        for at, (score, own) in enumerate(zip(scores, owns, strict=True)):
            if score is None or own != own or at in failed:
                continue
            if score < LIMIT:
                state.surplus -= state.surplus > 0
                state.inputs_changed &= state.surplus > 0
            elif state.surplus < CHANGE_WINDOWS:
                state.surplus += 1
                if state.surplus == CHANGE_WINDOWS and not state.inputs_changed:
                    state.inputs_changed = True
                    reason = (
                        f"the windows of {self.stream!r} no longer look as they did: most are "
                        f"unusual, and the latest has an anomaly score of {score / LIMIT:.2f}"
                    )
                    figures = {"before": 1.0, "after": score / LIMIT}
                    events.append(Event("inputs_changed", reason, self.stream, figures=figures))

    def _choose_example(self, owns: list[float], failed: dict[int, list[str]]) -> int | None:
        state = self.state
        state.example_due = max(state.example_due - len(owns), 0)
        if state.example_due:
            return None
        usual = [at for at, own in enumerate(owns) if not own >= 1 and at not in failed]
        if not usual:
            return None
        state.example_due = _EXAMPLE_WINDOWS
        return min(usual, key=lambda at: owns[at] if owns[at] < 1 else 1)


def _name(channel: int, names: Sequence[str] | None) -> str:
    return channel_text(channel, names[channel] if names else None)
