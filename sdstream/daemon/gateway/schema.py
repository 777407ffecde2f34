"""One kind of machine: its channels, its classes, its rate and how its samples are cut."""

from collections.abc import Iterable
from typing import Any

from msgspec.structs import asdict, replace

from sdstream import limits
from sdstream.channel_order import LACKING, places_of
from sdstream.daemon.gateway.parts.served_model import ServedModel
from sdstream.daemon.journal.journal import Journal, fact_of
from sdstream.daemon.journal.renames import Renames
from sdstream.daemon.journal.staged import Staged
from sdstream.daemon.messages import ModelFacts, WindowLayout
from sdstream.daemon.settings import Settings
from sdstream.errors import InputError
from sdstream.labels import Label, label_text
from sdstream.monitoring.batch import MachineKind
from sdstream.sampling.aligning import Grid
from sdstream.sampling.windowing import Windowing
from sdstream.text import suggestion
from sdstream.wire.replies import refusal

_FEW_CHANNELS = 16
_FACTS = {"channels": int, "rate": float, "classes": list[Label], "layout": WindowLayout}


def _facts_of(journal: Journal, slot: int) -> dict[str, Any]:
    return {name: journal.fact(fact_of(slot, name), form) for name, form in _FACTS.items()}


def stored_shape(journal: Journal, slot: int) -> tuple[int | None, tuple[str, ...] | None]:
    """The number and the names of the channels that data or a model have fixed, if any."""
    facts = _facts_of(journal, slot)
    layouts = facts["layout"], ServedModel(journal, slot).facts
    names = (tuple(each.channel_names) for each in layouts if each and each.channel_names)
    return facts["channels"], next(names, None)


