"""Everything that one reading of a file is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from sdstream.errors import InputError
from sdstream.formats.cells.names import LabelNames, plain_label
from sdstream.formats.columns.profile import ColumnProfile
from sdstream.formats.expected import Expected, Remembered
from sdstream.formats.labelling import Labeller
from sdstream.formats.options import Layout, Note, ReadOptions
from sdstream.labels import label_text
from sdstream.limits import MIN_WINDOW_LENGTH


@dataclass(frozen=True)
class Context:
    """What every parser needs: the user's options, the model to match, and where notes go."""

    options: ReadOptions
    note: Note
    model: Expected | None
    labels: bool  # whether the labels in the file are wanted
    rate_flag: str = "--rate"  # what the command calls the option `rate`
    labeller: Labeller | None = None  # gives those of a label file in their place
    labelled_outside: bool = False  # by a label file or by its path
    in_class_folder: bool = False  # which gives the label, unless the file has labels
    keeps_sparse: bool = False  # windows cut from samples, that miss too much to be answered
    stated_rate: float | None = None  # by the file itself

    @property
    def channel_names(self) -> Sequence[str] | None:
        return self.model.channel_names if self.model and self.options.layout != "windows" else None

    @property
    def fitted(self) -> Expected | None:
        """The model, unless only an earlier file is to be matched, which knows no classes."""
        return self.model if self.model and self.model.is_model else None

    @property
    def remembered(self) -> Remembered:
        return Remembered(self.model.reading if self.model else {})

    @property
    def missing(self) -> Sequence[str]:
        return self.options.missing or self.remembered.listed("missing")

    def label_names(self) -> LabelNames:
        return LabelNames(
            self.note, self.options.unlabelled or self.remembered.listed("unlabelled")
        )

    def layout_of(self, names: Sequence[str]) -> Layout | None:
        """What the rows of a table with these columns are, if a flag or an earlier file says."""
        if self.options.layout or not self.remembered.is_like(names):
            return self.options.layout
        return "windows" if self.remembered.reading.get("layout") == "windows" else "samples"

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
