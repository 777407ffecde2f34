"""When a target is told of alarms, under a clock that the test moves."""

import json
import re
import time
from typing import get_args

import msgspec
import pytest

from sdstream.daemon.alarm_news import fields_of
from sdstream.daemon.loading import load_settings
from sdstream.daemon.outages import OUTAGES, Outages
from sdstream.daemon.settings import Settings
from sdstream.errors import InputError
from sdstream.monitoring.alarms.timers import Ending
from sdstream.notifier.courier import Courier
from sdstream.notifier.cursors import Cursors
from sdstream.notifier.wording import link_to_page
from sdstream.wire.replies import Alarm
from tests.daemon.in_memory import InMemory
from tests.daemon.past import Archive, machine


class Shift:
    """A gateway's alarms, and a target that keeps what it is sent."""

    name, key = "target 1", "key"

    def __init__(self, folder):
        self.path, self.now, self.alarms = folder / "notified.json", 1e9, []
        self.notices, self.is_up, self.tries = [], True, set()
        self.longest = 10_000
        self.restart()

    def restart(self):
        self.outages = Outages(self.clock)
        self.outages.note(gateway=True)
        cursors = Cursors(self.path)
        self.courier = Courier(self, cursors, self.ask, self.outages, "http://page/", self.clock)

    def clock(self):
        return self.now

    def ask(self, request):
        return [alarm for alarm in self.alarms if alarm.alarm > request.after]

    def send(self, notice):
        self.tries.add(self.now)  # a short message may follow a long one at once
        is_taken = self.is_up and len("".join(notice)) <= self.longest
        self.notices += [notice] * is_taken
        return is_taken

    def alarm(self, stream="pump", **fields):
        common = {
            "cause": "unusual",
            "start": 7.0,
            "raised_at": self.now,
            "reason": f"{stream} knocks",
        }
        self.alarms.append(Alarm(alarm=len(self.alarms) + 1, stream=stream, **common | fields))

    def wait(self, seconds=5, **outages):
        for _ in range(round(2 * seconds)):
            self.now += 0.5
            self.outages.note(**outages)
            self.courier.step()
        return [notice.title for notice in self.notices]


@pytest.fixture
def shift(tmp_path):
    return Shift(tmp_path)


def test_a_message_says_which_stream_what_and_since_when_and_a_restart_repeats_none(shift):
    shift.alarm("pump-3")
    assert shift.wait() == ["Alarm 1: pump-3 knocks"]
    assert re.fullmatch(
        r"pump-3 knocks, since 2001-09-0\d .*\nhttp://page/#alarm/1", shift.notices[0].body
    )
    shift.restart()
    shift.alarm("pump-4", end=9.0)
    assert shift.wait()[1:] == ["Alarm 2: pump-4 knocks"]
    assert "It is over now." in shift.notices[1].body


@pytest.mark.parametrize("ending", get_args(Ending))
def test_an_alarm_that_ended_without_a_recovery_is_not_called_over(shift, ending):
    shift.alarm(end=9.0, ended_by=ending)
    shift.wait()
    fields = fields_of("alarm_cleared", shift.alarms[0])
    assert (fields["reason"], fields["recovered"]) == ("pump knocks", False)
    assert fields["message"] in shift.notices[0].body and "is over" not in fields["message"]
    assert ("has not recovered" in fields["message"]) == (ending in ("settled", "replaced"))


def test_many_streams_at_once_are_one_short_message(shift):
    for number in range(1000):
        shift.alarm(f"pump-{number}")
        if number % 100 == 0:
            shift.wait(1)
    assert shift.wait() == ["1,000 alarms on 1,000 streams"]
    assert len(shift.notices[0].body) < 1000 and "from alarm 1 to 1000" in shift.notices[0].body


def test_in_a_flood_the_machines_faults_come_first(shift):
    for number in range(12):
        shift.alarm(f"lamp-{number}", cause="silent")
    shift.alarm("probe", cause="sensor")
    shift.alarm("fan", end=9.0)
    shift.alarm("pump", cause="class")
    shift.wait()
    named = re.findall(r"Alarm \d+: (\S+)", shift.notices[0].body)
    assert named[:4] == ["pump", "fan", "probe", "lamp-0"]


def test_a_message_that_a_service_refuses_for_its_length_is_cut_and_blocks_nothing(shift):
    shift.longest = 400
    shift.alarm(reason="pump knocks" + "!" * 1000)
    shift.wait(10)
    shift.alarm("fan")
    assert shift.wait()[1:] == ["Alarm 2: fan knocks"]
    assert re.fullmatch(r"pump knocks!+\.\.\.\nhttp://page/#alarm/1", shift.notices[0].body)


@pytest.mark.parametrize("name", ["gateway", "worker", "trainer"])
def test_a_part_that_is_away_for_half_a_minute_is_told_and_so_is_its_return(shift, name, caplog):
    shift.wait(20)
    shift.wait(29, **{name: True})
    assert shift.wait(60) == [] and not caplog.messages
    assert shift.wait(31, **{name: True}) == ["sdstream needs attention"]
    assert shift.wait(600, **{name: True}) == ["sdstream needs attention"]
    assert shift.wait(11)[1:] == shift.wait(60)[1:] == ["sdstream works again"]
    assert all(name in notice.body for notice in shift.notices)
    assert caplog.messages[0] == OUTAGES[name].begun


