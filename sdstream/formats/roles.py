"""Decide which columns of a table are the time, the stream, the label and the channels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdstream.errors import InputError
from sdstream.formats import vocabulary
from sdstream.formats.naming import REGRESSION
from sdstream.formats.options import ReadOptions
from sdstream.formats.profile import FEW, Kind, Profile, epoch_unit, profiles
from sdstream.formats.table import Table, summary, tidy
from sdstream.text import suggestion
from sdstream.windowing import Floats

_TIME_KINDS = (Kind.MOMENT, Kind.DATE, Kind.CLOCK)
_TELLING_ROWS = 10  # fewer rows may rise evenly by chance


@dataclass(frozen=True)
class Roles:
    time: list[Profile]  # one column, or a date and a time of day
    stream: list[Profile]
    label: Profile | None
    channels: list[Profile]
    left_out: dict[Profile, str]  # with the reason


def find_roles(
    table: Table, options: ReadOptions, channel_names: Sequence[str] | None, labels: bool
) -> Roles:
    """What the user said comes first, then the model's channels, then usual names and values."""
    columns = profiles(table)
    time = chosen(columns, "--time-column", options.time_column)
    stream = chosen(columns, "--stream-column", options.stream_column)
    label = chosen(columns, "--label-column", options.label_column)
    channels = chosen(columns, "--channels", ",".join(map(str, options.channels or ())))
    if channels is None and channel_names is not None and table.headed:
        channels = _model_channels(columns, channel_names)
    given = [column for part in (time, stream, label, channels) for column in part or ()]
    if len(set(given)) < len(given):
        twice = next(column for column in given if given.count(column) > 1)
        raise InputError(f"{table.title(twice.index)} is given twice; a column has one role")
    if label and len(label) > 1:
        raise InputError("--label-column takes one column")
    if channels == []:
        raise InputError("--channels needs at least one column")

    free = [column for column in columns if column not in set(given)] if given else columns
    like_labels = _label_columns(free)
    like_streams = _stream_columns([c for c in free if c not in like_labels])
    if label is None:
        label = _best_label(table, like_labels) if labels else like_labels[:1]
    if stream is None:
        stream = [c for c in like_streams if vocabulary.key(c.name) == "stream"] or like_streams
    rest = [column for column in free if column not in like_labels + like_streams]
    numeric = [column for column in rest if column.kind is Kind.NUMBER]
    if channels is None and len(numeric) == 1 and not vocabulary.names_a_time(numeric[0].name):
        channels = numeric  # however much it may look like a clock
        free, rest = ([c for c in part if c not in numeric] for part in (free, rest))
    order = _Order(stream)
    like_times = [column for column in rest if _is_time(column, order)]
    if time is None:
        time = _best_time(like_times)

    left_out = {}
    for column in free:
        if column in (*time, *stream, *label):
            continue
        if column in like_labels or column in like_streams:
            left_out[column] = f"named like a {'label' if column in like_labels else 'stream'}"
        elif _is_counter(column, order):
            left_out[column] = "row numbers"
        elif column in like_times:
            left_out[column] = "another time" if time else "a time"
        elif column.kind is not Kind.NUMBER:
            left_out[column] = str(column.kind)
        elif channels is not None:
            left_out[column] = "not among the channels"
    if channels is None:
        taken = {*left_out, *time, *stream, *label}
        channels = [column for column in free if column not in taken]
    if labels and label and label[0].continuous:
        raise InputError(f"{table.title(label[0].index)} {REGRESSION}; see --label-column")
    return Roles(time, stream, label[0] if label else None, channels, left_out)


def chosen(columns: list[Profile], flag: str, text: str | None) -> list[Profile] | None:
    """The columns that a flag lists. A name may itself have commas."""
    if not text:
        return None
    parts, found = str(text).split(","), []
    while parts:
        for end in range(len(parts), 0, -1):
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
    for column in [*roles.left_out, *roles.channels]:
        if not column.nominal or not 2 <= column.distinct <= len(column.codes) // 4:
            continue
        signs = [column.kind is Kind.TEXT, shared_times, _repeats_exactly(column)]
        if column.changing > 0.4 and sum(signs) >= 2:
            raise InputError(
                f"the values of {table.title(column.index)} take turns, as if several streams "
                f"were mixed; give --stream-column {column.name or column.index + 1}, "
                "or --stream-column none"
            )


def _repeats_exactly(column: Profile) -> bool:
    return bool((column.codes[column.distinct :] == column.codes[: -column.distinct]).all())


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


