import os
import subprocess
import sys
from pathlib import Path


def test_the_kernels_match_their_slow_versions_without_wide_vectors():
    tests = [
        Path(__file__).with_name(f"test_{n}.py")
        for n in ("classic", "multiscale", "intervals", "memory")
    ]
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-pno:cacheprovider", *tests],
        env=os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout + run.stderr
