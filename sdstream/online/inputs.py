"""Notice, without labels, that a stream's windows no longer look as they did.

A window's novelty is about 1 where it is like those that the model was fitted on. Each stream is
compared with its own past, because some always lie further out than others.
"""

import msgspec
import numpy as np
from numpy.typing import NDArray

from sdstream import limits
from sdstream.online.reports import Event

BLOCK = 32  # windows whose novelty is averaged
PATIENCE = 2 * BLOCK  # unusual windows in a row that make a change
RATIO = 1.3  # how far above its usual novelty a stream must be,
SPREADS = 3.0  # and by how many of its own mean deviations
MEMORY = 0.05  # the weight of a block in what is usual


class StreamInputs(msgspec.Struct, array_like=True):
    version: int
    usual: float | None = None
    spread: float = 0.0
    total: float = 0.0  # of the unfinished block
    count: int = 0
    unusual_windows: int = 0
    changed: bool = False

    def close_block(self, version: int) -> tuple[float, float] | None:
        """Judge the block. Returns the usual novelty and the new one, if it completes a change."""
        level, count = self.total / self.count, self.count
        self.total, self.count = 0.0, 0
        if self.usual is None:
            self.usual = level
        elif version != self.version:
            # New shapelets may make a stream more ordinary, but must not hide a change in it.
            self.usual = min(self.usual, level)
        self.version = version
        usual = max(self.usual, 1.0)
        if level <= max(RATIO * usual, usual + SPREADS * self.spread):
            self.spread += MEMORY * (abs(level - self.usual) - self.spread)
            self.usual += MEMORY * (level - self.usual)
            self.unusual_windows, self.changed = 0, False
            return None
        self.unusual_windows += count
        if self.changed or self.unusual_windows < PATIENCE:
            return None
        self.changed = True
        return self.usual, level


class InputWatch(msgspec.Struct):
    streams: dict[str, StreamInputs] = {}

    def observe(self, stream: str, version: int, novelty: NDArray[np.floating]) -> Event | None:
        """Take the novelty of one stream's next windows. A change is reported once."""
        inputs = self.streams.get(stream)
        if inputs is None:
            if len(self.streams) >= limits.MAX_STREAMS:
                del self.streams[next(iter(self.streams))]
            inputs = self.streams[stream] = StreamInputs(version)
        event = None
        values = novelty.tolist()
        for at in range(0, len(values), BLOCK):
            block = values[at : at + BLOCK]
            inputs.total += sum(block)
            inputs.count += len(block)
            if inputs.count >= BLOCK and (change := inputs.close_block(version)):
                before, after = change
                reason = (
                    f"the windows of {stream!r} no longer look as they did: "
                    f"their novelty rose from {before:.2f} to {after:.2f}"
                )
                figures = {"before": before, "after": after}
                event = Event("inputs_changed", reason, stream, version, figures)
        return event
