"""The usual names of time, label and stream columns."""

import re
from enum import IntEnum
from functools import lru_cache

from sdstream.limits import MAX_NAME_LENGTH


def _set(names: str) -> frozenset[str]:
    return frozenset(names.split())


TIME = _set("time times timestamp timestamps datetime date")
# These may also name a measurement, so the column's values must run like a clock too.
TIME_WORDS = TIME | _set(
    "ts epoch elapsed unix utc clock seconds secs sec millis milliseconds ms micros nanos "
    "uptime zeit datum temps tiempo tempo when"
)
DATE_PARTS = _set("year month day weekday hour minute second millisecond")
# What InfluxDB adds to every answer, beside its _time
OF_A_QUERY = _set("result table _start _stop")
PANDAS_INDEX = _set("unnamed0 indexlevel0")
COUNTER = _set(
    "index idx id i n no nr num number row rownumber rowid record sample samples sampleindex "
    "samplenumber sampleid frame count counter seq sequence step"
)
STREAM = _set(
    "stream source sensor device machine asset station node subject participant patient user "
    "session recording run trial series file"
)
# In long form, likeliest first
_OF_CHANNELS = """field entityid statisticid channel channelname tag tagname variable variablename
metric metricname parameter parametername signal signalname pointname itemname quantity
measurement measurename""".split()  # noqa: SIM905
_OF_VALUES = ["value", "val", "reading", "measurevalue", "state"]
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86_400.0}
_UNIT_WORDS = {
    "s": "s sec secs second seconds",
    "ms": "ms msec millis milliseconds",
    "us": "us µs μs usec micros microseconds",
    "ns": "ns nsec nanos nanoseconds",
    "min": "min mins minutes",
    "h": "h hours",
    "d": "days",
}
_OF_A_STREAM = ("id", "name", "no", "number")


class LabelRank(IntEnum):
    """How strongly a column's name suggests a label. The lowest rank wins."""

    LABEL = 0
    CLASS = 1
    LIKELY = 2  # from here on, only if the cells could be classes
    SECONDARY = 3
    POSSIBLE = 4  # only if no other column is named like a label


_LABEL_NAMES = {
    LabelRank.LABEL: _set("label labels"),
    LabelRank.CLASS: _set("class classes classlabel classname classval classid labelid target"),
    LabelRank.LIKELY: _set(
        "category activity gesture state condition fault anomaly isanomaly annotation groundtruth"
    ),
    LabelRank.SECONDARY: _set("status changepoint"),
    LabelRank.POSSIBLE: _set(
        "y outcome result action movement exercise posture behavior behaviour event failure mode "
        "stage type tag klasse classe clase zustand"
    ),
}
_OF_A_LABEL = _set("id name type code")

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
