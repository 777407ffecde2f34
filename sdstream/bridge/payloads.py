"""A broker's message as readings: a bare value, or JSON objects whose keys are channels."""

import json
import math
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache, partial
from typing import Any

import msgspec

from sdstream import limits
from sdstream.bridge.topics import Patterns
from sdstream.daemon.complaints import Complaints
from sdstream.daemon.settings import Settings
from sdstream.errors import InputError
from sdstream.text import NUMBER, checked_name
from sdstream.wire.requests import Reading

_PLAIN_TIME_KEYS = ("time", "timestamp", "ts", "timestamp_ms")
_TIME_KEYS = (*_PLAIN_TIME_KEYS, "received_at")
# Elsewhere than under a plain key at the top, a smaller number is a channel, such as a cycle time.
_SMALLEST_SECONDS = 1e9
_WORDS = {
    **dict.fromkeys(["true", "on"], 1.0),
    **dict.fromkeys(["false", "off"], 0.0),
    **dict.fromkeys(["nan", "inf", "-inf", "null", "none", "n/a"], math.nan),
    **dict.fromkeys(["unknown", "unavailable"], math.nan),  # Home Assistant's words
}
# No Unix time in seconds is this large, and none since 1973 in a smaller unit is less.
_LARGEST_SECONDS = 1e11
_TOPICS_KEPT = 1 << 16
_SHOWN_BYTES = 80
_decode = msgspec.json.Decoder().decode


class Translator:
    """Gives each message's readings, and logs what it skips. `separator` divides a topic."""

    def __init__(self, settings: Settings, separator: str) -> None:
        patterns = Patterns(settings.bridge_topics or ())
        self.filters = patterns.filters
        self._names = lru_cache(_TOPICS_KEPT)(partial(patterns.names, separator=separator))
        self.complain = Complaints().add

    def readings(self, topic: str, payload: bytes, arrival: float | None) -> list[Reading]:
        try:
            if (names := self._names(topic)) is None:
                self.complain("", f"skipped {topic[:200]!r}, which fits none of the topics")
            # An empty payload clears a retained one.
            found = readings_of(payload, *names, arrival) if names and payload else []
        except InputError as error:
            shown = payload[:_SHOWN_BYTES].decode(errors="replace")
            self.complain(topic, f"skipped {shown!r} on {topic[:200]!r}: {error}")
            return []
        if len(found) > len({(each.channel, each.time) for each in found}):
            what = f"a message on {topic[:200]!r} has several values of one channel"
            self.complain(topic, f"{what} at one time; only the first counts")
        return found


def readings_of(payload: bytes, stream: str, channel: str, arrival: float | None) -> list[Reading]:
    """`channel` is the topic's, or "". A value without a time has that of its `arrival`.

    If that is None too, it is left out. Raises InputError if it cannot be read.
    """
    if len(payload) > limits.MAX_MESSAGE_BYTES:
        raise InputError(f"a payload holds at most {limits.MAX_MESSAGE_BYTES:,} bytes")
    try:
        content = _parsed(payload)
        items = content if isinstance(content, list) else [content]
        if all(isinstance(item, dict) for item in items):
            values = [
                found
                for item in items
                for found in _flattened(item, channel, _take_time(item, is_top=True))
            ]
        elif (value := _number(content)) is None:
            raise InputError("it is neither a number, a JSON object nor a list of objects")
        elif not channel:
            raise InputError("a bare value needs {channel} in the topic")
        else:
            values = [(channel, None, value)]
    except RecursionError:
        raise InputError("it is nested too deeply") from None
    except OverflowError:
        raise InputError("it holds a number that is too large") from None
    if not values:
        raise InputError("it holds no number")
    return [
        Reading(checked_name(name), time, value, stream)
        for name, own, value in values
        if (time := arrival if own is None else own) is not None
    ]


def _parsed(payload: bytes) -> Any:
    try:
        return _decode(payload)
    except (msgspec.DecodeError, UnicodeDecodeError):
        pass
    try:
        text = payload.decode("utf-8-sig").rstrip("\0").strip()  # firmware may send C's end mark
        return json.loads(text) if text.startswith(("{", "[")) else text  # which takes NaN
    except UnicodeDecodeError:
        raise InputError("it is not text in UTF-8") from None
    except ValueError as error:
        raise InputError(f"it is not JSON: {error}") from None


def _flattened(
    content: Any, name: str, time: float | None
) -> Iterator[tuple[str, float | None, float]]:
    """Each number with its dotted name and its time. The key `value` stands for what it is in.

    The outermost time counts. But objects in a list that have their own are successive samples.
    """
    if isinstance(content, dict):
        time = _take_time(content) if time is None else time
        for key, inner in content.items():
            inner_name = key if not name else name if key == "value" else f"{name}.{key}"
            yield from _flattened(inner, inner_name, time)
    elif isinstance(content, list):
        for place, item in enumerate(content):
            if isinstance(item, dict) and (own := _take_time(item)) is not None:
                yield from _flattened(item, name, own)
            else:
                yield from _flattened(item, f"{name}.{place}", time)
    elif (value := _number(content)) is not None:
        yield name, time, value


def _number(content: object) -> float | None:
    """NaN is a missing value, as infinity is once it is sent. None is no value at all."""
    if isinstance(content, float | int):
        return float(content)
    if isinstance(content, str):
        text = content.strip()
        return float(text) if NUMBER.fullmatch(text) else _WORDS.get(text.lower())
    return math.nan if content is None else None


def _take_time(content: dict[str, Any], is_top: bool = False) -> float | None:
    """Remove an object's times, and return the first in Unix seconds. What is no time stays."""
    times = []
    for key in [key for key in content if key.lower() in _TIME_KEYS]:
        is_plain = is_top and key in _PLAIN_TIME_KEYS
        time = _seconds(content[key])
        if time is not None and (is_plain or time >= _SMALLEST_SECONDS):
            times.append((not is_plain, _TIME_KEYS.index(key.lower()), time))
            del content[key]
    return min(times)[-1] if times else None


def _seconds(given: object) -> float | None:
    if isinstance(given, str) and not NUMBER.fullmatch(given := given.strip()):
        with suppress(ValueError):
            moment = datetime.fromisoformat(given.upper())
            return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    elif isinstance(given, float | int | str) and not isinstance(given, bool):
        number = given if isinstance(given, int) else float(given)
        for unit in 1, 10**3, 10**6, 10**9:
            if abs(number) < _LARGEST_SECONDS * unit:
                return number / unit
    return None
