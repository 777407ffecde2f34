from tests import faults


def test_seeded_kills_and_freezes_lose_double_and_change_nothing(tmp_path):
    # This seed kills each part but the dashboard, and all at once, and freezes the gateway.
    faulty, figures = faults.run(tmp_path, faults=8, seed=232)
    assert faulty == dict.fromkeys(faulty, 0)
    assert figures["labels"] > 0 and figures["notifications"] > 0
