"""Kill and freeze a daemon's processes under load, then check it against the producers' record.

python -m benchmarks.faults [FAULTS] [SEED]
"""

import sys
import tempfile

from benchmarks.tables import print_table
from tests.faults import run

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        faulty, figures = run(scratch, *map(int, sys.argv[1:]))
    print_table(["", "count"], [(name, f"{n:,}") for name, n in (figures | faulty).items()])
    sys.exit(any(faulty.values()))
