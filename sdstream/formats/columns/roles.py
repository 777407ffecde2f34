"""Decide which columns of a table are the time, the stream, the label and the channels."""

from dataclasses import dataclass

from sdstream.errors import InputError
from sdstream.formats.cells.names import REGRESSION
from sdstream.formats.columns import heuristics, vocabulary
from sdstream.formats.columns.given import given_columns
from sdstream.formats.columns.profile import ColumnProfile, Kind, profiles
from sdstream.formats.columns.vocabulary import LabelRank
from sdstream.formats.context import Context
from sdstream.formats.table import Table

_TAKING_TURNS = 0.4  # the share of rows on which the value changes; two streams at random give 0.5


@dataclass(frozen=True)
class Roles:
    """What each column of a table is taken for."""

    time: list[ColumnProfile]  # one column, or a date and a time of day
    stream: list[ColumnProfile]
    label: ColumnProfile | None
    channels: list[ColumnProfile]
    left_out: dict[ColumnProfile, str]  # with the reason


def find_roles(table: Table, context: Context) -> Roles:
    """What the user said comes first, then the model's channels, then usual names and values."""
    columns = profiles(table)
    time, stream, label, channels = given = given_columns(table, columns, context)
    free = _without(columns, *given)

    like_labels = heuristics.label_columns(free, columns) or _unnamed_label(free, context)
    if label is None:
        label = _best_label(table, like_labels) if context.labels else like_labels[:1]
    if context.labels and label and label[0].continuous:
        raise InputError(f"{table.title(label[0].index)} {REGRESSION}; see --label-column")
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
    return Roles(time, stream, label[0] if label else None, channels, left_out)


def _without(
    columns: list[ColumnProfile], *parts: list[ColumnProfile] | None
) -> list[ColumnProfile]:
    taken = {column for part in parts for column in part or ()}
    return [column for column in columns if column not in taken]


def check_one_stream(table: Table, roles: Roles) -> None:
    """Refuse to cut windows across sensors that take turns under a name we do not know."""
    shared_times = bool(roles.time) and roles.time[-1].changing < 0.75
    doubtful = [*roles.left_out, *roles.channels]
    if roles.label and vocabulary.label_rank(roles.label.name) in (None, LabelRank.POSSIBLE):
        doubtful.append(roles.label)
    for column in doubtful:
        if not column.nominal or not 2 <= column.distinct <= len(column.codes) // 4:
            continue
        signs = [column.kind is Kind.TEXT, shared_times, heuristics.repeats_exactly(column)]
        if column.changing > _TAKING_TURNS and sum(signs) >= 2:
            raise InputError(
                f"the values of {table.title(column.index)} take turns, as if several streams "
                f"were mixed; give --stream-column {column.name or column.index + 1}, "
                "or --stream-column none"
            )


def _unnamed_label(columns: list[ColumnProfile], context: Context) -> list[ColumnProfile]:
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


def _best_label(table: Table, columns: list[ColumnProfile]) -> list[ColumnProfile]:
    ranks = [vocabulary.label_rank(column.name) for column in columns]
    if ranks and ranks.count(ranks[0]) > 1:
        titles = " or ".join(table.title(c.index) for c in columns[: ranks.count(ranks[0])])
        raise InputError(f"the label could be {titles}; give --label-column")
    return columns[:1]
