"""Send recorded windows to a daemon as a producer would, with their labels late."""

import heapq
import math
import secrets
import time
from collections import defaultdict
from collections.abc import Callable, Sequence

from sdstream import limits
from sdstream.formats.batch import WindowBatch
from sdstream.labels import Label, label_text
from sdstream.wire.client import Client

# Labels follow each step, so they can be up to a step later than asked.
_STEP_WINDOWS = 16
_STEP_SECONDS = 0.02


class Replayer:
    """Sends windows and scores the answers, at `rate` a second or at the trainer's pace."""

    def __init__(self, client: Client, rate: float | None, kind: str) -> None:
        self._client = client
        self._kind = kind
        self._rate = rate
        self._run = secrets.token_hex(4)
        self._waiting: list[tuple[int, int, str, Label]] = []  # a heap, by when each is due
        self._next_at = time.monotonic()
        self.windows = self.without_model = self.labelled = self.correct = 0  # counts so far
        self.scored = self.flagged = self.sensor_failures = 0  # as `AnomalyFigures` counts them

    def send(
        self, batch: WindowBatch, delays: Sequence[int], after_step: Callable[[], None]
    ) -> None:
        """Each window's label follows once its one of `delays` further windows have been sent."""
        largest = max(window.nbytes for window in batch.windows)
        step = min(_STEP_WINDOWS, limits.MAX_FRAME_BYTES // (4 * largest))
        if self._rate is not None:
            step = min(step, round(self._rate * _STEP_SECONDS))
        step = max(step, 1)
        for at in range(0, len(batch), step):
            part = batch.take(range(at, min(at + step, len(batch))))
            self._keep_pace(len(part))
            self._classify(part)
            self._hold_labels(part, delays[at : at + step])
            if self._send_labels(before=self.windows) and self._rate is None:
                self._await_trainer()
            after_step()

    def finish(self) -> None:
        """Send the labels that are still held back, and wait until the trainer has read them."""
        self._send_labels(before=math.inf)
        self._await_trainer()

    def _classify(self, batch: WindowBatch) -> None:
        ids = [f"{self._run}-{self.windows + n}" for n in range(len(batch))]
        for stream, chosen in batch.places_by_stream().items():
            part = batch.take(chosen)
            own = [ids[at] for at in chosen]
            results = self._client.classify_many(part.windows, stream=stream, ids=own)
            self.windows += len(results)
            for result, label in zip(results, part.labels, strict=True):
                self.without_model += result.label is None
                self.labelled += label is not None
                if result.failed_channels:
                    self.sensor_failures += 1
                elif result.anomaly is not None:
                    self.scored += 1
                    self.flagged += result.anomaly >= 1
                if label is not None and result.label is not None:
                    self.correct += label_text(label) == label_text(result.label)

    def _hold_labels(self, batch: WindowBatch, delays: Sequence[int]) -> None:
        rows = zip(batch.streams, batch.labels, delays, strict=True)
        for number, (stream, label, delay) in enumerate(rows, self.windows - len(batch)):
            if label is not None:
                heapq.heappush(self._waiting, (number + delay, number, stream, label))

    def _send_labels(self, before: float) -> bool:
        """True if any were due."""
        waiting = len(self._waiting)
        due: dict[str, dict[str, Label]] = defaultdict(dict)
        while self._waiting and self._waiting[0][0] < before:
            _, number, stream, label = heapq.heappop(self._waiting)
            due[stream][f"{self._run}-{number}"] = label
            if len(due[stream]) == limits.MAX_BATCH_WINDOWS:
                labels = due.pop(stream)
                self._client.label_many(labels, labels.values(), stream=stream)
        for stream, labels in due.items():
            self._client.label_many(labels, labels.values(), stream=stream)
        return len(self._waiting) < waiting

    def _keep_pace(self, count: int) -> None:
        if self._rate is not None:
            now = time.monotonic()
            time.sleep(max(self._next_at - now, 0))
            self._next_at = max(self._next_at, now - _STEP_SECONDS) + count / self._rate

    def _await_trainer(self) -> None:
        """Wait until the daemon serves what it has learnt from the journal as it is now.

        At a sensor's pace it would, and discoveries would end within a window or two.
        """
        status = self._client.status(kind=self._kind)
        target = status.last
        while status.trainer and (
            status.last - status.trainer_lag < target
            or status.learner.discovering
            or (status.model is None and status.learner.version)
        ):
            time.sleep(0.002)
            status = self._client.status(kind=self._kind)
