"""What `sdstream inspect` shows of a model: rows for a terminal, and a page that plots them."""

from collections.abc import Sequence
from pathlib import Path

from sdstream.arrays import Floats
from sdstream.labels import label_text
from sdstream.reports import page
from sdstream.shapelets.explanation import Shapelet
from sdstream.shapelets.overview import Overview, Ranked
from sdstream.text import channel_text, channel_title

SHAPELET_COLUMNS = ("shapelet", "usefulness", "channel", "matches", "class", "window", "samples")

_SETTING_NAMES = {"paa_ratio": "PAA ratio"}
_OUTCOMES = ("refused", "rejected", "accepted")
_MOST_CHANNELS, _MOST_POINTS = 12, 1024  # of usual windows


def facts(model: Overview) -> dict[str, str]:
    """The model's classes, settings and counts, in words."""
    candidates = max(sum(model.counts.get(outcome, 0) for outcome in _OUTCOMES), 1)
    counts = {
        outcome: f"{model.counts[outcome]:,} candidates ({model.counts[outcome] / candidates:.2%})"
        for outcome in _OUTCOMES
        if outcome in model.counts and model.most_useful
    }
    rows = {
        "method": model.method,
        "version": model.version and f"{model.version}, revision {model.revision}",
        "classes": ", ".join(map(label_text, model.classes)) or "none: fitted without labels",
        "anomaly score": "yes" if model.has_anomaly else "none: fit it again to get one",
        "channels": ", ".join(model.channel_names or [str(model.channels)]),
        "window": f"{model.window:,} samples" if model.window else "of any length",
        "hop": model.hop and f"{model.hop:,} samples",
        **{_SETTING_NAMES.get(name, name): f"{value:g}" for name, value in model.settings.items()},
        "training windows": f"{model.counts.get('windows', 0):,}",
        **counts,
        "shapelets": f"{model.size:,}",
    }
    return {name: value for name, value in rows.items() if isinstance(value, str)}


def shapelet_row(ranked: Ranked) -> tuple[str, ...]:
    """One shapelet under SHAPELET_COLUMNS. The last three say where it was cut from."""
    shapelet, source = ranked.shapelet, ranked.shapelet.source
    channel = channel_text(shapelet.channel, shapelet.channel_name)
    origin = label_text(source.label), str(source.window), f"{source.start}:{source.stop}"
    return str(shapelet.index), f"{ranked.usefulness:.2%}", channel, _matches(shapelet), *origin


def write_inspection(model: Overview, usual: Sequence[Floats], name: str, path: Path) -> None:
    """Write the page about the model called `name`, which keeps these `usual` windows."""
    headline = {
        "method": model.method,
        "classes": len(model.classes),
        "channels": model.channels,
        "shapelets": f"{model.size:,}",
        "training windows": f"{model.counts.get('windows', 0):,}",
    }
    parts = [page.tiles(headline)]
    if model.most_useful:
        shapelets = page.grid(_shapelet_card(model, ranked) for ranked in model.most_useful)
        note = (
            "Each is drawn in colour over the training window that it was cut from, in the "
            "data's own units. Usefulness is its share of what all shapelets mean to the head."
        )
        parts.append(page.section("The most useful shapelets", shapelets, note=note))
    if usual:
        shown = range(min(model.channels, _MOST_CHANNELS))
        note = "Typical training windows. A window like none in training scores 1 or more."
        if len(shown) < model.channels:
            note += f" These are the first {len(shown)} of {model.channels} channels."
        channels = page.grid(_usual_card(model, usual, channel) for channel in shown)
        parts.append(page.section("What the anomaly score takes as usual", channels, note=note))
    details = [page.table(("setting or count", "value"), facts(model).items())]
    if model.channels > 1 and model.most_useful:
        details.append(_channels_card(model))
    parts.append(page.section("The model", page.grid(details)))
    page.write_page(path, name, "An sdstream model", *parts)


def _matches(shapelet: Shapelet) -> str:
    """What a shapelet compares: the values or their steps, as they are or by shape alone."""
    subject = "steps" if shapelet.differenced else "values"
    return f"shape of {subject}" if shapelet.normalised else subject


def _shapelet_card(model: Overview, ranked: Ranked) -> page.Html:
    shapelet, source = ranked.shapelet, ranked.shapelet.source
    label = label_text(source.label)
    known = [*map(label_text, model.classes), label]  # its class may have been dropped since
    colour = page.COLOURS[known.index(label) % len(page.COLOURS)]
    window = page.styled("source_window", x=source.curve.positions, y=source.curve.values)
    mode = "lines+markers" if len(shapelet.values) <= 24 else "lines"
    look = {"name": "shapelet", "mode": mode, "line": {"color": colour, "width": 3}}
    shape = {"x": source.shape.positions, "y": source.shape.values, **look}
    span = page.styled("source_span", x0=source.start - 0.5, x1=source.stop - 0.5, fillcolor=colour)
    title = f"Class {label}"
    if model.channels > 1:
        title += f" · {channel_title(shapelet.channel, shapelet.channel_name)}"
    note = f"Shapelet {shapelet.index}, usefulness {ranked.usefulness:.2%}. From window "
    note += f"{source.window}, samples {source.start}:{source.stop}; matches {_matches(shapelet)}."
    chart = page.chart([window, shape], page.styled("sample_layout", shapes=[span]), height=190)
    return page.card(page.element("h3", title), page.element("p", note, kind="note"), chart)


def _usual_card(model: Overview, usual: Sequence[Floats], channel: int) -> page.Html:
    traces = []
    for place, window in enumerate(usual):
        step = -(-window.shape[1] // _MOST_POINTS)
        line = {"color": page.COLOURS[place % len(page.COLOURS)], "width": 1}
        values = window[channel, ::step].tolist()
        traces.append({"y": values, "dx": step, "name": "", "mode": "lines", "line": line})
    layout = page.styled("sample_layout")
    name = model.channel_names[channel] if model.channel_names else channel_title(channel)
    return page.card(page.element("h3", name), page.chart(traces, layout, height=190))


def _channels_card(model: Overview) -> page.Html:
    names = model.channel_names or [channel_title(index) for index in range(model.channels)]
    rows = list(range(model.channels))
    bars = {"type": "bar", "orientation": "h", "x": model.channel_usefulness, "y": rows}
    yaxis = {"tickvals": rows, "ticktext": [*map(page.chart_text, names)], "autorange": "reversed"}
    layout = {"xaxis": {"tickformat": ".0%"}, "yaxis": yaxis}
    chart = page.chart([bars], layout, height=60 + 26 * model.channels)
    return page.card(page.element("h3", "Usefulness by channel"), chart)
