"""Send a recording to a daemon as the history of its streams."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from sdstream import limits
from sdstream.arrays import Doubles
from sdstream.errors import InputError
from sdstream.formats.batch import Recording, WindowBatch, gathered
from sdstream.formats.cells.dates import may_be_serial
from sdstream.formats.options import Note
from sdstream.wire import replies, requests
from sdstream.wire.connection import Connection

_GATHERED_VALUES = 1 << 22  # so that each of many interleaved streams still gets long requests
# Live requests wait for one of ours at most.
_REQUEST_WINDOWS = 1024
_REQUEST_BYTES = 2 * limits.MIB


@dataclass
class HistoryLoader:
    """The daemon leaves out the times that it has had, so sending anything again does no harm."""

    _connection: Connection
    _baseline: tuple[float, float] | None
    _note: Note
    streams: dict[str, tuple[float, float]] = field(default_factory=dict)  # last end: read, sent
    windows: int = 0  # that were sent
    new: int = 0  # of those
    steps_back: int = 0

    def load(self, recording: Recording, report: Callable[[int], None]) -> None:
        for batch in gathered(recording, _GATHERED_VALUES):
            for stream, own in batch.places_by_stream().items():
                for request, windows in self._requests(recording, stream, batch.take(own)):
                    self._send(request, windows)
                    report(self.windows)
        for stream in self.streams:
            self._ask(requests.Load(stream, baseline=self._baseline))

    def _requests(
        self, recording: Recording, stream: str, batch: WindowBatch
    ) -> Iterator[tuple[requests.Load, Doubles]]:
        """Each has windows of one length whose times rise, on one side of the baseline's end."""
        starts, ends = self._times(stream, batch, recording.rate)
        is_cut = np.diff(ends) <= 0
        if self._baseline:
            is_cut |= np.diff(ends > self._baseline[1])
        if isinstance(batch.windows, list):
            is_cut |= np.diff([window.size for window in batch.windows]) != 0
        for first, last in pairwise([0, *(np.flatnonzero(is_cut) + 1).tolist(), len(batch)]):
            most = min(max(_REQUEST_BYTES // batch.windows[first].nbytes, 1), _REQUEST_WINDOWS)
            for at in range(first, last, most):
                piece = slice(at, min(at + most, last))
                request = requests.Load(stream, baseline=self._baseline, dtype="float64")
                request.starts = starts[piece].tolist()
                request.ends = ends[piece].tolist()
                request.labels = batch.labels[piece] if recording.labelled else None
                request.channels = recording.channel_names
                request.hop = recording.hop
                request.rate = recording.rate
                yield request, np.asarray(batch.windows[piece], "<f8")

    def _times(
        self, stream: str, batch: WindowBatch, rate: float | None
    ) -> tuple[Doubles, Doubles]:
        """The daemon knows a window by its end, so no two get the same."""
        read, sent = self.streams.get(stream, (np.nan, np.nan))
        steps = np.diff(batch.ends, prepend=read)
        if batch.timed:
            if stream not in self.streams:
                _refuse_serial_dates(batch.starts[0], batch.ends[0], rate)
            self.steps_back += int(np.count_nonzero(steps < 0))
            ends = batch.ends.copy()
            for at in np.flatnonzero(steps == 0).tolist():  # of a coarse clock
                ends[at] = np.nextafter(ends[at - 1] if at else sent, np.inf)
            self.streams[stream] = batch.ends[-1], ends[-1]
            return batch.starts, ends
        # Samples are counted on from one file to the next.
        lengths = batch.ends - batch.starts
        counts = np.nan_to_num(sent) + np.cumsum(np.where(steps > 0, steps, lengths + 1))
        self.streams[stream] = batch.ends[-1], counts[-1]
        return ((counts - lengths) / rate, counts / rate) if rate else (counts, counts)

    def _send(self, request: requests.Load, windows: Doubles) -> None:
        while request.ends:
            request.shape = list(windows.shape)
            reply = self._ask(request, windows.tobytes())
            self.windows += reply.done
            self.new += reply.windows
            windows = windows[reply.done :]
            request.starts = request.starts[reply.done :]
            request.ends = request.ends[reply.done :]
            request.labels = request.labels and request.labels[reply.done :]

    def _ask(self, request: requests.Load, *values: bytes) -> replies.HistoryTaken:
        reply = self._connection._ask(request, replies.HistoryTaken, *values)
        if reply.warning:
            self._note(f"warning: {reply.warning}")
        return reply


def _refuse_serial_dates(start: float, end: float, rate: float | None) -> None:
    """Taken as seconds, they would put the history into 1970, and a load cannot be undone."""
    are_seconds = rate and (end - start) * rate > 1
    if may_be_serial(start) and (start % 1 or end % 1) and not are_seconds:
        raise InputError(
            f"the times, such as {start:.10g}, look like a spreadsheet's serial dates; format the "
            "column as dates and save it again, or give --time-column COLUMN:s if they are seconds"
        )
