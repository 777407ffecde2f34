"""Make the JetStream streams plant-0 to plant-15, one for each partition of cluster.conf.

Run it again to change how long messages are kept. The variable NATS_URL names a server, perhaps
with a password, and SSL_CERT_FILE the certificates for tls://.
"""

import argparse
import asyncio
import os
import sys
from contextlib import suppress

import nats
from nats.js.errors import ServiceUnavailableError

PARTITIONS = 16  # as in cluster.conf
WAITED_SECONDS = 30


async def create(url: str, hours: float, replicas: int) -> None:
    client = await nats.connect(url, allow_reconnect=False, max_reconnect_attempts=1, error_cb=show)
    async with client:
        for _ in range(WAITED_SECONDS):  # a new cluster first elects its leader
            with suppress(TimeoutError, ServiceUnavailableError):
                await client.jetstream(timeout=0.5).streams_info()
                break
            await asyncio.sleep(0.5)
        server = client.jetstream()
        existing = {stream.config.name for stream in await server.streams_info()}
        for number in range(PARTITIONS):
            name = f"plant-{number}"
            await (server.update_stream if name in existing else server.add_stream)(
                name=name,
                subjects=[f"partition.{number}.>"],
                max_age=hours * 3600,
                num_replicas=replicas,
            )


async def show(error: Exception) -> None:
    print(error, file=sys.stderr)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=72, help="for which messages are kept")
    parser.add_argument("--replicas", type=int, default=3, help="1 for a single server")
    given = parser.parse_args()
    url = os.environ.get("NATS_URL", "nats://127.0.0.1:4222")
    try:
        asyncio.run(create(url, given.hours, given.replicas))
    except (nats.errors.Error, OSError) as error:
        sys.exit(f"cannot make the partitions: {error}")
    print(f"plant-0 to plant-{PARTITIONS - 1} are there")
