"""Judge one run of windows by its stream's watch, and let the watch learn from them."""

import math
from typing import NamedTuple

import numpy as np

from sdstream import limits
from sdstream.arrays import Floats
from sdstream.labels import label_text
from sdstream.monitoring.anomaly.layout import MISSING, VARIED
from sdstream.monitoring.answers import Answers
from sdstream.monitoring.batch import Judgement, Run
from sdstream.monitoring.health import activity_of
from sdstream.monitoring.mixing import MixedTerms
from sdstream.monitoring.scoring import LIMIT, Knowledge, in_thousandths
from sdstream.monitoring.timers import Sign
from sdstream.monitoring.watch import Watch
from sdstream.wire.reports import Event

_EXAMPLE_WINDOWS = 256  # after which a newer usual window is kept

PlacedEvents = list[tuple[int, Event]]  # each after the place of its window in the run


class Findings(NamedTuple):
    """What follows from a judgement, once its windows are stored."""

    events: PlacedEvents
    signs: dict[int, Sign]  # by place; they have no key and no times yet


def judge(run: Run, watch: Watch) -> tuple[Judgement, Findings]:
    answers, mixed = _mix(run, watch)
    failed, events = _check_sensors(run, watch)
    owns = [math.nan] * len(run.windows)
    if run.measures.embeddings is not None:
        owns = observe(run, watch, run.measures.embeddings, failed)

    labels = answers.labels if answers else [None] * len(owns)
    classes = answers.classes if answers else ()
    knowledge = Knowledge.of(classes, run.kind.settings.normal, run.kind.is_doubted)
    knowns = run.measures.known_scores
    combined = owns if knowns is None else watch.state.coverage.combine(owns, knowns)
    knowledge.doubt(combined, owns, labels, run.measures.nearest)
    scores = in_thousandths(combined)

    signs = {}
    for at, (score, own, label) in enumerate(zip(scores, owns, labels, strict=True)):
        if at in failed:
            signs[at] = Sign("sensor", None, failed[at], score)
            continue
        # Only a window with a baseline is unusual: a new machine has not changed.
        if score is not None and not math.isnan(own):
            if score >= LIMIT:
                signs[at] = Sign("unusual", None, [], score)
            if watch.state.change.observe(score >= LIMIT):
                events.append((at, _changed(run.stream, score / LIMIT)))
        if label is not None and knowledge.is_fault(label):
            is_weak = not knowledge.is_credible(own, knowns[at] if knowns else 0.0)
            signs[at] = Sign("class", label_text(label), [], score, is_weak)
    return Judgement(answers, mixed, scores, failed), Findings(events, signs)


def observe(
    run: Run, watch: Watch, embeddings: Floats, failed: dict[int, list[str]]
) -> list[float]:
    """The windows' scores by the baseline, which learns from those without a failed sensor."""
    is_sound = np.array([at not in failed for at in range(len(embeddings))]) if failed else None
    baseline = watch.baseline(run.kind)
    owns: list[float] = baseline.observe(embeddings, is_sound).tolist()
    watch.keep(baseline)
    state = watch.state
    state.has_begun = True
    state.example_due = max(state.example_due - len(owns), 0)
    if not state.example_due:
        usual = [at for at, own in enumerate(owns) if not own >= 1 and at not in failed]
        if usual:
            state.example_due = _EXAMPLE_WINDOWS
            watch.example = run.windows[min(usual, key=lambda at: min(1, owns[at]))]
    return owns


def _mix(run: Run, watch: Watch) -> tuple[Answers | None, MixedTerms | None]:
    """Replace the shared model's answers by the stream's own."""
    answers = run.answers
    mixing = run.mixing
    if answers is None or mixing is None:
        return answers, None
    last = watch.state.last
    served, terms = mixing.apply(run.stream, answers.array(), run.measures.sketches, last)
    watch.state.last = dict(zip(mixing.names, served[-1].tolist(), strict=True))
    own = Answers.of(answers.version, answers.revision, answers.classes, served)
    return own, MixedTerms(terms, mixing.weights, last)


def _check_sensors(run: Run, watch: Watch) -> tuple[dict[int, list[str]], PlacedEvents]:
    activity = run.measures.activity
    if activity is None:
        activity = activity_of(run.windows, 1 if run.answers else limits.MAX_MISSING_SHARE)
    health = watch.state.health
    failures = health.observe(activity, run.kind.settings.baseline_windows)
    events = []
    for at, channel, did in health.follow(failures, len(activity)):
        about = f"the channel {run.kind.channel(channel)!r} of {run.stream!r}"
        if did == VARIED:
            kind = "sensor_recovered"
            reason = f"{about} works again"
        else:
            kind = "sensor_failed"
            reason = f"{about} used to vary, and is now {'missing' if did == MISSING else 'flat'}"
        events.append((at, Event(kind, reason, run.stream, figures={"channel": channel})))
    return {at: [*map(run.kind.channel, failures[at])] for at in sorted(failures)}, events


def _changed(stream: str, score: float) -> Event:
    reason = (
        f"the windows of {stream!r} no longer look as they did: most are unusual, and the latest "
        f"has an anomaly score of {score:.2f}"
    )
    return Event("inputs_changed", reason, stream, figures={"before": 1.0, "after": score})
