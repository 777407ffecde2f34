"""sdstream preview: what would be read, without fitting."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import sdstream
from sdstream.cli import reading as inputs
from sdstream.cli.configuring import file_option
from sdstream.cli.terminal import note, print_table
from sdstream.formats.options import ReadOptions
from sdstream.text import printable

_TRIAL_WINDOW = 10
_TRIAL_NOTE = f"no --window is given, so windows are counted at {_TRIAL_WINDOW} samples"


@inputs.reads_labelled_data
def preview(
    files: inputs.DataFiles,
    reading: ReadOptions,
    model: Annotated[Path | None, file_option("Read as this model would.")] = None,
    html: Annotated[Path | None, file_option("Also plot the signal with its labels.")] = None,
) -> None:
    """Show what would be read: roles, rate, streams, classes, and what is left out and why.

    Examples:
      sdstream preview recording.csv
      sdstream preview 'data/{label}/{stream}_*.wav' --window 2048 --html preview.html
    """
    from sdstream.formats.reader import open_recording
    from sdstream.formats.samples.sample_table import WindowNeededError
    from sdstream.formats.survey import Survey
    from sdstream.reports.preview import CLASS_COLUMNS, class_rows, preview_facts, write_preview

    if html:
        inputs.check_output(html, *files, model, reading.label_file)
    fitted = sdstream.load(model) if model else None
    notes: list[str] = []
    try:
        for options in reading, replace(reading, window=_TRIAL_WINDOW):
            try:
                with open_recording(files, options, notes.append, fitted) as recording:
                    survey = Survey.of(recording, outlined=html is not None)
                break
            except WindowNeededError:
                if not inputs.can_be_read_twice(files):
                    raise
                notes[:] = [_TRIAL_NOTE]
    finally:
        for line in notes:
            print(printable(line))
    print()
    print_table(None, preview_facts(recording, survey).items())
    print()
    print_table(CLASS_COLUMNS, class_rows(survey))
    if html:
        write_preview(html, inputs.data_name(files), recording, survey, notes)
        note(f"wrote {html}")
