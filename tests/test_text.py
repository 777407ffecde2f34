import pytest

from sdstream.text import suggestion

NAMES = ["window", "workers", "fast", "bearing_fault", "1"]


@pytest.mark.parametrize(
    ("typo", "meant"),
    [("windw", "window"), ("WORKERS", "workers"), ("fsat", "fast"), ("bearing", "bearing_fault")],
)
def test_a_near_miss_gets_a_suggestion(typo, meant):
    assert suggestion(typo, NAMES) == f"; did you mean {meant!r}?"


@pytest.mark.parametrize("wrong", ["banana", "width", "slow", "2", ""])
def test_anything_else_gets_none(wrong):
    assert suggestion(wrong, NAMES) == ""
