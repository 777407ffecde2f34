from tests import faults


def test_seeded_kills_and_freezes_lose_double_and_change_nothing(tmp_path):
    # This seed kills the gateway, the trainer, a worker and everything, and freezes the gateway.
    faulty, figures = faults.run(tmp_path, faults=8, seed=11)
    assert faulty == dict.fromkeys(faulty, 0)
    assert figures["labels"] > 0
