"""The learner, its place in the journal, and its life across restarts."""

import logging
import secrets
from concurrent.futures import Executor

from msgspec.structs import replace

from sdstream.daemon.journal import rows
from sdstream.daemon.messages import Cursor, Feed, WindowLayout
from sdstream.daemon.process import Timer, return_free_memory
from sdstream.daemon.settings import Settings
from sdstream.daemon.trainer import migrations, renaming
from sdstream.daemon.trainer.store import Checkpoint, Store, set_aside
from sdstream.errors import InputError, ModelFileError, NewerFormatError
from sdstream.learning import snapshot
from sdstream.learning.learner import Learner
from sdstream.monitoring.alarms.verdicts import Lesson
from sdstream.monitoring.labelled import LabelledWindow
from sdstream.shapelets.model import Model
from sdstream.wire.reports import Event

_SEQ_BITS = 44
_RETRY_SECONDS = 1.0
# A large checkpoint is saved less often: routinely at this rate, and for events at the second.
_ROUTINE_BYTES_PER_SECOND = 250e3
_EVENT_BYTES_PER_SECOND = 20e6

log = logging.getLogger(__name__)


class PersistentLearner:
    """Feeds the journal's rows to the learner, saves it, and restores it at the start.

    An event or a version is made known only once it is saved, so a crash repeats neither.
    """

    def __init__(self, settings: Settings, executor: Executor) -> None:
        self.store = Store(settings)
        self.read = self.saved = Cursor()
        self.events: dict[str, Event] = {}  # saved, and not yet confirmed by the gateway
        self._new_events: list[Event] = []
        self._journals = 0
        self._routine_save = Timer(30.0)
        self._next_save = Timer(0.1)
        self._has_learnt = False  # since the last save
        self._saved_bytes = 0
        self._cannot_save = False
        self._stored_stamp: tuple[int, int] | None = None
        self.learner = self._restore(settings, executor) or Learner(settings, executor)
        self.saved_version: int | None = self.version
        self._check_store()
        learner = self.learner
        if (serving := learner.model) is not None:
            learner.buffer.channel_names = learner.buffer.channel_names or serving.channel_names
            learner.window = serving.window
            learner.hop = serving.hop
        learner.buffer.channel_names = learner.buffer.channel_names or settings.channels
        learner.window = settings.window or learner.window
        learner.hop = settings.hop or settings.window or learner.hop
        learner.rate = settings.rate or learner.rate
        self.layout: WindowLayout | None = None  # for the gateway, from a model without classes

    @property
    def version(self) -> int | None:
        return None if (stamp := self.learner.stamp) is None else stamp[0]

    def take(self, feed: Feed) -> None:
        self._journals += feed.restarted
        self.learner.rate = feed.rate or self.learner.rate
        examples: list[LabelledWindow] = []
        for row in map(rows.decode, feed.rows):
            if isinstance(row, rows.LabelledWindows):
                examples += self._rekeyed(row.windows)
                continue
            self._learn(examples)
            examples = []
            if isinstance(row, Lesson):
                self._learn_lesson(Lesson(self._rekeyed(row.labelled), self._rekeyed(row.assumed)))
            elif isinstance(row, rows.StreamChange):
                renaming.rename_stream(self.learner, row.stream, row.to)
            else:
                self._change_class(row)
        self._learn(examples)
        self.read = feed.through
        self._has_learnt |= bool(feed.rows) or feed.restarted

    def stored_model(self, version: int | None) -> Model:
        """A version with its last head. None is the serving one."""
        if version is None or version == self.version:
            if (model := self.learner.model) is None:
                raise InputError("there is no model yet; the daemon needs labels of two classes")
            return model
        try:
            return renaming.with_todays_names(self.learner, self.store.read_model(version))
        except ModelFileError as error:
            self._new_events.append(Event("model_damaged", str(error), version=version))
            raise

    def save_if_due(self, now: float) -> bool:
        """Save soon after a decision, and otherwise now and then. True if it tried."""
        self._new_events += self.learner.take_events()
        retired = self.learner.promoter.retired
        has_news = self._new_events or retired or self.version != self.saved_version
        is_stale = now >= self._routine_save.due and self._has_learnt
        if self.version != self.saved_version and not self._cannot_save:
            self._next_save.due = min(self._next_save.due, now + self._next_save.seconds)
        if not ((has_news or is_stale) and self._next_save.fires(now)):
            return False
        try:
            self.save()
        except OSError as error:
            if not self._cannot_save:
                log.error("cannot save, so new versions wait: %s", error)
            self._cannot_save = True
            self._next_save.restart(now, _RETRY_SECONDS)
        else:
            self._cannot_save = False
            routine = self._routine_save, _ROUTINE_BYTES_PER_SECOND
            for timer, rate in routine, (self._next_save, _EVENT_BYTES_PER_SECOND):
                timer.restart(now, max(timer.seconds, self._saved_bytes / rate))
            return_free_memory()
        return True

    def save(self) -> None:
        """Raises OSError where the disk is full. What was not saved is saved the next time."""
        self._new_events += self.learner.take_events()
        while retired := self.learner.promoter.retired:
            self.store.write_model(retired[0])
            del retired[0]
        if self.learner.stamp != self._stored_stamp and (model := self.learner.model):
            self.store.prune(model.version)
            self.store.write_model(model)
            self._stored_stamp = self.learner.stamp
        events = self.events | {secrets.token_hex(8): event for event in self._new_events}
        learner = snapshot.save(self.learner)
        place = self.read, self._journals
        self.store.write_checkpoint(Checkpoint(migrations.FORMAT_VERSION, *place, events, learner))
        self.saved = self.read
        self.saved_version = self.version
        self.events = events
        self._new_events = []
        self._has_learnt = False
        self._saved_bytes = len(learner)

    def _restore(self, settings: Settings, executor: Executor) -> Learner | None:
        try:
            if (checkpoint := self.store.read_checkpoint()) is None:
                return None
            learner = snapshot.restore(checkpoint.learner, settings, executor)
        except (NewerFormatError, OSError, MemoryError):
            raise
        except Exception as error:
            aside = set_aside(self.store.checkpoint).name
            fault = f"the checkpoint cannot be used ({error}) and is now {aside}"
            reason = f"{fault}; the journal's labels are learnt again"
            self._new_events.append(Event("checkpoint_damaged", reason))
            return None
        self.read = self.saved = checkpoint.cursor
        self._journals = checkpoint.journals
        self.events = checkpoint.events
        return learner

    def _learn(self, examples: list[LabelledWindow]) -> None:
        """A label that fails is skipped, or the trainer would fail on it at every start.

        The others are then given again one by one, which does no harm to those already buffered.
        """
        try:
            self.learner.learn(examples)
        except Exception as error:
            if len(examples) > 1:
                for example in examples:
                    self._learn([example])
                return
            self._skip(f"the label {examples[0].label!r}", examples[0].stream, error)

    def _learn_lesson(self, lesson: Lesson) -> None:
        try:
            self.learner.learn_lesson(lesson)
        except Exception as error:
            self._skip("a verdict", (lesson.labelled or lesson.assumed)[0].stream, error)

    def _skip(self, what: str, stream: str, error: Exception) -> None:
        log.exception("%s could not be learnt", what)
        reason = f"{what} could not be learnt: {error}"
        self._new_events.append(Event("label_skipped", reason, stream))

    def key_of(self, seq: int) -> int:
        """The learner's key for a record, which goes on rising in a new journal."""
        return (self._journals << _SEQ_BITS) + seq

    def _rekeyed(self, examples: list[LabelledWindow]) -> list[LabelledWindow]:
        return [replace(each, key=self.key_of(each.key)) for each in examples]

    def _change_class(self, change: rows.ClassChange) -> None:
        try:
            renaming.change_class(self.learner, change.label, change.to)
        except InputError as error:
            log.warning("the learner's classes stay as they are: %s", error)

    def _check_store(self) -> None:
        """Report damaged model files, from the one that served last back to a good one.

        That one goes into service if the checkpoint has no model, and does not know of it.
        """
        versions = self.store.versions()
        for version in sorted(versions, key=self.store.written, reverse=True):
            try:
                model = self.store.read_model(version)
            except ModelFileError as error:
                reason = f"{error}; the last good model serves"
                self._new_events.append(Event("model_damaged", reason, version=version))
                continue
            if self.version is None and max(versions) > self.learner.tracker.last_version:
                self.learner.promoter.install(model, "it was restored from the store")
                self.learner.tracker.last_version = max(versions)
                reason = f"version {version} is taken from the store; any pin on it has been lost"
                self._new_events.append(Event("imported", reason, version=version))
            return
