"""Running totals that fall, negative counts, and the times that are left out."""

import datetime
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import calib
from calib.data.falls import treat
from calib.data.shapes import are_totals
from calib.study.assemble import assemble
from calib.study.cutoff import Cutoff

ACROSS = "Country,3/12/20,3/13/20,3/14/20,3/15/20,3/16/20,3/17/20\nItaly,10,20,35,33,50,70"
MODEL = {
    "time_unit": "day",
    "parameters": {"r": 0.05},
    "compartments": {"X": 50},
    "flows": [{"name": "cases", "to": "X", "rate": "r * X"}],
}


def series(values, name="n", times=None):
    return pd.DataFrame({"day": range(len(values)) if times is None else times, name: values})


def study_of(table, **keys):
    data = {"table": table, "observes": "cases", "noise": "poisson"} | keys
    return calib.build_study(model=MODEL, estimate={"r": {"bounds": [0.001, 0.2]}}, data=[data])


def periods(study):
    one = study.problem.series[0]
    return np.column_stack([one.observations.times, one.ends, one.observations.values]).tolist()


@pytest.mark.parametrize(
    ("falls", "values", "words"),
    [
        (None, [10, 15, -2, 17, 20], "Kept"),
        ("merge", [10, 13, 17, 20], "Merged"),
        ("omit", [10, 15, 17, 20], "Left out"),
    ],
)
def test_a_fall_is_named_and_treated_as_asked(read, falls, values, words):
    reading = read(ACROSS, cumulative=True, falls=falls)
    assert reading.table["value"].tolist() == values
    assert any(f"{words} the fall at 2020-03-15 (-2)" in note for note in reading.notes)


@pytest.mark.parametrize(
    ("totals", "rows"),
    [
        ([90, 100, 10, 120, 130], [[0, 1, 10], [1, 3, 20], [3, 4, 10]]),
        ([90, 100, 1000, 120, 130], [[0, 1, 10], [1, 3, 20], [3, 4, 10]]),
        ([9, 8, 12, 15], [[0, 2, 3], [2, 3, 3]]),
        ([0, 5, 6, 7, 4], [[0, 4, 4]]),
    ],
)
def test_merging_bridges_a_total_that_is_out_of_line(totals, rows):
    table = calib.read_data(series(totals), cumulative=True, falls="merge").table
    assert table[["time", "end", "value"]].to_numpy().tolist() == rows
    assert periods(study_of(series(totals), cumulative=True, falls="merge")) == rows


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(-9, 9), st.integers(0, 7)), min_size=1, max_size=14))
def test_merging_leaves_no_fall_and_crosses_no_gap(rows):
    values, joins = np.array([float(value) for value, _ in rows]), np.array([bool(j) for _, j in rows[1:]], bool)
    treatment = treat(values, joins, "merge")
    used = [*treatment.omitted, *(row for run in treatment.runs for row in run)]
    assert len(used) == len(set(used))
    assert set(np.flatnonzero(values < 0)) <= set(used)
    assert all(values[run].sum() >= 0 and joins[run[:-1]].all() for run in treatment.runs)
    assert (values[treatment.omitted] < 0).all()


def test_each_site_is_merged_on_its_own(read):
    table = read("t,place,n\n0,A,5\n0,B,7\n1,A,-1\n1,B,8\n2,A,4\n2,B,9", site="place", falls="merge").table
    assert table.query("site == 'A'")[["time", "end", "value"]].to_numpy().tolist() == [[0, 2, 4], [2, 3, 4]]
    assert table.query("site == 'B'")["value"].tolist() == [7, 8, 9]


def test_a_study_of_counts_names_the_falls_that_it_would_fit(problems):
    table = series([5, -1, 6, -2, 7, -3, 8, -4], times=pd.date_range("2020-03-01", periods=8))
    (message,) = problems(study_of, table, until="2020-03-07", exclude=["2020-03-02"])
    assert "2020-03-04 (-2) and 2020-03-06 (-3)." in message
    assert '"merge"' in message
    assert '"omit"' in message
    assert "2020-03-02" not in message
    assert periods(study_of(table, until="2020-03-03", exclude="2020-03-02")) == [[0, 1, 5], [2, 3, 6]]


def test_a_correction_after_the_span_or_the_origin_changes_nothing_before_it():
    table = series([5, 6, 7, 8, -9, 3, 4])
    early = [[0, 1, 5], [1, 2, 6], [2, 3, 7], [3, 4, 8]]
    assert periods(study_of(table, falls="merge", until=3)) == early
    study = study_of(table, falls="merge")
    assert periods(study)[2] == [2, 5, 6]
    for origin, rows in ((2, early[:3]), (3, early), (4, [*early[:2], [2, 5, 6]])):
        assert periods(assemble(study.spec, cutoff=Cutoff.at(origin, study.clock))) == rows


