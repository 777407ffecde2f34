"""Nothing that the trainer meets may stop it at every start."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sdstream import arrays, limits
from sdstream.daemon.journal import rows
from sdstream.daemon.messages import Cursor, Feed
from sdstream.daemon.settings import Settings
from sdstream.daemon.trainer.persistence import PersistentLearner
from sdstream.daemon.trainer.store import Checkpoint, Store
from sdstream.monitoring.labelled import LabelledWindow


@pytest.fixture
def open_persistent(tmp_path):
    with ThreadPoolExecutor(1) as executor:
        yield lambda: PersistentLearner(Settings(state=str(tmp_path), shapelets=16), executor)


def test_a_label_that_cannot_be_learnt_is_skipped_with_an_event(open_persistent):
    persistent, rng = open_persistent(), np.random.default_rng(0)
    labels = [*range(limits.MAX_CLASSES + 1), 0]
    examples = [
        LabelledWindow(seq, "s", rng.normal(size=(1, 8)), label) for seq, label in enumerate(labels)
    ]
    fed = [arrays.encode(rows.LabelledWindows(examples))]
    persistent.take(Feed(Cursor(), fed, Cursor("run", 9), 9, 1, False, None, None, None))
    persistent.save()
    assert [event.kind for event in persistent.events.values()].count("label_skipped") == 1
    assert open_persistent().learner.report().labels == len(labels) - 1


def test_a_checkpoint_that_cannot_be_restored_is_set_aside(open_persistent, tmp_path):
    Store(Settings(state=str(tmp_path))).write_checkpoint(
        Checkpoint(1, Cursor("run", 9), 0, {}, b"?")
    )
    persistent = open_persistent()
    persistent.save()
    assert [event.kind for event in persistent.events.values()] == ["checkpoint_damaged"]
    assert persistent.read == Cursor()
    assert (tmp_path / "trainer.checkpoint.damaged").exists()
