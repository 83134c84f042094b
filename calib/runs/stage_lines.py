"""What a log says as each stage of a run ends."""

from calib.inference.sampler import Chains
from calib.results.fit import Fit
from calib.results.projection import Projection
from calib.study.entries import ConvergenceCriteria
from calib.words import counted, listed

_MOST_VALUES = 12


def of_fit(best: Fit, stage: str = "Fitted") -> str:
    optimum = best.optimum
    pairs = sorted(
        zip(best.study.problem.parameters, optimum.values, strict=True), key=lambda pair: bool(pair[0].group)
    )
    values = listed((f"{one.name} = {value:.4g}" for one, value in pairs), _MOST_VALUES)
    reached = f"{optimum.times_reached} of {counted(len(optimum.end_objectives), 'start')}"
    return f"{stage}. Best fit: log-likelihood {best.log_likelihood:.2f}, reached by {reached}; {values}."


def of_round(chains: Chains, criteria: ConvergenceCriteria) -> str:
    checks = chains.convergence
    stage = f"Sampling, round {chains.rounds}"
    if chains.is_finished(criteria):
        stage = "Sampled, and converged" if chains.meets(criteria) else "Sampled, but not converged"
    figures = f"largest R-hat {checks.r_hat.max():.3f}, least effective sample size {checks.ess.min():,.0f}"
    return f"{stage}: {chains.steps:,} steps, {figures}."


def of_projection(projection: Projection) -> str:
    scenarios, draws = counted(len(projection.study.scenarios), "scenario"), counted(projection.simulator.count, "draw")
    return f"Projected {scenarios} on {draws}."
