"""An MQTT payload as readings: a bare value, or a JSON object whose keys are channels."""

import json
import math
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

import msgspec

from sdstream import limits
from sdstream.errors import InputError
from sdstream.text import NUMBER, checked_name
from sdstream.wire.requests import Reading

_TIME_KEYS = ("time", "timestamp", "ts", "timestamp_ms")
_WORDS = {
    **dict.fromkeys(["true", "on"], 1.0),
    **dict.fromkeys(["false", "off"], 0.0),
    **dict.fromkeys(["nan", "inf", "-inf", "null", "none", "n/a"], math.nan),
    **dict.fromkeys(["unknown", "unavailable"], math.nan),  # Home Assistant's words
}
# No Unix time in seconds is this large, and none since 1973 in a smaller unit is less.
_LARGEST_SECONDS = 1e11
_decode = msgspec.json.Decoder().decode


def readings_of(
    payload: bytes | bytearray, stream: str, channel: str, arrival: float | None
) -> list[Reading]:
    """`channel` is the topic's, or "". A payload without a time has that of its `arrival`.

    If that is None too, it gives no readings. Raises InputError if it cannot be read.
    """
    if len(payload) > limits.MAX_MESSAGE_BYTES:
        raise InputError(f"a payload holds at most {limits.MAX_MESSAGE_BYTES:,} bytes")
    try:
        content = _parsed(payload)
        if isinstance(content, dict):
            time = _take_time(content)
            values = _flattened(content.items(), channel, [])
        elif (value := _number(content)) is None:
            raise InputError("it is neither a number nor a JSON object")
        elif not channel:
            raise InputError("a bare value needs {channel} in the topic")
        else:
            time, values = None, [(channel, value)]
    except RecursionError:
        raise InputError("it is nested too deeply") from None
    except OverflowError:
        raise InputError("it holds a number that is too large") from None
    if not values:
        raise InputError("it holds no number")
    if time is None and (time := arrival) is None:
        return []
    return [Reading(checked_name(name), time, value, stream) for name, value in values]


def _parsed(payload: bytes | bytearray) -> Any:
    try:
        return _decode(payload)
    except (msgspec.DecodeError, UnicodeDecodeError):
        pass
    try:
        text = payload.decode("utf-8-sig").rstrip("\0").strip()  # firmware may send C's end mark
        return json.loads(text) if text.startswith("{") else text  # which takes NaN
    except UnicodeDecodeError:
        raise InputError("it is not text in UTF-8") from None
    except ValueError as error:
        raise InputError(f"it is not JSON: {error}") from None


def _flattened(
    items: Iterable[tuple[object, Any]], outer: str, found: list[tuple[str, float]]
) -> list[tuple[str, float]]:
    """Each number under its dotted name. The key `value` stands for what it is in."""
    for key, content in items:
        name = str(key) if not outer else outer if key == "value" else f"{outer}.{key}"
        if isinstance(content, dict):
            _flattened(content.items(), name, found)
        elif isinstance(content, list):
            _flattened(enumerate(content), name, found)
        elif (value := _number(content)) is not None:
            found.append((name, value))
    return found


def _number(content: object) -> float | None:
    """NaN is a missing value, as infinity is once it is sent. None is no value at all."""
    if isinstance(content, float | int):
        return float(content)
    if isinstance(content, str):
        text = content.strip()
        return float(text) if NUMBER.fullmatch(text) else _WORDS.get(text.lower())
    return math.nan if content is None else None


def _take_time(content: dict[str, Any]) -> float | None:
    """Remove an object's times, and return the first in Unix seconds."""
    time = None
    for key in _TIME_KEYS:
        if (given := content.pop(key, None)) is not None and time is None:
            time = _seconds(key, given)
    return time


def _seconds(key: str, given: object) -> float:
    if isinstance(given, str) and not NUMBER.fullmatch(given := given.strip()):
        try:
            moment = datetime.fromisoformat(given.upper())
            return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
        except ValueError:
            pass
    elif isinstance(given, float | int | str) and not isinstance(given, bool):
        number = given if isinstance(given, int) else float(given)
        for unit in 1, 10**3, 10**6, 10**9:
            if abs(number) < _LARGEST_SECONDS * unit:
                return number / unit
    raise InputError(f"its {key} {given!r:.50} is neither a Unix time nor a date in ISO 8601")
