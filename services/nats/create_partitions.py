"""Make the JetStream streams plant-0 to plant-15, one for each partition of cluster.conf.

It can be run again. A URL with a password goes in the variable NATS_URL, and the certificates for
tls:// in SSL_CERT_FILE.
"""

import argparse
import asyncio
import os
import sys

import nats

PARTITIONS = 16  # as in cluster.conf


async def create(url: str, hours: float, replicas: int) -> None:
    client = await nats.connect(url, allow_reconnect=False, max_reconnect_attempts=1, error_cb=show)
    try:
        for number in range(PARTITIONS):
            await client.jetstream().add_stream(
                name=f"plant-{number}",
                subjects=[f"partition.{number}.>"],
                max_age=hours * 3600,
                num_replicas=replicas,
            )
    finally:
        await client.close()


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
        sys.exit(f"cannot make the partitions: {error}. A new cluster needs some seconds.")
    print(f"plant-0 to plant-{PARTITIONS - 1} are there")
