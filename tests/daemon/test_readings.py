"""Readings through the gateway, and the sampling rate."""

import time
from datetime import UTC, datetime

import numpy as np
import pytest

import sdstream
from sdstream import limits
from sdstream.daemon import messages
from sdstream.daemon.journal import inboxes
from sdstream.daemon.settings import Settings
from sdstream.daemon.state import PART_KEYS
from sdstream.daemon.supervisor import Supervisor
from sdstream.simulation import machine_windows
from sdstream.wire.keys import KeyFolder
from tests.daemon.in_memory import InMemory
from tests.daemons import await_trainer

EPOCH = 1_766_300_000.0
SETTINGS = {"window": 16, "hop": 8, "rate": 50, "channels": ["a", "b"]}
SIGNAL = np.random.default_rng(0).normal(size=(2, 200))
TIMES = EPOCH + (np.arange(200) + 1000 * (np.arange(200) >= 120)) / 50


def readings(times, values=SIGNAL, stream="pump", channels="ab"):
    return [
        {"stream": stream, "channel": name, "time": float(at), "value": float(values[row, n % 200])}
        for n, at in enumerate(times)
        for row, name in enumerate(channels)
    ]


def windows_of(parts, stream="pump"):
    found = parts.ask("timeline", stream=stream, limit=1000)["windows"]
    return [
        (p["start"], p["end"], parts.ask("window", stream=stream, id=p["id"])["values"])
        for p in (each["prediction"] for each in found)
    ]


def state_of(parts, stream="pump"):
    return next(each for each in parts.ask("streams")["streams"] if each["stream"] == stream)


def started(folder, **settings):
    parts = InMemory(folder, **SETTINGS | settings)
    parts.run(0.2)
    return parts


@pytest.fixture
def parts(tmp_path):
    return started(tmp_path)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    parts = started(tmp_path_factory.mktemp("samples"), rate=None)
    parts.ask("samples", stream="pump", values=SIGNAL, times=TIMES)
    found = windows_of(parts)
    assert len(found) == 23
    return found


@pytest.mark.parametrize("size", [1, 7, 400])
def test_readings_on_the_grid_give_the_windows_of_samples(parts, expected, size):
    sent = readings(TIMES)
    for at in range(0, 400, size):
        batch = sent[at : at + size]
        other = [reading | {"stream": "fan"} for reading in batch]
        assert parts.ask("readings", readings=[*batch, *other][::-1])["dropped"] == {}
    assert len(windows_of(parts)) >= 14  # those after the gap wait for a batch that may fill it
    parts.run(12, step=1)
    assert windows_of(parts) == windows_of(parts, "fan") == expected


@pytest.mark.parametrize("restarts", [False, True])
def test_steps_left_out_within_a_request_may_still_come(parts, expected, restarts):
    sent = readings(TIMES[:120])
    parts.ask("readings", readings=sent[:60] + sent[70:])
    if restarts:
        parts.start_gateway()
    parts.run(5, step=1)
    assert parts.ask("readings", readings=sent[60:70])["dropped"] == {}
    parts.run(2)
    assert windows_of(parts) == expected[:14]


