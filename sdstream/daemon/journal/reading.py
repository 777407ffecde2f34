"""Read the journal in order: records for consumers, and rows for the trainer."""

import time
from contextlib import closing

from msgspec.structs import replace

from sdstream import arrays, limits
from sdstream.channel_order import take_channels
from sdstream.daemon.journal import rows
from sdstream.daemon.journal.journal import Journal, StoredRow, json_list
from sdstream.daemon.messages import Cursor
from sdstream.wire import replies, requests
from sdstream.wire.replies import AnyRecord, GapRecord

# A filtered read looks through no more records than this, and says where to go on.
_SCANNED_RECORDS = 10 * limits.MAX_READ_RECORDS
_SCANNED_FOR_STREAMS = limits.MAX_READ_RECORDS  # a label's row is decoded to find its stream
_RECORDS_WITH_PROBABILITIES = 1000  # in a page, since each may have hundreds
# A feed is short enough that the trainer soon comes back to commands and to publishing.
_FEED_BYTES = limits.MIB // 2
_FEED_ROWS = 2000


def read(journal: Journal, request: requests.Read) -> replies.Records:
    records: list[AnyRecord] = []
    after = min(request.after, journal.last)
    now = time.time()
    if request.run is not None and request.after:
        if request.run:
            after = min(journal.place_of(Cursor(request.run, request.after)) or 0, after)
        elif request.after > journal.last:
            after = journal.run_after  # the latest place at which the numbers can have restarted
        if after < request.after:
            records.append(GapRecord(after, now, after + 1, True, run=journal.run_of(after)))
    if after < (pruned := journal.pruned):
        records.append(GapRecord(pruned, now, after + 1, run=journal.run_of(pruned)))
        after = pruned
    types = requests.RECORD_TYPES if request.types is None else set(request.types)
    limit = request.limit
    if request.probabilities:
        limit = min(limit, _RECORDS_WITH_PROBABILITIES)
    streams = None if request.streams is None else json_list([*request.streams])
    # A row is keyed by its last record, so the scan ends where a row does.
    reach = after + (_SCANNED_FOR_STREAMS if streams else _SCANNED_RECORDS)
    query = "SELECT coalesce(min(seq), ?) FROM records WHERE seq >= ?"
    (through,) = journal.sql(query, (journal.last, reach)).fetchone()
    where = (
        "WHERE seq > ?1 AND seq <= ?2 AND type IN (SELECT value FROM json_each(?3)) AND (?4 IS NULL"
        " OR stream IS NULL OR stream IN (SELECT value FROM json_each(?4))) ORDER BY seq"
    )
    for stored in journal.select(where, after, through, json_list([*types]), streams):
        records += [record for record in selected(stored, request) if record.seq > after]
        if len(records) >= limit:
            break
    if len(records) >= limit:
        del records[limit:]
        through = records[-1].seq
    return replies.Records(records, through, journal.last, journal.run_of(through))


def selected(stored: StoredRow, request: requests.Read) -> list[AnyRecord]:
    """A row's records, if they are of the request's types and streams."""
    row = stored.row
    stream = row.event.stream if isinstance(row, rows.EventRow) else row.stream
    if request.streams is not None and stream not in request.streams:
        return []
    if request.types is not None and row.__struct_config__.tag not in request.types:
        return []
    records = stored.records()
    if request.probabilities and isinstance(row, rows.Predictions):
        for index, record in enumerate(records):
            record.probabilities = row.probabilities(index)
    return records


def events(journal: Journal, limit: int, kinds: list[str] | None) -> replies.Events:
    wanted = None if kinds is None else json_list(kinds)
    where = "WHERE ?1 IS NULL OR kind IN (SELECT value FROM json_each(?1))"
    latest = journal.select(f"{where} ORDER BY seq DESC LIMIT ?2", wanted, limit, table="events")
    return replies.Events([stored.record(0) for stored in latest][::-1])


def feed(journal: Journal, layout: int, after: int) -> tuple[list[bytes], int]:
    """The next rows that one kind's trainer learns from, and the last record that they cover."""
    layouts = journal.layouts
    fed = []
    size = 0
    found = journal.sql(
        "SELECT seq, CASE type WHEN 'prediction' THEN NULL ELSE payload END, "
        "CASE type WHEN 'prediction' THEN NULL ELSE layout END "
        "FROM records WHERE seq > ? ORDER BY seq",
        (after,),
    )
    with closing(found):
        for count, (seq, row, own) in enumerate(found, 1):
            if row is not None and layouts.all[own].slot == layouts.all[layout].slot:
                places = layouts.places(own, layout)
                fed.append(_rearranged(row, places) if places else row)
                size += len(row)
            if size > _FEED_BYTES or count == _FEED_ROWS:
                return fed, seq
    return fed, journal.last


def _rearranged(payload: bytes, places: list[int]) -> bytes:
    decoded = rows.decode(payload)
    for name in {"windows", "labelled", "assumed"}.intersection(decoded.__struct_fields__):
        examples = getattr(decoded, name)
        examples[:] = [replace(e, window=take_channels(e.window, places)) for e in examples]
    return arrays.encode(decoded)
