"""Raise, extend and clear a stream's alarms, window by window, once a run is judged and stored."""

from sdstream.kernels.watching.deciding import BY_BASELINE, MEMORY_OFF, OPEN
from sdstream.labels import optional_text
from sdstream.monitoring.alarms import differences
from sdstream.monitoring.alarms.timers import Cause, Sign
from sdstream.monitoring.alarms.writing import AlarmWriter
from sdstream.monitoring.batch import Judgement, Run
from sdstream.monitoring.ledger import Ledger
from sdstream.monitoring.watch import Watch

_STEPS = "number", "outcome", "evidence_windows", "is_sign", "says_fault", "is_named", "is_known"


def follow(ledger: Ledger, watch: Watch, run: Run, judgement: Judgement) -> None:
    timers = watch.state.timers
    if (timers.is_idle and judgement.is_calm) or not (running := judgement.running):
        return
    found = judgement.found

    def sign(cause: Cause, label: str | None, channels: list[str], counts: bool) -> Sign:
        place = key if run.answers else None, run.starts[at], run.ends[at], number
        return Sign(cause, label, channels, judgement.scores[at], counts, *place)

    def differ() -> tuple[list[str], str] | None:
        if found["is_novel"][at] and outcome != BY_BASELINE:
            own = differences.from_memory(judgement.seen[at])
        elif found["is_unusual"][at] and (groups := watch.learnt.groups):
            own = differences.from_baseline(groups, run.windows[at], judgement.seen[at])
        else:
            return None
        return [*map(run.kind.channel, own.channels)], own.phrase

    delays = run.kind.delays
    writer = AlarmWriter(ledger, run.stream, watch, run.windows[0].nbytes, delays.off)
    writer.differ = differ
    writer.is_late = run.is_late
    writer.is_loaded = run.is_loaded
    steps = [*zip(*[found[name].tolist() for name in _STEPS], strict=True)]
    for at in running:
        number, outcome, evidence_windows, speaks, says_fault, is_named, is_known = steps[at]
        writer.key = key = judgement.keys[at]
        if failed := judgement.failed.get(at):
            timers.sensor.step(sign("sensor", None, failed, True), delays, writer)
        elif run.answers and not timers.sensor.is_idle:
            off = int(found["delays"][at, MEMORY_OFF])
            timers.sensor.step(None, delays._replace(off=off), writer)
        if not (speaks or outcome >= OPEN or not timers.machine.is_idle):
            continue
        own = None
        writer.nearest = None
        if says_fault and judgement.answers:
            writer.nearest = optional_text(judgement.answers.labels[at])
        if speaks and is_named:
            own = sign("class", writer.nearest, [], is_known and not run.kind.rests_on_verdicts)
        elif speaks:
            own = sign("unusual", None, [], False)
        timers.machine.step(own, delays, writer, outcome, number + 1 - evidence_windows)
    writer.save()
