"""`calib data`: show a file as calib reads it."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from calib.cli import reader_options
from calib.cli.terminal import say
from calib.errors import InputError


def data(
    context: typer.Context,
    file: Annotated[
        Path, typer.Argument(help="A text file, workbook, zip, .gz, Parquet, Stata, R or Spectrum (.PJNZ) file.")
    ],
    country: reader_options.Country = None,
    indicator: reader_options.Indicator = None,
    time: reader_options.TimeColumn = None,
    value: reader_options.ValueColumn = None,
    lower: Annotated[str | None, typer.Option(help="The column of lower bounds.")] = None,
    upper: Annotated[str | None, typer.Option(help="The column of upper bounds.")] = None,
    end: reader_options.EndColumn = None,
    standard_error: reader_options.StandardErrorColumn = None,
    sample_size: reader_options.SampleSizeColumn = None,
    site: Annotated[str | None, typer.Option(help="The column that names each row's site.")] = None,
    where: reader_options.Filters = None,
    sheet: reader_options.Sheet = None,
    sum_over: reader_options.SumOver = None,
    count: reader_options.Count = False,
    weeks: reader_options.Weeks = None,
    cumulative: reader_options.Cumulative = False,
    falls: reader_options.Falls = None,
    exclude: reader_options.Exclude = None,
    repeats: reader_options.Repeats = False,
    date_order: reader_options.DateOrder = None,
    decimal: reader_options.DecimalMark = None,
    encoding: reader_options.Encoding = None,
) -> None:
    """Print a data file as calib reads it: CSV on standard output, notes on standard error.

    Example: calib data gbd.csv --country Uganda --indicator Deaths --where metric=Number
    """
    from calib.data import read_data
    from calib.data.spectrum import is_spectrum
    from calib.files import csv_text

    keys = reader_options.reader_keys(context)
    if is_spectrum(file):
        _print_figures(file, keys)
        return
    reading = read_data(file, **keys)
    for note in reading.notes:
        say(f"{reading.origin}: {note}")
    order = ["time", "value", "lower", "upper", "censored", "end", "standard_error", "sample_size", "site"]
    table = reading.table[[name for name in order if name in reading.table]]
    sys.stdout.write(csv_text(table))


def _print_figures(file: Path, keys: dict[str, Any]) -> None:
    """All of a Spectrum file's series, as a table of figures."""
    from dataclasses import replace

    from calib.data.figure_labels import standard
    from calib.data.figures import COLUMNS
    from calib.data.spectrum import read_spectrum
    from calib.files import csv_text

    if unused := [key for key, given in keys.items() if given and key not in ("indicator", "where")]:
        raise InputError(
            f"--{unused[0].replace('_', '-')} does not apply to a Spectrum file; use --indicator and --where"
        )
    figures = read_spectrum(file)
    for note in figures.notes:
        say(f"{figures.origin}: {note}")
    rows = figures.rows(keys["indicator"], standard(keys["where"], keys["indicator"]))
    for line in replace(figures, table=rows).contents():
        say(line)
    sys.stdout.write(csv_text(rows[list(COLUMNS)]))
