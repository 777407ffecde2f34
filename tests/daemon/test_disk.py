"""Full disks, damaged files, retention and backups, with real processes."""

import resource
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from sdstream import InputError, RequestError, SdstreamError
from sdstream.daemon import state
from sdstream.daemon.backup import restore
from sdstream.daemon.journal import database
from sdstream.daemon.journal.journal import Journal
from sdstream.simulation import machine_windows
from tests.daemons import (
    Daemon,
    ask,
    await_trainer,
    bare_socket,
    event_kinds,
    sdstream,
    teach,
    wait_until,
)

X, y = machine_windows(100, seed=3)


def flip_bytes(path, at):
    data = bytearray(path.read_bytes())
    data[at : at + 64] = bytes(byte ^ 0xFF for byte in data[at : at + 64])
    path.write_bytes(data)


def test_a_full_disk_is_refused_as_retryable_until_there_is_room(daemon):
    gateway = daemon.start("gateway")
    request = {"op": "classify", "id": "w", "label": "new", "values": X[0].tolist()}
    with bare_socket(daemon.address) as socket:
        assert ask(socket, request | {"id": "first", "label": "old"})["ok"]
        room = resource.prlimit(gateway.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(gateway.pid, resource.RLIMIT_FSIZE, (1, room[1]))
        error = ask(socket, request)["error"]
        assert (error["code"], error["retry"]) == ("disk_full", True)
        status = ask(socket, {"op": "status"})
        assert (status["disk_full"], status["classes"]) == (True, ["old"])
        resource.prlimit(gateway.pid, resource.RLIMIT_FSIZE, room)
        assert ask(socket, request)["ok"]
        records = ask(socket, {"op": "read"})["records"]
    assert [(r["seq"], r["id"]) for r in records] == [
        (1, "first"),
        (2, "first"),
        (3, "w"),
        (4, "w"),
    ]


def test_control_that_a_full_disk_refuses_changes_nothing(daemon, model_path):
    daemon.serve(model=model_path)
    trainer, client = daemon.pids()["trainer"], daemon.client()
    room = resource.prlimit(trainer, resource.RLIMIT_FSIZE)
    resource.prlimit(trainer, resource.RLIMIT_FSIZE, (1, room[1]))
    with bare_socket(daemon.address) as socket:
        for request in [{"op": "import_model"}, model_path.read_bytes()], [{"op": "pin"}]:
            assert ask(socket, *request)["error"]["code"] == "disk_full"
    resource.prlimit(trainer, resource.RLIMIT_FSIZE, room)
    assert [version.version for version in client.models()] == [1]
    assert not client.metrics().learner.pinned


def test_without_its_checkpoint_or_its_journal_the_daemon_serves_what_it_served_last(daemon):
    supervisor = daemon.serve()
    client = daemon.client()
    teach(client)
    client.rollback(1)
    supervisor.terminate()
    supervisor.wait()
    for name in "trainer.checkpoint", "journal.sqlite":
        (daemon.state / name).unlink()
    daemon.start()
    assert client.classify(X[0]).model == 1


def test_damaged_trainer_files_leave_the_last_good_model_serving(daemon):
    supervisor = daemon.serve()
    client = daemon.client()
    teach(client)
    supervisor.terminate()
    supervisor.wait()
    *_, good, newest = sorted((daemon.state / "models").glob("*.arrow"))
    flip_bytes(newest, newest.stat().st_size // 2)
    flip_bytes(daemon.state / "trainer.checkpoint", 5000)

    daemon.serve()
    await_trainer(client)
    assert {"model_damaged", "checkpoint_damaged"} <= set(event_kinds(client))
    assert client.status().model >= int(good.stem)
    assert np.mean([r.label for r in client.classify_many(X)] == np.array(y)) > 0.8
    assert client.metrics().learner.labels == 200


@pytest.mark.parametrize("damage", ["header", "pages", "newer"])
def test_a_damaged_or_newer_journal_is_named_and_left_untouched(daemon, damage):
    gateway = daemon.start("gateway")
    daemon.client().classify_many(X)
    gateway.terminate()
    gateway.wait()
    journal = daemon.state / "journal.sqlite"
    if damage == "newer":
        with closing(sqlite3.connect(journal)) as opened:
            opened.execute("PRAGMA user_version = 99")
    else:
        flip_bytes(journal, 0 if damage == "header" else 4096)
    content = journal.read_bytes()
    refused = sdstream("serve", "--state", daemon.state, "--bind", daemon.address)
    assert refused.returncode == 1
    assert ("newer format 99" if damage == "newer" else "is damaged") in refused.stderr
    assert "Traceback" not in refused.stderr
    assert journal.read_bytes() == content


def test_a_backup_of_a_running_daemon_restores(daemon, tmp_path):
    daemon.serve()
    client = daemon.client()
    teach(client)
    answers = client.classify_many(X, ids=map(str, range(100)), labels=y)
    with Daemon(tmp_path / "restored") as restored:
        assert sdstream("backup", daemon.state, restored.state).returncode == 0
        assert "not empty" in sdstream("backup", daemon.state, restored.state).stderr
        daemon.kill_everything()
        restored.serve()
        client = restored.client()
        assert client.classify_many(X, ids=map(str, range(100))) == answers
        await_trainer(client)
        assert client.metrics().learner.labels == 300


def test_retention_bounds_the_journal_spares_unread_labels_and_tells_readers(daemon):
    daemon.start("gateway", journal_megabytes=2)
    client = daemon.client()
    client.classify_many(X, ids=map(str, range(100)), labels=y)
    for _ in range(40):
        client.classify_many(X)
    wait_until(lambda: client.status().journal_bytes <= 2e6, "pruning")
    gap, kept = client.read(0, limit=2)
    assert (gap.type, gap.first, gap.seq + 1) == ("gap", 1, kept.seq)
    assert next(client.subscribe(after=0)).type == "gap"
    with pytest.raises(RequestError, match="no longer kept"):
        client.label("0", "normal")

    daemon.start("trainer")
    await_trainer(client)
    assert client.metrics().learner.labels == 100


def test_a_restore_over_a_crashed_folder_works_and_consumers_are_told(daemon, tmp_path):
    backup, client = tmp_path / "backup", daemon.client()
    daemon.start("gateway")
    client.classify_many(X[:10])
    assert sdstream("backup", daemon.state, backup).returncode == 0
    records = daemon.client().subscribe(after=0)
    client.classify_many(X)
    last = [next(records) for _ in range(110)][-1]
    assert "in use" in sdstream("restore", backup, daemon.state).stderr
    daemon.kill_everything()
    assert (daemon.state / "journal.sqlite-wal").stat().st_size

    assert sdstream("restore", backup, daemon.state).returncode == 0
    assert len(list(daemon.state.glob("replaced-*/journal.sqlite*"))) == 3
    daemon.start("gateway")
    new = [result.id for result in client.classify_many(X[:60])]
    for reader in records, client.subscribe(last.seq, run=last.run), client.subscribe(last.seq):
        notice, *found = (next(reader) for _ in range(61))
        assert (notice.type, notice.replaced, notice.seq, notice.first) == ("gap", True, 10, 11)
        assert [record.id for record in found] == new

    client.classify_many(X)  # so that the numbers alone show nothing
    with bare_socket(daemon.address) as socket:
        page = ask(socket, {"op": "read", "after": last.seq, "run": last.run, "limit": 2})
        assert [(r["type"], r["seq"]) for r in page["records"]] == [("gap", 10), ("prediction", 11)]
        assert ask(socket, {"op": "read", "after": 5, "run": "other"})["records"][0]["seq"] == 0


def test_an_ordinary_restart_is_not_taken_for_a_restore(daemon):
    client = daemon.client()
    daemon.start("gateway")
    records = daemon.client().subscribe()
    for seq in 1, 2, 3:
        client.classify(X[0])
        assert next(records).seq == seq
        daemon.kill_everything()
        daemon.start("gateway")


def test_a_restored_backup_keeps_its_format_so_that_its_own_release_can_open_it(tmp_path):
    backup, folder = tmp_path / "backup", tmp_path / "state"
    shutil.copytree(Path(__file__).parents[1] / "release" / "0.1.0" / "state", backup)
    assert sdstream("restore", backup, folder).returncode == 0
    with database.snapshot(folder / "journal.sqlite") as journal:
        assert journal.execute("PRAGMA user_version").fetchone() == (1,)
    assert (folder / state.CHECKPOINT).read_bytes() == (backup / state.CHECKPOINT).read_bytes()


def test_a_damaged_backup_changes_nothing_and_an_interrupted_restore_starts_no_daemon(tmp_path):
    backup, folder = tmp_path / "backup", tmp_path / "state"
    backup.mkdir()
    Journal(backup / "journal.sqlite").close()
    restore(backup, folder)
    good = (folder / "journal.sqlite").read_bytes()
    (folder / state.RESTORING).touch()
    with pytest.raises(InputError, match="run sdstream restore again"):
        state.claim(folder, "gateway")
    restore(backup, folder)
    assert not (folder / state.RESTORING).exists()
    flip_bytes(backup / "journal.sqlite", 4096)
    with pytest.raises(SdstreamError, match="is damaged"):
        restore(backup, folder)
    assert (folder / "journal.sqlite").read_bytes() == good


def test_surviving_a_power_cut_asks_for_the_fullest_flush(tmp_path):
    journal = Journal(tmp_path / "journal", survive_power_cut=True)
    found = [journal.sql(f"PRAGMA {name}").fetchone()[0] for name in ("synchronous", "fullfsync")]
    assert found == [2, 1]


def test_a_large_journal_is_read_through_only_after_damage_was_met(tmp_path, monkeypatch):
    path = tmp_path / "journal.sqlite"
    journal = Journal(path)
    (page,) = journal.sql("SELECT rootpage FROM sqlite_master WHERE name = 'history'").fetchone()
    journal.close()
    good = path.read_bytes()
    flip_bytes(path, 4096 * (page - 1))
    monkeypatch.setattr(database, "_CHECKED_BYTES", 0)
    with (
        closing(Journal(path)) as journal,
        pytest.raises(SdstreamError, match="is damaged"),
        database.explaining_errors(path),
    ):
        journal.sql("SELECT * FROM history")
    with pytest.raises(sqlite3.DatabaseError):
        Journal(path)
    path.write_bytes(good)
    Journal(path).close()
    assert not [*tmp_path.glob("*.suspect")]
