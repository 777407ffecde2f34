"""Raise, extend and clear a stream's alarms, window by window, once a run is judged and stored."""

import numpy as np

from sdstream.kernels.watching.deciding import BY_BASELINE, MEMORY_OFF, OPEN
from sdstream.labels import optional_text
from sdstream.monitoring.alarms.timers import Cause, Sign
from sdstream.monitoring.alarms.writing import AlarmWriter
from sdstream.monitoring.judging import Findings
from sdstream.monitoring.ledger import Ledger
from sdstream.monitoring.watch import Watch


def follow(ledger: Ledger, watch: Watch, found: Findings) -> None:
    run = found.run
    judgement = found.judgement
    timers = watch.state.timers
    names = found.naming
    # Verdicts show few windows of few machines, so their classes only name what is raised anyway.
    adds = np.zeros(len(run.windows), bool)
    if names and not run.kind.rests_on_verdicts:
        adds = names.is_known
    is_sign = found.is_unusual | adds
    is_calm = timers.is_idle and found.decisions.is_quiet and not judgement.failed
    if not len(run.windows) or (is_calm and not is_sign.any()):
        return

    def sign(cause: Cause, label: str | None, channels: list[str], counts: bool) -> Sign:
        place = key if run.answers else None, run.starts[at], run.ends[at], number
        return Sign(cause, label, channels, judgement.scores[at], counts, *place)

    def differ() -> tuple[list[str], str] | None:
        by_memory = bool(found.is_novel[at]) and outcome != BY_BASELINE
        own = found.difference(watch, at, by_memory) if found.is_unusual[at] else None
        if own is None:
            return None
        return [*map(run.kind.channel, own.channels)], own.phrase

    delays = run.kind.delays
    writer = AlarmWriter(ledger, run.stream, watch, run.windows[0].nbytes, delays.off)
    writer.differ = differ
    writer.is_late = run.is_late
    writer.is_loaded = run.is_loaded
    steps = zip(judgement.keys, found.decisions.outcomes.tolist(), is_sign.tolist(), strict=True)
    for at, (key, (outcome, evidence_windows), speaks) in enumerate(steps):
        writer.key = key
        number = found.observation.first + at
        if failed := judgement.failed.get(at):
            timers.sensor.step(sign("sensor", None, failed, True), delays, writer)
        elif run.answers and not timers.sensor.is_idle:
            off = int(found.observation.own.delays[at, MEMORY_OFF])
            timers.sensor.step(None, delays._replace(off=off), writer)
        if not (speaks or outcome >= OPEN or not timers.machine.is_idle):
            continue
        own = None
        writer.nearest = None
        if names and names.says_fault[at] and judgement.answers:
            writer.nearest = optional_text(judgement.answers.labels[at])
        if speaks and names and names.is_named[at]:
            own = sign("class", writer.nearest, [], bool(adds[at]))
        elif speaks:
            own = sign("unusual", None, [], False)
        timers.machine.step(own, delays, writer, outcome, number + 1 - evidence_windows)
    writer.save()
