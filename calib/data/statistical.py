"""Parquet, Stata and R data files become grids. Only their tables are taken, and nothing in them is run."""

import importlib
import io
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from calib import limits
from calib.data.cells import Grid
from calib.data.frames import frame_grid
from calib.data.words import quote
from calib.errors import InputError

_NOT_READ = {
    b"ARROW1": "an Arrow or Feather file",
    b"$FL2": "an SPSS file",
    b"$FL3": "an SPSS file",
    b"\x00" * 12 + b"\xc2\xea\x81\x60": "a SAS file",
    b"SQLite format 3": "an SQLite database",
    b"\x80\x04\x95": "a Python pickle",
    b"\x80\x05\x95": "a Python pickle",
}

_Frames = dict[str, pd.DataFrame]


def typed_grids(content: bytes, origin: str) -> tuple[Grid, ...] | None:
    """None if the content is of none of these formats."""
    if content.startswith(b"PAR1") and b"\0" in content:
        return _grids(_parquet, "Parquet", content, origin)
    if re.match(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00", content):
        return _grids(_stata, "Stata", content, origin)
    if re.match(rb"RD[XAB][23]\n[XAB]\r?\n|X\n\0\0\0[\x02\x03]|A\n[23]\n\d{6}\n", content):
        return _grids(_r_data, "R data", content, origin)
    for mark, kind in _NOT_READ.items():
        if content.startswith(mark):
            raise InputError(f"{origin}: this is {kind}, which calib does not read; save the table as CSV or Parquet")
    return None


# A study takes several series from one file. Keyed by content, so that an edited file is read anew.
@lru_cache(maxsize=1)
def _grids(
    read: Callable[[bytes, str, list[str]], _Frames], kind: str, content: bytes, origin: str
) -> tuple[Grid, ...]:
    notes: list[str] = []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about classes and labels, which no series needs
            frames = read(content, origin, notes)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{origin}: the {kind} file is damaged, or holds what calib cannot read ({quote(error)}); "
            "save the table as CSV"
        ) from None
    _require_room(origin, cells=sum(frame.size for frame in frames.values()))
    return tuple(
        replace(
            frame_grid(_as_written(frame), f"{origin}, {quote(name)}" if name else origin),
            sheet=name,
            notes=tuple(dict.fromkeys(notes)),
        )
        for name, frame in frames.items()
    )


def _as_written(frame: pd.DataFrame) -> pd.DataFrame:
    """In single precision 6.7 is 6.699999809, which would hide how it was rounded."""
    for place, dtype in enumerate(frame.dtypes):
        if dtype == np.float32:
            frame.isetitem(place, frame.iloc[:, place].to_numpy().astype(str).astype(float))
    return frame


def _require_room(origin: str, cells: float = 0, size: float = 0) -> None:
    advice = "save only the rows and columns that you need"
    if cells > limits.TABLE_CELLS:
        raise InputError(f"{origin}: more than {limits.TABLE_CELLS:,} cells; {advice}")
    if size > limits.WORKBOOK_UNPACKED_BYTES:
        limit = limits.WORKBOOK_UNPACKED_BYTES / 1e6
        raise InputError(f"{origin}: unpacked, the file is larger than the limit of {limit:g} MB; {advice}")


def _library(module: str, extra: str, what: str, origin: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{origin}: {what} needs the package {module.partition('.')[0]}. "
            f'Install it with: pip install "epicalib[{extra}]"'
        ) from None


def _parquet(content: bytes, origin: str, _: list[str]) -> _Frames:
    parquet = _library("pyarrow.parquet", "parquet", "a Parquet file", origin)
    about = parquet.read_metadata(io.BytesIO(content))
    groups = [about.row_group(group) for group in range(about.num_row_groups)]
    cells = sum(group.column(column).num_values for group in groups for column in range(group.num_columns))
    _require_room(origin, max(cells, about.num_rows * about.num_columns), sum(one.total_byte_size for one in groups))
    # As dictionaries, so that one long text in many rows is held once.
    file = parquet.ParquetFile(io.BytesIO(content), read_dictionary=[column.path for column in about.schema])
    frame = file.read(use_threads=False).to_pandas(ignore_metadata=True, use_threads=False)
    positions = [name for name in frame if name.startswith("__index_level_") and frame[name].dtype.kind == "i"]
    frame = frame.drop(columns=positions)
    _require_short_texts(frame, origin)
    return {"": frame}


