"""sdstream label: send a log of labelled intervals to a running daemon."""

from typing import Annotated

import typer

from sdstream.cli.configuring import Connect, KeyFile, open_client
from sdstream.cli.reading import reads_label_file
from sdstream.cli.terminal import note
from sdstream.formats.options import ReadOptions


@reads_label_file
def label(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A table of stream, start, end and label.")
    ],
    reading: ReadOptions,
    connect: Connect = None,
    key: KeyFile = None,
) -> None:
    """Label the windows that a daemon has answered, from a log of intervals in time.

    A window takes the label of the interval that its middle lies in. Sending a log again changes
    only what was corrected in it. An empty label withdraws one.

    \b
    Examples:
      sdstream label maintenance.csv
      sdstream label log.xlsx --unlabelled unknown --connect tcp://127.0.0.1:5555
    """
    from sdstream.formats.reader import read_labels
    from sdstream.wire.log_sending import send_log

    log = read_labels(file, reading, note).with_dates()
    with open_client(connect, key) as client:
        windows, rows = send_log(client, log, note)
    print(f"labelled {windows:,} windows, from {rows:,} of {len(log.codes):,} rows")
