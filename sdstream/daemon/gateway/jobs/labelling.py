"""Join labels to the windows and answers in the journal. All of it runs inside a transaction."""

from collections.abc import Iterable, Sequence

from sdstream import arrays, limits
from sdstream.daemon.gateway.jobs.base import JobContext
from sdstream.daemon.gateway.schema import Schema
from sdstream.daemon.journal import alarms, windows
from sdstream.daemon.journal.journal import Journal
from sdstream.daemon.journal.renames import Renames
from sdstream.daemon.journal.rows import ClassChange, LabelChanges, LabelledWindows
from sdstream.labels import Label, label_text, optional_text
from sdstream.monitoring.labelled import LabelledWindow
from sdstream.wire.replies import Labelled, refusal
from sdstream.wire.reports import Event

# A row of labels closes at this many, or at this many bytes of their windows.
_ROW_LABELS = 256
_ROW_BYTES = limits.MIB


def apply_labels(
    context: JobContext, stream: str, ids: Sequence[str], labels: Sequence[Label | None]
) -> Labelled:
    """Record each label that differs from its window's. A refusal comes before any change."""
    journal = context.journal
    schema = context.schema
    schema.check_labels(labels)
    pending: list[tuple[str, LabelledWindow]] = []
    size = changed = 0
    replaced = set()
    found = windows.require(journal, stream, ids)
    previous = [schema.class_of(window.label) for window in found]
    today = Renames(journal)
    for id, window, label in zip(ids, found, labels, strict=True):
        text = optional_text(label)
        if text == window.label:
            continue
        given, before = (None if x is None else schema.fix_label(x) for x in (label, window.label))
        pending.append((id, today.example(window.with_labels(journal, given, before))))
        size += pending[-1][1].window.nbytes
        replaced.add(window.label)
        windows.set_label(journal, window, text)
        changed += 1
        if len(pending) == _ROW_LABELS or size > _ROW_BYTES:
            _append(journal, stream, pending)
            pending = []
            size = 0
    if pending:
        _append(journal, stream, pending)
    forget_unused(journal, schema, replaced)
    return Labelled(len(ids), changed, previous)


def forget_unused(journal: Journal, schema: Schema, labels: Iterable[Label | None]) -> None:
    """Forget those of these classes that no kept label or verdict uses any more."""
    for text in {label_text(label) for label in labels if label is not None}:
        if windows.has_label(journal, schema.slot, text):
            continue
        if text not in (optional_text(a.verdict) for a in alarms.of_kind(journal, schema.slot)):
            schema.forget_class(text)


def _append(journal: Journal, stream: str, pending: list[tuple[str, LabelledWindow]]) -> None:
    ids = [id for id, _ in pending]
    examples = [example for _, example in pending]
    row = LabelChanges(stream, ids, [e.label for e in examples], [e.previous for e in examples])
    journal.append(row, arrays.encode(LabelledWindows(examples)))


def change_class(journal: Journal, schema: Schema, label: Label, to: Label | None) -> Labelled:
    """Rename a class, or drop it if `to` is None."""
    text = label_text(label)
    if text not in schema.classes:
        raise schema.unknown(text)
    if optional_text(to) == text:
        raise refusal("bad_request", f"the class has the name {text!r} already")
    if to is None and schema.model is not None and schema.labelled_classes <= {text}:
        raise refusal("refused", f"a model needs a class, and {text!r} is the last; rename it")
    schema.check_labels([to])
    label = schema.classes[text]
    to = None if to is None else schema.fix_label(to)
    schema.forget_class(text)
    if to is not None:
        Renames(journal).add(schema.slot, text, to)
    changed = windows.relabel(journal, schema.slot, text, optional_text(to))
    kind = "class_dropped" if to is None else "class_renamed"
    what = "dropped" if to is None else f"renamed to {to!r}"
    event = Event(kind, f"the class {label!r} was {what} on request{_warning(schema, text, to)}")
    event = journal.layouts.all[schema.layout].told(event)
    journal.append_event(event, payload=arrays.encode(ClassChange(label, to)), layout=schema.layout)
    return Labelled(changed, changed)


def _warning(schema: Schema, old: str, to: Label | None) -> str:
    """What it means for alarms that a class has become `to`."""
    if old not in (normal := schema.kind.settings.normal):
        return ""
    if schema.labelled_classes.isdisjoint(normal):
        return "; warning: no class is left in the setting normal, so no class alarms are raised"
    if to is not None and label_text(to) not in normal:
        return f"; warning: {to!r} is not in the setting normal, so it now counts as a fault"
    return ""
