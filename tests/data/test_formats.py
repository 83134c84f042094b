"""Compressed files, and those of statistical programs."""

import bz2
import gzip
import lzma
import pickle
import struct
import sys

import numpy as np
import pandas as pd
import pytest

from calib import limits

FRAME = pd.DataFrame(
    {
        "date": pd.date_range("2020-03-01", periods=3).repeat(2),
        "area": pd.Categorical(["Zürich", "Bern"] * 3),
        "n": np.array([6.7, 1, np.nan, 2, 9, 3], np.float32),
    }
)
TEXT = b"day,n\n1,5\n2,7\n"


def numbers(*values):
    return struct.pack(f">{len(values)}i", *values)


def r_text(text):
    return numbers(0x8009, len(text.encode())) + text.encode()


def r_vector(values, **attributes):
    """A vector in R's serialisation, as "R Internals" describes it. Bytes are vectors that are already written."""
    kind = {int: 13, float: 14, str: 16, bytes: 19}[type(values[0])]
    write = {13: numbers, 14: lambda value: struct.pack(">d", value), 16: r_text, 19: bytes}[kind]
    flags = kind | 0x200 * bool(attributes) | 0x100 * ("class" in attributes)
    pairs = r_pairs({name: r_vector(own) for name, own in attributes.items()}) if attributes else b""
    return numbers(flags, len(values)) + b"".join(map(write, values)) + pairs


def r_pairs(named):
    return b"".join(numbers(0x402, 1) + r_text(name) + value for name, value in named.items()) + numbers(254)


def r_file(value):
    return b"X\n" + numbers(2, 0x40300, 0x20300) + value


def r_frame(time):
    area = r_vector([1, 2] * 3, levels=["Zürich", "Bern"], **{"class": ["factor"]})
    attributes = {"names": ["date", "area", "n"], "class": ["tbl_df", "data.frame"], "row.names": [-(2**31), -6]}
    return r_vector([time, area, r_vector([6.7, 1.0, np.nan, 2.0, 9.0, 3.0])], **attributes)


R_DAYS = [18322.0 + row // 2 for row in range(6)]
R_DATES = r_vector(R_DAYS, **{"class": ["Date"]})
R_TIMES = r_vector([day * 86400 - 3600 for day in R_DAYS], tzone=["Europe/Zurich"], **{"class": ["POSIXct", "POSIXt"]})
WRITERS = {
    "gz": (None, lambda path: FRAME.to_csv(path, index=False, compression="gzip")),
    "parquet": ("pyarrow", FRAME.to_parquet),
    "parquet with an index": ("pyarrow", FRAME.set_index("date").to_parquet),
    "stata": (None, lambda path: FRAME.to_stata(path, write_index=False, version=118, convert_dates={"date": "td"})),
    "old stata": (None, lambda path: FRAME.to_stata(path, write_index=False, version=114)),
    "rds": ("rdata", lambda path: path.write_bytes(gzip.compress(r_file(r_frame(R_DATES))))),
    "rds with a time zone": ("rdata", lambda path: path.write_bytes(bz2.compress(r_file(r_frame(R_TIMES))))),
    "rdata": (
        "rdata",
        lambda path: path.write_bytes(
            lzma.compress(b"RDX2\n" + r_file(r_pairs({"k": r_vector([1]), "cases": r_frame(R_DATES)})))
        ),
    ),
}


@pytest.fixture(params=WRITERS)
def written(request, tmp_path):
    library, write = WRITERS[request.param]
    if library:
        pytest.importorskip(library)
    write(tmp_path / "data")
    return tmp_path / "data"


def test_each_format_is_known_by_its_content(read, written):
    table = read(written, where={"area": "Zürich"}).table
    assert table["time"].tolist() == pd.date_range("2020-03-01", periods=3).tolist()
    np.testing.assert_array_equal(table["value"], [6.7, np.nan, 9])


def test_a_file_that_is_cut_short(refusal, written):
    assert "damaged" in refusal(written.read_bytes()[: written.stat().st_size // 2])


def test_too_many_cells(refusal, written, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_CELLS", 10)
    assert "more than 10 cells" in refusal(written.rename(written.with_name("other")))


@pytest.mark.parametrize("library", [gzip, bz2, lzma])
def test_the_limit_is_on_the_unpacked_size(read, refusal, monkeypatch, library):
    monkeypatch.setattr(limits, "DATA_FILE_BYTES", 1000)
    assert read(library.compress(TEXT)).table["value"].tolist() == [5, 7]
    assert "unpacked, the file is larger" in refusal(library.compress(TEXT * 100))
    assert "compressed twice" in refusal(library.compress(gzip.compress(TEXT)))


def test_a_text_that_parquet_holds_once_counts_for_every_row(refusal, tmp_path, monkeypatch):
    pytest.importorskip("pyarrow")
    monkeypatch.setattr(limits, "WORKBOOK_UNPACKED_BYTES", 50_000)
    pd.DataFrame({"day": range(100), "n": 1, "note": "a" * 1000}).to_parquet(tmp_path / "long")
    assert "unpacked, the file is larger" in refusal(tmp_path / "long")


def test_a_sequence_that_r_holds_as_its_ends(refusal):
    pytest.importorskip("rdata")
    symbols = b"".join(numbers(2, 1) + r_text(name) for name in ("compact_intseq", "base"))
    info = symbols + numbers(2) + r_vector([13]) + numbers(254)
    assert "cells" in refusal(r_file(numbers(238) + info + r_vector([2e9, 1.0, 1.0]) + numbers(254)))
    assert "no data frame" in refusal(r_file(r_vector([1, 2])))


@pytest.mark.parametrize(
    ("content", "module", "extra"), [(b"PAR1\0PAR1", "pyarrow.parquet", "parquet"), (r_file(b""), "rdata", "r")]
)
def test_a_missing_library_names_its_extra(refusal, monkeypatch, content, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert f'pip install "epicalib[{extra}]"' in refusal(content)


def test_a_pickle_is_never_loaded(refusal):
    assert "pickle, which calib does not read" in refusal(gzip.compress(pickle.dumps(FRAME)))
