"""The baseline of some channels that began together, and how it goes on learning."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from sdstream.arrays import Booleans, Floats, Reals, runs_of
from sdstream.channel_order import take_channels
from sdstream.kernels.packing import pack
from sdstream.monitoring.anomaly import outliers
from sdstream.monitoring.anomaly.embedding import Scales
from sdstream.monitoring.anomaly.layout import DEVIATION, LEVEL, parts
from sdstream.monitoring.anomaly.reference import Comparison, Reference


class GroupParameters(NamedTuple):
    """How a baseline goes on learning."""

    period: int = 128  # windows over which creep is measured
    # How far creep is ever followed, in spreads. Levels move with the weather and the load, while
    # a change of size or form is what wear looks like.
    level_creep: float = 12.0
    size_creep: float = 1.0
    pace: float = 1.0  # spreads a period, where windows do not overlap
    taught_centres: int = 24  # that are kept of all verdicts
    centres_per_verdict: int = 4
    rare_centres: int = 6  # for the rare states among the first windows


PARAMETERS = GroupParameters()


class Creep(msgspec.Struct, array_like=True):
    """Where a group's usual windows have lain in this period. It changes with every window."""

    seen: int = 0  # windows in all
    usual: int = 0  # those of this period that scored under 1
    offsets: bytearray = msgspec.field(default_factory=bytearray)  # and their sum, as float32


class ChannelGroup(msgspec.Struct, frozen=True, eq=False, array_like=True, dict=True):
    """It is replaced when it changes, and never altered."""

    channels: list[int]  # LACKING for one that the stream no longer has
    scales: Scales
    reference: Reference
    verdicts: tuple[int, ...] = ()  # the alarm whose verdict taught each of the last centres
    totals: tuple[int, ...] = ()  # the rows whose level says nothing, since it only ever rises

    @classmethod
    def of(
        cls,
        channels: list[int],
        scales: Scales,
        embeddings: Floats,
        totals: Sequence[int],
        seen: int,
        overlap: float,
    ) -> "ChannelGroup":
        """From a sample of the `seen` first windows."""
        rows = tuple(row for row, channel in enumerate(channels) if channel in totals)
        embeddings[:, rows, LEVEL] = 0
        is_outlying = outliers.outlying(embeddings)
        reference = Reference.of(embeddings[~is_outlying], independent=max(seen / overlap, 1))
        if (is_rare := outliers.recurring(is_outlying, len(embeddings) / seen)).any():
            reference = reference.extended(embeddings[is_rare], PARAMETERS.rare_centres)
        return cls(channels, scales, reference, (), rows)

    @cached_property
    def packed(self) -> bytearray:
        """For the kernel `score_by_group`. Without verdicts, the last reference is left out."""
        embedder = self.scales.embedder
        numbers = [np.array(each, np.int64) for each in (self.channels, self.totals)]
        scales = embedder.bands, embedder.centre, embedder.spread, embedder.floors, embedder.blocks
        arrays = [*numbers, *scales, parts(*embedder.shape).averages, *self.reference.tables()]
        arrays += self._keeping([]).reference.tables() if self.verdicts else [np.empty(0)] * 2
        return pack([np.asarray(array).tobytes() for array in arrays])

    def embed(self, windows: Reals) -> Floats:
        embeddings = self.scales.embedder.embed(take_channels(windows, self.channels))
        embeddings[:, [*self.totals], LEVEL] = 0
        return embeddings

    def embed_each(self, windows: Sequence[Reals]) -> Floats:
        return np.concatenate([*map(self.embed, runs_of(windows))])

    def compare(self, embeddings: Floats, ignored: Booleans) -> Comparison:
        """`ignored` marks the channels (windows, the stream's channels) that are not judged."""
        hidden: Booleans = np.zeros(embeddings.shape[:2], bool)
        places, channels = take_channels(ignored, self.channels, 1, True).nonzero()
        hidden[places, channels % embeddings.shape[1]] = True
        return self.reference.compare(embeddings, hidden)

    def taught(self, embeddings: Floats, alarm: int) -> "ChannelGroup":
        """With windows like these usual, until `without(alarm)`. Only the latest verdicts stay."""
        reference = self.reference
        # What is usual already needs no centre, and would pull one away from the rest.
        if not len(unusual := embeddings[reference.score(embeddings) >= 1]):
            return self
        extended = reference.extended(unusual, PARAMETERS.centres_per_verdict)
        verdicts = self.verdicts + (alarm,) * (len(extended.centres) - len(reference.centres))
        latest = range(len(verdicts))[-PARAMETERS.taught_centres :]
        return replace(self, reference=extended, verdicts=verdicts)._keeping(latest)

    def without(self, alarm: int) -> "ChannelGroup":
        if alarm not in self.verdicts:
            return self
        return self._keeping([at for at, each in enumerate(self.verdicts) if each != alarm])

    def _keeping(self, chosen: Sequence[int]) -> "ChannelGroup":
        own = len(self.reference.centres) - len(self.verdicts)
        reference = self.reference.take(np.array([*range(own), *(own + at for at in chosen)]))
        verdicts = tuple(self.verdicts[at] for at in chosen)
        return replace(self, reference=reference, verdicts=verdicts)

    def following(self, creep: Creep, overlap: float) -> "ChannelGroup":
        """Widen the slack to where this period's usual windows lay, as far as creep may go."""
        if creep.usual < PARAMETERS.period // 2:  # the few that passed say little about the stream
            return self
        columns = self.scales.embedder.shape[1]
        mean = np.frombuffer(creep.offsets, np.float32).reshape(-1, columns) / creep.usual
        most = np.zeros(columns, np.float32)
        most[LEVEL] = PARAMETERS.level_creep
        most[DEVIATION:] = PARAMETERS.size_creep
        # In steps of half a spread, so that noise neither widens the slack nor changes the group.
        mean = np.trunc(2 * np.minimum(np.maximum(mean, -most), most)).ravel() / 2
        low, high = (0, 0) if self.reference.slack is None else self.reference.slack
        if not ((mean < low) | (mean > high)).any():
            return self
        mean = mean.clip(low - PARAMETERS.pace / overlap, high + PARAMETERS.pace / overlap)
        slack = np.array([np.minimum(low, mean), np.maximum(high, mean)], np.float32)
        return replace(self, reference=replace(self.reference, slack=slack))
