import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

gc.set_threshold(50_000)  # the suite's heap is large, and collecting it is slow
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_folder():
    """The public data sets that docs/benchmarks.md lists. Tests that need them skip without."""
    folder = os.environ.get("SDSTREAM_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set SDSTREAM_TEST_DATA to a folder of the public data sets")
    return Path(folder)
