"""Ask three questions of a run of windows, and derive the public anomaly score last.

Has this machine ever done this? Its memory says. How far is it from how it began? Its baseline
says. What is it? The shared classes say.

The kernel `step` answers for many streams at once. So the work on one stream is a generator,
which yields a *piece* wherever it needs the kernel, and `together` drives all of them.
"""

from collections import deque
from collections.abc import Generator, Iterable
from copy import deepcopy
from typing import TypeVar

import numpy as np

from sdstream import limits
from sdstream.kernels.packing import Changing, Part, pack, sized, taken, unpack
from sdstream.kernels.watching.channels import CHANNEL, GONE, SOUND
from sdstream.kernels.watching.findings import FOUND, SEEN
from sdstream.kernels.watching.step import TERMS, step
from sdstream.kernels.watching.trend import CELL, FIRST_CHANNEL
from sdstream.labels import label_text
from sdstream.monitoring.anomaly.memory import Slots
from sdstream.monitoring.answers import Answers
from sdstream.monitoring.batch import Judgement, Run
from sdstream.monitoring.mixing import MixedTerms
from sdstream.monitoring.naming import class_marks
from sdstream.monitoring.sensors import failures_in
from sdstream.monitoring.watch import Watch
from sdstream.wire.reports import Event

T = TypeVar("T")
# The buffers that the kernel reads and those that it changes, each in the order that it takes them.
Piece = tuple[list[Part], list[Changing]]
Task = Generator[Piece, None, T]
_CALL_BYTES = 8 * limits.MIB  # of pieces, after which the others wait, since all are copied


def together(tasks: Iterable[Task[object]]) -> None:
    """Run the tasks to their ends, with one call of the kernel for the next piece of each."""
    waiting = deque(tasks)
    while waiting:
        owners: list[Task[object]] = []  # of each changing part
        read: list[Part] = []
        changed: list[Changing] = []
        size = 0
        while waiting and size < _CALL_BYTES:
            if piece := next(task := waiting.popleft(), None):
                owners += [task] * len(piece[1])
                read += piece[0]
                changed += piece[1]
                size += len(piece[0][0]) + sum(map(len, piece[1]))
        if called := dict.fromkeys(owners):
            packed = pack(changed)
            try:
                step(len(called), np.frombuffer(pack(read), "u1"), np.frombuffer(packed, "u1"))
            except Exception as error:
                owners[max(taken(packed) - 1, 0)].throw(error)
            unpack(packed, changed)
            waiting.extendleft(reversed(called))


