"""Everything that one reading of a file is asked for, and what a model remembers of an earlier one.

A model's `reading` maps the names of options to text. Beside them, `columns` lists the table's
names, and `step` is the usual step of times whose unit is not known.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from sdstream.errors import InputError
from sdstream.formats.cells.names import LabelNames, plain_label
from sdstream.formats.columns.profile import ColumnProfile
from sdstream.formats.labelling import Labeller
from sdstream.formats.options import Layout, Note, ReadOptions
from sdstream.labels import Label, label_text
from sdstream.limits import MIN_WINDOW_LENGTH

_BETWEEN = "\x1f"  # the items of a list, since a name may have commas
_SINGLE = ("header", "skip", "decimal", "encoding", "sheet", "rate")


class ModelShape(Protocol):
    """What a model remembers of its data. It may also have `classes`, `rate` and `reading`."""

    @property
    def channels(self) -> int | None: ...
    @property
    def channel_names(self) -> Sequence[str] | None: ...
    @property
    def window(self) -> int | None: ...
    @property
    def hop(self) -> int | None: ...


@dataclass(frozen=True)
class Expected:
    """The data that a file has to match: a model's, or that of the first of many files."""

    channels: int
    channel_names: Sequence[str] | None
    window: int | None
    hop: int | None
    classes: Sequence[Label]
    rate: float | None
    reading: Mapping[str, str]
    file: str | None  # the name of that first file

    @classmethod
    def of(cls, model: ModelShape | None, file: str | None = None) -> "Expected | None":
        if model is None or model.channels is None:
            return None
        shape = model.channels, model.channel_names, model.window, model.hop
        classes = getattr(model, "classes", ())
        reading = getattr(model, "reading", None) or {}
        return cls(*shape, classes, getattr(model, "rate", None), reading, file)

    @property
    def owner(self) -> str:
        return self.file or "the model"


@dataclass(frozen=True)
class Context:
    """What every parser needs: the user's options, the model to match, and where notes go."""

    options: ReadOptions
    note: Note
    model: Expected | None = None
    labels: bool = True  # whether the labels in the file are wanted
    rate_flag: str = "--rate"  # what the command calls the option `rate`
    keeps_sparse: bool = False  # windows cut from samples, that miss too much to be answered
    assumed: ReadOptions = field(default_factory=ReadOptions)  # the window, hop and rate wanted
    labeller: Labeller | None = None  # gives the labels of a label file in their place
    labelled_outside: bool = False  # by a label file or by its path
    in_class_folder: bool = False  # which gives the label, unless the file has labels
    stated_rate: float | None = None  # by the file itself

    @property
    def channel_names(self) -> Sequence[str] | None:
        return self.model.channel_names if self.model and self.options.layout != "windows" else None

    @property
    def fitted(self) -> Expected | None:
        """The model, unless only an earlier file is to be matched, which knows no classes."""
        return self.model if self.model and not self.model.file else None

    @property
    def reading(self) -> Mapping[str, str]:
        """How the earlier file was read. It counts only where it fits, and a flag overrides it."""
        return self.model.reading if self.model else {}

    def remembered(self, name: str) -> list[str]:
        return self.reading[name].split(_BETWEEN) if name in self.reading else []

    @property
    def earlier(self) -> ReadOptions:
        """The earlier file's rate, and its options that say how text is saved."""
        given: dict[str, Any] = {name: self.reading.get(name) for name in (*_SINGLE, "date_order")}
        return ReadOptions(**given)

    def is_like_earlier(self, names: Sequence[str]) -> bool:
        """Whether a table has no column that the earlier one lacked. It may lack the label."""
        known = self.remembered("columns")
        if any(names) or any(known):
            return any(names) and set(names) <= set(known)
        return 0 <= len(known) - len(names) <= ("label_column" in self.reading)

    @property
    def missing(self) -> Sequence[str]:
        return self.options.missing or self.remembered("missing")

    def label_names(self) -> LabelNames:
        return LabelNames(self.note, self.options.unlabelled or self.remembered("unlabelled"))

    def layout_of(self, names: Sequence[str]) -> Layout | None:
        """What the rows of a table with these columns are, if a flag or an earlier file says."""
        if self.options.layout or not self.is_like_earlier(names):
            return self.options.layout
        return "windows" if self.reading.get("layout") == "windows" else "samples"

    def with_options(self, **changes: Any) -> "Context":
        return replace(self, options=replace(self.options, **changes))

    def could_be_a_window(self, length: int) -> bool:
        """Whether a row of so many values could be a whole window for the model."""
        if self.model is None or self.model.channels > 1 or length < MIN_WINDOW_LENGTH:
            return False
        if not self.fitted:
            return self.model.hop is None
        # A model with a hop was fitted on samples, and so expects them.
        return length >= (self.model.window or 0) / (1 if self.model.hop else 2)

    def holds_classes(self, column: ColumnProfile) -> bool:
        """Whether every cell of a column is one of the model's classes."""
        classes = {plain_label(label_text(c)) for c in (self.model.classes if self.model else ())}
        return {plain_label(str(cell)) for cell in column.cells.to_pylist()} <= classes

    def check_channels(self, count: int) -> None:
        if self.model and count != self.model.channels:
            raise InputError(
                f"the file's channels number {count}, but {self.model.owner}'s "
                f"{self.model.channels}; see --channels, or --layout windows if each row is a "
                "whole window"
            )


def list_text(items: Sequence[object]) -> str:
    return _BETWEEN.join(map(str, items))


def flags_to_keep(options: ReadOptions) -> dict[str, str]:
    """Those that a model remembers. Roles are kept where they are found."""
    kept = {name: str(v) for name in _SINGLE if (v := getattr(options, name)) is not None}
    return kept | {n: list_text(v) for n in ("missing", "unlabelled") if (v := getattr(options, n))}
