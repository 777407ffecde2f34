"""What a column looks like, by its name and its first rows."""

from itertools import takewhile

import numpy as np

from sdstream.arrays import Doubles
from sdstream.formats.columns import vocabulary
from sdstream.formats.columns.profile import FEW, TIME_KINDS, ColumnProfile, Columns, Kind
from sdstream.formats.columns.vocabulary import LabelRank

_TELLING_ROWS = 10  # fewer rows may rise evenly by chance
_STEADY = 0.05  # the share of rows on which a name changes, where names come in runs
_MOSTLY = 0.9
_LEADING = 4
_UPTIME = 1e9  # no measurement is a whole number of this size


def label_columns(columns: Columns, beside: Columns) -> Columns:
    """The columns that could be the label, best first. `beside` is all of the table's columns."""
    has_axes = any(vocabulary.key(column.name) in ("x", "z") for column in beside)
    ranks = {}
    for column in columns:
        rank = vocabulary.label_rank(column.name)
        is_axis = has_axes and vocabulary.key(column.name) == "y" and column.kind is Kind.NUMBER
        if rank is not None and not is_axis and (rank < LabelRank.LIKELY or _has_few_names(column)):
            ranks[column] = rank
    likelier = [column for column in ranks if ranks[column] < LabelRank.POSSIBLE]
    # So vague a name counts only on a column that keeps its value for a while, or is the last.
    possible = [column for column in ranks if column.changing < _STEADY or column is beside[-1]]
    return sorted(likelier, key=lambda column: ranks[column]) or possible[-1:]


def _has_few_names(column: ColumnProfile) -> bool:
    if column.kind is not Kind.NUMBER:
        return column.nominal
    return column.whole and column.distinct <= FEW


def stream_columns(columns: Columns) -> Columns:
    """The columns that could name the stream."""

    def is_stream(column: ColumnProfile) -> bool:
        name = vocabulary.key(column.name)
        if column.kind is Kind.EMPTY:
            return False
        if name == "sensor" and column.kind is Kind.NUMBER:  # as often a reading as a name
            steady = column.changing < _STEADY or repeats_exactly(column)
            others = any(c.kind is Kind.NUMBER and not c.whole for c in columns)
            return _has_few_names(column) and steady and others
        if vocabulary.names_a_stream(name):
            return name == "stream" or column.nominal or column.kind in TIME_KINDS
        is_id = name == "id" or _is_id_of_something(column)
        return is_id and column.nominal and column.distinct <= len(column.codes) // 2

    return list(filter(is_stream, columns))


def best_stream(columns: Columns) -> Columns:
    """A column named stream; else all with usual names together; else those like pump_id."""
    plain = [column for column in columns if vocabulary.key(column.name) == "stream"]
    usual = [column for column in columns if not _is_id_of_something(column)]
    return plain or usual or columns


def _is_id_of_something(column: ColumnProfile) -> bool:
    """Such as pump_id, but neither device_id, which is a usual name, nor a packet's number."""
    words = vocabulary.words(column.name)
    unusual = len(words) > 1 and words[-1] == "id" and not vocabulary.names_a_stream(column.name)
    return unusual and column.nominal and column.distinct <= FEW


def is_time(column: ColumnProfile, stream: Columns) -> bool:
    if column.kind in TIME_KINDS:
        return True
    if vocabulary.key(column.name) in vocabulary.TIME:
        return column.kind in (Kind.NUMBER, Kind.TEXT)
    if column.kind is not Kind.NUMBER:
        return False
    steps = steps_within(column.numbers, stream)
    if vocabulary.names_a_time(column.name):
        if not steps.any():  # the first rows may all belong to one instant, of many streams
            return column.name in ("t", "ts") or len(steps) == np.isnan(column.numbers).sum() == 0
        # A slowly warming T also runs one way, but often stands still.
        return _runs_one_way(steps) and (column.name != "T" or bool(steps.all()))
    if len(steps) < _TELLING_ROWS or not _runs_one_way(steps):
        return False
    if column.epoch_unit:
        return True
    # Without a header, a first column of 0, 1, 2 is as likely to be seconds as row numbers.
    numbers_rows = bool(column.name or column.is_index) and is_counter(column, stream)
    return column.index == 0 and _rises_evenly(steps) and not numbers_rows