class Schema:
    """Checks data against the daemon's channels and classes.

    What the settings leave open is fixed by the first model, or the first window and labels.
    """

    def __init__(
        self, journal: Journal, layout: int, settings: Settings, served: ServedModel
    ) -> None:
        self.layout = layout
        self.slot = slot = journal.layouts.all[layout].slot
        self._names = [*(journal.layouts.all[layout].channels or ())]
        self._journal = journal
        self._settings = settings
        self._served = served
        self._kind: tuple[object, MachineKind] = None, MachineKind(settings)  # and what it rests on
        self._declared = {label_text(label): label for label in settings.classes or ()}
        self._facts = Staged(journal, _facts_of(journal, slot))
        classes = {label_text(label): label for label in self._facts.get("classes") or ()}
        self._classes = Staged(journal, classes)
        is_spare = len(journal.layouts.current) > 1 and layout == journal.layouts.current[-1]
        if self.channel_names or not (settings.model or is_spare):  # a model may name them
            settings.check_channels(self.channel_names)

    @property
    def kind(self) -> MachineKind:
        model = self.model
        if (facts := (model, self._facts.get("layout"))) != self._kind[0]:
            places = places_of(self.channel_names, model.channel_names if model else None) or ()
            unmodelled = [at for at, place in enumerate(places) if place == LACKING]
            about = self.channel_names, bool(model and model.rests_on_verdicts), unmodelled
            self._kind = facts, MachineKind(self._settings, self.overlap, *about)
        return self._kind[1]

    @property
    def is_fixed(self) -> bool:
        """Whether it has had data or a model."""
        return self._facts.get("channels") is not None

    @property
    def model(self) -> ModelFacts | None:
        return self._served.facts

    @property
    def _layout(self) -> WindowLayout | None:
        return self.model or self._facts.get("layout")

    @property
    def channels(self) -> int | None:
        fixed = len(self._names) or self._facts.get("channels")
        return fixed or (self._layout.channels if self._layout else None)

    @property
    def channel_names(self) -> list[str] | None:
        return self._names or (self._layout.channel_names if self._layout else None)

    @property
    def classes(self) -> dict[str, Label]:
        """Each class by its text, in the form first seen."""
        modelled = {label_text(label): label for label in self.model.classes} if self.model else {}
        classes = self._declared | dict(self._classes.items())
        return classes | {text: label for text, label in modelled.items() if text not in classes}

    def class_of(self, text: str | None) -> Label | None:
        """A stored label in the form of its class."""
        return text and self.classes.get(text, text)

    @property
    def labelled_classes(self) -> set[str]:
        """Unlike `classes`, without one that the model still has just after it was dropped."""
        return {text for text, _ in self._classes.items()}

    @property
    def _window_and_hop(self) -> tuple[int | None, int | None]:
        if self._settings.window is None and (layout := self._layout):
            return layout.window, self._settings.hop or layout.hop
        return self._settings.window, self._settings.hop

    @property
    def windowing(self) -> Windowing | None:
        window, hop = self._window_and_hop
        gap_factor = self._settings.gap_factor
        return None if window is None else Windowing(window, hop or window, gap_factor)

    @property
    def overlap(self) -> float:
        """How many windows each sample is in."""
        window, hop = self._window_and_hop
        return window / hop if window and hop else 1.0

    @property
    def model_rate(self) -> float | None:
        layout = self._facts.get("layout")
        return (self.model and self.model.rate) or (layout.rate if layout else None)

    @property
    def stated_rate(self) -> float | None:
        return self._settings.rate or self.model_rate

    @property
    def rate(self) -> float | None:
        """That of the windows which the daemon learns from."""
        return self.stated_rate or self._facts.get("rate")

    def require_windowing(self) -> Windowing:
        if (rule := self.windowing) is None:
            raise refusal("refused", "the daemon cuts samples only if it is started with --window")
        return rule

    def require_grid(self) -> Grid:
        """For readings, which have no rate of their own."""
        if self.rate is None or self.channels is None:
            raise refusal("refused", "readings need the setting rate, or a model that has a rate")
        return self._grid(self.channels, self.rate)

    def grid_for_samples(self, channels: int) -> Grid | None:
        """Samples are left as they are, unless the settings ask for a rate."""
        return None if self._settings.rate is None else self._grid(channels, self._settings.rate)

    def _grid(self, channels: int, rate: float) -> Grid:
        try:
            return Grid(channels, rate, self._settings.hold_seconds, self._settings.gap_factor)
        except InputError as error:  # a model's rate, or a measured one
            raise refusal("refused", f"{error}; give the setting rate") from None

    def check_channels(self, channels: int, length: int | None = None) -> None:
        """With the `length` of a client's values, also catch a first window that is transposed."""
        if (fixed := self.channels) is None:
            if length is not None and channels > max(_FEW_CHANNELS, 4 * length):
                doubt = f"{channels} channels of {length} samples look transposed"
                advice = "if they are not, name the channels in the settings"
                raise refusal("bad_shape", f"values are channels first, and {doubt}; {advice}")
        elif fixed != channels:
            found = f"the channels number {fixed} here, not {channels}"
            rule = "the settings, a model or the first window fix them for a state folder"
            raise refusal("bad_shape", f"{found}: values are channels first, and {rule}")

    def fix_channels(self, channels: int) -> None:
        """With them, remember what the settings say of the windows."""
        if self._facts.get("layout") is None:
            shape = channels, self.channel_names, *self._window_and_hop
            self.fix_layout(WindowLayout(*shape, rate=self._settings.rate))

    def fix_layout(self, offered: WindowLayout) -> None:
        """Take what is still open."""
        self.fix("channels", offered.channels)
        known = asdict(self._facts.get("layout") or offered)
        merged = replace(offered, **{name: value for name, value in known.items() if value})
        self._journal.set_fact(fact_of(self.slot, "layout"), merged)
        self._facts.put("layout", merged)

    def is_news(self, offered: WindowLayout) -> bool:
        known = self._facts.get("layout")
        return not known or any(v and not getattr(known, k) for k, v in asdict(offered).items())

    def fix(self, name: str, value: object) -> None:
        """One of `_FACTS`, unless it is fixed already."""
        if self._facts.get(name) is None:
            self._journal.set_fact(fact_of(self.slot, name), value)
            self._facts.put(name, value)

    def check_labels(self, labels: Iterable[Label | None]) -> None:
        texts = {label_text(label) for label in labels if label is not None}
        if self._declared and (strangers := texts - self._declared.keys()):
            raise self.unknown(min(strangers))
        if len(texts | self.classes.keys()) > limits.MAX_CLASSES and texts - self.classes.keys():
            raise refusal("too_large", f"a daemon learns at most {limits.MAX_CLASSES} classes")

    def unknown(self, text: str) -> Exception:
        hint = suggestion(text, self._declared or self.classes)
        return refusal("unknown_class", f"there is no class {text!r}{hint}")

    def fix_label(self, label: Label) -> Label:
        """The label in the form that its class was first seen in."""
        text = label_text(label)
        if (known := self._classes.get(text)) is None:
            known = self.classes.get(text, label)
            self._set_class(text, known)
            Renames(self._journal).end(self.slot, text)
        return known

    def fix_from(self, model: ModelFacts) -> None:
        """Fix a model's channels, and give its classes their lasting places among `classes`."""
        self.fix_channels(self.channels or model.channels)
        for label in model.classes:
            self.fix_label(label)

    def forget_class(self, text: str) -> None:
        self._set_class(text, None)

    def _set_class(self, text: str, label: Label | None) -> None:
        self._classes.put(text, label)
        labels = [label for _, label in self._classes.items()]
        self._journal.set_fact(fact_of(self.slot, "classes"), labels)
