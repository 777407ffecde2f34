"""What the engine is given in a step: runs of windows, each of one stream of some kind."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sdstream.arrays import Reals
from sdstream.monitoring.anomaly.measures import Measures
from sdstream.monitoring.answers import Answers
from sdstream.monitoring.mixing import MixedTerms, Mixing
from sdstream.monitoring.settings import MonitoringSettings
from sdstream.monitoring.timers import Delays
from sdstream.text import channel_text


class MachineKind(NamedTuple):
    """What the streams of one kind of machine share."""

    settings: MonitoringSettings
    overlap: float = 1.0  # how many windows each sample is in, which is window / hop
    channel_names: Sequence[str] | None = None
    is_doubted: bool = False  # its model; see `scoring.Knowledge`

    @property
    def delays(self) -> Delays:
        return Delays.of(self.settings.on_delay, self.settings.off_delay, self.overlap)

    def channel(self, number: int) -> str:
        return channel_text(number, self.channel_names[number] if self.channel_names else None)


@dataclass(slots=True)
class Run:
    """A stream's next windows, as one revision of a model answered and measured them."""

    kind: MachineKind
    stream: str
    windows: Sequence[Reals] | Reals
    starts: list[float]
    ends: list[float]
    answers: Answers | None = None  # None for windows that miss too many values to be answered
    measures: Measures = field(default_factory=Measures)
    mixing: Mixing | None = None
    is_muted: bool = False


@dataclass(slots=True)
class Judgement:
    """What the engine makes of a run."""

    answers: Answers | None  # with the stream's own terms mixed in
    mixed: MixedTerms | None
    scores: list[int | None]  # in thousandths; None where there is nothing to judge by
    failed: dict[int, list[str]]  # for the windows that have any, the failed channels
    keys: Sequence[int] = ()  # of the windows, once the ledger has them
