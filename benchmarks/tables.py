"""Print results as the Markdown tables that docs/benchmarks.md holds."""

from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print()
    for row in chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def geometric_mean(numbers):
    return np.exp(np.mean(np.log(numbers)))
