"""Kill and freeze a daemon's processes under load, then check it against the producers' record.

python -m benchmarks.faults [FAULTS] [SEED]

It needs Mosquitto, so that the bridge is struck too.
"""

import sys
import tempfile

from benchmarks.tables import print_table
from tests.brokers import Mosquitto
from tests.faults import run

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, Mosquitto(scratch) as broker:
        faulty, figures = run(scratch, *map(int, sys.argv[1:]), broker=broker)
    print_table(["", "count"], [(name, f"{n:,}") for name, n in (figures | faulty).items()])
    sys.exit(any(faulty.values()))
