"""Rates, durations and dates as people write them for a daemon."""

import numpy as np
import pytest

from sdstream.daemon.loading import as_environment, load_settings
from sdstream.errors import InputError
from tests.daemons import Daemon, sdstream

NOON = 1_711_022_400  # the serial date 45372.5


@pytest.fixture(params=["flag", "file", "variable", "--set"])
def with_rate(request, tmp_path, monkeypatch):
    def with_rate(text):
        if request.param == "flag":
            return load_settings(rate=text)
        if request.param == "--set":
            return load_settings(overrides=[f"rate={text}"])
        if request.param == "variable":
            monkeypatch.setenv("SDSTREAM_RATE", text)
            return load_settings()
        (tmp_path / "settings.toml").write_text(f'rate = "{text}"')
        return load_settings(tmp_path / "settings.toml")

    return with_rate


@pytest.mark.parametrize(("text", "rate"), [("1/60", 1 / 60), ("1 / 2.5", 0.4), ("50", 50)])
def test_a_rate_may_be_a_fraction_and_reaches_the_parts_unchanged(with_rate, text, rate):
    settings = with_rate(text)
    assert settings.rate == rate
    assert with_rate(as_environment(settings)["SDSTREAM_RATE"]).rate == rate


@pytest.mark.parametrize("text", ["1/0", "1/", "1/2/3", "fast", "-1", "nan", "1e999999999", "1e6"])
def test_what_is_no_rate_is_refused(with_rate, text):
    with pytest.raises(InputError, match="rate must be"):
        with_rate(text)


def test_null_unsets_the_rate():
    assert load_settings(overrides=["rate=.5"]).rate == 0.5
    assert load_settings(overrides=["rate=.5", "rate=null"]).rate is None


def test_a_gateway_takes_a_fraction_a_mute_of_a_year_and_serial_dates(tmp_path):
    (tmp_path / "log.csv").write_text("start,end,label\n45372.50694,45372.51319,worn\n")
    with Daemon(tmp_path, window=10) as daemon:
        daemon.start("gateway", flags=["--rate", "1/60"])
        client = daemon.client()
        assert client.status().rate == 1 / 60
        client.samples(np.arange(31.0) % 7, times=NOON + 60 * np.arange(31), stream="pump")
        labelled = sdstream("label", tmp_path / "log.csv", "--connect", daemon.address)
        too_long = sdstream("mute", "pump", "400d", "--connect", daemon.address)
        longest = sdstream("mute", "pump", "366d", "--connect", daemon.address)
    assert labelled.stdout == "labelled 1 windows, from 1 of 1 rows\n"
    assert too_long.stderr == "error: a mute lasts at most 366 days, not 400d\n"
    assert (too_long.returncode, longest.returncode) == (1, 0)