def _label_columns(columns: list[Profile]) -> list[Profile]:
    """Best first."""
    ranked = []
    for column in columns:
        rank = vocabulary.label_rank(column.name)
        if rank is not None and (rank < 2 or _has_few_names(column)):
            ranked.append((rank, column.index, column))
    if not ranked and columns and not columns[-1].name and columns[-1].kind is Kind.TEXT:
        return columns[-1:]
    return [column for *_, column in sorted(ranked)]


def _best_label(table: Table, columns: list[Profile]) -> list[Profile]:
    ranks = [vocabulary.label_rank(column.name) for column in columns]
    if ranks and ranks.count(ranks[0]) > 1:
        titles = " or ".join(table.title(c.index) for c in columns[: ranks.count(ranks[0])])
        raise InputError(f"the label could be {titles}; give --label-column")
    return columns[:1]


def _has_few_names(column: Profile) -> bool:
    if column.kind is not Kind.NUMBER:
        return column.nominal
    return column.whole and column.distinct <= FEW


def _stream_columns(columns: list[Profile]) -> list[Profile]:
    def is_stream(column: Profile) -> bool:
        name = vocabulary.key(column.name)
        if column.kind is Kind.EMPTY or not (name == "id" or vocabulary.names_a_stream(name)):
            return False
        if name == "id":
            return column.nominal and column.distinct <= len(column.codes) // 2
        if name == "sensor" and column.kind is Kind.NUMBER:  # as often a reading as a name
            steady = column.changing < 0.05 or _repeats_exactly(column)
            others = any(c.kind is Kind.NUMBER and not c.whole for c in columns)
            return _has_few_names(column) and steady and others
        return name == "stream" or column.nominal or column.kind in _TIME_KINDS

    return list(filter(is_stream, columns))


class _Order:
    """Takes steps from row to row within each stream."""

    def __init__(self, stream: list[Profile]) -> None:
        self._stream = stream

    def steps(self, column: Profile) -> Floats:
        values = column.numbers
        if self._stream:
            keys = np.array([part.codes for part in self._stream])
            order = np.lexsort(keys)
            same = (np.diff(keys[:, order]) == 0).all(axis=0)
            steps = np.diff(values[order])[same]
        else:
            steps = np.diff(values)
        known: Floats = steps[~np.isnan(steps)]
        return known


def _is_time(column: Profile, order: _Order) -> bool:
    if column.kind in _TIME_KINDS:
        return True
    if column.kind is not Kind.NUMBER:
        return vocabulary.key(column.name) in vocabulary.TIME and column.kind is Kind.TEXT
    if vocabulary.key(column.name) in vocabulary.TIME:
        return True
    steps = order.steps(column)
    moving = steps[steps != 0]
    onwards = len(moving) > 0 and max((moving > 0).mean(), (moving < 0).mean()) >= 0.9
    if vocabulary.names_a_time(column.name):
        # A slowly warming T also runs onwards, but mostly stands still.
        return bool(onwards and (column.name != "T" or len(moving) == len(steps)))
    if not onwards or len(steps) < _TELLING_ROWS:
        return False
    if epoch_unit(column.numbers):
        return True
    usual = np.median(steps)
    even = usual > 0 and (np.abs(steps - usual) < usual / 2).mean() >= 0.9
    return bool(column.index == 0 and even and not (column.name and _is_counter(column, order)))


def _best_time(columns: list[Profile]) -> list[Profile]:
    """Prefer a time that moves, then one with a date, then the plainest name."""
    by_kind = {kind: [c for c in columns if c.kind is kind] for kind in Kind}
    numeric = sorted(
        by_kind[Kind.NUMBER],
        key=lambda c: (not epoch_unit(c.numbers), vocabulary.key(c.name) not in vocabulary.TIME),
    )
    choices = [[column] for column in by_kind[Kind.MOMENT]]
    choices += [[*by_kind[Kind.DATE][:1], clock] for clock in by_kind[Kind.CLOCK]]
    choices += [[column] for column in numeric + by_kind[Kind.DATE] + by_kind[Kind.TEXT]]
    moving = [choice for choice in choices if choice[-1].distinct > 1]
    return (moving or choices or [[]])[0]


def _is_counter(column: Profile, order: _Order) -> bool:
    if column.kind is not Kind.NUMBER or not column.whole:
        return False
    steps = order.steps(column)
    name = vocabulary.key(column.name)
    if name in vocabulary.COUNTER or (not name and column.index == 0):
        return bool(len(steps) and (steps > 0).mean() >= 0.9)
    by_one = (steps == 1).all() or (np.diff(column.numbers) == 1).all()
    return bool(len(steps) >= _TELLING_ROWS and by_one)
