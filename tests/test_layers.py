"""Imports point down the layers only, and light parts stay light."""

import ast
import re
import subprocess
import sys
from collections import Counter
from itertools import combinations
from pathlib import Path

import pytest

import sdstream

ROOT = Path(sdstream.__file__).parent
LAYERS = """
    __main__ cli river sklearn reports notifier dashboard bridge
    daemon.supervisor daemon.backup daemon.gateway daemon.trainer daemon.worker daemon.journal
    daemon evaluation learning monitoring wire formats
    shapelets.serving shapelets.held_out shapelets.fitting shapelets.overview shapelets.model
    shapelets.explaining shapelets.model_file monitoring.anomaly
    shapelets.classic shapelets.multiscale shapelets.heads shapelets kernels
    monitoring.anomaly.layout simulation sampling conversion channel_order class_weights setting
    arrays checksum files text labels limits errors __version__
""".split()  # noqa: SIM905
# Neither of a pair imports the other.
APART = [
    *combinations(["daemon.gateway", "daemon.trainer", "daemon.worker"], 2),
    ("shapelets.classic", "shapelets.multiscale"),
]
# The same idea, for two libraries.
SHARED_NAMES = {"ShapeletClassifier", "ShapeletDetector", "ShapeletTransformer"}


def layer_of(module):
    name = module.removeprefix("sdstream.") + "."
    return max((layer for layer in LAYERS if name.startswith(f"{layer}.")), key=len)


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def modules():
    for path in sorted(set(ROOT.rglob("*.py")) - {ROOT / "__init__.py"}):
        yield path, layer_of(".".join(path.relative_to(ROOT).with_suffix("").parts))


def classes():
    for path, _ in modules():
        nodes = ast.walk(ast.parse(path.read_text()))
        yield from (node for node in nodes if isinstance(node, ast.ClassDef))


def test_imports_point_down():
    wrong = [
        f"{path} imports {name}"
        for path, layer in modules()
        for name in imports_of(path)
        if name.startswith("sdstream.")
        and (LAYERS.index(layer_of(name)) < LAYERS.index(layer) or (layer, layer_of(name)) in APART)
    ]
    assert wrong == []


def test_no_package_has_too_many_modules_to_take_in():
    sizes = Counter(path.parent for path, _ in modules() if not path.name.startswith("__"))
    assert {str(folder): size for folder, size in sizes.items() if size > 17} == {}


def test_all_sql_is_in_the_journals_package():
    sql = re.compile(r"\.sql\b|\.execute(many)?\(|\b(SELECT|INSERT|DELETE|PRAGMA|WHERE) ")
    assert {layer for path, layer in modules() if sql.search(path.read_text())} == {
        "daemon.journal"
    }


def test_every_class_has_a_name_of_its_own():
    names = Counter(node.name.lstrip("_") for node in classes())
    assert {name for name, count in names.items() if count > 1} == SHARED_NAMES


def test_the_tests_do_not_import_the_benchmarks():
    found = {name for path in Path(__file__).parent.rglob("*.py") for name in imports_of(path)}
    assert [name for name in found if name.startswith("benchmarks")] == []


@pytest.mark.parametrize(
    ("library", "layers"),
    [
        ("numba", {"kernels"}),
        ("zmq", {"wire", "daemon.gateway"}),
        ("sqlite3", {"daemon.journal"}),
        ("typer", {"cli"}),
        ("paho", {"bridge"}),
        ("nats", {"bridge"}),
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
        ("sdstream.daemon.gateway.server", {"river", "pyarrow"}),
        ("sdstream.wire.client", {"numba", "river", "scipy", "pyarrow"}),
        ("sdstream.bridge.service", {"numba", "river", "scipy", "pyarrow", "paho", "nats"}),
        ("sdstream.daemon.worker", {"river"}),
        ("sdstream.cli.app", {"numba", "river", "numpy", "pyarrow", "zmq"}),
    ],
)
def test_light_parts_import_nothing_heavy(module, heavy):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not heavy & set(loaded)
