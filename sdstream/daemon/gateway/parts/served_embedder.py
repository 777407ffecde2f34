"""The daemon's one embedder, in whose terms every baseline is kept."""

from collections.abc import Callable

from sdstream import arrays, checksum, limits
from sdstream.arrays import Reals
from sdstream.daemon.journal import watches
from sdstream.daemon.journal.journal import Journal
from sdstream.daemon.messages import FirstWindows, Message, PublishedEmbedder
from sdstream.daemon.process import Timer
from sdstream.errors import InputError
from sdstream.monitoring.engine import Engine
from sdstream.wire.reports import Event

_MOST_BYTES = 16 * limits.MIB
_WAIT_SECONDS = 2.0  # for which windows are held while the trainer makes it

_decode = arrays.decoder(PublishedEmbedder)


class ServedEmbedder:
    """Has the trainer make the embedder from the first windows, and then keeps it for good.

    It lies in the journal with the baselines, so no discovery, rollback or import touches them.
    """

    def __init__(
        self,
        journal: Journal,
        windows: int,
        tell_trainer: Callable[[Message], bool],
        clock: Callable[[], float],
    ) -> None:
        self._journal = journal
        self._tell_trainer = tell_trainer
        self._clock = clock
        self._windows = windows
        self._room = _MOST_BYTES
        self._first: list[Reals] = []
        self._asking = Timer(1.0)
        self._deadline = float("-inf")
        self._is_complete = False
        self.current: PublishedEmbedder | None = None
        self.checksum = b""
        if (stored := journal.fact("embedder", bytes)) is not None:
            try:
                self._use(_decode(checksum.verify(stored)))
            except InputError:
                reason = "the journal's embedder is damaged, so every baseline is learnt again"
                journal.report(Event("model_damaged", reason))

    @property
    def channels(self) -> int | None:
        """Of the windows that it is being made from. Windows with others must be refused."""
        return len(self._first[0]) if self._is_complete and self._first else None

    @property
    def is_awaited(self) -> bool:
        """The trainer is making it, and windows should wait, so that none goes without a score."""
        return self.current is None and self._clock() < self._deadline

    def collect(self, windows: Reals) -> None:
        """Take note of windows on their way. The first that could have a score sets it going."""
        if self.current is not None or self._is_complete:
            return
        if self._first and len(self._first[0]) != windows.shape[1]:
            # Only a commit fixes the channels, so those windows or these will be refused.
            self._first = []
            self._room = _MOST_BYTES
        for window in windows:
            if len(self._first) == self._windows or self._room < 0:
                self._is_complete = True
                if self.ask():
                    self._deadline = self._clock() + _WAIT_SECONDS
                return
            self._first.append(window.copy())
            self._room -= window.nbytes

    def ask(self) -> bool:
        is_due = self._is_complete and self.current is None and self._asking.fires(self._clock())
        return is_due and self._tell_trainer(FirstWindows(self._first))

    def take(self, offered: PublishedEmbedder, engine: Engine) -> None:
        """Store it in a transaction of its own, unless there is one already."""
        if self.current is None:
            with self._journal.transaction():
                self._journal.set_fact("embedder", checksum.prepend(arrays.encode(offered)))
                for stream in [s for s, state in watches.states(self._journal) if state.has_begun]:
                    reason = f"the baseline of {stream!r} starts afresh with the new embedder"
                    engine.reset(stream, reason, catches_up=True)
            self._use(offered)

    def _use(self, embedder: PublishedEmbedder) -> None:
        self.current = embedder
        self.checksum = checksum.digest(embedder.data)
        self._first = []
