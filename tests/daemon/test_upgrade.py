"""Streams go on where release 0.2.0 left them. `record_fleet` wrote the journal under it."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from sdstream.daemon import state
from sdstream.simulation import Pump
from tests.daemon.in_memory import InMemory
from tests.release.record import FLEET, FLEET_SETTINGS, spell

JOURNAL = Path(__file__).with_name("fleet-0.2.0.sqlite")
RELEASES = Path(__file__).parent.parent / "release"
FIRST = FLEET_SETTINGS["baseline_windows"]


class Upgraded(InMemory):
    """One stream of the recorded fleet. With no trainer, only its own watch judges it."""

    def __init__(self, folder, stream, *statements, journal=JOURNAL):
        path = shutil.copy(journal, folder / state.JOURNAL)
        with closing(sqlite3.connect(path)) as database, database:
            for statement in statements:
                database.execute(statement)
        super().__init__(folder, **FLEET_SETTINGS)
        self.trainer = None
        self.run(0.2)
        self.stream = stream
        self.pump = Pump([*FLEET].index(stream))
        for each in FLEET[stream][0]:
            spell(self.pump, *each)

    def feed(self, count, gains=1, offset=0):
        values = spell(self.pump, gains, offset, count)
        results = self.ask("classify", stream=self.stream, values=values)["results"]
        return [result["anomaly"] for result in results]

    def alarms(self):
        """The cause of each, and how it stands."""
        return [
            (alarm["cause"], "open" if alarm["end"] is None else alarm["ended_by"] or "over")
            for alarm in self.ask("alarms", all=True, stream=self.stream)["alarms"]
        ]


@pytest.mark.parametrize("journal", sorted(RELEASES.glob("*/fleet.sqlite")), ids=str)
@pytest.mark.parametrize("stream", FLEET)
def test_a_later_releases_streams_keep_their_alarms_while_nothing_changes(
    tmp_path, journal, stream
):
    daemon = Upgraded(tmp_path, stream, journal=journal)
    before = daemon.alarms()
    assert bool(before) == (stream not in ("healthy", "young"))
    scores = daemon.feed(20, *FLEET[stream][0][-1][:2])
    assert (scores[0] is None) == (stream == "young")
    assert daemon.alarms() == before


def test_a_healthy_machine_is_scored_at_once_and_raises_no_alarm(tmp_path):
    daemon = Upgraded(tmp_path, "healthy")
    assert np.mean(np.array(daemon.feed(8 * FIRST)) >= 1) <= 0.02
    assert not daemon.alarms()


def test_a_fault_that_begins_with_the_upgrade_is_one_alarm(tmp_path):
    daemon = Upgraded(tmp_path, "healthy")
    daemon.feed(3 * FIRST, gains=6)
    assert daemon.alarms() == [("unusual", "open")]
    daemon.feed(FIRST)
    assert daemon.alarms() == [("unusual", "over")]


@pytest.mark.parametrize("count", [0, 8, 3 * FIRST])
@pytest.mark.parametrize("stream", ["loud", "shifted"])
def test_an_open_alarm_lasts_as_long_as_its_fault(tmp_path, stream, count):
    """A shift would settle, but for the verdict that has named it."""
    daemon = Upgraded(tmp_path, stream)
    gains, offset, _ = FLEET[stream][0][-1]
    if count:
        assert min(daemon.feed(count, gains, offset)) >= 1
    assert daemon.alarms() == [("unusual", "open")]
    daemon.feed(11)
    assert daemon.alarms() == [("unusual", "over")]
    daemon.feed(2 * FIRST)
    assert daemon.alarms() == [("unusual", "over")]


def test_an_open_alarm_settles_once_its_name_is_withdrawn(tmp_path):
    daemon = Upgraded(tmp_path, "shifted")
    daemon.ask("acknowledge", alarm=2, label=None)
    daemon.feed(3 * FIRST, offset=10)
    assert daemon.alarms() == [("unusual", "settled")]


@pytest.mark.parametrize("later", [1, 3 * FIRST])
def test_what_was_called_normal_stays_quiet_until_that_is_withdrawn(tmp_path, later):
    daemon = Upgraded(tmp_path, "idling")
    daemon.feed(later)
    daemon.feed(24, gains=0.2)
    daemon.feed(12)
    assert daemon.alarms() == [("unusual", "over")]
    daemon.ask("acknowledge", alarm=3, label=None)
    daemon.feed(12, gains=0.2)
    assert daemon.alarms() == [("unusual", "over"), ("unusual", "open")]


def test_a_stillness_that_was_called_normal_may_come_again_but_not_a_longer_one(tmp_path):
    daemon = Upgraded(tmp_path, "resting")
    daemon.feed(8, gains=(1, 0))
    daemon.feed(3 * FIRST)
    assert daemon.alarms() == [("sensor", "over")]
    daemon.feed(FIRST, gains=(1, 0))
    assert daemon.alarms() == [("sensor", "over"), ("sensor", "open")]


def test_a_half_collected_baseline_is_completed(tmp_path):
    daemon = Upgraded(tmp_path, "young")
    assert [score is None for score in daemon.feed(20)] == [True] * 15 + [False] * 5
    daemon.feed(2 * FIRST)
    assert not daemon.alarms()
    daemon.feed(8, gains=6)
    assert daemon.alarms() == [("unusual", "open")]


def test_a_half_collected_baseline_whose_windows_are_gone_starts_again(tmp_path):
    daemon = Upgraded(tmp_path, "young", "DELETE FROM records WHERE stream = 'young'")
    assert [score is None for score in daemon.feed(FIRST + 1)] == [True] * FIRST + [False]


def test_with_a_damaged_embedder_baselines_are_learnt_again_from_the_first_windows(tmp_path):
    damage = "UPDATE facts SET body = x'c403000000' WHERE name = 'embedder'"
    daemon = Upgraded(tmp_path, "loud", damage)
    assert min(daemon.feed(20, gains=6)) >= 1
    assert daemon.alarms() == [("unusual", "open")]
    daemon.feed(FIRST)
    assert daemon.alarms() == [("unusual", "over")]


def released(folder, name, **settings):
    shutil.copy(RELEASES / name / state.JOURNAL, folder)
    daemon = InMemory(folder, journal_days=100_000, silent_seconds=1e9, **settings)
    daemon.trainer = None
    daemon.run(0.2)
    return daemon


def test_a_failed_sensor_stays_failed_until_it_works(tmp_path):
    daemon = released(tmp_path, "0.2.0/monitor", baseline_windows=30)
    pump = Pump(1)
    for gains, count, failed in ((1, 0), 100, ["axial"]), (1, 100, []):
        daemon.ask("classify", stream="stuck", values=spell(pump, gains, 0, count))
        (alarm,) = daemon.ask("alarms", all=True, stream="stuck")["alarms"]
        assert (alarm["alarm"], alarm["end"] is None) == (2, bool(failed))
        streams = {each["stream"]: each for each in daemon.ask("streams")["streams"]}
        assert streams["stuck"]["failed_channels"] == failed


def test_the_windows_that_the_first_release_stored_become_a_baseline(tmp_path):
    daemon = released(tmp_path, "0.1.0/state", baseline_windows=50)
    daemon.ask("classify", stream="pump", values=spell(Pump(0), 1, 0, 1))
    streams = daemon.ask("streams")["streams"]
    assert [each["stream"] for each in streams if each["has_baseline"]] == ["pump"]
