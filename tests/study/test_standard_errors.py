"""Rows with a standard error of their own, against SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import calib

TIMES = np.arange(5.0)
VALUES, ERRORS = np.array([0.11, 0.12, 0.16, 0.17, 0.24]), np.array([0.01, 0.02, 0.015, 0.03, 0.02])
MEANS = 0.1 * np.exp(0.2 * TIMES)
TABLE = pd.DataFrame({"day": TIMES, "p": VALUES, "se": ERRORS})
MODEL = {
    "time_unit": "day",
    "parameters": {"r": 0.2},
    "compartments": {"X": 0.1},
    "flows": [{"to": "X", "rate": "r * X"}],
}


def study_of(table=TABLE, **keys):
    data = {"table": table, "observes": "X", "standard_error": "se", "rounding": False} | keys
    return calib.build_study(model=MODEL, start=0, estimate={"r": {"bounds": [0.1, 0.3]}}, data=[data])


def log_likelihood(study):
    (series,) = study.problem.series
    return series.noise.log_likelihood(MEANS[:, None], [float(one) for one in series.arguments])[0]


def logit_normal(sd):
    slopes = VALUES * (1 - VALUES)
    sds = np.hypot(ERRORS / slopes, sd)
    return stats.norm.logpdf(special.logit(VALUES), special.logit(MEANS), sds) - np.log(slopes)


EXPECTED = {
    "normal": stats.norm.logpdf(VALUES, MEANS, ERRORS),
    "normal(0.02)": stats.norm.logpdf(VALUES, MEANS, np.hypot(ERRORS, 0.02)),
    "lognormal": stats.lognorm.logpdf(VALUES, ERRORS / VALUES, scale=MEANS),
    "lognormal(0.1)": stats.lognorm.logpdf(VALUES, np.hypot(ERRORS / VALUES, 0.1), scale=MEANS),
    "bounds": stats.lognorm.logpdf(VALUES, ERRORS / VALUES, scale=MEANS),
    "logit_normal(0)": logit_normal(0),
    "logit_normal(0.1)": logit_normal(0.1),
}


@pytest.mark.parametrize("noise", EXPECTED)
def test_each_row_has_its_own_sd(noise, stands_alone):
    study = study_of(noise=noise)
    assert study.problem.names == ("r",)
    assert log_likelihood(study) == pytest.approx(EXPECTED[noise].sum(), rel=1e-9)
    stands_alone(study)


def test_they_are_scaled_with_the_values_and_may_be_in_their_cells():
    cells = [f"{100 * value:.0f} ({100 * error:g})" for value, error in zip(VALUES, ERRORS, strict=True)]
    study = study_of(pd.DataFrame({"day": TIMES, "p": cells}), standard_error="p", scale=0.01)
    assert log_likelihood(study) == pytest.approx(EXPECTED["normal"].sum(), rel=1e-9)


def test_a_row_without_one_takes_the_median():
    study = study_of(TABLE.assign(se=[0.01, np.nan, 0.02, 0.04, np.nan]))
    assert log_likelihood(study) == pytest.approx(
        stats.norm.logpdf(VALUES, MEANS, [0.01, 0.02, 0.02, 0.04, 0.02]).sum()
    )
    assert any("no standard error for 2 values" in note for note in study.notes)


def test_with_autocorrelation_they_stay_independent():
    study = study_of(noise="normal(0.02)", autocorrelation=0.6)
    covariance = 0.02**2 * 0.6 ** np.abs(TIMES[:, None] - TIMES) + np.diag(ERRORS**2)
    assert log_likelihood(study) == pytest.approx(stats.multivariate_normal.logpdf(VALUES, MEANS, covariance))
    assert len(study_of(autocorrelation=0.6).problem.names) == 2


def test_draws_have_those_sds():
    noise = study_of().problem.series[0].noise
    drawn = noise.draw(np.repeat(MEANS[:, None], 20_000, axis=1), [0.0], np.random.default_rng(0))
    np.testing.assert_allclose(drawn.std(axis=1), ERRORS, rtol=0.03)


def test_those_that_were_not_asked_for_change_no_complete_likelihood():
    study = study_of(standard_error=None, noise="normal(0.02)")
    assert log_likelihood(study) == pytest.approx(stats.norm.logpdf(VALUES, MEANS, 0.02).sum())
    assert [one.code for one in study.warnings] == ["standard_errors_unused"]
    assert log_likelihood(study_of(standard_error=None, noise="bounds")) == pytest.approx(EXPECTED["bounds"].sum())


def test_what_cannot_use_them_is_refused(problems):
    assert "standard_error goes with normal, lognormal" in problems(study_of, noise="poisson")[0]
    assert "row 2: the value 0.11 has a standard error of 0" in problems(study_of, TABLE.assign(se=TIMES))[0]
