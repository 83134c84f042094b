"""The noise models, by the name that a study uses."""

from calib.problem.noise.base import Noise, Observations, OwnScale
from calib.problem.noise.clusters import WITH_CLUSTERS
from calib.problem.noise.counts import BetaBinomial, Binomial, NegativeBinomial, Poisson
from calib.problem.noise.gaussian import Bounds, LogNormal, Normal
from calib.problem.noise.laplace import Laplace, LogLaplace
from calib.problem.noise.logit import LogitNormal
from calib.problem.noise.robust import RobustNegativeBinomial
from calib.problem.noise.student import StudentT

NOISE_MODELS: dict[str, type[Noise]] = {
    noise.name: noise
    for noise in (
        *(Normal, LogNormal, LogitNormal, StudentT, Laplace, LogLaplace, Bounds),
        *(Poisson, NegativeBinomial, RobustNegativeBinomial, Binomial, BetaBinomial),
    )
}

__all__ = [
    "NOISE_MODELS",
    "WITH_CLUSTERS",
    "Binomial",
    "Bounds",
    "LogitNormal",
    "Noise",
    "Normal",
    "Observations",
    "OwnScale",
    "StudentT",
]
