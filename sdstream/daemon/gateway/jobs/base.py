"""What all jobs share.

A job is started, waits for workers to answer its windows, and is committed. One that brings
windows is first staged, and the engine judges those together with other streams'. Whatever can
refuse a job is checked before its first write, because many jobs share one transaction.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from sdstream.arrays import Reals
from sdstream.daemon.gateway.inboxes import Inboxes
from sdstream.daemon.gateway.kinds import Kinds, ServedKind
from sdstream.daemon.gateway.ledger import RunToStore
from sdstream.daemon.gateway.parts.pool import Chunk, batch_room
from sdstream.daemon.gateway.schema import Schema
from sdstream.daemon.gateway.silences import Silences
from sdstream.daemon.gateway.streams import StreamRegistry
from sdstream.daemon.gateway.watches import WatchCache
from sdstream.daemon.journal.journal import Journal
from sdstream.daemon.journal.rows import Predictions
from sdstream.errors import RequestError
from sdstream.monitoring.anomaly.measures import Measures
from sdstream.monitoring.batch import Judgement, MachineKind, Run
from sdstream.monitoring.engine import Engine


@dataclass(slots=True)
class JobContext:
    """What jobs read and write."""

    journal: Journal
    kinds: Kinds
    kind: ServedKind  # that the job is about
    streams: StreamRegistry
    inboxes: Inboxes
    engine: Engine
    silences: Silences
    watches: WatchCache

    @property
    def schema(self) -> Schema:
        return self.kind.schema

    def about(self, kind: ServedKind) -> "JobContext":
        return self if kind is self.kind else replace(self, kind=kind)

    def of(self, stream: str) -> "JobContext":
        return self.about(self.kinds.of(stream))


class Job:
    """One request that writes to the journal."""

    # Whether it may start before the earlier jobs of its stream are committed.
    starts_early = False
    has_labels = False
    has_windows = False  # for the engine to judge
    is_timed = False  # whether it counts in the latency histogram
    is_late = False  # its windows fill a gap in its stream
    is_loaded = False  # they are of its history
    ends_turn = False  # its stream's next job must see it committed
    count = 1  # what it adds to the queue, in windows
    # Jobs that a commit gives rise to. Once they have ended, this one is committed again.
    followers: Sequence["Job"] = ()
    form: object = None  # which it shares with the jobs that it can be joined to, if any

    def __init__(self, context: JobContext, stream: str) -> None:
        self.context = context.of(stream) if stream else context
        self.stream = stream
        self.chunks: list[Chunk] = []
        self.judgements: list[Judgement] = []  # of the runs that it staged
        self._rows: list[Predictions] = []  # likewise

    def start(self) -> Sequence[Reals]:
        """The windows that need answers, in runs of one shape."""
        return ()

    def stage(self) -> list[Run]:
        """Check what may refuse the job, and return its answered windows for the engine."""
        return []

    def commit(self) -> bytes:
        """Write, and return the reply."""
        raise NotImplementedError

    def joined(self, others: Sequence["Job"]) -> "Job":
        """One job for it and the next ones of its form. Its reply has a line for each."""
        raise NotImplementedError

    def note_unanswerable(self) -> None:
        """Its windows brought down workers, so it has failed."""

    def split(
        self, runs: Sequence[Reals], when_done: Callable[[RequestError | None], None]
    ) -> None:
        rest = when_done, self.context.kind.slot, self.context.schema.channel_names
        for run in runs:
            room = batch_room(run)
            self.chunks += [Chunk(run[at : at + room], *rest) for at in range(0, len(run), room)]

    def _run(self, row: Predictions, payload: bytes, values: Reals, measures: Measures) -> Run:
        self._rows.append(row)
        answered = self._machine_kind(), self.stream, values, row.starts, row.ends, row.answers
        mixing = self.context.kind.served.mixing_for(row.answers)
        return self._completed(RunToStore(*answered, measures, mixing, row=row, payload=payload))

    def _completed(self, run: Run) -> Run:
        """A window's seconds go by its own times, or else by the rate that all windows have."""
        length = run.windows.shape[2]
        rate = self.context.schema.stated_rate
        usual = length / rate if rate else 0.0
        spans = zip(run.starts, run.ends, strict=True)
        run.seconds = [(end - start) * length / (length - 1) or usual for start, end in spans]
        run.is_muted = not self.is_loaded and bool(self.context.silences.muted_until(self.stream))
        run.is_late = self.is_late
        run.is_loaded = self.is_loaded
        return run

    def _machine_kind(self) -> MachineKind:
        return self.context.schema.kind.with_own(self.context.silences.of(self.stream).settings)

    def _check_sender(self, values: Reals) -> None:
        self.context.schema.check_channels(*values.shape[-2:])
        self.context.streams.check_room(self.stream)
