"""What speaks for an alarm on one stream, by its own two scores. A kernel weighs it."""

import msgspec
import numpy as np

from sdstream.kernels.packing import sized
from sdstream.kernels.watching.deciding import EVIDENCE, MOVE, decide
from sdstream.kernels.watching.findings import Found, Seen


class Evidence(msgspec.Struct, array_like=True):
    """It holds nothing that is learnt, so several can weigh one stream at other sensitivities."""

    data: bytearray = msgspec.field(default_factory=lambda: bytearray(EVIDENCE.itemsize))
    moves: bytearray = msgspec.field(default_factory=bytearray)  # of each channel

    def parts(self, channels: int) -> tuple[bytearray, bytearray]:
        self.moves = sized(self.moves, channels * MOVE.itemsize)
        return self.data, self.moves

    def weigh(self, found: Found, seen: Seen, sensitivity: float, overlap: float) -> None:
        """Decide scored windows anew, in place."""
        data, moves = self.parts(seen.shape[1])
        state = np.frombuffer(data, EVIDENCE), np.frombuffer(moves, MOVE)
        decide(sensitivity, overlap, True, *state, found, seen)

    def end(self) -> None:
        """Begin again with no alarm and nothing that speaks for one."""
        own = np.frombuffer(self.data, EVIDENCE)
        for name in "by_memory", "by_baseline", "is_open", "is_event", "is_lasting":
            own[name] = 0
