"""sdstream inspect: what a model holds."""

from pathlib import Path
from typing import Annotated

import typer

import sdstream
from sdstream.cli.configuring import AsJson, file_option
from sdstream.cli.reading import ModelFile, check_output
from sdstream.cli.terminal import note, print_json, print_table


def inspect(
    model: ModelFile,
    top: Annotated[int, typer.Option(min=1, metavar="N", help="Shapelets to show.")] = 12,
    html: Annotated[Path | None, file_option("Also plot them, in a self-contained page.")] = None,
    as_json: AsJson = False,
) -> None:
    """Show a model's classes, settings, counts and most useful shapelets.

    Examples:
      sdstream inspect model.arrow
      sdstream inspect model.arrow --top 24 --html shapelets.html
    """
    from sdstream.reports.inspection import SHAPELET_COLUMNS, facts, shapelet_row, write_inspection
    from sdstream.shapelets.overview import overview

    if html is not None:
        check_output(html, model)
    fitted = sdstream.load(model)
    found = overview(fitted, top)
    if html is not None:
        usual = fitted.detector.examples if fitted.detector else ()
        write_inspection(found, usual, model.name, html)
        note(f"wrote {html}")
    if as_json:
        print_json(found)
        return
    print_table(None, facts(found).items())
    if found.most_useful:
        print("\nThe most useful shapelets, and the training windows that they were cut from:\n")
        print_table(SHAPELET_COLUMNS, map(shapelet_row, found.most_useful))
