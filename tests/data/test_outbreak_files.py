"""Weeks, line lists, sums of provinces, rows with their own periods, and what else a cell may hold."""

import numpy as np
import pandas as pd
import pytest

import calib
from calib.data.spans import calendar_week


def days(series):
    return series.dt.strftime("%Y-%m-%d").tolist()


def said(reading):
    return " ".join(reading.notes)


def test_the_calendars_against_their_definitions():
    for year in range(1990, 2050):
        new_year = pd.Timestamp(year, 1, 1)
        # MMWR week 1 is the first week from Sunday that has four days in the year.
        first = next(d for d in pd.date_range(new_year - pd.Timedelta(days=3), periods=7) if d.day_name() == "Sunday")
        assert calendar_week(year, 1, "mmwr").start == first
        assert calendar_week(year, 10, "iso").start == pd.Timestamp.fromisocalendar(year, 10, 1)
        assert bool(calendar_week(year, 53, "iso")) == (pd.Timestamp(year, 12, 28).week == 53)
    assert [year for year in range(2000, 2030) if calendar_week(year, 53, "mmwr")] == [2003, 2008, 2014, 2020, 2025]


@pytest.mark.parametrize(
    ("text", "keys", "first", "words"),
    [
        ("year,week,n\n2015,51,1\n2015,52,2\n2016,1,3", {}, "2015-12-20", "week 1 follows week 52"),
        ("year,week,n\n2014,51,1\n2014,52,2\n2015,1,3", {}, "2014-12-15", "ISO weeks"),
        ("year,week,n\n2025,52,1\n2025,53,2\n2026,1,3", {}, "2025-12-21", "only they have a week 53"),
        ("year;week;n\n2016;1;3\n2015;53;2\n2015;52;1", {}, "2015-12-21", "ISO weeks"),
        ("MMWR Year,MMWR Week,n\n2019,1,1\n2019,2,2\n2019,3,3", {}, "2018-12-30", "MMWR weeks"),
        ("mmwr_week,n\n201901,1\n201902,2\n201903,3", {}, "2018-12-30", "MMWR weeks"),
        ("epiweek,n\n201452,1\n201453,2\n201501,3", {}, "2014-12-21", "MMWR weeks"),
        ("By MMWR week\nyear,week,n\n2021,1,1\n2021,2,2", {}, "2021-01-03", "the title says so"),
        ("year,week,n\n2025,52,1\n2025,53,2\nTotal,105,3", {}, "2025-12-21", "Left out row 4"),
        ("t,n\n2025-W52,1\n2025-W53,2\n2026-W01,3", {}, "2025-12-21", "MMWR weeks"),
        ("year,week,n\n2021,1,1\n2021,2,2\n2021,3,3", {}, "2021-01-04", 'on 2021-01-03, set `weeks` to "mmwr"'),
        ("year,week,n\n2021,1,1\n2021,2,2\n2021,3,3", {"weeks": "MMWR", "time": "week"}, "2021-01-03", "Sunday"),
        ("season,week,n\n2018/19,52,1\n2018/19,1,2\n2018/19,2,3", {}, "2018-12-24", "'season' and 'week'"),
        ("Season,Week,n\n2010-11,1,2\n2010-11,2,3\n2010-11,52,1", {"weeks": "mmwr"}, "2010-12-26", "MMWR"),
        ("target_end_date,n\n2023-01-07,1\n2023-01-14,2\n2023-01-21,3", {}, "2023-01-01", "end their weeks"),
        ("weekendingdate,n\n2023-01-07,1\n2023-01-14,2\n2023-01-21,3", {}, "2023-01-01", "end their weeks"),
        ("W/E,n\n2023-01-08,1\n2023-01-15,2\n2023-01-22,3", {}, "2023-01-02", "end their weeks"),
        ("date,n\n2023-01-07,1\n2023-01-14,2\n2023-01-21,3", {"weeks": "mmwr"}, "2023-01-01", "stands for its week"),
        ("date,n\n2023-01-07,1\n2023-01-14,2\n2023-01-21,3", {}, "2023-01-07", "Every date is a Saturday"),
        ("week_start,week_end,n\n2023-01-01,2023-01-07,1\n2023-01-08,2023-01-14,2", {}, "2023-01-01", "including"),
    ],
)
def test_weeks(read, text, keys, first, words):
    reading = read(text, **keys)
    count = len(reading.table)
    assert days(reading.table["time"]) == days(pd.Series(pd.date_range(first, periods=count, freq="7D")))
    assert reading.table["value"].tolist() == list(range(1, count + 1))
    assert words in said(reading)


