"""Ordinary files that are easily misread: each is read rightly, or with a note or a refusal that says what to do."""

import numpy as np
import pandas as pd
import pytest

import calib
from calib.data.shapes import are_totals
from calib.scaffold.series import has_falls, treatment_of_falls

DAYS = np.arange(80)
COUNTS = np.random.default_rng(1).poisson(2 + 300 * np.exp(-((DAYS - 35) ** 2) / 150))
TOTALS = COUNTS.cumsum()
SLIPS = {
    "zero": np.where(DAYS == 40, 0, TOTALS),
    "tenfold": np.where(DAYS == 40, 10 * TOTALS, TOTALS),
    "code": np.where(DAYS == 40, -99, TOTALS),
    "weekends": np.where(DAYS % 7 > 4, 0, TOTALS),
}
BREAKS = {"revised": TOTALS - 900 * (DAYS >= 70), "restarted": np.tile(TOTALS, 2)}


def daily(values, **keys):
    table = pd.DataFrame({"date": pd.date_range("2020-03-01", periods=len(values)), "cases": values})
    return calib.read_data(table, **keys)


def notes(reading):
    return " ".join(reading.notes)


def values(reading):
    return reading.table["value"].tolist()


def groups(counts, column="age", name="cases"):
    rows = (f"{day},{label},{count * day}" for day in (1, 2, 3) for label, count in counts.items())
    return "\n".join([f"day,{column},{name}", *rows])


@pytest.mark.parametrize("fault", [*SLIPS, *BREAKS])
def test_totals_are_recognised_despite_a_large_fall(fault):
    totals = (SLIPS | BREAKS)[fault]
    assert are_totals(daily(totals)) == "yes"
    increases = daily(totals, cumulative=True)
    assert has_falls(increases)
    assert treatment_of_falls(increases, True) == ("merge" if fault in SLIPS else "omit")


