"""The settings of watching streams. The defaults are meant for any stream."""

import re
from collections.abc import Sequence

from sdstream.errors import InputError
from sdstream.setting import TEXT, Check, CheckedSettings, above, list_of, setting, whole_number
from sdstream.text import suggestion

RUNNING = re.compile(r"\s*(\S.*?)\s*([<>])\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*")


class MonitoringSettings(CheckedSettings, frozen=True, kw_only=True):
    """How streams are watched."""

    baseline_windows: int = setting(
        200,
        whole_number(5, 100_000),
        "The first windows of each stream, which become its baseline. They should span all that "
        "the machine usually does: every speed, or a day and a night.",
    )
    normal: tuple[str, ...] = setting(("normal",), list_of(TEXT), "The labels that are no fault.")
    sensitivity: float = setting(
        1.0,
        above(0, 100),
        "Multiplies every anomaly score. More catches more faults, and raises more false alarms.",
    )
    angles: tuple[str, ...] = setting(
        (), list_of(TEXT), "The channels that are angles in degrees, by name or by number from 1."
    )
    running: str | None = setting(
        None,
        Check("a channel, < or >, and a number", lambda v: TEXT.holds(v) and RUNNING.fullmatch(v)),
        "When the machine runs, by a window's mean. Other windows are answered, but not judged.",
        unset="always",
        example="speed > 100",
    )
    on_delay: int | None = setting(
        None,
        whole_number(1, 10_000),
        "The windows that must show its cause before an alarm is raised. Overlapping windows "
        "count for their share of new samples.",
        unset="4, or a minute of signal that is new to the stream, if that is less",
        example=4,
    )
    off_delay: int | None = setting(
        None,
        whole_number(1, 1_000_000),
        "An alarm clears after this many windows without its cause.",
        unset="10, or fewer after a brief event that raised it in fewer than 4",
        example=10,
    )

    def check_channels(self, names: Sequence[str] | None) -> None:
        """Raise InputError where a setting names none of these channels, or of the numbers."""
        known = [*(names or ()), *(str(1 + at) for at in range(len(names or ())))]
        named = [("angles", angle) for angle in self.angles]
        if rule := RUNNING.fullmatch(self.running or ""):
            named.append(("running", rule[1]))
        for source, name in named:
            if name not in known and (names or not name.isdigit()):
                hint = suggestion(name, known) if names else "; give the setting channels"
                raise InputError(f"{source} names no channel {name!r}{hint}")
