"""Carry a stream's watch over to another list of channels. An added channel starts afresh."""

from typing import Any

import numpy as np
from msgspec.structs import astuple, replace

from sdstream.channel_order import LACKING, new_places, take_channels
from sdstream.kernels.watching.channels import CHANNEL
from sdstream.kernels.watching.deciding import MOVE
from sdstream.kernels.watching.memory import UNITS
from sdstream.monitoring.anomaly.baseline import Learnt, Progress
from sdstream.monitoring.anomaly.first_windows import FirstWindows
from sdstream.monitoring.anomaly.memory import Slots
from sdstream.monitoring.watch import Watch


def rearrange(watch: Watch, places: list[int], before: int) -> None:
    """`places` has each new channel's place among the `before` earlier ones."""
    state = watch.state
    sensors = state.sensors
    sensors.data = _records(sensors.data, CHANNEL, places)
    failed = sensors.failed
    sensors.failed = {new: failed[old] for new, old in enumerate(places) if old in failed}
    state.memory.units = _records(state.memory.units, UNITS, places)
    state.evidence.moves = _records(state.evidence.moves, MOVE, places)
    if len(rows := watch.slots.rows):
        watch.slots = Slots(data=take_channels(rows, places, 0, Slots(1).rows[0]).tobytes())
    watch.learnt = _baseline(watch.learnt, state.progress, places, before)


def _records(data: bytearray, dtype: np.dtype[Any], places: list[int]) -> bytearray:
    if not data:
        return data
    return bytearray(take_channels(np.frombuffer(data, dtype), places, 0, 0).tobytes())


def _baseline(learnt: Learnt, progress: Progress, places: list[int], before: int) -> Learnt:
    """A group goes on without a channel that it has lost, as it does beside a dead one."""
    moved = [replace(g, channels=new_places(places, g.channels)) for g in learnt.groups]
    staying = [at for at, group in enumerate(moved) if max(group.channels) != LACKING]
    progress.creeps = [progress.creeps[at] for at in staying]
    groups = tuple(moved[at] for at in staying)
    waited = learnt.waiting(before)
    waiting = [places[channel] for channel in Learnt(None, groups).waiting(len(places))]
    columns = [waited.index(old) if old in waited else LACKING for old in waiting]
    if learnt.sample is None or max(columns, default=LACKING) == LACKING:
        progress.collected = 0
        return Learnt(None, groups)
    means, *others = astuple(learnt.sample)
    sample = FirstWindows(take_channels(means, columns, 1), *(a.take(columns, 1) for a in others))
    return Learnt(sample, groups)
