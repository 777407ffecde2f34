"""Open a data file as windows."""

import gzip
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.compute
import pyarrow.csv
import pyarrow.parquet

from sdstream.formats.batch import DEFAULT_STREAM, Recording, WindowBatch, joined, stacked
from sdstream.formats.options import Note, ReadOptions
from sdstream.windowing import Windowing, cut

__all__ = ["ReadOptions", "Recording", "open_recording", "read"]


@contextmanager
def open_recording(path: str | Path, options: ReadOptions, note: Note) -> Iterator[Recording]:
    path = Path(path)
    if path.suffix in (".parquet", ".csv"):
        load = pyarrow.csv.read_csv if path.suffix == ".csv" else pyarrow.parquet.read_table
        table = load(path)
        rule = Windowing(options.window or 0, options.hop or options.window or 0)
        names = [n for n in table.column_names if n not in ("source", "t", "label")]
        yield Recording(_samples(table, names, rule), True, names, rule.window, rule.hop)
        return
    data = path.read_bytes()
    lines = (gzip.decompress(data) if path.suffix == ".gz" else data).decode(errors="replace")
    if path.suffix == ".ts":
        rows = [row.split(":") for row in lines.split("@data")[-1].replace("?", "nan").split()]
        windows = [np.array([part.split(",") for part in row[:-1]], float) for row in rows]
        labels: list[Any] = [row[-1] for row in rows]
    else:
        rows = [row.split() for row in lines.splitlines()]
        windows, labels = [np.array([row[1:]], float) for row in rows], [row[0] for row in rows]
    at = np.arange(len(rows), dtype=float)
    batch = WindowBatch(stacked(windows), labels, [DEFAULT_STREAM] * len(rows), at, at, False)
    yield Recording(iter([batch]), True)


def _samples(table: Any, names: list[str], rule: Windowing) -> Iterator[WindowBatch]:
    for stream in table["source"].unique().to_pylist():
        rows = table.filter(pyarrow.compute.field("source") == stream)
        values = np.array([rows[name].to_numpy() for name in names], float)
        done = cut(rule, None, values, rows["t"].to_numpy().astype(float))
        coded = rows["label"].combine_chunks().dictionary_encode()
        codes, classes = coded.indices.to_numpy(), coded.dictionary.to_pylist()
        labels = [classes[np.bincount(codes[i : i + rule.window]).argmax()] for i in done.firsts]
        yield WindowBatch(
            done.windows, labels, [stream] * len(labels), done.starts, done.ends, True
        )


def read(path: str | Path, **options: Any) -> WindowBatch:
    with open_recording(path, ReadOptions(**options), lambda _: None) as recording:
        return joined(list(recording))
