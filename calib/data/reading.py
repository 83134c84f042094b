"""What the reader hands back."""

from dataclasses import dataclass, field

import pandas as pd

from calib.errors import InputError
from calib.findings import Finding


class MissingSeries(InputError):
    """The request was sound, but the source holds no values for that series."""


@dataclass(frozen=True)
class SeriesInfo:
    """Where a series comes from and what it measures, left empty where that is not known.

    Attributes
    ----------
    source : str
        The publisher's key, for a built-in series.
    description : str
        What is measured.
    units : str
        The units of the values, such as "percent".
    age_group : str
        The ages that are covered.
    terms : str
        The publisher's terms of use.
    modelled : bool or None
        Whether the figures are themselves a model's estimates.
    citation : str
        How to cite them, with a line for each source.

    Examples
    --------
    >>> import calib
    >>> import pandas as pd
    >>> calib.read_data(pd.DataFrame({"year": [2020, 2021], "prevalence": ["5.1%", "4.9%"]})).info.units
    'percent'
    """

    source: str = ""
    description: str = ""
    units: str = ""
    age_group: str = ""
    terms: str = ""
    modelled: bool | None = None
    citation: str = ""


@dataclass(frozen=True, eq=False)
class Reading:
    """One series as a tidy table, sorted by time, with notes on how it was understood.

    Attributes
    ----------
    table : pandas.DataFrame
        The series, with these columns:

        - `time`: a number, or the date on which the row's period begins.
        - `end`: the exclusive end of that period. Only there when the rows are periods.
        - `value`: NaN where it is missing; the limit where it is censored.
        - `lower`, `upper`: published bounds, or NaN.
        - `censored`: "", "below" or "above".
        - `row`: the row of the file, as an editor or a spreadsheet numbers it.
        - `sample_size`, `site`: only there when asked for.
        - `standard_error`: only there when the file gives them.
        - `instant`: when a value applies that is no total over its period. Only there when the file gives the ends.
    name : str
        The column or the indicator that was read.
    notes : tuple of str
        Each choice that the reader made, in words.
    origin : str
        The file or the dataset, as messages name it.
    info : SeriesInfo
        What is known of the series' source and units.
    warnings : tuple of Finding
        Doubts about how its figures were meant. A study that uses the series gives them as its own.

    Examples
    --------
    >>> import calib
    >>> import pandas as pd
    >>> reading = calib.read_data(pd.DataFrame({"year": [2020, 2021], "deaths": ["<100", "250"]}))
    >>> reading.table["value"].tolist(), reading.table["censored"].tolist()
    ([100.0, 250.0], ['below', ''])
    """

    table: pd.DataFrame
    name: str
    notes: tuple[str, ...] = ()
    origin: str = ""
    info: SeriesInfo = field(default_factory=SeriesInfo)
    warnings: tuple[Finding, ...] = ()
