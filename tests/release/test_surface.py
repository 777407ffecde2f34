from tests.release.surface import pinned, surface


def test_nothing_public_has_disappeared():
    assert sorted(pinned() - surface()) == []


def test_whatever_is_newly_public_has_been_pinned_on_purpose():
    assert sorted(surface() - pinned()) == []
