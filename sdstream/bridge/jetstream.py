"""Read a partition, which is one stream of NATS JetStream, from the position in the journal.

The journal decides, since a restore takes it back and the consumer stays ahead. So there is one way
to recover from anything: connect again, and make the durable consumer anew at that position.
"""

import asyncio
import logging
import threading
from asyncio import Queue
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import nats
from nats.aio.client import Client
from nats.aio.msg import Msg

from sdstream.bridge.address import BrokerAddress
from sdstream.bridge.forwarder import Forwarder
from sdstream.bridge.payloads import Translator
from sdstream.daemon.complaints import Complaints
from sdstream.daemon.settings import DAY, Settings
from sdstream.errors import SdstreamError
from sdstream.wire.requests import Position

_BATCH_SECONDS = 0.05
_PAUSE_SECONDS = 0.5
_SILENCE_SECONDS = 3.0
_ROUNDING_SECONDS = 1e-5
# The server forgets the consumer of a machine that has been gone for `inactive_threshold`.
_CONSUMER = {"ack_policy": "all", "max_ack_pending": 10_000, "inactive_threshold": 14 * DAY}
_PACE = {"flow_control": True, "idle_heartbeat": _SILENCE_SECONDS / 3}

log = logging.getLogger(__name__)


class _Nats(Client):
    """nats-py stops reading at a subject that is not UTF-8, which would block its partition."""

    def _build_message(self, sid: int, subject: bytes, *rest: Any) -> Any:
        readable = subject.decode(errors="backslashreplace").encode()
        return super()._build_message(sid, readable, *rest)


class PartitionReader:
    """Brings a partition's messages to the gateway in order, and acknowledges after the commit."""

    def __init__(self, address: BrokerAddress, partition: str, settings: Settings) -> None:
        self._address = address
        self._partition = partition
        self._translator = Translator(settings, ".")
        self._forwarder = Forwarder(settings)
        self._complaints = Complaints()

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            asyncio.run(self._connect(stop))
            stop.wait(_PAUSE_SECONDS)

    async def _complain(self, error: Exception) -> None:
        why = f"the partition {self._partition}: {str(error) or 'NATS does not answer'}"
        self._complaints.add(why, f"trouble with {why}; still trying")

    async def _connect(self, stop: threading.Event) -> None:
        address = self._address
        try:
            position = self._forwarder.position(self._partition)
            async with _Nats() as client:
                await client.connect(
                    [server.geturl() for server in address.servers],
                    error_cb=self._complain,
                    allow_reconnect=False,
                    max_reconnect_attempts=1,
                    reconnect_time_wait=0,
                    tls=address.tls,
                    user=address.user,
                    password=address.password,
                    token=address.user if address.password is None else None,
                )
                await self._read(await self._subscribe(client, position), position, stop)
        except (nats.errors.Error, OSError, SdstreamError) as error:
            await self._complain(error)

    async def _subscribe(self, client: Client, position: Position) -> Queue[Msg]:
        """Make the consumer. It goes by time if the message is gone, or its number is reused."""
        server = client.jetstream(timeout=_SILENCE_SECONDS)
        if (await server.stream_info(self._partition)).config.retention != "limits":
            raise SdstreamError("it drops acknowledged messages; give it the retention 'limits'")
        since = datetime.fromtimestamp(position.time - _ROUNDING_SECONDS, UTC)
        start = {"deliver_policy": "by_start_time", "opt_start_time": since}
        with suppress(nats.js.errors.NotFoundError):
            last = await server.get_msg(self._partition, position.sequence or 1)
            if last.time and abs(last.time.timestamp() - position.time) < _ROUNDING_SECONDS:
                first = position.sequence + 1
                start = {"deliver_policy": "by_start_sequence", "opt_start_seq": first}
        with suppress(nats.js.errors.NotFoundError):
            await server.delete_consumer(self._partition, self._address.client_id)
        queue: Queue[Msg] = Queue()
        inbox = await client.subscribe(client.new_inbox(), cb=queue.put)
        own = {"durable_name": self._address.client_id, "deliver_subject": inbox.subject}
        await server.add_consumer(self._partition, None, None, **_CONSUMER, **_PACE, **own, **start)
        log.info("reading %s after message %d", self._partition, position.sequence)
        return queue

    async def _read(self, queue: Queue[Msg], stored: Position, stop: threading.Event) -> None:
        delivered = 0
        sequence = stored.sequence
        while not stop.is_set():
            batch = [await asyncio.wait_for(queue.get(), _SILENCE_SECONDS)]
            await asyncio.sleep(_BATCH_SECONDS)
            batch += [queue.get_nowait() for _ in range(queue.qsize())]
            readings = []
            messages = [each for each in batch if each.reply.startswith("$JS.ACK.")]
            for message in messages:
                about = message.metadata
                delivered += 1
                if about.sequence.consumer != delivered or about.num_delivered > 1:
                    raise SdstreamError("messages came out of order, and are read again")
                if sequence and about.sequence.stream > sequence + 1:
                    gone = f"{sequence + 1} to {about.sequence.stream - 1} of {self._partition}"
                    self._complaints.add("gone", f"the messages {gone} are no longer kept")
                sequence = about.sequence.stream
                time = about.timestamp.timestamp()
                readings += self._translator.readings(message.subject, message.data, time)
            if messages:
                position = Position(self._partition, sequence, time, stored.sequence)
                if self._forwarder.forward_readings(readings, position):
                    stored = position
                await messages[-1].ack()
            elif self._forwarder.position(self._partition).sequence != stored.sequence:
                raise SdstreamError("the journal's position has changed, as after a restore")
            for message in batch:
                if message.reply.startswith("$JS.FC."):  # the server asks whether to send more
                    await message.respond(b"")
