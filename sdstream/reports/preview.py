"""What `sdstream preview` shows: facts for the terminal, and a page that plots the signal."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdstream.formats.batch import Recording
from sdstream.formats.columns.profile import EPOCH_SECONDS
from sdstream.formats.samples.rates import rate_text
from sdstream.formats.survey import PLOTTED_CHANNELS, Outline, Survey
from sdstream.reports import page
from sdstream.text import channel_title, summary

CLASS_COLUMNS = ("class", "windows", "share")
_ROW_HEIGHT = 84
_STREAMS_LISTED = 100


def preview_facts(recording: Recording, survey: Survey) -> dict[str, str]:
    shortest, longest = min(survey.lengths), max(survey.lengths)
    length = f"{shortest:,}" if shortest == longest else f"{shortest:,} to {longest:,}"
    lasting = f" ({longest / recording.rate:.4g} s)" if recording.rate else ""
    hop = f", one every {recording.hop:,}" if recording.hop else ", whole as the data has them"
    names = f": {summary(recording.channel_names)}" if recording.channel_names else ""
    streams = [f"{name} ({count:,})" for name, count in survey.streams.items()]
    return {
        "windows": f"{survey.streams.total():,} of {length} samples{lasting}{hop}",
        "channels": f"{recording.channels}{names}",
        "rate": rate_text(recording.rate) if recording.rate else "not known; see --rate",
        "streams": f"{len(streams):,}, with their windows: {summary(streams, 8)}",
    }


def class_rows(survey: Survey) -> list[tuple[str, str, str]]:
    total = survey.classes.total()
    return [
        ("(no label)" if name is None else name, f"{count:,}", f"{count / total:.1%}")
        for name, count in survey.classes.most_common()
    ]


def write_preview(
    path: Path, name: str, recording: Recording, survey: Survey, notes: Sequence[str]
) -> None:
    classes = [label for label in survey.classes if label is not None]
    colours = {label: page.COLOURS[at % len(page.COLOURS)] for at, label in enumerate(classes)}
    channels = recording.channel_names or [channel_title(at) for at in range(recording.channels)]
    charts = [
        page.card(page.element("h3", stream), _chart(outline, channels, colours, survey.timed))
        for stream, outline in survey.outlines.items()
    ]
    figures = {
        "windows": f"{survey.streams.total():,}",
        "channels": recording.channels,
        "samples a second": f"{recording.rate:,.6g}" if recording.rate else "not known",
        "streams": f"{len(survey.streams):,}",
        "classes": len(classes),
    }
    shown = (
        f"{len(charts):,} of {len(survey.streams):,} streams and "
        f"{min(recording.channels, PLOTTED_CHANNELS)} of {recording.channels} channels. "
        "The colours are the labels of the windows. A long signal is drawn as its least and "
        "greatest values."
    )
    listed = [(stream, f"{count:,}") for stream, count in survey.streams.items()][:_STREAMS_LISTED]
    more = f"The first {_STREAMS_LISTED}." if len(survey.streams) > _STREAMS_LISTED else ""
    page.write_page(
        path,
        name,
        f"As sdstream reads it: {preview_facts(recording, survey)['windows']}",
        page.tiles(figures),
        page.section("How it was read", page.card(*(page.element("div", each) for each in notes))),
        page.section("Signal", *charts, note=shown),
        page.section("Classes", page.table(CLASS_COLUMNS, class_rows(survey))),
        page.section("Streams", page.table(("stream", "windows"), listed), note=more),
    )


def _chart(
    outline: Outline, channels: list[str], colours: dict[str, str], timed: bool
) -> page.Html:
    """A row for each channel, over bands in the colours of the labels."""
    times: NDArray[Any] = outline.times
    title = "time" if timed else "sample"
    if not (np.diff(times) >= 0).all():  # as where several files are one stream
        times, title = outline.size * np.arange(len(times)), "sample"
    elif timed and EPOCH_SECONDS[0] <= times[0] <= EPOCH_SECONDS[1]:
        moments = np.round(1e6 * times).astype("datetime64[us]")
        times, title = np.datetime_as_string(moments), "time (UTC)"
    x, rows = times.tolist(), len(outline.lows)
    xaxis = {"title": {"text": title}, "anchor": f"y{rows + 1}"}
    layout = page.styled("signal_layout", xaxis=xaxis)
    traces = _bands(x, outline.labels.tolist(), colours)
    for at, (low, high) in enumerate(zip(outline.lows, outline.highs, strict=True)):
        name = page.chart_text(channels[at][:24])
        both = outline.size > 1
        own_x = np.repeat(times, 1 + both).tolist()
        y = (np.stack([low, high], axis=1).ravel() if both else low).tolist()
        traces.append(page.styled("signal", x=own_x, y=y, yaxis=f"y{at + 2}", name=name))
        layout[f"yaxis{at + 2}"] = {
            "domain": [1 - (at + 0.92) / rows, 1 - at / rows],
            "title": {"text": name, "font": {"size": 11}},
            "nticks": 4,
        }
    return page.chart(traces, layout, 90 + _ROW_HEIGHT * max(rows, 2))


def _bands(x: list[Any], labels: list[str | None], colours: dict[str, str]) -> list[dict[str, Any]]:
    corners: dict[str, list[Any]] = {}
    first = 0
    for label, run in groupby(labels):
        stop = first + len(list(run))
        if label is not None:
            left, right = x[first], x[min(stop, len(x) - 1)]
            corners.setdefault(label, []).extend([left, left, right, right])
        first = stop
    bands = []
    for label, points in corners.items():
        look = page.styled("band", name=page.chart_text(label), fillcolor=f"{colours[label]}40")
        bands.append({"x": points, "y": [0, 1, 1, 0] * (len(points) // 4), **look})
    return bands
