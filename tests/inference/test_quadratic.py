import numpy as np

from calib.inference.mixture import Mixture, fit_mixture
from calib.inference.quadratic import regressed

SIZE = 20


def learnt(draws, log_density):
    random = np.random.default_rng(1)
    moments = fit_mixture(draws, Mixture(np.ones(1), np.zeros((1, SIZE)), np.eye(SIZE)[None]), 1, random)
    return moments, regressed(moments, draws, log_density, random)


def test_a_normal_posterior_is_found_from_draws_that_have_not_reached_it():
    random = np.random.default_rng(0)
    factor, centre = np.tril(0.2 * random.standard_normal((SIZE, SIZE)), -1) + np.eye(SIZE), np.arange(SIZE)
    scores = 0.3 + 0.7 * random.standard_normal((4, 4, 64, SIZE))
    _, bell = learnt(centre + scores @ factor.T, -0.5 * (scores**2).sum(axis=3))
    np.testing.assert_allclose(bell.centres[0], centre, atol=1e-5)
    np.testing.assert_allclose(bell.factors[0], factor, atol=1e-5)


def test_a_curved_posterior_keeps_the_proposal_from_its_draws():
    scores = np.random.default_rng(0).standard_normal((4, 4, 64, SIZE))
    draws = scores.copy()
    draws[..., 1::2] += 3 * scores[..., ::2] ** 2
    moments, chosen = learnt(draws, -0.5 * (scores**2).sum(axis=3))
    assert chosen is moments
