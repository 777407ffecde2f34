"""What workers and the trainer exchange with the gateway, on the same socket as clients.

Each message is one frame: a mark that no JSON begins with, a protocol version, and msgpack.
Any of them may be lost, because each side repeats its state rather than telling a change once.
"""

import msgspec

from sdstream import arrays
from sdstream.arrays import Reals
from sdstream.errors import SdstreamError
from sdstream.labels import Label
from sdstream.monitoring.anomaly.measures import Measures
from sdstream.monitoring.answers import Answers
from sdstream.monitoring.labelled import LabelledWindow
from sdstream.monitoring.mixing import Mixing
from sdstream.shapelets.explanation import Unusual
from sdstream.wire.replies import Refused, refusal
from sdstream.wire.reports import Event, LearnerReport

MARK = b"\xc1"
PROTOCOL_VERSION = 3
_PREFIX = MARK + bytes([PROTOCOL_VERSION])


class Message(msgspec.Struct, tag=True, array_like=True, kw_only=True):
    """The base of all messages between parts."""

    slot: int = 0  # of the kind of machine that it is about; see `journal.layouts`


class AskKinds(Message):
    """From a trainer that has just started."""


class KindSlots(Message):
    """To the trainer: the kinds that it is to learn for."""

    names: dict[int, str]


class Alive(Message):
    """From a worker: it is ready for batches."""


class Leaving(Message):
    """From a worker: send no more."""


class BatchAnswered(Message):
    """From a worker: the answers for a batch."""

    batch: int
    answers: Answers
    measures: Measures


class BatchFailed(Message):
    """From a worker: classifying a batch raised an error."""

    batch: int
    reason: str


class ModelRefused(Message):
    """From a worker: a model failed its checks."""

    reason: str
    has_older: bool


class Batch(Message):
    """To a worker: windows in arrays of one shape each."""

    number: int
    parts: list[Reals]
    with_sketches: bool
    channel_names: list[str] | None = None


class Ping(Message):
    """To a quiet peer: it shows whether the connection is gone, and makes a trainer fetch."""


class _WithRate(msgspec.Struct, kw_only=True):
    """The samples a second of some windows, if known. Journals of release 0.1.0 have none."""

    rate: float | None = None


class WindowLayout(_WithRate):
    """The windows that a model or a daemon takes."""

    channels: int
    channel_names: list[str] | None
    window: int | None
    hop: int | None


class ModelFacts(WindowLayout):
    """What the gateway, which cannot open a model, needs to know of it."""

    token: str  # names the model file, whichever head goes with it
    version: int
    revision: int
    classes: list[Label]
    rests_on_verdicts: bool = msgspec.field(default=False, name="is_doubted")

    @property
    def stamp(self) -> tuple[str, int]:
        return self.token, self.revision


class Published(Message):
    """The model to serve, from the trainer to the gateway and on to workers."""

    facts: ModelFacts
    head: bytes  # empty where the file's own is the latest
    file: bytes | None  # None where the receiver has it


class PublishedMixing(Message):
    """From the trainer: what the gateway mixes into the answers of one version."""

    stamp: tuple[str, int, int]  # the model file's token, its revision, and the corrections' edits
    version: int
    mixing: Mixing | None
    after: int | None  # with it, `mixing` has only the corrections that changed after this edit
    removed: list[str]  # and these streams no longer have one


class Cursor(msgspec.Struct, frozen=True):
    """A place in the journal. `run` is the gateway's run that numbered it."""

    run: str = ""
    seq: int = 0


class Fetch(Message):
    """From the trainer: the rows after `read`. It has those up to `saved` on its disk."""

    read: Cursor
    saved: Cursor


class Feed(Message):
    """To the trainer: the rows that it fetched, and the gateway's state."""

    after: Cursor
    rows: list[bytes]
    through: Cursor
    last: int
    channels: int | None
    restarted: bool  # the journal is not the one that the trainer was reading
    serving: tuple[str, int] | None  # the token and revision that the gateway has
    mixing: tuple[str, int, int] | None  # likewise, the stamp of its mixing
    rate: float | None = None  # of the windows, as far as the gateway knows
    channel_names: list[str] | None = None


class Report(Message):
    """From the trainer: its state, and the events that are not yet confirmed."""

    learner: LearnerReport
    events: dict[str, Event]  # by a key that makes a repeat harmless
    layout: WindowLayout | None = None  # of a model without classes that it was given
    last_version: int = 0  # that it has made. If it serves none of those, they are withdrawn


class EventsStored(Message):
    """To the trainer: these events are in the journal."""

    keys: list[str]


class WindowToExplain(msgspec.Struct):
    """A window as it was answered, and how it differs from its stream's baseline."""

    answered: LabelledWindow
    unusual: Unusual | None


class Command(Message):
    """A client's request, handed on to the trainer."""

    number: int
    request: bytes
    attached: bytes  # a model file, a WindowToExplain, or whether each stream has changed
    channels: int | None


class CommandReply(Message):
    """The trainer's reply to a command. A file comes before it, in pieces that fit a frame."""

    number: int
    piece: bytes = b""
    reply: bytes | None = None


FromWorker = Alive | Leaving | BatchAnswered | BatchFailed | ModelRefused
FromTrainer = AskKinds | Fetch | Published | PublishedMixing | Report | CommandReply
FromGateway = KindSlots | Batch | Ping | Published | Feed | EventsStored | Command

_decode = arrays.decoder(FromWorker | FromTrainer | FromGateway)


def encode(message: Message) -> bytes:
    return _PREFIX + arrays.encode(message)


def decode(frame: bytes) -> Message:
    """Raises what the gateway said, if it answered as it answers a client that it refuses."""
    if frame.startswith(b"{"):
        problem = msgspec.json.decode(frame, type=Refused).error
        raise refusal(problem.code, f"the gateway refuses this part: {problem.message}")
    if not frame.startswith(_PREFIX):
        raise SdstreamError("the parts of this daemon run different releases of sdstream")
    try:
        message: Message = _decode(memoryview(frame)[len(_PREFIX) :])
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise SdstreamError(f"a message between parts is malformed: {error}") from None
    return message
