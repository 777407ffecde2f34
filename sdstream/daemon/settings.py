"""The daemon's settings, from flags, then SDSTREAM_* variables, then a TOML file."""

import codecs
import os
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from sdstream import limits
from sdstream.class_weights import parse_class_weight
from sdstream.errors import InputError
from sdstream.learning.settings import LearningSettings
from sdstream.sampling.aligning import HOLD_SECONDS
from sdstream.sampling.windowing import GAP_FACTOR, Windowing
from sdstream.text import suggestion
from sdstream.wire import sockets
from sdstream.wire.requests import Name, WireLabel

FORMAT_VERSION = 1
DAY = 86_400
ENVIRONMENT_PREFIX = "SDSTREAM_"

_Positive = Annotated[float, Meta(gt=0)]
_LISTS = ("channels", "classes", "normal", "bridge", "bridge_topics", "notify")
_SECRETS = ("http_token", "sender_token", "bridge", "notify")  # no error shows their values
_BETWEEN_URLS = r"[,\s]+(?=[\w+.-]+://)"  # a URL may hold commas of its own
_BRIDGE_SCHEMES = ("mqtt", "mqtts", "sub+tcp", "sub+ipc", "pull+tcp", "pull+ipc")


class Settings(LearningSettings, frozen=True, kw_only=True):
    """Every setting of a daemon. services/sdstream.toml explains each."""

    state: str = "sdstream-state"
    bind: str = sockets.DEFAULT_ADDRESS
    publish: str | None = None
    connect: str | None = None
    http: str = "127.0.0.1:8080"
    workers: Annotated[int, Meta(ge=0, le=256)] = 1
    model: str | None = None

    window: int | None = None
    hop: Annotated[int, Meta(ge=1)] | None = None
    gap_factor: Annotated[float, Meta(gt=1)] = GAP_FACTOR
    rate: Annotated[float, Meta(ge=limits.MIN_RATE, le=limits.MAX_RATE)] | None = None
    wait_seconds: Annotated[float, Meta(gt=0, le=DAY)] = 10.0
    hold_seconds: _Positive = HOLD_SECONDS
    silent_seconds: _Positive = 60.0
    channels: Annotated[list[Name], Meta(min_length=1, max_length=limits.MAX_CHANNELS)] | None = (
        None
    )
    classes: (
        Annotated[list[WireLabel], Meta(min_length=2, max_length=limits.MAX_CLASSES)] | None
    ) = None

    stream_tag: Name = "stream"
    bridge: list[str] | None = None
    bridge_topics: list[Name] | None = None
    bridge_ca: str | None = None
    bridge_prefix: Name | None = None

    notify: list[str] | None = None
    http_url: Annotated[str, Meta(pattern=r"\Ahttps?://[^\s#]+\Z")] | None = None

    keys: str | None = None
    key: str | None = None
    insecure: bool = False
    http_token: str | None = None
    sender_token: str | None = None

    survive_power_cut: bool = False
    journal_days: _Positive = 30.0
    journal_megabytes: Annotated[float, Meta(ge=1)] = 1024.0
    models_days: _Positive = 365.0
    models_megabytes: _Positive = 256.0
    worker_seconds: Annotated[float, Meta(ge=1)] = 3.0
    log_format: Literal["text", "json"] = "text"

    def __post_init__(self) -> None:
        super().__post_init__()
        for address in (self.bind, self.publish, self.connect):
            if address is not None:
                sockets.tcp_parts(address)
        if self.window is not None:
            Windowing(self.window, self.hop or self.window, self.gap_factor)
        if len(set(self.channels or ())) < len(self.channels or ()) and self.rate is not None:
            raise InputError(f"channels must have different names, not {self.channels}")
        if self.sender_token is not None and self.sender_token == self.http_token:
            raise InputError("sender_token must differ from http_token, which can do everything")
        for number, url in enumerate(self.bridge or (), 1):
            if url.partition("://")[0] not in _BRIDGE_SCHEMES:
                schemes = ", ".join(f"{scheme}://" for scheme in _BRIDGE_SCHEMES)
                raise InputError(f"source {number} of bridge must begin with one of {schemes}")

    @property
    def gateway_address(self) -> str:
        """Where the other parts find the gateway."""
        return self.connect or sockets.reachable(self.bind)


_TYPES = {field.name: field.type for field in msgspec.structs.fields(Settings)}


def load_settings(
    config: Path | None = None, overrides: Sequence[str] = (), **flags: Any
) -> Settings:
    """Merge the sources. `overrides` are KEY=VALUE texts; a flag of None was not given."""
    values = _from_file(config) if config else {}
    for name in _TYPES:
        variable = ENVIRONMENT_PREFIX + name.upper()
        if text := os.environ.get(variable):
            values[name] = _from_text(name, text, variable)
    for override in overrides:
        name, is_pair, text = override.partition("=")
        if not is_pair or "://" in name:
            shown = re.sub("://.*", "://…", override, flags=re.DOTALL)  # it may hold a secret
            raise InputError(f"--set takes KEY=VALUE, not {shown!r}")
        values[name.strip()] = _from_text(name.strip(), text.strip(), "--set")
    for name, value in flags.items():
        if value is not None:
            value = str(value) if isinstance(value, Path) else value
            values[name] = _checked(name, value, f"--{name.replace('_', '-')}")
    return Settings(**values)


def as_environment(settings: Settings) -> dict[str, str]:
    """The variables from which `load_settings` makes these settings again."""

    def text(value: object) -> str:
        return (
            msgspec.json.encode(value).decode()
            if isinstance(value, list | tuple | dict)
            else str(value)
        )

    values = msgspec.structs.asdict(settings).items()
    return {ENVIRONMENT_PREFIX + name.upper(): "" if v is None else text(v) for name, v in values}


def without_secrets(url: str) -> str:
    """A URL for a log: without its user, its password and its query."""
    scheme, mark, rest = url.partition("://")
    return scheme + mark + rest.rpartition("@")[2].partition("?")[0]


def _from_file(path: Path) -> dict[str, Any]:
    data = path.read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
        table = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 at byte {error.start}; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    version = table.pop("version", FORMAT_VERSION)
    if not isinstance(version, int):
        raise InputError(f"{path}: version is a whole number without quotes, not {version!r}")
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} has version {version!r}, and this release reads {FORMAT_VERSION}; "
            "a newer file needs a newer sdstream"
        )
    return {name: _checked(name, value, str(path)) for name, value in table.items()}


def _from_text(name: str, text: str, source: str) -> Any:
    value: object = text
    if name == "class_weight":
        try:
            return parse_class_weight(text)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
    if name in _LISTS:
        try:
            value = msgspec.json.decode(text, type=list)
        except msgspec.DecodeError:
            comma = _BETWEEN_URLS if name in _SECRETS else ","
            value = [item.strip() for item in re.split(comma, text)]
    return _checked(name, value, source, strict=isinstance(value, list))


def _checked(name: str, value: object, source: str, strict: bool = True) -> Any:
    if name not in _TYPES:
        raise InputError(f"{source}: there is no setting {name!r}{suggestion(name, _TYPES)}")
    try:
        return msgspec.convert(value, _TYPES[name], strict=strict)
    except msgspec.ValidationError as error:
        shown = "as given" if name in _SECRETS else repr(value)
        raise InputError(f"{source}: {name} cannot be {shown}: {error}") from None
