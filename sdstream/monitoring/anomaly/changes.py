"""Notice that a stream's windows have changed for good."""

from typing import NamedTuple

import msgspec


class ChangeParameters(NamedTuple):
    """What counts as a lasting change."""

    windows: int = 64  # by which unusual windows must outnumber usual ones to make a change


PARAMETERS = ChangeParameters()


class LastingChange(msgspec.Struct, array_like=True):
    """Counts one stream's unusual windows up, and its usual ones down."""

    surplus: int = 0
    has_changed: bool = False

    def observe(self, scores: list[float]) -> list[int]:
        """The places of the windows that make a change. A score of NaN counts for nothing."""
        places = []
        for at, score in enumerate(scores):
            if score >= 1 and self.surplus < PARAMETERS.windows:
                self.surplus += 1
                if self.surplus == PARAMETERS.windows and not self.has_changed:
                    self.has_changed = True
                    places.append(at)
            elif score < 1 and self.surplus:
                self.surplus -= 1
                self.has_changed &= self.surplus > 0
        return places
