"""The `load` request, and a baseline from a period of the past."""

from collections.abc import Iterator, Sequence
from itertools import takewhile

import numpy as np

from sdstream import limits
from sdstream.arrays import Reals
from sdstream.daemon.gateway.jobs import labelling
from sdstream.daemon.gateway.jobs.base import Job, JobContext
from sdstream.daemon.journal import windows
from sdstream.daemon.journal.rows import Predictions
from sdstream.daemon.messages import WindowLayout
from sdstream.errors import BadRequestError
from sdstream.monitoring.batch import Run, key_of
from sdstream.monitoring.periods import Periods
from sdstream.text import utc_text
from sdstream.wire import requests
from sdstream.wire.decoding import check_names, windows_of
from sdstream.wire.replies import HistoryTaken, encode_reply, refusal


class LoadJob(Job):
    """Takes those windows of a stream's past whose times it has not had.

    Those from before its live data are judged by a copy of its watch, as a backfill is.
    """

    has_windows = True
    is_loaded = True

    def __init__(self, context: JobContext, request: requests.Load, frame: bytes | None) -> None:
        super().__init__(context, request.stream)
        self._request = request
        self._values: Reals | None = None
        self._new: list[int] = []  # the places of the windows that it takes
        self._reply = HistoryTaken()
        self.has_labels = any(label is not None for label in request.labels or ())
        check_names(self.stream, *request.labels or (), *request.channels or ())
        if len(request.starts) != len(request.ends) or (np.diff(request.ends) <= 0).any():
            raise refusal("bad_request", "each window needs a start and an end, and ends must rise")
        if request.ends or request.values or frame:
            runs = windows_of(request, frame)
            if len(runs) > 1 or len(request.channels or runs[0][0]) != runs[0].shape[1]:
                raise refusal("bad_shape", "the windows need one length, and a name each channel")
            self._values = runs[0]
            self.count = len(request.ends)

    def start(self) -> Sequence[Reals]:
        if self._values is None:
            return ()
        self._check_sender(self._values)
        periods = self._periods()
        ends = self._request.ends
        new = [at for at, end in enumerate(ends) if not periods.has(end)]
        place = periods.place(ends[new[0]]) if new else 0
        self._new = [*takewhile(lambda at: periods.place(ends[at]) == place, new)]
        self.is_late = place < len(periods.all)
        self._reply.windows = len(self._new)
        self._reply.done = [*new, len(ends)][len(self._new)]
        return [self._values[self._new]] if new else ()

    def stage(self) -> list[Run]:
        context = self.context
        request = self._request
        if self._values is None:
            self._finish()
        if self._values is None or not self._new:
            return []
        self._check_sender(self._values)
        context.schema.check_labels(request.labels or ())

        _, channels, length = self._values.shape
        window = length if request.hop else None
        layout = WindowLayout(channels, request.channels, window, request.hop, rate=request.rate)
        context.schema.fix_channels(channels)
        context.schema.fix_layout(layout)
        context.streams.add_loaded(self.stream)
        first = request.ends[self._new[0]]
        period = self._periods().continued_by(first)
        if period is None:
            context.watches.forget(key_of(self.stream, is_late=True))
        elif request.baseline and period.last <= request.baseline[1] < first:
            self._take_baseline(*request.baseline)
        with context.engine.changing(self.stream) as watch:
            watch.state.periods.add_loaded(first, request.ends[self._new[-1]])
        return [*self._runs()]

    def commit(self) -> bytes:
        if self._new and self.has_labels and (given := self._request.labels):
            ids = [id for row in self._rows for id in row.ids]
            pairs = zip(ids, self._new, strict=True)
            labels = {id: given[at] for id, at in pairs if given[at] is not None}
            labelling.apply_labels(self.context, self.stream, [*labels], [*labels.values()])
        return encode_reply(self._reply)

    def _periods(self) -> Periods:
        return self.context.watches.peek(self.stream).state.periods

    def _finish(self) -> None:
        context = self.context
        context.streams.require(self.stream)
        if baseline := self._request.baseline:
            period = self._periods().continued_by(baseline[1])
            if period is None or period.last <= baseline[1]:  # no later window has taken it
                self._take_baseline(*baseline)
        context.engine.finish_loading(self.stream)
        context.watches.forget(key_of(self.stream, is_late=True))

    def _take_baseline(self, start: float, end: float) -> None:
        try:
            take_baseline(self.context, self.stream, start, end)
        except BadRequestError as error:
            self._reply.warning = str(error)

    def _runs(self) -> Iterator[Run]:
        """Their rows are like those of windows that the gateway cut, which need no index of ids."""
        done = 0
        for chunk in self.chunks:
            assert chunk.answers is not None
            count, channels, length = chunk.windows.shape
            places = self._new[done : done + count]
            starts = [self._request.starts[at] for at in places]
            ends = [self._request.ends[at] for at in places]
            shape = channels, length, chunk.windows.dtype.str
            row = Predictions(self.stream, [], starts, ends, chunk.answers, *shape)
            row.offsets = [*range(0, count * length, length)]
            samples = chunk.windows.swapaxes(0, 1).tobytes()
            yield self._run(row, samples, chunk.windows, chunk.measures)
            done += count


def take_baseline(context: JobContext, stream: str, start: float | None, end: float | None) -> None:
    """Learn what is usual from the stream's stored windows of a period, or refuse."""
    if start is None or end is None or start > end:
        raise refusal("bad_request", "a baseline's period needs a start, and an end after it")
    period = f"from {utc_text(start)} to {utc_text(end)}"
    found = windows.sample_of(context.journal, stream, start, end, limits.MAX_BASELINE_WINDOWS)
    kind = context.schema.kind
    if len(found) < (least := min(kind.settings.baseline_windows, limits.MIN_BASELINE_WINDOWS)):
        need = f"a baseline needs {least} windows in which the machine ran"
        kept = f"the journal keeps {len(found)} of {stream!r} {period}"
        raise refusal("refused", f"{need}, and {kept}")
    reason = f"the baseline of {stream!r} is learnt from {len(found):,} windows {period}"
    context.engine.reset(stream, reason)
    context.engine.learn_baseline(kind, stream, found)
    context.watches.forget(key_of(stream, is_late=True))
