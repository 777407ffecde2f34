"""The `classify` request."""

import time
from collections.abc import Iterator, Sequence
from copy import copy
from itertools import chain, islice, pairwise

import numpy as np

from sdstream.arrays import Reals
from sdstream.daemon.gateway.jobs import labelling
from sdstream.daemon.gateway.jobs.base import Job, JobContext
from sdstream.daemon.journal import windows
from sdstream.daemon.journal.rows import Predictions
from sdstream.labels import Label
from sdstream.monitoring.batch import Run
from sdstream.wire import requests
from sdstream.wire.decoding import check_names, windows_of
from sdstream.wire.replies import Classified, Result, encode_reply, refusal

_JOINED_WINDOWS = 16  # a request with more gains little by being joined


class ClassifyJob(Job):
    """Classifies whole windows. Repeats are found only at the commit, where none can overtake."""

    starts_early = True
    has_windows = True
    is_timed = True

    def __init__(
        self, context: JobContext, request: requests.Classify, frame: bytes | None
    ) -> None:
        super().__init__(context, request.stream)
        self._runs = windows_of(request, frame)
        self.count = sum(map(len, self._runs))
        self._ids = request.ids or (None if request.id is None else [request.id])
        labels = request.labels or [request.label]
        self.has_labels = any(label is not None for label in labels)
        self._labels = list(labels) if self.has_labels else []
        at = time.time() if request.time is None else request.time
        self._times = request.times or [at] * self.count
        self._with_probabilities = request.probabilities
        self._repeats: list[int] = []  # by place, like the next
        self._new_labels: dict[int, Label] = {}
        self._counts = [self.count]  # of each request that it stands for
        check_names(self.stream, *self._ids or (), *self._labels)
        if len({run.shape[1] for run in self._runs}) > 1:
            raise refusal("bad_shape", "the windows of a batch must have the same channels")
        is_plain = len(self._runs) == 1 and not (self.has_labels or request.probabilities)
        if is_plain and self.count <= _JOINED_WINDOWS:
            self.form = self._runs[0].shape[1:], self._runs[0].dtype, self._ids is None

    def joined(self, others: Sequence[Job]) -> Job:
        parts = [each for each in (self, *others) if isinstance(each, ClassifyJob)]
        whole = copy(self)
        whole.chunks, whole._rows = [], []
        whole._runs = [np.concatenate([part._runs[0] for part in parts])]
        whole._ids = self._ids and [id for part in parts for id in part._ids or ()]
        whole._times = [time for part in parts for time in part._times]
        whole._counts = [part.count for part in parts]
        whole.count = 0  # its parts are in the queue already
        return whole

    def start(self) -> Sequence[Reals]:
        self._check_sender(self._runs[0])
        return self._runs

    def stage(self) -> list[Run]:
        schema = self.context.schema
        self._check_sender(self._runs[0])
        if self.has_labels:
            schema.check_labels(self._labels)
        stored = windows.find(self.context.journal, self.stream, self._ids) if self._ids else {}
        self._repeats = self._find_repeats(self._ids, stored) if self._ids else []

        schema.fix_channels(self._runs[0].shape[1])
        if len(self._repeats) < len(self._times):
            self.context.streams.hear(self.stream, length=self._runs[0].shape[2])
        else:
            self.context.streams.note_trouble(self.stream, "late")
        for at, label in enumerate(self._labels):
            # A repeat of the label that a window first came with must not undo a later correction.
            known = stored.get(self._ids[at]) if self._ids else None
            if label is not None and not (known and known.came_with(label)):
                self._new_labels[at] = schema.fix_label(label)
        return [*self._new_runs()]

    def commit(self) -> bytes:
        ids = self._ids or [id for row in self._rows for id in row.ids]
        if self._new_labels:
            new = {ids[at]: label for at, label in self._new_labels.items()}
            labelling.apply_labels(self.context, self.stream, [*new], [*new.values()])
        if self._repeats or self._with_probabilities:
            results = iter(self._stored_results(ids))
        else:
            results = chain(*[row.results() for row in self._rows])
        return b"\n".join([encode_reply(Classified([*islice(results, n)])) for n in self._counts])

    def _new_runs(self) -> Iterator[Run]:
        """The answered windows, except the repeats."""
        first = 0
        for chunk in self.chunks:
            assert chunk.answers is not None
            count, channels, length = chunk.windows.shape
            shape = channels, length, chunk.windows.dtype.str
            repeats = [at - first for at in self._repeats if first <= at < first + count]
            for before, stop in pairwise([-1, *repeats, count]):
                if stop > (start := before + 1):
                    span = slice(first + start, first + stop)
                    ids = self._ids[span] if self._ids else []
                    times = self._times[span]
                    answers = chunk.answers.part(start, stop) if repeats else chunk.answers
                    labels = self._labels[span] or None
                    row = Predictions(self.stream, ids, times, times, answers, *shape, labels)
                    piece = slice(start, stop)
                    values = chunk.windows[piece]
                    measures = chunk.measures.part(piece) if repeats else chunk.measures
                    yield self._run(row, values.tobytes(), values, measures)
            first += count

    def _find_repeats(self, ids: list[str], stored: dict[str, windows.StoredWindow]) -> list[int]:
        if not stored and len(set(ids)) == len(ids):
            return []
        firsts = {id: window.values(self.context.journal) for id, window in stored.items()}
        repeats = []
        for at, (id, window) in enumerate(zip(ids, chain(*self._runs), strict=True)):
            if id not in firsts:
                firsts[id] = window
            elif _same_values(firsts[id], window):
                repeats.append(at)
            else:
                raise windows.id_conflict(self.stream, id)
        return repeats

    def _stored_results(self, ids: list[str]) -> list[Result]:
        results = []
        for window in windows.require(self.context.journal, self.stream, ids):
            results.append(window.row.result(window.index))
            if self._with_probabilities:
                results[-1].probabilities = window.row.probabilities(window.index)
        return results


def _same_values(first: Reals, again: Reals) -> bool:
    """Equal at the coarser precision, so that JSON and a float32 frame can repeat each other."""
    dtype = min(first.dtype, again.dtype, key=lambda dtype: dtype.itemsize)
    with np.errstate(over="ignore"):
        return np.array_equal(first.astype(dtype), again.astype(dtype), equal_nan=True)
