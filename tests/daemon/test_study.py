"""Nothing that the trainer meets may stop it at every start."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sdstream import limits
from sdstream.daemon import rows
from sdstream.daemon.messages import Cursor, Feed, Packed
from sdstream.daemon.settings import Settings
from sdstream.daemon.store import Checkpoint, Store
from sdstream.daemon.study import Study


@pytest.fixture
def open_study(tmp_path):
    with ThreadPoolExecutor(1) as executor:
        yield lambda: Study(Settings(state=str(tmp_path), shapelets=16), executor)


def test_a_label_that_cannot_be_learnt_is_skipped_with_an_event(open_study):
    study, rng = open_study(), np.random.default_rng(0)
    labels = [*range(limits.MAX_CLASSES + 1), 0]
    lessons = [
        rows.Lesson(seq, "s", Packed.of(rng.normal(size=(1, 8))), label, None, None, {}, None, None)
        for seq, label in enumerate(labels)
    ]
    fed = [rows.encode(rows.Lessons(lessons))]
    study.take(Feed(Cursor(), fed, Cursor("run", 9), 9, 1, False, None))
    study.save()
    assert [event.kind for event in study.events.values()].count("label_skipped") == 1
    assert open_study().learner.report().labels == len(labels) - 1


def test_a_checkpoint_that_cannot_be_restored_is_set_aside(open_study, tmp_path):
    Store(Settings(state=str(tmp_path))).write_checkpoint(
        Checkpoint(1, Cursor("run", 9), 0, {}, b"?")
    )
    study = open_study()
    study.save()
    assert [event.kind for event in study.events.values()] == ["checkpoint_damaged"]
    assert study.read == Cursor()
    assert (tmp_path / "trainer.checkpoint.damaged").exists()
