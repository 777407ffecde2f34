"""Each change to the checkpoint's format, as a step on its plain data. A released step never
changes. Steps run in memory, and the file is replaced whole at the next save.
The river classifier's pickles take them too, and have only `version` and `learner`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec

from sdstream.daemon import migration


def _unwrap_learner(checkpoint: dict[str, Any]) -> None:
    """The learner loses its own header and CRC-32, and its arrays become `Packed`.

    Heads lose the trend of labels. Each serves as it last did, and is refitted with the next label.
    """
    learner = msgspec.msgpack.decode(checkpoint["learner"][16:])
    for _, _, _, window, _, _ in learner["entries"]:
        window[0], window[1] = window[1], window[0]
    for version in learner["serving"], learner["shadow"]:
        if head := version and version["head"]:
            head["fields"] = head["calibration"] = {}
    checkpoint["learner"] = msgspec.msgpack.encode(learner)


def _assume_normal_verdicts(checkpoint: dict[str, Any]) -> None:
    """Normal verdicts were buffered as labels. Where verdicts gave most labels, the normal ones
    become assumed, so that they vouch for no other stream."""
    learner = msgspec.msgpack.decode(checkpoint["learner"])
    tracker = learner["ledger"]
    if 2 * tracker.get("verdict_labels", 0) > tracker["labels_received"]:
        normal = {label for _, key, _, _, label, _ in learner["entries"] if key < 0}
        for entry in learner["entries"]:
            if entry[1] >= 0 and entry[4] in normal:
                entry[1] = ~entry[1]
        for version in filter(None, [learner["serving"], learner["shadow"]]):
            version["is_stale"] = True
    checkpoint["learner"] = msgspec.msgpack.encode(learner)


STEPS: list[Callable[[dict[str, Any]], None]] = [_unwrap_learner, _assume_normal_verdicts]
FORMAT_VERSION = len(STEPS) + 1


def upgrade(checkpoint: dict[str, Any], source: Path | str) -> None:
    for version, step in migration.pending(STEPS, checkpoint["version"], source):
        step(checkpoint)
        checkpoint["version"] = version
