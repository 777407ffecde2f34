"""What a recording holds, in a memory that does not grow with it: counts, and outlines to plot."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from sdstream.arrays import Doubles
from sdstream.formats.batch import Recording, WindowBatch
from sdstream.labels import optional_text

PLOTTED_CHANNELS = 8
_POINTS = 2_000  # of an outline, after which neighbours are merged
_FIRST_STREAMS, _MOST_STREAMS = 4, 16  # those beyond the first are drawn for a new class


@dataclass
class Outline:
    """A stream's signal as points, each with the least and the most of `size` samples."""

    times: Doubles = field(default_factory=lambda: np.empty(0))
    lows: Doubles = field(default_factory=lambda: np.empty((0, 0)))  # (channels, points)
    highs: Doubles = field(default_factory=lambda: np.empty((0, 0)))
    labels: np.ndarray = field(default_factory=lambda: np.empty(0, object))
    size: int = 1

    def add(self, times: Doubles, values: Doubles, labels: np.ndarray) -> None:
        firsts = np.arange(0, len(times), self.size)
        lows, highs = (each.reduceat(values, firsts, axis=1) for each in (np.fmin, np.fmax))
        self.times = np.concatenate([self.times, times[firsts]])
        self.labels = np.concatenate([self.labels, labels[firsts]])
        self.lows = np.concatenate([self.lows.reshape(len(values), -1), lows], axis=1)
        self.highs = np.concatenate([self.highs.reshape(len(values), -1), highs], axis=1)
        while len(self.times) > _POINTS:
            pairs = np.arange(0, len(self.times), 2)
            self.lows = np.fmin.reduceat(self.lows, pairs, axis=1)
            self.highs = np.fmax.reduceat(self.highs, pairs, axis=1)
            self.times = self.times[pairs]
            self.labels = self.labels[pairs]
            self.size *= 2


@dataclass
class Survey:
    """The windows of a recording, counted by class and by stream. None stands for no label."""

    classes: Counter[str | None] = field(default_factory=Counter)
    streams: Counter[str] = field(default_factory=Counter)
    lengths: set[int] = field(default_factory=set)
    timed: bool = True
    outlines: dict[str, Outline] = field(default_factory=dict)

    @classmethod
    def of(cls, recording: Recording, outlined: bool) -> "Survey":
        survey = cls()
        for batch in recording:
            labels = [optional_text(label) for label in batch.labels]
            if outlined:
                survey._outline(batch, labels, recording.hop)
            survey.classes.update(labels)
            survey.streams.update(batch.streams)
            survey.lengths.update(window.shape[1] for window in batch.windows)
            survey.timed &= batch.timed
        return survey

    def _outline(self, batch: WindowBatch, labels: list[str | None], hop: int | None) -> None:
        seen = set(self.classes)
        chosen: dict[str, list[int]] = {}
        for at, (stream, label) in enumerate(zip(batch.streams, labels, strict=True)):
            if len(self.outlines) < (_FIRST_STREAMS if label in seen else _MOST_STREAMS):
                self.outlines.setdefault(stream, Outline())
            seen.add(label)
            if stream in self.outlines:
                chosen.setdefault(stream, []).append(at)
        for stream, places in chosen.items():
            # Up to the hop only, so that no sample is drawn twice.
            parts = [batch.windows[at][:PLOTTED_CHANNELS, :hop] for at in places]
            counts = np.array([part.shape[1] for part in parts])
            lengths = np.array([batch.windows[at].shape[1] for at in places])
            steps = (batch.ends[places] - batch.starts[places]) / (lengths - 1)
            within = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
            times = np.repeat(batch.starts[places], counts) + within * np.repeat(steps, counts)
            own = np.repeat(np.array([labels[at] for at in places], object), counts)
            self.outlines[stream].add(times, np.concatenate(parts, axis=1), own)
