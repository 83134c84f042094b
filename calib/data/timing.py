"""The times of the chosen rows, from the one, two or three columns that give them."""

from collections.abc import Mapping

import numpy as np

from calib.data.own_periods import exclusive_ends
from calib.data.pieces import read_parts
from calib.data.settings import Settings
from calib.data.table import Column, RawTable
from calib.data.times import Times, read_times
from calib.data.values import Numbers
from calib.data.words import quote


def times_of(
    table: RawTable,
    jobs: Mapping[str, Column],
    parts: Mapping[str, Column],
    settings: Settings,
    numbers: Numbers,
    notes: list[str],
) -> Times:
    """`parts` are the columns of a time in pieces, if it is one."""
    if parts:
        return read_parts(table, parts, settings, notes)
    whole, time, end = numbers.whole, jobs["time"], jobs.get("end")
    context = [] if whole.across else [cell for column in (time, end) if column for cell in whole.cells(column)]
    times = read_times(table, time, context, settings, numbers, notes, is_alone=end is None)
    if end is None:
        return times
    starts, stated = times.start, read_times(table, end, context, settings, numbers, [], is_alone=False)
    if stated.start.dtype != starts.dtype:
        raise table.error(0, f"{quote(time.name)} and {quote(end.name)} must both hold dates, or both numbers")
    if (time.name.casefold(), end.name.casefold()) == ("time", "end"):  # as calib itself writes them
        if (is_empty := stated.start <= starts).any():
            cause = "'end' must come after 'time': it is the first moment after the row's period"
            raise table.error(int(is_empty.argmax()), cause)
        return Times(starts, stated.start, "period")
    ends, is_inclusive = exclusive_ends(starts, stated.start) if stated.end is None else (stated.end, True)
    if (is_empty := ends <= starts).any():
        raise table.error(int(is_empty.argmax()), f"{quote(end.name)} must not come before {quote(time.name)}")
    notes.append(
        f"Each row runs from {quote(time.name)} up to {'and' if is_inclusive else 'but not'} including "
        f"{quote(end.name)}."
    )
    last = ends - (np.timedelta64(1, "D") if ends.dtype.kind == "M" else 1) if is_inclusive else ends
    return Times(starts, ends, "period", starts + (last - starts) / 2)
