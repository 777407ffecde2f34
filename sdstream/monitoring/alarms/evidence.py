"""What speaks for an alarm on one stream, by its own two scores. A kernel weighs it."""

from typing import NamedTuple

import msgspec
import numpy as np

from sdstream.arrays import Booleans, Doubles, Integers
from sdstream.kernels.watching.deciding import EVIDENCE, MOVE, QUIET, decide


class OwnScores(NamedTuple):
    """What `Evidence` weighs. The fields are the first arguments of the kernel `decide`."""

    by_memory: Doubles
    leads: Integers
    parts: Doubles
    moves: Doubles
    is_taught: Booleans
    delays: Integers
    is_harmless: Booleans


class Decisions(NamedTuple):
    """What each of some windows does."""

    by_baseline: Doubles  # (windows, 2): its score less what has settled, and as that is shown
    outcomes: Integers  # (windows, 2): QUIET, OPEN and so on, and the windows of its evidence
    settled_levels: Doubles  # (windows, channels), in spreads from the baseline
    is_quiet: bool  # all of them


class Evidence(msgspec.Struct, array_like=True):
    """It holds nothing that is learnt, so several can weigh one stream at other sensitivities."""

    data: bytearray = msgspec.field(default_factory=lambda: bytearray(EVIDENCE.itemsize))
    moves: bytearray = msgspec.field(default_factory=bytearray)  # of each channel

    def weigh(
        self, scores: OwnScores, sensitivity: float, overlap: float, may_settle: bool = True
    ) -> Decisions:
        count, channels, _ = scores.moves.shape
        if not self.moves:
            self.moves = bytearray(channels * MOVE.itemsize)
        state = np.frombuffer(self.data, EVIDENCE), np.frombuffer(self.moves, MOVE)
        by_baseline = np.empty((count, 2))
        outcomes = np.empty((count, 2), np.int64)
        settled = np.empty((count, channels))
        given = sensitivity, overlap, may_settle
        highest = decide(*scores, *given, *state, by_baseline, outcomes, settled)
        return Decisions(by_baseline, outcomes, settled, highest == QUIET)

    def end(self) -> None:
        """Begin again with no alarm and nothing that speaks for one."""
        own = np.frombuffer(self.data, EVIDENCE)
        for name in "by_memory", "by_baseline", "is_open", "is_event", "is_lasting":
            own[name] = 0
