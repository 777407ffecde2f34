"""The commands that give a class's name question one that looks like a known one."""

import pytest

from sdstream.errors import InputError
from sdstream.simulation import machine_windows
from tests.cli.test_fit_predict_explain import run
from tests.daemons import Daemon

X, _ = machine_windows(3, seed=0)


def test_a_name_that_differs_by_case_or_spaces_needs_insisting_on(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("start,end,label\n2026-01-01T00:00:00,2026-01-01T00:00:09,Outer Race\n")
    with Daemon(tmp_path) as daemon:
        daemon.serve()
        client = daemon.client()
        labels = ["outer_race", "leak", None]
        client.classify_many(X, labels=labels, times=[0, 1, 1767225605])

        def command(*words):
            return run(*words, "--connect", daemon.address)

        for words, like in [
            (("acknowledge", 1, "--label", "Normal"), "normal"),
            (("label", log), "outer_race"),
            (("rename-class", "leak", "outerrace "), "outer_race"),
        ]:
            with pytest.raises(InputError, match=f"differs from '{like}' only.*--new-class"):
                command(*words)
        assert client.status().classes == ["outer_race", "leak"]

        command("rename-class", "leak", "Leak")
        command("label", log, "--new-class")
        command("label", log)
        assert client.status().classes == ["outer_race", "Leak", "Outer Race"]
        command("rename-class", "Outer Race", "LEAK", "--new-class")
        with pytest.raises(InputError, match="no alarm 1"):
            command("acknowledge", 1, "--label", "Normal", "--new-class")
        client.rename_class("LEAK", "NORMAL")
        assert client.status().classes == ["outer_race", "Leak", "NORMAL"]
