"""What the engine asks of the place where its state is kept: the journal, or plain memory."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol

from sdstream.arrays import Reals
from sdstream.labels import Label
from sdstream.monitoring.batch import Judgement, Run
from sdstream.monitoring.labelled import LabelledWindow
from sdstream.monitoring.trend import Points
from sdstream.monitoring.watch import Watch
from sdstream.wire.replies import Alarm
from sdstream.wire.reports import Event


class SavedAlarm(Alarm, kw_only=True):
    """An alarm, and how far its signs reach."""

    last: float  # the end of its latest sign
    first_key: int | None = None
    last_key: int | None = None
    first_number: int | None = None  # of its windows in their stream
    last_number: int | None = None
    difference: str = ""  # what the first of its channels does
    is_harmless: bool = False  # its verdict
    goes_on: bool = False  # it is stored as over, but its history may yet extend it
    room: int = 0  # for windows; 0 until the first is kept

    def shown(self) -> Alarm:
        return Alarm(**{name: getattr(self, name) for name in Alarm.__struct_fields__})


class PastWindow(NamedTuple):
    """How a stored window was answered."""

    key: int
    answer: Label | None
    anomaly: float | None
    is_unjudged: bool  # a sensor had failed, or the machine stood still


class Ledger(Protocol):
    """Stores what the engine decides, and decides nothing. A key rises with a window's arrival.

    The methods from `add_trend` on are written for a ledger that keeps no past.
    """

    def take_watch(self, stream: str) -> Watch:
        """A stream's watch, or a new one, to be changed and then given to `save_watch`."""

    def save_watch(self, stream: str, watch: Watch) -> None: ...

    def add(self, run: Run, judgement: Judgement) -> Sequence[int]:
        """Store judged windows, and return their keys."""

    def new_alarm(self, stream: str) -> int:
        """A number that no alarm has had."""

    def alarm(self, number: int) -> SavedAlarm: ...

    def save_alarm(self, alarm: SavedAlarm) -> None: ...

    def add_trend(self, stream: str, minutes: Points) -> None:
        return

    def before(self, stream: str, key: int) -> Iterable[PastWindow]:
        """The stream's windows before this one, newest first."""
        return ()

    def earlier(self, stream: str, count: int, latest: bool) -> list[Reals]:
        """The values of a stream's first or latest windows, oldest first."""
        return []

    def tell(self, event: Event, key: int | None) -> None:
        """Store an event, which may have come of the window with this key."""
        return

    def renumber(self, alarm: SavedAlarm) -> None:
        """Give it a new number, under which it keeps its windows."""
        alarm.alarm = self.new_alarm(alarm.stream)

    def latest_alarms(self, stream: str, limit: int = -1) -> list[SavedAlarm]:
        """The newest first."""
        return []

    def keep(self, alarm: SavedAlarm, keys: Mapping[int, int], stride: int) -> None:
        """Copy windows for an alarm, and drop those whose place is no multiple of `stride`.

        `keys` are by place among its signs. A usual window has a negative place, and stays.
        """
        return

    def kept(self, alarm: SavedAlarm, usual: bool) -> list[LabelledWindow]:
        """Its own windows or the usual ones, oldest first."""
        return []

    def label_kept(self, alarm: SavedAlarm) -> list[LabelledWindow]:
        """Give its verdict to those of its windows that have no other label, and return them."""
        return []

    def class_of(self, stream: str, text: str | None) -> Label | None:
        """A label in the form of its class."""
        return text

    def admit(self, stream: str, text: str) -> Label | None:
        """Make this a class, if it is allowed to be one."""
        return text
