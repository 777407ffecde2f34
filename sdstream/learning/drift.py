"""Decide from the served answers when the shapelets no longer fit.

river's detector gives a warning. Alone it would cry wolf, because it takes errors as independent
and sensors err in runs. So a warning counts as a drift only once the rise in error is beyond what
this stream's runs of errors explain, and the trigger metric has fallen by `min_drop`.
"""

import math
from collections.abc import Sequence

import msgspec
import numpy as np
from numpy.typing import NDArray

from sdstream.learning.metrics import MAX_SCORED_STREAMS, figure_of
from sdstream.learning.named import FIXED, RiverChoices, ScoredAnswer
from sdstream.learning.settings import LearningSettings
from sdstream.wire.reports import Event


class DriftParameters(msgspec.Struct, frozen=True):
    """The tuned numbers of finding a drift. Lengths count labels."""

    history: int = 2000  # the latest labels, that a change is looked for in
    detector_labels: int = 10_000  # after which the detector starts again from those
    spans: tuple[int, ...] = (32, 64, 96, 128, 256, 512)  # how many of them it may cover
    check_every: int = 16
    stream_history: int = 400  # these three are the same, for one stream of a fleet
    stream_spans: tuple[int, ...] = (16, 32, 64, 128)
    stream_check_every: int = 4
    fleet_streams: float = 2.5  # labelled at once, from which the totals may hide the drift of one
    least_before: int = 48  # the fewest labels that a span is compared with
    short_past: int = 4  # spans before it, that it is compared with as well as with the whole
    warning_labels: int = 512  # how long the detector's warning waits to be confirmed
    evidence: float = 13.0  # the log likelihood ratio that confirms it, if errors come singly
    run_weight: float = 1.5  # times that, for each further error in a usual run
    runs_kept: int = 200  # the latest runs of errors
    usual_run_percentile: int = 70  # of their lengths
    longest_usual_run: int = 18  # errors
    guessed_runs: int = 4  # that stand in for runs not yet seen
    least_guessed_share: float = 0.5  # of the mean run in the span, that such a guess is
    longest_guessed_run: float = 6.0  # errors
    first_stream_runs: int = 12  # of one error each, that a fleet is taken to have had
    floor_wait: int = 400  # labels under the floor before the first discovery; it doubles with each


DRIFT = DriftParameters()


class StreamErrors(msgspec.Struct, array_like=True):
    """Whether the shared model was wrong on each of a stream's labels since its last drift."""

    errors: bytearray = msgspec.field(default_factory=bytearray)
    labels: int = 0
    run: int = 0
    unusual: int = 0  # of its latest labels in a row, those on unusual windows


class DriftState(msgspec.Struct):
    """What the drift policy keeps across a restart."""

    history: list[ScoredAnswer] = []  # since the last drift
    errors: bytearray = msgspec.field(default_factory=bytearray)  # all that the detector has seen
    runs: list[int] = []  # the lengths of the latest finished runs of errors
    run: int = 0
    warning: int = msgspec.field(default=0, name="alarm")  # the labels for which it stays open
    labels: int = 0
    under_floor: int = 0
    floor_wait: int = msgspec.field(default=DRIFT.floor_wait, name="patience")
    streams: dict[str, StreamErrors] = {}  # the least recently labelled first
    # As `runs`, but within any one stream. A fleet that has hardly erred does not err in runs.
    stream_runs: list[int] = msgspec.field(default_factory=lambda: [1] * DRIFT.first_stream_runs)


