"""Carry what a learner has learnt over to other names: of classes, of streams and of channels."""

import json
from collections.abc import Sequence
from dataclasses import replace

from sdstream.channel_order import places_of
from sdstream.errors import InputError
from sdstream.labels import Label, label_text, optional_text
from sdstream.learning.buffer import Buffer
from sdstream.learning.learner import Learner
from sdstream.learning.version import Version
from sdstream.shapelets.model import Model
from sdstream.text import suggestion


def change_class(learner: Learner, old: Label, new: Label | None) -> None:
    """Rename a class, merge it into another, or with None forget it and its windows."""
    name = label_text(old)
    buffer = learner.buffer
    if name not in (known := learner.classes()):
        raise InputError(f"there is no class {name!r}{suggestion(name, sorted(known))}")
    if name == optional_text(new):
        raise InputError(f"the class is called {name!r} already")
    if new is not None:
        buffer.rename(name, new)
    elif learner.serving and learner.serving.names == [name]:
        raise InputError(f"{name!r} is the model's only class; rename it instead")
    else:
        evicted = [(slot, buffer.remove(slot)) for slot in buffer.slots_of(name)]
        for version in learner.promoter.versions:
            version.forget(evicted)
    learner.promoter.relabel(name, new)
    learner.tracker.relabel(name, optional_text(new))


def rename_stream(learner: Learner, old: str, new: str | None) -> None:
    """With None its scores are forgotten. Its labels still teach the classes."""
    board = learner.tracker.metrics.streams.pop(old, None)
    if new is None:
        return
    if board:
        learner.tracker.metrics.streams[new] = board
    learner.buffer.rename_stream(old, new)
    for version in learner.promoter.versions:
        version.corrections.rename_stream(old, new)


def use_channels(learner: Learner, names: Sequence[str] | None) -> None:
    """Carry the buffer over to these channels. A version that loses one is soon replaced."""
    promoter = learner.promoter
    before = tuple(learner.buffer.channel_names or ())
    learner.buffer.channel_names = names or learner.buffer.channel_names
    if (places := places_of(names, before)) is None:
        return
    learner.tracker.unnamed.append((learner.tracker.last_version, before))
    for version in promoter.versions:
        version.name_channels(before)
    learner.buffer.rearrange(places)
    modelled = learner.serving.origin.channel_names if learner.serving else None
    is_lacking = not set(modelled or ()) <= set(names or ())
    if is_lacking and learner.buffer.classes > 1 and not promoter.pinned:
        promoter.start("a channel was removed")
        promoter.state.skips_gate = True


def with_todays_names(learner: Learner, stored: Model) -> Model:
    """A version from the store, with its classes renamed and dropped as they are now."""
    for last, names in learner.tracker.unnamed:
        if stored.version <= last and not stored.channel_names:
            stored = replace(stored, channel_names=names)
    if not (changes := learner.tracker.missed_by(stored.version)):
        return stored
    version = Version(stored, True, Buffer(1), learner.promoter.random)
    for change in changes:
        new = json.loads(change.new)
        if new is None and version.names == [change.old]:
            raise InputError(f"none of the classes of version {stored.version} is left")
        version.relabel(change.old, new)
    return version.model
