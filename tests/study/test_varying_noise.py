"""Noise whose scale follows the model, Laplace noise in a fit, and a site's own resets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import calib

pytestmark = pytest.mark.usefixtures("unoptimised")

MODEL = {"parameters": {"k": 0.4}, "compartments": {"X": 10}, "flows": [{"name": "lost", "from": "X", "rate": "k * X"}]}
TIMES = np.arange(9.0)
VALUES = 10 * np.exp(-0.4 * TIMES) * np.random.default_rng(0).normal(1, 0.1, len(TIMES))


def study_of(noise, entry=None, **keys):
    data = {"table": {"time": TIMES, "value": VALUES}, "name": "seen", "observes": "X", "noise": noise} | (entry or {})
    return calib.build_study(
        **{"model": MODEL, "start": 0, "estimate": {"k": {"bounds": [0.1, 1]}}, "data": [data]} | keys
    )


@pytest.mark.parametrize(
    ("family", "exact"),
    [("normal", stats.norm), ("laplace", stats.laplace), ("student_t", lambda *at: stats.t(4, *at))],
)
def test_the_likelihood_and_its_gradient_at_sites_that_differ_only_in_their_noise(family, exact):
    table = {"time": [*TIMES, *TIMES], "value": [*VALUES, *VALUES], "place": ["a"] * 9 + ["b"] * 9}
    estimate = {"k": {"bounds": [0.1, 1], "per_site": True}, "share": {"bounds": [0.01, 1], "per_site": True}}
    problem = study_of(f"{family}(share * X + 0.01 * t)", {"table": table, "site": "place"}, estimate=estimate).problem
    named = {"k[a]": 0.35, "k[b]": 0.35, "share[a]": 0.1, "share[b]": 0.3}
    point, mean = np.array([named[name] for name in problem.names]), 10 * np.exp(-0.35 * TIMES)
    expected = sum(exact(mean, share * mean + 0.01 * TIMES).logpdf(VALUES).sum() for share in (0.1, 0.3))
    assert problem.log_likelihood(point) == pytest.approx(expected)
    here, steps = problem.to_unconstrained(point)[None], 1e-6 * np.eye(4)
    differences = (problem.objective(here + steps) - problem.objective(here - steps)) / 2e-6
    assert_allclose(problem.linearise(here).gradient[0], differences, rtol=1e-5)


@pytest.mark.parametrize(("family", "quantile"), [("normal", 1.96), ("laplace", np.log(20))])
def test_a_forecast_has_the_scale_of_its_own_rows(family, quantile):
    table = calib.project(study_of(f"{family}(0.1 * X)", estimate={})).forecast
    mean = 10 * np.exp(-0.4 * table["time"])
    assert len(table) > 2
    assert_allclose((table["upper"] - table["lower"]) / 2, quantile * 0.1 * mean, rtol=0.12)


def test_a_back_test_has_it_too():
    result = calib.backtest(study_of("normal(0.1 * X)", sample={"ess": 100, "r_hat": 1.1}), origins=[5], horizon=3)
    own = result.table.query("method == 'model'")
    assert (own["upper"] - own["lower"]).is_monotonic_decreasing
    assert ((own["upper"] - own["lower"]) / own["median"]).between(0.35, 0.8).all()


def test_a_laplace_fit_is_the_median_with_about_its_textbook_error():
    values = np.random.default_rng(1).laplace(5, 1, 401)
    table = {"time": np.arange(401.0), "value": values}
    study = study_of("laplace(1)", {"table": table, "observes": "level"}, estimate={"level": {"bounds": [0, 10]}})
    (row,) = calib.fit(study).parameters.itertuples()
    assert row.estimate == pytest.approx(np.median(values), abs=1e-3)
    assert 1 < row.std_error * np.sqrt(401) < 1.4


@pytest.mark.parametrize(
    ("noise", "entry", "message"),
    [
        ("normal(X)", {"autocorrelation": True}, "'X' varies with time"),
        ("negative_binomial(X)", {}, "'X' varies with time"),
        ("normal(lost)", {}, "'lost' is a flow"),
    ],
)
def test_where_the_scale_may_not_vary(problems, noise, entry, message):
    assert message in problems(study_of, noise, entry)[0]


def test_a_site_has_resets_of_its_own(stands_alone, problems):
    table = {"time": [2, 2], "value": [1, 1], "place": ["a", "b"]}
    keys = {"entry": {"table": table, "site": "place"}, "set": {"dose": 3}}
    study = study_of("normal(1)", sites={"b": {"resets": [{"at": 1, "set": {"X": "dose"}}]}}, **keys)
    found = study.problem.predict([0.5])
    assert_allclose([found["seen[a]"].item(), found["seen[b]"].item()], [10 / np.e, 3 / np.sqrt(np.e)])
    stands_alone(study)
    (problem,) = problems(study_of, "normal(1)", sites={"b": {"resets": {"at": 1, "set": {"x": "dose"}}}}, **keys)
    assert "[[resets]] number 1: set: unknown name 'x'" in problem


def test_a_nominal_value_is_kept_where_a_start_is_moved_off_its_bound(problems):
    starts = [study_of("normal(1)", estimate={"k": {"bounds": [0.4, 1], key: 0.4}}) for key in ("nominal", "start")]
    assert starts[0].problem.start[0] == 0.4 < starts[1].problem.start[0]
    assert "nominal: goes with neither" in problems(study_of, "normal", estimate={"k": {"nominal": 1, "start": 1}})[0]
