"""What the gateway holds in memory of the journal. It changes only when a transaction commits."""

from collections.abc import Iterator
from typing import Any, Generic, TypeVar

from sdstream.daemon.journal.journal import Journal

V = TypeVar("V")


class Staged(Generic[V]):
    """A dictionary whose changes belong to the open transaction, and go with it if it fails.

    Only that transaction sees them before the commit. Replace a value; never alter one.
    """

    def __init__(self, journal: Journal, committed: dict[str, V]) -> None:
        self._journal = journal
        self.committed = committed

    def get(self, key: str) -> V | None:
        changes: dict[str, Any] = self._journal.staged.get(self, {})
        return changes[key] if key in changes else self.committed.get(key)

    def put(self, key: str, value: V | None) -> None:
        """None deletes the key."""
        if (changes := self._journal.staged.get(self)) is None:
            self._journal.after_commit(lambda: self._apply(changes))
            changes = self._journal.staged[self] = {}
        changes[key] = value

    def move(self, old: str, new: str) -> None:
        self.put(new, self.get(old))
        self.put(old, None)

    def items(self) -> Iterator[tuple[str, V]]:
        merged = self.committed | self._journal.staged.get(self, {})
        return ((key, value) for key, value in merged.items() if value is not None)

    def _apply(self, changes: Any) -> None:
        for key, value in changes.items():
            if value is None:
                self.committed.pop(key, None)
            else:
                self.committed[key] = value
