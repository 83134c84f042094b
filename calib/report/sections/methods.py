"""A paragraph for a paper's methods section, saying only what this run did."""

from calib.diagnostics.posterior import CheckedPosterior
from calib.diagnostics.projections import CheckedProjection
from calib.diagnostics.run import CheckedRun
from calib.problem import Series
from calib.report import wording
from calib.report.blocks import Block, Paragraph
from calib.report.sections.diagnostics import convergence_text
from calib.report.sections.modes import search_text
from calib.report.sections.parameters import prior_text
from calib.report.sections.pools import pooled_over, pools_of
from calib.report.sections.strategies import outcomes_of
from calib.report.sections.transmission import basic_numbers
from calib.study.study import Study
from calib.version import __version__
from calib.words import counted, listed

_SOLVERS = {
    "heyoka": "an adaptive Taylor-series method (heyoka)",
    "diffsol": "an adaptive Runge-Kutta or BDF method (diffsol)",
    "scipy": "LSODA (SciPy)",
}


def blocks(run: CheckedRun) -> list[Block]:
    sentences = [*_model_and_data(run.study), *_fitting(run)]
    if run.posterior:
        sentences += _sampling(run.posterior)
    if not basic_numbers(run).empty:
        sentences += ["R0 is the spectral radius of the next-generation matrix in a population without immunity."]
        sentences += [wording.sentence(run.fit.quantities.basic_note)]
    if run.projection and any(len(one.numbers) for one in run.projection.trends.values()):
        sentences += ["R_t is the spectral radius of that matrix with the state and the rates of each time."]
    if run.projection:
        sentences += _projecting(run.projection)
    sentences.append(f"The analysis used calib {__version__}, with seed {run.fit.seed}.")
    return [Paragraph(" ".join(filter(None, sentences)), "quote")]


def _model_and_data(study: Study) -> list[str]:
    problem, titles = study.problem, wording.series_titles(study)
    every = problem.series
    count = sum(len(one.observations.times) for one in every)
    span = wording.span_text(study, min(one.observations.times[0] for one in every), wording.last_row(study))
    what = listed(f"‘{title}’" for title in titles.values()) if len(every) <= 5 else f"{len(every)} series"
    sites = f" at {len(problem.sites)} sites" if len(problem.sites) > 1 else ""
    solvers = listed(_SOLVERS.get(name, name) for name in problem.engine.split("+"))
    kinds: dict[str, list[str]] = {}
    for one in every:
        kinds.setdefault(_noise(one), []).append(f"‘{titles[one.name]}’")
    noise = "; ".join(
        f"{kind} for {listed(names) if len(names) <= 3 else f'{len(names)} series'}" if len(kinds) > 1 else kind
        for kind, names in kinds.items()
    )
    strata = f", stratified by {listed(study.model.layout.strata.labels)}," if study.model.written else ""
    sentences = [
        f"We fitted a deterministic model of {counted(len(study.model.compartments), 'compartment')}{strata} to "
        f"{counted(count, 'value')} of {what}{sites} ({span}), solving its differential equations with {solvers}.",
        *["The model started at its stable equilibrium, found for each set of parameters."]
        * study.model.start_at_equilibrium,
        f"The likelihood assumed {noise}.",
    ]
    if censored := sum(int((one.observations.censored != 0).sum()) for one in every):
        sentences.append(f"We treated {counted(censored, 'value')} known only as a limit as censored.")
    if modelled := sum(bool(one.info.modelled) for one in every):
        which = (
            "The data are" if modelled == len(every) else f"{modelled} of the series {'is' if modelled == 1 else 'are'}"
        )
        sentences.append(f"{which} the output of another model rather than observations.")
    return sentences


def _noise(series: Series) -> str:
    text = series.noise.description
    extras = ["first-order autocorrelation"] * series.is_autocorrelated
    extras += ["a normal random effect for each cluster of rows"] * series.noise.is_clustered
    extras += ["a factor for each day of the week"] * bool(series.weekdays)
    extras += ["an allowance for rounding"] * bool(series.observations.resolution.any())
    return f"{text}, with {listed(extras)}" if extras else text


def _fitting(run: CheckedRun) -> list[str]:
    study, problem, optimum = run.study, run.study.problem, run.fit.optimum
    aim = "maximum likelihood" if problem.prior.is_flat else "maximising the posterior density"
    sentences = [
        f"We estimated {counted(len(problem.names), 'parameter')} by {aim}, with least-squares optimisation "
        f"(lmfit) from {counted(len(optimum.end_objectives), 'starting point')}."
    ]
    for name, own in pools_of(problem.parameters).items():
        sentences.append(f"We pooled {name} over {pooled_over(own)}, with the hierarchical prior {prior_text(own[0])}.")
    if scaled := listed(curve.key.name for curve in study.curves if curve.walk and curve.walk.scale):
        sentences.append(f"We estimated how fast {scaled} can change.")
    if problem.prior.hierarchy:
        sentences.append(
            "For the best fit, hyperparameters were set to their marginal mode by Laplace's approximation, with "
            "spreads on the log scale."
        )
    if walks := listed(curve.key.name for curve in study.curves if curve.knots):
        sentences.append(f"We let {walks} vary with time, through knots with a random-walk prior.")
    if shaped := listed(curve.key.name for curve in study.curves if not curve.knots):
        sentences.append(f"We let {shaped} change with time in a set shape, whose levels were estimated.")
    if run.fit.profiles is not None:
        sentences.append(f"We computed profile intervals for {listed(run.fit.profiles['quantity'], 8)}.")
    elif not run.posterior:
        sentences.append("Intervals (95%) come from the curvature at the optimum.")
    if run.fit.bootstrap_points is not None:
        sentences.append(f"A parametric bootstrap refitted {len(run.fit.bootstrap_points):,} simulated sets of data.")
    if run.fit.ols["slope"].notna().any():
        sentences.append("We checked the fit by regressing observed on predicted values (statsmodels).")
    return sentences


def _sampling(posterior: CheckedPosterior) -> list[str]:
    chains = posterior.chains
    _, ensembles, walkers, _ = chains.draws.shape
    return [
        f"We sampled the posterior by Markov chain Monte Carlo (emcee), in {ensembles} ensembles of {walkers} "
        f"walkers that took {chains.steps:,} steps each, and kept {chains.log_density.size:,} draws after warm-up.",
        search_text(posterior),
        convergence_text(posterior),
        "We report posterior medians and equal-tailed 95% credible intervals.",
    ]


def _projecting(projection: CheckedProjection) -> list[str]:
    study, simulator = projection.study, projection.simulator
    others = len(study.scenarios) - 1
    what = f"the baseline and {counted(others, 'scenario')}" if others else "the baseline"
    sentences = [
        f"We projected {what} to {wording.closing_text(study)} on {counted(simulator.count, 'posterior draw')}."
    ]
    if study.assumed:
        names = listed((one.key for one in study.assumed), 8)
        sentences.append(
            f"Assumed values ({names}) were held at their prior medians in the fit, "
            "and drawn from their priors in the projections."
        )
    if any(one.walk and one.walk.future_keys and one.walk.future_sd for one in study.curves):
        sentences.append("Beyond the data, estimated curves continued at random, so that their uncertainty grows.")
    sentences.append(wording.settling_text(study))
    if any(len(one.times) for one in study.continuations.values()):
        sentences.append("Forecasts of the data are draws from the posterior predictive distribution.")
    if others and outcomes_of(projection):
        sentences.append("Numbers averted are differences from the baseline within each draw.")
    return sentences