def test_a_fall_that_needs_later_rows_is_not_known_before_them():
    study = study_of(series([1, 1, -5, 9, 4]), falls="merge")
    assert periods(assemble(study.spec, cutoff=Cutoff.at(2, study.clock))) == [[0, 1, 1], [1, 2, 1]]


def test_a_large_correction_is_warned_of():
    study = study_of(series([100] * 12 + [-900] + [100] * 12), falls="merge")
    assert "large_correction" in [one.code for one in study.warnings]


def test_treatments_are_stored_with_the_study(stands_alone):
    study = study_of(series([5, 6, -2, 8, 90, 3]), falls="merge", exclude=[4])
    assert periods(study) == [[0, 1, 5], [1, 3, 4], [3, 4, 8], [5, 6, 3]]
    stands_alone(study)


DAYS = series(range(1, 7), times=pd.date_range("2020-12-29", periods=6))


@pytest.mark.parametrize(
    ("exclude", "kept"),
    [
        (datetime.date(2020, 12, 30), [1, 3, 4, 5, 6]),
        (["2020-12-29", "2021-01-02"], [2, 3, 4, 6]),
        ("2020-12-29,2021-01-02", [2, 3, 4, 6]),
        ([["2020-12-30", "2021-01-02"]], [1, 6]),
        ("2020-12-30..2021-01-02", [1, 6]),
        ("2020-12-30/2021-01-02", [1, 6]),
        ([{"from": "2021-01-02"}], [1, 2, 3, 4]),
        ("2020-12", [4, 5, 6]),
        (2021, [1, 2, 3]),
    ],
)
def test_exclude(exclude, kept):
    assert calib.read_data(DAYS, exclude=exclude).table["value"].tolist() == kept
    assert [row[1:] for row in periods(study_of(DAYS, exclude=exclude))] == [[n - kept[0] + 1, n] for n in kept]


def test_exclude_takes_the_increase_that_a_total_reports():
    table = calib.read_data(series([0, 3, 90, 95], times=[0, 7, 14, 21]), cumulative=True, exclude=14).table
    assert table[["time", "value"]].to_numpy().tolist() == [[0, 3], [14, 5]]


@pytest.mark.parametrize(
    ("exclude", "words"),
    [(3, "the times are dates"), ("2021-01-02..2020-12-30", "ends before"), ("2020..2021", "leaves no values")],
)
def test_what_cannot_be_excluded(refusal, exclude, words):
    assert words in refusal(DAYS, exclude=exclude)


def test_until_keeps_its_whole_day():
    table = series([3, 5, 9, 9, 12], times=pd.date_range("2020-03-01 17:00", periods=5))
    assert len(periods(study_of(table, until=datetime.date(2020, 3, 4)))) == 4


def test_totals_are_known_by_their_shape_and_rising_counts_are_not():
    random, days = np.random.default_rng(0), np.arange(30)
    for mean in (100 * np.exp(-((days - 15) ** 2) / 45), np.full(30, 3.0)):
        counts = random.poisson(mean)
        assert are_totals(calib.read_data(series(counts))) == "no"
        assert are_totals(calib.read_data(series(counts.cumsum()))) == "yes"
        assert are_totals(calib.read_data(series(counts.cumsum(), "people living with HIV"))) == "no"
    assert "looks_cumulative" in [one.code for one in study_of(series(counts.cumsum())).warnings]
    for mean in (50 * np.exp(0.3 * days), 500 * np.exp(0.15 * days[:12])):
        assert are_totals(calib.read_data(series(random.poisson(mean)))) == "perhaps"


@pytest.mark.skipif("CALIB_EXTERNAL" not in os.environ, reason="needs CALIB_EXTERNAL")
@pytest.mark.parametrize("country", ["Guinea", "SierraLeone", "Liberia"])
@pytest.mark.parametrize("measure", ["Cases", "Death"])
def test_the_ebola_totals(country, measure):
    path, column = Path(os.environ["CALIB_EXTERNAL"], "series", "ebola_2014.csv"), f"{country}_{measure}"
    assert are_totals(calib.read_data(path, value=column)) == "yes"
    values = calib.read_data(path, value=column, cumulative=True, falls="merge").table["value"]
    totals = pd.read_csv(path)[column].dropna()
    assert values.min() >= 0
    assert values.sum() == totals.iloc[-1] - totals.iloc[0]
