import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

gc.set_threshold(50_000)  # the suite's heap is large, and collecting it is slow
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

# These start first, so that no process is still at a long file when the others have ended.
SLOW_FILES = (
    "test_page",
    "test_daemon_commands",
    "test_generic_cpu",
    "test_end_to_end",
    "test_faults",
    "test_executors",
    "test_examples",
    "test_tutorial",
)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: not item.path.name.startswith(SLOW_FILES))


@pytest.fixture(scope="session")
def data_folder():
    """The public data sets that docs/benchmarks.md lists. Tests that need them skip without."""
    folder = os.environ.get("SDSTREAM_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set SDSTREAM_TEST_DATA to a folder of the public data sets")
    return Path(folder)
