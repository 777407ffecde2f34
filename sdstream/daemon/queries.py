"""Requests that only read the journal."""

import time
from itertools import islice

from sdstream import limits
from sdstream.daemon import rows
from sdstream.daemon.journal import Journal, json_list
from sdstream.daemon.labelling import find_windows
from sdstream.daemon.task import Task
from sdstream.wire import replies, requests
from sdstream.wire.replies import Answered, AnyRecord, GapRecord, PredictionRecord

# The windows most worth labelling are chosen among this many of the latest.
_RECENT_WINDOWS = 2000
# A filtered read looks through no more records than this, and says where to go on.
_SCANNED_RECORDS = 10 * limits.MAX_READ_RECORDS


def read(journal: Journal, request: requests.Read) -> replies.Records:
    records: list[AnyRecord] = []
    after = min(request.after, journal.last)
    if after < (pruned := journal.pruned):
        records.append(GapRecord(pruned, time.time(), first=after + 1))
        after = pruned
    types = requests.RECORD_TYPES if request.types is None else set(request.types)
    # A row is keyed by its last record, so the scan ends where a row does.
    (through,) = journal.sql(
        "SELECT coalesce(min(seq), ?) FROM records WHERE seq >= ?",
        (journal.last, after + _SCANNED_RECORDS),
    ).fetchone()
    where = f"WHERE seq > ? AND seq <= ? AND type IN ({', '.join('?' * len(types))}) ORDER BY seq"
    for entry in journal.entries(where, after, through, *types):
        records += [r for r in rows.records_of(entry.row, entry.last, entry.time) if r.seq > after]
        if len(records) >= request.limit:
            break
    if len(records) >= request.limit:
        del records[request.limit :]
        through = records[-1].seq
    return replies.Records(records, through, journal.last)


def events(journal: Journal, limit: int, kinds: list[str] | None) -> replies.Events:
    where = (
        "WHERE ?1 IS NULL OR kind IN (SELECT value FROM json_each(?1)) ORDER BY seq DESC LIMIT ?2"
    )
    latest = journal.entries(
        where, None if kinds is None else json_list(kinds), limit, table="events"
    )
    return replies.Events([e.row.record(0, e.last, e.time) for e in latest][::-1])


def window(journal: Journal, task: Task, stream: str, id: str) -> replies.Window:
    (stored,) = find_windows(journal, stream, [id])
    return replies.Window(
        stored.record,
        None if stored.label is None else task.classes.get(stored.label, stored.label),
        stored.row.probabilities(stored.index),
        journal.values(stored).array().tolist(),
    )


def timeline(journal: Journal, task: Task, stream: str | None, limit: int) -> replies.Windows:
    """The latest answers, oldest first."""
    return replies.Windows(_with_labels(journal, task, _latest(journal, stream, limit)[::-1]))


def worth_labelling(
    journal: Journal, task: Task, stream: str | None, limit: int
) -> replies.Windows:
    recent = _latest(journal, stream, _RECENT_WINDOWS)
    recent.sort(key=lambda record: record.confidence or 0.0)
    unlabelled: list[Answered] = []
    step = max(limit, 100)
    for at in range(0, len(recent), step):
        labelled = _with_labels(journal, task, recent[at : at + step])
        unlabelled += [answered for answered in labelled if answered.true_label is None]
        if len(unlabelled) >= limit:
            break
    return replies.Windows(unlabelled[:limit])


def _latest(journal: Journal, stream: str | None, limit: int) -> list[PredictionRecord]:
    if stream is None:
        entries = journal.entries("WHERE type = 'prediction' ORDER BY seq DESC")
    else:
        entries = journal.entries("WHERE stream = ? ORDER BY end DESC, seq DESC", stream)
    newest_first = (
        entry.row.record(len(entry.row.ids) - 1 - back, entry.last - back, entry.time)
        for entry in entries
        for back in range(len(entry.row.ids))
    )
    return list(islice(newest_first, limit))


def _with_labels(journal: Journal, task: Task, records: list[PredictionRecord]) -> list[Answered]:
    found = journal.sql(
        "SELECT label FROM json_each(?) AS wanted LEFT JOIN windows "
        "ON stream = json_extract(value, '$[0]') AND windows.id = json_extract(value, '$[1]') "
        "ORDER BY wanted.key",
        (json_list([(record.stream, record.id) for record in records]),),
    )
    classes = task.classes
    return [
        Answered(record, classes.get(text, text))
        for record, (text,) in zip(records, found, strict=True)
    ]
