"""Running totals that are fitted as if each were a measurement of its own.

Each total repeats every error of the one before, so independent noise counts the same evidence many times
(King and others, Proceedings of the Royal Society B, 2015).
"""

from collections.abc import Iterator

import numpy as np
import sympy

from calib.data.shapes import CLEAR_EVIDENCE, FEWEST_ROWS, evidence_of_carried_errors, only_rise
from calib.findings import Finding, Severity, finding
from calib.model import Formulas, Model, names_in
from calib.problem import Series
from calib.solve import STEP
from calib.study.rows import Rows
from calib.study.unknowns import Span

_LEAST_CENSUS = 10_000  # in fewer, a survey's share with four decimals is a whole number of people too
_STEADY = 0.5  # a typical step, in Poisson standard deviations
_TRIALS = 200


def about_totals(rows: Rows, series: Series, model: Model, span: Span) -> Iterator[Finding]:
    """A finding if both the values and the formula only accumulate, or only deplete, and the noise is independent."""
    is_survey = series.noise.is_proportion or series.noise.is_published  # each row has its own uncertainty
    if rows.ends is not None or series.is_autocorrelated or is_survey:
        return
    exact = rows.observations.select(rows.observations.censored == 0)
    if len(exact.values) < FEWEST_ROWS or exact.values.min() < 0:
        return
    sign = 1 if exact.values[-1] > exact.values[0] else -1
    if not only_rise(exact.times, sign * exact.values):
        return
    formula = model.expand(series.formula)
    # Births dilute a share, but what it counts is a total all the same.
    forms = dict.fromkeys([series.formula, _with_fixed_denominators(formula, model)])
    trials = next((one for form in forms if (one := _Trials(sign * form, model, span)).accumulates), None)
    if trials is None:
        return
    is_share, written = _is_share(formula), exact.values / rows.entry.scale
    are_counts = not is_share and _are_whole(written) and (series.noise.is_count or written.max() > 100)
    # Rising counts are nearly always totals. Shares and falling counts may as well come from repeated surveys.
    is_likely = (are_counts and sign > 0) or _is_census(exact.values, formula, model, span)
    if evidence_of_carried_errors(exact.times, exact.values) < (-1 if is_likely else 1) * CLEAR_EVIDENCE:
        return
    remedy = f'{trials.advice()}, with cumulative = true and noise = "'
    remedy += 'negative_binomial".' if are_counts or is_likely else 'normal".'
    if is_share or sign < 0:
        steps = ["multiply them by the population"] * is_share + ["subtract each from the first"] * (sign < 0)
        remedy += f" For that, turn the values into rising counts: {', and '.join(steps)}."
    if len(falls := np.flatnonzero(sign * np.diff(exact.values) < 0)):
        wrong = "totals that fall" if sign > 0 else "values that rise"
        remedy += f' For the {wrong}, as in row {exact.rows[falls[0] + 1]}, add falls = "merge".'
    kind, trend = ("running totals", "accumulates") if sign > 0 else ("what running totals leave over", "depletes")
    yield finding(
        "running_totals",
        f"'{rows.entry.name}': the values look like {kind}, and {rows.entry.observes} only {trend}. "
        "Each total repeats the errors of those before it, but the noise takes them as independent, "
        "so the intervals are likely to be several times too narrow.",
        remedy,
        Severity.SERIOUS if are_counts or is_likely else Severity.CAUTION,
    )


def _is_share(formula: sympy.Expr) -> bool:
    return any(part.as_numer_denom()[1].free_symbols for part in sympy.Add.make_args(formula))


def _with_fixed_denominators(formula: sympy.Expr, model: Model) -> sympy.Expr:
    """With 1 for each population that divides it."""
    divisors = (one for one in formula.atoms(sympy.Pow) if one.exp == -1 and names_in(one) & model.varying)
    return formula.xreplace(dict.fromkeys(divisors, sympy.S.One))


def _are_whole(values: np.ndarray) -> bool:
    return np.allclose(values, values.round(), 0, 1e-6)