def test_weeks_that_no_calendar_can_place(refusal):
    assert "make no calendar" in refusal("year,week,n\n2021,51,1\n2021,52,2\n2022,0,3\n2022,1,4")
    assert "besides those of the time" in refusal("year,week\n2021,51\n2021,52")
    assert "2025 has no week 53 in the ISO calendar" in refusal("year,week,n\n2025,52,1\n2025,53,2", weeks="iso")
    assert "row 4: week 1 follows week 52" in refusal("year,week,n\n2018,51,1\n2018,52,2\n2018,1,3\n2018,2,4")


@pytest.mark.parametrize(
    ("name", "written", "times"),
    [
        ("week", [50, 51, 52, 1, 2], [50, 51, 52, 53, 54]),
        ("Semaine", [2, 1, 53, 52], [55, 54, 53, 52]),
        ("epi week", [1, 2, 3, 51, 52], [53, 54, 55, 51, 52]),
        ("week", [2, 51, 1, 52], [54, 51, 53, 52]),
        ("week", [*range(27, 53), *range(1, 27)], range(27, 79)),
        ("week", [*range(50, 53), *range(1, 53), 1, 2], range(50, 107)),
        ("uke", [51, 52, 1, 2], [51, 52, 53, 54]),
        ("month", [11, 12, 1, 2], [11, 12, 13, 14]),
        ("week", [10, 20, 30, 5], [10, 20, 30, 5]),
        ("week", [*range(1, 21), *range(40, 53)], [*range(1, 21), *range(40, 53)]),
        ("day", [50, 51, 52, 1, 2], [50, 51, 52, 1, 2]),
    ],
)
def test_numbers_that_wrap_at_new_year(name, written, times):
    table = calib.read_data(pd.DataFrame({name: written, "n": range(len(written))})).table
    assert table.sort_values("value")["time"].tolist() == list(times)


def test_weeks_across_the_page(read):
    assert read("Area,Week 51,Week 52,Week 1\nA,3,4,5").table["time"].tolist() == [51, 52, 53]
    table = read("week,2018/19,2019/20\n52,1,3\n1,2,4").table
    assert days(table["time"]) == ["2018-12-24", "2018-12-31", "2019-12-23", "2019-12-30"]


def test_ages_from_and_to_are_no_period(read):
    assert read("year,from,to,n\n2001,15,49,4\n2002,50,59,6", value="n").table["time"].tolist() == [2001, 2002]


def test_two_regions_are_not_two_years(refusal):
    frame = pd.DataFrame({"week": [*range(1, 53)] * 2, "region": ["A"] * 52 + ["B"] * 52, "n": range(104)})
    assert "the rows differ in 'region'" in refusal(frame)


CASES = "id,onset,age,sex\n1,2021-03-01,34,F\n2,2021-03-03,8,M\n3,2021-03-03,61,F\n4,,5,M\n5,2021-03-09 17:00,25,M"


@pytest.mark.parametrize(
    "text",
    [
        CASES,
        "Cases in Atlantis\nExtracted:,2021-03-12\n\n" + CASES,
        "onset\n3 Mar 2021\nNA\n1 Mar 2021\n9 Mar 2021\n3 Mar 2021",
        "case;date_of_birth;Date of onset\nA;1980-01-01;?\nB;;1.3.2021\nC;;3.3.2021\nD;;3.3.2021\nE;;9.3.2021",
    ],
)
def test_a_line_list(read, text):
    reading = read(text, count=True)
    assert reading.table["value"].tolist() == [1, 0, 2, 0, 0, 0, 0, 0, 1]
    assert days(reading.table["time"])[0] == "2021-03-01"
    assert "Left out 1 of 5 rows" in said(reading)


def test_a_line_list_by_week_and_by_site(read):
    table = read(CASES, count=True, weeks="mmwr", site="sex").table
    assert table.pivot(index="time", columns="site", values="value").to_numpy().tolist() == [[2, 1], [0, 1]]
    assert (days(table["time"])[0], days(table["end"])[-1]) == ("2021-02-28", "2021-03-14")
    assert read("id,year,week\n1,2020,52\n2,2021,1\n3,2021,1", count=True).table["value"].tolist() == [1, 0, 2]
    assert read("id,onset_day,age\n1,4,30\n2,6,31\n3,6,9", count=True).table["value"].tolist() == [1, 0, 2]


def test_a_line_list_is_not_read_as_values(refusal):
    for text in (
        CASES,
        "onset,age\n2021-03-01,4\n2021-03-02,50",
        "id,onset,kg\n1,2021-03-01,4\n2,2021-03-01,7\n3,2021-03-02,9",
    ):
        message = refusal(text)
        assert "set `count`" in message
        assert "repeats" not in message
    assert "set `count`" in refusal(CASES, repeats=True)
    assert "'onset' and 'date_report'" in refusal("onset,date_report\n2021-03-01,2021-03-04", count=True)
    assert "row 3: '2021-02-30'" in refusal("onset\n2021-03-01\n2021-02-30", count=True)
    assert "leave `value` out" in refusal(CASES, count=True, value="age")


