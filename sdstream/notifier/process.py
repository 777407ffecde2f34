"""The notifier as a process, with a thread for each target, so that a dead one delays no other."""

import logging
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from sdstream.daemon import state
from sdstream.daemon.alarm_news import AlarmFollower
from sdstream.daemon.outages import Outages
from sdstream.daemon.process import Process
from sdstream.daemon.settings import Settings
from sdstream.errors import RequestError
from sdstream.notifier.courier import Courier
from sdstream.notifier.cursors import Cursors
from sdstream.notifier.targets import open_targets
from sdstream.notifier.webhooks import Hook
from sdstream.notifier.wording import link_to_page
from sdstream.wire.replies import Alarm, Alarms, Status
from sdstream.wire.requests import GetAlarms, GetStatus

_STEP_SECONDS = 0.5
_GATEWAY_SECONDS = 3.0
_STOP_SECONDS = 3.5  # for a message that is on its way, which would else be sent again

log = logging.getLogger(__name__)


class _Lookout(AlarmFollower):
    """One thread's line to the gateway."""

    def alarms(self, request: GetAlarms) -> list[Alarm]:
        return self._ask(request, Alarms).alarms

    def look_for(self, outages: Outages) -> None:
        try:
            now = self._ask(GetStatus(), Status)
        except RequestError:
            outages.note(gateway=True)
        else:
            outages.note(disk=now.disk_full, worker=not now.workers, trainer=not now.trainer)


def run(settings: Settings, process: Process) -> None:
    targets = open_targets(settings)
    link = link_to_page(settings)
    state.claim(Path(settings.state), "notifier")
    cursors = Cursors(Path(settings.state, state.NOTIFIED))
    stopping = threading.Event()
    reader = partial(_Lookout, settings.gateway_address, key=settings.key, timeout=_GATEWAY_SECONDS)
    outages = Outages(time.monotonic)
    outages.note(gateway=True)  # so that no outage from before our start counts as over yet
    steps: list[Callable[[], None]] = [partial(reader().look_for, outages)]
    for target in targets:
        steps.append(Courier(target, cursors, reader().alarms, outages, link, time.monotonic).step)
    for number, url in enumerate(dict.fromkeys(settings.webhooks or ()), 1):
        steps.append(partial(Hook(number, url, link).follow, reader(), cursors, stopping.wait))
    tasks = [partial(_repeat, step) for step in steps]
    process.run_threads(tasks, stopping, _STOP_SECONDS, "the thread of a target has failed")


def _repeat(step: Callable[[], None], stopping: threading.Event) -> None:
    problem = ""
    while not stopping.wait(_STEP_SECONDS):
        try:
            step()
            problem = ""
        except RequestError as error:
            if str(error) != problem and not stopping.is_set():
                log.warning("cannot read the alarms: %s", error)
            problem = str(error)
