"""The periods of which a stream has had windows, so that no history is loaded twice."""

from bisect import bisect_right

import msgspec

_MOST_PERIODS = 64


class Period(msgspec.Struct, array_like=True, gc=False):
    """From the end of its first window to that of its last, with any gaps."""

    first: float
    last: float
    is_loaded: bool


class Periods(msgspec.Struct, array_like=True):
    """Live data and loaded history make periods of their own. The oldest comes first."""

    all: list[Period] = []

    @property
    def is_loading(self) -> bool:
        """Whether the newest windows were loaded."""
        return bool(self.all) and self.all[-1].is_loaded

    def place(self, end: float) -> int:
        """How many periods have begun by then."""
        return bisect_right(self.all, end, key=lambda period: period.first)

    def has(self, end: float) -> bool:
        return bool(at := self.place(end)) and end <= self.all[at - 1].last

    def continued_by(self, end: float) -> Period | None:
        """The loaded period that a loaded window of this time would belong to."""
        at = self.place(end)
        return self.all[at - 1] if at and self.all[at - 1].is_loaded else None

    def add_loaded(self, first: float, last: float) -> None:
        if period := self.continued_by(first):
            period.last = last
        else:
            self.all.insert(self.place(first), Period(first, last, is_loaded=True))
        if len(self.all) > _MOST_PERIODS:
            self.all[0].first = self.all.pop(0).first

    def add_live(self, first: float, last: float) -> None:
        if not self.all or self.is_loading:
            first = max(first, self.all[-1].last) if self.all else first
            self.all.append(Period(first, first, is_loaded=False))
        self.all[-1].last = max(self.all[-1].last, last)
