"""A worker: classifies windows. It keeps nothing and touches no disk."""

import logging
import time
from typing import NamedTuple

import numpy as np

from sdstream.daemon import messages
from sdstream.daemon.messages import Batch, Message, Published
from sdstream.daemon.part_line import PartLine
from sdstream.daemon.process import Process
from sdstream.daemon.settings import Settings
from sdstream.errors import ModelFileError
from sdstream.monitoring.anomaly.measures import Measures
from sdstream.monitoring.answers import Answers
from sdstream.shapelets import model_file, serving
from sdstream.shapelets.heads.sketch import Sketcher
from sdstream.shapelets.model import Model, from_bytes

_ALIVE_SECONDS = 0.25

log = logging.getLogger(__name__)


def run(settings: Settings, process: Process) -> None:
    line = PartLine(settings)
    serving.warm_up()  # before the first word, so that compiling is not taken for freezing
    log.info("working for %s", settings.gateway_address)
    worker = Worker()
    spoke_at = 0.0
    while process.running():
        frames = line.receive(_ALIVE_SECONDS if spoke_at else 0)
        reply = worker.handle(messages.decode(frames[0])) if frames else None
        if reply is not None or time.monotonic() - spoke_at >= _ALIVE_SECONDS:
            line.send(messages.encode(reply or messages.Alive()))
            spoke_at = time.monotonic()
    line.send(messages.encode(messages.Leaving()))
    line.close(linger_seconds=0.2)


class _Loaded(NamedTuple):
    """One kind's model."""

    model: Model
    token: str
    sketcher: Sketcher


class Worker:
    """Answers batches. Models arrive in the same queue, so a swap falls between two batches."""

    def __init__(self) -> None:
        self._loaded: dict[int, _Loaded] = {}  # by slot

    def handle(self, message: Message) -> Message | None:
        if isinstance(message, Batch):
            try:
                return self._answer(message)
            except Exception as error:
                log.exception("a batch failed")
                return messages.BatchFailed(message.number, f"{type(error).__name__}: {error}")
        if isinstance(message, Published):
            try:
                self._swap(message)
            except ModelFileError as error:
                return messages.ModelRefused(str(error), has_older=message.slot in self._loaded)
        return None

    def _swap(self, published: Published) -> None:
        loaded = self._loaded.get(published.slot)
        if published.file is not None:
            model = from_bytes(published.file)
            sketcher = Sketcher(model.head, model.discovery.blocks)
            loaded = _Loaded(model, published.facts.token, sketcher)
        elif loaded is None or loaded.token != published.facts.token:
            return  # a head for the file that was refused
        if published.head:
            loaded = loaded._replace(model=model_file.with_head_bytes(loaded.model, published.head))
        self._loaded[published.slot] = loaded

    def _answer(self, batch: Batch) -> messages.BatchAnswered:
        if (loaded := self._loaded.get(batch.slot)) is None:
            raise ModelFileError("this worker has no model")
        model = loaded.model
        parts = [serving.as_modelled(model, part, batch.channel_names) for part in batch.parts]
        measures = Measures.joined([serving.measure(model, p) for p in parts])
        sketcher = loaded.sketcher if batch.with_sketches else None
        rows = np.concatenate([serving.answer(model, part, sketcher) for part in parts])
        classes = list(model.classes)
        answers = Answers.of(model.version, model.revision, classes, rows[:, : len(classes)])
        measures.sketches = rows[:, len(classes) :] if sketcher else None
        return messages.BatchAnswered(batch.number, answers, measures)
