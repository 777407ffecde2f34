"""Give the samples or the whole windows of data files the labels of a label file."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from sdstream.arrays import Doubles, Integers
from sdstream.errors import InputError
from sdstream.formats.batch import DEFAULT_STREAM
from sdstream.formats.cells.names import Codes
from sdstream.formats.columns.times import Clock
from sdstream.formats.label_log import LabelLog, Spans
from sdstream.formats.options import Note
from sdstream.formats.sources.paths import DataPath
from sdstream.formats.table import summary
from sdstream.labels import Label
from sdstream.text import suggestion

_ROUNDING = 1e-6  # of a time that was written in two ways


class LogUse:
    """One label file on its way through the data files. It knows which rows have been of use."""

    def __init__(self, log: LabelLog) -> None:
        self.log = log
        self.used = np.zeros(len(log.codes) + 1, bool)  # the last stands for no row
        self._codes = np.append(log.codes, np.int32(0))
        self._by_key = {_key(name): name for name in log.streams}
        self._streams: dict[str, None] = {}

    def spans(self, stream: str, aliases: list[str]) -> Spans:
        """The intervals of a stream, which the log may also call by one of `aliases`."""
        log, names = self.log, [stream, *aliases]
        self._streams[stream] = None
        if log.unused and len(self._streams) > 1:
            raise InputError(
                f"there are several streams, and {log.name} does not say which one a row is for; "
                f"if one of {summary(log.unused)} does, name it stream, and else remove them"
            )
        found = [name for name in names if name in log.rows_by_stream]
        found += [self._by_key[key] for key in map(_key, names) if key in self._by_key]
        return log.spans(next(iter(found or log.streams * self._is_only(stream)), None))

    def codes(self, rows: Integers) -> Codes:
        self.used[rows] = True
        return self._codes[rows]

    def sum_up(self, note: Note) -> None:
        log, used = self.log, self.used[:-1]
        if not log.streams and len(self._streams) > 1:
            note(f"{log.name} has no column stream, so its rows count for every stream")
        if used.all():
            return
        cause = "their times lie outside the data's, or later rows override them"
        if lost := [name for name in log.streams if not used[log.rows_by_stream[name]].any()]:
            cause = (
                f"none for {summary([*map(repr, lost)], 5)} does, and the data's streams are "
                f"{summary([*map(repr, self._streams)], 5)}{suggestion(lost[0], self._streams)}"
            )
        if not used.any():
            raise InputError(f"no row of {log.name} labels a sample: {cause}")
        note(f"warning: rows of {log.name} that label no sample: {(~used).sum():,}; {cause}")

    def lost(self, kept: Collection[Label | None]) -> list[Label]:
        """The classes that label a sample, but are not among those that the windows have."""
        used = (self.log.labels[code] for code in np.unique(self._codes[self.used]).tolist())
        return [label for label in used if label is not None and label not in kept]

    def _is_only(self, stream: str) -> bool:
        """A file that does not name its stream is the only one that the log has."""
        return stream == DEFAULT_STREAM and len(self.log.streams) == 1


def _key(name: str) -> str:
    """The same for 1/1 and 01/01."""
    return re.sub(r"(?<!\d)0+(?=\d)", "", name.casefold())


@dataclass
class _StreamPlace:
    """How far one stream has come."""

    spans: Spans
    samples: int = 0
    latest: float = -np.inf


@dataclass
class Labeller:
    """Labels the streams of one data file."""

    use: LogUse
    file: DataPath
    _streams: dict[str, _StreamPlace] = field(default_factory=dict)

    def scale_for(
        self, clock: Clock | None, rate: float | None, note: Note, rate_flag: str
    ) -> float | None:
        """What turns a time, or without times a sample's number, into the log's unit.

        None where the log counts samples.
        """
        if clock and clock.is_dated:
            self.use.log = self.use.log.with_dates()
        log = self.use.log
        if log.scale is None:
            return None
        if log.scale == "dates" and not (clock and clock.is_dated):
            raise InputError(f"{log.name} has dates, but the data has none; see --time-column")
        if log.scale == "times" and not (clock or rate):
            raise InputError(f"{log.name} has times, but the data has none; give {rate_flag}")
        if log.scale == "times" and clock and clock.is_dated:
            raise InputError(f"the data has dates, so {log.name} needs dates or sample numbers")
        if log.scale == "samples" or (log.scale == "either" and (not clock or clock.is_dated)):
            note(f"labels: {log.name}, by sample numbers from 0")
            return None
        note(f"labels: {log.name}, by times")
        return 1.0 if clock or not rate else 1 / rate

    def label(self, stream: str, count: int, times: Doubles | None, scale: float | None) -> Codes:
        """The labels of a stream's next samples."""
        progress = self._progress(stream)
        places = np.arange(progress.samples, progress.samples + count, dtype=np.float64)
        progress.samples += count
        if scale is None:
            return self.use.codes(progress.spans.rows_at(places))
        places = scale * (places if times is None else times)
        progress.latest = np.fmax.reduce(places, initial=progress.latest)
        later, earlier = (progress.spans.rows_at(places + d) for d in (_ROUNDING, -_ROUNDING))
        return self.use.codes(np.where(np.isnan(places), -1, np.maximum(later, earlier)))

    def label_window(self, stream: str, length: int, scale: float | None) -> int:
        """Whole windows count as if back to back, and take the label of their middle."""
        return int(self.label(stream, length, None, scale)[length // 2])

    def check_scale(self) -> None:
        """Whole numbers were taken as times. Stop if they fit the sample numbers instead."""
        for progress in self._streams.values():
            last, latest = progress.spans.edges[-1], progress.latest
            fits_samples = progress.samples / 2 < last <= progress.samples + 1
            is_doubtful = self.use.log.scale == "either" and np.isfinite(latest)
            if is_doubtful and fits_samples and not latest / 2 < last <= 1.1 * latest + 1:
                raise InputError(
                    f"the numbers in {self.use.log.name} may be times or sample numbers; name its "
                    "columns start_sample and end_sample, or start_time and end_time"
                )

    def _progress(self, stream: str) -> _StreamPlace:
        if stream not in self._streams:
            spans = self.use.spans(self.file.stream_for(stream), [stream, *self.file.aliases])
            self._streams[stream] = _StreamPlace(spans)
        return self._streams[stream]
