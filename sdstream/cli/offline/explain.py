"""sdstream explain: why a window got its answer, and how it differs from the usual."""

import math
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer

import sdstream
from sdstream.cli.configuring import AsJson
from sdstream.cli.reading import DataFiles, ModelFile, reads_data
from sdstream.cli.terminal import note, print_json, print_table
from sdstream.errors import InputError
from sdstream.formats.options import ReadOptions
from sdstream.labels import label_text
from sdstream.text import channel_text, printable

if TYPE_CHECKING:
    from sdstream.formats.batch import Recording, WindowBatch
    from sdstream.shapelets.explanation import Explanation, Interval, Match, Unusual

_INDEX = typer.Option(min=0, metavar="N", help="Which window, from 0, in predict's order.")
_COLUMNS = ("contribution", "shapelet", "channel", "samples", "values there", "cut from")
_CHANNEL_COLUMNS = ("share", "channel", "values", "in a usual window")


@reads_data
def explain(
    model: ModelFile,
    files: DataFiles,
    reading: ReadOptions,
    index: Annotated[int, _INDEX] = 0,
    top: Annotated[int, typer.Option(min=1, metavar="N", help="Of each kind of reason.")] = 5,
    as_json: AsJson = False,
) -> None:
    """Show the shapelets that did most for one window's answer, and how unusual the window is.

    Examples:
      sdstream explain model.arrow recording.csv --index 17
      sdstream explain model.arrow GunPoint_TEST.tsv --top 10 --json
    """
    from sdstream.formats.predictions import plain_time
    from sdstream.formats.reader import open_recording

    fitted = sdstream.load(model)
    with open_recording(files, reading, note, fitted, labels=False) as recording:
        chosen = _window_at(recording, index)
    found = fitted.explain(chosen.windows[0], top)
    stream = chosen.streams[0]
    start, end = plain_time(chosen.starts.item()), plain_time(chosen.ends.item())
    if as_json:
        place = {"index": index, "stream": stream, "start": start, "end": end}
        print_json(place | msgspec.to_builtins(found))
        return
    print(printable(f"Window {index} of stream {stream}, from {start} to {end}"))
    if found.label is not None:
        _print_explanation(found, label_text(found.label))
    if found.anomaly is not None:
        if found.label is not None:
            print()
        _print_anomaly(found, found.anomaly, top)


def _window_at(recording: "Recording", index: int) -> "WindowBatch":
    passed = 0
    for batch in recording:
        if index < passed + len(batch):
            return batch.take([index - passed])
        passed += len(batch)
    raise InputError(f"--index is {index}, but the file's windows are 0 to {passed - 1}")


def _print_explanation(found: "Explanation", label: str) -> None:
    chances = sorted(found.probabilities.items(), key=lambda pair: -pair[1])
    others = ", ".join(f"{label} {chance:.1%}" for label, chance in chances[1:4])
    if not others:
        print(printable(f"Prediction: {label}, the only class that this model knows"))
        return
    print(printable(f"Prediction: {label} {found.confidence:.1%}; then {others}"), end="\n\n")
    print_table(_COLUMNS, (_match_row(found, match) for match in found.matches))
    rest = found.summaries - sum(each.contribution for each in found.intervals)
    shares = [
        (found.other_shapelets, "all other shapelets"),
        *((each.contribution, _interval_text(each)) for each in found.intervals),
        (rest, "the channels' summaries" + " and all other intervals" * bool(found.intervals)),
        (found.intercept, "the intercept"),
        (found.score, f"in all: the score of {label}"),
    ]
    for share, name in shares:
        print(printable(f"{share:<+{len(_COLUMNS[0])}.4f}  {name}"))


def _interval_text(interval: "Interval") -> str:
    channel = channel_text(interval.channel, interval.channel_name)
    start, stop = interval.start, interval.stop
    if interval.series == "spectrum":
        return f"the spectrum of channel {channel}, {start:.3g} to {stop:.3g} cycles a sample"
    return f"the {interval.series} of channel {channel}, samples {start:g}:{stop:g}"


def _print_anomaly(found: "Explanation", unusual: "Unusual", top: int) -> None:
    score = f"{math.floor(100 * unusual.score) / 100:.2f}"
    if unusual.score < 1:
        print(f"Anomaly: {score}, which is usual; 1 is the limit")
        return
    names = [channel_text(each.channel, each.channel_name) for each in unusual.channels]
    print(f"Anomaly: {score}, so this window is like none in training; 1 is the limit")
    print(printable(f"Most unusual: channel {names[0]}, samples {unusual.start}:{unusual.stop}"))
    print()
    rows = []
    for each, name in zip(unusual.channels[:top], names, strict=False):
        usual = _range(unusual.usual[each.channel].values) if unusual.usual else "-"
        rows.append((f"{each.share:.0%}", name, _range(found.channels[each.channel].values), usual))
    print_table(_CHANNEL_COLUMNS, rows)


def _range(values: list[float]) -> str:
    known = [value for value in values if not math.isnan(value)]
    return f"{min(known):.6g} to {max(known):.6g}" if known else "missing"


def _match_row(found: "Explanation", match: "Match") -> tuple[str, ...]:
    shapelet, source = match.shapelet, match.shapelet.source
    values = found.channels[shapelet.channel].values[match.start : match.stop]
    channel = channel_text(shapelet.channel, shapelet.channel_name)
    window = f"training window {source.window} ({label_text(source.label)})"
    origin = f"{window}, samples {source.start}:{source.stop}"
    span = f"{match.start}:{match.stop}"
    return f"{match.contribution:+.4f}", str(shapelet.index), channel, span, _range(values), origin