def _require_short_texts(frame: pd.DataFrame, origin: str) -> None:
    """A text that the file holds once is still cleaned for every row."""
    size = 0
    for _, column in frame.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            size += sum(len(str(text)) * count for text, count in column.value_counts().items())
        elif column.dtype.kind == "O":
            size += sum(len(text) for text in column if isinstance(text, str))
    _require_room(origin, size=size)


def _stata(content: bytes, origin: str, notes: list[str]) -> _Frames:
    def read(has_labels: bool) -> pd.DataFrame:
        with pd.read_stata(io.BytesIO(content), convert_categoricals=has_labels, iterator=True) as reader:
            return reader.read(limits.TABLE_CELLS // max(len(reader.variable_labels()), 1) + 1)

    try:
        frame = read(has_labels=True)
    except ValueError:
        frame = read(has_labels=False)
        notes.append("Some value labels are not unique, so every labelled variable was read as its numbers.")
    _require_room(origin, frame.size)
    _require_short_texts(frame, origin)
    return {"": frame}


def _r_data(content: bytes, origin: str, notes: list[str]) -> _Frames:
    rdata = _library("rdata", "r", "an R data file", origin)
    expanded = 0.0

    def limited(expand: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """R stores `1:n` as its two ends, however long it is."""

        def within_limit(state: Any) -> Any:
            nonlocal expanded
            expanded += abs(float(state.value[0]))
            _require_room(origin, expanded)
            return expand(state)

        return within_limit

    def moments(seconds: Any, attributes: Mapping[str, Any]) -> np.ndarray:
        zone = str(next(iter(attributes.get("tzone", ())), ""))
        if not zone:
            notes.append("Times of day without a time zone were read as UTC; check that the days are right.")
        times = pd.to_datetime(_floats(seconds), unit="s", utc=True).tz_convert(zone or "UTC")
        return times.tz_localize(None).to_numpy()

    expansions = {
        name: limited(expand) if name.startswith(b"compact_") else expand
        for name, expand in rdata.parser.DEFAULT_ALTREP_MAP.items()
    }
    usual = rdata.conversion.DEFAULT_CLASS_MAP
    classes = {name: usual[name] for name in ("data.frame", "factor", "ordered")} | {
        "Date": lambda days, _: pd.to_datetime(np.floor(_floats(days)), unit="D").to_numpy(),
        "POSIXct": moments,
        "integer64": lambda bits, _: np.where((whole := bits.view(np.int64)) == -(2**63), np.nan, whole),
    }
    extension = ".rda" if content.startswith(b"RD") else ".rds"
    parsed = rdata.parser.parse_data(content, altrep_constructor_dict=expansions, extension=extension)

    def converted(one: Any) -> Any:
        encoding = None if parsed.extra.encoding else "utf-8"
        return rdata.conversion.convert(replace(parsed, object=one), classes, default_encoding=encoding)

    found = _workspace(parsed.object, converted, notes) if extension == ".rda" else converted(parsed.object)
    objects = found if isinstance(found, dict) else {"": found}
    if not (frames := {str(name): one for name, one in objects.items() if isinstance(one, pd.DataFrame)}):
        raise InputError(f"{origin}: the file holds no data frame; in R, save one with saveRDS(as.data.frame(x), ...)")
    for frame in frames.values():
        _require_room(origin, frame.size)
        _require_short_texts(frame, origin)
    return frames


def _workspace(pairs: Any, converted: Callable[[Any], Any], notes: list[str]) -> dict[str, Any]:
    """One by one, since a workspace may also hold functions and fitted models, on which the library may fail."""
    objects = {}
    while pairs.tag is not None:
        name, (value, pairs) = converted(pairs.tag), pairs.value
        try:
            objects[name] = converted(value) if value.info.type.name == "VEC" else None
        except Exception:
            notes.append(f"The object {quote(name)} could not be read.")
    return objects


def _floats(numbers: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(numbers).astype(float), np.nan)
