"""Read a partition, which is one stream of NATS JetStream, from the position in the journal.

The journal decides, since a restore takes it back and the consumer stays ahead. So there is one way
to recover from anything: connect again, and make the durable consumer anew at that position.
"""

import asyncio
import logging
import threading
from contextlib import suppress
from datetime import UTC, datetime

from nats import errors
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.js import JetStreamContext
from nats.js.api import AckPolicy, ConsumerConfig, DeliverPolicy, RetentionPolicy
from nats.js.errors import NotFoundError

from sdstream.bridge.address import BrokerAddress
from sdstream.bridge.forwarder import Forwarder
from sdstream.bridge.payloads import Translator
from sdstream.bridge.topics import Patterns
from sdstream.daemon.complaints import Complaints
from sdstream.daemon.settings import DAY, Settings
from sdstream.errors import InputError, SdstreamError
from sdstream.wire.requests import Position

_BATCH_SECONDS = 0.05
_PAUSE_SECONDS = 0.5
_SILENCE_SECONDS = 3.0
_TIME_ROUNDING = 1e-5  # seconds
_CONSUMER = ConsumerConfig(
    ack_policy=AckPolicy.ALL,
    max_ack_pending=10_000,
    flow_control=True,
    idle_heartbeat=1.0,
    inactive_threshold=14 * DAY,  # after which the server forgets that of a machine that is gone
)

log = logging.getLogger(__name__)


class PartitionReader:
    """Brings a partition's messages to the gateway in order, and acknowledges after the commit."""

    def __init__(self, address: BrokerAddress, partition: str, settings: Settings) -> None:
        self._address = address
        self._partition = partition
        self._translator = Translator(Patterns(settings.bridge_topics or ()), ".")
        self._forwarder = Forwarder(settings)
        self._complaints = Complaints()

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            try:
                asyncio.run(self._connect(stop))
            except (errors.Error, OSError, SdstreamError) as error:
                self._complain(error)
                stop.wait(_PAUSE_SECONDS)

    def _complain(self, error: Exception) -> None:
        why = str(error) or "no answer"
        where = f"{self._partition} from {self._address.name}"
        self._complaints.add(why, f"trouble with reading {where}: {why}; still trying")

    async def _connect(self, stop: threading.Event) -> None:
        async def on_error(error: Exception) -> None:
            self._complain(error)

        position = self._forwarder.position(self._partition)
        address = self._address
        client = Client()
        await client.connect(
            [f"nats://{f'[{h}]' if ':' in h else h}:{port}" for h, port in address.servers],
            error_cb=on_error,
            allow_reconnect=False,
            max_reconnect_attempts=1,
            reconnect_time_wait=0,
            tls=address.tls,
            user=address.user,
            password=address.password,
            token=address.user if address.password is None else None,
        )
        try:
            queue: asyncio.Queue[Msg] = asyncio.Queue()
            inbox = await client.subscribe(client.new_inbox(), cb=queue.put)
            await self._place(client.jetstream(timeout=_SILENCE_SECONDS), inbox.subject, position)
            log.info("reading %s after message %d", self._partition, position.sequence)
            await self._read(client, queue, position, stop)
        finally:
            await client.close()

    async def _place(self, server: JetStreamContext, inbox: str, position: Position) -> None:
        """Make the consumer. It goes by time if the message is gone, or its number is reused."""
        name = self._address.client_id
        if (await server.stream_info(self._partition)).config.retention != RetentionPolicy.LIMITS:
            raise InputError("it drops acknowledged messages; give it the retention 'limits'")
        since = datetime.fromtimestamp(max(position.time - _TIME_ROUNDING, 0), UTC)
        start = {"deliver_policy": DeliverPolicy.BY_START_TIME, "opt_start_time": since}
        with suppress(NotFoundError):
            last = await server.get_msg(self._partition, position.sequence or 1)
            if last.time and abs(last.time.timestamp() - position.time) < _TIME_ROUNDING:
                policy = DeliverPolicy.BY_START_SEQUENCE
                start = {"deliver_policy": policy, "opt_start_seq": position.sequence + 1}
        with suppress(NotFoundError):
            await server.delete_consumer(self._partition, name)
        config = _CONSUMER.evolve(durable_name=name, deliver_subject=inbox, **start)
        await server.add_consumer(self._partition, config)

    async def _read(
        self, client: Client, queue: asyncio.Queue[Msg], stored: Position, stop: threading.Event
    ) -> None:
        delivered = 0
        sequence = stored.sequence
        while not stop.is_set():
            batch = [await asyncio.wait_for(queue.get(), _SILENCE_SECONDS)]
            await asyncio.sleep(_BATCH_SECONDS)
            batch += [queue.get_nowait() for _ in range(queue.qsize())]
            readings = []
            # The others are heartbeats, and the server's questions whether it may send more.
            messages = [each for each in batch if each.reply.startswith("$JS.ACK.")]
            for message in messages:
                about = message.metadata
                delivered += 1
                if about.sequence.consumer != delivered or about.num_delivered > 1:
                    raise SdstreamError("messages came out of order")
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
                if message.reply.startswith("$JS.FC."):
                    await client.publish(message.reply)
