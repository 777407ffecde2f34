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
RATIO = 1.2  # how far above its usual novelty a stream must be,
SPREADS = 3.0  # and by how many of its own mean deviations
MEMORY = 0.05  # the weight of a block in what is usual


class StreamInputs(msgspec.Struct, array_like=True):
    """One stream's usual novelty."""

    version: int = 0  # that answered the last block
    usual: float = 1.0
    spread: float = 0.0
    total: float = 0.0  # of the unfinished block
    count: int = 0
    unusual_windows: int = 0

    def close_block(self, version: int) -> float:
        """Judge the block, and return its mean novelty."""
        level, count = self.total / self.count, self.count
        self.total, self.count = 0.0, 0
        if version != self.version:
            # New shapelets may make a stream more ordinary, but must not hide a change in it.
            self.usual = min(self.usual, level) if self.version else level
            self.version = version
        usual = max(self.usual, 1.0)
        if level > max(RATIO * usual, usual + SPREADS * self.spread):
            self.unusual_windows += count
        else:
            self.spread += MEMORY * (abs(level - self.usual) - self.spread)
            self.usual += MEMORY * (level - self.usual)
            self.unusual_windows = 0
        return level


class InputWatch(msgspec.Struct):
    """Reports the streams whose novelty has risen."""

    streams: dict[str, StreamInputs] = {}
    changed: set[str] = set()  # until a stream looks usual again, to the same or a new version

    def observe(self, stream: str, version: int, novelty: NDArray[np.floating]) -> Event | None:
        """Take the novelty of one stream's next windows. A change is reported once."""
        inputs = self.streams.get(stream)
        if inputs is None:
            if len(self.streams) >= limits.MAX_STREAMS:
                oldest = next(iter(self.streams))
                del self.streams[oldest]
                self.changed.discard(oldest)
            inputs = self.streams[stream] = StreamInputs()
        event, values = None, novelty.tolist()
        for at in range(0, len(values), BLOCK):
            block = values[at : at + BLOCK]
            inputs.total += sum(block)
            inputs.count += len(block)
            if inputs.count < BLOCK:
                continue
            level = inputs.close_block(version)
            if inputs.unusual_windows < PATIENCE:
                self.changed.discard(stream)
            elif stream not in self.changed:
                self.changed.add(stream)
                reason = (
                    f"the windows of {stream!r} no longer look as they did: "
                    f"their novelty rose from {inputs.usual:.2f} to {level:.2f}"
                )
                figures = {"before": inputs.usual, "after": level}
                event = Event("inputs_changed", reason, stream, version, figures)
        return event
