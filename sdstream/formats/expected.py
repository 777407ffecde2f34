"""What a model, or the first of many files, expects of a file, and how its own was read.

A reading maps the names of options to text. Beside them, `columns` lists the table's names, and
`step` is the usual step of times whose unit is not known.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from sdstream.formats.options import ReadOptions
from sdstream.labels import Label

_BETWEEN = "\x1f"  # the items of a list, since a name may have commas
_WORDS = ("missing", "unlabelled")
_SINGLE = ("header", "skip", "decimal", "encoding", "sheet", "rate")


class ModelShape(Protocol):
    """What a model remembers of its data. It may also have a `rate` and a `reading`."""

    @property
    def channels(self) -> int | None: ...
    @property
    def channel_names(self) -> Sequence[str] | None: ...
    @property
    def window(self) -> int | None: ...
    @property
    def hop(self) -> int | None: ...
    @property
    def classes(self) -> Sequence[Label]: ...


@dataclass(frozen=True)
class Expected:
    """The data that a file has to match. `owner` says whose it is, in messages."""

    channels: int
    channel_names: Sequence[str] | None
    window: int | None
    hop: int | None
    classes: Sequence[Label] = ()
    rate: float | None = None
    reading: Mapping[str, str] = field(default_factory=dict)
    owner: str = "the model"
    is_model: bool = True

    @classmethod
    def of(cls, model: ModelShape | None) -> "Expected | None":
        if model is None or model.channels is None:
            return None
        shape = model.channels, model.channel_names, model.window, model.hop, model.classes
        return cls(*shape, getattr(model, "rate", None), getattr(model, "reading", None) or {})


@dataclass(frozen=True)
class Remembered:
    """How an earlier file was read. It counts only where it fits, and a flag overrides it."""

    reading: Mapping[str, str]

    def listed(self, name: str) -> list[str]:
        return self.reading[name].split(_BETWEEN) if name in self.reading else []

    @property
    def options(self) -> ReadOptions:
        """Those that say how text is saved, and the rate."""
        given = {name: self.reading.get(name) for name in (*_SINGLE, "date_order")}
        words = {name: self.listed(name) or None for name in _WORDS}
        return ReadOptions(**given, **words)  # type: ignore[arg-type]

    def is_like(self, names: Sequence[str]) -> bool:
        """Whether a table has no column that the earlier one lacked. It may lack the label."""
        known = self.listed("columns")
        if any(names) or any(known):
            return any(names) and set(names) <= set(known)
        return 0 <= len(known) - len(names) <= ("label_column" in self.reading)


def list_text(items: Sequence[object]) -> str:
    return _BETWEEN.join(map(str, items))


def flags_to_keep(options: ReadOptions) -> dict[str, str]:
    """Those that `Remembered.options` gives back. Roles are kept where they are found."""
    kept = {name: str(v) for name in _SINGLE if (v := getattr(options, name)) is not None}
    return kept | {name: list_text(v) for name in _WORDS if (v := getattr(options, name))}
