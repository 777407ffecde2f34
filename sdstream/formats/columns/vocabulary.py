"""The usual names of time, label and stream columns. vocabulary.toml lists them."""

import re
import tomllib
from enum import IntEnum
from functools import lru_cache
from pathlib import Path

from sdstream.limits import MAX_NAME_LENGTH

_NAMES = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
TIME = frozenset(_NAMES["time"].split())
TIME_WORDS = TIME | frozenset(_NAMES["like_time"].split())
DATE_PARTS = frozenset(_NAMES["date_parts"].split())
COUNTER = frozenset(_NAMES["counter"].split())
STREAM = frozenset(_NAMES["stream"].split())
RATES: list[str] = _NAMES["rate"].split()
_OF_CHANNELS: list[str] = _NAMES["channel"].split()
_OF_VALUES: list[str] = _NAMES["value"].split()
OF_A_QUERY = ("result", "table", "_start", "_stop")  # InfluxDB adds them, beside its _time
PANDAS_INDEX = ("unnamed0", "indexlevel0")
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86_400.0}
_UNIT_WORDS: dict[str, str] = _NAMES["units"]
_OF_A_STREAM = ("id", "name", "no", "number")


class LabelRank(IntEnum):
    """How strongly a column's name suggests a label. The lowest rank wins."""

    LABEL = 0
    CLASS = 1
    LIKELY = 2  # from here on, only if the cells could be classes
    SECONDARY = 3
    POSSIBLE = 4  # only if no other column is named like a label


_LABEL_NAMES = {rank: frozenset(_NAMES["labels"][rank.name].split()) for rank in LabelRank}
_OF_A_LABEL = ("id", "name", "type", "code")

_UNIT = re.compile(r"[(\[].*?[)\]]")
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+|[^\W\d_]+")


def words(name: str) -> list[str]:
    """The words of a column's name, without its unit: "DateTime (UTC)" has date and time."""
    return [word.lower() for word in _WORD.findall(_UNIT.sub(" ", name[:MAX_NAME_LENGTH]))]


@lru_cache(maxsize=1 << 17)
def key(name: str) -> str:
    """The same for "Device ID", "device_id" and "deviceId"."""
    return "".join(words(name))


def label_rank(name: str) -> LabelRank | None:
    """Also knows longer names, such as "Activity ID", "fault_type" and "true_label"."""
    text = key(name)
    for rank, names in _LABEL_NAMES.items():
        if text in names:
            return rank
        if any(text.removesuffix(end) in names for end in _OF_A_LABEL):
            return max(rank, LabelRank.LIKELY)
    return LabelRank.LIKELY if words(name)[-1:] in (["label"], ["class"]) else None


def names_a_time(name: str) -> bool:
    """In a longer name, T or t1 is a temperature or a tariff."""
    has_letter = key(name) == "t" or re.search(r"(?<![^\W_])t(?![a-z\d])", name)
    return bool(has_letter) or not TIME_WORDS.isdisjoint(words(name))


def time_unit(name: str) -> str | None:
    """The unit in a name such as "Time (ms)" or "elapsed_seconds"."""
    own = {word.lower() for word in _WORD.findall(name[:MAX_NAME_LENGTH])}
    return next((unit for unit, usual in _UNIT_WORDS.items() if own & set(usual.split())), None)


def channel_rank(name: str) -> int:
    """From 1 for the likeliest name of a column that names the channel; 0 for any other."""
    return _OF_CHANNELS.index(text) + 1 if (text := key(name)) in _OF_CHANNELS else 0


def value_rank(name: str) -> int:
    """Likewise, for the column that holds the values of all channels."""
    return _OF_VALUES.index(text) + 1 if (text := key(name)) in _OF_VALUES else 0


def names_a_stream(name: str) -> bool:
    text = key(name)
    return text == "unitid" or any(text.removesuffix(end) in STREAM for end in ("", *_OF_A_STREAM))


def is_usual(name: str) -> bool:
    """Whether a cell with this text suggests that its row is the header."""
    is_label = label_rank(name) in (LabelRank.LABEL, LabelRank.CLASS)
    return is_label or key(name) in TIME or key(name) == "stream"
