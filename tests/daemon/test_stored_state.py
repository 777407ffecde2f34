"""Journal, retention and store, without processes."""

import os
import time
import tracemalloc
from dataclasses import replace

import pytest

import sdstream
from sdstream.daemon.journal import windows
from sdstream.daemon.journal.journal import Journal
from sdstream.daemon.journal.retention import Retention
from sdstream.daemon.journal.rows import LabelChanges, Predictions
from sdstream.daemon.messages import Answers, Cursor
from sdstream.daemon.settings import DAY, Settings
from sdstream.daemon.trainer.migrations import FORMAT_VERSION
from sdstream.daemon.trainer.store import Checkpoint, Store
from sdstream.wire.reports import Event


def write_events(journal, count):
    with journal.transaction():
        for _ in range(count):
            journal.append_event(Event("test", "a reason"))


def prune(retention):
    retention.prune()
    while retention.is_behind:
        retention.prune()


def test_numbers_are_not_used_again_after_everything_is_pruned(tmp_path):
    journal = Journal(tmp_path / "journal")
    write_events(journal, 600)
    prune(Retention(journal, Settings(journal_days=1e-12)))
    assert journal.pruned == 600
    journal.close()
    assert Journal(tmp_path / "journal").last == 600


def test_a_step_forwards_of_the_wall_clock_prunes_nothing(tmp_path, monkeypatch):
    journal = Journal(tmp_path / "journal")
    retention, later = Retention(journal, Settings()), time.time() + 1000 * DAY
    write_events(journal, 3)
    monkeypatch.setattr(time, "time", lambda: later)
    prune(retention)
    assert journal.pruned == 0


def test_a_receipt_dated_in_the_future_does_not_hold_up_those_after_it(tmp_path):
    journal = Journal(tmp_path / "journal")
    with journal.transaction():
        for n in range(5000):
            written = time.time() + (0 if n else 365 * DAY)
            journal.sql(
                "INSERT INTO receipts VALUES ('s', ?, 0, ?, '', ?)", (n, written, bytes(500))
            )
    prune(Retention(journal, Settings(journal_megabytes=1)))
    assert journal.size < 1e6


def test_unread_labels_crowd_the_journal_until_the_trainer_has_saved_them(tmp_path):
    journal = Journal(tmp_path / "journal")
    retention = Retention(journal, Settings(journal_megabytes=1))
    with journal.transaction():
        for n in range(20):
            journal.append(LabelChanges("s", [str(n)], ["a"], [None]), bytes(100_000))
    prune(retention)
    assert retention.is_full_of_labels
    assert journal.size > 2e6
    retention.learnt[0] = journal.last
    prune(retention)
    assert not retention.is_full_of_labels
    assert journal.size < 1e6


def test_a_cursor_past_what_a_power_cut_left_goes_back_to_where_numbers_were_used_again(tmp_path):
    first = Journal(tmp_path / "journal")
    write_events(first, 5)
    first.close()
    for _ in range(2):
        later = Journal(tmp_path / "journal")
        write_events(later, 10)
        assert later.place_of(Cursor(first.run, 8)) == 5
        assert later.place_of(Cursor(first.run, 3)) == 3
        assert later.place_of(Cursor("another journal", 3)) is None
        later.close()


def test_reading_windows_back_holds_on_to_no_memory(tmp_path):
    journal = Journal(tmp_path / "journal")
    with journal.transaction():
        for id in "ab":
            row = Predictions("s", [id], [0], [0], Answers.without_model(1), 1, 3, "float32", None)
            journal.append(row, id.encode() * 12)
    tracemalloc.start()
    for id in "ab" * 5000:
        assert windows.find(journal, "s", [id])[id].values(journal).tobytes() == id.encode() * 12
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 200_000


def test_an_event_that_the_trainer_repeats_is_recorded_once(tmp_path):
    journal = Journal(tmp_path / "journal")
    with journal.transaction():
        for key in "aba":
            journal.append_event(Event("test", "a reason"), key)
    assert journal.last == 2


def test_old_versions_go_by_size_and_age_but_never_the_serving_one(tmp_path, model_path):
    megabytes = 3.5 * model_path.stat().st_size / 1e6
    store = Store(Settings(state=str(tmp_path), models_megabytes=megabytes))
    for version in range(1, 7):
        store.write_model(replace(sdstream.load(model_path), version=version))
    store.prune(serving=1)
    assert store.versions() == [1, 5, 6]
    for path in (tmp_path / "models").iterdir():
        os.utime(path, (0, 0))
    store.prune(serving=1)
    assert store.versions() == [1]


def test_a_write_that_was_cut_short_leaves_the_last_checkpoint(tmp_path):
    saved = Checkpoint(FORMAT_VERSION, Cursor("run", 7), 0, {}, b"learner")
    Store(Settings(state=str(tmp_path))).write_checkpoint(saved)
    (tmp_path / ".trainer.checkpoint.0a0a.draft").write_bytes(b"half")
    assert Store(Settings(state=str(tmp_path))).read_checkpoint() == saved
    assert not list(tmp_path.glob(".*"))


def test_a_newer_checkpoint_is_refused_and_left_in_place(tmp_path):
    store = Store(Settings(state=str(tmp_path)))
    store.write_checkpoint(Checkpoint(99, Cursor(), 0, {}, b""))
    with pytest.raises(sdstream.SdstreamError, match="newer format 99"):
        store.read_checkpoint()
    assert (tmp_path / "trainer.checkpoint").exists()


def test_the_trainer_leaves_the_drafts_of_other_parts(tmp_path):
    (draft := tmp_path / ".notified.json.0a0a.draft").write_bytes(b"half")
    Store(Settings(state=str(tmp_path)))
    assert draft.exists()
