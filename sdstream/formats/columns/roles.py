"""Decide which columns of a table are the time, the stream, the label and the channels."""

from collections.abc import Sequence
from dataclasses import dataclass

from sdstream.errors import InputError
from sdstream.formats.cells.names import REGRESSION
from sdstream.formats.columns import heuristics, vocabulary
from sdstream.formats.columns.given import given_columns
from sdstream.formats.columns.profile import ColumnProfile, Columns, Kind, titles
from sdstream.formats.columns.vocabulary import LabelRank
from sdstream.formats.context import Context, list_text
from sdstream.formats.options import Layout, Note, is_none
from sdstream.formats.table import Table
from sdstream.text import listed, summary

_TAKING_TURNS = 0.4  # the share of rows on which the value changes; two streams at random give 0.5


@dataclass(frozen=True)
class Roles:
    """What each column of a table is taken for."""

    table: Table
    time: Columns  # one column, or a date and a time of day
    stream: Columns
    label: Columns  # one at most
    channels: Columns
    left_out: dict[ColumnProfile, str]  # with the reason
    naming: Columns  # in long form, those that name the channel
    time_unit: str | None


def find_roles(table: Table, columns: Columns, context: Context, naming: Columns) -> Roles:
    """What the user said comes first, then what the model knows, then usual names and values."""
    given, unit = given_columns(table, columns, context, naming)
    time, stream, label, channels = given
    added = [c for c in columns if c.name in vocabulary.OF_A_QUERY] * ("_time" in table.names)
    added = _without(added, *given)
    free = _without(columns, *given, naming, added)
    if not table.headed and time is None:
        leading, clock = heuristics.leading_columns(_without(columns, label))
        if clock and set(clock) <= set(free):
            time = clock
            stream = [c for c in leading if c in free] if stream is None else stream
            free = _without(free, time, stream)

    like_labels = heuristics.label_columns(free, columns) or _unnamed_label(free, context)
    if channels is None:
        like_labels = _without(like_labels, _only_measurement(free, like_labels))
    if label is None:
        label = _best_label(like_labels) if context.labels else like_labels[:1]
    if context.labels and label and label[0].continuous:
        raise InputError(f"{label[0].title} {REGRESSION}; see --label-column")
    like_streams = heuristics.stream_columns(_without(free, like_labels))
    if stream is None:
        stream = heuristics.best_stream(like_streams)

    rest = _without(free, like_labels, like_streams)
    numeric = [column for column in rest if column.kind is Kind.NUMBER]
    if channels is None and len(numeric) == 1 and not vocabulary.names_a_time(numeric[0].name):
        channels = numeric  # however much it may look like a clock
    rest = _without(rest, channels)
    like_times = [column for column in rest if heuristics.is_time(column, stream)]
    if time is None:
        time = heuristics.best_time(like_times)

    def reason_to_leave_out(column: ColumnProfile) -> str | None:
        if column in like_labels or column in like_streams:
            return f"named like a {'label' if column in like_labels else 'stream'}"
        if heuristics.is_counter(column, stream):
            return "row numbers"
        if column in like_times:
            return "another time" if time else "a time"
        if column.whole and vocabulary.key(column.name) in vocabulary.DATE_PARTS:
            return "part of a date"
        if column.kind is not Kind.NUMBER:
            return str(column.kind)
        return None if channels is None else "not among the channels"

    others = _without(free, time, stream, label, channels)
    left_out = {column: why for column in others if (why := reason_to_leave_out(column))}
    channels = channels or [column for column in others if column not in left_out]
    left_out |= dict.fromkeys(added, "added by the query")
    return Roles(table, time, stream, label, channels, left_out, naming, unit)