PROVINCES = """Province/State,Country/Region,Lat,Long,3/12/20,3/13/20,3/14/20
Isle,France,14.6,-61.0,0,0,1
,France,46.2,2.2,5,9,14
North,Canada,53.9,-116.6,1,2,4
South,Canada,51.3,-85.3,2,3,5"""


def test_provinces(read, refusal):
    def values(**keys):
        return read(PROVINCES, **keys).table["value"].tolist()

    assert values(country="Canada", sum_over="Province/State") == [3, 5, 9]
    assert values(country="Canada", sum_over="Province/State", cumulative=True) == [2, 4]
    assert values(country="France") == values(country="France", where={"Province/State": ""}) == [5, 9, 14]
    assert values(country="France", sum_over="Province/State") == [5, 9, 15]
    assert values(sum_over=["Province/State", "Country/Region"]) == [8, 14, 24]
    assert "`sum_over`" in refusal(PROVINCES, country="Canada")
    assert "set `country`" in refusal(PROVINCES, sum_over="Province/State")


@pytest.mark.parametrize(
    ("rows", "sums", "words"),
    [
        ("0,A,1\n0,B,2\n0,Total,3\n1,A,4\n1,B,0\n1,Total,4", [3, 4], "'Total' in 'area' was not added"),
        ("0,A,1\n0,B,2\n0,Z,3\n1,A,4\n1,B,7\n1,Z,11", [6, 22], "'Z' always equals the sum"),
        ("0,A,1\n0,B,2\n0,Peru,3\n1,A,4\n1,B,7\n1,Peru,11", [3, 11], "'Peru' in 'area' was not added"),
        ("0,A,1\n0,Grand Est,9\n1,A,4\n1,Grand Est,8", [10, 12], "Added up 2"),
        ("0,A,1\n0,All ages,3\n0,B,1\n1,A,4\n1,B,4\n1,All ages,9", [2, 8], "was not added"),
        ("0,A,5\n0,All Saints,2\n1,A,4\n1,All Saints,0", [7, 4], "Added up 2"),
        ("0,A,1\n0,B,2\n1,A,4\n1,B,", [3, np.nan], "missing at 1"),
        ("0,A,1\n0,B,2\n1,A,4\n1,B,<5", [3, np.nan], "missing at 1"),
        ("0,A,1\n0,B,2\n1,A,4", [3, np.nan], "missing at 1"),
        ("0,A,1\n1,A,4\n1,B,2", [1, 6], "before their first rows"),
    ],
)
def test_a_sum_counts_nobody_twice_and_hides_no_gap(read, rows, sums, words):
    reading = read(f"day,area,n\n{rows}", sum_over="area")
    np.testing.assert_array_equal(reading.table["value"], sums)
    assert words in said(reading)


def test_what_a_sum_keeps_apart(read, refusal):
    text = "day,area,lat,sex,pos,tested\n0,A,5.5,F,1,10\n0,A,5.5,M,2,20\n0,B,7.5,F,0,0\n0,B,7.5,M,4,40"
    table = read(text, value="pos", sample_size="tested", sum_over="area", site="sex").table
    assert table[["site", "value", "sample_size"]].to_numpy().tolist() == [["F", 1, 10], ["M", 6, 60]]
    assert "the rows differ in 'sex'" in refusal(text, value="pos", sample_size="tested", sum_over="area")
    assert "rates or shares" in refusal("day,area,rate\n0,A,1.5\n0,B,2.5", sum_over="area")


@pytest.mark.parametrize(
    ("text", "ends"),
    [
        ("calendar_start_date,calendar_end_date,n\n2008-01-01,2008-12-31,1\n2009-01-01,2009-01-31,2", None),
        ("From;To;n\n01/01/2008;31/12/2008;1\n01/01/2009;31/01/2009;2", None),
        ("n,end,start\n2,2009-02-01,2009-01-01\n1,2009-01-01,2008-01-01", None),
        ("first month,last month,n\n2008-01,2008-12,1\n2009-01,2009-01,2", None),
        ("date,end_date,n\n2008-01-01,2008-12-31,1\n2009-01-01,2009-01-31,2", None),
        ("year_start,year_end,n\n2003,2003,1\n2008,2009,2", [2004, 2010]),
        ("start day,end day,n\n1,7,1\n8,21,2", [8, 22]),
        ("start day,end day,n\n0,7,1\n7,21,2", [7, 21]),
        ("Survey,n\n2003 DHS,1\n2008-09 DHS,2", [2004, 2010]),
        ("Year,n\n2003,1\n2008-2009,2", [2004, 2010]),
        ("Year,n\n2003-04,1\n2008/09,2", [2005, 2010]),
        ("Source,n\nDHS 1999-00,1\nAIS (2008),2", [2001, 2009]),
        ("period,n\n2000-2005,1\n2005-2010,2", [2005, 2010]),
    ],
)
def test_rows_with_their_own_periods(read, text, ends):
    table = read(text).table
    assert table["value"].tolist() == [1, 2]
    assert table["end"].tolist() == (ends or [pd.Timestamp("2009-01-01"), pd.Timestamp("2009-02-01")])