def leading_columns(columns: Columns) -> tuple[Columns, Columns]:
    """The stream and the time of a table without a header, where the clock is not first.

    It then follows columns that keep their value, and those of them with numbers name the stream.
    """
    names = list(takewhile(lambda c: c.nominal and c.changing < _STEADY, columns[:_LEADING]))
    stream = [column for column in names if column.kind is Kind.NUMBER]
    if not names or len(columns) < len(names) + 2 or not (clock := columns[len(names)]).whole:
        return [], []
    steps = steps_within(clock.numbers, names)
    if len(steps) < _TELLING_ROWS or (steps > 0).mean() < _MOSTLY:
        return [], []
    is_clock = _rises_evenly(steps) or np.nanmedian(clock.numbers) > _UPTIME
    return (stream, [clock]) if is_clock else ([], [])


def could_be_a_clock(column: ColumnProfile, stream: Columns) -> bool:
    if column.kind is not Kind.NUMBER:
        return column.kind in TIME_KINDS
    steps = steps_within(column.numbers, stream)
    return not steps.any() or _runs_one_way(steps)


def rises_evenly(column: ColumnProfile) -> bool:
    steps = steps_within(column.numbers, [])
    return len(steps) >= _TELLING_ROWS and _rises_evenly(steps)


def _runs_one_way(steps: Doubles) -> bool:
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(max(rises, falls) >= _MOSTLY * (rises + falls) > 0)


def _rises_evenly(steps: Doubles) -> bool:
    usual = np.median(steps)
    return bool((np.abs(steps - usual) < usual / 2).mean() >= _MOSTLY)


def best_time(columns: Columns) -> Columns:
    """Prefer a time that moves, then one with a date, then the plainest name."""
    by_kind = {kind: [c for c in columns if c.kind is kind] for kind in Kind}
    numeric = by_kind[Kind.NUMBER]
    numeric.sort(key=lambda c: (not c.epoch_unit, vocabulary.key(c.name) not in vocabulary.TIME))
    choices = [[column] for column in by_kind[Kind.MOMENT]]
    choices += [[*by_kind[Kind.DATE][:1], clock] for clock in by_kind[Kind.CLOCK]]
    choices += [[column] for column in numeric + by_kind[Kind.DATE] + by_kind[Kind.TEXT]]
    moving = [choice for choice in choices if choice[-1].distinct > 1]
    return (moving or choices or [[]])[0]


def is_counter(column: ColumnProfile, stream: Columns) -> bool:
    """Whether a column numbers the rows, of the file or of each stream."""
    if column.kind is not Kind.NUMBER or not column.whole:
        return False
    if column.is_index:  # in any order, since rows get filtered, joined and shuffled
        return True
    steps = steps_within(column.numbers, stream)
    name = vocabulary.key(column.name)
    if name in vocabulary.COUNTER or (not name and column.index == 0):
        return bool(len(steps) and (steps > 0).mean() >= _MOSTLY)
    by_one = (steps == 1).all() or (np.diff(column.numbers) == 1).all()
    return bool(len(steps) >= _TELLING_ROWS and by_one)


def repeats_exactly(column: ColumnProfile) -> bool:
    """Whether the values take turns in a fixed order: a, b, c, a, b, c."""
    return bool((column.codes[column.distinct :] == column.codes[: -column.distinct]).all())


def steps_within(numbers: Doubles, stream: Columns) -> Doubles:
    """From each of the first rows to the next of its stream."""
    steps = np.diff(numbers)
    if stream:
        keys = np.array([part.codes for part in stream])
        order = np.lexsort(keys)
        steps = np.diff(numbers[order])[(np.diff(keys[:, order]) == 0).all(axis=0)]
    return np.asarray(steps[~np.isnan(steps)])
