"""The bridge as a process, with a thread for each source."""

import logging
import threading

from sdstream.bridge.address import BrokerAddress
from sdstream.bridge.listener import Listener
from sdstream.bridge.topics import Patterns
from sdstream.daemon.process import Process, Task
from sdstream.daemon.settings import Settings
from sdstream.errors import InputError, missing_extra

_STOP_SECONDS = 3.0

log = logging.getLogger(__name__)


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
    tasks = [task for url in urls for task in _tasks_for(url, settings)]
    stop = threading.Event()
    threading.excepthook = lambda _: log.exception("a source failed")
    # What waits for the gateway at the end is left: a broker sends it again.
    process.run_threads(tasks, stop, _STOP_SECONDS, "the bridge failed; its log has the cause")


def _tasks_for(url: str, settings: Settings) -> list[Task]:
    if "+" in url.partition("://")[0]:
        return [Listener(url, settings).run]
    extra = "mqtt" if url.startswith("mqtt") else "nats"
    topics = settings.bridge_topics
    prefix = settings.bridge_prefix if extra == "mqtt" else None
    if not topics and not prefix:
        raise InputError("a broker needs --topic or bridge_topics, like 'plant/{stream}/{channel}'")
    try:
        if extra == "nats":
            from sdstream.bridge.jetstream import PartitionReader

            address = BrokerAddress(url, settings)
            return [PartitionReader(address, each, settings).run for each in address.partitions]
        from sdstream.bridge.announcer import Announcer
        from sdstream.bridge.subscriber import Subscriber
    except ModuleNotFoundError:
        raise missing_extra(extra) from None
    subscriber = Subscriber(url, settings) if topics else None
    tasks: list[Task] = [subscriber.read, subscriber.forward] if subscriber else []
    if prefix:
        Patterns(topics or ()).check_prefix(prefix)
        tasks.append(Announcer(url, settings, prefix).run)
    return tasks
