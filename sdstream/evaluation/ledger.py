"""The ledger of a run through a recording."""

from collections import defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence

from msgspec.structs import replace

from sdstream.evaluation.serving import RecordedRun
from sdstream.monitoring.alarms.writing import PARAMETERS
from sdstream.monitoring.batch import Judgement, Run
from sdstream.monitoring.labelled import LabelledWindow
from sdstream.monitoring.ledger import PastWindow, SavedAlarm
from sdstream.monitoring.plain_ledger import PlainLedger
from sdstream.monitoring.scores import as_score
from sdstream.wire.reports import Event


class RecordingLedger(PlainLedger):
    """Collects each step's windows and events. Its windows carry their true labels.

    Args:
        reach: How many of a stream's latest windows an alarm may keep. 0 if no verdict is given.
    """

    def __init__(self, reach: int) -> None:
        super().__init__()
        self.answered: dict[int, tuple[LabelledWindow, bool]] = {}  # and whether a sensor failed
        self.events: defaultdict[int | None, list[Event]] = defaultdict(list)  # by key
        most = reach and reach + PARAMETERS.look_back
        self._recent: defaultdict[str, deque[tuple[LabelledWindow, bool]]] = defaultdict(
            lambda: deque(maxlen=most)
        )
        self._of_stream: defaultdict[str, list[SavedAlarm]] = defaultdict(list)
        self._kept: defaultdict[int, dict[int, LabelledWindow]] = defaultdict(dict)
        self._labelled: set[int] = set()  # the keys that verdicts have labelled

    def add(self, run: Run, judgement: Judgement) -> Sequence[int]:
        assert isinstance(run, RecordedRun)
        for at, served in enumerate(run.served):
            score = as_score(judgement.scores[at])
            window = replace(served, label=run.recorded[at].label, anomaly=score)
            has_failed = at in judgement.failed
            self.answered[window.key] = window, has_failed
            self._recent[run.stream].append((window, has_failed or at in judgement.stopped))
        return [each.key for each in run.recorded]

    def before(self, stream: str, key: int) -> Iterable[PastWindow]:
        for window, is_unjudged in reversed(self._recent[stream]):
            if window.key < key:
                yield PastWindow(window.key, window.served, window.anomaly, is_unjudged)

    def tell(self, event: Event, key: int | None) -> None:
        self.events[key].append(event)

    def latest_alarms(self, stream: str, limit: int = -1) -> list[SavedAlarm]:
        alarms = self._of_stream[stream]
        return alarms[::-1] if limit < 0 else alarms[: -limit - 1 : -1]

    def save_alarm(self, alarm: SavedAlarm) -> None:
        if alarm.alarm not in self.alarms:
            self._of_stream[alarm.stream].append(alarm)
        self.alarms[alarm.alarm] = alarm

    def keep(self, alarm: SavedAlarm, keys: Mapping[int, int], stride: int) -> None:
        recent = {window.key: window for window, _ in self._recent[alarm.stream]}
        kept = {at: w for at, w in self._kept[alarm.alarm].items() if at < 0 or at % stride == 0}
        self._kept[alarm.alarm] = kept | {at: recent[k] for at, k in keys.items() if k in recent}

    def kept(self, alarm: SavedAlarm, usual: bool) -> list[LabelledWindow]:
        return [w for at, w in sorted(self._kept[alarm.alarm].items()) if (at < 0) == usual]

    def label_kept(self, alarm: SavedAlarm) -> list[LabelledWindow]:
        new = [each for each in self.kept(alarm, usual=False) if each.key not in self._labelled]
        self._labelled.update(each.key for each in new)
        return [replace(each, label=alarm.verdict) for each in new]

    def drop_kept(self, alarm: SavedAlarm) -> None:
        self._kept.pop(alarm.alarm, None)
