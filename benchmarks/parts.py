"""The command line of a benchmark that has several parts and reads the public streams."""

import argparse
from pathlib import Path


def run_parts(description, parts):
    """Each of `parts` takes the folder and the seeds."""
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}")
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    for part in arguments.parts or parts:
        parts[part](arguments.folder, range(arguments.seeds))
