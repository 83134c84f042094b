from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from calib.keys import Key
from calib.problem import Parameter, RandomWalkPrior, parse_prior
from calib.problem.joint_prior import JointPrior
from calib.problem.transform import Transform

PRIORS = {
    "normal(1, 0.5)": stats.norm(1, 0.5),
    "normal(-3, 0.4)": stats.norm(-3, 0.4),
    "lognormal(log(0.5), 0.7)": stats.lognorm(0.7, scale=0.5),
    "half_normal(2)": stats.halfnorm(0, 2),
    "uniform(0, 4)": stats.uniform(0, 4),
    "loguniform(0.01, 9)": stats.loguniform(0.01, 9),
    "exponential(3)": stats.expon(0, 1 / 3),
    "gamma(3, 4)": stats.gamma(3, scale=0.25),
    "beta(2, 5)": stats.beta(2, 5),
    "student_t(4, 0.2, 0.3)": stats.t(4, 0.2, 0.3),
    "laplace(0.4, 0.3)": stats.laplace(0.4, 0.3),
    "log_laplace(log(0.4), 0.5)": stats.loglaplace(2, scale=0.4),
    "rayleigh(0.3)": stats.rayleigh(0, 0.3),
    "log10_normal(-1, 0.5)": stats.lognorm(0.5 * np.log(10), scale=0.1),
    "log10_laplace(-0.5, 2)": stats.loglaplace(1 / (2 * np.log(10)), scale=10**-0.5),
}


@pytest.mark.parametrize("text", PRIORS)
def test_bounds_truncate_a_prior(text):
    prior, exact = parse_prior(text, 0.1, 0.9), PRIORS[text]
    joint = JointPrior([Parameter(Key("x"), prior.lower, prior.upper, 0.5, prior)], [])
    points = np.array([0.15, 0.5, 0.8])
    mass = exact.sf(0.1) - exact.sf(0.9)
    np.testing.assert_allclose(joint.log_density(points[None]), exact.logpdf(points) - np.log(mass), rtol=1e-7)
    assert (exact.sf(0.1) - exact.sf(prior.quantile(0.3))) / mass == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("text", "mode"),
    [
        ("log10_normal(-1, 0.5)", 0.1),
        ("lognormal(log(0.1), 0.5)", 0.1 * np.exp(-0.25)),
        ("log10_laplace(-1, 2)", 0.1),
        ("loglaplace(log(0.1), 3)", 0.1),  # its density has no bound at zero
    ],
)
def test_the_fit_takes_a_prior_of_the_logarithm_on_that_scale(text, mode):
    prior, points = parse_prior(text), np.geomspace(1e-9, 10, 200_001)
    joint = JointPrior([Parameter(Key("x"), prior.lower, prior.upper, 0.5, prior)], [])
    assert points[joint.penalty(points[None]).argmax()] == pytest.approx(mode, rel=1e-3)
    points = np.geomspace(*prior.quantile(np.array([0.1, 0.7])), 20_001)
    assert integrate.trapezoid(np.exp(joint.log_density(points[None])), points) == pytest.approx(0.6, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("normall(0, 1)", "did you mean 'normal'"),
        ("normal(1)", "normal(mean, sd)"),
        ("normal(1, -1)", "no distribution"),
        ("beta(2, 2)", "no probability"),
    ],
)
def test_a_bad_prior_is_refused(text, message, problems):
    assert message in problems(parse_prior, text, 2, 3)[0]


@pytest.mark.parametrize("bounds", [(0, 5), (0.01, 100), (-2, 3), (1, np.inf), (-np.inf, 2), (-np.inf, np.inf)])
def test_a_prior_keeps_its_mass_on_the_free_scale(bounds):
    prior = parse_prior("normal(1.5, 1)", *bounds)
    parameters = [Parameter(Key("x"), *bounds, 1.5, prior)]
    scale, unconstrained = Transform(parameters), np.linspace(-25, 25, 20_001)[None]
    constrained = scale.to_constrained(unconstrained)
    density = np.exp(
        JointPrior(parameters, []).log_density(constrained) + scale.log_jacobian(unconstrained, constrained)
    )
    assert integrate.trapezoid(density, unconstrained[0]) == pytest.approx(1, rel=1e-6)
    np.testing.assert_allclose(
        scale.to_unconstrained(constrained[:, 8000:12000]), unconstrained[:, 8000:12000], atol=1e-9
    )


def walk_of(memory, future_memory=0.5):
    return RandomWalkPrior(
        tuple(map(Key, "abcd")), tuple(map(Key, "efg")), 2.0, "log", 0.1, memory, 0.2, future_memory, 0, np.inf
    )


@pytest.mark.parametrize("memory", [0, 0.7])
def test_a_curves_prior_is_a_walk_with_correlated_steps(memory):
    first = Parameter(Key("a"), 0, np.inf, 1, parse_prior("lognormal(0, 1)"))
    joint = JointPrior(
        [first, *(Parameter(Key(name), 0, np.inf, 1, group=Key("curve")) for name in "bcd")], [walk_of(memory)]
    )
    knots = np.array([1.2, 1.5, 1.4, 0.9])
    covariance = 0.2**2 * memory ** np.abs(np.subtract.outer(range(3), range(3)))
    steps = stats.multivariate_normal(np.zeros(3), covariance).logpdf(np.diff(np.log(knots)))
    exact = stats.lognorm(1).logpdf(knots[0]) + steps - np.log(knots[1:]).sum()
    assert joint.log_density(knots[:, None])[0] == pytest.approx(exact)
    draws = joint.draw(20_000, np.random.default_rng(0))
    np.testing.assert_allclose(np.cov(np.diff(np.log(draws), axis=0)), covariance, atol=0.0015)


def test_past_the_data_a_trend_fades_and_the_band_widens():
    knots = np.repeat(np.exp([[0], [0], [0], [0.4]]), 20_000, axis=1)
    future = np.log(walk_of(0.7).continued(knots, np.random.default_rng(0).standard_normal((3, 20_000))))
    np.testing.assert_allclose(future.mean(axis=1), [0.6, 0.7, 0.75], atol=0.02)
    shock = 2 * 0.2 * np.sqrt(0.75)
    np.testing.assert_allclose(future.std(axis=1), shock * np.sqrt(np.cumsum([1, 1.5**2, 1.75**2])), rtol=0.03)


def test_a_fast_settling_curve_may_fall_past_its_level_but_not_rise_past_it():
    walk = replace(walk_of(0.7, future_memory=0), settles_at=1.0, settling=(0.25, 0.75))  # of the gap: 0.5 to 1.5
    future = walk.continued(np.exp([[1, 1, -1]] * 4), np.zeros((3, 3)), np.array([-9, 9, 9]))
    np.testing.assert_allclose(np.log(future[0]), [0.5, -0.5, 0], atol=1e-12)


def test_a_curve_that_settles_closes_a_share_of_the_gap_at_each_knot():
    walk = replace(walk_of(0.7, future_memory=0), settles_at=np.e, settling=(0.25, 0.25))
    future = walk.continued(np.ones((4, 1)), np.zeros((3, 1)))
    np.testing.assert_allclose(np.log(future[:, 0]), [0.5, 0.75, 0.875])
