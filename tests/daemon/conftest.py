import pytest

import sdstream
from sdstream.simulation import machine_windows
from tests.daemons import Daemon


@pytest.fixture(scope="session")
def model_path(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "machine.arrow"
    sdstream.fit(*machine_windows(120, seed=100), size=128).save(path)
    return path


@pytest.fixture
def daemon(tmp_path):
    """Not started yet."""
    with Daemon(tmp_path) as daemon:
        yield daemon
