"""The settings of watching streams. The defaults are meant for any stream."""

import msgspec


class MonitoringSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How streams are watched."""

    baseline_windows: int = 200
    normal: tuple[str, ...] = ("normal",)
    on_delay: int = 4
    off_delay: int = 10
