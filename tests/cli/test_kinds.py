"""The client, the commands and the HTTP intake, on one real daemon with keys and two kinds."""

import json
import math

import numpy as np
import pytest

from sdstream import RequestError
from sdstream.daemon.loading import as_environment, load_settings
from sdstream.daemon.settings import Settings
from sdstream.errors import InputError
from sdstream.wire.keys import KeyFolder
from tests.cli.test_fit_predict_explain import run
from tests.daemons import PATIENCE, Daemon, wait_until, windows_of
from tests.dashboard.tools import fetch

KINDS = {
    "pump": {"streams": ["pump-*"], "channels": ["flow", "heat"], "window": 8, "rate": 1},
    "room": {"streams": ["room-*"], "channels": ["value"], "window": 4, "rate": "1/10"},
}
PUMP = np.random.default_rng(0).normal(size=(2, 8))
ROOM = PUMP[0, :4]
EPOCH = 1_767_225_600  # the start of 2026


class Plant(Daemon):
    """`operator` is a client, and `command` runs one with the same key."""

    def __init__(self, folder):
        super().__init__(folder, kinds=json.dumps(KINDS), keys=folder / "keys", baseline_windows=20)
        roles = "operator", "producer", "consumer"
        self.keys = {role: KeyFolder(folder / "keys").create(f"a-{role}", role) for role in roles}
        self.operator = self.client(key=self.keys["operator"])

    def command(self, *words, **options):
        return run(*words, "--connect", self.address, "--key", self.keys["operator"], **options)

    def state_of(self, stream):
        return {state.stream: state for state in self.operator.streams()}.get(stream)


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    with Plant(tmp_path_factory.mktemp("plant")) as plant:
        plant.serve(key=plant.keys["operator"])
        plant.operator.classify(PUMP, stream="pump-1", label="leak", time=EPOCH)
        plant.operator.classify(ROOM, stream="room-1", label="draught", time=EPOCH)
        yield plant


@pytest.mark.parametrize("role", ["producer", "consumer"])
def test_only_an_operator_may_configure_rename_or_forget(plant, role):
    client = plant.client(key=plant.keys[role])
    for change in (
        lambda: client.configure("pump-1", sensitivity=2),
        lambda: client.rename_stream("pump-1", "pump-0"),
        lambda: client.forget_stream("pump-1"),
    ):
        with pytest.raises(RequestError) as refusal:
            change()
        assert refusal.value.code == "forbidden"
    assert plant.state_of("pump-1").sensitivity is None


def test_a_stream_is_configured_renamed_and_forgotten_and_the_events_say_by_whom(plant):
    plant.operator.classify(PUMP, stream="pump-2")
    plant.operator.configure("pump-2", on_delay=np.int64(3))
    plant.command("configure", "pump-2", "--sensitivity", 0.5, "--description", "by\x1b[2J")
    plant.command("rename-stream", "pump-2", "pump-3")
    (row,) = [line for line in plant.command("streams").stdout.splitlines() if "pump-3" in line]
    assert row.split()[1] == "pump"
    assert "sensitivity 0.5, on_delay 3, description 'by" in row
    assert "\x1b" not in row
    plant.command("configure", "pump-3", "--reset", "--off-delay", 7)
    state = plant.state_of("pump-3")
    assert (state.sensitivity, state.on_delay, state.off_delay) == (None, None, 7)
    with pytest.raises(InputError, match="give --sensitivity"):
        plant.command("configure", "pump-3")
    with pytest.raises(RequestError, match="sensitivity"):
        plant.command("configure", "pump-3", "--sensitivity", 0)
    with pytest.raises(InputError, match="must be finite"):
        plant.command("configure", "pump-3", "--sensitivity", "nan")
    plant.command("forget-stream", "pump-3")
    assert plant.state_of("pump-2") is plant.state_of("pump-3") is None
    told = [e for e in plant.operator.events() if e.stream in ("pump-2", "pump-3")]
    assert {"configured", "stream_renamed", "stream_forgotten"} == {e.kind for e in told}
    assert all("a-operator" in event.reason for event in told)


