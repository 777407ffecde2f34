"""What the gateway holds for each kind of machine."""

from collections.abc import Callable, Iterator
from pathlib import Path

from sdstream.daemon import state
from sdstream.daemon.gateway.parts.served_model import ServedModel
from sdstream.daemon.gateway.parts.trainer_link import TrainerLink
from sdstream.daemon.gateway.schema import Schema
from sdstream.daemon.journal.journal import Journal
from sdstream.daemon.settings import Settings
from sdstream.text import suggestion
from sdstream.wire import requests
from sdstream.wire.replies import refusal
from sdstream.wire.reports import DEFAULT_KIND, Event


class ServedKind:
    """One kind's model, schema and trainer, and its share of the queue."""

    def __init__(
        self, journal: Journal, layout: int, settings: Settings, trainer: TrainerLink
    ) -> None:
        self.name = journal.layouts.all[layout].kind
        self.slot = journal.layouts.all[layout].slot
        self.settings = settings
        self.served = ServedModel(journal, self.slot)
        if self.served.was_lost:
            reason = "the journal's model is damaged; the trainer's replaces it"
            journal.report(Event("model_damaged", reason))
        self.schema = Schema(journal, layout, settings, self.served)
        self.trainer = trainer
        models = state.folder_of(Path(settings.state), self.slot) / state.MODELS
        expects_model = any(models.glob("*.arrow")) or settings.model or self.served.was_lost
        orders = {each.channels for each in journal.layouts.all if each.slot == self.slot} - {None}
        if len(orders) > 1 and self.served.facts and not self.served.facts.channel_names:
            self.served.current = None  # only the trainer knows which order it takes
            expects_model = True
        # Answering without the model that is to come would be wrong.
        self.is_paused = bool(expects_model) and self.served.current is None
        self.queued_windows = 0  # of the jobs that have not ended, like the bytes
        self.queued_bytes = 0


class Kinds:
    """Finds the kind of a stream, and the one that a request is about."""

    def __init__(
        self, journal: Journal, settings: Settings, link: Callable[[int], TrainerLink]
    ) -> None:
        self._layouts = journal.layouts
        by_kind = settings.by_kind()
        self.by_slot: dict[int, ServedKind] = {}
        for number in self._layouts.current:
            layout = self._layouts.all[number]
            own = by_kind[layout.kind]
            self.by_slot[layout.slot] = ServedKind(journal, number, own, link(number))

    def __iter__(self) -> Iterator[ServedKind]:
        return iter(self.by_slot.values())

    @property
    def in_use(self) -> list[ServedKind]:
        """Beside named kinds, the default one counts only once it has had data or a model."""
        used = [kind for kind in self if kind.name != DEFAULT_KIND or kind.schema.is_fixed]
        return used or [*self]

    def of(self, stream: str) -> ServedKind:
        return self.by_slot[self._layouts.of(stream).slot]

    def for_request(self, request: requests.Request) -> ServedKind:
        if isinstance(request, requests.SendReadings):
            return self.of(request.readings[0].stream)
        if not isinstance(request, requests.AboutKind):
            return self.of(getattr(request, "stream", None) or "")
        names = [kind.name for kind in self.in_use]
        if request.kind is None and (len(names) == 1 or isinstance(request, requests.Query)):
            return self.in_use[0]
        for kind in self:
            if kind.name == request.kind:
                return kind
        if request.kind is None:
            raise refusal("bad_request", f"say which kind of machine: {', '.join(names)}")
        hint = suggestion(request.kind, names)
        raise refusal("bad_request", f"there is no kind {request.kind!r}{hint}")
