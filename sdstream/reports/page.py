"""The shell of a report: one HTML file, light and dark, that asks no server for anything.

Each function here returns `Html` and escapes every plain string that it is given, so users' text
stays text. Inside a chart, pass users' text through `chart_text`.
"""

import html
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import msgspec
from plotly.offline import get_plotlyjs

from sdstream.files import replacing
from sdstream.text import printable

# Distinct on both backgrounds.
COLOURS = ("#3b82f6", "#f97316", "#10b981", "#e1499a", "#8b5cf6", "#ca9a04", "#06b6d4", "#ef4444")
GREY = "#8b94a3"

_FILES = files("sdstream.reports")
_STYLES = tomllib.loads((_FILES / "charts.toml").read_text("utf-8"))


class Html(str):
    """Markup that is safe to put in a page as it is."""


def element(tag: str, *content: object, kind: str = "") -> Html:
    """One element of the CSS class `kind`. Content that is not `Html` is shown as text."""
    inner = "".join(c if isinstance(c, Html) else html.escape(printable(c)) for c in content)
    return Html(f'<{tag} class="{kind}">{inner}</{tag}>' if kind else f"<{tag}>{inner}</{tag}>")


def section(title: str, *content: Html, note: str = "") -> Html:
    """A titled part of the page, with a line under the title on how to read it."""
    notes = [element("p", note, kind="note")] if note else []
    return element("section", element("h2", title), *notes, *content)


def card(*content: Html) -> Html:
    return element("div", *content, kind="card")


def grid(cards: Iterable[Html]) -> Html:
    """Cards side by side, as many in a row as fit."""
    return element("div", *cards, kind="grid")


def tiles(figures: Mapping[str, object]) -> Html:
    """Headline figures, each over its name. One that is None is left out."""
    shown = {name: value for name, value in figures.items() if value is not None}
    each = (card(element("b", value), element("span", name)) for name, value in shown.items())
    return element("div", *each, kind="tiles")


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> Html:
    head = element("tr", *(element("th", name) for name in header))
    body = (element("tr", *(element("td", cell) for cell in row)) for row in rows)
    return card(element("table", element("thead", head), element("tbody", *body)))


def chart(traces: Sequence[Mapping[str, Any]], layout: Mapping[str, Any], height: int) -> Html:
    """A plotly.js chart from plain lists and dicts. The page supplies fonts and colours."""
    figure = html.escape(msgspec.json.encode({"data": traces, "layout": layout}).decode())
    return Html(f'<div class="chart" style="height:{height}px" data-figure="{figure}"></div>')


def styled(style: str, **own: Any) -> dict[str, Any]:
    """A trace, a shape or an axis, with the attributes of that `style` in charts.toml."""
    return {**_STYLES[style], **own}


def chart_text(text: object) -> str:
    """Keep plotly.js from reading text as tags or as a template."""
    return html.escape(printable(text), quote=False).replace("%{", "%&#123;")


def write_page(path: Path, title: str, subtitle: str, *content: Html) -> None:
    """Write the report in one step, plotly.js included."""
    shell, css, js = ((_FILES / f"page.{end}").read_text("utf-8") for end in ("html", "css", "js"))
    header = element("header", element("h1", title), element("p", subtitle, kind="note"))
    text = {"title": element("title", title), "main": element("main", header, *content)}
    page = shell.format(**text, style=css, script=js, plotly=get_plotlyjs(), colours=[*COLOURS])
    with replacing(path) as file:
        file.write(page.encode())