def test_commands_about_models_and_classes_need_a_kind_and_reach_only_it(plant):
    for words in ["models"], ["pin"], ["retrain"], ["drop-class", "leak"]:
        with pytest.raises(RequestError, match="say which kind of machine: pump, room"):
            plant.command(*words)
    with pytest.raises(RequestError, match="no kind 'rom'"):
        plant.command("status", "--kind", "rom")
    assert json.loads(plant.command("models", "--kind", "room", "--json").stdout) == []
    plant.operator.classify(ROOM, stream="room-1", label="damp")
    plant.command("rename-class", "damp", "Leak", "--kind", "room")
    pump, room = plant.command("status").stdout.split("\nkind")[1:]
    assert "pump" in pump and "leak" in pump and "Leak" not in pump
    assert "room" in room and "Leak" in room
    plant.command("drop-class", "Leak", "--kind", "room")
    assert "Leak" not in plant.operator.status(kind="room").classes
    assert "pump" not in plant.command("status", "--kind", "room").stdout


def test_a_name_is_compared_with_the_classes_of_its_own_kind(plant, tmp_path):
    def label(stream, name):
        log = tmp_path / "log.csv"
        log.write_text(f"stream,start,end,label\n{stream},2025-12-31,2026-01-02,{name}\n")
        plant.command("label", log)

    with pytest.raises(InputError, match="differs from 'draught'"):
        label("room-1", "Draught")
    plant.operator.classify(PUMP, stream="pump-4", time=EPOCH)
    label("pump-4", "Draught")
    assert "Draught" in plant.operator.status(kind="pump").classes

    windows = np.random.default_rng(1).normal(size=(60, 4))
    windows[40:] *= 50
    plant.operator.classify_many(windows, stream="room-2")
    alarm = plant.operator.alarms(stream="room-2")[0].alarm
    with pytest.raises(InputError, match="differs from 'draught'"):
        plant.command("acknowledge", alarm, "--label", "Draught")


def test_replay_reads_a_file_as_the_kind_of_its_streams(plant, tmp_path):
    path = tmp_path / "room.csv"
    path.write_text("stream,value\n" + "".join(f"room-5,{n % 3}.5\n" for n in range(12)))
    assert json.loads(plant.command("replay", path, "--json").stdout)["windows"] == 3
    with pytest.raises(InputError, match="give --kind: pump, room, default"):
        plant.command("replay", "-", input=path.read_text())
    path.write_text(path.read_text().replace("room-5", "pump-5"))
    with pytest.raises(InputError, match="'pump-5' is not of the kind 'room'"):
        plant.command("replay", path, "--kind", "room")
    assert plant.state_of("pump-5") is None


def test_line_protocol_and_metrics_follow_each_streams_kind(plant):
    lines = [f"air,stream=room-6 value={n} {EPOCH + 10 * n}" for n in range(4)]
    lines += [
        f"{c},stream=pump-6 value={n} {EPOCH + n}" for n in range(8) for c in ("flow", "heat")
    ]
    wait_until(lambda: "the page is at" in plant.log())
    assert fetch(f"{plant.url}/write?precision=s", "POST", "\n".join(lines)).status == 204
    assert windows_of(plant.operator, "room-6") == [(EPOCH, [[0, 1, 2, 3]])]
    assert windows_of(plant.operator, "pump-6") == [(EPOCH, [[*range(8)]] * 2)]
    metrics = fetch(f"{plant.url}/metrics").body.decode()
    assert 'sdstream_predictions_total{class="draught",kind="room"}' in metrics
    assert 'sdstream_predictions_total{class="leak",kind="pump"}' in metrics
    assert 'kind="default"' not in metrics


def test_kinds_reach_the_parts_unchanged(monkeypatch):
    kinds = {"é": {"streams": ["a,b*"], "gap_factor": math.inf}, **KINDS}
    for name, text in as_environment(Settings(kinds=kinds, afresh=["é"])).items():
        monkeypatch.setenv(name, text)
    settings = load_settings()
    assert [*settings.kinds.items()] == [*kinds.items()]
    assert settings.afresh == ["é"]
    with pytest.raises(InputError, match="--set: kinds"):
        load_settings(None, ["kinds={pump"])


def test_a_change_that_needs_afresh_ends_serve_with_its_message(tmp_path):
    with Daemon(tmp_path, kinds=json.dumps(KINDS)) as daemon:
        for part in "gateway", "worker":
            daemon.start(part)
        daemon.client().classify(ROOM, stream="room-1")
        daemon.kill_everything()
        changed = json.dumps(KINDS | {"room": KINDS["room"] | {"window": 6}})
        assert daemon.start(kinds=changed).wait(PATIENCE) == 1
        assert daemon.log().count("--set afresh=room") == 1
