"""The notifier as a process, with a thread for each target, so that a dead one delays no other."""

import logging
import threading
import time
from pathlib import Path

from sdstream.daemon import state
from sdstream.daemon.process import Process
from sdstream.daemon.settings import Settings
from sdstream.errors import RequestError, SdstreamError
from sdstream.notifier.courier import Courier
from sdstream.notifier.cursors import Cursors
from sdstream.notifier.targets import open_targets
from sdstream.notifier.wording import link_to_page
from sdstream.wire.connection import Connection
from sdstream.wire.replies import Alarm, Alarms
from sdstream.wire.requests import GetAlarms

_STEP_SECONDS = 0.5
_GATEWAY_SECONDS = 3.0
_STOP_SECONDS = 3.5  # for a message that is on its way, which would else be sent again

log = logging.getLogger(__name__)


class _AlarmReader(Connection):
    """Reads the gateway's alarms."""

    def alarms(self, request: GetAlarms) -> list[Alarm]:
        return self._ask(request, Alarms).alarms


def run(settings: Settings, process: Process) -> None:
    targets, link = open_targets(settings.notify), link_to_page(settings)
    state.claim(Path(settings.state), "notifier")
    cursors, stopping = Cursors(Path(settings.state, state.NOTIFIED)), threading.Event()
    threads = []
    for target in targets:
        reader = _AlarmReader(settings.gateway_address, key=settings.key, timeout=_GATEWAY_SECONDS)
        courier = Courier(target, cursors, reader.alarms, link, time.monotonic)
        threads.append(threading.Thread(target=_deliver, args=(courier, stopping), daemon=True))
        threads[-1].start()
    while process.running():
        if not all(thread.is_alive() for thread in threads):
            raise SdstreamError("the thread of a target has failed")
        time.sleep(0.1)
    stopping.set()
    deadline = time.monotonic() + _STOP_SECONDS
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0))


def _deliver(courier: Courier, stopping: threading.Event) -> None:
    problem = ""
    while not stopping.wait(_STEP_SECONDS):
        try:
            courier.step()
            problem = ""
        except RequestError as error:
            if str(error) != problem and not stopping.is_set():
                log.warning("cannot read the alarms: %s", error)
            problem = str(error)
