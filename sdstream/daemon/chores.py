"""What the gateway does by the clock rather than on request."""

from collections.abc import Callable
from contextlib import suppress

from sdstream.daemon.core import Core
from sdstream.daemon.intake import PATIENCE_SECONDS
from sdstream.daemon.journal import WriteError


class Chores:
    """A chore that the disk refuses simply comes round again."""

    def __init__(self, core: Core) -> None:
        self._core = core
        self._intervals: dict[Callable[[], None], float] = {
            self._store_events: 0.05,
            self._prune: 0.1,
            self._keep_time: 1.0,
            self._save: 5.0,
            self._thin: 600.0,
        }
        self._due = dict.fromkeys(self._intervals, 0.0)
        self._soonest = 0.0
        self.is_behind = False  # with pruning, which then goes on at every turn

    def do_due(self) -> None:
        now = self._core.clock()
        if now < self._soonest:
            return
        self.is_behind = False
        for chore, interval in self._intervals.items():
            if now >= self._due[chore]:
                self._due[chore] = now + interval
                with suppress(WriteError):
                    chore()
        if self.is_behind:
            self._due[self._prune] = now
        self._soonest = min(self._due.values())

    def finish(self) -> None:
        with suppress(WriteError):
            self._store_events()
            self._save()

    def _store_events(self) -> None:
        core = self._core
        if core.events:
            with core.journal.transaction():
                for event in core.events:
                    core.journal.append_event(event)
            core.events.clear()

    def _prune(self) -> None:
        with self._core.journal.transaction():
            has_more = self._core.retention.step()
        self.is_behind = has_more

    def _keep_time(self) -> None:
        core = self._core
        awaited = core.waiting_for() or "its workers"
        core.intake.give_up(PATIENCE_SECONDS, f"the daemon is waiting for {awaited}")
        core.events.extend(core.streams.check_silence())
        model = core.task.model
        with core.journal.transaction():
            core.monitor.save_point(model.version if model else None, core.trainer_link.learner)

    def _save(self) -> None:
        core = self._core
        core.served.save()
        with core.journal.transaction():
            core.streams.save(core.retention.horizon())
            core.journal.set_fact("publish", core.publish_address)
            core.journal.set_fact("learner", core.trainer_link.learner)

    def _thin(self) -> None:
        with self._core.journal.transaction():
            self._core.monitor.thin()
