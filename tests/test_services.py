"""The example files for other programs."""

import tomllib
from pathlib import Path

SERVICES = Path(__file__).parents[1] / "services"


def test_the_opc_ua_example_needs_no_certificate_and_stays_on_this_machine():
    example = tomllib.loads((SERVICES / "telegraf" / "telegraf.conf").read_text())
    (opcua,) = example["inputs"]["opcua"]
    assert (opcua["security_policy"], opcua["security_mode"]) == ("None", "None")
    assert opcua["endpoint"].startswith("opc.tcp://127.0.0.1:")
