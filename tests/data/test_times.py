"""Years, dates, calendar periods and running totals."""

import pandas as pd
import pytest


def column(*cells, name="when"):
    return f"{name};n\n" + "".join(f"{cell};{index + 5}\n" for index, cell in enumerate(cells))


def days(series):
    return series.dt.strftime("%Y-%m-%d").tolist()


@pytest.mark.parametrize(
    "cell",
    [
        *("2020-03-24", "2020/3/24", "2020.03.24", "20200324", "24/03/2020", "3/24/2020", "24.03.2020"),
        *("24-03-20", "3/24/20", "24 Mar 2020", "24-Mar-20", "March 24th, 2020", "Tuesday, 24 March 2020"),
        *("24MAR2020", "24 de marzo de 2020", "24. März 2020", "24 марта 2020 г.", "2020年3月24日", "43914"),
        *("2020-03-24T00:00:00Z", "2020-03-24 00:00:00.000+03:00", "3/24/2020 12:00 AM", "2020-W13-2"),
    ],
)
def test_a_day(read, cell):
    table = read(column(cell)).table
    assert table["time"].tolist() == [pd.Timestamp("2020-03-24")]
    assert "end" not in table


@pytest.mark.parametrize(
    ("cells", "start", "end"),
    [
        (
            ["2020-02", "202002", "2020M02", "02/2020", "02.2020", "Feb 2020", "Feb-20", "février 2020", "2020年2月"],
            "2020-02-01",
            "2020-03-01",
        ),
        (["2020Q4", "2020-Q4", "Q4 2020", "T4 2020", "October - December 2020"], "2020-10-01", "2021-01-01"),
        (["2020-W01", "2020W1", "Week 1 2020", "2020-S01", "W1 2019-12-30 - 2020-01-05"], "2019-12-30", "2020-01-06"),
        (["2020-W53"], "2020-12-28", "2021-01-04"),
    ],
)
def test_a_period(read, cells, start, end):
    for cell in cells:
        table = read(column(cell)).table
        assert (days(table["time"]), days(table["end"])) == ([start], [end]), cell


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["2011", "2010"], [2010, 2011]),
        (["2010.0", "2011*"], [2010, 2011]),
        (["2010,5", "2011,5"], [2010.5, 2011.5]),
        (["YR2010", "2011年", "2012 (provisional)"], [2010, 2011, 2012]),
        (["Day 1", "Day 2"], [1, 2]),
        (["-1", "0.5"], [-1, 0.5]),
    ],
)
def test_plain_numbers(read, cells, expected):
    times = read(column(*cells)).table["time"]
    assert times.tolist() == expected
    assert times.dtype == float


def test_the_name_of_the_column_tells_weeks_from_months(read):
    assert days(read(column("2020-02", "2020-14", name="year_week")).table["time"]) == ["2020-01-06", "2020-03-30"]


def test_a_week_that_is_named_by_its_last_day(read):
    table = read(column("2020-01-11", name="Week ending")).table
    assert (days(table["time"]), days(table["end"])) == (["2020-01-05"], ["2020-01-12"])


def test_months_without_a_year(refusal):
    assert "row 2: 'Jan' is not a time in 'month'" in refusal(column("Jan", "Feb", name="month"))


def test_day_or_month_first_is_never_guessed(read, refusal):
    text = column("03/04/2020", "04/04/2020")
    message = refusal(text)
    assert message.startswith("file.csv, row 2: the date '03/04/2020' is ambiguous")
    assert '`date_order` to "dmy" (2020-04-03) or "mdy" (2020-03-04)' in message
    assert days(read(text, date_order="dmy").table["time"]) == ["2020-04-03", "2020-04-04"]
    assert days(read(text, date_order="mdy").table["time"]) == ["2020-03-04", "2020-04-04"]


def test_a_row_that_was_not_chosen_shows_the_order(read):
    text = "area,date,n\nA,03/04/2020,1\nB,25/04/2020,2"
    assert days(read(text, where={"area": "A"}).table["time"]) == ["2020-04-03"]


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["25/04/2020", "04/26/2020"], "month first in '04/26/2020' and the day first in '25/04/2020'"),
        (["20-03-01", "20-03-02"], "`date_order`"),
        (["2020-02-28", "2020-02-30"], "row 3: '2020-02-30'"),
        (["2021-W52", "2021-W53"], "row 3: '2021-W53'"),
        (["2010-11", "2011-12"], "spans two years"),
        (["2010/2011", "2011/2012"], "row 2"),
        (["Mar-01", "Mar-02"], "day of a month"),
        (["2020-01", "2020-Q2"], "row 3: this row's time is of another kind"),
        (["2019", "2020", "2020-03-04"], "row 4"),
        (["2010", "2O11", "2012"], "row 3: '2O11' is not a time"),
        (["2O10", "2011", "2012"], "row 2: '2O10' is not a time"),
        (["2010", "2011", "2O12"], "row 4: '2O12' is not a time"),
        (["2010", "", "2012"], "row 3: the time is missing"),
        (["", "2011", "2012"], "row 2: the time is missing"),
    ],
)
def test_unclear_times(refusal, cells, words):
    assert words in refusal(column(*cells))


