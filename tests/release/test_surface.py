from tests.release.surface import pinned, surface


def test_nothing_public_has_disappeared():
    # An argument that has become optional can still be given.
    offered = {line for each in surface() for line in (each, each.replace("=)", ")"))}
    assert sorted(pinned() - offered) == []


def test_whatever_is_newly_public_has_been_pinned_on_purpose():
    assert sorted(surface() - pinned()) == []
