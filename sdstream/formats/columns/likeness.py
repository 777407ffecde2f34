"""What a column looks like, by its name and its first rows."""

import numpy as np

from sdstream.formats.columns import vocabulary
from sdstream.formats.columns.profile import FEW, TIME_KINDS, Kind, Profile, epoch_unit
from sdstream.windowing import Floats

_TELLING_ROWS = 10  # fewer rows may rise evenly by chance


def label_columns(columns: list[Profile]) -> list[Profile]:
    """Best first."""
    ranked = []
    for column in columns:
        rank = vocabulary.label_rank(column.name)
        if rank is not None and (rank < 2 or _has_few_names(column)):
            ranked.append((rank, column.index, column))
    return [column for *_, column in sorted(ranked)]


def _has_few_names(column: Profile) -> bool:
    if column.kind is not Kind.NUMBER:
        return column.nominal
    return column.whole and column.distinct <= FEW


def stream_columns(columns: list[Profile]) -> list[Profile]:
    def is_stream(column: Profile) -> bool:
        name = vocabulary.key(column.name)
        if column.kind is Kind.EMPTY or not (name == "id" or vocabulary.names_a_stream(name)):
            return False
        if name == "id":
            return column.nominal and column.distinct <= len(column.codes) // 2
        if name == "sensor" and column.kind is Kind.NUMBER:  # as often a reading as a name
            steady = column.changing < 0.05 or repeats_exactly(column)
            others = any(c.kind is Kind.NUMBER and not c.whole for c in columns)
            return _has_few_names(column) and steady and others
        return name == "stream" or column.nominal or column.kind in TIME_KINDS

    return list(filter(is_stream, columns))


def is_time(column: Profile, stream: list[Profile]) -> bool:
    if column.kind in TIME_KINDS:
        return True
    if column.kind is not Kind.NUMBER:
        return vocabulary.key(column.name) in vocabulary.TIME and column.kind is Kind.TEXT
    if vocabulary.key(column.name) in vocabulary.TIME:
        return True
    steps = _steps(column, stream)
    moving = steps[steps != 0]
    onwards = len(moving) > 0 and max((moving > 0).mean(), (moving < 0).mean()) >= 0.9
    if vocabulary.names_a_time(column.name):
        if not len(moving):  # the first rows may all belong to one instant, of many streams
            return column.name in ("t", "ts") or not len(steps)
        # A slowly warming T also runs onwards, but mostly stands still.
        return bool(onwards and (column.name != "T" or len(moving) == len(steps)))
    if not onwards or len(steps) < _TELLING_ROWS:
        return False
    if epoch_unit(column.numbers):
        return True
    usual = np.median(steps)
    even = usual > 0 and (np.abs(steps - usual) < usual / 2).mean() >= 0.9
    return bool(column.index == 0 and even and not (column.name and is_counter(column, stream)))


def best_time(columns: list[Profile]) -> list[Profile]:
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


def is_counter(column: Profile, stream: list[Profile]) -> bool:
    if column.kind is not Kind.NUMBER or not column.whole:
        return False
    steps = _steps(column, stream)
    name = vocabulary.key(column.name)
    if name in vocabulary.COUNTER or (not name and column.index == 0):
        return bool(len(steps) and (steps > 0).mean() >= 0.9)
    by_one = (steps == 1).all() or (np.diff(column.numbers) == 1).all()
    return bool(len(steps) >= _TELLING_ROWS and by_one)


def repeats_exactly(column: Profile) -> bool:
    return bool((column.codes[column.distinct :] == column.codes[: -column.distinct]).all())


def _steps(column: Profile, stream: list[Profile]) -> Floats:
    """From row to row within each stream."""
    steps = np.diff(column.numbers)
    if stream:
        keys = np.array([part.codes for part in stream])
        order = np.lexsort(keys)
        steps = np.diff(column.numbers[order])[(np.diff(keys[:, order]) == 0).all(axis=0)]
    known: Floats = steps[~np.isnan(steps)]
    return known
