"""Answers are stored as they were served. This reads them under their classes' names of today."""

import math

import msgspec
from msgspec.structs import replace

from sdstream import limits
from sdstream.daemon.journal.journal import Journal
from sdstream.labels import Label, label_text
from sdstream.monitoring.labelled import LabelledWindow
from sdstream.wire.replies import PredictionRecord


class Rename(msgspec.Struct):
    """The model goes on giving the old name for a while, so this holds until that is used anew."""

    old: str
    new: Label
    slot: int  # of its kind of machine
    through: float = math.inf  # the last record that it applies to


class Renames:
    """The journal's renames as they stand now, oldest first. Change them only in a transaction."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._all: list[Rename] = journal.fact("renames", list[Rename]) or []

    def add(self, slot: int, old: str, new: Label) -> None:
        self._all = [*self._all, Rename(old, new, slot)][-limits.MAX_CLASSES :]
        self._journal.set_fact("renames", self._all)

    def end(self, slot: int, name: str) -> None:
        """From now on, an answer of this name means a class of its own again."""
        for rename in self._all:
            if (rename.slot, rename.old) == (slot, name):
                rename.through = min(rename.through, self._journal.last)
                self._journal.set_fact("renames", self._all)

    def label(self, stream: str, served: Label, seq: int) -> Label:
        slot = self._journal.layouts.of(stream).slot
        for rename in self._all:
            if seq <= rename.through and (slot, label_text(served)) == (rename.slot, rename.old):
                served = rename.new
        return served

    def record(self, record: PredictionRecord) -> PredictionRecord:
        if record.label is None:
            return record
        return replace(record, label=self.label(record.stream, record.label, record.seq))

    def example(self, example: LabelledWindow) -> LabelledWindow:
        if not self._all or example.served is None:
            return example
        example = replace(example, served=self.label(example.stream, example.served, example.key))
        chances: dict[str, float] = {}
        for served, chance in example.probabilities.items():
            name = label_text(self.label(example.stream, served, example.key))
            chances[name] = chances.get(name, 0.0) + chance
        if len(chances) < len(example.probabilities):  # the terms of merged classes do not add up
            example = replace(example, terms=None, weights=None)
        return replace(example, probabilities=chances)
