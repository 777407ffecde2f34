"""What a model file holds."""

from collections.abc import Mapping
from dataclasses import dataclass

from sdstream.labels import Label
from sdstream.monitoring.anomaly.detector import DeferredDetector, Detector
from sdstream.shapelets.discovery import Discovery
from sdstream.shapelets.interfaces import Head


@dataclass(frozen=True, eq=False, repr=False)
class ModelContents:
    """The data of a model. `Model` adds what can be done with it."""

    discovery: Discovery
    head: Head
    classes: tuple[Label, ...]
    channel_names: tuple[str, ...] | None = None
    window: int | None = None
    hop: int | None = None
    version: int = 0
    revision: int = 0
    detector_source: Detector | DeferredDetector | None = None  # None in format 1
    rate: float | None = None  # of its windows, in samples a second
    reading: Mapping[str, str] | None = None  # how its file was read, as flags by name

    @property
    def detector(self) -> Detector | None:
        source = self.detector_source
        return source.get() if isinstance(source, DeferredDetector) else source
