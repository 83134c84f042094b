"""emcee in independent ensembles, in rounds of growing length, until the draws can be trusted.

Between rounds the proposal is fitted to the last round's draws. Within a round it is fixed, so the
round is an exact Markov chain, and only the last round is kept. Where there are several modes, each region has
its own part of the proposal, in proportion to its mass, and independent draws from it carry walkers between them.

emcee is that of Foreman-Mackey and others (2013). Most moves are `CrankNicolsonMove`s. The rest are by differential
evolution (ter Braak, Statistics and Computing, 2006): a step along the difference between two other walkers.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import emcee
import numpy as np

from calib.inference.convergence import Convergence, convergence
from calib.inference.mixture import Mixture, fit_mixture
from calib.inference.moves import STEP_SIZES, CrankNicolsonMove, tuned_step_size_weights
from calib.inference.quadratic import regressed
from calib.inference.regions import Density, Regions, drawn_shares
from calib.inference.site_moves import BlockProposals, SharedMove, SiteBlocks, SitesMove
from calib.inference.surrogate import Surrogate, SurrogateMove
from calib.progress import announce
from calib.randomness import stream
from calib.study.entries import ConvergenceCriteria

ENSEMBLES = 4
_WARM_UP_ROUNDS = 2
_WARM_UP_STEPS = 20
_KEPT_STEPS = 100
_WELL_KNOWN = 1000  # effective draws, from which a proposal can learn a curved posterior's tails
_DIFFERENTIAL_SHARE = 0.1  # of moves, which do not depend on the proposal's being right
_SITES_WEIGHT, _SHARED_WEIGHT = 3.0, 2.0  # how often each block update is made, against 1 for the other moves
_SURROGATE_WEIGHT = 3.0  # likewise; the others free a walker from where the stand-in is too low
_MOST_DRIFT = 0.14  # of draws outside the last round's central 90%; 0.1 is expected once they have settled
_LEAST_ESS_PER_WALKER = 3  # with fewer, the walkers have hardly moved
_LEAST_JUMPS = 0.3  # the share of moves that are independent draws, where only those can cross between modes
_MOST_SHARE_ERROR = 0.01  # sampling goes on until each mode's share is known this well
_MOST_COMPONENTS = 16  # of a proposal, or of one region's part of it
_DRAWS_PER_EFFECTIVE = 3  # a round keeps at least this many draws for each effective one that is asked for
_STRANDED, _STRANDED_RANGES = 10, 3  # below the lower quartile of log density: this much, and interquartile ranges
_CENTRAL = [0.05, 0.95]  # the quantiles of one round against which the next one's drift is measured


@dataclass(frozen=True, eq=False)
class Chains:
    """One round's draws, (steps, ensembles, walkers, k), and all that the next round needs."""

    draws: np.ndarray
    log_density: np.ndarray
    acceptance: np.ndarray
    """The share of moves that each walker accepted in this round."""
    step_size_weights: np.ndarray
    """With block updates, a row each for the moves of everything, of the sites and of the shared parameters."""
    drift: np.ndarray
    """For each parameter, the share of draws outside the central 90% of the round before."""
    rounds: int
    thinning: int
    steps: int
    """Taken by each walker in all rounds."""
    failures: int
    """Proposals, in all rounds, for which the model had no solution."""
    is_provisional: bool = False
    """The posterior is curved, and the proposal was learnt from too few draws to know its tails; or the
    modes' shares are still rough."""
    regions: Regions | None = None
    """With their masses as last weighed. None in a run that was stored before modes were sought."""

    @cached_property
    def convergence(self) -> Convergence:
        return convergence(self.draws)

    @property
    def evaluations(self) -> int:
        return self.steps * self.acceptance.size

    @property
    def is_unsettled(self) -> np.ndarray:
        """The parameters in which the walkers are still spreading, or have hardly moved.

        Ensembles that creep along a ridge from one start agree with each other, so R-hat misses both.
        """
        return (self.drift > _MOST_DRIFT) | (self.convergence.ess < _LEAST_ESS_PER_WALKER * self.acceptance.size)

    def meets(self, criteria: ConvergenceCriteria) -> bool:
        checks = self.convergence
        return bool(
            checks.r_hat.max() <= criteria.r_hat and checks.ess.min() >= criteria.ess and not self.is_unsettled.any()
        )

    def is_finished(self, criteria: ConvergenceCriteria) -> bool:
        return _next_round(self, criteria) is None


Conversion = Callable[[Chains], Chains]
Learner = Callable[[np.ndarray, np.ndarray, np.random.Generator], Surrogate | None]


