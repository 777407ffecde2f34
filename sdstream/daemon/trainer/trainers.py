"""The trainer's process, with a trainer for each kind of machine."""

import logging
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from sdstream.daemon import messages, state
from sdstream.daemon.messages import Message
from sdstream.daemon.part_line import PartLine
from sdstream.daemon.process import Process, Timer
from sdstream.daemon.settings import Settings
from sdstream.daemon.trainer.persistence import PersistentLearner
from sdstream.daemon.trainer.trainer import Trainer
from sdstream.errors import RequestError, blaming
from sdstream.learning.named import RiverChoices
from sdstream.shapelets import serving
from sdstream.shapelets.model import Model, load

_NICENESS = 5  # so that a discovery takes no time from serving
_ASKING_SECONDS = 0.1

log = logging.getLogger(__name__)


def run(settings: Settings, process: Process) -> None:
    """Returns with a discovery perhaps still running on its thread."""
    for kind, own in reversed(settings.by_kind().items()):  # the others inherit from the last
        with blaming(f"the kind {kind!r}" if settings.kinds else "the settings"):
            RiverChoices(own)  # refuses a wrong name now, without waiting for the gateway
    state.claim(Path(settings.state), "trainer")
    os.nice(_NICENESS)
    line = PartLine(settings)
    trainers = Trainers(settings, partial(ThreadPoolExecutor, 1, "discovery"), time.monotonic)
    serving.warm_up()
    log.info("learning for %s", settings.gateway_address)
    while process.running(has_started=trainers.has_heard):
        for message in trainers.due():
            line.send(messages.encode(message))
        if frames := line.receive(trainers.idle_seconds()):
            try:
                heard = messages.decode(frames[0])
            except RequestError as error:
                if not error.retry:
                    raise
                log.warning("%s", error)
                continue
            for message in trainers.handle(heard):
                line.send(messages.encode(message))
    trainers.save()


class Trainers:
    """Passes each message to its kind's trainer. The gateway says which kinds there are."""

    def __init__(
        self, settings: Settings, executor: Callable[[], Executor], clock: Callable[[], float]
    ) -> None:
        self._settings = settings
        self._executor = executor  # one for each, so that no discovery waits for another
        self._clock = clock
        self._asking = Timer(_ASKING_SECONDS)
        self._names: dict[int, str] = {}
        self.by_slot: dict[int, Trainer] = {}

    @property
    def has_heard(self) -> bool:
        return any(trainer.has_heard for trainer in self.by_slot.values())

    def idle_seconds(self) -> float:
        return min((each.idle_seconds() for each in self.by_slot.values()), default=_ASKING_SECONDS)

    def due(self) -> Iterator[Message]:
        if not self.by_slot and self._asking.fires(self._clock()):
            yield messages.AskKinds()
        for slot, trainer in self.by_slot.items():
            yield from (replace(message, slot=slot) for message in trainer.due())

    def handle(self, message: Message) -> Iterator[Message]:
        if isinstance(message, messages.KindSlots):
            self._start(message.names)
        elif trainer := self.by_slot.get(message.slot):
            yield from (replace(reply, slot=message.slot) for reply in trainer.handle(message))

    def save(self) -> None:
        for trainer in self.by_slot.values():
            trainer.persistent.save()

    def _start(self, names: dict[int, str]) -> None:
        if names == self._names:
            return
        self.save()
        self._names = names
        self.by_slot = {}
        by_kind = self._settings.by_kind()
        for slot, name in names.items():
            folder = state.folder_of(Path(self._settings.state), slot)
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            settings = replace(by_kind.get(name, self._settings), state=str(folder))
            persistent = PersistentLearner(settings, self._executor())
            self.by_slot[slot] = Trainer(persistent, _seed(settings, persistent), self._clock)


def _seed(settings: Settings, persistent: PersistentLearner) -> Model | None:
    if settings.model is None:
        return None
    if persistent.version is None:
        return load(settings.model)
    log.info("version %d of the state folder serves, not %s", persistent.version, settings.model)
    return None
