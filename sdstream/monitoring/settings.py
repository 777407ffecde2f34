"""The settings of watching streams. The defaults are meant for any stream."""

from sdstream.setting import TEXT, CheckedSettings, above, list_of, setting, whole_number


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
        unset="10, and fewer in proportion where it was raised on fewer than 4",
        example=10,
    )
