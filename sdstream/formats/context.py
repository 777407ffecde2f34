"""Everything that one reading of a file is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

from sdstream.errors import InputError
from sdstream.formats.cells.names import plain_label
from sdstream.formats.columns.profile import ColumnProfile
from sdstream.formats.options import Note, ReadOptions
from sdstream.labels import Label, label_text
from sdstream.limits import MIN_WINDOW_LENGTH


class ModelShape(Protocol):
    """What a model remembers of the data that it was fitted on."""

    @property
    def channels(self) -> int: ...
    @property
    def channel_names(self) -> Sequence[str] | None: ...
    @property
    def window(self) -> int | None: ...
    @property
    def hop(self) -> int | None: ...
    @property
    def classes(self) -> Sequence[Label]: ...


@dataclass(frozen=True)
class Context:
    """What every parser needs: the user's options, the model to match, and where notes go."""

    options: ReadOptions
    note: Note
    model: ModelShape | None
    labels: bool  # whether the labels are wanted

    @property
    def channel_names(self) -> Sequence[str] | None:
        return self.model.channel_names if self.model and self.options.layout != "windows" else None

    def with_options(self, **changes: Any) -> "Context":
        return replace(self, options=replace(self.options, **changes))

    def could_be_a_window(self, length: int) -> bool:
        """Whether a row of so many values could be a whole window for the model."""
        if self.model is None or self.model.channels > 1 or length < MIN_WINDOW_LENGTH:
            return False
        # A model with a hop was fitted on samples, and so expects them.
        return length >= (self.model.window or 0) / (1 if self.model.hop else 2)

    def holds_classes(self, column: ColumnProfile) -> bool:
        """Whether every cell of a column is one of the model's classes."""
        classes = {plain_label(label_text(c)) for c in (self.model.classes if self.model else ())}
        return {plain_label(str(cell)) for cell in column.cells.to_pylist()} <= classes

    def check_channels(self, count: int) -> None:
        if self.model and count != self.model.channels:
            raise InputError(
                f"the file's channels number {count}, but the model's {self.model.channels}; "
                "see --channels, or --layout windows if each row is a whole window"
            )
