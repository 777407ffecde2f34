"""The `samples` request."""

import time
from collections.abc import Sequence
from hashlib import blake2b

import msgspec
import numpy as np

from sdstream import limits
from sdstream.daemon import rows
from sdstream.daemon.jobs.base import Books, Job, encode_reply, id_conflict, results_of
from sdstream.daemon.messages import Packed
from sdstream.windowing import Remainder, cut, too_sparse
from sdstream.wire import requests
from sdstream.wire.decoding import Array, check_names, samples_of
from sdstream.wire.replies import SamplesTaken, refusal


class _StoredRemainder(msgspec.Struct, array_like=True):
    values: Packed
    times: Packed
    first: int
    next_start: int
    steps: Packed
    usual_step: float


class SamplesJob(Job):
    """Its windows depend on the stream's remainder, so it starts after the jobs before it."""

    is_timed = True

    def __init__(self, books: Books, request: requests.Samples, frame: bytes | None) -> None:
        super().__init__(books, request.stream)
        check_names(request.stream, request.id)
        self._id = request.id
        self._values = samples_of(request, frame).astype(np.float64, copy=False)
        self._times = None if request.times is None else np.array(request.times)
        self._arrived = time.time()
        timing = b"" if self._times is None else self._times.tobytes()
        self._digest = blake2b(self._values.tobytes() + timing, digest_size=16).digest()
        self._first_reply: bytes | None = None

    def start(self) -> Sequence[Array]:
        self._check_sender(self._values)
        if known := self.books.journal.sql(
            "SELECT digest, reply FROM receipts WHERE stream = ? AND id = ?",
            (self.stream, self._id),
        ).fetchone():
            if known[0] != self._digest:
                raise id_conflict(self.stream, str(self._id))
            self._first_reply = known[1]
            return ()
        if (rule := self.books.task.windowing) is None:
            raise refusal("refused", "the daemon cuts samples only if it is started with --window")
        channels, count = self._values.shape
        most = max(
            1, min(limits.MAX_BATCH_WINDOWS, limits.MAX_CUT_BYTES // (8 * channels * rule.window))
        )
        if count > most * rule.hop:
            raise refusal(
                "too_large",
                f"at this window and hop a batch holds at most {most * rule.hop:,} samples",
            )
        self._cut = cut(rule, self._load_remainder(), self._values, self._times)
        self._kept = ~too_sparse(self._cut.windows)
        return [self._cut.windows[self._kept]]

    def commit(self) -> bytes:
        if self._first_reply is not None:
            return self._first_reply
        journal = self.books.journal
        self._check_sender(self._values)
        self.books.task.settle_channels(len(self._values))
        self.books.streams.hear(self.stream)
        starts, ends = (
            np.nan_to_num(times[self._kept], nan=self._arrived).tolist()
            for times in (self._cut.starts, self._cut.ends)
        )
        appended = self._append(self._new_ids(len(starts)), starts, ends)
        results = results_of(appended)
        for result, start, end in zip(results, starts, ends, strict=True):
            result.start, result.end = start, end
        reply = encode_reply(SamplesTaken(results, self._cut.gaps, len(self._kept) - len(results)))
        self._save_remainder(self._cut.remainder)
        if self._id is not None:
            journal.sql(
                "INSERT INTO receipts VALUES (?, ?, ?, ?, ?, ?)",
                (self.stream, self._id, journal.last, time.time(), self._digest, reply),
            )
        return reply

    def _load_remainder(self) -> Remainder | None:
        query = "SELECT body FROM remainders WHERE stream = ?"
        if (found := self.books.journal.sql(query, (self.stream,)).fetchone()) is None:
            return None
        stored = msgspec.msgpack.decode(found[0], type=_StoredRemainder)
        values, times, steps = (
            packed.array().astype(np.float64, copy=False)
            for packed in (stored.values, stored.times, stored.steps)
        )
        return Remainder(values, times, stored.first, stored.next_start, steps, stored.usual_step)

    def _save_remainder(self, left: Remainder) -> None:
        values, times, steps = map(Packed.of, (left.values, left.times, left.steps))
        stored = _StoredRemainder(
            values, times, left.first, left.next_start, steps, left.usual_step
        )
        self.books.journal.sql(
            "REPLACE INTO remainders VALUES (?, ?)", (self.stream, rows.encode(stored))
        )
