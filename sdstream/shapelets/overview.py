"""A model at a glance, ready for JSON: for `sdstream inspect` and the dashboard's gallery."""

import numpy as np
from msgspec import Struct

from sdstream.labels import Label
from sdstream.shapelets.explanation import Shapelet
from sdstream.shapelets.model import Model


class Ranked(Struct, frozen=True):
    """A shapelet, and how much it matters."""

    shapelet: Shapelet
    usefulness: float  # its share of what all the shapelets mean to the head, from 0 to 1


class Overview(Struct, frozen=True):
    """A model's settings, counts and most useful shapelets."""

    method: str
    version: int
    revision: int
    classes: list[Label]
    channels: int
    channel_names: list[str] | None
    window: int | None
    hop: int | None
    settings: dict[str, float]  # the method's own
    counts: dict[str, int]  # training windows; candidates refused, accepted and rejected
    size: int  # the number of shapelets
    channel_usefulness: list[float]  # the summed share of each channel's shapelets
    most_useful: list[Ranked]  # empty with fewer than two classes to tell apart
    has_anomaly: bool  # whether it gives anomaly scores


def overview(model: Model, top: int) -> Overview:
    """Describe a model and its `top` most useful shapelets."""
    usefulness = model.discovery.per_shapelet(model.head.usefulness())
    shares = usefulness / (usefulness.sum() or 1)
    ranking = np.argsort(-shares, kind="stable")[: top if len(model.classes) > 1 else 0].tolist()
    by_channel = np.bincount(model.discovery.shapelets.table.channel, shares, model.channels)
    return Overview(
        method=model.method,
        version=model.version,
        revision=model.revision,
        classes=list(model.classes),
        channels=model.channels,
        channel_names=list(model.channel_names) if model.channel_names else None,
        window=model.window,
        hop=model.hop,
        settings=model.settings,
        counts=model.counts,
        size=len(shares),
        channel_usefulness=by_channel.tolist(),
        most_useful=[Ranked(model.shapelets[index], float(shares[index])) for index in ranking],
        has_anomaly=model.detector is not None,
    )
