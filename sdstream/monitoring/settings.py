"""The settings of watching streams. The defaults are meant for any stream."""

from sdstream.setting import TEXT, CheckedSettings, list_of, setting, whole_number


class MonitoringSettings(CheckedSettings, frozen=True, kw_only=True):
    """How streams are watched."""

    baseline_windows: int = setting(
        200,
        whole_number(5, 100_000),
        "The first windows of each stream, which become its baseline. They should span all that "
        "the machine usually does: every speed, or a day and a night.",
    )
    normal: tuple[str, ...] = setting(("normal",), list_of(TEXT), "The labels that are no fault.")
    on_delay: int = setting(
        4,
        whole_number(1, 10_000),
        "An alarm is raised once the windows that show its cause outnumber the others by this "
        "many. Overlapping windows count for their share of new samples.",
    )
    off_delay: int = setting(
        10, whole_number(1, 1_000_000), "An alarm clears after this many windows without its cause."
    )