def run_chains(
    density: Density,
    guess: Mixture,
    chains: Chains,
    criteria: ConvergenceCriteria,
    seed: int,
    after_round: Callable[[Chains], None] = lambda chains: None,
    conversions: tuple[Conversion, Conversion] = (lambda chains: chains,) * 2,
    blocks: SiteBlocks | None = None,
    learn: Learner | None = None,
) -> Chains:
    """Go on sampling `density`, which is NaN where it cannot be computed. `guess` serves the first round.

    If the chains are kept in other coordinates than the density's, `conversions` take them there and back.
    `learn` makes a cheap stand-in for the density from a round's draws and their log density.
    """
    inward, outward = conversions
    while plan := _next_round(chains, criteria):
        chains = outward(_round(density, inward(chains), guess, *plan, seed, blocks, learn))
        after_round(chains)
    return chains


def _next_round(chains: Chains, criteria: ConvergenceCriteria) -> tuple[int, int] | None:
    """How many steps to keep and how many to take for each, or None when it is time to stop."""
    left = criteria.max_steps - chains.steps
    if chains.rounds < _WARM_UP_ROUNDS:
        return int(np.clip(left // 4, 1, _WARM_UP_STEPS)), 1
    if chains.rounds == _WARM_UP_ROUNDS:
        return int(np.clip(left, 8, _KEPT_STEPS)), 1
    if (chains.meets(criteria) and not chains.is_provisional) or left < _KEPT_STEPS * chains.thinning:
        return None
    # A goal may also ask for more draws than a round keeps.
    kept = max(_KEPT_STEPS, int(np.ceil(_DRAWS_PER_EFFECTIVE * criteria.ess / chains.acceptance.size)))
    # While the walkers still spread, a new proposal helps more than a longer round.
    is_spreading = chains.drift.max() > _MOST_DRIFT and chains.rounds % 3
    thinning = min(chains.thinning * (1 if is_spreading else 2), left // kept)
    if left - thinning * kept < thinning * kept:  # what remains could not make a longer round
        thinning = left // kept
    return (kept, thinning) if thinning else None


def starting_chains(points: np.ndarray, log_density: np.ndarray) -> Chains:
    """From each walker's first point, (ensembles, walkers, k)."""
    drift = np.ones(points.shape[2])
    return Chains(
        points[None], log_density[None], np.ones(points.shape[:2]), np.ones(len(STEP_SIZES)), drift, 0, 1, 0, 0
    )


def _round(
    density: Density,
    before: Chains,
    guess: Mixture,
    kept: int,
    thinning: int,
    seed: int,
    blocks: SiteBlocks | None,
    learn: Learner | None,
) -> Chains:
    _, _, walkers, size = before.draws.shape
    random = stream(seed, "round", before.rounds)
    regions = before.regions
    step_size_weights, for_sites, for_shared = np.broadcast_to(before.step_size_weights, (3, len(STEP_SIZES))).copy()
    several = regions if regions and len(regions) > 1 else None
    if several:
        # A round of warm-up has too few draws from a light mode to improve on what its own walkers learnt.
        is_warm = before.rounds > _WARM_UP_ROUNDS
        parts = (
            several.fitted(before.draws[len(before.draws) // 3 :], _MOST_COMPONENTS, random)
            if is_warm
            else several.parts
        )
        proposal = several.proposal(parts)
        step_size_weights[0] = max(
            step_size_weights[0], step_size_weights[1:].sum() * _LEAST_JUMPS / (1 - _LEAST_JUMPS)
        )
    else:
        proposal = guess if before.rounds == 0 else _proposal(before, guess, random, seed)
    failures = before.failures

    def counted(of: Density, points: np.ndarray) -> np.ndarray:
        nonlocal failures
        values = of(points)
        failed = ~(values < np.inf)
        failures += int(np.count_nonzero(failed.reshape(len(points), -1).any(axis=1)))
        return np.where(failed, -np.inf, values)

    log_density = partial(counted, density)
    if blocks:
        settled = before.draws[len(before.draws) // 3 :] if before.rounds else None
        by_block = BlockProposals(blocks.owners, proposal, settled, random)
    surrogate = None
    if learn and before.rounds > _WARM_UP_ROUNDS and not (several or blocks):
        first = len(before.draws) // 3
        surrogate = learn(before.draws[first:], before.log_density[first:], random)
        if surrogate and before.rounds == _WARM_UP_ROUNDS + 1:  # its steps go further, so the round need not be longer
            thinning = 1
    samplers, moves = [], []
    site_steps: list[CrankNicolsonMove] = []
    shared_steps: list[CrankNicolsonMove] = []
    for ensemble in range(ENSEMBLES):
        own = stream(seed, "ensemble", before.rounds, ensemble)
        moves.append(CrankNicolsonMove(log_density, proposal, step_size_weights, own))
        differential = emcee.moves.DEMove(live_dangerously=True)  # the other move spans every dimension
        mix = [(moves[-1], 1 - _DIFFERENTIAL_SHARE), (differential, _DIFFERENTIAL_SHARE)]
        if surrogate:
            inner = CrankNicolsonMove(surrogate, proposal, step_size_weights, own)
            mix.append((SurrogateMove(log_density, inner), _SURROGATE_WEIGHT))
        if blocks:
            rarity = 1 / _SITES_WEIGHT if several else 1  # only a move of everything crosses between some modes
            mix.append(
                (
                    sites := SitesMove(partial(counted, blocks.densities), by_block, for_sites, own),
                    rarity * _SITES_WEIGHT,
                )
            )
            site_steps += sites.steps
            if by_block.of_shared:
                mix.append((shared := SharedMove(sites, for_shared, own), rarity * _SHARED_WEIGHT))
                shared_steps.append(shared.step)
        samplers.append(emcee.EnsembleSampler(walkers, size, log_density, moves=mix, vectorize=True))
        points = before.draws[-1, ensemble]
        homes = several.of(points) if several else np.zeros(walkers, int)
        state = _rescued(points, before.log_density[-1, ensemble], homes, own)
        state.random_state = np.random.RandomState(own.integers(2**32)).get_state()
        steps = samplers[-1].sample(state, iterations=kept, thin_by=thinning, skip_initial_state_check=True)
        for done, _ in enumerate(steps, start=ensemble * kept + 1):
            announce(f"Sampling, round {before.rounds + 1}", done, ENSEMBLES * kept)
    draws = np.stack([sampler.get_chain() for sampler in samplers], axis=1)
    densities = np.stack([sampler.get_log_prob() for sampler in samplers], axis=1)
    components = sum(len(part.weights) for part in parts) if several else len(proposal.weights)
    is_provisional = components > len(guess.weights) and before.convergence.ess.min() < _WELL_KNOWN
    if several and before.rounds >= _WARM_UP_ROUNDS:
        regions = several.weighed(density, parts, draws, densities, densities.size // 4, random)
        is_provisional |= drawn_shares(several.of(draws), len(several))[1].max() > _MOST_SHARE_ERROR
    tuned = tuned_step_size_weights(moves)
    if blocks:
        tuned = np.array([tuned, *(tuned_step_size_weights(some or moves) for some in (site_steps, shared_steps))])
    lower, upper = np.quantile(before.draws[len(before.draws) // 2 :], _CENTRAL, axis=(0, 1, 2))
    return Chains(
        draws=draws,
        drift=((draws < lower) | (draws > upper)).mean(axis=(0, 1, 2)),
        log_density=densities,
        acceptance=np.stack([sampler.acceptance_fraction for sampler in samplers]),
        step_size_weights=tuned,
        rounds=before.rounds + 1,
        thinning=thinning,
        steps=before.steps + kept * thinning,
        failures=failures,
        is_provisional=bool(is_provisional),
        regions=regions,
    )


def _proposal(chains: Chains, guess: Mixture, random: np.random.Generator, seed: int) -> Mixture:
    # A posterior that one bell does not serve has shown that by now, and only then is a mixture worth fitting.
    most_components = _MOST_COMPONENTS if chains.rounds > _WARM_UP_ROUNDS or len(guess.weights) > 1 else 1
    settled = chains.draws[len(chains.draws) // 3 :]
    proposal = fit_mixture(settled, guess, most_components, random)
    return regressed(proposal, chains.draws, chains.log_density, stream(seed, "quadratic", chains.rounds))


def _rescued(
    points: np.ndarray, log_density: np.ndarray, homes: np.ndarray, random: np.random.Generator
) -> emcee.State:
    """Walkers stranded far below the rest in their region start the round beside another.

    A region as a whole is never stranded: a low one may be wide enough to hold most of the mass.
    """
    source = np.arange(len(points))
    for home in np.unique(homes):
        own = np.flatnonzero(homes == home)
        lower, upper = np.quantile(log_density[own], [0.25, 0.75])
        stranded = log_density[own] < lower - _STRANDED - _STRANDED_RANGES * (upper - lower)
        source[own[stranded]] = random.choice(own[~stranded], int(stranded.sum()))
    return emcee.State(points[source], log_prob=log_density[source])
