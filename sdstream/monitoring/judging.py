"""Ask three questions of a run of windows, and derive the public anomaly score last.

Has this machine ever done this? Its memory says. How far is it from how it began? Its baseline
says. What is it? The shared classes say.
"""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from sdstream import limits
from sdstream.arrays import Booleans, Doubles, Integers
from sdstream.kernels.watching.channels import GONE, IGNORED, SOUND
from sdstream.kernels.watching.deciding import MEMORY_ON
from sdstream.kernels.watching.memory import SURPRISE
from sdstream.kernels.watching.showing import FLAGS, IS_HARMLESS, IS_KNOWN, show
from sdstream.kernels.watching.trend import Cells
from sdstream.monitoring import naming
from sdstream.monitoring.alarms import differences
from sdstream.monitoring.alarms.evidence import Decisions, OwnScores
from sdstream.monitoring.anomaly.baseline import Distances
from sdstream.monitoring.anomaly.memory import Slots, Surprises
from sdstream.monitoring.answers import Answers
from sdstream.monitoring.batch import Judgement, Run
from sdstream.monitoring.mixing import MixedTerms
from sdstream.monitoring.scores import LIMIT, in_thousandths
from sdstream.monitoring.sensors import Surveyed
from sdstream.monitoring.watch import Watch
from sdstream.wire.reports import Event

PlacedEvents = list[tuple[int, Event]]  # each after the place of its window in the run


@dataclass(slots=True)
class Observation:
    """What a stream's sensors, memory and baseline make of some windows."""

    first: int  # the first window's number in the stream
    windows: Doubles
    survey: Surveyed
    ignored: Booleans  # by the baseline
    surprises: Surprises
    distances: Distances
    delays: Integers

    def differing(self, channels: Sequence[int]) -> list[int]:
        """The windows in which any of these channels is far from the usual."""
        if not channels:
            return []
        least = differences.PARAMETERS
        is_far = self.surprises.findings[:, channels, SURPRISE] >= least.least_surprise
        is_far |= np.abs(self.distances.moves[:, channels]).max(axis=2) >= least.least_spreads
        places: list[int] = np.flatnonzero(is_far.any(axis=1)).tolist()
        return places


@dataclass(slots=True)
class Findings:
    """What follows from a judgement, once its windows are stored."""

    run: Run  # of the running windows, as all places here are
    judgement: Judgement
    observation: Observation
    events: PlacedEvents
    decisions: Decisions
    flags: Booleans  # see the kernel `show`
    signs: int
    names: naming.Naming

    def difference(self, watch: Watch, at: int, by_memory: bool) -> differences.Difference | None:
        seen = self.observation
        roles = seen.survey.roles[at]
        if by_memory:
            return differences.from_memory(seen.surprises.findings[at], roles)
        if not watch.learnt.groups:
            return None
        about = seen.windows[at], seen.survey.summaries[at], roles, seen.ignored[at]
        settled = self.decisions.settled_levels[at]
        return differences.from_baseline(watch.learnt.groups, *about, settled)


def observe(run: Run, watch: Watch) -> Observation:
    """Let the stream learn from its next windows. That depends on no model, alarm or verdict."""
    kind = run.kind
    state = watch.state
    windows = np.ascontiguousarray(run.windows, np.float64)
    _, channels, length = windows.shape
    first = kind.settings.baseline_windows
    fewest = 1 if run.answers else int(length * (1 - limits.MAX_MISSING_SHARE))
    is_angle = kind.angles(channels)
    survey = state.sensors.observe(windows, is_angle, fewest, first)

    if len(watch.slots.rows) != channels:
        watch.slots = Slots(channels)
    number = state.memory.now
    delays = kind.own_delays(run.seconds, len(windows))
    summed = survey.summaries, survey.roles, delays[:, MEMORY_ON].copy()
    surprises = state.memory.observe(watch.slots, *summed, first, kind.share)

    # An angle's level has no usual range, so only the memory judges it.
    ignored = (survey.roles >= IGNORED) | is_angle
    baseline = watch.baseline(kind)
    distances = baseline.observe(windows, ignored, survey.roles)
    watch.learnt = baseline.learnt
    return Observation(number, windows, survey, ignored, surprises, distances, delays)


