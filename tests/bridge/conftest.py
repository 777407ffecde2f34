import pytest

from tests.daemons import Daemon


@pytest.fixture
def daemon(tmp_path):
    """Not started yet. It takes the readings of `tests.bridge.sensors`."""
    with Daemon(tmp_path, channels="a,b", rate=1, window=4, wait_seconds=600) as daemon:
        yield daemon