def describe(roles: Roles, note: Note, time_meaning: str = "", names: Sequence[str] = ()) -> None:
    """Say what was taken for what. In long form, the channels have these `names`."""
    time = f"{titles(roles.time)} ({time_meaning})" if time_meaning else titles(roles.time)
    channels = summary([column.title for column in roles.channels]) or "none"
    if roles.naming:
        channels = f"{listed(names)} ({channels}, split by {titles(roles.naming)})"
    stream, label = titles(roles.stream), titles(roles.label)
    note(f"time: {time}; stream: {stream}; label: {label}; channels: {channels}")
    if reasons := [f"{column.title} ({reason})" for column, reason in roles.left_out.items()]:
        note(f"left out: {summary(reasons)}")


def roles_to_keep(roles: Roles, context: Context, layout: Layout) -> dict[str, str]:
    """What a model remembers of them. That a file had no labels says nothing about the next."""
    options = context.options
    parts = {
        "time_column": roles.time,
        "stream_column": roles.stream,
        "label_column": roles.label,
        "channel_column": roles.naming,
        "channels": roles.channels if layout == "samples" else [],
    }
    kept = {name: list_text([c.handle for c in part]) for name, part in parts.items() if part}
    kept |= {n: "none" for n in ("time_column", "stream_column") if is_none(getattr(options, n))}
    if not roles.naming and any("*" in str(name) for name in options.channels or ()):
        kept["channels"] = list_text(options.channels or ())
    optional = {"time_unit": roles.time_unit, "decimal": roles.table.decimal}
    kept |= {name: text for name, text in optional.items() if text}
    return kept | {"layout": layout, "columns": list_text(roles.table.names)}


def _only_measurement(columns: Columns, like_labels: Columns) -> Columns:
    """A column such as `state` is no label if no other column could be a channel."""
    vague = [c for c in like_labels if (vocabulary.label_rank(c.name) or 0) >= LabelRank.LIKELY]
    if not (vague := [column for column in vague if column.kind is Kind.NUMBER]):
        return []
    numeric = [c for c in columns if c.kind is Kind.NUMBER and c not in like_labels]
    is_needed = all(vocabulary.names_a_time(c.name) and heuristics.is_time(c, []) for c in numeric)
    return vague[:1] if is_needed else []


def _without(columns: Columns, *parts: Columns | None) -> Columns:
    taken = {column for part in parts for column in part or ()}
    return [column for column in columns if column not in taken]


def check_one_stream(roles: Roles) -> None:
    """Refuse to cut windows across sensors that take turns under a name we do not know."""
    shared_times = bool(roles.time) and roles.time[-1].changing < 0.75
    vague = [c for c in roles.label if vocabulary.label_rank(c.name) in (None, LabelRank.POSSIBLE)]
    for column in *roles.left_out, *roles.channels, *vague:
        if not column.nominal or not 2 <= column.distinct <= len(column.codes) // 4:
            continue
        signs = [column.kind is Kind.TEXT, shared_times, heuristics.repeats_exactly(column)]
        if column.changing > _TAKING_TURNS and sum(signs) >= 2:
            raise InputError(
                f"the values of {column.title} take turns, as if several streams were mixed; "
                f"give --stream-column {column.handle}, or --stream-column none; "
                f"if they are channels, --channel-column {column.handle}"
            )


def _unnamed_label(columns: Columns, context: Context) -> Columns:
    """A last column of repeated text, or one too many that holds the model's classes."""
    if not columns or columns[-1].name:
        return []
    last = columns[-1]
    if last.kind is Kind.TEXT and last.distinct <= len(last.codes) // 2:
        return [last]
    measured = [c for c in columns if c.kind is Kind.NUMBER and not heuristics.is_time(c, [])]
    if context.model is None or len(measured) != context.model.channels + 1:
        return []
    return [column for column in (last, measured[0]) if context.holds_classes(column)][:1]


def _best_label(columns: Columns) -> Columns:
    ranks = [vocabulary.label_rank(column.name) for column in columns]
    if ranks and ranks.count(ranks[0]) > 1:
        choices = " or ".join(c.title for c in columns[: ranks.count(ranks[0])])
        raise InputError(f"the label could be {choices}; give --label-column")
    return columns[:1]
