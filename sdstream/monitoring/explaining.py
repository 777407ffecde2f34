"""Say how a window differs from its stream's baseline, beside the usual window most like it."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from sdstream.arrays import Reals
from sdstream.channel_order import LACKING, take_channels
from sdstream.monitoring.anomaly import unusual
from sdstream.monitoring.anomaly.group import ChannelGroup
from sdstream.shapelets.explanation import Unusual, UnusualChannel


def explain(
    groups: Sequence[ChannelGroup], window: Reals, usual: list[Reals], names: Sequence[str] | None
) -> Unusual:
    """The group of channels that differs most gives the stretch, and has all of the shares."""
    ignored = np.logical_and.reduce(np.isnan(window), axis=1)
    gaps = np.zeros(len(usual))
    scores = []
    for group in groups:
        embeddings = group.embed_each([window, *usual])
        scores.append(group.compare(embeddings[:1], ignored[None]).scores[0])
        offsets = (embeddings[1:] - embeddings[0]).reshape(-1, len(group.reference.spread))
        gaps += np.abs(offsets / group.reference.spread).sum(axis=1)
    worst = groups[int(np.argmax(scores))]
    nearest = usual[int(gaps.argmin())] if usual else None
    own = worst.channels
    comparison = worst.compare(worst.embed(window[None]), ignored[None])
    pair = take_channels(window, own), None if nearest is None else take_channels(nearest, own)
    found = unusual.describe(worst.scales.embedder, comparison, worst.reference, *pair, None)
    shares = {own[each.channel]: each.share for each in found.channels}
    shares.pop(LACKING, None)
    shares |= {channel: 0.0 for channel in range(len(window)) if channel not in shares}
    channels = [UnusualChannel(at, names[at] if names else None, shares[at]) for at in shares]
    curves = [] if nearest is None else [unusual.curve(samples, 0.0) for samples in nearest]
    return replace(found, channels=channels, usual=curves)
