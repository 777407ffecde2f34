"""Find the journal's windows by id or by time, and keep the label of each."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sdstream import limits
from sdstream.arrays import Reals, evenly
from sdstream.channel_order import take_channels
from sdstream.daemon.journal.journal import Journal, StoredRow, json_list
from sdstream.daemon.journal.rows import Predictions, unpack_samples
from sdstream.errors import RequestError
from sdstream.labels import Label, label_text
from sdstream.monitoring.labelled import LabelledWindow
from sdstream.wire.replies import PredictionRecord, Result, refusal

_GATEWAYS_ID = re.compile(r"([0-9a-f]{8})-([0-9]{1,18})")


@dataclass(slots=True)
class StoredWindow:
    """One window of a row of predictions, with the text of its label."""

    stored: StoredRow
    seq: int
    label: str | None = None

    @property
    def row(self) -> Predictions:
        row: Predictions = self.stored.row
        return row

    @property
    def index(self) -> int:
        return self.seq - self.stored.last + len(self.row.ids) - 1

    @property
    def id(self) -> str:
        return self.row.ids[self.index]

    @property
    def record(self) -> PredictionRecord:
        record: PredictionRecord = self.stored.record(self.index)
        return record

    def came_with(self, label: Label) -> bool:
        sent = self.row.sent_labels[self.index] if self.row.sent_labels else None
        return sent is not None and label_text(sent) == label_text(label)

    def values(self, journal: Journal) -> Reals:
        """With the channels that its stream has now."""
        layouts = journal.layouts
        places = layouts.places(self.stored.layout, layouts.number_of(self.row.stream))
        return take_channels(self._as_stored(journal), places)

    def _as_stored(self, journal: Journal) -> Reals:
        row = self.row
        payload = journal.payload(self.stored.last)
        if row.offsets is None:
            windows = np.frombuffer(payload, row.dtype).reshape(-1, row.channels, row.length)
            window: Reals = windows[self.index]
            return window
        samples = unpack_samples(payload, row.dtype, row.channels, row.offsets[-1] + row.length)
        return samples[:, row.offsets[self.index] :][:, : row.length]

    def with_labels(
        self, journal: Journal, label: Label | None = None, previous: Label | None = None
    ) -> LabelledWindow:
        """A copy of the window and its answer, which can outlive their row."""
        row = self.row
        served = row.answers.labels[self.index], row.probabilities(self.index)
        window = self.seq, row.stream, self.values(journal)
        terms = row.terms(self.index)
        stamp = row.answers.version, row.answers.revision
        anomaly = row.result(self.index).anomaly
        return LabelledWindow(*window, label, previous, *served, *stamp, anomaly, *terms)


def find(journal: Journal, stream: str, ids: Sequence[str]) -> dict[str, StoredWindow]:
    """Those of the windows that are kept, by id."""
    query = "SELECT id, seq, label FROM windows WHERE stream = ? AND id"
    among = "IN (SELECT value FROM json_each(?))"
    test, wanted = ("= ?", ids[0]) if len(ids) == 1 else (among, json_list(ids))
    places = journal.sql(f"{query} {test}", (stream, wanted)).fetchall()
    # A window that the gateway cut is listed only once it has a label. Its id says where it is.
    unlisted = {*ids}.difference([id for id, _, _ in places])
    places += [(id, seq, None) for id in unlisted if (seq := _seq_in(journal, id))]
    found: dict[str, StoredWindow] = {}
    places.sort(key=lambda place: place[1])
    numbered = at_records(journal, [seq for _, seq, _ in places])
    for id, seq, label in places:
        if (window := numbered.get(seq)) and (window.row.stream, window.id) == (stream, id):
            found[id] = StoredWindow(window.stored, seq, label)
    return found


def at_records(journal: Journal, seqs: Sequence[int]) -> dict[int, StoredWindow]:
    """The kept windows among the records of these rising numbers, without their labels."""
    found = {}
    stored = None
    pruned = journal.pruned if seqs else 0
    for seq in seqs:
        if seq <= pruned:
            continue
        if stored is None or stored.last < seq:
            (stored,) = journal.select("WHERE seq >= ? ORDER BY seq LIMIT 1", seq)
        if isinstance(stored.row, Predictions):
            found[seq] = StoredWindow(stored, seq)
    return found


def before(journal: Journal, window: StoredWindow) -> Iterator[StoredWindow]:
    """The earlier windows of its stream, newest first, without their labels."""
    where = "WHERE stream = ? AND (end, seq) <= (?, ?) ORDER BY end DESC, seq DESC"
    row = window.row
    for stored in journal.select(where, row.stream, max(row.ends), window.stored.last):
        for seq in range(min(stored.last, window.seq - 1), stored.last - len(stored.row.ids), -1):
            yield StoredWindow(stored, seq)


def new_ids(journal: Journal, count: int) -> list[str]:
    """Ids for the next windows to be appended."""
    return [f"{journal.run}-{journal.last + 1 + n}" for n in range(count)]


def _seq_in(journal: Journal, id: str) -> int | None:
    if (made := _GATEWAYS_ID.fullmatch(id)) is None:
        return None
    seq = int(made[2])
    return seq if made[1] == journal.run_of(seq) and journal.pruned < seq <= journal.last else None


def results(journal: Journal, first: int, count: int) -> list[Result]:
    """Of those of `count` records from `first` on that are still kept."""
    where = "WHERE seq >= ? AND seq < ? AND type = 'prediction' ORDER BY seq"
    found = journal.select(where, first, first + count)
    return [result for stored in found for result in stored.row.results()]


def first_values(journal: Journal, stream: str) -> Iterator[Reals]:
    """A stream's windows that are still kept, oldest first."""
    for stored in journal.select("WHERE stream = ? ORDER BY end, seq", stream):
        for seq in range(stored.last - len(stored.row.ids), stored.last):
            yield StoredWindow(stored, seq + 1).values(journal)


