import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calib
from calib.errors import InputError

GROWTH = {
    "time_unit": "day",
    "parameters": {"size": 100, "r": 0.02, "share": 0.5},
    "compartments": {"C": 0},
    "flows": [{"name": "cases", "to": "C", "rate": "size * exp(r * t)"}],
}


def total(first, last):
    return 100 * (np.exp(0.02 * np.asarray(last)) - np.exp(0.02 * np.asarray(first))) / 0.02


def study_of(times, entry=(), model=GROWTH, values=50, **keys):
    rows = pd.DataFrame({"time": times, "value": values})
    data = {"table": rows, "name": "y", "observes": "share * cases", "noise": "poisson", **dict(entry)}
    return calib.build_study(model=model, data=[data], **keys)


def test_a_forecast_has_the_reporting_share_the_period_the_noise_and_the_scenario():
    scenarios = {"testing": {"from": 28, "set": {"share": 0.9}}}
    study = study_of([0, 7, 14], {"noise": "negative_binomial(8)"}, project={"ahead": 21}, scenarios=scenarios)
    table = calib.project(study).forecast
    assert list(table) == ["scenario", "series", "time", "median", "lower", "upper"]
    assert table["time"].tolist() == [21, 28, 35] * 2
    mean = np.array([0.5, 0.5, 0.5, 0.5, 0.9, 0.9]) * total(table["time"], table["time"] + 7)
    for column, level in (("lower", 0.025), ("median", 0.5), ("upper", 0.975)):
        reached = stats.nbinom.cdf(table[column], 8, 8 / (8 + mean))
        np.testing.assert_allclose(reached, level, atol=4 * np.sqrt(level * (1 - level) / 2000))


def test_correlated_errors_carry_over_into_the_forecast():
    entry = {"observes": "size", "noise": "normal(10)", "autocorrelation": 0.9}
    table = calib.project(study_of([0, 1, 2], entry, values=130, project={"until": 5})).forecast
    kept = 0.9 ** np.arange(1, 4)
    np.testing.assert_allclose(table["median"], 100 + 30 * kept, atol=0.7)
    np.testing.assert_allclose(table["upper"] - table["lower"], 39.2 * np.sqrt(1 - kept**2), rtol=0.07)


@pytest.mark.parametrize(
    ("times", "unit", "until", "expected"),
    [
        (["2023-11", "2023-12", "2024-01"], "day", "2024-04-01", ["2024-02-01", "2024-03-01", "2024-04-01"]),
        (["2024-01-01", "2024-01-08", "2024-01-22", "2024-01-29"], "day", "2024-02-12", ["2024-02-05", "2024-02-12"]),
        (["2024-01-01", "2024-01-08", "2024-01-15"], "week", "2024-01-29", ["2024-01-22", "2024-01-29"]),
        (["2023-01", "2023-04", "2023-07"], "year", 2023, [2023 + 273 / 365]),
        ([2001, 2002, 2003], "year", 2005, [2004, 2005]),
        ([2001, 2002, 2003], "year", 2003, []),
    ],
)
def test_each_series_keeps_its_own_spacing(times, unit, until, expected):
    model = GROWTH | {"time_unit": unit, "parameters": GROWTH["parameters"] | {"r": 0}}
    found = calib.project(study_of(times, model=model, project={"until": until})).forecast["time"]
    assert (found.astype(str).tolist() if unit != "year" else found.tolist()) == pytest.approx(expected)


@pytest.fixture(scope="module")
def daily():
    days = pd.date_range("2024-01-01", periods=10)  # to Wednesday 10 January
    return calib.project(study_of(days, {"noise": "normal(1e-6)"}, values=np.arange(10), project={"ahead": 14}))


def test_the_hubs_table_has_their_columns_and_quantiles(daily):
    table = daily.hubverse(location="US")
    task = ["reference_date", "target", "horizon", "target_end_date", "location"]
    assert list(table) == [*task, "output_type", "output_type_id", "value"]
    assert table["output_type_id"].round(3).unique().tolist()[:4] == [0.01, 0.025, 0.05, 0.1]
    assert (table.groupby(task).size() == 23).all()
    assert (table["target_end_date"] == pd.Timestamp("2024-01-10") + pd.to_timedelta(table["horizon"], "D")).all()
    np.testing.assert_allclose(table.query("output_type_id == 0.5")["value"], daily.forecast["median"])


