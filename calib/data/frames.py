"""A DataFrame becomes a grid."""

import pandas as pd

from calib import limits
from calib.data.cells import Grid, as_cell
from calib.errors import InputError


def frame_grid(frame: pd.DataFrame, origin: str) -> Grid:
    """Rows are numbered as in the CSV file that the frame would make: the header is row 1."""
    if frame.size > limits.TABLE_CELLS:
        raise InputError(f"{origin}: more than {limits.TABLE_CELLS:,} cells")
    depth = frame.columns.nlevels
    # Labels 0, 1, 2 are what pandas gives to columns without names; they stay usable as names.
    names = [label if isinstance(label, tuple) and depth > 1 else (label,) for label in frame.columns]
    columns = [frame.iloc[:, index].tolist() for index in range(frame.shape[1])]
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        if index.name is None and not _means_something(index, frame.shape[1]):
            continue
        if index.name is not None and (index.name,) in names:
            continue
        names.insert(0, ("",) * (depth - 1) + (index.name,))
        columns.insert(0, index.tolist())
    header = [tuple(as_cell(name[level]) for name in names) for level in range(depth)]
    rows = list(zip(*(map(as_cell, column) for column in columns), strict=True))
    filled = [index for index, row in enumerate(rows) if row.count("") < len(row)]
    return Grid(
        origin,
        header + [rows[index] for index in filled],
        [1] * depth + [index + 2 for index in filled],
        separator=",",
        header_rows=depth,
    )


def _means_something(index: pd.Index, width: int) -> bool:
    """An index without a name is usually the positions left by a selection, and no column of the table."""
    return width == 1 or not pd.api.types.is_integer_dtype(index)
