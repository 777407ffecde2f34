"""Hand windows to workers, and to other workers when those fall silent. No sockets."""

import secrets
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from hashlib import blake2b
from itertools import groupby

from sdstream import limits
from sdstream.daemon import messages
from sdstream.daemon.messages import Answers, Batch, Message, Packed, Published, dtype_name
from sdstream.errors import RequestError
from sdstream.online.reports import Event
from sdstream.wire.decoding import Array
from sdstream.wire.replies import refusal

# A batch is cut so that a worker answers it in a small part of its timeout.
_BATCH_WINDOWS = 512
_BATCH_SAMPLES = 65_536
# One batch waits at the worker while it computes another.
_BATCHES_IN_FLIGHT = 2
_STRIKES = 3
_REMEMBERED_SUSPECTS = 4096


@dataclass(slots=True, eq=False)
class Block:
    """Windows (n, channels, length) of one request that are answered together."""

    windows: Array
    when_done: Callable[[RequestError | None], None]
    answers: Answers | None = None
    is_cancelled: bool = False

    def digest(self) -> bytes:
        return blake2b(self.windows.tobytes(), digest_size=16).digest()


def batch_room(windows: Array) -> int:
    """How many windows of this shape make a full batch."""
    _, channels, length = windows.shape
    by_bytes = limits.MIB // (channels * length * windows.itemsize)
    return max(1, min(_BATCH_WINDOWS, _BATCH_SAMPLES // length, by_bytes))


@dataclass(slots=True)
class _Worker:
    heard_at: float
    token: str | None = None  # of the model that it was last sent
    revision: int | None = None
    is_usable: bool = True
    batches: dict[int, list[Block]] = field(default_factory=dict)  # oldest first


class WorkerPool:
    """`send` returns False for a worker whose connection is gone."""

    def __init__(
        self,
        send: Callable[[bytes, Message], bool],
        report: Callable[[Event], None],
        clock: Callable[[], float],
        timeout: float,
    ) -> None:
        self._send = send
        self._report = report
        self._clock = clock
        self._timeout = timeout
        self._workers: dict[bytes, _Worker] = {}
        self._queue: deque[Block] = deque()
        # By content, so that a client's retries share the strikes of the first copy.
        self._strikes: dict[bytes, int] = {}
        # Far from the numbers of an earlier gateway, whose batches workers may still answer.
        self._number = secrets.randbits(60)
        self.model: Published | None = None

    @property
    def workers(self) -> int:
        return sum(worker.is_usable for worker in self._workers.values())

    def submit(self, block: Block) -> None:
        if self.model is None:
            block.answers = Answers.without_model(len(block.windows))
            block.when_done(None)
        else:
            self._queue.append(block)

    def hear(self, peer: bytes, message: Message) -> None:
        if isinstance(message, messages.Leaving):
            self._remove(peer)
            return
        worker = self._workers.get(peer)
        if worker is None:
            worker = self._workers[peer] = _Worker(0)
        worker.heard_at = self._clock()
        if isinstance(message, messages.Answered):
            self._finish(worker.batches.pop(message.batch, []), message.answers)
        elif isinstance(message, messages.BatchFailed):
            blocks = worker.batches.pop(message.batch, [])
            if worker.is_usable:
                self._strike(blocks, message.reason)
            self._queue.extendleft(reversed(blocks))
        elif isinstance(message, messages.ModelRefused):
            worker.is_usable = message.has_older
            self._report(Event("model_refused", f"a worker refused a model: {message.reason}"))

    def dispatch(self) -> None:
        """Give whatever is queued to the workers that have room."""
        while self._queue:
            free = [
                (len(worker.batches), worker.heard_at, peer)
                for peer, worker in self._workers.items()
                if worker.is_usable and len(worker.batches) < _BATCHES_IN_FLIGHT
            ]
            if not free:
                return
            peer = min(free)[2]
            if not (blocks := self._take_batch()):
                continue
            self._number += 1
            if self._update(peer) and self._send(peer, Batch(self._number, _parts(blocks))):
                self._workers[peer].batches[self._number] = blocks
            else:
                self._queue.extendleft(reversed(blocks))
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
        while self._queue and self._queue[0].is_cancelled:
            self._queue.popleft()

    def _update(self, peer: bytes) -> bool:
        worker, model = self._workers[peer], self.model
        if model is None or (worker.token, worker.revision) == (
            model.facts.token,
            model.facts.revision,
        ):
            return True
        if worker.token == model.facts.token:
            model = Published(model.facts, model.head, None)
        else:
            worker.is_usable = True
        worker.token, worker.revision = model.facts.token, model.facts.revision
        return self._send(peer, model)

    def _take_batch(self) -> list[Block]:
        """The next blocks that fit one batch. A suspect goes alone, so that it takes no others."""
        blocks: list[Block] = []
        fill = 0.0
        while self._queue:
            block = self._queue[0]
            strikes = self._strikes.get(block.digest(), 0) if self._strikes else 0
            fill += len(block.windows) / batch_room(block.windows)
            if blocks and (strikes or fill > 1):
                break
            self._queue.popleft()
            if block.is_cancelled:
                continue
            if strikes >= _STRIKES:
                block.when_done(
                    refusal("failed", f"these windows brought down a worker {_STRIKES} times")
                )
                continue
            blocks.append(block)
            if strikes:
                break
        return blocks

    def _finish(self, blocks: list[Block], answers: Answers) -> None:
        start = 0
        for block in blocks:
            stop = start + len(block.windows)
            block.answers = answers if len(blocks) == 1 else answers.part(start, stop)
            start = stop
            if self._strikes:
                self._strikes.pop(block.digest(), None)
            block.when_done(None)

    def _strike(self, blocks: list[Block], reason: str) -> None:
        for digest in {block.digest() for block in blocks}:
            strikes = self._strikes[digest] = self._strikes.get(digest, 0) + 1
            if strikes == _STRIKES:
                self._report(
                    Event("batch_failed", f"a batch is refused after {strikes} tries: {reason}")
                )
        while len(self._strikes) > _REMEMBERED_SUSPECTS:
            del self._strikes[next(iter(self._strikes))]

    def _lose(self, peer: bytes, reason: str) -> None:
        self._report(Event("worker_lost", f"a worker was given up: {reason}"))
        self._strike(next(iter(self._workers[peer].batches.values()), []), reason)
        self._remove(peer)

    def _remove(self, peer: bytes) -> None:
        if worker := self._workers.pop(peer, None):
            for blocks in reversed(worker.batches.values()):
                self._queue.extendleft(reversed(blocks))


def _parts(blocks: list[Block]) -> list[Packed]:
    """The blocks' windows, with neighbours of one shape joined into one array."""
    parts = []
    arrays = (block.windows for block in blocks)
    for (shape, dtype), run in groupby(arrays, key=lambda a: (a.shape[1:], dtype_name(a))):
        joined = list(run)
        count = sum(map(len, joined))
        parts.append(Packed((count, *shape), dtype, b"".join([a.tobytes() for a in joined])))
    return parts
