import numpy as np
import pytest
from scipy import stats

from calib.problem.noise import NOISE_MODELS, Observations
from calib.solve import STEP

TIMES = np.array([0, 1, 2, 4, 5.5])
COUNTS = np.array([3.0, 12, 40, 25, 9])
MEAN = np.array([4.2, 12.0, 33, 30, 7.5])
TRIALS = np.array([50, 60, 100, 80, 9])


def noise_of(name, values=COUNTS, censored=(0, 0, 0, 0, 0), resolution=0.0, limits=(0.7, 1.3)):
    lower, upper = np.outer(limits, values)
    rows = Observations(
        TIMES, values, np.array(censored), lower, upper, TRIALS * 1.0, resolution + 0 * TIMES, np.arange(5)
    )
    return NOISE_MODELS[name](rows)


class WithOutliers:
    """SciPy's negative binomial, but for one row in fifty its Lomax, rounded down."""

    usual, stray = stats.nbinom(6, 6 / (6 + MEAN)), stats.lomax(2, scale=MEAN)

    def cdf(self, counts):
        return 0.98 * self.usual.cdf(counts) + 0.02 * self.stray.cdf(counts + 1)

    def logcdf(self, counts):
        return np.log(self.cdf(counts))

    def logsf(self, counts):
        return np.log1p(-self.cdf(counts))

    def logpmf(self, counts):
        return np.log(self.cdf(counts) - self.cdf(counts - 1))


BOUNDS_SD = np.log(1.3 / 0.7) / (2 * stats.norm.ppf(0.975))
CASES = {
    "normal": (MEAN, [2.5], stats.norm(MEAN, 2.5)),
    "lognormal": (MEAN, [0.3], stats.lognorm(0.3, scale=MEAN)),
    "student_t": (MEAN, [2.5], stats.t(4, MEAN, 2.5)),
    "laplace": (MEAN + 1, [2.5], stats.laplace(MEAN + 1, 2.5)),
    "loglaplace": (MEAN + 1, [0.1], stats.loglaplace(10, scale=MEAN + 1)),  # off its kink
    "bounds": (MEAN, [BOUNDS_SD], stats.lognorm(BOUNDS_SD, scale=MEAN)),
    "poisson": (MEAN, [], stats.poisson(MEAN)),
    "negative_binomial": (MEAN, [6.0], stats.nbinom(6, 6 / (6 + MEAN))),
    "robust_negative_binomial": (MEAN, [6.0], WithOutliers()),
    "binomial": (MEAN / TRIALS, [], stats.binom(TRIALS, MEAN / TRIALS)),
    "beta_binomial": (MEAN / TRIALS, [0.05], stats.betabinom(TRIALS, 19 * MEAN / TRIALS, 19 * (1 - MEAN / TRIALS))),
}


def test_every_noise_model_is_covered():
    assert {*CASES, "logit_normal"} == NOISE_MODELS.keys()  # which is in test_proportions.py


@pytest.mark.parametrize("name", CASES)
def test_the_likelihood_matches_scipy_with_and_without_censoring(name):
    mean, arguments, exact = CASES[name]
    is_count = NOISE_MODELS[name].is_count
    terms = exact.logpmf(COUNTS) if is_count else exact.logpdf(COUNTS)
    assert noise_of(name).log_likelihood(mean[:, None], arguments)[0] == pytest.approx(terms.sum(), rel=1e-6)
    terms[0], terms[2] = exact.logcdf(COUNTS - is_count)[0], exact.logsf(COUNTS)[2]
    censored = noise_of(name, censored=(-1, 0, 1, 0, 0))
    assert censored.log_likelihood(mean[:, None], arguments)[0] == pytest.approx(terms.sum(), rel=1e-6)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("censored", [(0, 0, 0, 0, 0), (-1, 0, 1, 0, 0)])
