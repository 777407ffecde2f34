"""One small simulated recording, and the ways in which people save it."""

import gzip
import io
import json
from datetime import UTC, datetime, timedelta, timezone
from types import SimpleNamespace

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq

WINDOW = 10
COUNT = 60
VALUES = np.random.default_rng(0).normal(scale=[2000, 1, 30], size=(COUNT, 3)).round(2)
MOMENTS = [
    datetime(2024, 3, 21, 11, 59, 30, tzinfo=UTC) + timedelta(seconds=s) for s in range(COUNT)
]
LABELS = [label for label in ["01", "NA", "état lent"] for _ in range(COUNT // 3)]
HEADER = ["time", "x", "y", "z", "label"]


def rows(time="%Y-%m-%d %H:%M:%S", number=str):
    written = time if callable(time) else lambda moment: moment.strftime(time)
    return [
        [written(moment), *map(number, values), label]
        for moment, values, label in zip(MOMENTS, VALUES.tolist(), LABELS, strict=True)
    ]


def text(table=None, separator=",", end="\n"):
    return "".join(separator.join(map(str, row)) + end for row in table or [HEADER, *rows()])


def with_times(time):
    return text([HEADER, *rows(time)])


def with_cells(change, separator=",", **written):
    return text([[change(str(c)) for c in row] for row in [HEADER, *rows(**written)]], separator)


def comma(number):
    return str(number).replace(".", ",")


def grouped(number, between, mark):
    return f"{number:_}".replace(".", mark).replace("_", between)


def with_lines(at, *inserted):
    lines = text().splitlines()
    return "\n".join([*lines[:at], *inserted, *lines[at:]]) + "\n"


def json_lines(shape=dict):
    return "".join(
        json.dumps(shape(zip(HEADER, row, strict=True))) + "\n" for row in rows(number=float)
    )


def arrow(**columns):
    return pa.table(
        {"time": MOMENTS, **dict(zip("xyz", VALUES.T, strict=True)), "label": LABELS} | columns
    )


def saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def parquet(table, **options):
    return saved(lambda file: pq.write_table(table, file, **options))


def ipc(table, new=pa.ipc.new_file, **options):
    def write(file):
        with new(file, table.schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
            writer.write_table(table, max_chunksize=7)

    return saved(write)


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for row in table:
            sheet.append(row)
    return saved(book.save)


def model(channels=3, names=("x", "y", "z"), window=WINDOW, hop=WINDOW, classes=("1", "2")):
    """What the reader asks of a model."""
    return SimpleNamespace(
        channels=channels, channel_names=names, window=window, hop=hop, classes=classes
    )


def epoch(per_second):
    return lambda moment: int(moment.timestamp()) * per_second


def in_quotes(cell):
    return f'"{cell}"'


SHEET = [HEADER, *rows(lambda moment: moment.replace(tzinfo=None), float)]
ZONE = timezone(timedelta(hours=-3, minutes=-30))
PREAMBLE = ["Logger 7, hall B", "Rate,100", 'Probe,5" long,,,', "Date,2024-03-21,,,", ""]

SAVED_FORMS = {
    "clean": text,
    "byte-order mark": lambda: text().encode("utf-8-sig"),
    "UTF-16": lambda: text(separator="\t", end="\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda: text().encode("utf-16-be"),
    "Windows-1252": lambda: text().encode("cp1252"),
    "decomposed accents": lambda: text().replace("é", "e\u0301"),
    "CRLF": lambda: text(end="\r\n"),
    "CR": lambda: text(end="\r"),
    "no final line end": lambda: text().rstrip(),
    "semicolons": lambda: text(separator=";"),
    "tabs": lambda: text(separator="\t"),
    "bars": lambda: text(separator="|"),
    "spaces": lambda: with_cells(lambda c: in_quotes(c) if "é" in c else c, " "),
    "padded with spaces": lambda: with_cells(lambda c: (f'"{c}"' if " " in c else c).rjust(24), ""),
    "decimal commas": lambda: text([HEADER, *rows(number=comma)], ";"),
    "decimal commas and tabs": lambda: text([HEADER, *rows(number=comma)], "\t"),
    "decimal commas in quotes": lambda: with_cells(in_quotes, number=comma),
    "thousands commas": lambda: with_cells(in_quotes, number=lambda n: grouped(n, ",", ".")),
    "thousands points": lambda: with_cells(str, ";", number=lambda n: grouped(n, ".", ",")),
    "thousands spaces": lambda: with_cells(str, ";", number=lambda n: grouped(n, "\xa0", ",")),
    "exponents": lambda: with_cells(str, number="{:+.8E}".format),
    "sep line": lambda: "sep=;\n" + text(separator=";"),
    "title": lambda: with_lines(0, "Pump trial,,,,", ",,,,"),
    "preamble": lambda: with_lines(0, *PREAMBLE),
    "blank line after every line": lambda: with_lines(1, "s,mm,g,g,").replace("\n", "\r\r\n"),
    "comments": lambda: "# exported\n" + with_lines(30, "# battery changed"),
    "commented header": lambda: "# " + text(),
    "group names": lambda: with_lines(0, ",motion,motion,motion,"),
    "units": lambda: with_lines(1, "s,mm,m/s²,°C,"),
    "dashes for units": lambda: with_lines(1, ",-,-,-,"),
    "units in brackets": lambda: with_lines(1, "[UTC],[mm],[g],[1],[-]"),
    "no header": lambda: text(rows()),
    "title and no header": lambda: "Pump trial\n" + text(rows()),
    "header one short": lambda: text([HEADER, *([at + 7, *r] for at, r in enumerate(rows()))]),
    "no name for the time": lambda: text([HEADER[1:], *rows()]),
    "no name for the label": lambda: text([HEADER[:-1], *rows()]),
    "pandas index": lambda: text([["", *HEADER], *([at, *r] for at, r in enumerate(rows()))]),
    "capitals": lambda: text([[name.upper() for name in HEADER], *rows()]),
    "header repeated": lambda: with_lines(31, ",".join(HEADER)),
    "spaces around cells": lambda: with_cells(" {} ".format),
    "spaces around quotes": lambda: with_cells(' "{}" '.format),
    "all quoted": lambda: with_cells(in_quotes),
    "empty rows": lambda: with_lines(25, "", ",,,,", "  ") + ",,,,\n\n\n",
    "trailing separators": lambda: text(end=",,\n"),
    "trailing separators on rows only": lambda: text([HEADER]) + text(rows(), end=",\n"),
    "last line cut short": lambda: text() + "2024-03-21 12:00:30,1.5",
    "last line cut in its time": lambda: text() + "2024-03-2",
    "totals": lambda: text() + "Total,1,2,3,\n",
    "notes over two lines": lambda: text(
        [[*HEADER, "note"], *([*r, '"a,\nb"' if at % 3 else "c"] for at, r in enumerate(rows()))]
    ),
    "ISO with Z": lambda: with_times("%Y-%m-%dT%H:%M:%S.%fZ"),
    "ISO with a zone": lambda: with_times(lambda m: m.astimezone(ZONE).isoformat()),
    "ISO without dashes": lambda: with_times("%Y%m%dT%H%M%S"),
    "digits only": lambda: with_times("%Y%m%d%H%M%S"),
    "day first": lambda: with_times("%d.%m.%Y %H:%M:%S"),
    "day first with a zone": lambda: with_times(lambda m: f"{m.astimezone(ZONE):%d/%m/%Y %X %z}"),
    "month first, 12 hours": lambda: with_times("%m/%d/%Y %I:%M:%S %p"),
    "month's name": lambda: with_times("%d-%b-%Y %H:%M:%S UTC"),
    "zone in the header": lambda: with_times(lambda m: f"{m.astimezone(ZONE):%F %X}").replace(
        "time", "time GMT-03:30"
    ),
    "date and clock apart": lambda: "date," + with_times("%d/%m/%Y,%H:%M:%S"),
    "epoch seconds": lambda: with_times(epoch(1)),
    "epoch milliseconds": lambda: with_times(epoch(10**3)),
    "epoch microseconds": lambda: with_times(epoch(10**6)),
    "epoch nanoseconds": lambda: with_times(epoch(10**9)),
    "epoch and no header": lambda: text(rows(epoch(1))),
    "gzip": lambda: gzip.compress(text().encode()),
    "JSON Lines": json_lines,
    "JSON Lines from Windows": lambda: json_lines().replace("\n", "\r\n\r\n").encode("utf-16"),
    "JSON Lines cut short": lambda: json_lines() + '{"time": "2024-',
    "Parquet": lambda: parquet(arrow(), row_group_size=7),
    "Parquet in gzip": lambda: gzip.compress(parquet(arrow())),
    "Parquet with categories": lambda: parquet(arrow(label=pa.array(LABELS).dictionary_encode())),
    "Parquet of text": lambda: parquet(pa.table(list(zip(*rows(), strict=True)), names=HEADER)),
    "Arrow file": lambda: ipc(arrow(), compression="zstd"),
    "Arrow stream": lambda: ipc(arrow(), pa.ipc.new_stream),
    "workbook": lambda: workbook(data=SHEET),
    "workbook with a title and notes": lambda: workbook(
        notes=[["a"]], data=[["Trial"], [], *SHEET]
    ),
}
