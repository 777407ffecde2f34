"""Load the settings: from flags, then SDSTREAM_* variables, then a TOML file."""

import codecs
import json
import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec

from sdstream.daemon.settings import DECLARED, Settings, converted
from sdstream.errors import InputError, blaming

FORMAT_VERSION = 1
ENVIRONMENT_PREFIX = "SDSTREAM_"
# What a line that is not TOML often holds, and what to do. The first that fits counts.
_SLIPS = {
    "[\u201c\u201d\u201e\u2018\u2019]": "write straight quotes, not typographic ones",
    "[\u00a0\u200b\ufeff]": "the line has an invisible character, so type it again",
    "\0": "save it as UTF-8",
    r'"[^"]*\\': "put text with backslashes in 'single quotes'",
    r"= *-?\d+,\d": "write numbers with a decimal point, and lists in [brackets]",
    r"= *(True|TRUE|False|FALSE)\b": "write true and false in small letters",
    r"= *(?!true|false)([A-Za-z/~]|\.+/|[\d.]+[/:])": 'put text in "quotes"',
}


def load_settings(
    config: Path | None = None, overrides: Sequence[str] | None = None, **flags: Any
) -> Settings:
    """Merge the sources. `overrides` are KEY=VALUE texts; a flag of None was not given."""
    values = {}
    sources = {}
    for source, name, value, is_text in _given(config, overrides or (), flags):
        with blaming(source):
            values[name] = converted(name, value, is_text)
        sources[name] = source
    for name, value in values.items():
        with blaming(sources[name]):
            DECLARED[name].require(name, value)
    settings = Settings(**values)
    settings.by_kind()
    return settings


def as_environment(settings: Settings) -> dict[str, str]:
    """The variables from which `load_settings` makes these settings again."""

    def text(value: object) -> str:
        # msgspec would write a kind's inf as null.
        return json.dumps(value) if isinstance(value, list | tuple | dict) else str(value)

    values = msgspec.structs.asdict(settings).items()
    return {ENVIRONMENT_PREFIX + name.upper(): "" if v is None else text(v) for name, v in values}


def _given(
    config: Path | None, overrides: Sequence[str], flags: Mapping[str, Any]
) -> Iterator[tuple[str, str, object, bool]]:
    """The source, name and value of all that is given, and whether it is text. The last wins."""
    for name, value in (_from_file(config) if config else {}).items():
        yield str(config), name, value, False
    for name in DECLARED:
        variable = ENVIRONMENT_PREFIX + name.upper()
        if text := os.environ.get(variable):
            yield variable, name, text, True
    for override in overrides:
        name, is_pair, text = override.partition("=")
        if not is_pair or "://" in name:
            shown = re.sub("://.*", "://…", override, flags=re.DOTALL)  # it may hold a secret
            raise InputError(f"--set takes KEY=VALUE, not {shown!r}")
        yield "--set", name.strip(), text.strip(), True
    for name, value in flags.items():
        if value is not None:
            value = str(value) if isinstance(value, Path) else value
            yield f"--{name.replace('_', '-')}", name, value, False


def _from_file(path: Path) -> dict[str, Any]:
    data = path.read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
        table = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 at byte {error.start}; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_advice(text, error)}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path} has a number that is too long, or nests too deeply") from None
    version = table.pop("version", FORMAT_VERSION)
    if not isinstance(version, int):
        raise InputError(f"{path}: version is a whole number without quotes, not {version!r}")
    if version != FORMAT_VERSION:
        found = f"{path} has version {version!r}, and this release reads {FORMAT_VERSION}"
        raise InputError(f"{found}; a newer file needs a newer sdstream")
    return table


def _advice(text: str, error: tomllib.TOMLDecodeError) -> str:
    """The end of its message. The line itself is not shown, since it may hold a secret."""
    place = re.search(r"at line (\d+)", str(error))
    line = re.split(r"\r\n?|\n", text)[int(place[1]) - 1 if place else -1]
    return next((f"; {advice}" for slip, advice in _SLIPS.items() if re.search(slip, line)), "")
