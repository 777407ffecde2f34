import re

import pytest

from sdstream import InputError
from sdstream.daemon.loading import as_environment, load_settings
from sdstream.daemon.settings import DECLARED, Settings
from sdstream.sampling.aligning import HOLD_SECONDS
from sdstream.sampling.windowing import GAP_FACTOR
from sdstream.wire.sockets import DEFAULT_ADDRESS
from tests import settings_pages
from tests.daemons import sdstream
from tests.settings_pages import SAMPLE


def test_the_sample_file_and_the_table_say_what_is_declared():
    for path, text in settings_pages.pages().items():
        assert path.read_text() == text, "run python -m tests.settings_pages"


def test_a_flag_is_explained_by_its_declaration():
    shown = " ".join(sdstream("serve", "--help").stdout.split())
    assert f"{DECLARED['workers'].description} [default: 1]" in shown
    assert "one of multiscale, classic. [default: multiscale]" in shown


def test_the_daemon_has_the_defaults_of_the_client_and_of_the_file_readers():
    settings = Settings()
    assert settings.bind == DEFAULT_ADDRESS
    assert settings.gap_factor == GAP_FACTOR
    assert settings.hold_seconds == HOLD_SECONDS


@pytest.mark.parametrize("name", DECLARED)
def test_every_setting_is_checked_when_the_struct_is_built_directly(name):
    with pytest.raises(InputError, match=f"^{name} must be ") as caught:
        Settings(**{name: b"hunter2"})
    assert ("hunter2" in str(caught.value)) != DECLARED[name].secret


def test_an_error_names_the_source_whose_value_counts(monkeypatch):
    monkeypatch.setenv("SDSTREAM_SEED", "-1")
    with pytest.raises(InputError, match=r"^SDSTREAM_SEED: seed must be a whole number from 0"):
        load_settings()
    assert load_settings(seed=1).seed == 1


def test_the_annotated_file_loads_and_shows_every_setting_with_its_default(tmp_path):
    assert load_settings(SAMPLE) == Settings()
    lines = re.findall(r"^# ((\w+) = .*)$", SAMPLE.read_text(), re.MULTILINE)
    assert sorted(name for _, name in lines) == sorted(Settings.__struct_fields__)
    (tmp_path / "all.toml").write_text("\n".join(line for line, _ in lines))
    shown = load_settings(tmp_path / "all.toml")
    for name in Settings.__struct_fields__:
        assert getattr(Settings(), name) in (None, getattr(shown, name)), name


def test_flags_win_over_variables_and_those_over_the_file(tmp_path, monkeypatch):
    (tmp_path / "s.toml").write_text("workers = 2\nseed = 2\nwindow = 20\nhop = 2")
    for name in "WORKERS", "SEED", "WINDOW":
        monkeypatch.setenv(f"SDSTREAM_{name}", "30")
    settings = load_settings(tmp_path / "s.toml", ["workers=4", "seed = 4"], workers=5, hop=None)
    assert (settings.workers, settings.seed, settings.window, settings.hop) == (5, 4, 30, 2)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_byte_order_mark_and_crlf_are_fine(tmp_path, encoding):
    (tmp_path / "s.toml").write_bytes('classes = ["état", 2]\r\nworkers = 3\r\n'.encode(encoding))
    assert load_settings(tmp_path / "s.toml") == Settings(classes=["état", 2], workers=3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("wrokers = 2", "did you mean 'workers'"),
        ("seed = 1\r\nstate = “pumps”\r\n", "line 2.*straight quotes"),
        ("seed\u00a0= 1", "invisible character"),
        ("s\0e\0", "save it as UTF-8"),
        ('state = "C:\\Users"', "backslashes in 'single quotes'"),
        ("sensitivity = 1,5", "with a decimal point"),
        ("insecure = True", "in small letters"),
        ("method = classic", 'text in "quotes"'),
        ("rate = 1/60", 'text in "quotes"'),
        ("seed = 1\nseed = 2\n", r"line 2, column \d+\)$"),
        pytest.param("seed = " + "9" * 5000, "too long", id="digits"),
        pytest.param("seed = " + "[" * 5000, "nests too deeply", id="brackets"),
        ("workers = 'two'", "s.toml: workers must be a whole number from 0 to 256, not 'two'"),
        ("detector = { delta = 0.1 }", "detector must be a name, or a table of its name"),
        ("bind = '5555'", "tcp://HOST:PORT"),
        ("class_weight = { fault = 0 }", "must be a number"),
        ("rate = 0", "s.toml: rate must be a number from 0.000001 to 100,000, not 0"),
        ("rate = 1\nchannels = ['a', 'a']", "different names"),
        ("http_token = 'a'\nsender_token = 'a'", "must differ"),
        ("bridge = ['mqtt://a', 'b']", "item 2 of bridge must be a URL that begins with"),
        ("channels = ['a', '']", "item 2 of channels must be text of 1 to 256 characters, not ''"),
        ("channels = []", "channels must be a list of 1 to 256 items"),
        ("window = 2", "3 to"),
        ("method = 'Classic'", "did you mean 'classic'"),
        ("version = '1'", "without quotes"),
        ("version = 2", "newer"),
        ("workers =", "line 1|end of document"),
    ],
)
def test_a_wrong_file_names_the_cause(tmp_path, text, cause):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_settings(tmp_path / "s.toml")


@pytest.mark.parametrize(
    "override",
    [
        "bridge=mqt://me:secret@host",
        'bridge=[["mqtt://me:secret@host"]]',
        "mqtt://me:secret@host",
    ],
)
def test_no_error_shows_a_password(override):
    with pytest.raises(InputError, match=r"bridge|KEY=VALUE") as caught:
        load_settings(overrides=[override])
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize("weights", [None, "balanced", {"a=b,c": 2.5, "1": 3}])
def test_settings_reach_the_parts_unchanged(monkeypatch, weights):
    settings = Settings(
        channels=["a,b", "c"],
        classes=[1, "2", True],
        gap_factor=float("inf"),
        refresh=False,
        bridge=["mqtt://user:a,b@127.0.0.1"],
        class_weight=weights,
    )
    for name, value in as_environment(settings).items():
        monkeypatch.setenv(name, value)
    assert load_settings() == settings