def judge(run: Run, watch: Watch) -> tuple[Judgement, Findings]:
    """To the stream's own scores, the windows of a stopped machine never came."""
    answers, mixed = _mix(run, watch)
    if not (stopped := run.kind.stopped(run.windows)):
        findings = _judge_running(run, answers, watch)
        findings.judgement.mixed = mixed
        return findings.judgement, findings
    places = np.delete(np.arange(len(run.windows)), stopped).tolist()
    findings = _judge_running(run.only(places), answers and answers.only(places), watch)
    judged = findings.judgement
    by_place = dict(zip(places, judged.scores, strict=True))
    scores = [*map(by_place.get, range(len(run.windows)))]
    failed = {places[at]: channels for at, channels in judged.failed.items()}
    return Judgement(answers, mixed, scores, failed, judged.own, stopped=stopped), findings


def trace(run: Run, judgement: Judgement, findings: Findings, watch: Watch) -> Cells:
    """Each window's point of the trend."""
    running = np.arange(len(run.windows))
    if judgement.stopped:
        running = np.delete(running, judgement.stopped)
    scores = np.array(findings.judgement.scores, np.float64) / LIMIT
    seen = findings.observation
    measured = scores, seen.distances.untaught, seen.survey.summaries
    return watch.state.recent.trace(len(run.windows), running, *measured)


def _judge_running(run: Run, answers: Answers | None, watch: Watch) -> Findings:
    kind = run.kind
    state = watch.state
    sensitivity = kind.settings.sensitivity
    seen = observe(run, watch)
    failed, events = _report_sensors(run, watch, seen.survey)

    count = len(run.windows)
    names = naming.name(answers, run.measures, kind.settings.normal, count)
    known = naming.NO_SCORES
    if answers and answers.classes:
        known = known if run.measures.known is None else run.measures.known
        # The classifier was given a dead channel, or not the one that differs.
        if unseen := [*failed, *seen.differing(kind.unmodelled)]:
            names[:, unseen] = False
        for label, confidence in state.timers.machine.dismissed.values():
            names[IS_KNOWN, naming.says_at_most(answers, label, confidence)] = False
    by_memory, _, leads = seen.surprises
    plain, parts, moves, is_taught, _ = seen.distances
    own = OwnScores(by_memory, leads, parts, moves, is_taught, seen.delays, names[IS_HARMLESS])
    evidence = deepcopy(state.evidence) if run.is_muted else state.evidence
    decisions = evidence.weigh(own, sensitivity, kind.share, state.timers.machine.may_settle)

    flags, scores, lasting = np.empty((FLAGS, count), bool), np.empty(count), np.empty(count)
    # Verdicts show few windows of few machines, so their classes only name what is raised anyway.
    given = decisions.by_baseline, known, names, sensitivity, not kind.rests_on_verdicts
    signs = show(by_memory, plain, *given, flags, scores, lasting)
    for at in state.change.observe(lasting):
        events.append((at, _changed(run.stream, float(lasting[at]))))
    judgement = Judgement(answers, None, in_thousandths(scores), failed, own)
    return Findings(run, judgement, seen, events, decisions, flags, signs, names)


def _mix(run: Run, watch: Watch) -> tuple[Answers | None, MixedTerms | None]:
    """Replace the shared model's answers by the stream's own."""
    answers = run.answers
    mixing = run.mixing
    if answers is None or mixing is None:
        return answers, None
    last = watch.state.last
    served, terms = mixing.apply(run.stream, answers.array(), run.measures.sketches, last)
    watch.state.last = dict(zip(mixing.names, served[-1].tolist(), strict=True))
    return answers.with_probabilities(served), MixedTerms(terms, mixing.weights, last)


def _report_sensors(
    run: Run, watch: Watch, survey: Surveyed
) -> tuple[dict[int, list[str]], PlacedEvents]:
    events = []
    for at, channel, role in watch.state.sensors.follow(survey):
        about = f"the channel {run.kind.channel(channel)!r} of {run.stream!r}"
        if role == SOUND:
            kind = "sensor_recovered"
            reason = f"{about} works again"
        else:
            kind = "sensor_failed"
            reason = f"{about} used to vary, and is now {'missing' if role == GONE else 'flat'}"
        events.append((at, Event(kind, reason, run.stream, figures={"channel": channel})))
    return {at: [*map(run.kind.channel, own)] for at, own in survey.failures.items()}, events


def _changed(stream: str, score: float) -> Event:
    latest = f"the latest has an anomaly score of {score:.2f}"
    reason = f"the windows of {stream!r} no longer look as they did: most are unusual, and {latest}"
    return Event("inputs_changed", reason, stream, figures={"before": 1.0, "after": score})
