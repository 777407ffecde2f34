"""The sample TOML file and the manual's table of settings, as the declarations give them.

To write both again: python -m tests.settings_pages
"""

import json
import textwrap
from pathlib import Path

from sdstream.daemon.loading import ENVIRONMENT_PREFIX, FORMAT_VERSION
from sdstream.daemon.settings import DECLARED
from sdstream.setting import SWITCH, TEXT

ROOT = Path(__file__).parent.parent
SAMPLE = ROOT / "services" / "sdstream.toml"
MANUAL = ROOT / "docs" / "settings.md"
TABLE_HEADING = "## All settings\n"
# In the order shown. Each begins at this setting, and takes those that are declared after it.
SECTIONS = {
    "state": "Where things are",
    "window": "The data",
    "stream_tag": "Senders. Readings need `channels`, `rate` and `window`, or a model with them.",
    "baseline_windows": "Watching",
    "notify": "Notifications",
    "method": "Learning. Lengths of time are counted in labels.",
    "keys": "Access",
    "survive_power_cut": "Running for months",
}
PREAMBLE = f"""\
# Settings for `sdstream serve --config FILE`, and for the parts alone.
# Flags win over SDSTREAM_* variables, and those over this file. Each line shows the default,
# except where its comment says "Unset".

# The format of this file.
version = {FORMAT_VERSION}
"""


def sections():
    """The declarations by name, under each heading."""
    found = {heading: {} for heading in SECTIONS.values()}
    heading = None
    for name, declared in DECLARED.items():
        heading = SECTIONS.get(name, heading)
        found[heading][name] = declared
    return found


def as_toml(value):
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    if not isinstance(value, dict):
        return json.dumps(value)
    return "{ " + ", ".join(f"{name} = {as_toml(each)}" for name, each in value.items()) + " }"


def sample():
    lines = [PREAMBLE.rstrip()]
    for heading, settings in sections().items():
        lines += ["", f"## {heading}", ""]
        for name, declared in settings.items():
            comment = declared.description
            shown = declared.default
            if declared.check not in (TEXT, SWITCH):
                comment += f" Allowed: {declared.check.allowed}."
            if declared.default is None:
                comment += f" Unset: {declared.unset or 'none'}."
                shown = declared.example
            if declared.secret:
                comment += f" For a secret, prefer {ENVIRONMENT_PREFIX}{name.upper()} to this file."
            lines += [f"# {line}" for line in textwrap.wrap(comment, 108)]
            lines.append(f"# {name} = {as_toml(shown)}")
    return "\n".join(lines) + "\n"


def table():
    lines = ["| setting | default | allowed | meaning |", "|---|---|---|---|"]
    for settings in sections().values():
        for name, declared in settings.items():
            is_unset = declared.default is None
            unset = declared.unset or "none"
            default = unset if is_unset else f"`{json.dumps(declared.default)}`"
            cells = [f"`{name}`", default, declared.check.allowed, declared.description]
            lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


def pages():
    """The text that each file should have. The table ends its page."""
    introduction = MANUAL.read_text().partition(TABLE_HEADING)[0]
    return {SAMPLE: sample(), MANUAL: f"{introduction}{TABLE_HEADING}\n{table()}"}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text)