def require(journal: Journal, stream: str, ids: Sequence[str]) -> list[StoredWindow]:
    """The window of each id, or a refusal."""
    found = find(journal, stream, ids)
    if missing := [id for id in ids if id not in found]:
        raise unknown(stream, missing[0])
    return [found[id] for id in ids]


def unknown(stream: str, id: str) -> RequestError:
    why = "it was never sent, or is no longer kept"
    return refusal("unknown_window", f"the stream {stream!r} has no window {id!r}: {why}")


def id_conflict(stream: str, id: str) -> RequestError:
    why = f"the stream {stream!r} has had the id {id!r} with other values"
    return refusal("id_conflict", f"{why}; use a new id")


def ids_in_range(journal: Journal, stream: str, start: float, end: float) -> list[str]:
    """The windows whose middle lies in the range, oldest first."""
    ids: list[str] = []
    where = "WHERE stream = ? AND end >= ? AND start <= ? ORDER BY end"
    for stored in journal.select(where, stream, start, end):
        spans = zip(stored.row.ids, stored.row.starts, stored.row.ends, strict=True)
        ids += [id for id, first, last in spans if start <= (first + last) / 2 <= end]
        if len(ids) > (most := limits.MAX_BATCH_WINDOWS):
            raise refusal("too_large", f"the range holds more than {most:,} windows; split it")
    if not ids:
        lack = f"the stream {stream!r} has no window from {start} to {end}"
        raise refusal("unknown_window", f"{lack}: none has been completed yet, or none is kept")
    return ids


def sample_of(journal: Journal, stream: str, start: float, end: float, most: int) -> list[Reals]:
    """An even sample of the running windows whose middle lies in the range, oldest first."""
    query = "SELECT seq FROM records WHERE stream = ? AND end >= ? AND start <= ? ORDER BY end"
    found: list[StoredWindow] = []
    stride = 1
    for (last,) in evenly(journal.sql(query, (stream, start, end)).fetchall(), most):
        (stored,) = journal.select("WHERE seq = ?", last)
        row = stored.row
        most = min(most, max(limits.MAX_CUT_BYTES // (8 * row.channels * row.length), 1))
        for at in range(0, len(row.ids), stride):
            if start <= (row.starts[at] + row.ends[at]) / 2 <= end and at not in row.stopped:
                found.append(StoredWindow(stored, last - len(row.ids) + 1 + at))
        if len(found) > 64 * most:
            found = found[::2]
            stride *= 2
    return [window.values(journal).copy() for window in evenly(found, most)]


def newest_first(
    journal: Journal, stream: str | None, until: float | None, slot: int | None = None
) -> Iterator[StoredWindow]:
    """Windows without their labels: of a stream, ending by `until`, or of one kind, or of all."""
    until = math.inf if until is None else until
    if stream is None:
        where = "WHERE type = 'prediction' AND (?1 IS NULL OR slot_of(stream) = ?1)"
        found = journal.select(f"{where} ORDER BY seq DESC", slot)
    else:  # from the row that reaches past `until`, which may begin before it
        reach = "(SELECT coalesce(min(end), ?2) FROM records WHERE stream = ?1 AND end >= ?2)"
        where = f"WHERE stream = ?1 AND end <= {reach} ORDER BY end DESC, seq DESC"
        found = journal.select(where, stream, until)
    return (
        StoredWindow(stored, stored.last - back)
        for stored in found
        for back, end in enumerate(reversed(stored.row.ends))
        if end <= until
    )


def labels_of(journal: Journal, records: list[PredictionRecord]) -> list[str | None]:
    found = journal.sql(
        "SELECT label FROM json_each(?) AS wanted LEFT JOIN windows "
        "ON stream = json_extract(value, '$[0]') AND windows.id = json_extract(value, '$[1]') "
        "ORDER BY wanted.key",
        (json_list([(record.stream, record.id) for record in records]),),
    )
    return [label for (label,) in found]


def set_label(journal: Journal, window: StoredWindow, label: str | None) -> None:
    window.label = label
    values = (window.row.stream, window.id, window.seq, label)
    journal.sql("REPLACE INTO windows VALUES (?, ?, ?, ?)", values)


def has_label(journal: Journal, slot: int, label: str) -> bool:
    query = "SELECT 1 FROM windows WHERE label = ? AND slot_of(stream) = ? LIMIT 1"
    return bool(journal.sql(query, (label, slot)).fetchone())


def relabel(journal: Journal, slot: int, old: str, new: str | None) -> int:
    """Returns the number of windows that had the label `old`."""
    query = "UPDATE windows SET label = ? WHERE label = ? AND slot_of(stream) = ?"
    return journal.sql(query, (new, old, slot)).rowcount
