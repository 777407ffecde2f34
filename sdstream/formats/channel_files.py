"""Join the files that each hold some channels of one recording."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sdstream.errors import InputError
from sdstream.formats import pace
from sdstream.formats.batch import Recording, WindowBatch, joined, stacked
from sdstream.formats.context import Context
from sdstream.formats.paths import DataPath
from sdstream.formats.table import summary


def side_by_side(files: list[DataPath], parts: list[Recording], context: Context) -> Recording:
    """Their windows must start at the same times. The first file gives the labels."""
    wholes = [joined(list(part)) for part in parts]
    names = [
        name
        for file, part, whole in zip(files, parts, wholes, strict=True)
        for name in _names(file.fields["channel"], part, len(whole.windows[0]))
    ]
    wanted = list(context.model.channel_names or names) if context.model else names
    if missing := [repr(name) for name in wanted if name not in names]:
        raise InputError(
            f"{files[0].group}: {context.model and context.model.owner} needs the channel "
            f"{summary(missing)}, but these files give {summary([*map(repr, names)])}"
        )
    context.check_channels(len(wanted))
    pace.compare(parts[0].rate, context)
    count = min(map(len, wholes))
    for file, whole in zip(files[1:], wholes[1:], strict=True):
        if not _coincide(wholes[0], whole, count):
            raise InputError(
                f"{file.name} and {files[0].name} are channels of one stream, but their windows "
                "do not lie at the same times; see --rate and --time-column"
            )
    if count < max(map(len, wholes)):
        context.note(f"{files[0].group}: its files differ in length, and end with the shortest")
    order = [names.index(name) for name in wanted]
    windows = [np.concatenate([w.windows[at] for w in wholes])[order] for at in range(count)]
    batch = replace(wholes[0].take(range(count)), windows=stacked(windows))
    batches: Iterator[WindowBatch] = iter([batch])
    return replace(parts[0], batches=batches, channel_names=wanted, channels=len(wanted))


def _names(channel: str, part: Recording, count: int) -> list[str]:
    inner = part.channel_names or range(1, count + 1)
    return [channel] if count == 1 else [f"{channel}.{name}" for name in inner]


def _coincide(one: WindowBatch, other: WindowBatch, count: int) -> bool:
    """To within a sample."""
    one, other = one.take(range(count)), other.take(range(count))
    lengths = np.array([[window.shape[1] for window in each.windows] for each in (one, other)])
    step = (one.ends - one.starts) / (lengths[0] - 1)
    apart = np.maximum(abs(one.starts - other.starts), abs(one.ends - other.ends))
    is_alike = one.streams == other.streams and (lengths[0] == lengths[1]).all()
    return bool(is_alike and (apart <= step).all())
