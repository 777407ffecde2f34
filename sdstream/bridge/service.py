"""The bridge as a process, with a thread for each source."""

import logging
import threading
import time
from collections.abc import Callable

from sdstream.bridge.address import BrokerAddress
from sdstream.bridge.listener import Listener
from sdstream.bridge.topics import Patterns, check_prefix
from sdstream.daemon.process import Process
from sdstream.daemon.settings import Settings
from sdstream.errors import InputError, SdstreamError, missing_extra

_STOP_SECONDS = 3.0

log = logging.getLogger(__name__)
_Task = Callable[[threading.Event], None]  # what a thread runs until it is told to stop


def run_bridge(settings: Settings) -> None:
    """Run until a signal comes or the supervisor goes."""
    process = Process("bridge", settings.log_format)
    if not settings.bridge:
        raise InputError("the bridge needs a source, such as mqtt://127.0.0.1:1883")
    urls = [*dict.fromkeys(settings.bridge)]
    if settings.bridge_prefix and not any(url.startswith("mqtt") for url in urls):
        log.warning("nothing is published under bridge_prefix, which needs an MQTT broker")
    of_nats = [BrokerAddress(url, settings) for url in urls if url.startswith(("nats", "tls"))]
    partitions = [name for address in of_nats for name in address.partitions]
    if twice := [name for name in partitions if partitions.count(name) > 1]:
        raise InputError(f"the partition {twice[0]} is named twice, and can have only one position")
    stop = threading.Event()
    # What waits for the gateway at the end is left: a broker sends it again.
    threads = [
        threading.Thread(target=_run, args=(task, stop), daemon=True)
        for url in urls
        for task in _tasks_for(url, settings)
    ]
    for thread in threads:
        thread.start()
    while process.running():
        if stop.wait(0.1):
            raise SdstreamError("the bridge failed; its log has the cause")
    stop.set()
    deadline = time.monotonic() + _STOP_SECONDS
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0))


def _run(task: _Task, stop: threading.Event) -> None:
    try:
        task(stop)
    except Exception:
        log.exception("a source failed")
        stop.set()


def _tasks_for(url: str, settings: Settings) -> list[_Task]:
    if "+" in url.partition("://")[0]:
        return [Listener(url, settings).run]
    extra = "mqtt" if url.startswith("mqtt") else "nats"
    topics = settings.bridge_topics
    prefix = settings.bridge_prefix if extra == "mqtt" else None
    if not topics and not prefix:
        raise InputError(
            "a broker needs --topic or bridge_topics, such as 'plant/{stream}/{channel}'"
        )
    try:
        if extra == "nats":
            from sdstream.bridge.jetstream import PartitionReader

            address = BrokerAddress(url, settings)
            return [PartitionReader(address, each, settings).run for each in address.partitions]
        from sdstream.bridge.announcer import Announcer
        from sdstream.bridge.subscriber import Subscriber
    except ModuleNotFoundError:
        raise missing_extra(extra) from None
    tasks: list[_Task] = [Subscriber(url, settings).run] if topics else []
    if prefix:
        check_prefix(prefix)
        if Patterns(topics or ()).would_read(prefix):
            raise InputError(f"the bridge would read what it publishes under {prefix!r}")
        tasks.append(Announcer(url, settings, prefix).run)
    return tasks
