"""Each change to the checkpoint's format, as a step on its plain data. A released step never
changes. Steps run in memory, and the file is replaced whole at the next save."""

from collections.abc import Callable
from typing import Any

import msgspec


def _unwrap_learner(checkpoint: dict[str, Any]) -> None:
    """The learner loses its own header and CRC-32, and its arrays become `Packed`."""
    learner = msgspec.msgpack.decode(checkpoint["learner"][16:])
    packed = [entry[3] for entry in learner["entries"]]
    for version in learner["serving"], learner["shadow"]:
        if head := version and version["head"]:
            packed += [*head["fields"].values(), *head["calibration"].values()]
    for array in packed:
        if isinstance(array, list):
            array[0], array[1] = array[1], array[0]
    checkpoint["learner"] = msgspec.msgpack.encode(learner)


STEPS: list[Callable[[dict[str, Any]], None]] = [_unwrap_learner]
