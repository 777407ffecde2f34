"""Everything that one reading of a file is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from sdstream.errors import InputError
from sdstream.formats.options import Note, ReadOptions
from sdstream.labels import Label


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
class Request:
    options: ReadOptions
    note: Note
    model: ModelShape | None
    labels: bool  # whether the labels are wanted

    @property
    def channel_names(self) -> Sequence[str] | None:
        return self.model.channel_names if self.model else None

    def check_channels(self, count: int) -> None:
        if self.model and count != self.model.channels:
            raise InputError(
                f"the model takes {self.model.channels} channels, but the file has {count}; "
                "--channels chooses among them"
            )
