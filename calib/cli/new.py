"""`calib new`."""

import shlex
import textwrap
from pathlib import Path
from typing import Annotated

import typer

from calib.cli import reader_options
from calib.cli.options import Preset
from calib.cli.terminal import show


def new(
    context: typer.Context,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder for the study.")],
    data: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Your data, or a Spectrum file. With --model national it may be repeated."),
    ] = None,
    model: Annotated[
        str | None, typer.Option(help="A model file, or a name from `calib list`. [default: an SIR to edit]")
    ] = None,
    preset: Preset = None,
    population: Annotated[
        str | None,
        typer.Option(metavar="NUMBER|FILE", help="The number of people; for national, also a file of it by year."),
    ] = None,
    observes: Annotated[
        str | None, typer.Option(help="What the values are, as a formula of the model. [default: a guess]")
    ] = None,
    country: reader_options.Country = None,
    indicator: reader_options.Indicator = None,
    time: reader_options.TimeColumn = None,
    value: reader_options.ValueColumn = None,
    end: reader_options.EndColumn = None,
    standard_error: reader_options.StandardErrorColumn = None,
    sample_size: reader_options.SampleSizeColumn = None,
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
    """Start a study that runs as it is: a small example, or a draft from your data. No file is replaced.

    Example: calib new kenya --model national --data estimates.xlsx --country Kenya
    """
    from calib.scaffold.draft import new_study

    reader = reader_options.reader_keys(context)
    draft = new_study(folder, data or (), model, reader=reader, observes=observes, preset=preset, population=population)
    show(f"Wrote {', '.join(draft.files)} in {folder}")
    for title, points in (("Chosen", draft.chosen), ("To check", draft.to_check)):
        if points:
            show(f"\n{title}:")
        for point in dict.fromkeys(points):
            show(textwrap.fill(point, 100, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False))
    show(f"\nNext: calib run {shlex.quote((folder / 'study.toml').as_posix())}")
