"""The fit reaches the optimum that SciPy finds on an independently written objective."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import calib

TIMES = np.arange(14.0)
GROWTH = calib.build_model(parameters={"r": 0.5}, compartments={"X": 0.05}, equations={"X": "r * X * (1 - X)"})
SEEN = np.array([9, 12, 25, 21, 58, 60, 110, 97, 150, 171, 160, 190, 183, 198.0])


def share(rate, first):
    return 1 / (1 + (1 / first - 1) * np.exp(-rate * TIMES))


def study_of(table=None, estimate=None, **entry):
    table = pd.DataFrame({"time": TIMES, "value": SEEN}) if table is None else table
    estimate = {"r": {"bounds": [0.01, 5]}, "X": {"bounds": [0.001, 0.5]}} | (estimate or {})
    return calib.build_study(model=GROWTH, estimate=estimate, data=[{"table": table, "observes": "200 * X", **entry}])


def ar_density(mean, sigma, correlation):
    covariance = sigma**2 * correlation ** np.abs(TIMES[:, None] - TIMES)
    return stats.multivariate_normal(mean, covariance).logpdf(SEEN)


BINOMIAL = {"observes": "X", "sample_size": 200}
CASES = {
    "normal": ({}, lambda p, s: stats.norm.logpdf(SEEN, 200 * p, s), [8]),
    "lognormal": ({}, lambda p, s: stats.lognorm.logpdf(SEEN, s, scale=200 * p), [0.2]),
    "student_t": ({"degrees_of_freedom": 3}, lambda p, s: stats.t.logpdf(SEEN, 3, 200 * p, s), [8]),
    "poisson": ({}, lambda p: stats.poisson.logpmf(SEEN, 200 * p), []),
    "negative_binomial(5)": ({}, lambda p: stats.nbinom.logpmf(SEEN, 5, 5 / (5 + 200 * p)), []),
    "robust_negative_binomial(5)": (
        {},
        lambda p: np.log(
            0.98 * stats.nbinom.pmf(SEEN, 5, 5 / (5 + 200 * p))
            + 0.02 * (stats.lomax.sf(SEEN, 2, scale=200 * p) - stats.lomax.sf(SEEN + 1, 2, scale=200 * p))
        ),
        [],
    ),
    "binomial": (BINOMIAL, lambda p: stats.binom.logpmf(SEEN, 200, p), []),
    "beta_binomial": (
        BINOMIAL,
        lambda p, s: stats.betabinom.logpmf(SEEN, 200, p * (1 / s - 1), (1 - p) * (1 / s - 1)),
        [0.01],
    ),
    "normal ": ({"autocorrelation": 0.4}, lambda p, s: ar_density(200 * p, s, 0.4), [8]),
}


def reference(log_density, start):
    def objective(logs):
        return -np.sum(log_density(*np.exp(logs)))

    result = optimize.minimize(
        objective, np.log(start), method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12, "maxiter": 5000}
    )
    return np.exp(result.x), -result.fun


@pytest.mark.parametrize("noise", CASES)
def test_every_noise_model_reaches_its_maximum(noise):
    entry, density, scale = CASES[noise]
    best, height = reference(lambda rate, first, *rest: density(share(rate, first), *rest), [0.5, 0.05, *scale])
    fit = calib.fit(study_of(noise=noise, **entry), starts=6)
    np.testing.assert_allclose(fit.parameters["estimate"], best, rtol=2e-5)
    assert fit.log_likelihood == pytest.approx(height, abs=1e-7)
    assert fit.lmfit_result.method == "least_squares"


def test_priors_censoring_and_missing_values_give_the_posterior_mode():
    cells = ["<15", "<15", *SEEN[2:6], "..", *SEEN[7:-1], ">190"]
    exact = np.r_[2:6, 7:13]

    def log_posterior(rate, first):
        mean = 200 * share(rate, first)
        tails = stats.poisson.logcdf(14, mean[:2]).sum() + stats.poisson.logsf(190, mean[-1])
        priors = stats.gamma.logpdf(rate, 40, scale=0.01) + stats.lognorm.logpdf(first, 0.2, scale=0.03)
        return tails + stats.poisson.logpmf(SEEN[exact], mean[exact]).sum() + priors

    priors = {"r": {"prior": "gamma(40, 100)"}, "X": {"prior": "lognormal(log(0.03), 0.2)"}}
    study = study_of(pd.DataFrame({"time": TIMES, "value": cells}), priors, noise="poisson")
    best, height = reference(log_posterior, [0.5, 0.05])
    np.testing.assert_allclose(calib.fit(study, starts=6).parameters["estimate"], best, rtol=2e-5)
    values = study.problem.log_posterior(np.array([best, [-1, 0.05], [np.nan, 0.05]]))
    np.testing.assert_allclose(values, [height, -np.inf, -np.inf], rtol=1e-9)


def test_standard_errors_match_linear_regression():
    line = calib.build_model(parameters={"slope": 1}, compartments={"X": 1}, equations={"X": "slope"})
    data = {"table": pd.DataFrame({"time": TIMES, "value": SEEN}), "observes": "X", "noise": "normal(7)"}
    fit = calib.fit(calib.build_study(model=line, estimate={"slope": {}, "X": {}}, data=[data]), starts=4)
    design = np.column_stack([TIMES, np.ones(14)])
    np.testing.assert_allclose(fit.parameters["estimate"], np.linalg.lstsq(design, SEEN)[0], rtol=1e-7)
    np.testing.assert_allclose(
        fit.parameters["std_error"], 7 * np.sqrt(np.diag(np.linalg.inv(design.T @ design))), rtol=1e-6
    )


def test_a_start_on_one_bound_reaches_an_optimum_on_the_other():
    fit = calib.fit(study_of(estimate={"r": {"bounds": [0.1, 0.3], "start": 0.1}}, noise="poisson"), starts=1)
    best, _ = reference(lambda first: stats.poisson.logpmf(SEEN, 200 * share(0.3, first)), [0.05])
    assert fit.values == {"r": 0.3, "X": pytest.approx(best[0], rel=1e-5)}
    assert np.isnan(fit.parameters["std_error"][0])


def test_a_fit_that_cannot_be_solved_says_why():
    model = calib.build_model(parameters={"k": 2}, compartments={"X": 1}, flows=[{"from": "X", "rate": "k"}])
    data = {"table": pd.DataFrame({"time": TIMES, "value": SEEN}), "observes": "X"}
    with pytest.raises(calib.ComputationError, match=r"failed from every start.*X falls to"):
        calib.fit(calib.build_study(model=model, estimate={"k": {"bounds": [1, 3]}}, data=[data]))