@pytest.mark.parametrize(("weeks", "end", "observed"), [("mmwr", 13, 6 + 7 + 8 + 9), ("iso", 14, 7 + 8 + 9)])
def test_a_calendar_week_adds_its_observed_days_to_the_forecast(daily, weeks, end, observed):
    table = daily.hubverse(weeks).query("output_type_id == 0.5")
    assert table["target_end_date"].dt.day.tolist() == [end, end + 7]
    assert table["horizon"].tolist() == [1, 2]
    np.testing.assert_allclose(table["value"], [observed + total(10, end) / 2, total(end, end + 7) / 2], rtol=1e-6)
    assert daily.hubverse(weeks, reference_date=f"2024-01-{end}")["horizon"].unique().tolist() == [0, 1]


def test_shares_are_not_added_up_into_weeks():
    study = study_of(pd.date_range("2024-01-01", periods=9), {"observes": "cases / (1 + cases)"}, project={"ahead": 20})
    with pytest.raises(InputError, match="needs dated counts"):
        calib.project(study).hubverse("iso")


@pytest.mark.parametrize(("step", "length"), [(7, 7), ("fortnight", 14), (0.5, 0.5)])
def test_a_step_is_the_time_between_rows_and_the_period_of_flows(step, length):
    project = {"until": 28, "step": step, "outputs": ["share * cases"]}
    table = calib.project(calib.build_study(model=GROWTH, start=0, project=project)).table.set_index("output")
    times = np.arange(0, 28.1, length)
    np.testing.assert_allclose(table.loc["C", "time"], times)
    np.testing.assert_allclose(table.loc["C", "median"], total(0, times))
    np.testing.assert_allclose(table.loc["share * cases", "median"], total(times, times + length) / 2)


def test_steps_of_months_follow_the_calendar():
    study = calib.build_study(model=GROWTH, start="2024-01-01", project={"until": "2024-03-01", "step": "month"})
    rows = calib.project(study).table.query("output == 'cases'")
    np.testing.assert_allclose(rows["median"], total([0, 31, 60], [31, 60, 91]))


@pytest.mark.parametrize(
    ("project", "message"),
    [({"step": "weeks"}, "one of"), ({"step": 1e-9}, "limit"), ({"outputs": ["2 * case"]}, "cases")],
)
def test_mistakes_in_the_projection_are_named(project, message):
    with pytest.raises(InputError, match=message):
        calib.build_study(model=GROWTH, start=0, project={"until": 28} | project)


FACTORS = np.array([1.4, 1.2, 1.1, 1.1, 1.2, 1, 0])  # from Monday; nothing is reported on Sundays


def test_weekday_factors_are_found_and_forecast():
    days = np.arange(70)
    counts = np.random.default_rng(0).poisson(total(days, days + 1) / 2 * FACTORS[(days + 3) % 7])
    keys = {"estimate": {"size": {"bounds": [1, 1000]}}, "project": {"ahead": 7}}
    study = study_of(pd.date_range("2024-01-04", periods=70), {"weekday": True}, values=counts, **keys)
    fit = calib.fit(study)
    assert fit.values["size"] == pytest.approx(100, rel=0.03)
    expected = total(np.arange(70, 77), np.arange(71, 78)) / 2 * np.roll(FACTORS, -3)
    np.testing.assert_allclose(calib.project(fit).forecast["median"], expected, rtol=0.08)


def test_a_longer_row_has_the_mean_factor_of_its_days():
    rows = pd.DataFrame({"time": [0, 1, 2, 3, 4, 5, 8, 15], "value": [0, 50, 99, 140, 200, 260, 400, 800]})
    data = {"table": rows, "name": "y", "observes": "cases", "cumulative": True, "noise": "poisson", "weekday": True}
    problem = calib.build_study(model=GROWTH, data=[data]).problem
    ratios = np.array([2 if f"day{day}_y" in problem.names else 1 for day in range(7)])
    factors = ratios / ratios.mean()
    expected = total(rows["time"][:-1], rows["time"][1:]) * [*factors[:5], factors[[5, 6, 0]].mean(), 1]
    np.testing.assert_allclose(problem.predict(np.full(6, 2))["y"][0], expected)


def test_weekly_rows_cannot_have_a_weekday_effect():
    with pytest.raises(InputError, match="daily rows"):
        study_of([0, 7, 14], {"weekday": True})