def test_the_gateway_logs_a_missing_part_without_any_notifier(tmp_path, caplog):
    daemon = InMemory(tmp_path)
    daemon.run(40, step=1)
    assert OUTAGES["worker"].begun not in caplog.messages
    daemon.worker = daemon.trainer = None
    daemon.run(100, step=1)
    for name in "worker", "trainer":
        assert caplog.messages.count(OUTAGES[name].begun) == 1


def test_a_gateway_that_keeps_crashing_is_one_outage(shift):
    for _ in range(20):
        shift.wait(20, gateway=True)
        shift.wait(3)
    assert shift.wait() == ["sdstream needs attention"]


def test_a_full_disk_is_told_at_once_and_its_end_only_once_that_is_known(shift):
    assert shift.wait(1, disk=True) == ["sdstream needs attention"]
    shift.restart()
    assert len(shift.wait(20, gateway=True)) == len(shift.wait(20, disk=True)) == 1
    shift.restart()
    shift.wait(11)
    assert [notice.body.split(".")[0] for notice in shift.notices] == [
        "The disk is full, so data is refused",
        "The disk has room again",
    ]


def test_each_recipient_goes_on_from_its_urls_place_in_a_file_of_format_1(shift):
    shift.alarm()
    shift.alarm("fan")
    told = {"key": {"alarm": 1, "raised_at": shift.now}}
    shift.path.write_text(json.dumps({"version": 1, "targets": told}))
    shift.key = "key-recipient"
    shift.restart()
    assert shift.wait() == ["Alarm 2: fan knocks"]
    assert json.loads(shift.path.read_text())["version"] == 2


def test_an_hour_of_alarms_is_a_message_a_minute_and_none_is_left_out(shift):
    for _ in range(360):
        shift.alarm()
        shift.wait(10)
    titles = shift.wait(70)
    assert 55 <= len(titles) <= 66
    assert sum(1 if t.startswith("Alarm") else int(t.split()[0]) for t in titles) == 360


def test_a_dead_target_is_tried_ever_less_often_and_then_told_everything(shift):
    shift.wait()
    shift.is_up = False
    shift.alarm()
    shift.wait(600)
    shift.alarm(acknowledged=True)
    assert len(shift.tries) < 20
    shift.restart()
    shift.is_up = True
    assert shift.wait() == ["2 alarms on 'pump'"]


def test_a_new_target_is_told_only_of_what_nobody_has_acknowledged(shift):
    shift.alarm(acknowledged=True)
    shift.alarm()
    shift.alarm(acknowledged=True)
    assert shift.wait() == shift.wait() == ["Alarm 2: pump knocks"]


def test_after_a_restore_a_number_that_is_used_again_is_sent_and_old_ones_are_not(shift):
    for _ in range(3):
        shift.alarm()
    shift.wait()
    del shift.alarms[1:]
    assert len(shift.wait()) == 1
    shift.alarm("fan")
    assert shift.wait()[1:] == shift.wait()[1:] == ["Alarm 2: fan knocks"]


def test_a_damaged_cursor_file_loses_no_alarm_and_a_newer_one_is_refused(shift):
    shift.alarm()
    shift.path.write_text("{")
    shift.restart()
    assert len(shift.wait()) == 1
    shift.path.write_text('{"version": 3}')
    with pytest.raises(InputError, match="newer format 3"):
        shift.restart()


def test_the_link_is_one_that_other_machines_can_open():
    assert (
        link_to_page(Settings(http_url="https://plant.example/pumps"))
        == "https://plant.example/pumps/"
    )
    assert not re.search(r"0\.0\.0\.0|127\.0", link_to_page(Settings(http="0.0.0.0:8080")))


def test_a_url_may_hold_commas_and_a_mistyped_setting_shows_no_secret():
    urls = ["mailto://host?to=a@example.org,b@example.org", "json://host"]
    assert load_settings(overrides=[f"notify={','.join(urls)}"]).notify == urls
    for wrong in "tgram://hunter2/1", "json://host/hunter2?a=b", 'notify=["hunter2", 1]':
        with pytest.raises(InputError) as caught:
            load_settings(overrides=[wrong])
        assert "hunter2" not in str(caught.value)


def test_of_a_loaded_history_only_the_alarm_that_is_still_open_is_sent(shift, tmp_path):
    daemon = Archive(tmp_path / "state")

    def ask(request):
        return msgspec.convert(daemon.ask(**msgspec.to_builtins(request))["alarms"], list[Alarm])

    shift.ask = ask
    shift.now = time.time()
    shift.restart()
    assert shift.wait() == []
    daemon.load(machine(900, rough=[(300, 340), (500, 540), (800, 900)]))
    *past, live = daemon.alarms()
    (title,) = shift.wait(60)
    assert len(past) == 2 and title.startswith(f"Alarm {live['alarm']}:")