def test_a_history_with_many_gaps_waits_once(parts):
    steps = np.arange(800)
    sent = readings(EPOCH + (steps + 50 * (steps // 16)) / 50)
    for at in range(0, 1600, 400):
        assert parts.ask("readings", readings=sent[at : at + 400])["dropped"] == {}
    parts.run(12, step=1)
    assert len(windows_of(parts)) == 50


def test_readings_are_refused_where_two_channels_share_a_name(tmp_path):
    parts = started(tmp_path, rate=None, channels=["a", "a"])
    parts.ask("samples", stream="fan", values=SIGNAL, times=TIMES)  # which gives the daemon a rate
    error = parts.ask("readings", readings=readings(TIMES, channels="a"))["error"]
    assert error["code"] == "refused" and "two are named 'a'" in error["message"]


def test_a_whole_channel_may_come_before_the_other(parts, expected):
    assert parts.ask("readings", readings=readings(TIMES)[1::2])["results"] == {}
    parts.run(5)
    assert len(parts.ask("readings", readings=readings(TIMES)[::2])["results"]["pump"]) == 14
    parts.run(12, step=1)  # for the windows after the gap
    assert windows_of(parts) == expected


@pytest.mark.parametrize("seed", range(4))
def test_crashes_and_repeats_lose_and_double_nothing(parts, expected, seed):
    random, sent = np.random.default_rng(seed), readings(TIMES)
    for at in range(0, 400, 9):
        fields = {"readings": sent[at : at + 9]} | ({"id": str(at)} if seed % 2 else {})
        parts.submit("readings", **fields)
        for _ in range(random.integers(3)):
            parts.gateway.advance()
        if random.random() < 0.5:
            parts.to_parts.clear()
            parts.start_gateway()
            parts.run(0.2)
        assert parts.ask("readings", **fields)["ok"]
    parts.run(12, step=1)
    assert windows_of(parts) == expected


def test_a_transaction_that_fails_leaves_the_readings_for_the_next(parts, expected, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(inboxes, "advance", lambda *_: 1 / 0)
        parts.ask("readings", readings=readings(TIMES))
    assert windows_of(parts) == []
    parts.run(2)
    assert windows_of(parts) == expected[:14]
    parts.run(12, step=1)
    assert windows_of(parts) == expected


def test_windows_that_no_worker_can_answer_do_not_stall_their_stream(parts, expected, monkeypatch):
    parts.teach(stream="teacher")
    with monkeypatch.context() as patch:
        patch.setattr(parts.worker, "handle", lambda m: messages.BatchFailed(m.number, "no"))
        assert parts.ask("readings", readings=readings(TIMES)[:240])["results"] == {}
    parts.run(2)
    parts.ask("readings", readings=readings(TIMES)[240:])
    parts.run(12, step=1)
    assert windows_of(parts) == expected[14:]


def test_a_stream_goes_on_after_a_change_of_rate(tmp_path):
    before = started(tmp_path)
    before.ask("readings", readings=readings(TIMES[:50]))
    before.journal.close()
    reply = started(tmp_path, rate=25, afresh=["default"]).ask(
        "readings", readings=readings(TIMES[40:120])
    )
    last = reply["results"]["pump"][-1]
    assert last["end"] - last["start"] == pytest.approx(15 / 25, abs=1e-4)


def test_a_repeated_id_gets_the_first_reply(parts):
    first = parts.ask("readings", id="b9", readings=readings(TIMES))
    assert first["results"] and parts.ask("readings", id="b9", readings=readings(TIMES)) == first
    other = parts.ask("readings", id="b9", readings=readings(TIMES + 1))
    assert other["error"]["code"] == "id_conflict"


def test_what_cannot_be_used_is_counted_and_stalls_nothing(parts, expected):
    sent = readings(TIMES)
    parts.ask("readings", readings=sent[:100])
    bad = readings([EPOCH, 12.0, 1e15]) + readings([EPOCH], channels="c")
    counts = {"late": 2, "unknown_channel": 1, "wrong_time": 4, "merged": 0}
    assert parts.ask("readings", readings=bad)["dropped"] == {"pump": counts}
    parts.ask("readings", readings=readings([EPOCH + 86_400]))
    parts.ask("readings", readings=sent[100:200])
    parts.ask("readings", readings=sent[200:])
    parts.run(12, step=1)
    assert windows_of(parts) == expected
    assert state_of(parts)["dropped"] == counts | {"wrong_time": 6}
    assert state_of(parts)["unknown_channels"] == ["c"]


@pytest.mark.parametrize("jump", [-EPOCH, -3600, 3600, 1e9])
def test_a_clock_that_jumps_for_good_is_followed(parts, monkeypatch, jump):
    for second in range(45):
        monkeypatch.setattr(time, "time", lambda second=second: EPOCH + second + 1)
        times = EPOCH + second + jump * (second >= 5) + np.arange(50) / 50
        reply = parts.ask("readings", readings=readings(times))
        assert bool(reply["results"]) == (not 5 <= second < 35)
        is_backfill = jump == -3600  # until it is followed
        assert bool(reply["dropped"]) == (5 <= second < 35 and not is_backfill)
    assert len(parts.events("clock_jumped")) == 1


def test_a_batch_that_is_sent_again_and_again_is_no_jump_of_the_clock(parts, expected, monkeypatch):
    parts.ask("readings", readings=readings(TIMES))
    parts.run(12, step=1)
    for second in range(0, 100, 10):
        monkeypatch.setattr(time, "time", lambda second=second: EPOCH + 100 + second)
        assert parts.ask("readings", readings=readings(TIMES[:50]))["dropped"]["pump"]["late"]
    assert windows_of(parts) == expected


def test_a_reading_from_long_ago_makes_no_later_window_wait(parts):
    parts.ask("readings", readings=readings([EPOCH - 86_400]))
    assert len(parts.ask("readings", readings=readings(TIMES[:120]))["results"]["pump"]) == 14


def test_a_stream_that_stops_gives_its_last_windows_with_a_slow_channel_held(parts):
    parts.ask("readings", readings=readings(TIMES[:24], channels="a") + readings(TIMES[:1])[1:])
    parts.start_gateway()
    parts.run(9, step=1)
    assert windows_of(parts) == []
    parts.run(3, step=1)
    assert [values[1] for _, _, values in windows_of(parts)] == [[SIGNAL[1, 0]] * 16] * 2


def test_little_is_kept_for_a_channel_that_never_comes(parts, monkeypatch):
    monkeypatch.setattr(limits, "MAX_WAITING_READINGS", 2000)
    for at in range(0, 30_000, 1000):
        times = EPOCH + (at + np.arange(1000)) / 5000
        assert parts.ask("readings", readings=readings(times, channels="a"))["ok"]
        ((_, progress),) = [*inboxes.progresses(parts.journal)] or [(None, None)]
        assert progress is None or progress.alignment.waiting.shape[1] <= 2000
        assert len([*inboxes.batches(parts.journal)]) < 5
    assert windows_of(parts)[0][2][1] == [None] * 16


@pytest.mark.parametrize("setting", ["channels", "rate", "window"])
def test_a_missing_setting_is_named(tmp_path, setting):
    parts = started(tmp_path, **{setting: None})
    assert setting in parts.ask("readings", readings=readings(TIMES))["error"]["message"]
    assert parts.ask("streams")["streams"] == []


def test_samples_with_times_are_brought_to_the_rate(parts, expected):
    parts.ask("samples", stream="pump", values=SIGNAL, times=TIMES)
    assert windows_of(parts) == expected
    ramp, times = np.tile(np.arange(99.0), (2, 1)), EPOCH + np.arange(99) / 100
    for part in slice(40), slice(40, None):
        parts.ask("samples", stream="fast", values=ramp[:, part], times=times[part])
        parts.run(12, step=1)
    assert windows_of(parts, "fast")[1][2][0] == np.arange(15.5, 47, 2).tolist()


def test_a_model_gets_the_measured_rate_and_another_rate_one_event(tmp_path):
    parts, signal = InMemory(tmp_path, window=128), np.hstack(machine_windows(4, seed=1)[0])
    parts.run()
    parts.ask("samples", stream="sound", values=signal, times=EPOCH + np.arange(512) / 50)
    parts.teach()
    assert parts.persistent.learner.model.rate == parts.ask("status")["rate"] == 50
    for batch in range(1, 8):
        steps = 512 * batch + np.arange(512)
        for stream, times in (
            ("fast", steps / 100),
            ("coarse", steps // 50),
            ("packets", steps // 16 * 0.32 + steps % 16 * 1e-4),
        ):
            parts.ask("samples", stream=stream, values=signal, times=EPOCH + times)
        if batch == 5:
            parts.start_gateway()
            parts.run()
    (event,) = parts.events("rate_mismatch")
    assert event["stream"] == "fast" and event["figures"] == {"rate": 100, "expected": 50}


@pytest.mark.parametrize("has_labels", [True, False])
@pytest.mark.parametrize("rate", [None, 25])
def test_an_imported_model_brings_its_rate_and_channels(tmp_path, rate, has_labels):
    X, y = machine_windows(60, seed=2)
    model = sdstream.fit(X, y if has_labels else None, size=32, rate=50, channel_names=["a", "b"])
    model.save(tmp_path / "model")
    parts = InMemory(tmp_path, rate=rate)
    parts.run()
    parts.ask("import_model", (tmp_path / "model").read_bytes())
    parts.run()
    assert parts.ask("readings", readings=readings(EPOCH + np.arange(300) / 50))["results"]
    assert len(parts.events("rate_mismatch")) == (rate is not None)


def test_the_client_sends_readings_that_outlive_a_kill(daemon):
    settings = SETTINGS | {"channels": "a,b"}
    daemon.serve(**settings)
    client, sent = daemon.client(), readings(TIMES[:16])
    assert client.readings(sent[:20]).results == client.readings([]).results == {}
    daemon.kill_everything()
    daemon.serve(**settings)
    await_trainer(client)
    last = ("pump", "b", datetime.fromtimestamp(TIMES[15], UTC), None)
    (result,) = client.readings([*sent[20:-1], last, ("pump", "c", EPOCH, 1)]).results["pump"]
    values = client.window(result.id, stream="pump").values
    assert values == [SIGNAL[0, :16].tolist(), [*SIGNAL[1, :15], None]]
    assert client.streams()[0].dropped.unknown_channel == 1
    for wrong in ("pump", "a", EPOCH), {"chanel": "a"}, ("pump", "a", EPOCH, np.inf):
        with pytest.raises(sdstream.InputError, match="a reading"):
            client.readings([wrong])


@pytest.mark.parametrize("bridge", [None, ["mqtt://127.0.0.1:1"]])
def test_the_supervisor_has_a_bridge_only_if_its_setting_is_given(tmp_path, bridge):
    KeyFolder(tmp_path / "keys").create("someone", "producer")
    settings = Settings(state=str(tmp_path / "state"), keys=str(tmp_path / "keys"), bridge=bridge)
    Supervisor(settings).close()
    names = {key.name for key in KeyFolder(tmp_path / "state" / PART_KEYS).admitted()}
    assert names == {"worker", "trainer", "dashboard", *(["bridge"] if bridge else [])}