def test_counts_with_the_same_faults_are_not_totals():
    random = np.random.default_rng(2)
    for mean in (COUNTS, COUNTS[:36], 5 * np.exp(0.2 * DAYS[:30]), np.full(60, 0.5), 20 + 3 * DAYS):
        for _ in range(4):
            counts, days = random.poisson(mean), DAYS[: len(mean)]
            assert are_totals(daily(np.where(days % 7 > 4, 0, counts))) != "yes"
            assert are_totals(daily(np.where(days == days[-1], counts // 3, counts))) != "yes"


@pytest.mark.parametrize("fault", ["zero", "tenfold", "code"])
def test_omit_leaves_out_both_halves_of_a_wrong_total(fault):
    reading = daily(SLIPS[fault], cumulative=True, falls="omit")
    assert values(reading) == np.delete(COUNTS, [0, 40, 41]).tolist()
    assert "the same wrong total" in notes(reading)


def test_omit_keeps_the_neighbours_of_a_correction():
    assert values(daily([250, 280, 240, -148, 260, 300], falls="omit")) == [250, 280, 240, 260, 300]


@pytest.mark.parametrize("counts", [[10, 15, -99, 17], np.where(DAYS == 40, -9999, COUNTS), [-99, 4, -99, -99, 6]])
def test_the_largest_negative_counts_are_named(counts):
    assert "though a count cannot be negative" in notes(daily(counts))
    assert "code for a missing value" in notes(daily(counts))


@pytest.mark.parametrize("name", ["AnzahlFall", "n", "count", "cases"])
def test_a_row_may_stand_for_several_cases(read, name):
    text = f"date,age,{name}\n2020-03-01,30,3\n2020-03-01,41,5\n2020-03-03,8,7"
    weighted, plain = read(text, count=True, value=name), read(text, count=True)
    assert (values(weighted), weighted.warnings) == ([8, 0, 7], ())
    assert values(plain) == [2, 0, 1]
    assert f"whatever it has in '{name}'. If" in notes(plain)
    assert len(plain.warnings) == 1
    assert np.isnan(values(read(text.replace(",5", ","), count=True, value=name))).tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("counts", "total"),
    [
        ({"0-4": 1, "5-17": 4, "0-17": 5, "18+": 7}, 12),
        ({"00_04": 1, "05_59": 4, "00_59": 5, "60+": 7, "80+": 2, "unassigned": 1}, 13),
        ({"<1": 1, "under 5": 3, "5 to 64 years": 9, "65 and over": 4}, 16),
        ({"0-11 months": 1, "1-4 years": 2, "5-10": 4, "10-15": 8, "15+": 20}, 35),
        ({"<1": 1, "1": 2, "2": 4, "3-4": 9}, 16),
    ],
)
def test_no_age_is_added_twice(read, counts, total):
    assert values(read(groups(counts), sum_over="age")) == [total, 2 * total, 3 * total]


def test_age_groups_may_change_but_not_partly_overlap(read, refusal):
    text = "day,age,cases\n1,0-17,5\n1,18+,7\n2,0-4,2\n2,5-17,4\n2,18+,9"
    assert values(read(text, sum_over="age")) == [12, 15]
    assert "'15-49' and '25-64' in 'age' overlap" in refusal(groups({"15-49": 5, "25-64": 7}), sum_over="age")
    assert values(read(groups({"1-2": 2, "1-3": 5, "1-4": 9}, "ward"), sum_over="ward"))[0] == 16


def test_totals_among_the_parts(read):
    states = {"Bayern": 100, "Berlin": 50, "Hessen": 70}
    assert values(read(groups(states | {"Deutschland": 221}, "land"), sum_over="land"))[0] == 220
    assert "'Bund' always equals" in notes(read(groups(states | {"Bund": 221}, "land"), sum_over="land"))
    assert "'West' always equals" in notes(read(groups(states | {"West": 120, "Ost": 9}, "land"), sum_over="land"))


@pytest.mark.parametrize("name", ["Inzidenz_7-Tage", "positivity", "Anteil", "incidence", "incidencia"])
def test_rates_are_not_added_up(refusal, name):
    assert "rates or shares" in refusal(groups({"A": 10.5, "B": 5.25}, "region", name), sum_over="region")


def test_a_label_tells_rates_from_estimated_counts(read, refusal):
    text = "year,region,measure,metric,val\n2020,A,Incidence,{0},1.5\n2020,B,Incidence,{0},2.25"
    assert values(read(text.format("Number"), sum_over="region")) == [3.75]
    assert "rates or shares" in refusal(text.format("Rate"), sum_over="region")
    assert values(read(groups({"A": 2, "B": 5}, "region", "incidence"), sum_over="region"))[0] == 7
    assert "has decimals" in notes(read(groups({"A": 2.5, "B": 5}, "region", "x"), sum_over="region"))


@pytest.mark.parametrize(
    ("header", "cells", "words"),
    [
        ("prev (90% CI)", "6.7 (5.8-7.6)", "/ 3.29"),
        ("prev,80% CI", "6.7,5.8-7.6", "/ 2.56"),
        ("median (IQR)", "6.7 (5.8-7.6)", "cover 50%"),
        ("prev,min,max", "6.7,5.8,7.6", "a range"),
        ("prev", "6.7 (90% CI: 5.8-7.6)", "cover 90%"),
        ("prev", "6.7 (CI 90%: 5.8-7.6)", "cover 90%"),
        ("prev", "6.7 (IQR 5.8-7.6)", "cover 50%"),
        ("prev (95% CI)", "6.7 (5.8-7.6)", None),
        ("prev", "6.7 (95% CI: 5.8-7.6)", None),
        ("max 15-50,max 15-50 lower,max 15-50 upper", "6.7,5.8,7.6", None),
    ],
)
def test_bounds_that_are_no_95_percent_interval(read, header, cells, words):
    reading = read(f"year,{header}\n2003,{cells}\n2008,{cells}")
    assert reading.table[["value", "lower", "upper"]].iloc[0].tolist() == [6.7, 5.8, 7.6]
    assert len(reading.warnings) == bool(words)
    assert words is None or words in notes(reading)


@pytest.mark.parametrize(
    ("header", "times", "keys", "first"),
    [
        ("week", "1/2021 2/2021 3/2021", {}, "2021-01-04"),
        ("week", "20/2021 21/2021 22/2021", {}, "2021-05-17"),
        ("period", "1/2021 2/2021 3/2021", {"weeks": "mmwr"}, "2021-01-03"),
        ("SE", "201501 201502 201503", {}, "2015-01-04"),
        ("week", "2020.53 2021.01 2021.02", {}, "2020-12-28"),
        ("week", "2021.09 2021.1 2021.11", {}, "2021-03-01"),
        ("week", "2020.53 2021.1 2021.2", {}, "2020-12-28"),
        ("Meldejahr,MW", "2020,52 2020,53 2021,1", {}, "2020-12-21"),
        ("ano,SE", "2015,1 2015,2 2015,3", {}, "2015-01-04"),
        ("year,uke", "2015,1 2015,2 2015,3", {"time": "uke", "weeks": "iso"}, "2014-12-29"),
        ("Year,Week", "2018,51 ,52 2019,1 ,2", {}, "2018-12-17"),
    ],
)
def test_weeks_are_read_as_weeks(read, header, times, keys, first):
    table = read(f"{header},cases\n" + "".join(f"{time},70\n" for time in times.split()), **keys).table
    assert table["time"].tolist() == pd.date_range(first, periods=len(times.split()), freq="7D").tolist()


def test_what_may_not_be_a_week(read, refusal):
    assert "numbers the weeks" in refusal("year,uke,cases\n2015,1,9\n2015,2,7", value="cases")
    assert "if these are weeks" in refusal("period,cases\n12/2021,9\n13/2021,7")
    assert "the time is missing" in refusal("Year,Week,cases\n2018,51,1\n,52,2\n,1,3")
    table = read("year,prev,SE,n\n2015,40,2,500\n2015,45,3,300", value="prev", repeats=True).table
    assert table["standard_error"].tolist() == [2, 3]


def test_a_point_that_may_mark_thousands(read):
    text = "day,cases\n1,980\n2,1.250\n3,1.410\n4,870"
    assert 'set `decimal` to ","' in notes(read(text))
    assert len(read(text).warnings) == 1
    assert values(read(text, decimal=",")) == [980, 1250, 1410, 870]
    assert not read("day,share\n1,0\n2,1.125\n3,2").warnings


def test_a_stock_is_on_the_date_in_the_file_or_a_note_says_otherwise(read):
    rows = ",beds\n2021-01-09,5\n2021-01-16,9"
    assert "the week's first day. For the date in the file, set `offset`" in notes(read("Week Ending Date" + rows))
    assert read("week_end" + rows).table["instant"][0] == pd.Timestamp("2021-01-09")


def test_the_cdcs_marks_are_missing(read):
    reading = read("MMWR Year,MMWR Week,cases\n2019,1,3\n2019,2,-\n2019,3,N\n2019,4,U\n2019,5,NN\n2019,6,NP")
    assert reading.table["value"].count() == 1
    assert "no reported cases" in notes(reading)


def test_a_survey_is_excluded_by_its_label(read):
    assert values(read("survey,prev\n2003-04,7.0\n2007-08,5.7\n2011-12,5.1", exclude=["2007-08"])) == [7.0, 5.1]
