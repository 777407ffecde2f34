"""MQTT topics: which stream and channel one names, and those that the bridge publishes."""

import re
from collections.abc import Sequence
from urllib.parse import quote

from sdstream.errors import InputError
from sdstream.text import checked_name

_STREAM, _CHANNEL = "{stream}", "{channel}"
_SPECIAL = re.compile(r"[{}+#]")


class Patterns:
    """Topics with {stream} and perhaps {channel} as levels, and MQTT's own + and #."""

    def __init__(self, patterns: Sequence[str]) -> None:
        self._patterns = [_levels_of(pattern) for pattern in patterns]
        filters = (re.sub(r"{\w+}", "+", pattern) for pattern in patterns)
        self.filters = [*dict.fromkeys(filters)]  # what to subscribe to

    def names(self, topic: str, separator: str = "/") -> tuple[str, str] | None:
        """The stream and the channel, or "" for none, by the first pattern that fits the topic."""
        given = topic.split(separator)
        for levels in self._patterns:
            is_open = levels[-1] == "#"  # which stands for no level too
            fits = len(given) >= len(levels) - 1 if is_open else len(given) == len(levels)
            pairs = list(zip(levels, given, strict=False))
            if fits and all(level in (part, _STREAM, _CHANNEL, "+", "#") for level, part in pairs):
                stream = "/".join(part for level, part in pairs if level == _STREAM)
                channel = ".".join(part for level, part in pairs if level == _CHANNEL)
                return checked_name(stream), channel
        return None

    def check_prefix(self, prefix: str) -> None:
        if _SPECIAL.search(prefix) or not prefix.isprintable() or prefix.startswith("$"):
            raise InputError(f"bridge_prefix must be a plain topic, without + or #, not {prefix!r}")
        streams = {level for levels in self._patterns for level in levels}
        own = [stream_topic(prefix, name, leaf) for name in streams for leaf in ("state", "alarm")]
        if any(map(self.names, [status_topic(prefix), *own])):
            raise InputError(f"the bridge would read what it publishes under {prefix!r}")


def status_topic(prefix: str) -> str:
    return f"{prefix.rstrip('/')}/status"


def stream_topic(prefix: str, stream: str, leaf: str) -> str:
    """A stream's name stays one level: what MQTT would take amiss is written as in a URL."""
    level = "".join(quote(c, safe="") if c in "/+#%" or not c.isprintable() else c for c in stream)
    return f"{prefix.rstrip('/')}/{level}/{leaf}"


def _levels_of(pattern: str) -> list[str]:
    levels = pattern.split("/")
    if levels[0] in ("$share", "$queue"):
        raise InputError(
            f"the topic {pattern!r} is a shared subscription, which would deal one stream's "
            "messages out to several readers and break their order; give the plain topic"
        )
    for place, level in enumerate(levels, 1):
        is_wild = level in (_STREAM, _CHANNEL, "+") or (level == "#" and place == len(levels))
        if not is_wild and (_SPECIAL.search(level) or not level.isprintable()):
            raise InputError(
                f"the topic {pattern!r} cannot have the level {level!r}: {_STREAM}, {_CHANNEL} "
                "and + each stand for a whole level between slashes, and # for the last ones"
            )
    if _STREAM not in levels:
        raise InputError(f"the topic {pattern!r} needs {_STREAM} for the machine's level")
    return levels
