"""Hand windows to workers, and to other workers when those fall silent. No sockets."""

import secrets
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from hashlib import blake2b
from itertools import groupby

import numpy as np

from sdstream import limits
from sdstream.arrays import Reals
from sdstream.daemon import messages
from sdstream.daemon.gateway.parts.served_model import ServedModel
from sdstream.daemon.messages import Batch, Message, Published
from sdstream.errors import RequestError
from sdstream.monitoring.anomaly.measures import Measures
from sdstream.monitoring.answers import Answers
from sdstream.wire.replies import refusal
from sdstream.wire.reports import Event

# A batch is cut so that a worker answers it in a small part of its timeout.
_BATCH_WINDOWS = 512
_BATCH_SAMPLES = 65_536
# One batch waits at the worker while it computes another.
_BATCHES_IN_FLIGHT = 2
_STRIKES = 3
_REMEMBERED_SUSPECTS = 4096


@dataclass(slots=True, eq=False)
class Chunk:
    """Windows (n, channels, length) of one request that are answered together."""

    windows: Reals
    when_done: Callable[[RequestError | None], None]
    slot: int = 0  # of its kind of machine
    channel_names: list[str] | None = None
    answers: Answers | None = None
    measures: Measures = field(default_factory=Measures)
    is_cancelled: bool = False

    def digest(self) -> bytes:
        return blake2b(self.windows.tobytes(), digest_size=16).digest()


