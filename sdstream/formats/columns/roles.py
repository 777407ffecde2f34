"""Decide which columns of a table are the time, the stream, the label and the channels."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from sdstream.errors import InputError
from sdstream.formats.cells.naming import REGRESSION
from sdstream.formats.columns import vocabulary
from sdstream.formats.columns.likeness import (
    best_time,
    is_counter,
    is_time,
    label_columns,
    repeats_exactly,
    stream_columns,
)
from sdstream.formats.columns.profile import Kind, Profile, profiles
from sdstream.formats.request import Request
from sdstream.formats.table import Table, summary, tidy
from sdstream.text import suggestion

_COMMAS_IN_A_NAME = 8


@dataclass(frozen=True)
class Roles:
    time: list[Profile]  # one column, or a date and a time of day
    stream: list[Profile]
    label: Profile | None
    channels: list[Profile]
    left_out: dict[Profile, str]  # with the reason


def find_roles(table: Table, request: Request) -> Roles:
    """What the user said comes first, then the model's channels, then usual names and values."""
    columns = profiles(table)
    time, stream, label, channels = given = _given(table, columns, request)
    free = _without(columns, *given)

    like_labels = label_columns(free) or _unnamed_label(free, request)
    if label is None:
        label = _best_label(table, like_labels) if request.labels else like_labels[:1]
    if request.labels and label and label[0].continuous:
        raise InputError(f"{table.title(label[0].index)} {REGRESSION}; see --label-column")
    like_streams = stream_columns(_without(free, like_labels))
    if stream is None:
        stream = [c for c in like_streams if vocabulary.key(c.name) == "stream"] or like_streams

    rest = _without(free, like_labels, like_streams)
    numeric = [column for column in rest if column.kind is Kind.NUMBER]
    if channels is None and len(numeric) == 1 and not vocabulary.names_a_time(numeric[0].name):
        channels = numeric  # however much it may look like a clock
    rest = _without(rest, channels)
    like_times = [column for column in rest if is_time(column, stream)]
    if time is None:
        time = best_time(like_times)

    def reason_to_leave_out(column: Profile) -> str | None:
        if column in like_labels or column in like_streams:
            return f"named like a {'label' if column in like_labels else 'stream'}"
        if is_counter(column, stream):
            return "row numbers"
        if column in like_times:
            return "another time" if time else "a time"
        if column.kind is not Kind.NUMBER:
            return str(column.kind)
        return None if channels is None else "not among the channels"

    others = _without(free, time, stream, label, channels)
    left_out = {column: why for column in others if (why := reason_to_leave_out(column))}
    channels = channels or [column for column in others if column not in left_out]
    return Roles(time, stream, label[0] if label else None, channels, left_out)


def _given(table: Table, columns: list[Profile], request: Request) -> list[list[Profile] | None]:
    """The time, stream, label and channels, each None where it is left to be found."""
    options = request.options
    time = chosen(columns, "--time-column", options.time_column)
    stream = chosen(columns, "--stream-column", options.stream_column)
    label = chosen(columns, "--label-column", options.label_column)
    channels = chosen(columns, "--channels", ",".join(map(str, options.channels or ())) or None)
    if channels is None and request.channel_names is not None and table.headed:
        channels = _model_channels(columns, request.channel_names)
    given = [time, stream, label, channels]
    for column, count in Counter(column for part in given for column in part or ()).items():
        if count > 1:
            raise InputError(f"{table.title(column.index)} is given twice; a column has one role")
    if label and len(label) > 1:
        raise InputError("--label-column takes one column")
    if channels == []:
        raise InputError("--channels needs at least one column")
    return given


def _without(columns: list[Profile], *parts: list[Profile] | None) -> list[Profile]:
    taken = {column for part in parts for column in part or ()}
    return [column for column in columns if column not in taken]


def chosen(columns: list[Profile], flag: str, text: str | None) -> list[Profile] | None:
    """The columns that a flag lists. A name may itself have commas."""
    if text is None:
        return None
    parts, found = str(text).split(","), []
    while parts:
        for end in range(min(len(parts), _COMMAS_IN_A_NAME + 1), 0, -1):
            if column := _named(columns, ",".join(parts[:end])):
                break
        else:
            wanted = parts[0].strip()
            if str(text).lower() == "none":
                return []
            if not (wanted.isdecimal() and 1 <= int(wanted) <= len(columns)):
                names = [column.name for column in columns if column.name]
                hint = suggestion(wanted, names) or f"; give a number from 1 to {len(columns)}"
                raise InputError(f"{flag}: there is no column {wanted!r}{hint}")
            column = columns[int(wanted) - 1]
        found.append(column)
        parts = parts[end:]
    return found


def check_one_stream(table: Table, roles: Roles) -> None:
    """Refuse to cut windows across sensors that take turns under a name we do not know."""
    shared_times = bool(roles.time) and roles.time[-1].changing < 0.75
    unnamed_label = [roles.label] if roles.label and not roles.label.name else []
    for column in [*roles.left_out, *roles.channels, *unnamed_label]:
        if not column.nominal or not 2 <= column.distinct <= len(column.codes) // 4:
            continue
        signs = [column.kind is Kind.TEXT, shared_times, repeats_exactly(column)]
        if column.changing > 0.4 and sum(signs) >= 2:
            raise InputError(
                f"the values of {table.title(column.index)} take turns, as if several streams "
                f"were mixed; give --stream-column {column.name or column.index + 1}, "
                "or --stream-column none"
            )


def _named(columns: list[Profile], name: str) -> Profile | None:
    name = tidy(name)
    exact = [column for column in columns if column.name == name]
    alike = exact or [column for column in columns if column.name.casefold() == name.casefold()]
    return alike[0] if name and len(alike) == 1 else None


def _model_channels(columns: list[Profile], names: Sequence[str]) -> list[Profile]:
    found = [_named(columns, name) or _unnamed(columns, name) for name in names]
    if missing := [repr(name) for name, column in zip(names, found, strict=True) if not column]:
        raise InputError(
            f"the model needs the channel {summary(missing)}, but the columns are "
            f"{summary([repr(column.name) for column in columns])}; if they were renamed, "
            "list them in the model's order with --channels"
        )
    return [column for column in found if column]


def _unnamed(columns: list[Profile], name: str) -> Profile | None:
    return next((c for c in columns if not c.name and name == f"column {c.index + 1}"), None)


def _unnamed_label(columns: list[Profile], request: Request) -> list[Profile]:
    """A last column of repeated text, or one too many that holds the model's classes."""
    if not columns or columns[-1].name:
        return []
    last = columns[-1]
    if last.kind is Kind.TEXT and last.distinct <= len(last.codes) // 2:
        return [last]
    measured = [c for c in columns if c.kind is Kind.NUMBER and not is_time(c, [])]
    if request.model is None or len(measured) != request.model.channels + 1:
        return []
    return [column for column in (last, measured[0]) if request.holds_classes(column)][:1]


def _best_label(table: Table, columns: list[Profile]) -> list[Profile]:
    ranks = [vocabulary.label_rank(column.name) for column in columns]
    if ranks and ranks.count(ranks[0]) > 1:
        titles = " or ".join(table.title(c.index) for c in columns[: ranks.count(ranks[0])])
        raise InputError(f"the label could be {titles}; give --label-column")
    return columns[:1]
