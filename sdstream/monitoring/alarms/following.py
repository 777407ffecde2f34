"""Raise, extend and clear a stream's alarms, window by window, once a run is judged and stored."""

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
    is_calm = timers.is_idle and found.decisions.is_quiet and not judgement.failed
    if not len(run.windows) or (is_calm and not found.signs):
        return
    is_novel, is_unusual, is_sign = found.flags.tolist()
    _, says_fault, is_named, is_known = found.names.tolist()

    def sign(cause: Cause, label: str | None, channels: list[str], counts: bool) -> Sign:
        place = key if run.answers else None, run.starts[at], run.ends[at], number
        return Sign(cause, label, channels, judgement.scores[at], counts, *place)

    def differ() -> tuple[list[str], str] | None:
        by_memory = is_novel[at] and outcome != BY_BASELINE
        own = found.difference(watch, at, by_memory) if is_unusual[at] else None
        if own is None:
            return None
        return [*map(run.kind.channel, own.channels)], own.phrase

    delays = run.kind.delays
    writer = AlarmWriter(ledger, run.stream, watch, run.windows[0].nbytes, delays.off)
    writer.differ = differ
    writer.is_late = run.is_late
    writer.is_loaded = run.is_loaded
    steps = zip(judgement.keys, found.decisions.outcomes.tolist(), is_sign, strict=True)
    for at, (key, (outcome, evidence_windows), speaks) in enumerate(steps):
        writer.key = key
        number = found.observation.first + at
        if failed := judgement.failed.get(at):
            timers.sensor.step(sign("sensor", None, failed, True), delays, writer)
        elif run.answers and not timers.sensor.is_idle:
            off = int(found.observation.delays[at, MEMORY_OFF])
            timers.sensor.step(None, delays._replace(off=off), writer)
        if not (speaks or outcome >= OPEN or not timers.machine.is_idle):
            continue
        own = None
        writer.nearest = None
        if says_fault[at] and judgement.answers:
            writer.nearest = optional_text(judgement.answers.labels[at])
        if speaks and is_named[at]:
            own = sign("class", writer.nearest, [], is_known[at] and not run.kind.rests_on_verdicts)
        elif speaks:
            own = sign("unusual", None, [], False)
        timers.machine.step(own, delays, writer, outcome, number + 1 - evidence_windows)
    writer.save()
