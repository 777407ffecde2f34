"""Migrations, on the state folder that release 0.1.0 wrote."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from itertools import count
from pathlib import Path

import pytest

from sdstream.daemon.gateway.parts.served_model import ServedModel
from sdstream.daemon.journal import alarms, inboxes, watches
from sdstream.daemon.journal.journal import Journal
from sdstream.daemon.journal.upgrading import migrations
from sdstream.daemon.loading import load_settings
from sdstream.daemon.trainer.persistence import PersistentLearner
from sdstream.shapelets.executors import InlineExecutor

RELEASE = Path(__file__).parent.parent / "release" / "0.1.0"

# Forks once for each statement, and lets the nth child die just before its nth.
CRASHING = """
import itertools, os, shutil, sqlite3, sys
from pathlib import Path
from sdstream.daemon.journal.database import open_database

def connect(*arguments, connect=sqlite3.connect, **options):
    database = connect(*arguments, **options)
    database.set_trace_callback(lambda _: next(statements) == fatal and os._exit(9))
    return database

sqlite3.connect = connect
for fatal in itertools.count():
    path, statements = Path(shutil.copy(sys.argv[1], f"{sys.argv[2]}/{fatal}")), itertools.count()
    if not os.fork():
        open_database(path, False)
        os._exit(0)
    if not os.wait()[1]:
        break
"""


def contents(path):
    with closing(Journal(path)) as journal:
        return [*journal.database.iterdump(), journal.sql("PRAGMA user_version").fetchone()]


def test_a_crash_at_any_statement_leaves_a_journal_that_opens_whole(tmp_path):
    released = RELEASE / "state" / "journal.sqlite"
    subprocess.run([sys.executable, "-c", CRASHING, released, tmp_path], check=True)
    expected = contents(Path(shutil.copy(released, tmp_path / "undisturbed")))
    assert expected[-1] == (len(migrations.STEPS) + 1,)
    versions = set()
    for fatal in count():
        if not (path := tmp_path / str(fatal)).exists():
            break
        with closing(sqlite3.connect(path)) as crashed:
            versions |= set(crashed.execute("PRAGMA user_version").fetchone())
        assert contents(path) == expected
    assert versions == set(range(1, expected[-1][0] + 1))


def test_a_step_that_fails_is_undone_and_those_before_it_are_not_repeated(tmp_path):
    def fails(database):
        database.execute("CREATE TABLE half (x)")
        raise MemoryError

    path, before = tmp_path / "journal", len(migrations.STEPS)
    Journal(path).close()
    try:
        migrations.STEPS += [lambda database: database.execute("CREATE TABLE once (x)"), fails]
        for _ in range(2):
            with pytest.raises(MemoryError):
                Journal(path)
    finally:
        del migrations.STEPS[before:]
    with closing(sqlite3.connect(path)) as database:
        tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
        assert "once" in tables and "half" not in tables
        assert database.execute("PRAGMA user_version").fetchone() == (before + 2,)


@pytest.mark.parametrize("is_damaged", [False, True])
def test_the_served_model_keeps_its_check_across_the_change_of_checksum(tmp_path, is_damaged):
    path = Path(shutil.copy(RELEASE / "state" / "journal.sqlite", tmp_path))
    with closing(sqlite3.connect(path)) as database, database:
        (body,) = database.execute("SELECT body FROM facts WHERE name = 'model_file'").fetchone()
        body = body[:-1] + bytes([body[-1] ^ is_damaged])
        database.execute("UPDATE facts SET body = ? WHERE name = 'model_file'", (body,))
    served = ServedModel(Journal(path))
    assert (served.was_lost, served.current is None) == (is_damaged, is_damaged)


def test_a_released_journal_takes_readings(tmp_path):
    with closing(Journal(Path(shutil.copy(RELEASE / "state" / "journal.sqlite", tmp_path)))) as old:
        with old.transaction():
            inboxes.add(old, [("pump", bytes(24))])
        assert [*inboxes.batches(old), *inboxes.progresses(old)] == [(1, "pump", bytes(24))]
        assert ServedModel(old).facts.rate is None


def test_the_checkpoint_is_untouched_until_it_is_replaced_whole(tmp_path):
    folder = Path(shutil.copytree(RELEASE / "state", tmp_path / "state"))
    settings = load_settings(RELEASE / "settings.toml", state=folder)
    released = (folder / "trainer.checkpoint").read_bytes()
    migrated = PersistentLearner(settings, InlineExecutor())
    assert (folder / "trainer.checkpoint").read_bytes() == released
    migrated.save()
    assert (folder / "trainer.checkpoint").read_bytes() != released
    reopened = PersistentLearner(settings, InlineExecutor())
    assert reopened.learner.report() == migrated.learner.report()
    assert reopened.learner.report().labels == 52 and not reopened.events


def test_a_streams_condition_is_known_before_it_sends_again(tmp_path):
    released = RELEASE.with_name("0.2.0") / "monitor" / "journal.sqlite"
    with closing(Journal(Path(shutil.copy(released, tmp_path)))) as journal:
        assert watches.conditions(journal) == {
            "mended": (True, False, ()),
            "stuck": (True, False, (1,)),
        }
        assert dict(watches.states(journal))["stuck"].timers.sensor.alarm == 2
        assert alarms.silences(journal)["mended"].muted_until
