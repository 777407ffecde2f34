"""Give the samples or the whole windows of data files the labels of a label file."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sdstream.arrays import Doubles
from sdstream.errors import InputError
from sdstream.formats.batch import Recording, WindowBatch
from sdstream.formats.cells.names import Codes, too_brief, warn_of_lost
from sdstream.formats.columns.times import Clock
from sdstream.formats.label_log import LabelLog, Spans
from sdstream.formats.options import Note
from sdstream.formats.sources.paths import DataPath
from sdstream.labels import DEFAULT_STREAM, Label
from sdstream.text import listed, suggestion, summary

_ROUNDING = 1e-6  # of a time that was written in two ways


@dataclass
class _StreamPlace:
    """How far one stream has come."""

    spans: Spans
    samples: int = 0
    latest: float = -np.inf


class Labeller:
    """One label file on its way through the data files. It knows which rows have been of use."""

    def __init__(self, log: LabelLog) -> None:
        self.log = log
        self._used = np.zeros(len(log.codes) + 1, bool)  # the last stands for no row
        self._codes = np.append(log.codes, np.int32(0))
        self._by_key = {_key(name): name for name in log.streams}
        self._seen: dict[str, None] = {}  # the streams of all files

    def begin(self, file: DataPath) -> None:
        """Turn to the next data file."""
        self._file = file
        self._streams: dict[str, _StreamPlace] = {}
        # What turns a time, or without times a sample's number, into the log's unit
        self._scale: float | None = None  # None where the log counts samples

    def match(self, clock: Clock | None, rate: float | None, note: Note, rate_flag: str) -> None:
        """Decide whether the log goes by the file's times or by its sample numbers."""
        is_dated = clock and clock.is_dated
        log = self.log = self.log.with_dates() if is_dated else self.log
        if log.scale == "dates" and not is_dated:
            raise InputError(f"{log.name} has dates, but the data has none; see --time-column")
        if log.scale == "times" and not (clock or rate):
            raise InputError(f"{log.name} has times, but the data has none; give {rate_flag}")
        if log.scale == "times" and is_dated:
            raise InputError(f"the data has dates, so {log.name} needs dates or sample numbers")
        if log.scale == "samples" or (log.scale == "either" and (not clock or is_dated)):
            note(f"labels: {log.name}, by sample numbers from 0")
        elif log.scale:
            note(f"labels: {log.name}, by times")
            self._scale = 1.0 if clock or not rate else 1 / rate

    def label(self, stream: str, count: int, times: Doubles | None = None) -> Codes:
        """The labels of a stream's next samples."""
        if stream not in self._streams:
            self._streams[stream] = _StreamPlace(self._spans(stream))
        progress = self._streams[stream]
        places = np.arange(progress.samples, progress.samples + count, dtype=np.float64)
        progress.samples += count
        if self._scale is None:
            rows = progress.spans.rows_at(places)
        else:
            places = self._scale * (places if times is None else times)
            progress.latest = np.fmax.reduce(places, initial=progress.latest)
            later, earlier = (progress.spans.rows_at(places + d) for d in (_ROUNDING, -_ROUNDING))
            rows = np.where(np.isnan(places), -1, np.maximum(later, earlier))
        self._used[rows] = True
        return self._codes[rows]

    def check_scale(self) -> None:
        """Whole numbers were taken as times. Stop if they fit the sample numbers instead."""
        for progress in self._streams.values():
            last, latest = progress.spans.edges[-1], progress.latest
            fits_samples = progress.samples / 2 < last <= progress.samples + 1
            is_doubtful = self.log.scale == "either" and np.isfinite(latest)
            if is_doubtful and fits_samples and not latest / 2 < last <= 1.1 * latest + 1:
                raise InputError(
                    f"the numbers in {self.log.name} may be times or sample numbers; name its "
                    "columns start_sample and end_sample, or start_time and end_time"
                )

    def summed_up(self, recording: Recording, note: Note) -> Iterator[WindowBatch]:
        """Its batches. After the last, it says which rows and classes were of no use."""
        kept: set[Label | None] = set()
        for batch in recording:
            kept.update(batch.labels)
            yield batch
        log, used = self.log, self._used[:-1]
        if not log.streams and len(self._seen) > 1:
            note(f"{log.name} has no column stream, so its rows count for every stream")
        cause = "their times lie outside the data's, or later rows override them"
        if lost := [name for name in log.streams if not used[log.rows_by_stream[name]].any()]:
            seen = f"{listed(self._seen, 5)}{suggestion(lost[0], self._seen)}"
            cause = f"none for {listed(lost, 5)} does, and the data's streams are {seen}"
        if not used.any():
            raise InputError(f"no row of {log.name} labels a sample: {cause}")
        if unused := (~used).sum():
            note(f"warning: rows of {log.name} that label no sample: {unused:,}; {cause}")
        given = [log.labels[code] for code in np.unique(log.codes[used])]
        warn_of_lost(given, kept, too_brief(recording.window), note)

    def _spans(self, inner: str) -> Spans:
        """The intervals of a stream of the file, which the log may also call by the file's name."""
        log, stream = self.log, self._file.stream_for(inner)
        self._seen[stream] = None
        if log.unused and len(self._seen) > 1:
            raise InputError(
                f"there are several streams, and {log.name} does not say which one a row is for; "
                f"if one of {summary(log.unused)} does, name it stream, and else remove them"
            )
        names = [stream, inner, *self._file.aliases]
        found = [name for name in names if name in log.rows_by_stream]
        found += [self._by_key[key] for key in map(_key, names) if key in self._by_key]
        if stream == DEFAULT_STREAM and len(log.streams) == 1:
            found += log.streams  # a file that does not name its stream is the log's only one
        return log.spans(next(iter(found), None))


def _key(name: str) -> str:
    """The same for 1/1 and 01/01."""
    return re.sub(r"(?<!\d)0+(?=\d)", "", name.casefold())
