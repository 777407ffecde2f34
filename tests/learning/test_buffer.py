import numpy as np

from sdstream.learning import buffer
from sdstream.learning.buffer import Buffer, Entry


def filled(labels, capacity, length=4):
    kept = Buffer(capacity)
    for key, label in enumerate(labels):
        window = np.zeros((1, length))
        entry = Entry(key, "s", window, label, kept.clock)
        kept.make_room(entry)
        kept.add(entry)
    return kept


def test_the_oldest_window_of_the_largest_class_makes_room():
    kept = filled(["rare"] * 2 + ["common"] * 98, capacity=10)
    assert sorted(kept.slots) == [0, 1, *range(92, 100)]
    assert sorted(kept.entries) == list(range(10))


def test_large_windows_lower_the_number_kept(monkeypatch):
    monkeypatch.setattr(buffer, "MAX_BYTES", 30 * 800)
    assert len(filled("ab" * 50, capacity=100, length=100)) == 30
    assert len(filled("ab" * 50, capacity=100, length=10_000)) == buffer.BUFFER.fewest_windows


def test_merged_classes_are_evicted_in_order_of_age():
    kept = filled("abab", capacity=4)
    kept.rename("a", "b")
    assert kept.counts() == {"b": 4}
    assert [slot for slot, _ in kept.make_room(kept.entries[3])] == [0]


def test_a_sample_favours_recent_windows_and_holds_every_class():
    kept = filled(["rare"] + ["common"] * 1999, capacity=2000)
    keys = [entry.key for entry in kept.sample(200, 200, 0, np.random.default_rng(0))]
    assert len(set(keys)) == 200 and keys[0] == 0
    assert np.median(keys) > 1600