@pytest.mark.parametrize(
    "cell",
    [
        *("6.7 (CI: 5.8 – 7.6)", "6.7% (95%CI=5.8%, 7.6%)", "6.7, 95% CI 5.8-7.6", "6,7 (IC 95 % : 5,8 à 7,6)"),
        *("6.7 (95% confidence interval 5.8 to 7.6)", "6,7 (95%-KI 5,8-7,6)", "6.7 95% CI [5.8, 7.6]"),
    ],
)
def test_an_interval_in_a_cell(read, cell):
    table = read(f"Year\tPrevalence\n2003\t{cell}\n2004\t{cell}").table
    assert table[["time", "value", "lower", "upper"]].to_numpy().tolist()[0] == [2003, 6.7, 5.8, 7.6]


@pytest.mark.parametrize(
    ("header", "cells", "keys", "error"),
    [
        ("p", "6.7 (SE 0.4)", {}, 0.4),
        ("p", "6.7 ± 0.4 s.e.", {}, 0.4),
        ("p (SE)", "6.7 (0.4)", {}, 0.4),
        ("p ± standard error", "6,7 +/- 0,4", {}, 0.4),
        ("p", "6.7 (0.4)", {"standard_error": "p"}, 0.4),
        ("p;SE", "6.7;0.4", {}, 0.4),
        ("q;q_se;p;p_se", "1;2;6.7;0.4", {"value": "p"}, 0.4),
        ("estimate;std.error", "6.7;0.4", {}, 0.4),
        ("p;s", "6.7;0.4", {"standard_error": "s"}, 0.4),
        ("p", "6.7 (0.4)", {}, None),
        ("p", "6.7 ± 0.4", {}, None),
        ("p (SE)", "6.7 (SD 0.4)", {}, None),
        ("p;q;q_se", "6.7;1;2", {"value": "p"}, None),
        ("NO;DK;SE", "1;6.7;2", {"value": "DK"}, None),
    ],
)
def test_standard_errors(read, header, cells, keys, error):
    table = read(f"Year;{header}\n2003;{cells}\n2004;{cells}", **keys).table
    assert table["value"].tolist() == [6.7, 6.7]
    assert (table["standard_error"][0] if "standard_error" in table else None) == error


def test_a_second_number_is_explained(read):
    assert "only the first number was read" in said(read("Year,p\n2001,6.0 (0.4)\n2002,6.1 (0.4)"))
    table = read("Year,p (95% CI)\n2001,6.0 ± 0.4\n2002,6.1 ± 0.4").table
    assert table[["lower", "upper"]].to_numpy().tolist() == [[5.6, 6.4], [5.7, 6.5]]


@pytest.mark.parametrize("other", ["", ",500"])
@pytest.mark.parametrize("form", ["{} approx", "~{}", "{} (a)", "{} (1-9 weighted)"])
def test_an_unreadable_cell_is_named(refusal, form, other):
    rows = "".join(
        f"{year},{form.format(value)}{other}\n" for year, value in zip(range(2001, 2006), "34567", strict=True)
    )
    assert f"row 2: '{form.format(3)}' in 'Prevalence' is not a number" in refusal(
        f"Year,Prevalence{',n' * bool(other)}\n{rows}"
    )


def test_marks_and_names_of_surveillance_tables(read):
    table = read("REGION,YEAR,WEEK,AGE 25-49\nX,2009,37,X\nX,2009,38,X\nX,2009,39,X\nX,2009,40,150").table
    np.testing.assert_array_equal(table["value"], [np.nan, np.nan, np.nan, 150])
    assert read("week,inc,inc_low,inc_up\n202001,100,80,120").table["upper"].tolist() == [120]


def test_none_of_none_tested_is_a_gap(read, refusal):
    reading = read("day,pos,n\n0,0,0\n7,1,10", value="pos", sample_size="n")
    np.testing.assert_array_equal(reading.table["value"], [np.nan, 1])
    assert "0 of 0 is a gap" in said(reading)
    assert "row 2" in refusal("day,pos,n\n0,1,0\n7,1,10", value="pos", sample_size="n")