def test_robust_counts_survive_a_backlog_and_a_holiday():
    days = np.arange(40)
    mean = total(days, days + 1) / 2
    clean = np.random.default_rng(1).negative_binomial(50, 50 / (50 + mean))
    spoilt = np.where(days == 37, 5000, np.where(days == 3, 0, clean))
    estimate = {"size": {"bounds": [1, 1000]}, "r": {"bounds": [-0.1, 0.1]}}
    plain, robust, misled = (
        calib.fit(study_of(days, {"noise": noise}, values=values, estimate=estimate)).values["r"]
        for noise, values in (
            ("negative_binomial", clean),
            ("robust_negative_binomial", spoilt),
            ("negative_binomial", spoilt),
        )
    )
    assert robust == pytest.approx(plain, abs=0.002)
    assert misled > 3 * plain


def test_a_run_opens_with_the_trend_and_tells_r0_from_r_t(tmp_path, blank_figures):
    course = calib.simulate("sir", np.arange(9)).set_index("time")
    rows = pd.DataFrame({"day": range(8), "cases": course["cumulative_infections"].diff().dropna().round().to_numpy()})
    study = calib.build_study(
        model="sir",
        parameters={"season": "1 + 1e-9 * cos(t)"},
        set={"gamma": "0.5 * season"},
        estimate={"beta": {"bounds": [1, 2]}},
        data=[{"table": rows, "observes": "infections", "noise": "poisson"}],
    )
    run = calib.run(study, tmp_path / "run")
    summary = json.loads((run.folder / "summary.json").read_text())
    effective = 3 * course["S"][8] / 763
    assert summary["R0"]["median"] == pytest.approx(3, rel=0.01)
    assert summary["R_t"]["median"] == pytest.approx(effective, rel=0.03)
    assert summary["growth_rate"]["median"] == pytest.approx(np.log(rows["cases"][7] / rows["cases"][6]), rel=0.03)
    first = (run.folder / "report.html").read_text().partition('id="findings"')[2].partition("</li>")[0]
    assert all(words in first for words in ("shrinking, with a probability of over 99%", "halving time", "forecast"))
    assert len(pd.read_csv(run.folder / "hubverse.csv")) == 23 * len(pd.read_csv(run.folder / "forecast.csv")) > 0


def test_the_trend_is_that_of_the_reports_even_where_imports_drive_them():
    flows = [
        {"name": "cases", "from": "S", "to": "I", "rate": "0.1 * I + 5 * exp(0.1 * t)", "infection": True},
        {"from": "I", "rate": "0.2 * I"},
    ]
    model = GROWTH | {"infected": ["I"], "compartments": {"S": 1e9, "I": 25}, "flows": flows}
    (trend,) = calib.project(study_of(range(20), model=model)).trends.values()
    assert (trend.growth_rates.item(), trend.numbers.item()) == pytest.approx((0.1, 0.5))


@pytest.mark.parametrize("weekday", [False, True])
def test_a_series_without_weekends_is_forecast_without_them(weekday):
    study = study_of(pd.bdate_range("2024-01-01", periods=15), {"weekday": weekday}, project={"ahead": 9})
    projection = calib.project(calib.fit(study) if weekday else study)
    assert projection.forecast["time"].dt.day.tolist() == [22, 23, 24, 25, 26]
    assert len(study.problem.names) == 4 * weekday
    week = projection.hubverse("iso").query("output_type_id == 0.5")["value"].item()
    assert week == pytest.approx(total(21, 26) / 2 * (7 / 5 if weekday else 1), rel=0.03)


def test_a_step_changes_no_total():
    keys = {"model": "sir", "start": 0, "scenarios": {"less": {"from": 0, "scale": {"beta": 0.5}, "cost": 1}}}
    daily, weekly = (calib.project(calib.build_study(**keys, project={"until": 8, "step": step})) for step in (1, 7))
    pd.testing.assert_frame_equal(daily.cost_effectiveness(), weekly.cost_effectiveness())


def test_a_mid_year_value_has_its_own_date_and_ahead_need_not_be_whole():
    model = GROWTH | {"time_unit": "year", "parameters": GROWTH["parameters"] | {"r": 0}}
    study = study_of([2019, 2020], {"observes": "C", "offset": 0.5}, model=model, project={"until": 2021})
    assert calib.project(study).hubverse().loc[0, ["horizon", "target_end_date"]].tolist() == [
        1,
        pd.Timestamp("2021-07-03"),
    ]
    monthly = study_of(["2024-01", "2024-02", "2024-03"], model=model, project={"ahead": 0.24})
    assert len(calib.project(monthly).forecast) == 3