def test_complex_steps_give_derivatives(name, censored):
    mean, arguments, _ = CASES[name]  # one mean equals its count, where a deviance's root has no slope
    noise = noise_of(name, censored=censored)
    arguments = arguments + [0.6] * noise.allows_autocorrelation
    for function in (noise.log_likelihood, noise.residuals):

        def along(step, function=function):
            return function(mean[:, None] * (1 + step), [np.array([value * (1 - step)]) for value in arguments])

        differences = (along(1e-5) - along(-1e-5)) / 2e-5
        np.testing.assert_allclose(along(1j * STEP).imag / STEP, differences, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("name", CASES)
def test_draws_and_quantile_residuals_follow_the_distribution(name):
    mean, arguments, exact = CASES[name]
    noise, random = noise_of(name), np.random.default_rng(1)
    draws = noise.draw(np.repeat(mean[:, None], 20_000, axis=1), arguments, random)
    if isinstance(exact, WithOutliers):  # which have no variance
        np.testing.assert_allclose((draws.T <= COUNTS).mean(axis=0), exact.cdf(COUNTS), atol=0.012)
        assert (draws.T > 5 * MEAN).mean() == pytest.approx(1 - exact.cdf(np.floor(5 * MEAN)).mean(), rel=0.4)
    else:
        np.testing.assert_allclose(draws.mean(axis=1), exact.mean(), rtol=0.02)
        np.testing.assert_allclose(draws.std(axis=1), exact.std(), rtol=0.04)
    scores = stats.norm.cdf(noise.quantile_residuals(mean[:, None], arguments, random)[:, 0])
    assert (exact.cdf(COUNTS - noise.is_count) - 1e-6 <= scores).all()
    assert (scores <= exact.cdf(COUNTS) + 1e-6).all()


def correlated(times, sigma, correlation, resolution):
    return sigma**2 * correlation ** np.abs(times[:, None] - times) + np.eye(len(times)) * resolution**2 / 12


@pytest.mark.parametrize("resolution", [0, 3])
@pytest.mark.parametrize("as_lanes", [False, True])
def test_autocorrelated_noise_is_a_multivariate_normal(resolution, as_lanes):
    arguments = [np.array([2.5]), np.array([0.8])] if as_lanes else [2.5, 0.8]
    exact = stats.multivariate_normal(MEAN, correlated(TIMES, 2.5, 0.8, resolution)).logpdf(COUNTS)
    noise = noise_of("normal", resolution=resolution)
    assert noise.log_likelihood(MEAN[:, None], arguments)[0] == pytest.approx(exact, rel=1e-10)


def test_a_forecast_remembers_the_last_errors():
    noise, lanes = noise_of("normal", resolution=3), 40_000
    later = noise.observations.select(np.array([0, 1]))
    later.times[:] = [6.5, 9]
    covariance = correlated(np.append(TIMES, later.times), 2.5, 0.8, 3)
    gain = covariance[5:, :5] @ np.linalg.inv(covariance[:5, :5])
    past = np.repeat(MEAN[:, None], lanes, axis=1)
    draws = noise.forecast(past, later, np.zeros((2, lanes)), [2.5, 0.8], np.random.default_rng(0))
    np.testing.assert_allclose(draws.mean(axis=1), gain @ (COUNTS - MEAN), atol=0.04)
    np.testing.assert_allclose(np.cov(draws), covariance[5:, 5:] - gain @ covariance[:5, 5:], rtol=0.04)


def test_round_off_below_zero_is_floored_and_a_real_negative_is_rejected():
    noise = noise_of("poisson", values=np.array([0.0, 12, 40, 25, 9]))
    means = np.repeat(MEAN[:, None], 2, axis=1)
    means[0] = [-1e-9, -0.5]
    floored, rejected = noise.log_likelihood(means, [])
    assert floored == pytest.approx(stats.poisson.logpmf(COUNTS[1:], MEAN[1:]).sum())
    assert np.isnan(rejected)


def test_limits_that_rounding_has_closed_are_one_step_wide():
    noise = noise_of("bounds", values=COUNTS * 100, resolution=100, limits=(1, 1))
    np.testing.assert_allclose(noise.sd([0.1])[:, 0], 1 / COUNTS / 3.92, rtol=1e-3)
