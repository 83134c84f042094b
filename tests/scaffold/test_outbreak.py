import json
import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import calib
from calib.scaffold.draft import new_study


def drafted(folder, times, values, column="date", **keys):
    pd.DataFrame({column: times, "cases": values}).to_csv(folder / "cases.csv", index=False)
    new_study(folder, [folder / "cases.csv"], "outbreak", **keys)
    return tomllib.loads((folder / "study.toml").read_text())


@pytest.mark.parametrize("growth", [-0.05, 0.1])
def test_the_model_starts_under_way_at_its_growth_rate(growth):
    model = calib.load_model("outbreak", set={"growth": growth, "N": 1e12, "latent": 1, "infectious": 7})
    reports = calib.simulate(model, np.arange(21))["cumulative_reports"]
    np.testing.assert_allclose(reports, 10 * np.expm1(growth * np.arange(21)) / growth, rtol=2e-3)  # beta is smoothed


def test_from_a_file_to_a_forecast_with_a_line_for_each_stage(tmp_path, calib_command, blank_figures, monkeypatch):
    monkeypatch.setattr("calib.inference.exploration.MOST_SEARCHED", 0)  # for speed
    days = np.arange(42)
    counts = np.random.default_rng(0).poisson(100 * np.exp(0.05 * days) * np.where(days % 7 > 4, 0.5, 1.2))
    counts[20] = -3
    assert drafted(tmp_path, pd.date_range("2024-01-01", periods=42), counts)["data"][0]["weekday"]
    outcome = calib_command("run", tmp_path / "study.toml", "--out", tmp_path / "run")
    stages = re.findall(r"^\[\d+ s\] (\w+)", outcome.err, re.MULTILINE)
    assert list(dict.fromkeys(stages)) == ["Fitted", "Sampling", "Sampled", "Projected", "Wrote"]
    assert "Best fit: log-likelihood" in outcome.err
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert summary["sampling"]["converged"]
    assert summary["growth_rate"]["lower"] < 0.05 < summary["growth_rate"]["upper"]
    assert summary["R_t"]["median"] == pytest.approx((1 + 3 * 0.05) ** 2, rel=0.08)
    forecast = pd.read_csv(tmp_path / "run" / "forecast.csv")
    assert forecast["time"].iloc[[0, -1]].tolist() == ["2024-02-12", "2024-03-10"]
    assert forecast["median"][0] == pytest.approx(120 * np.exp(0.05 * 42), rel=0.08)


def test_numbered_weeks_get_the_model_and_its_settings_in_weeks(tmp_path):
    keys = drafted(tmp_path, range(1, 9), [0, 0, 5, 9, 20, 31, 28, 40], "week")
    assert keys["set"]["delay"] == 1
    assert (keys["estimate"]["growth"]["every"], keys["project"]["ahead"], keys["data"][0]["from"]) == (2, 4, 3)
    assert "weekday" not in keys["data"][0]


def test_a_long_series_is_cut_and_says_so(tmp_path):
    keys = drafted(tmp_path, pd.date_range("2020-01-06", periods=200, freq="7D"), np.resize([5, 9, 7], 200))
    assert keys["data"][0]["from"].year == 2022


def test_yearly_rows_are_refused(tmp_path):
    with pytest.raises(calib.InputError, match="daily, weekly or monthly"):
        drafted(tmp_path, range(2001, 2009), [3, 1, 5, 9, 2, 31, 28, 4], "year")
