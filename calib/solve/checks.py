"""What a second look at some solutions found, and how that is said."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from calib.findings import Finding, Severity, finding
from calib.model import Event, Formulas, Model, stacked
from calib.model.model import Reset
from calib.model.numeric import Values
from calib.solve.cross_check import CrossCheck, cross_check, worst_of
from calib.solve.empty_start import EmptyStart, empty_start
from calib.solve.occurrences import slack
from calib.solve.regrowth import Regrowth, regrowth
from calib.solve.sliding import Sliding, sliding
from calib.solve.solver import Solver
from calib.words import listed

CODES = ("solver_disagreement", "solver_unchecked", "regrowth", "sliding_switch", "disease_free_start")


@dataclass(frozen=True)
class SolutionChecks:
    """Add two together to get the checks of both sets of solutions."""

    cross_check: CrossCheck = CrossCheck()  # noqa: RUF009 (frozen)
    regrowths: tuple[Regrowth, ...] = ()
    slidings: tuple[Sliding, ...] = ()
    empty_starts: tuple[EmptyStart, ...] = ()

    def __add__(self, other: "SolutionChecks") -> "SolutionChecks":
        worst = worst_of([self.cross_check, other.cross_check])
        return SolutionChecks(
            worst,
            self.regrowths + other.regrowths,
            self.slidings + other.slidings,
            self.empty_starts + other.empty_starts,
        )

    def findings(self, label: Callable[[float], str] = "{:g}".format) -> Iterator[Finding]:
        """`label` writes a time as the study does."""
        check = self.cross_check
        if not check.agrees:
            when = "" if np.isnan(check.time) else f" at time {label(check.time)}"
            yield finding(
                "solver_disagreement",
                f"For {check.case}, {check.quantity}{when} is {check.value:.6g} by {check.engine}, but "
                f"{check.reference:.6g} by {check.method} at a tight tolerance.",
                "Run again with --engine scipy. "
                * ("scipy" not in check.engine)
                + "If the two still differ, the model is too sensitive to have one answer so far ahead: "
                "shorten the span, or smooth its sharpest switches.",
            )
        if check.unchecked:
            yield finding(
                "solver_unchecked",
                f"A second method could not solve {check.unchecked} of the {check.solves + check.unchecked} "
                "solutions that were to be checked, so nothing confirms those.",
                "Compare the results with those of --engine scipy, and look for a rate that jumps or is infinite.",
            )
        if self.regrowths:
            deepest = min(self.regrowths, key=lambda one: one.lowest)
            peak = float(f"{deepest.peak:.4g}")
            cases = listed(one.case for one in self.regrowths)
            yield finding(
                "regrowth",
                f"For {cases}, later results grow out of a tiny fraction of a person: {deepest.compartment} is down "
                f"to {deepest.lowest:.2g} at time {label(deepest.time)}, and then rises to {peak:,.10g}. "
                "A real epidemic would have died out there, and would return only if it were brought in again.",
                "Add a small flow of imported cases if that is what you expect; if not, use no result from after "
                "the trough.",
            )
        for one in self.slidings[:1]:
            yield finding(
                "sliding_switch",
                f"For {one.case}, {one.test} stays at zero from about time {label(one.begin)} to {label(one.end)}. "
                "The switch that tests it is then partly on, by the share that holds the solution there. Flows of "
                "people are right, but a count of the time spent at the threshold gets only that share.",
                "To count the time at a threshold, test against a slightly lower one, as in step(H - 0.999 * beds).",
            )
        for empty in self.empty_starts[:1]:
            yield finding(
                "disease_free_start",
                f"For {empty.case}, the equilibrium that the model starts from has nobody in {listed(empty.names)}"
                + (", because the infection dies out." if empty.was_seeded else ", as in its initial values.")
                + " No later change in the rates can bring it back without imported cases.",
                "If it should be endemic, "
                + (
                    "check that the reproduction number at the start is above 1."
                    if empty.was_seeded
                    else "give it some infected people to begin with."
                ),
                None if empty.was_seeded else Severity.NOTE,
            )


def check_solutions(
    solver: Solver, values: Values, case: str, log_likelihood: Callable[[list[np.ndarray]], np.ndarray] | None = None
) -> SolutionChecks:
    """Solve each lane of `values` again by an independent method, and look for regrowth and sliding."""
    regrown, slid = regrowth(solver, values, case), sliding(solver, values, case)
    check = cross_check(solver, values, case, log_likelihood)
    empty = empty_start(solver, values, case)
    return SolutionChecks(check, (regrown,) if regrown else (), (slid,) if slid else (), (empty,) if empty else ())


def skipped_events(model: Model, start: float, label: Callable[[float], str] = "{:g}".format) -> Iterator[Finding]:
    """Events and resets that happen only once for each time listed, and are listed for a time before the start."""
    once: list[Event | Reset] = [one for one in model.events if one.every is None]
    for event in [*once, *(one for one in model.resets if one.at)]:
        times = stacked(Formulas(model, event.at)({})).ravel()
        if len(early := times[times < start - slack(start, start)]):
            yield finding(
                "event_skipped",
                f"The start is {label(start)}, so {event.label} at {listed(map(label, early))} is left out.",
                "Move the start back, unless the initial values already allow for it.",
                Severity.CAUTION if len(early) == len(times) else Severity.NOTE,
            )


def together(checks: Iterable[SolutionChecks]) -> SolutionChecks:
    return sum(checks, SolutionChecks())