def judge(run: Run, watch: Watch, only_learn: bool = False) -> Task[Judgement]:
    """A piece ends wherever the baseline may change, so most runs are one piece.

    What a stream learns depends on no model, alarm or verdict, and `only_learn` does no more.
    """
    kind = run.kind
    state = watch.state
    count, channels, length = run.windows.shape
    found = memoryview(bytearray(count * FOUND.itemsize))
    seen = memoryview(bytearray(count * channels * SEEN.itemsize))
    arrays = np.frombuffer(found, FOUND), np.ndarray((count, channels), SEEN, seen)
    judgement = Judgement(*_mix(run, watch), *arrays)
    judgement.stopped = () if only_learn else kind.stopped(run.windows)
    _fill_in(run, judgement)
    cells = count * (FIRST_CHANNEL + channels) if run.answers else 0
    points = memoryview(bytearray(cells * CELL.itemsize))
    answers = judgement.answers or Answers.without_model(count)
    probabilities = memoryview(answers.probabilities)
    named = tuple(map(label_text, answers.classes)), tuple(kind.settings.normal)
    marks = class_marks(*named, tuple(state.timers.machine.dismissed.values()))

    state.sensors.data = sized(state.sensors.data, channels * CHANNEL.itemsize)
    if len(watch.slots.changed) != channels:
        watch.slots = Slots(channels)
    learning = state.sensors.data, *state.memory.parts(watch.slots)
    evidence = (deepcopy(state.evidence) if run.is_muted else state.evidence).parts(channels)
    minute = state.minute.cells_for(run)
    baseline = watch.baseline(kind)
    fewest = 1 if run.answers else int(length * (1 - limits.MAX_MISSING_SHARE))
    settings = kind.settings.baseline_windows, fewest, kind.share, kind.settings.sensitivity
    has_nearest = run.measures.known is not None and run.measures.nearest is not None
    # Verdicts show few windows of few machines, so their classes only name what is raised anyway.
    flags = only_learn, state.timers.machine.may_settle, has_nearest, not kind.rests_on_verdicts
    terms = bytearray(np.array([(channels, *settings, *flags)], TERMS).tobytes())

    def cut(whole: memoryview) -> memoryview:
        width = len(whole) // count
        return whole[start * width : stop * width]

    stop = 0
    while (start := stop) < count:
        stop = min(start + baseline.room(channels), count)
        windows = np.asarray(run.windows[start:stop], np.float64)
        groups, creeps = baseline.parts()
        read: list[Part] = [windows.tobytes(), state.memory.held_out, *groups]
        usual = bytearray(8 * len(groups))
        changed: list[Changing] = [terms, cut(found), cut(seen), *learning, usual, *creeps]
        if not only_learn:
            read += *marks, cut(probabilities)
            changed += *evidence, state.recent.recent, cut(points), minute
        yield read, changed
        running = judgement.found["is_stopped"][start:stop].tolist().count(False)
        baseline.learn(windows, judgement.seen[start:stop], running, memoryview(usual).cast("q"))
        watch.learnt = baseline.learnt
    if not only_learn:
        _read_out(run, watch, judgement)
        judgement.points = None if minute else points
    return judgement


def _fill_in(run: Run, judgement: Judgement) -> None:
    """What the kernel cannot find out."""
    found = judgement.found
    measures = run.measures
    found["delays"] = run.kind.own_delays(run.seconds)
    has_classes = run.answers and run.answers.classes
    found["known"] = measures.known if has_classes and measures.known is not None else np.nan
    if measures.nearest is not None:
        found["nearest"] = measures.nearest
    if judgement.stopped:
        found["is_stopped"][judgement.stopped] = True
    if run.kind.settings.angles:
        judgement.seen["is_angle"] = run.kind.angles(run.windows.shape[1])
    if run.kind.unmodelled:
        judgement.seen["is_unmodelled"][:, run.kind.unmodelled] = True


def _read_out(run: Run, watch: Watch, judgement: Judgement) -> None:
    state = watch.state
    found = judgement.found
    judgement.scores = [score if score >= 0 else None for score in found["score"].tolist()]
    judgement.is_calm = all(found["is_calm"].tolist())
    if state.sensors.failed or not judgement.is_calm:
        _report_sensors(run, watch, judgement)
    lasting = found["lasting"].tolist()
    for at in state.change.observe(lasting):
        judgement.events.append((at, _changed(run.stream, lasting[at])))
    if changes := [each for each in found["change"].tolist() if each >= 0]:
        state.recent.value = round(changes[-1], 3)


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


def _report_sensors(run: Run, watch: Watch, judgement: Judgement) -> None:
    failures = failures_in(judgement.seen["role"])
    judgement.failed = {at: [*map(run.kind.channel, own)] for at, own in failures.items()}
    for at, channel, role in watch.state.sensors.follow(judgement.running, failures):
        about = f"the channel {run.kind.channel(channel)!r} of {run.stream!r}"
        if role == SOUND:
            told = "sensor_recovered", f"{about} works again"
        else:
            now = "missing" if role == GONE else "flat"
            told = "sensor_failed", f"{about} used to vary, and is now {now}"
        judgement.events.append((at, Event(*told, run.stream, figures={"channel": channel})))


def _changed(stream: str, score: float) -> Event:
    latest = f"the latest has an anomaly score of {score:.2f}"
    reason = f"the windows of {stream!r} no longer look as they did: most are unusual, and {latest}"
    return Event("inputs_changed", reason, stream, figures={"before": 1.0, "after": score})
