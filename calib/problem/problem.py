"""The problem that joins model, data and priors."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import qmc

from calib.errors import InputError
from calib.problem.joint_prior import JointPrior
from calib.problem.parameter import Parameter
from calib.problem.prior_terms import JointTerm
from calib.problem.series import Series, Site
from calib.problem.site_solvers import SiteSolvers
from calib.problem.transform import Transform
from calib.solve import STEP

_CELLS_AT_ONCE = 100_000  # rows times lanes: small enough for the processor's cache, and bounds memory
_SITES_AT_ONCE = 16  # with that many cells each


@dataclass(frozen=True)
class Linearised:
    """At each of n points of the unconstrained scale: the cost, the residuals, and their exact derivatives.

    The cost is minus the log-likelihood and the priors' penalty, and infinite where the model fails.
    `jacobian.T @ jacobian` approximates its Hessian.
    """

    objective: np.ndarray
    gradient: np.ndarray
    residuals: np.ndarray
    jacobian: np.ndarray


class Problem:
    """A study's likelihood and priors, for use with any other sampler or optimiser. It is the study's `problem`.

    Points are arrays (n, k) on the natural scale, with the k parameters in the order of `names`.

    Attributes
    ----------
    names : tuple of str
        The estimated parameters, with those of the noise.

    Examples
    --------
    >>> import calib
    >>> calib.load_study("uganda-education").problem.names
    ('beta', 'sigma_u', 'initial_prevalence', 'sigma_prevalence_15_49')
    """

    def __init__(
        self, sites: Sequence[Site], parameters: Sequence[Parameter], joint_terms: Sequence[JointTerm] = ()
    ) -> None:
        self.sites = tuple(sites)
        self.parameters = tuple(parameters)
        self.keys = tuple(one.key for one in parameters)
        self.names = tuple(map(str, self.keys))
        self.labels = tuple(one.label for one in parameters)
        self.transform = Transform(parameters)
        self.prior = JointPrior(parameters, joint_terms)
        self.is_noise = np.array([one.is_noise for one in parameters], bool)
        row_of = {key: row for row, key in enumerate(self.keys)}
        self._rows = [np.array([row_of[key] for key in site.estimated.values()], int) for site in sites]
        place_of = {site.name: place for place, site in enumerate(sites) if site.name}
        self.owners = np.array([place_of.get(key.site, -1) for key in self.keys], int)
        """For each parameter, the place of the one site that it belongs to, or -1."""
        self.has_site_parameters = len(set(self.owners[~self.is_noise]) - {-1}) > 1
        noise_keys = {one.key for one in parameters if one.is_noise}
        for site in sites:  # a scale that varies is part of what the solver reads
            read = site.model.needs(*(one.arguments[0] for one in site.series if one.has_varying_scale))
            noise_keys -= {key for local, key in site.estimated.items() if local in read}
        self._nominal = np.array([np.nan if one.nominal is None else one.nominal for one in parameters])[:, None]
        self._solvers = SiteSolvers(sites, noise_keys) if self.has_site_parameters else None
        most_rows = max((sum(len(one.observations.times) for one in site.series) for site in sites), default=0)
        if self._solvers:  # they hold every site's readings at once
            most_rows = max(most_rows, most_rows * len(sites) // _SITES_AT_ONCE)
        self._lanes_at_once = int(np.clip(_CELLS_AT_ONCE // (most_rows + 1), 16, 1024)) // 16 * 16
        self.anchor: np.ndarray | None = None
        """With a hierarchy, the unconstrained point at which the fit's penalty took the data's information."""
        self._is_settled = False
        self._spikes = [
            (row, side, one.prior.arguments[side > 0])
            for row, one in enumerate(parameters)
            if one.prior and one.prior.family in ("gamma", "beta")
            for side, has_spike in (
                (-1, one.prior.spikes[0] and one.lower == 0),
                (1, one.prior.spikes[1] and one.upper == 1),
            )
            if has_spike
        ]

    @property
    def series(self) -> tuple[Series, ...]:
        return tuple(one for site in self.sites for one in site.series)

    @property
    def start(self) -> np.ndarray:
        """Each parameter's nominal or else starting value, shape (k,), in the order of `names`."""
        return np.array([one.start if one.nominal is None else one.nominal for one in self.parameters])

    @property
    def has_kinks(self) -> bool:
        """Whether the objective's slope jumps, as it does with Laplace noise or priors."""
        priors = (one.prior for one in self.parameters if one.prior)
        return any(one.noise.has_kinks for one in self.series) or any(one.has_kink for one in priors)

    @property
    def engine(self) -> str:
        """The engine that is tried first. It hands the parameter sets that it cannot solve to the next."""
        self._settle()
        return "+".join(dict.fromkeys(site.solver.engine for site in self.sites))

    def engine_at(self, points: Any) -> str:
        """The engines that in fact solve these points, such as "heyoka" or "heyoka+diffsol"."""
        self._settle()
        named = dict(zip(self.keys, self._checked(points).T, strict=True))
        used = [name for site in self.sites for name in site.solver.engines_for(site.values(named))]
        return "+".join(dict.fromkeys(used)) or self.engine

    def log_posterior(self, points: Any) -> Any:
        """The log-likelihood plus the log density of the priors: the log posterior, up to a constant.

        Parameters
        ----------
        points : array_like
            Shape (n, k), or (k,) for one point: values on the natural scale, in the order of `names`.

        Returns
        -------
        numpy.ndarray or float
            Shape (n,), or a float for one point. Minus infinity outside the bounds, and where the model has no
            solution.

        Examples
        --------
        >>> import calib
        >>> data = {"dataset": "boarding_school", "indicator": "in_bed", "observes": "I", "noise": "poisson"}
        >>> estimate = {"beta": {"bounds": [1, 3]}}
        >>> study = calib.build_study(model="sir", start="1978-01-21", estimate=estimate, data=[data])
        >>> near, far, outside = study.problem.log_posterior([[1.7], [2.5], [4.0]]).tolist()
        >>> near > far, outside
        (True, -inf)
        """
        return self._where_allowed(points, with_prior=True)

    def log_likelihood(self, points: Any) -> Any:
        """The log-likelihood of the data, with all its constants.

        Parameters
        ----------
        points : array_like
            Shape (n, k), or (k,) for one point: values on the natural scale, in the order of `names`.

        Returns
        -------
        numpy.ndarray or float
            Shape (n,), or a float for one point. Minus infinity where the model has no solution, and outside the
            bounds, except at a nominal value.

        Examples
        --------
        >>> import calib
        >>> data = {"dataset": "boarding_school", "indicator": "in_bed", "observes": "I", "noise": "poisson"}
        >>> estimate = {"beta": {"bounds": [1, 3]}}
        >>> study = calib.build_study(model="sir", start="1978-01-21", estimate=estimate, data=[data])
        >>> round(study.problem.log_likelihood([1.7]))
        -79
        """
        return self._where_allowed(points, with_prior=False)

    def predict(self, points: Any) -> dict[str, np.ndarray]:
        """The model's value for every row of every series, in the data's units.

        Parameters
        ----------
        points : array_like
            Shape (n, k), or (k,) for one point: values on the natural scale, in the order of `names`.

        Returns
        -------
        dict of str to numpy.ndarray
            For each series by name, shape (n, rows).

        Examples
        --------
        >>> import calib
        >>> data = {"dataset": "boarding_school", "indicator": "in_bed", "observes": "I", "noise": "poisson"}
        >>> estimate = {"beta": {"bounds": [1, 3]}}
        >>> study = calib.build_study(model="sir", start="1978-01-21", estimate=estimate, data=[data])
        >>> {name: values.shape for name, values in study.problem.predict([[1.5], [1.7]]).items()}
        {'in_bed': (2, 14)}
        """
        return {series.name: series.noise.expected(mean).T for series, mean, _ in self.evaluate(points)}

    def evaluate(self, points: Any) -> Iterator[tuple[Series, np.ndarray, list[Any]]]:
        """Each series with what its noise model takes: the mean (rows, n), and the arguments."""
        self._settle()
        values = self._checked(points).T
        for evaluated in self._evaluated(values[rows] for rows in self._rows):
            yield from evaluated

    def replicate(self, points: Any, random: np.random.Generator) -> dict[str, np.ndarray]:
        """New data, with noise, from each point: (n, rows) by series."""
        with np.errstate(all="ignore"):
            return {
                one.name: one.noise.draw(mean, arguments, random).T for one, mean, arguments in self.evaluate(points)
            }

    def with_values(self, observed: Mapping[str, np.ndarray]) -> "Problem":
        """The same problem with other observed values. Nothing is compiled again."""
        self._settle()
        problem = copy.copy(self)
        problem.sites = tuple(site.with_values(observed) for site in self.sites)
        return problem

    def start_points(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Points that fill the plausible part of the space evenly."""
        quantile_levels = qmc.Sobol(len(self.names), rng=random).random_base2(int(np.ceil(np.log2(count))))[:count]
        return self.prior.start_points(random.permutation(quantile_levels).T).T

    def to_unconstrained(self, points: np.ndarray) -> np.ndarray:
        return self.transform.to_unconstrained(np.atleast_2d(points).T).T.reshape(np.shape(points))

    def to_constrained(self, unconstrained: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return self.transform.to_constrained(np.atleast_2d(unconstrained).T).T.reshape(np.shape(unconstrained))

    def unconstrained_log_posterior(self, unconstrained: np.ndarray) -> np.ndarray:
        """The density that the sampler sees. NaN where a solve failed."""
        with np.errstate(all="ignore"):
            values, prior = self._values_and_prior(unconstrained)
            return self._likelihood(values) + prior

    def unconstrained_log_prior(self, unconstrained: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self._values_and_prior(unconstrained)[1]

    def _values_and_prior(self, unconstrained: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        unconstrained = np.array(unconstrained.T, order="C")
        tails = sum(self._cut_at_spikes(unconstrained).values())
        values = self.transform.to_constrained(unconstrained)
        return values, self.prior.log_density(values) + self.transform.log_jacobian(unconstrained, values) + tails

    def site_log_posteriors(self, unconstrained: np.ndarray) -> np.ndarray:
        """The same in parts (n, sites + 1): each site's data and own parameters, and last the shared parameters."""
        with np.errstate(all="ignore"):
            unconstrained = np.array(unconstrained.T, order="C")
            tails = self._cut_at_spikes(unconstrained)
            values = self.transform.to_constrained(unconstrained)
            prior = self.prior.by_parameter(values, is_density=True) + self.transform.log_slopes(unconstrained, values)
            for row, lost in tails.items():
                prior[row] += lost
            return self._with_likelihoods(prior, values)

    def site_objectives(self, unconstrained: np.ndarray) -> np.ndarray:
        """Costs (n, sites + 1), by which a site's own values can be ranked while the shared ones stay the same."""
        with np.errstate(all="ignore"):
            values = self.transform.to_constrained(unconstrained.T)
            prior = self.prior.by_parameter(values, is_density=False)
            return _infinite_if_undefined(-self._with_likelihoods(prior, values))

    def summed_by_site(self, parts: np.ndarray) -> np.ndarray:
        """From a row for each parameter (k, n), to (n, sites + 1) with the shared parameters last."""
        sums = np.zeros((len(self.sites) + 1, parts.shape[1]))
        np.add.at(sums, self.owners, parts)
        return sums.T

    def _with_likelihoods(self, prior: np.ndarray, values: np.ndarray) -> np.ndarray:
        sums = self.summed_by_site(prior)
        for place, lanes, log_likelihood in self._likelihoods(values):
            sums[lanes, place] += log_likelihood
        return sums

    def _cut_at_spikes(self, unconstrained: np.ndarray) -> dict[int, np.ndarray]:
        """Pull points (k, lanes) back to where values still differ from their bounds: the log density lost, by row.

        A spike x^(a - 1) keeps mass where x rounds to the bound. There the free density falls as exp(-a |free|).
        """
        lost: dict[int, np.ndarray] = {}
        for row, side, shape in self._spikes:
            limit = self.transform.limits[row, int(side > 0)]
            if side < 0 and not self.transform.has_two_bounds[row]:  # a start far down the spike would underflow
                limit = max(limit, np.log(np.finfo(float).tiny) - np.log(self.parameters[row].start))
            beyond = np.maximum(side * (unconstrained[row] - limit), 0)
            unconstrained[row] -= side * beyond
            lost[row] = lost.get(row, 0.0) - shape * beyond
        return lost

    def objective(self, unconstrained: np.ndarray) -> np.ndarray:
        """What the fit minimises."""
        with np.errstate(all="ignore"):
            values = self.transform.to_constrained(unconstrained.T)
            return _infinite_if_undefined(-self._likelihood(values) - self.prior.penalty(values))

    def linearise(self, unconstrained: np.ndarray) -> Linearised:
        """Derivatives by forward sensitivities: one lane for each point and each parameter of a site."""
        self._settle()
        count, size = unconstrained.shape
        objective, gradient = np.zeros(count), np.zeros((count, size))
        residuals, jacobians = [], []

        def add(rows: np.ndarray, log_density: np.ndarray, terms: np.ndarray) -> None:
            lanes = max(len(rows), 1)
            log_density = np.broadcast_to(log_density, count * lanes).reshape(count, lanes)
            terms = np.broadcast_to(terms, (len(terms), count * lanes)).reshape(len(terms), count, lanes).swapaxes(0, 1)
            objective[:] -= log_density[:, 0].real
            gradient[:, rows] -= log_density.imag[:, : len(rows)] / STEP
            residuals.append(terms[:, :, 0].real)
            jacobians.append(np.zeros((count, terms.shape[1], size)))
            jacobians[-1][:, :, rows] = terms.imag[:, :, : len(rows)] / STEP

        with np.errstate(all="ignore"):
            constrained = self.transform.to_constrained(
                unconstrained.T + 1j * STEP
            )  # each value moves with its own coordinate alone

            def directions(rows: np.ndarray) -> np.ndarray:
                moved = (
                    constrained.real[rows, :, None]
                    + 1j * constrained.imag[rows, :, None] * np.eye(len(rows))[:, None, :]
                )
                return moved.reshape(len(rows), count * len(rows))

            for rows, evaluated in zip(self._rows, self._evaluated(map(directions, self._rows)), strict=True):
                for series, mean, arguments in evaluated:
                    mean = mean + 0j
                    add(rows, series.noise.log_likelihood(mean, arguments), series.noise.residuals(mean, arguments))
            if not self.prior.is_flat:
                values = directions(np.arange(size))
                add(np.arange(size), self.prior.penalty(values), self.prior.residuals(values))
        jacobian = np.concatenate(jacobians, axis=1)
        objective[~np.isfinite(gradient.sum(axis=1) + jacobian.sum(axis=(1, 2)))] = np.inf
        return Linearised(_infinite_if_undefined(objective), gradient, np.concatenate(residuals, axis=1), jacobian)

    def _checked(self, points: Any) -> np.ndarray:
        points = np.atleast_2d(np.asarray(points, float))
        if points.ndim != 2 or points.shape[1] != len(self.names):
            raise InputError(
                f"points must have the shape (n, {len(self.names)}), for {', '.join(self.names)}; not {points.shape}"
            )
        return points

    def _where_allowed(self, points: Any, with_prior: bool) -> Any:
        values = np.ascontiguousarray(self._checked(points).T)
        inside = (values >= self.transform.lower) & (values <= self.transform.upper)
        if not with_prior:
            inside |= values == self._nominal
        allowed = slice(None) if inside.all() else inside.all(axis=0)
        result, values = np.full(values.shape[1], -np.inf), values[:, allowed]
        with np.errstate(all="ignore"):
            total = self._likelihood(values)
            if with_prior:
                total += self.prior.log_density(values)
        result[allowed] = np.fmax(total, -np.inf)  # NaN becomes minus infinity
        return result if np.ndim(points) == 2 else float(result[0])

    def _likelihood(self, values: np.ndarray) -> np.ndarray:
        total = np.zeros(values.shape[1])
        for _, lanes, log_likelihood in self._likelihoods(values):
            total[lanes] += log_likelihood
        return total

    def _likelihoods(self, values: np.ndarray) -> Iterator[tuple[int, slice, np.ndarray]]:
        """For each series and some lanes at a time: its site's place, those lanes, and its log-likelihood."""
        self._settle()
        for first in range(0, values.shape[1], self._lanes_at_once):
            lanes = slice(first, first + self._lanes_at_once)
            for place, evaluated in enumerate(self._evaluated(values[rows, lanes] for rows in self._rows)):
                for series, mean, arguments in evaluated:
                    yield place, lanes, series.noise.log_likelihood(mean, arguments)

    def _evaluated(self, values: Iterable[np.ndarray]) -> Iterator[list[tuple[Series, np.ndarray, list[Any]]]]:
        """`Site.evaluate` of every site, for its own `values` (parameters, lanes)."""
        named = [dict(zip(site.estimated, own, strict=True)) for site, own in zip(self.sites, values, strict=True)]
        if self._solvers:
            return map(Site.evaluate, self.sites, named, self._solvers(named))
        return map(Site.evaluate, self.sites, named)

    def _settle(self) -> None:
        """Choose each site's engine once, on fixed points, so that the choice never depends on the seed."""
        if not self._is_settled:
            self._is_settled = True
            typical = (
                np.vstack([self.start] * 3 + [self.start_points(4, np.random.default_rng(0))])
                if self.names
                else np.empty((1, 0))
            )
            named = [site.values(dict(zip(self.keys, typical.T, strict=True))) for site in self.sites]
            for site, values in zip(self.sites, named, strict=True):
                site.solver.settle(values)
            if self._solvers:
                self._solvers.settle(named)


def _infinite_if_undefined(objective: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(objective), objective, np.inf)
