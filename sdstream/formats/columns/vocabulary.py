"""The usual names of time, label and stream columns."""

import re

from sdstream.limits import MAX_NAME_LENGTH


def _set(names: str) -> frozenset[str]:
    return frozenset(names.split())


TIME = _set("time times timestamp timestamps datetime date")
# These may also name a measurement, so the column's values must run like a clock too.
TIME_WORDS = TIME | _set(
    "t ts epoch elapsed unix utc clock seconds secs sec millis milliseconds ms micros nanos "
    "uptime zeit datum temps tiempo tempo"
)
COUNTER = _set(
    "index idx id i n no nr num number row rownumber rowid record sample samples sampleindex "
    "samplenumber sampleid frame count counter seq sequence step unnamed0 indexlevel0"
)
# Of several label columns, one from an earlier group is the label. Those of the first two groups
# are labels whatever they hold.
LABEL = (
    _set("label labels"),
    _set("class classes classlabel classname classval classid labelid target"),
    _set(
        "category activity activityid gesture state status condition fault faulttype anomaly "
        "isanomaly annotation groundtruth"
    ),
    _set("changepoint"),
)
STREAM = _set(
    "stream source sensor device machine asset station node subject participant patient user "
    "session recording run trial series file"
)
_OF_A_STREAM = ("id", "name", "no", "number")

_UNIT = re.compile(r"[(\[].*?[)\]]")
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+|[^\W\d_]+")


def words(name: str) -> list[str]:
    """The words of a column's name, without its unit: "DateTime (UTC)" has date and time."""
    return [word.lower() for word in _WORD.findall(_UNIT.sub(" ", name[:MAX_NAME_LENGTH]))]


def key(name: str) -> str:
    """The same for "Device ID", "device_id" and "deviceId"."""
    return "".join(words(name))


def label_rank(name: str) -> int | None:
    return next((rank for rank, group in enumerate(LABEL) if key(name) in group), None)


def names_a_time(name: str) -> bool:
    return not TIME_WORDS.isdisjoint(words(name))


def names_a_stream(name: str) -> bool:
    text = key(name)
    return text == "unitid" or any(text.removesuffix(end) in STREAM for end in ("", *_OF_A_STREAM))


def is_usual(name: str) -> bool:
    """Whether a cell with this text suggests that its row is the header."""
    return key(name) in TIME or key(name) == "stream" or label_rank(name) in (0, 1)
