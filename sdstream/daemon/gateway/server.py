"""The gateway as a process: receive, hand to the socket-free `Gateway`, and go round again."""

import gc
import logging
import shutil
import time
from contextlib import closing
from pathlib import Path

from sdstream.daemon import state
from sdstream.daemon.gateway.gateway import Gateway
from sdstream.daemon.gateway.network.transport import Transport
from sdstream.daemon.journal.database import explaining_errors
from sdstream.daemon.journal.journal import Journal
from sdstream.daemon.process import AwakeClock, Process
from sdstream.daemon.settings import Settings
from sdstream.monitoring.plain_ledger import warm_up

_TICK_SECONDS = 0.05
_TAKING_SECONDS = 0.01  # in one turn, so that costly requests hold up no commit
_HANDING_SECONDS = 0.001  # after which workers begin, so that they and we do not wait in turn
_DRAIN_SECONDS = 2.5
_HEADROOM_MEGABYTES = 64

log = logging.getLogger(__name__)


def run(settings: Settings, process: Process) -> None:
    state.claim(Path(settings.state), "gateway")
    path = Path(settings.state, state.JOURNAL)
    with explaining_errors(path):
        journal = Journal(path, settings.survive_power_cut)
        _warn_of_a_small_disk(settings, journal)
        with closing(Transport(settings, journal.fact("publish", str))) as transport:
            warm_up()  # before the first request, so that compiling is not taken for freezing
            gateway = Gateway(settings, journal, transport, AwakeClock())
            addresses = transport.address, transport.publish_address
            log.info("taking requests at %s, publishing at %s", *addresses)
            gc.set_threshold(700, 10, 100)  # a full collection goes through every stream's watch
            while process.running():
                _turn(gateway, transport)
            gateway.is_stopping = True
            deadline = time.monotonic() + _DRAIN_SECONDS
            while gateway.has_jobs and time.monotonic() < deadline:
                _turn(gateway, transport)
            gateway.finish()
        journal.close()


def _turn(gateway: Gateway, transport: Transport) -> None:
    due = None
    for message in transport.receive(0 if gateway.has_work else _TICK_SECONDS, _TAKING_SECONDS):
        due = due or time.monotonic() + _HANDING_SECONDS
        gateway.receive(*message)
        if time.monotonic() > due:
            gateway.hand_out()
            due = None
    gateway.advance()


def _warn_of_a_small_disk(settings: Settings, journal: Journal) -> None:
    """Deleting records takes room too, so a journal that has filled its disk cannot free any."""
    megabytes = (journal.size + shutil.disk_usage(settings.state).free) / 1e6
    if megabytes < settings.journal_megabytes + _HEADROOM_MEGABYTES:
        advice = "set journal_megabytes well below that"
        log.warning("the disk has room for a journal of only %d MB; %s", megabytes, advice)
