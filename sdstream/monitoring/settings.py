"""The settings of watching streams. The defaults are meant for any stream."""

from collections.abc import Sequence

from sdstream.errors import InputError
from sdstream.setting import TEXT, CheckedSettings, above, list_of, setting, whole_number
from sdstream.text import suggestion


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

    def check_angles(self, names: Sequence[str] | None) -> None:
        """Raise InputError for an angle that is none of these channels, if they are known."""
        known = [*(names or ()), *(str(1 + at) for at in range(len(names or ())))]
        for angle in self.angles if names else ():
            if angle not in known:
                raise InputError(f"angles names no channel {angle!r}{suggestion(angle, known)}")
