"""Join labels to the windows and answers in the journal. All of it runs inside a transaction."""

from collections.abc import Sequence

from sdstream import limits
from sdstream.daemon import rows
from sdstream.daemon.journal import Journal, StoredWindow
from sdstream.daemon.rows import ClassChange, Labels, Lesson, Lessons
from sdstream.daemon.task import Task
from sdstream.labels import Label, label_text
from sdstream.online.reports import Event
from sdstream.wire.replies import Labelled, refusal

# A row of labels closes at this many, or at this many bytes of their windows.
_ROW_LESSONS = 256
_ROW_BYTES = limits.MIB


def find_windows(journal: Journal, stream: str, ids: Sequence[str]) -> list[StoredWindow]:
    found = journal.windows(stream, ids)
    for id in ids:
        if id not in found:
            raise refusal(
                "unknown_window",
                f"the stream {stream!r} has no window {id!r}: "
                "it was never sent, or is no longer kept",
            )
    return [found[id] for id in ids]


def ids_in_range(journal: Journal, stream: str, start: float, end: float) -> list[str]:
    """The windows whose middle lies in the range, oldest first."""
    ids: list[str] = []
    where = "WHERE stream = ? AND end >= ? AND start <= ? ORDER BY end"
    for entry in journal.entries(where, stream, start, end):
        spans = zip(entry.row.ids, entry.row.starts, entry.row.ends, strict=True)
        ids += [id for id, first, last in spans if start <= (first + last) / 2 <= end]
        if len(ids) > limits.MAX_BATCH_WINDOWS:
            raise refusal(
                "too_large",
                f"the range holds more than {limits.MAX_BATCH_WINDOWS:,} windows; split it",
            )
    if not ids:
        raise refusal(
            "unknown_window",
            f"the stream {stream!r} has no window from {start} to {end}: "
            "none has been completed yet, or none is kept",
        )
    return ids


def apply_labels(
    journal: Journal, task: Task, stream: str, ids: Sequence[str], labels: Sequence[Label | None]
) -> Labelled:
    """Record each label that differs from its window's. A refusal comes before any change."""
    task.check_labels(labels)
    pending: list[tuple[str, Lesson]] = []
    size = changed = 0
    for id, window, label in zip(ids, find_windows(journal, stream, ids), labels, strict=True):
        text = None if label is None else label_text(label)
        if text == window.label:
            continue
        lesson = lesson_of(journal, window)
        lesson.label = None if label is None else task.settle_label(label)
        lesson.previous = None if window.label is None else task.settle_label(window.label)
        window.label = text
        journal.sql("UPDATE windows SET label = ? WHERE stream = ? AND id = ?", (text, stream, id))
        pending.append((id, lesson))
        size += len(lesson.window.data)
        changed += 1
        if len(pending) == _ROW_LESSONS or size > _ROW_BYTES:
            _append(journal, stream, pending)
            pending, size = [], 0
    if pending:
        _append(journal, stream, pending)
    return Labelled(len(ids), changed)


def _append(journal: Journal, stream: str, pending: list[tuple[str, Lesson]]) -> None:
    lessons = [lesson for _, lesson in pending]
    row = Labels(
        stream,
        [id for id, _ in pending],
        [lesson.label for lesson in lessons],
        [lesson.previous for lesson in lessons],
    )
    journal.append(row, rows.encode(Lessons(lessons)))


def lesson_of(journal: Journal, window: StoredWindow) -> Lesson:
    """The window and its answer, still without a label."""
    row, index = window.row, window.index
    return Lesson(
        window.seq,
        row.stream,
        journal.values(window),
        None,
        None,
        row.answers.labels[index],
        row.probabilities(index),
        row.answers.version,
        row.answers.revision,
    )


def change_class(journal: Journal, task: Task, label: Label, to: Label | None) -> Labelled:
    """Rename a class, or drop it if `to` is None."""
    text = label_text(label)
    if text not in task.classes:
        raise task.unknown(text)
    if to is not None and label_text(to) == text:
        raise refusal("bad_request", f"the class has the name {text!r} already")
    if to is None and task.model is not None and task.labelled_classes <= {text}:
        raise refusal("refused", f"a model needs a class, and {text!r} is the last; rename it")
    task.check_labels([to])
    label = task.classes[text]
    to = None if to is None else task.settle_label(to)
    task.forget_class(text)
    changed = journal.sql(
        "UPDATE windows SET label = ? WHERE label = ?",
        (None if to is None else label_text(to), text),
    ).rowcount
    event = (
        Event("class_dropped", f"the class {label!r} was dropped on request")
        if to is None
        else Event("class_renamed", f"the class {label!r} was renamed to {to!r} on request")
    )
    journal.append_event(event, payload=rows.encode(ClassChange(label, to)))
    return Labelled(changed, changed)