def _is_census(values: np.ndarray, formula: sympy.Expr, model: Model, span: Span) -> bool:
    """Whether the values follow the model's whole population person by person, as no survey does."""
    start = np.array([[span.start]])
    sizes = np.array([np.ravel(one)[0] for one in Formulas(model, [*model.compartments.values()], True)({}, start)])
    states = dict(zip(model.compartments, sizes[:, None] + 1j * STEP * np.eye(len(sizes)), strict=True))
    with np.errstate(all="ignore"):
        people = values / np.abs(np.imag(Formulas(model, [formula])(states, start)[0]) / STEP).max()
    if not _LEAST_CENSUS < sizes.sum() < 2**53 or not (people <= 2 * sizes.sum()).all():
        return False
    steps = np.diff(people)
    # Independent counts of so many would scatter by their square roots, and so would often step the wrong way.
    is_too_steady = np.median(np.abs(steps) / np.sqrt(people[1:] + 1)) < _STEADY
    is_exact = _is_share(formula) and np.allclose(steps, steps.round(), 0, 0.05)
    return bool(
        (is_exact and np.gcd.reduce(steps.round().astype(np.int64)) == 1)
        or (is_too_steady and _are_whole(values) and people[-1] < people[0])
    )


class _Trials:
    """How fast a formula changes at scattered states, times and parameters. A stock falls at some of them."""

    def __init__(self, formula: sympy.Expr, model: Model, span: Span) -> None:
        random = np.random.default_rng(0)  # what is said of a study does not depend on a run's seed

        def scatter(lower: float, upper: float) -> np.ndarray:
            return np.exp(random.uniform(lower, upper, _TRIALS))

        # Shares stay below 1, and capacities stay above the states. Each set is tried at two states.
        values = {}
        for name, value in model.parameters.items():
            odds = scatter(-4, 4)
            moved = value * odds / (1 + value * (odds - 1)) if 0 < value <= 1 else value * scatter(0, 4)
            values[name] = np.tile(moved, 2)
        initial = Formulas(model, list(model.compartments.values()), initial=True)({}, np.array([[span.start]]))
        size = sum(float(np.abs(one).sum()) for one in initial) or 1.0
        values |= {name: size * np.append(scatter(-12, 0), scatter(-12, 0)) for name in model.compartments}
        times = random.uniform(span.start, span.data_end, (1, 2 * _TRIALS))

        def rates(formulas: dict[str, sympy.Expr]) -> dict[str, np.ndarray]:
            return dict(zip(formulas, Formulas(model, list(formulas.values()))(values, times), strict=True))

        def change(moves: dict[str, np.ndarray]) -> np.ndarray:
            moved = values | {name: values[name] + 1j * STEP * move for name, move in moves.items()}
            return np.ravel(np.imag(Formulas(model, [formula])(moved, times + 1j * STEP)[0]) / STEP + 0 * times)

        with np.errstate(all="ignore"):
            moves = rates(model.derivatives)
            self.change, self.flows = change(moves), rates(model.flow_rates)
            # Flows that cancel, as within N - S, leave round-off in proportion to their own size.
            slack = 1e-9 * np.abs(change({name: np.abs(move) * random.random() for name, move in moves.items()}))
            self.accumulates = bool((self.change > slack).any() and not (self.change < -slack).any())

    def advice(self) -> str:
        """Names the flow that the formula totals, if there is one."""
        scaled = None
        for name, rate in self.flows.items():
            with np.errstate(all="ignore"):
                ratio = np.reshape(self.change / rate, (2, _TRIALS))
            if np.isclose(ratio, 1).mean() > 0.5:
                return f'Fit the increases instead: write observes = "{name}"'
            if (np.isclose(ratio[0], ratio[1], atol=0) & (ratio[0] > 0)).mean() > 0.5:
                scaled = f"Fit the increases instead: observe the flow '{name}', times the same factor as now"
        return scaled or "Fit the increases instead: give the model a named flow for what is counted, and observe that"