def batch_room(windows: Reals) -> int:
    """How many windows of this shape make a full batch."""
    _, channels, length = windows.shape
    by_bytes = limits.MIB // (channels * length * windows.itemsize)
    return max(1, min(_BATCH_WINDOWS, _BATCH_SAMPLES // length, by_bytes))


@dataclass(slots=True)
class _WorkerState:
    """What the gateway knows of one worker."""

    heard_at: float
    stamps: dict[int, tuple[str, int]] = field(default_factory=dict)  # of its models, by slot
    is_usable: bool = True
    batches: dict[int, list[Chunk]] = field(default_factory=dict)  # oldest first


@dataclass
class WorkerPool:
    """Batches the queued windows and tracks the workers. `send` is False for one that is gone."""

    _served: Mapping[int, ServedModel]  # by slot
    _send: Callable[[bytes, Message], bool]
    _report: Callable[[Event], None]
    _clock: Callable[[], float]
    _timeout: float

    def __post_init__(self) -> None:
        self._workers: dict[bytes, _WorkerState] = {}
        self._queues: dict[int, deque[Chunk]] = {}  # by slot. They take turns, and none is empty
        # By content, so that a client's retries share the strikes of the first copy.
        self._strikes: dict[bytes, int] = {}
        # Far from the numbers of an earlier gateway, whose batches workers may still answer.
        self._number = secrets.randbits(60)

    @property
    def workers(self) -> int:
        return sum(worker.is_usable for worker in self._workers.values())

    def submit(self, chunks: list[Chunk]) -> None:
        for chunk in chunks:
            self._queues.setdefault(chunk.slot, deque()).append(chunk)
        self._answer_without_workers()

    def hear(self, peer: bytes, message: Message) -> None:
        if isinstance(message, messages.Leaving):
            self._remove(peer)
            return
        worker = self._workers.setdefault(peer, _WorkerState(0))
        worker.heard_at = self._clock()
        if isinstance(message, messages.BatchAnswered):
            self._finish(worker.batches.pop(message.batch, []), message)
        elif isinstance(message, messages.BatchFailed):
            chunks = worker.batches.pop(message.batch, [])
            if worker.is_usable:
                self._strike(chunks, message.reason)
            self._requeue(chunks)
        elif isinstance(message, messages.ModelRefused):
            worker.is_usable = message.has_older
            self._report(Event("model_refused", f"a worker refused a model: {message.reason}"))

    def dispatch(self) -> None:
        """Give whatever is queued to the workers that have room."""
        self._answer_without_workers()
        while self._queues:
            free = [
                (len(worker.batches), worker.heard_at, peer)
                for peer, worker in self._workers.items()
                if worker.is_usable and len(worker.batches) < _BATCHES_IN_FLIGHT
            ]
            if not free:
                return
            peer = min(free)[2]
            if not (chunks := self._take_batch()):
                continue
            self._number += 1
            slot = chunks[0].slot
            form = self._served[slot].needs_sketches, chunks[0].channel_names
            batch = Batch(self._number, _parts(chunks), *form, slot=slot)
            if self._update(peer) and self._send(peer, batch):
                self._workers[peer].batches[self._number] = chunks
            else:
                self._requeue(chunks)
                self._lose(peer, "its connection closed")

    def check(self) -> None:
        """Bring every worker's model up to date, and give up on those that are gone."""
        now = self._clock()
        for peer, worker in list(self._workers.items()):
            silence = now - worker.heard_at
            is_late = silence > (0.1 if worker.batches else 1.0)
            if silence > self._timeout:
                self._lose(peer, f"it was silent for {self._timeout:g} s")
            elif not self._update(peer) or (is_late and not self._send(peer, messages.Ping())):
                self._lose(peer, "its connection closed")
        for slot in [s for s, queue in self._queues.items() if queue[0].is_cancelled]:
            self._requeue([chunk for chunk in self._queues.pop(slot) if not chunk.is_cancelled])

    def _answer_without_workers(self) -> None:
        """Without a model there is nothing to compute."""
        for slot in [slot for slot in self._queues if not self._served[slot].current]:
            for chunk in self._queues.pop(slot):
                chunk.answers = Answers.without_model(len(chunk.windows))
                chunk.when_done(None)

    def _update(self, peer: bytes) -> bool:
        worker = self._workers[peer]
        for slot, served in self._served.items():
            model = served.current
            if model is None or worker.stamps.get(slot) == model.facts.stamp:
                continue
            if worker.stamps.get(slot, ("",))[0] == model.facts.token:
                model = Published(model.facts, model.head, None, slot=slot)
            else:
                worker.is_usable = True
            worker.stamps[slot] = model.facts.stamp
            if not self._send(peer, model):
                return False
        return True

    def _take_batch(self) -> list[Chunk]:
        """The next chunks that fit one batch. A suspect goes alone, so that it takes no others."""
        queue = self._queues.pop(slot := next(iter(self._queues)))
        chunks: list[Chunk] = []
        fill = 0.0
        while queue:
            chunk = queue[0]
            strikes = self._strikes.get(chunk.digest(), 0) if self._strikes else 0
            fill += len(chunk.windows) / batch_room(chunk.windows)
            if chunks and (strikes or fill > 1):
                break
            queue.popleft()
            if chunk.is_cancelled:
                continue
            if strikes >= _STRIKES:
                why = f"these windows brought down a worker {_STRIKES} times"
                chunk.when_done(refusal("failed", why))
                continue
            chunks.append(chunk)
            if strikes:
                break
        if queue:
            self._queues[slot] = queue
        return chunks

    def _requeue(self, chunks: list[Chunk]) -> None:
        for chunk in reversed(chunks):
            self._queues.setdefault(chunk.slot, deque()).appendleft(chunk)

    def _finish(self, chunks: list[Chunk], answered: messages.BatchAnswered) -> None:
        start = 0
        answers = answered.answers
        measures = answered.measures
        for chunk in chunks:
            stop = start + len(chunk.windows)
            chunk.answers = answers if len(chunks) == 1 else answers.part(start, stop)
            chunk.measures = measures if len(chunks) == 1 else measures.part(slice(start, stop))
            start = stop
            if self._strikes:
                self._strikes.pop(chunk.digest(), None)
            chunk.when_done(None)

    def _strike(self, chunks: list[Chunk], reason: str) -> None:
        for digest in {chunk.digest() for chunk in chunks}:
            strikes = self._strikes[digest] = self._strikes.get(digest, 0) + 1
            if strikes == _STRIKES:
                told = f"a batch is refused after {strikes} tries: {reason}"
                self._report(Event("batch_failed", told))
        while len(self._strikes) > _REMEMBERED_SUSPECTS:
            del self._strikes[next(iter(self._strikes))]

    def _lose(self, peer: bytes, reason: str) -> None:
        self._report(Event("worker_lost", f"a worker was given up: {reason}"))
        self._strike(next(iter(self._workers[peer].batches.values()), []), reason)
        self._remove(peer)

    def _remove(self, peer: bytes) -> None:
        if worker := self._workers.pop(peer, None):
            for chunks in reversed(worker.batches.values()):
                self._requeue(chunks)


def _parts(chunks: list[Chunk]) -> list[Reals]:
    """The chunks' windows, with neighbours of one shape joined into one array."""
    runs = groupby((chunk.windows for chunk in chunks), key=lambda a: (a.shape[1:], a.itemsize))
    return [np.concatenate(list(run)) for _, run in runs]
