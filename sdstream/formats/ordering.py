"""The order in which a recording's windows are sent: as the files have them, or all at once."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import IO

import numpy as np

from sdstream.arrays import Doubles, Integers
from sdstream.formats.batch import Recording, WindowBatch, joined, stacked
from sdstream.formats.columns.profile import EPOCH_SECONDS
from sdstream.formats.options import Note
from sdstream.labels import Label

_BATCH_BYTES = 1 << 22
_LEAST_RUN = 2  # windows of a class, on average, for their order to mean anything


def in_order(recording: Recording, at_once: bool, note: Note, learns: bool = True) -> Recording:
    """If it is to be learnt from, it says at its end whether it was sorted by class."""
    batches = _at_once(recording, note) if at_once else iter(recording)
    return replace(recording, batches=_watched(batches, at_once, note) if learns else batches)


def _watched(batches: Iterator[WindowBatch], at_once: bool, note: Note) -> Iterator[WindowBatch]:
    classes: set[Label] = set()
    streams: set[str] = set()
    runs, count, last = 0, 0, None
    for batch in batches:
        labels = [label for label in batch.labels if label is not None]
        for label, _ in groupby(labels):
            runs, last = runs + (label != last), label
        classes.update(labels)
        streams.update(batch.streams)
        count += len(labels)
        yield batch
    if 1 < len(classes) == runs and count >= _LEAST_RUN * runs:
        advice = "; --at-once sends its streams side by side" * (len(streams) > 1 and not at_once)
        note(
            f"warning: the data is sorted by class: each of its {runs} classes comes in one run, "
            "so each is met before it can have been learnt, and the scores say little about a "
            f"model. `sdstream fit` measures recall on held-out windows{advice}"
        )


def _at_once(recording: Recording, note: Note) -> Iterator[WindowBatch]:
    """The windows wait in a temporary file, so that they need not fit in memory."""
    with tempfile.TemporaryFile() as file:
        index = joined([_put_away(batch, file) for batch in recording])
        order = _order(index.streams, index.starts, index.ends, index.timed, note)
        step = max(_BATCH_BYTES // int(8 * np.prod(np.asarray(index.windows)[:, 1:], 1).max()), 1)
        for first in range(0, len(order), step):
            batch, windows = index.take(order[first : first + step]), []
            for offset, *shape in np.asarray(batch.windows, int):
                file.seek(offset)
                windows.append(np.empty(shape))
                file.readinto(windows[-1].data)
            yield replace(batch, windows=stacked(windows))


def _put_away(batch: WindowBatch, file: IO[bytes]) -> WindowBatch:
    """In place of each window stand its offset in the file and its shape."""
    places = []
    for window in batch.windows:
        places.append([file.tell(), *window.shape])
        file.write(np.asarray(window, np.float64).tobytes())
    return replace(batch, windows=np.array(places))


def _order(streams: list[str], starts: Doubles, ends: Doubles, timed: bool, note: Note) -> Integers:
    """By the times where the streams share a clock, and else by the share of each that is done."""
    _, codes, counts = np.unique(streams, return_inverse=True, return_counts=True)
    if len(counts) == 1:
        note("--at-once changes nothing, since there is only one stream")
        return np.arange(len(streams))
    many = f"{len(counts):,} streams"
    members = np.split(np.argsort(codes, kind="stable"), counts.cumsum()[:-1])
    spans = np.array(sorted((starts[own].min(), ends[own].max()) for own in members))
    is_dated = EPOCH_SECONDS[0] <= starts.min() and ends.max() <= EPOCH_SECONDS[1]
    runs_on = all((np.diff(ends[own]) >= 0).all() for own in members)
    if timed and (is_dated or (runs_on and spans[:, 0].max() < spans[:, 1].min())):
        apart = (spans[1:, 0] > spans[:-1, 1]).all()
        advice = ", which do not overlap; --time-column none sends them side by side" * int(apart)
        note(f"{many} are sent by their times{advice}")
        return np.argsort(ends, kind="stable")
    note(f"{many} share no clock, and are sent so that they start and end together")
    done = np.empty(len(streams))
    for own in members:
        done[own] = (np.arange(len(own)) + 0.5) / len(own)
    return np.argsort(done, kind="stable")
