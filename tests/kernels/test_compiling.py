import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import sdstream
from sdstream.kernels import compiling, embedding, views
from sdstream.monitoring.anomaly import layout

CALLER = """
from callee import bump
from sdstream.arrays import Floats
from sdstream.kernels.compiling import kernel

@kernel
def first_bumped(numbers: Floats):
    return bump(numbers[0])
"""
CALLEE = """
from sdstream.kernels.compiling import helper

@helper
def bump(number):
    return number + {}
"""
# All kernels get their cache in one way. One with numba's own would fail at its import.
ONE_KERNEL = """
import importlib, pkgutil, numpy as np
from sdstream import kernels
from sdstream.shapelets.classic.paa import paa
from sdstream.shapelets.windows import FlatWindows

for module in pkgutil.iter_modules(kernels.__path__, "sdstream.kernels."):
    importlib.import_module(module.name)
assert paa(FlatWindows.of(np.float32([[[1, 3, 5, 7]]])), 2.0).points[0, :2].tolist() == [2, 6]
print(kernels.__file__)
"""
ONE = np.ones(2, np.float32)


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch):
    """Imports a kernel anew, as another process would, with its cache in tmp_path/cache."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(1))

    def forget():
        sys.modules.pop("caller", None)
        sys.modules.pop("callee", None)

    yield lambda: forget() or importlib.import_module("caller").first_bumped
    forget()


def compilations(function, *arguments):
    with numba.core.event.install_recorder("numba:run_pass") as recorder:
        function(*arguments)
    return len(recorder.buffer)


def test_a_second_process_compiles_nothing(fresh_kernel):
    assert compilations(fresh_kernel(), ONE) > 0
    assert compilations(fresh_kernel(), ONE) == 0


def test_there_is_one_signature(fresh_kernel):
    kernel = fresh_kernel()
    kernel(ONE)
    assert compilations(kernel, np.frombuffer(ONE.tobytes(), np.float32)) == 0
    with pytest.raises(TypeError):
        kernel(np.ones(2))


def test_an_edit_to_a_callee_in_another_file_is_seen(fresh_kernel, tmp_path):
    assert fresh_kernel()(ONE) == 2
    (tmp_path / "callee.py").write_text(CALLEE.format(10))
    assert fresh_kernel()(ONE) == 11


def test_the_constants_of_an_imported_module_count_as_source():
    sources = compiling._sources(embedding.find_discords.__wrapped__, set())
    assert {Path(layout.__file__), Path(views.__file__)} <= sources


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("kept", [0, 40])
def test_a_damaged_cache_is_rebuilt(fresh_kernel, tmp_path, pattern, kept):
    fresh_kernel()(ONE)
    (file,) = (tmp_path / "cache").rglob(pattern)
    file.write_bytes(file.read_bytes()[:kept])
    assert fresh_kernel()(ONE) == 2
    assert compilations(fresh_kernel(), ONE) == 0


def test_a_full_disk_costs_only_the_cache(fresh_kernel, monkeypatch):
    def no_space(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(numba.core.caching.IndexDataCacheFile, "save", no_space)
    assert fresh_kernel()(ONE) == 2


def test_the_kernels_load_and_run_with_no_writable_folder(tmp_path):
    # Files stand where the folders would go, since permissions do not stop root.
    copy, blocked = tmp_path / "sdstream", tmp_path / "blocked"
    shutil.copytree(Path(sdstream.__file__).parent, copy, ignore=lambda *_: ["__pycache__"])
    for file in blocked, copy / "kernels" / "__pycache__":
        file.touch()
    folders = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    output = subprocess.check_output(
        [sys.executable, "-c", ONE_KERNEL], cwd=tmp_path, env=os.environ | folders, text=True
    )
    assert Path(output.strip()).is_relative_to(copy)
    assert not list(tmp_path.rglob("*.nbi"))
