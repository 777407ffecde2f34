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

    def observe(self, is_unusual: bool) -> bool:
        """True for the window that makes a change."""
        had_changed = self.has_changed
        self.surplus = min(max(self.surplus + (1 if is_unusual else -1), 0), PARAMETERS.windows)
        self.has_changed = self.surplus >= (1 if had_changed else PARAMETERS.windows)
        return self.has_changed and not had_changed
