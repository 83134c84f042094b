"""A file or a DataFrame becomes one series."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from calib.data.cells import Grid
from calib.data.exclusions import with_exclusions
from calib.data.falls import with_falls_treated
from calib.data.figure_labels import standard
from calib.data.figures import Figures
from calib.data.frames import frame_grid
from calib.data.layout import find_table
from calib.data.line_lists import count_cases
from calib.data.plan import make_plan
from calib.data.reading import Reading, SeriesInfo
from calib.data.series import SeriesReader
from calib.data.settings import Settings, check_settings
from calib.data.shapes import are_totals
from calib.data.sheets import read_sheets
from calib.data.sources import file_grids
from calib.data.spectrum import is_spectrum, read_spectrum
from calib.data.table import NotHere
from calib.errors import InputError
from calib.findings import Finding

_OF_TOTALS = {
    "yes": "The values look like running totals. If they are, set `cumulative`.",
    "perhaps": "The values hardly ever fall. If they are running totals, set `cumulative`.",
}


def read_data(
    source: str | Path | pd.DataFrame,
    *,
    time: str | None = None,
    value: str | None = None,
    lower: str | None = None,
    upper: str | None = None,
    end: str | None = None,
    standard_error: str | None = None,
    sample_size: str | None = None,
    site: str | None = None,
    country: str | None = None,
    indicator: str | None = None,
    where: Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
    sum_over: str | Sequence[str] | None = None,
    count: bool = False,
    weeks: str | None = None,
    cumulative: bool = False,
    falls: str | None = None,
    exclude: Any = None,
    repeats: bool = False,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    country_optional: bool = False,
) -> Reading:
    """Read one series from a text file, a workbook or a DataFrame, as its publisher or author left it.

    A keyword is needed only where the table leaves a doubt, and the error then names it.

    Parameters
    ----------
    source : str, Path or pandas.DataFrame
        A CSV, TSV, xlsx, xls or ods file, a zip of CSV files, a Parquet, Stata or R data file, any of these
        compressed as .gz, a Spectrum file (.PJNZ), or a table. Of a Spectrum
        file, `indicator` and `where` choose the rows, and the column `site` tells those of one time apart.
    time : str, optional
        The column of times.
    value : str, optional
        The column of values.
    lower : str, optional
        The column of lower bounds.
    upper : str, optional
        The column of upper bounds.
    end : str, optional
        The column that says when each row's period ends.
    standard_error : str, optional
        The column of standard errors. For cells such as `6.7 (0.4)`, the column of values.
    sample_size : str, optional
        The column of sample sizes.
    site : str, optional
        The column that names each row's site.
    country : str, optional
        The country to keep, by its name or code.
    indicator : str, optional
        The indicator to keep, by its name, its code or a unique part of either.
    where : mapping, optional
        Columns, each with the value or the list of values to keep.
    sheet : str or int, optional
        A workbook's sheet, by its name or its number from 1.
    sum_over : str or list of str, optional
        Add up the rows that differ only in these columns, and in others that describe them.
    count : bool, default False
        Whether each row is one case, or as many as `value` says. They are then counted by their time, with zeros
        between.
    weeks : {"mmwr", "iso"}, optional
        The calendar of week numbers. With `count`, dates are counted by these weeks.
    cumulative : bool, default False
        Whether the values are running totals, which are then differenced.
    falls : {"merge", "omit"}, optional
        What to do where a total falls or a count is negative: merge it with neighbouring periods until their sum
        is not negative, or leave it out. By default it is kept, and named in a note.
    exclude : list, optional
        Times to leave out, and spans as pairs of a first and a last time or as text: "2020-12-24..2021-01-03".
    repeats : bool, default False
        Whether to accept several rows for one time.
    date_order : {"dmy", "mdy", "ymd"}, optional
        How to read dates like 03/04/2020.
    decimal : {".", ","}, optional
        The decimal mark, for numbers like 1,250.
    encoding : str, optional
        The text's code page, such as "cp1251".
    country_optional : bool, default False
        Whether a table that names no country at all is read whole, although `country` is given.

    Returns
    -------
    Reading
        The series as a tidy `table`, with `notes` on how it was understood.

    Raises
    ------
    InputError
        With the file, the row, the cause and the keyword that decides it; also if the series is listed but
        has no values.

    Examples
    --------
    >>> import calib
    >>> import pandas as pd
    >>> table = pd.DataFrame({"year": [2019, 2020, 2021], "cases": [10, 25, 45], "deaths": [0, 1, 3]})
    >>> calib.read_data(table, value="cases").table["value"].tolist()
    [10.0, 25.0, 45.0]
    """
    keys = {key: given for key, given in locals().items() if key in Settings.model_fields}
    reading = read_series(source, keys)
    settings = check_settings(reading.origin, **keys)
    if not (cumulative or count) and (likelihood := are_totals(reading)) != "no":
        reading = replace(reading, notes=(*reading.notes, _OF_TOTALS[likelihood]))
    return with_falls_treated(with_exclusions(reading, exclude, cumulative), settings.falls, cumulative)


def read_series(source: Any, keys: Mapping[str, Any]) -> Reading:
    """`keys` are those of `Settings`, which has some that only a study gives. `exclude` and `falls` are not applied."""
    if isinstance(source, pd.Series):
        source = source.to_frame("value" if source.name is None else source.name)
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise InputError(f"data must be a path or a DataFrame, not {type(source).__name__}")
    origin = "DataFrame" if isinstance(source, pd.DataFrame) else Path(source).name
    settings = check_settings(origin, **keys)
    name = keys["indicator"] if keys["value"] is None else keys["value"]
    try:
        if not isinstance(source, pd.DataFrame) and is_spectrum(Path(source)):
            return _of_spectrum(read_spectrum(Path(source)), settings)
        is_frame = isinstance(source, pd.DataFrame)
        grids = (frame_grid(source, origin),) if is_frame else file_grids(Path(source), settings)
        return read_sheets(grids, origin, settings, lambda grid, partly: _read(grid, settings, name, partly))
    except NotHere as error:
        raise InputError(*error.problems) from None
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{origin}: too large for this computer's memory; use a smaller selection") from None
    except Exception as error:
        # Files are endlessly various. The cause stays attached, and the tests fail on any that gets here.
        raise InputError(
            f"{origin}: the layout was not understood ({type(error).__name__}: {error}); "
            "save the times and values as a plain table of two columns"
        ) from error


def _of_spectrum(figures: Figures, settings: Settings) -> Reading:
    allowed = ("indicator", "where", "exclude", "country_optional")
    if unused := [key for key, given in settings if key not in allowed and given]:
        raise InputError(
            f"{figures.origin}: `{unused[0]}` does not apply to a Spectrum file; use `indicator` and `where`"
        )
    if settings.indicator is None:
        raise InputError(f"{figures.origin}: set `indicator` to one of {', '.join(figures.indicators)}", *figures.notes)
    where = standard(settings.where, settings.indicator)
    rows = figures.rows(settings.indicator, where)
    by = [column for column in ("group", "sex", "age", "use") if rows[column].nunique() > 1]
    reading = figures.series(settings.indicator, where, by)
    table = (
        reading.table.assign(site=[", ".join(filter(None, own)) for own in reading.table["site"]])
        if by
        else reading.table
    )
    return replace(reading, table=table, notes=(*reading.notes, *figures.notes))


def _read(grid: Grid, settings: Settings, name: object, partly: bool) -> Reading:
    notes = list(grid.notes)
    table = find_table(grid, settings, notes)
    plan = make_plan(table, grid.sheet, settings, notes, partly=partly)
    if settings.count:
        warnings: list[Finding] = []
        counts, info = count_cases(table, plan, settings, notes, warnings), SeriesInfo(description="new cases")
        return Reading(counts, str(name or plan.description), tuple(notes), grid.origin, info, tuple(warnings))
    builder = SeriesReader(table, plan, settings, notes)
    series = builder.build()
    info = SeriesInfo(description=plan.description, units="percent" if builder.percent else "")
    called = plan.description if name is None else str(name)
    return Reading(series, called, tuple(dict.fromkeys(notes)), grid.origin, info, tuple(builder.warnings))
