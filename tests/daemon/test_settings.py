import re
from pathlib import Path

import pytest

from sdstream import InputError
from sdstream.daemon.settings import Settings, as_environment, load_settings

ANNOTATED = Path(__file__).parents[2] / "services" / "sdstream.toml"


def test_the_annotated_file_loads_and_shows_every_setting_with_its_default(tmp_path):
    assert load_settings(ANNOTATED) == Settings()
    lines = re.findall(r"^# ((\w+) = .*)$", ANNOTATED.read_text(), re.MULTILINE)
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
        ("workers = 'two'", "workers cannot be 'two'"),
        ("detector = 'ddm'", "adwin, page_hinkley, fhddm"),
        ("bind = '5555'", "tcp://HOST:PORT"),
        ("class_weight = { fault = 0 }", "must be a number"),
        ("rate = 0", "rate cannot be 0"),
        ("rate = 1\nchannels = ['a', 'a']", "different names"),
        ("http_token = 'a'\nsender_token = 'a'", "must differ"),
        ("window = 2", "3 to"),
        ("detector = 'FHDDM'", "did you mean 'fhddm'"),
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
