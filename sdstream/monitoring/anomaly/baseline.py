"""Learn from a stream's first windows what is usual for it, and score its windows by that."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from sdstream.arrays import Booleans, Doubles, Reals
from sdstream.kernels.watching.channels import TOTAL, Roles
from sdstream.kernels.watching.comparing import enter
from sdstream.monitoring.anomaly import first_windows
from sdstream.monitoring.anomaly.embedding import MAX_ROWS
from sdstream.monitoring.anomaly.first_windows import FirstWindows
from sdstream.monitoring.anomaly.group import PARAMETERS, ChannelGroup, Creep
from sdstream.monitoring.anomaly.layout import PARTS

_UNKNOWN = np.array([np.nan])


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


class Distances(NamedTuple):
    """How far windows lie from the baseline. Each array has a row for each window."""

    scores: Doubles  # 1 is the limit; NaN where no channel has a baseline
    parts: Doubles  # the scores of the parts of the embedding
    # (windows, channels, 2), in spreads: the move of the level, and the rise of deviation or step.
    moves: Doubles
    is_taught: Booleans  # it lies nearest to windows that a verdict called normal
    untaught: Doubles  # the scores that the baseline would give without those verdicts

    @classmethod
    def unknown(cls, count: int, channels: int) -> "Distances":
        zeros = np.zeros((count, PARTS)), np.zeros((count, channels, 2)), np.zeros(count, bool)
        return cls(_UNKNOWN.repeat(count), *zeros, _UNKNOWN.repeat(count))


@dataclass(slots=True)
class Baseline:
    """Scores one stream's windows against its first ones. Nothing depends on their batches.

    Channels are judged in groups, so that none is lost among many. Those that come later, as when
    a sensor is fitted, collect first windows of their own. `progress` is altered in place.
    """

    windows: int  # to collect before any is scored
    overlap: float = 1.0  # how many windows each sample is in, which is window / hop, or at least 1
    progress: Progress = field(default_factory=Progress)
    learnt: Learnt = field(default_factory=Learnt)

    def observe(
        self, windows: Reals, ignored: Booleans | None = None, roles: Roles | None = None
    ) -> Distances:
        """Score the stream's next windows (n, channels, length), and learn from them.

        Args:
            ignored, roles: For each window, the channels that are not to be judged, and the role
                of each. The level of a TOTAL says nothing.
        """
        count, channels, _ = windows.shape
        if ignored is None:
            ignored = np.array(np.isnan(windows).all(axis=2))
        starts = [0] * len(self.learnt.groups)  # the first window that each group judges
        start = 0
        while start < count and (waiting := self.learnt.waiting(channels)):
            start += self._collect(windows[start:], ignored[start:], waiting)
            if self.progress.collected >= self.windows:
                totals = () if roles is None else np.flatnonzero(roles[start - 1] == TOTAL)
                self._form_groups(waiting, [*totals])
                starts += [start] * (len(self.learnt.groups) - len(starts))
        distances = Distances.unknown(count, channels)
        for number, start in enumerate(starts):
            if start < count:
                self._judge(number, windows, ignored, start, distances)
        return distances

    def teach(self, windows: Sequence[Reals], alarm: int) -> None:
        """Take windows like these as usual, in the place of any that this alarm has taught."""
        groups = [group.without(alarm) for group in self.learnt.groups]
        if windows:
            groups = [group.taught(group.embed_each(windows), alarm) for group in groups]
        if any(new is not old for new, old in zip(groups, self.learnt.groups, strict=True)):
            self.learnt = replace(self.learnt, groups=tuple(groups))

    def _collect(self, windows: Reals, ignored: Booleans, waiting: list[int]) -> int:
        """Returns how many of the windows it took, or passed over for lacking those channels."""
        missing = ignored[:, waiting]
        wanted = max(self.windows - self.progress.collected, 1)
        places = np.flatnonzero(~missing.all(axis=1))[:wanted]
        if len(places):
            own = windows[places][:, waiting], missing[places]
            counts = self.progress.collected, self.windows
            sample = first_windows.add(self.learnt.sample, *own, *counts)
            if sample is not self.learnt.sample:
                self.learnt = replace(self.learnt, sample=sample)
            self.progress.collected += len(places)
        return int(places[-1]) + 1 if len(places) == wanted else len(windows)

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

    def _judge(
        self, number: int, windows: Reals, ignored: Booleans, start: int, out: Distances
    ) -> None:
        """Compare the windows from `start` on with one group, and follow their creep."""
        group = self.learnt.groups[number]
        embeddings = group.embed(windows)
        while start < len(windows):
            creep = self.progress.creeps[number]
            # The reference changes only at fixed counts of windows, so a batch is cut at those.
            piece = slice(start, start + PARAMETERS.period - creep.seen % PARAMETERS.period)
            judged = embeddings[piece], ignored[piece]
            nearest, offsets, excess, _, parts, scores = group.compare(*judged)
            creep.offsets = creep.offsets or bytearray(offsets[0].nbytes)
            first_taught = len(group.reference.centres) - len(group.verdicts)
            given = nearest, offsets, excess, parts, scores, group.places, embeddings.shape[2]
            summed = np.frombuffer(creep.offsets, np.float32)
            usual, taught = enter(*given, first_taught, start, summed, *out[:5])
            if taught:
                plain = group.untaught.compare(*judged).scores
                np.fmax(out.untaught[piece], plain, out=out.untaught[piece])
            creep.usual += usual
            creep.seen += len(nearest)
            if creep.seen % PARAMETERS.period == 0:
                self.progress.creeps[number] = Creep(creep.seen)
                if (followed := group.following(creep, self.overlap)) is not group:
                    groups = (followed if each is group else each for each in self.learnt.groups)
                    self.learnt = replace(self.learnt, groups=tuple(groups))
                    group = followed
            start = piece.stop
