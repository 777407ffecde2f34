"""What the subscribers have asked for, and the messages that a row becomes for them."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

import msgspec
import zmq

from sdstream.daemon.journal.journal import StoredRow
from sdstream.daemon.journal.reading import selected
from sdstream.wire import sockets
from sdstream.wire.replies import topic
from sdstream.wire.requests import RECORD_TYPES, Read

# What the empty topic stands for. Left as it is, it would match every selection's messages too.
_ALL_TYPES = [kind[0].encode() for kind in RECORD_TYPES]
_MOST_SELECTIONS = 1000  # the subscribers of further ones are left to read the journal


class Subscriptions:
    """A topic is a prefix of TYPE/STREAM/, or a selection: a `read` request as JSON."""

    def __init__(self, publisher: sockets.Socket) -> None:
        publisher.xpub_manual = True
        self._publisher = publisher
        self.counts: Counter[bytes] = Counter()  # of subscribers, by topic
        self._prefixes: tuple[bytes, ...] = ()
        self._selections: dict[bytes, Read] = {}  # `after` is the last record that each was sent

    def note(self) -> None:
        """Take in the subscriptions that have begun or ended."""
        while message := sockets.receive(self._publisher):
            mark, subject = message[0].bytes[:1], message[0].bytes[1:]
            if mark not in (b"\0", b"\1"):
                continue
            for prefix in [subject] if subject else _ALL_TYPES:
                self._publisher.set(zmq.SUBSCRIBE if mark == b"\1" else zmq.UNSUBSCRIBE, prefix)
            self.counts[subject] += 1 if mark == b"\1" else -1
            if self.counts[subject] <= 0:
                del self.counts[subject]
                self._selections.pop(subject, None)
            elif len(self._selections) < _MOST_SELECTIONS:
                with suppress(msgspec.DecodeError, UnicodeError):
                    request = msgspec.json.decode(subject, type=Read)
                    self._selections.setdefault(subject, msgspec.structs.replace(request, after=0))
        self._prefixes = tuple(self.counts.keys() - self._selections.keys())

    def messages(self, stored: StoredRow) -> Iterator[tuple[bytes, ...]]:
        for record in stored.records() if self._prefixes else ():
            if (subject := topic(record)).startswith(self._prefixes):
                yield subject, msgspec.json.encode(record)
        for subject, selection in self._selections.items():
            for record in selected(stored, selection):
                previous = selection.after or record.seq - 1
                yield subject, msgspec.json.encode(record), b"%d" % previous
                selection.after = record.seq
