"""Every setting of the daemon, and how a kind of machine gets its own."""

import json
import re
from dataclasses import replace
from typing import Any, Literal, get_args

import msgspec

from sdstream import limits
from sdstream.errors import InputError, blaming
from sdstream.learning.settings import LearningSettings
from sdstream.setting import (
    SWITCH,
    TEXT,
    Check,
    above,
    declarations,
    list_of,
    number,
    one_of,
    setting,
    whole_number,
)
from sdstream.text import parse_rate, suggestion
from sdstream.wire.reports import DEFAULT_KIND

DAY = 86_400

_LogFormat = Literal["text", "json"]
_LOOPBACK = "tcp://127.0.0.1:5555"
BETWEEN_URLS = r"[,;\s]+(?=[\w+.-]+://)"  # as Apprise has it: a URL may hold commas of its own
_BRIDGE_SCHEMES = ("mqtt", "mqtts", "nats", "tls", "sub+tcp", "sub+ipc", "pull+tcp", "pull+ipc")


def _is_address(value: object) -> bool:
    from sdstream.wire import sockets

    if isinstance(value, str):
        sockets.tcp_parts(value)  # raises if it is none
    return isinstance(value, str)


_ADDRESS = Check("tcp://HOST:PORT or ipc://PATH", _is_address)
_NAME = Check(
    f"text of 1 to {limits.MAX_NAME_LENGTH} characters",
    lambda value: isinstance(value, str) and 1 <= len(value) <= limits.MAX_NAME_LENGTH,
)
_NAMES = list_of(_NAME, 1)
_TAGS = Check(
    f"{_NAME.allowed}, or a list of such",
    lambda value: _NAME.holds(value) or _NAMES.holds(value),
    lambda text: _NAMES.parse(text) if text.startswith("[") else text,
)
_LABEL = Check(
    f"{_NAME.allowed}, a 64-bit integer, true or false",
    lambda value: -(2**63) <= value < 2**63 if isinstance(value, int) else _NAME.holds(value),
)
_SOURCE = Check(
    "a URL that begins with one of " + ", ".join(f"{scheme}://" for scheme in _BRIDGE_SCHEMES),
    lambda value: isinstance(value, str) and value.partition("://")[0] in _BRIDGE_SCHEMES,
)
_WEB_URL = Check(
    "an http:// or https:// URL without a space or #",
    lambda value: isinstance(value, str) and re.fullmatch(r"https?://[^\s#]+", value),
)
_KINDS = Check(
    "a table of settings for each kind, whose name has letters, digits, _ and -",
    lambda value: isinstance(value, dict) and all(re.fullmatch(r"[\w-]{1,64}", n) for n in value),
    lambda text: json.loads(text) if text.startswith("{") else text,
)
_OF_A_KIND = (
    *LearningSettings.__struct_fields__,
    *("model", "channels", "classes", "window", "hop", "rate"),
    *("gap_factor", "wait_seconds", "hold_seconds", "silent_seconds"),
)