@pytest.mark.parametrize(
    "cells", [("2020-01-01", "2020-02-01", "2020-05-01"), ("2020-01-31", "2020-02-29", "2020-05-31")]
)
def test_firsts_or_lasts_of_months_are_months_with_gaps(read, cells):
    reading = read(column(*cells))
    assert days(reading.table["time"]) == ["2020-01-01", "2020-02-01", "2020-05-01"]
    assert (reading.table["end"] - reading.table["time"]).dt.days.tolist() == [31, 29, 31]
    assert any("2020-03 and 2020-04" in note for note in reading.notes)


def test_dates_that_are_never_a_month_apart_are_not_months(read):
    assert days(read(column("2020-01-01", "2021-01-01")).table["end"]) == ["2021-01-01", "2022-01-01"]
    assert days(read(column("2020-01-01", "2020-04-01")).table["end"]) == ["2020-04-01", "2020-07-01"]
    assert "end" not in read(column("2020-07-01", "2021-07-01")).table


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Year,Month,n\n2020,12,1\n2021,1,2", ["2020-12-01", "2021-01-01"]),
        ("Année,Mois,n\n2020,déc.,1\n2021,janv.,2", ["2020-12-01", "2021-01-01"]),
        ("year,week,n\n2020,53,1\n2021,1,2", ["2020-12-28", "2021-01-04"]),
        ("year,quarter,n\n2020,Q4,1\n2021,Q1,2", ["2020-10-01", "2021-01-01"]),
        ("day,month,year,n\n3,4,2020,1\n4,4,2020,2", ["2020-04-03", "2020-04-04"]),
        ("year,week,date,n\n2020,1,2020-01-02,1\n2020,2,2020-01-09,2", ["2020-01-02", "2020-01-09"]),
        ("Month,2020,2021\nJan,1,3\nFeb,2,4", ["2020-01-01", "2020-02-01", "2021-01-01", "2021-02-01"]),
        ("Year,Jan,Feb,Mar,Total\n2020,1,2,3,6", ["2020-01-01", "2020-02-01", "2020-03-01"]),
    ],
)
def test_a_time_in_pieces(read, text, expected):
    table = read(text).table
    assert days(table["time"]) == expected
    assert table["value"].tolist() == list(range(1, len(expected) + 1))


def test_two_columns_of_dates_need_a_choice(read, refusal):
    text = "onset,report,n\n2020-01-02,2020-01-05,1\n2020-01-03,2020-01-09,2"
    assert "set `time` to one of 'onset' and 'report'" in refusal(text)
    assert days(read(text, time="Report").table["time"]) == ["2020-01-05", "2020-01-09"]


@pytest.mark.parametrize(
    ("times", "starts", "ends"),
    [
        (["0", "1", "3"], [0, 1], [1, 3]),
        (["2010", "2011", "2013"], [2011, 2012], [2012, 2014]),
        (["2020-03-02", "2020-03-03", "2020-03-05"], ["2020-03-03", "2020-03-04"], ["2020-03-04", "2020-03-06"]),
        (["2020-01", "2020-02", "2020-04"], ["2020-02-01", "2020-03-01"], ["2020-03-01", "2020-05-01"]),
    ],
)
def test_each_difference_covers_the_time_since_the_last_total(read, times, starts, ends):
    reading = read("t,total\n{2},40\n{0},10\n{1},15".format(*times), cumulative=True)
    table = reading.table
    shown = days if isinstance(starts[0], str) else list
    assert (shown(table["time"]), shown(table["end"])) == (starts, ends)
    assert table["value"].tolist() == [5, 25]
    assert table["row"].tolist() == [4, 2]
    assert any("first total (row 3)" in note for note in reading.notes)


def test_totals_by_site_and_across_a_missing_one(read):
    text = "t,site,total\n0,A,1\n0,B,100\n1,A,..\n1,B,110\n2,A,8\n2,B,130"
    table = read(text, cumulative=True, site="site").table
    assert table[["site", "time", "end", "value"]].to_numpy().tolist() == [
        ["B", 0, 1, 10],
        ["A", 0, 2, 7],
        ["B", 1, 2, 20],
    ]


@pytest.mark.parametrize(
    ("rows", "words"),
    [("0,<5\n1,9", "censored"), ("0,5", "two totals")],
)
def test_totals_that_cannot_be_differenced(refusal, rows, words):
    assert words in refusal(f"t,total\n{rows}", cumulative=True)
