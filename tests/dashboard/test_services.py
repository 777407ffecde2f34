import re
import subprocess
from pathlib import Path

import pytest
import yaml
from typer.main import get_command

from sdstream.cli.app import app
from tests.dashboard.tools import program

SERVICES = Path(__file__).parents[2] / "services"
UNITS = sorted(SERVICES.glob("systemd/*.service"))


def run(*command):
    return subprocess.run(command, cwd=SERVICES / "prometheus", capture_output=True, text=True)


def test_systemd_accepts_every_unit():
    verified = run(program("systemd-analyze"), "verify", *UNITS)
    assert verified.returncode == 0, verified.stderr
    assert "sdstream" not in verified.stderr


@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.stem)
def test_a_unit_runs_a_command_that_exists(unit):
    name, flag = re.search(r"^ExecStart=.* sdstream (\w+) (\S+)", unit.read_text(), re.M).groups()
    assert any(flag in option.opts for option in get_command(app).commands[name].params)


def test_prometheus_accepts_the_scrape_settings_and_rules():
    checked = run(program("promtool"), "check", "config", "prometheus.yml")
    assert checked.returncode == 0, checked.stderr


def test_every_alert_fires():
    rules, cases = (
        yaml.safe_load((SERVICES / "prometheus" / name).read_text())
        for name in ("alerts.yml", "alerts.test.yml")
    )
    moments = [moment for case in cases["tests"] for moment in case["alert_rule_test"]]
    firing = {moment["alertname"] for moment in moments if moment["exp_alerts"]}
    assert firing == {rule["alert"] for rule in rules["groups"][0]["rules"]}
    tested = run(program("promtool"), "test", "rules", "alerts.test.yml")
    assert tested.returncode == 0, tested.stderr


def test_a_part_killed_for_memory_does_not_stop_the_supervisors_unit():
    assert "\nOOMPolicy=continue\n" in (SERVICES / "systemd" / "sdstream.service").read_text()
