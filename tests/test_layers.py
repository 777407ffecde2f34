"""Imports point down the layers only, and light parts stay light."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import sdstream

ROOT = Path(sdstream.__file__).parent
LAYERS = [
    "__main__",
    "cli",
    "river",
    "sklearn",
    "reports",
    "dashboard",
    "daemon",
    "wire",
    "online",
    "formats",
    "shapelets",
    "kernels",
]
BASE = [
    "simulation",
    "windowing",
    "arrays",
    "checksum",
    "files",
    "text",
    "labels",
    "limits",
    "errors",
]
ORDER = [*LAYERS, *BASE, "__version__"]


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def modules():
    for path in sorted(set(ROOT.rglob("*.py")) - {ROOT / "__init__.py"}):
        yield path, path.relative_to(ROOT).parts[0].removesuffix(".py")


def test_imports_point_down():
    upward = [
        f"{path} imports {name}"
        for path, layer in modules()
        for name in imports_of(path)
        if name.startswith("sdstream.") and ORDER.index(name.split(".")[1]) < ORDER.index(layer)
    ]
    assert upward == []


@pytest.mark.parametrize(
    ("library", "layers"),
    [
        ("numba", {"kernels"}),
        ("zmq", {"wire", "daemon"}),
        ("sqlite3", {"daemon"}),
        ("typer", {"cli"}),
    ],
)
def test_a_library_stays_in_its_layers(library, layers):
    users = {
        layer
        for path, layer in modules()
        for name in imports_of(path)
        if name.split(".")[0] == library
    }
    assert users == layers


@pytest.mark.parametrize(
    ("module", "heavy"),
    [
        ("sdstream.daemon.gateway", {"numba", "river", "scipy", "pyarrow"}),
        ("sdstream.wire.client", {"numba", "river", "scipy", "pyarrow"}),
        ("sdstream.daemon.worker", {"river"}),
        ("sdstream.cli.app", {"numba", "river", "numpy", "pyarrow", "zmq"}),
    ],
)
def test_light_parts_import_nothing_heavy(module, heavy):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not heavy & set(loaded)
