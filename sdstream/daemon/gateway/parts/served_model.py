"""The gateway's copy of the serving model, from which workers start without the trainer."""

import msgspec

from sdstream.checksum import digest
from sdstream.daemon.journal.journal import Journal, fact_of
from sdstream.daemon.messages import ModelFacts, Published, PublishedMixing
from sdstream.labels import label_text
from sdstream.monitoring.answers import Answers
from sdstream.monitoring.mixing import Mixing


class _SavedModel(msgspec.Struct):
    """What the journal holds of the serving model, beside its file."""

    facts: ModelFacts
    head: bytes
    checksum: bytes  # of the file and the head


class ServedModel:
    """Owns the model that workers are to use, and saves it in the journal now and then."""

    def __init__(self, journal: Journal, slot: int = 0) -> None:
        self._journal = journal
        self._head_fact = fact_of(slot, "model_head")
        self._file_fact = fact_of(slot, "model_file")
        self._saved: Published | None = None
        try:
            stored: _SavedModel | None = journal.fact(self._head_fact, _SavedModel | None)
            file: bytes = journal.fact(self._file_fact, bytes) or b""
            if stored is not None and stored.checksum == digest(file + stored.head):
                self._saved = Published(stored.facts, stored.head, file, slot=slot)
            self.was_lost = stored is not None and self._saved is None
        except (msgspec.DecodeError, UnicodeDecodeError):
            self.was_lost = True
        self.current = self._saved
        # Not saved, since it can be large and changes with every label. The trainer sends it again.
        self.mixing: PublishedMixing | None = None

    @property
    def facts(self) -> ModelFacts | None:
        return self.current.facts if self.current else None

    def take(self, published: Published) -> None:
        """A head without its file is kept only if it belongs to the file that is here."""
        if published.file is not None:
            self.current = published
        elif self.current is not None and self.current.facts.token == published.facts.token:
            self.current = msgspec.structs.replace(published, file=self.current.file)

    def withdraw(self, last_version: int) -> None:
        """Serve no model, unless the trainer has never known this one and so has only lost it."""
        if self.current and self.current.facts.version <= last_version:
            with self._journal.transaction():
                self._journal.set_fact(self._head_fact, None)
                self._journal.set_fact(self._file_fact, b"")
            self.current = self._saved = self.mixing = None

    @property
    def needs_sketches(self) -> bool:
        return bool(self.mixing and self.mixing.mixing and self.mixing.mixing.corrections)

    def take_mixing(self, published: PublishedMixing) -> None:
        """Changes are kept only if they follow on what is here."""
        if published.after is not None:
            held = self.mixing
            if not (held and held.mixing and published.mixing):
                return
            if held.stamp[0] != published.stamp[0] or held.stamp[2] < published.after:
                return
            corrections = held.mixing.corrections
            corrections.update(published.mixing.corrections)
            for stream in published.removed:
                corrections.pop(stream, None)
            published.mixing.corrections = corrections
        self.mixing = published

    def mixing_for(self, answers: Answers) -> Mixing | None:
        """None too for answers that crossed with a change of version or classes."""
        held = self.mixing
        if held is None or held.mixing is None or held.version != answers.version:
            return None
        return held.mixing if held.mixing.names == [*map(label_text, answers.classes)] else None

    @property
    def has_unsaved_file(self) -> bool:
        saved = self._saved.facts.token if self._saved else None
        return self.current is not None and self.current.facts.token != saved

    def save(self) -> None:
        """Store what has changed, in a transaction of its own."""
        if (current := self.current) is None or current is self._saved:
            return
        with self._journal.transaction():
            if self.has_unsaved_file:
                self._journal.set_fact(self._file_fact, current.file)
            checksum = digest((current.file or b"") + current.head)
            head = _SavedModel(current.facts, current.head, checksum)
            self._journal.set_fact(self._head_fact, head)
        self._saved = current