class DriftPolicy:
    """Detects drift in the served answers. Give it each first label, never a correction."""

    def __init__(self, settings: LearningSettings, state: DriftState | None = None) -> None:
        self.settings = settings
        self.choices = RiverChoices(settings)
        name = settings.trigger_metric
        name = name.replace("_", " ") if name in FIXED else name
        self._metric = f"exp(-{name})" if self.choices.trigger.is_loss else name
        self.state = state or DriftState()
        self._restart_detector(self.state.errors)

    def update(self, answer: ScoredAnswer) -> Event | None:
        """The drift that this answer confirms, if any."""
        state = self.state
        wrong = answer.label != answer.served
        state.labels += 1
        state.history.append(
            answer if self.choices.trigger.needs_chances else ScoredAnswer(*answer[:3])
        )
        if state.run and not wrong:
            state.runs = [*state.runs[1 - DRIFT.runs_kept :], state.run]
        state.run = state.run + 1 if wrong else 0
        if self._warns(wrong):
            state.warning = DRIFT.warning_labels
        elif state.warning:
            state.warning -= 1
        if state.labels % DRIFT.check_every:
            return None
        del state.history[: -DRIFT.history]
        event = self._confirm() if state.warning else None
        if event:
            state.history = []
            state.warning = 0
            state.under_floor = 0
            state.streams = {}
        if event or len(state.errors) >= DRIFT.detector_labels:
            self._restart_detector()
        return event

    def update_stream(self, stream: str, wrong: bool, is_unusual: bool) -> Event | None:
        """The drift of one stream that this answer of the shared model shows, if any.

        A stream's correction soon hides a drift in the served answers, and many steady streams
        hide it in the totals. So each stream's own errors are tested, with no detector before.
        Where all the windows in question were unusual too, a fall in accuracy is proof enough.
        """
        state = self.state
        own = state.streams.pop(stream) if stream in state.streams else StreamErrors()
        state.streams[stream] = own
        if len(state.streams) > MAX_SCORED_STREAMS:
            del state.streams[next(iter(state.streams))]
        own.errors.append(wrong)
        own.labels += 1
        own.unusual = own.unusual + 1 if is_unusual else 0
        if own.run and not wrong:
            state.stream_runs = [*state.stream_runs[1 - DRIFT.runs_kept :], own.run]
        own.run = own.run + 1 if wrong else 0
        if own.labels % DRIFT.stream_check_every:
            return None
        del own.errors[: -DRIFT.stream_history]
        for span in DRIFT.stream_spans:
            earlier = len(own.errors) - span
            if earlier < DRIFT.least_before:
                break
            was = 1 - own.errors.count(1, 0, earlier) / earlier
            now = 1 - own.errors.count(1, earlier) / span
            if was <= now or was - now < self.settings.min_drop:
                continue
            errors = np.frombuffer(bytes(own.errors), np.uint8)
            if own.unusual >= span or _has_risen(
                errors[:earlier], errors[earlier:], state.stream_runs
            ):
                own.errors.clear()
                return _drift_event(f"accuracy on {stream!r}", was, now, span, stream)
        return None

    def under_floor(self) -> str | None:
        """Call after each update. Says so when the trigger metric has stayed under the floor."""
        state = self.state
        settings = self.settings
        if state.labels % settings.rolling_labels or not state.history or not settings.floor:
            return None
        quality = self._quality(state.history[-settings.rolling_labels :])
        if quality >= settings.floor:
            state.under_floor = 0
            state.floor_wait = DRIFT.floor_wait
            return None
        state.under_floor += settings.rolling_labels
        if state.under_floor <= state.floor_wait:
            return None
        state.under_floor = 0
        state.floor_wait = 2 * state.floor_wait
        return f"{self._metric} stays at {quality:.2f}, under the floor of {settings.floor:g}"

    def _restart_detector(self, errors: Sequence[int] = ()) -> None:
        """Show a new detector these errors, or else the history's, so that none is stored."""
        self._detector = self.choices.new_detector()
        self.state.errors = bytearray()
        for wrong in errors or [answer.label != answer.served for answer in self.state.history]:
            self._warns(bool(wrong))

    def _warns(self, wrong: bool) -> bool:
        self.state.errors.append(wrong)
        self._detector.update(wrong != self.choices.watches_right_answers)
        return bool(self._detector.drift_detected)

    def _confirm(self) -> Event | None:
        errors = np.frombuffer(self.state.errors[-DRIFT.history :], np.uint8)
        for span in DRIFT.spans:
            # A short past as well as the whole, in which an earlier bad spell may hide this one.
            for past in (DRIFT.history, DRIFT.short_past * span):
                before = slice(-span - past, -span)
                after = slice(-span, None)
                if not _has_risen(errors[before], errors[after], self.state.runs):
                    continue
                was = self._quality(self.state.history[before])
                now = self._quality(self.state.history[after])
                if was - now >= self.settings.min_drop:
                    return _drift_event(self._metric, was, now, span)
        return None

    def _quality(self, answers: Sequence[ScoredAnswer]) -> float:
        """The trigger metric, on a scale where 1 is best."""
        metric = self.choices.trigger
        value = figure_of(metric, answers)
        # On one class, kappa is 0 and one error halves a mean over classes.
        is_mute = not metric.is_loss and len({metric.side(each.label) for each in answers}) == 1
        if value is None or is_mute:
            return figure_of(FIXED["accuracy"], answers) or 0.0
        return math.exp(-value) if metric.is_loss else value


def _drift_event(what: str, was: float, now: float, span: int, stream: str | None = None) -> Event:
    reason = f"{what} fell from {was:.2f} to {now:.2f} over {span} labels"
    return Event("drift", reason, stream, figures={"before": was, "after": now, "labels": span})


def _has_risen(before: NDArray[np.uint8], after: NDArray[np.uint8], runs: list[int]) -> bool:
    """A G-test of two error rates, in which a run of errors weighs about as much as one."""
    if len(before) < DRIFT.least_before:
        return False
    old = int(np.count_nonzero(before))
    new = int(np.count_nonzero(after))
    if new * len(before) <= old * len(after):
        return False
    apart = _log_likelihood(old, len(before)) + _log_likelihood(new, len(after))
    evidence = apart - _log_likelihood(old + new, len(before) + len(after))
    if evidence < DRIFT.evidence:
        return False
    # Even independent errors come in runs of this mean length, at the earlier rate.
    by_chance = len(before) / (len(before) - old)
    run = max(_usual_run(after, runs) / by_chance, 1)
    return evidence >= DRIFT.evidence * (DRIFT.run_weight * run - (DRIFT.run_weight - 1))


def _usual_run(after: NDArray[np.uint8], runs: list[int]) -> float:
    """How long runs of errors are, before or in `after`, whichever has the shorter."""
    count = int(np.count_nonzero(after[1:] > after[:-1]) + after[0])
    finished = count - int(after[-1])
    mean = int(after.sum()) / count
    # While few runs have been seen, a cautious guess from `after` stands in for more.
    share = max(1 - float(after.mean()), DRIFT.least_guessed_share)
    guess = min(mean * share, DRIFT.longest_guessed_run)
    earlier = sorted(runs[: max(len(runs) - finished, 0)] + [guess] * DRIFT.guessed_runs)
    usual = earlier[len(earlier) * DRIFT.usual_run_percentile // 100]
    return min(usual, mean, DRIFT.longest_usual_run)


def _log_likelihood(errors: int, count: int) -> float:
    return sum(part * math.log(part / count) for part in (errors, count - errors) if part)
