from types import SimpleNamespace

import pytest

from tests import faults


def test_seeded_kills_and_freezes_lose_double_and_change_nothing(tmp_path):
    # This seed kills each part but the dashboard, and all at once, and freezes the gateway.
    faulty, figures = faults.run(tmp_path, faults=8, seed=232)
    assert faulty == dict.fromkeys(faulty, 0)
    assert figures["labels"] > 0 and figures["notifications"] > 0


@pytest.mark.parametrize(
    ("names", "told", "expected"),
    [
        (["wear"], [0], {}),
        (["wear", "soaring"], [0, 1], {}),
        (["wear", "wear"], [0, 1], {"alarms doubled": 1}),
        (["wear"], [0, 0], {"alarms doubled": 1}),
        (["wear"], [], {"alarm events lost": 1}),
        ([], [], {"episodes without an alarm": 1}),
    ],
)
def test_the_check_tells_a_replaced_alarm_from_a_doubled_or_lost_one(names, told, expected):
    common = {"stream": "pump", "cause": "class", "start": 0, "end": None, "note": None}
    alarms = [
        SimpleNamespace(ended_by=None, alarm=n, raised_as=name, **common)
        for n, name in enumerate(names)
    ]
    events = [
        SimpleNamespace(type="event", kind="alarm_raised", figures={"alarm": n}) for n in told
    ]
    counts = faults.check_alarms(faults.Record("pump", episodes=[(0, False)]), alarms, events)
    assert {name: count for name, count in counts.items() if count} == expected