class Settings(LearningSettings, frozen=True, kw_only=True):
    """Every setting of a daemon."""

    state: str = setting(
        "sdstream-state",
        TEXT,
        "The folder of the journal, the trainer's checkpoint and the models.",
    )
    bind: str = setting(_LOOPBACK, _ADDRESS, "Where the gateway takes requests.")
    publish: str | None = setting(
        None,
        _ADDRESS,
        "Where the gateway publishes records.",
        unset="a free port beside `bind`, kept across restarts",
        example="tcp://127.0.0.1:5556",
    )
    connect: str | None = setting(
        None,
        _ADDRESS,
        "Where a command, or a part that runs alone, finds the gateway.",
        unset=f"`bind`, usually {_LOOPBACK}",
        example=_LOOPBACK,
    )
    http: str = setting(
        "127.0.0.1:8080", TEXT, "Where the dashboard, /metrics, /healthz and /readyz are served."
    )
    workers: int = setting(
        1, whole_number(0, 256), "The workers that `serve` starts. Others may join from anywhere."
    )
    model: str | None = setting(
        None,
        TEXT,
        "A model file to serve at once, if the state folder has no model yet.",
        unset="start from labels",
        example="pumps.arrow",
    )

    window: int | None = setting(
        None,
        whole_number(limits.MIN_WINDOW_LENGTH, limits.MAX_WINDOW_LENGTH),
        "The samples in a window that the gateway cuts.",
        unset="the model's, if it has one",
        example=128,
    )
    hop: int | None = setting(
        None, whole_number(1), "The samples between windows' starts.", unset="`window`", example=64
    )
    gap_factor: float = setting(
        10.0,
        above(1),
        "A step in time of over this many usual steps is a gap. With inf, only a step back is.",
    )
    rate: float | None = setting(
        None,
        replace(number(limits.MIN_RATE, limits.MAX_RATE), parse=parse_rate, takes_text=True),
        "The samples a second to which readings, and samples with times, are brought.",
        unset="readings get the model's rate, and samples stay as they are",
        example=50.0,
    )
    wait_seconds: float = setting(
        10.0, above(0, DAY), "How long a step waits for a channel whose readings are behind it."
    )
    hold_seconds: float = setting(
        900.0, above(0), "How long a channel's last reading stands in for it, before it is missing."
    )
    silent_seconds: float = setting(
        60.0,
        above(0),
        "A stream is silent after this long without usable data, and ten of its pauses or steps.",
    )
    channels: list[str] | None = setting(
        None,
        list_of(_NAME, 1, limits.MAX_CHANNELS),
        "The channels' names, in the order in which they are sent.",
        unset="the first window fixes their number",
        example=["radial", "axial"],
    )
    classes: list[str | int | bool] | None = setting(
        None,
        list_of(_LABEL, 2, limits.MAX_CLASSES),
        "The only labels that are accepted.",
        unset="any",
        example=["normal", "imbalance"],
    )
    kinds: dict[str, dict[str, Any]] | None = setting(
        None,
        _KINDS,
        "The kinds of machine. Each has `streams`, with * for any text, and may have its own "
        "`model` and settings of the data, of watching and of learning.",
        example={"pump": {"streams": ["pump-*"], "window": 10}},
    )
    afresh: list[str] | None = setting(
        None,
        _NAMES,
        "The kinds that may lose their baselines and classifier, if their window or rate has "
        f"changed. Streams of no kind are `{DEFAULT_KIND}`.",
        unset="such a change stops the start",
        example=["pump"],
    )

    stream_tag: str | list[str] = setting(
        "stream",
        _TAGS,
        "The tag that names the stream in InfluxDB's line protocol. The values of several are "
        "joined with `/`.",
    )
    bridge: list[str] | None = setting(
        None,
        list_of(_SOURCE, comma=BETWEEN_URLS),
        "The sources of a bridge, which `serve` then runs too: ZeroMQ senders, and brokers as "
        "`mqtt://[USER:PASSWORD@]HOST[:PORT]` or `nats://[USER:PASSWORD@]HOST[:PORT]/PARTITION`.",
        example=["mqtt://127.0.0.1:1883"],
        secret=True,
    )
    bridge_topics: list[str] | None = setting(
        None,
        list_of(_NAME),
        "The topics that the bridge reads, with {stream} and perhaps {channel} as levels.",
        example=["plant/{stream}/{channel}"],
    )
    bridge_ca: str | None = setting(
        None,
        TEXT,
        "The certificates that an mqtts:// or tls:// broker is checked against.",
        unset="the system's",
        example="plant-ca.pem",
    )
    bridge_prefix: str | None = setting(
        None, _NAME, "The bridge publishes alarms and states under this topic.", example="sdstream"
    )

    notify: list[str] | None = setting(
        None,
        list_of(TEXT, comma=BETWEEN_URLS),
        "Apprise URLs that are told of each alarm.",
        example=["ntfys://ntfy.example/pumps"],
        secret=True,
    )
    webhooks: list[str] | None = setting(
        None,
        list_of(_WEB_URL, comma=BETWEEN_URLS),
        "URLs that get each alarm as JSON when it is raised, cleared and acknowledged.",
        example=["https://orders.example/alarms"],
        secret=True,
    )
    http_url: str | None = setting(
        None,
        _WEB_URL,
        "Where people open the page, for the links in notifications.",
        unset="from `http`",
        example="https://pumps.example/",
    )

    keys: str | None = setting(
        None,
        TEXT,
        "A folder from `sdstream keys new`: the gateway admits only its keys.",
        unset="loopback only",
        example="sdstream-keys",
    )
    key: str | None = setting(
        None,
        TEXT,
        "The key file with which a part or a command connects to a gateway that has keys.",
        example="sdstream-keys/worker.key",
    )
    insecure: bool = setting(
        False, SWITCH, "Bind beyond loopback without keys: anyone who can connect can do anything."
    )
    http_token: str | None = setting(
        None,
        TEXT,
        "The dashboard's token, needed beyond loopback.",
        example="a long random text",
        secret=True,
    )
    sender_token: str | None = setting(
        None,
        TEXT,
        "A token with which HTTP senders can send data, and do nothing else.",
        example="another long random text",
        secret=True,
    )

    survive_power_cut: bool = setting(
        False,
        SWITCH,
        "Wait for the disk at every commit, so that a power cut loses nothing that was answered "
        "`ok`.",
    )
    journal_days: float = setting(30.0, above(0), "The journal drops records at this age.")
    journal_megabytes: float = setting(
        1024.0, number(1), "The size at which the journal drops its oldest records."
    )
    models_days: float = setting(365.0, above(0), "Retired versions are dropped at this age.")
    models_megabytes: float = setting(
        256.0, above(0), "The size of the retired versions at which the oldest are dropped."
    )
    worker_seconds: float = setting(
        3.0, number(1), "A worker that is silent for this long loses its batches to another."
    )
    log_format: _LogFormat = setting(
        "text", one_of(get_args(_LogFormat)), "Each entry of the log is one line on standard error."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(set(self.channels or ())) < len(self.channels or ()) and self.rate is not None:
            raise InputError(f"channels must have different names, not {self.channels}")
        if self.sender_token is not None and self.sender_token == self.http_token:
            raise InputError("sender_token must differ from http_token, which can do everything")

    def by_kind(self) -> dict[str, "Settings"]:
        """Each kind's settings, in the order in which they claim streams."""
        shared: dict[str, Any] = msgspec.structs.asdict(self) | {"kinds": None}
        found = {}
        for kind, table in (self.kinds or {}).items():
            with blaming(f"kinds.{kind}"):
                found[kind] = Settings(**shared | _of_kind(kind, table))
        return found | {DEFAULT_KIND: Settings(**shared)}

    @property
    def stream_tags(self) -> list[str]:
        tags = self.stream_tag
        return [tag.strip() for tag in tags.split(",")] if isinstance(tags, str) else tags

    @property
    def gateway_address(self) -> str:
        """Where the other parts find the gateway."""
        from sdstream.wire import sockets

        return self.connect or sockets.reachable(self.bind)


DECLARED = declarations(Settings)
_TYPES = {field.name: field.type for field in msgspec.structs.fields(Settings)}


def _of_kind(kind: str, table: dict[str, Any]) -> dict[str, Any]:
    if kind == DEFAULT_KIND:
        raise InputError("that name stands for the streams of no kind; choose another")
    if not _NAMES.holds(table.get("streams")):
        raise InputError(f'a kind needs a list of its streams, such as streams = ["{kind}-*"]')
    if shared := [name for name in table if name in DECLARED and name not in _OF_A_KIND]:
        raise InputError(f"all kinds share the setting {shared[0]}; put it above the first kind")
    own = {name: converted(name, v, False) for name, v in table.items() if name != "streams"}
    return {"model": None, **own}


def without_secrets(url: str) -> str:
    """A URL for a log: without its user, its password and its query."""
    scheme, mark, rest = url.partition("://")
    return scheme + mark + rest.rpartition("@")[2].partition("?")[0]


def converted(name: str, value: Any, is_text: bool) -> Any:
    """A setting's value in its field's type."""
    if name not in DECLARED:
        raise InputError(f"there is no setting {name!r}{suggestion(name, DECLARED)}")
    try:
        if is_text or (DECLARED[name].check.takes_text and isinstance(value, str)):
            value = DECLARED[name].check.parse(value)
        return msgspec.convert(value, _TYPES[name], strict=not is_text or isinstance(value, list))
    except (msgspec.ValidationError, json.JSONDecodeError):
        raise DECLARED[name].refusal(name, value) from None
