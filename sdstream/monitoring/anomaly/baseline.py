"""Learn from a stream's first windows what is usual for it, and score its windows by that."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import msgspec
import numpy as np
from msgspec.structs import replace

from sdstream.arrays import Reals
from sdstream.kernels.packing import sized
from sdstream.kernels.watching.channels import TOTAL
from sdstream.kernels.watching.findings import Seen
from sdstream.monitoring.anomaly import first_windows
from sdstream.monitoring.anomaly.embedding import MAX_ROWS
from sdstream.monitoring.anomaly.first_windows import FirstWindows
from sdstream.monitoring.anomaly.group import PARAMETERS, ChannelGroup, Creep


class Progress(msgspec.Struct, array_like=True):
    """The small part of a baseline, which changes with every window."""

    collected: int = 0  # windows, for the channels that are in no group yet
    creeps: list[Creep] = []  # of each group


class Learnt(msgspec.Struct, frozen=True, eq=False, array_like=True):
    """The large part of a baseline. It is replaced when it changes, and never altered."""

    sample: FirstWindows | None = None  # of the channels that are in no group yet
    groups: tuple[ChannelGroup, ...] = ()

    def waiting(self, channels: int) -> list[int]:
        waiting = {*range(channels)}
        for group in self.groups:
            waiting.difference_update(group.channels)
        return sorted(waiting)


@dataclass(slots=True)
class Baseline:
    """What one stream's windows are scored against: its first ones, in whatever batches.

    Channels are judged in groups, so that none is lost among many. Those that come later, as when
    a sensor is fitted, collect first windows of their own. `progress` is altered in place.
    """

    windows: int  # to collect before any is scored
    overlap: float = 1.0  # how many windows each sample is in, which is window / hop, or at least 1
    progress: Progress = field(default_factory=Progress)
    learnt: Learnt = field(default_factory=Learnt)

    def room(self, channels: int) -> int:
        """How many windows can be scored before `learn` must be called.

        A baseline changes only at fixed counts of windows, so a batch is cut at those.
        """
        period = PARAMETERS.period
        room = [period - creep.seen % period for creep in self.progress.creeps]
        if self.learnt.waiting(channels):
            room.append(max(self.windows - self.progress.collected, 1))
        return min(room)

    def parts(self) -> tuple[list[bytearray], list[bytearray]]:
        """`group` and `creep` of the kernel `score_by_group`, for each group."""
        groups = self.learnt.groups
        creeps = self.progress.creeps
        for group, creep in zip(groups, creeps, strict=True):
            creep.offsets = sized(creep.offsets, group.reference.origin.nbytes)
        return [group.packed for group in groups], [creep.offsets for creep in creeps]

    def learn(self, windows: Reals, seen: Seen, running: int, usual: Sequence[int]) -> None:
        """From scored windows, of which so many were not stopped, and `usual` to each group."""
        for number, creep in enumerate(self.progress.creeps):
            creep.usual += usual[number]
            creep.seen += running
            if running and creep.seen % PARAMETERS.period == 0:
                self.progress.creeps[number] = Creep(creep.seen)
                group = self.learnt.groups[number]
                if (followed := group.following(creep, self.overlap)) is not group:
                    groups = (followed if each is group else each for each in self.learnt.groups)
                    self.learnt = replace(self.learnt, groups=tuple(groups))
        if waiting := self.learnt.waiting(windows.shape[1]):
            self._collect(windows, seen, waiting)

    def teach(self, windows: Sequence[Reals], alarm: int) -> None:
        """Take windows like these as usual, in the place of any that this alarm has taught."""
        groups = [group.without(alarm) for group in self.learnt.groups]
        if windows:
            groups = [group.taught(group.embed_each(windows), alarm) for group in groups]
        if any(new is not old for new, old in zip(groups, self.learnt.groups, strict=True)):
            self.learnt = replace(self.learnt, groups=tuple(groups))

    def _collect(self, windows: Reals, seen: Seen, waiting: list[int]) -> None:
        """It passes over the windows that lack all of those channels."""
        missing = seen["is_ignored"][:, waiting]
        if not len(places := np.flatnonzero(~missing.all(axis=1))):
            return
        own = windows[places][:, waiting], missing[places]
        sample = first_windows.add(self.learnt.sample, *own, self.progress.collected, self.windows)
        if sample is not self.learnt.sample:
            self.learnt = replace(self.learnt, sample=sample)
        self.progress.collected += len(places)
        if self.progress.collected >= self.windows:
            self._form_groups(waiting, [*np.flatnonzero(seen["role"][-1] == TOTAL)])

    def _form_groups(self, waiting: list[int], totals: list[int]) -> None:
        """A channel that most of the windows missed waits for the next round."""
        sample = self.learnt.sample
        seen = self.progress.collected
        groups = []
        if sample is not None:
            present = np.flatnonzero(np.isfinite(sample.means).mean(axis=0) >= 0.5)
            count = -(-len(present) // MAX_ROWS)
            for places in np.array_split(present, count) if count else ():
                channels = [waiting[at] for at in places]
                embedded = first_windows.embed(sample, places.tolist())
                groups.append(ChannelGroup.of(channels, *embedded, totals, seen, self.overlap))
        self.learnt = Learnt(None, (*self.learnt.groups, *groups))
        self.progress.collected = 0
        self.progress.creeps += [Creep(seen) for _ in groups]
