"""`sdstream simulate`: a recording to try the other commands on."""

from pathlib import Path
from typing import Annotated

import typer

from sdstream.cli.terminal import note
from sdstream.files import replacing

_START = 1_767_258_000  # 2026-01-01 09:00 UTC
_RATE, _SECONDS = 100, 600
# For each pump, the seconds in which its bearing knocks.
_FAULTS = {"pump-1": range(0), "pump-2": range(320, 360), "pump-3": range(500, 540)}


def simulate(file: Annotated[Path, typer.Argument(help="The CSV file to write.")]) -> None:
    """Write ten simulated minutes of three pumps. Two of them get a bearing fault.

    Examples:
      sdstream simulate pumps.csv
    """
    from sdstream.simulation import CHANNELS, Pump

    pumps = {name: Pump(seed) for seed, name in enumerate(_FAULTS)}
    with replacing(file) as output:
        output.write(f"time,stream,{','.join(CHANNELS)},label\n".encode())
        for second in range(_SECONDS):
            for name, pump in pumps.items():
                label = "bearing_fault" if second in _FAULTS[name] else "normal"
                lines = (
                    f"{_START + second + at / _RATE:.2f},{name},{radial:.3f},{axial:.3f},{label}\n"
                    for at, (radial, axial) in enumerate(pump.run(_RATE, label).T.tolist())
                )
                output.write("".join(lines).encode())
    note(f"wrote {file}: {len(pumps)} simulated pumps, {_SECONDS} s at {_RATE} samples a second")
