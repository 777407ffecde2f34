"""Three simulated pumps send at once, and a consumer scores two of them with river:
python async_producer_and_consumer.py ADDRESS"""

import asyncio
import sys
from collections import defaultdict
from statistics import mean

from river import metrics

from sdstream import AsyncClient
from sdstream.simulation import machine_windows

PUMPS = ["pump-1", "pump-2", "pump-3"]
WATCHED = PUMPS[:2]
WINDOWS = 60


async def produce(client, stream, seed):
    for window, label in zip(*machine_windows(WINDOWS, seed=seed), strict=True):
        result = await client.classify(window, stream=stream)
        await client.label(result.id, label, stream=stream)


async def consume(client, after):
    """A multi-class ROC AUC, as the mean of each class against the rest."""
    roc_auc = defaultdict(metrics.ROCAUC)
    served = {}
    labels = 0
    async for record in client.subscribe(after, streams=WATCHED, probabilities=True):
        if record.type == "prediction":
            served[record.stream, record.id] = record.probabilities  # empty without a model
        elif record.type == "label":
            for name, chance in served.pop((record.stream, record.id), {}).items():
                roc_auc[name].update(name == record.label, chance)
            labels += 1
            if labels == WINDOWS * len(WATCHED):
                break
    if roc_auc:
        print(f"ROC AUC over {labels} windows: {mean(m.get() for m in roc_auc.values()):.2f}")
    else:
        print("there was no model yet; run this again")


async def main(address):
    async with AsyncClient(address) as client:
        after = (await client.status()).last
        producers = [produce(client, stream, seed) for seed, stream in enumerate(PUMPS)]
        await asyncio.gather(consume(client, after), *producers)


asyncio.run(main(sys.argv[1]))
