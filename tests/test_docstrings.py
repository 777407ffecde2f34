"""Every class says what it is for, and every example in a docstring runs."""

import ast
import doctest
import importlib
from pathlib import Path

import pytest

import sdstream
import sdstream.river
import sdstream.sklearn
from tests.daemons import Daemon

ROOT = Path(sdstream.__file__).parent
SOURCES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): path.read_text()
    for path in sorted(ROOT.rglob("*.py"))
}
NEED_EXAMPLES = [
    sdstream.fit,
    sdstream.read,
    sdstream.Model,
    sdstream.Client,
    sdstream.AsyncClient,
    *(
        getattr(module, name)
        for module in (sdstream.river, sdstream.sklearn)
        for name in module.__all__
    ),
]


def test_every_class_has_a_docstring():
    bare = [
        f"{module}.{node.name}"
        for module, source in SOURCES.items()
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.ClassDef) and not ast.get_docstring(node)
    ]
    assert bare == []


def test_the_main_entry_points_have_examples():
    assert [each for each in NEED_EXAMPLES if ">>>" not in each.__doc__] == []


@pytest.mark.parametrize("module", [name for name, source in SOURCES.items() if ">>>" in source])
def test_the_examples_run(module, tmp_path, monkeypatch):
    """They run in an empty folder. `address` is that of a real daemon, where they use one."""
    monkeypatch.chdir(tmp_path)
    with Daemon(tmp_path / "daemon") as daemon:
        if "Client(address)" in SOURCES[module]:
            daemon.serve()
        names = {"address": daemon.address}
        result = doctest.testmod(importlib.import_module(module), extraglobs=names)
    assert result.attempted and not result.failed
