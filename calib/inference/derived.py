"""Quantities that follow from the parameters: the reproduction number, and constant definitions."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
import sympy

from calib.dynamics import NotApplicable, ReproductionNumber
from calib.dynamics.basic import BasicNumber
from calib.dynamics.freezing import events_note, varies_with_time
from calib.keys import Key
from calib.model import Formulas, fresh_name, stacked
from calib.model.numeric import Values
from calib.study.study import Population, Study
from calib.words import listed

REPRODUCTION_NUMBER = "reproduction_number"
_BASIC_NAMES = ("R0", "basic_reproduction_number")  # the second, if the model has taken the first
_TRIAL_POINTS = 4  # at which two reproduction numbers must agree to be taken for one


class Derived:
    """The quantities of a study, at each of its sites."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.note = ""
        """Why there is no reproduction number, or at which time it is taken."""
        self.basic: list[Key] = []
        """For each site that has one, the quantity that is R0."""
        self.basic_note = ""
        """Why there is no R0, or which rates it has."""
        self._functions: dict[Key, tuple[int, Callable[[Values], np.ndarray]]] = {}
        for index, site in enumerate(study.problem.sites):
            model = site.model
            try:
                number = ReproductionNumber(model, at=study.span.data_end)
                if number.frozen:
                    self.note = f"Rates vary with time; they are frozen at {study.clock.text(study.span.data_end)}."
                self._functions[Key(REPRODUCTION_NUMBER, site.name)] = index, number
            except NotApplicable as reason:
                self.note = str(reason)
            for name in model.reported:
                if name not in model.varying and Key(name, site.name) not in self._functions:
                    self._functions[Key(name, site.name)] = (
                        index,
                        partial(_only, Formulas(model, [sympy.Symbol(name)])),
                    )
            self._add_basic(index)
        if any(key.name == REPRODUCTION_NUMBER for key in self._functions):
            self.note = f"{self.note} {events_note(study.model)}".strip()
        self.keys = tuple(self._functions)
        self.names = tuple(map(str, self.keys))

    def _add_basic(self, index: int) -> None:
        """R0 is a quantity of its own only where the released one, at the end of the data, is something else."""
        study, site = self.study, self.study.problem.sites[index]
        try:
            number = BasicNumber(site.model, site.start)
        except NotApplicable as reason:
            self.basic_note = str(reason)
            return
        values, other = self._trials[index].draws, self._functions.get(key := Key(REPRODUCTION_NUMBER, site.name))
        if np.isnan(own := number(values)).all():
            self.basic_note = number.fault
            return
        if varies := varies_with_time(site.model):
            cycle = ", averaged over their cycle" * number.is_seasonal
            self.basic_note = f"It has the rates of the start, {study.clock.text(site.start)}{cycle}."
            if study.curves:
                self.basic_note += " Any control that had begun by then is part of it."
        if len(number.groups) > 1:
            groups = f"The susceptible keep their shares in {listed(number.groups, 5)}, with any partial protection."
            self.basic_note = f"{self.basic_note * varies} {groups}".strip()
        if varies or other is None or not np.allclose(own, other[1](values), rtol=1e-7, atol=0, equal_nan=True):
            key = Key(fresh_name(_BASIC_NAMES[site.model.has(_BASIC_NAMES[0])], site.model.names), site.name)
            self._functions[key] = index, number
        self.basic.append(key)

    @cached_property
    def _trials(self) -> tuple[Population, ...]:
        problem = self.study.problem
        spread = problem.start_points(_TRIAL_POINTS, np.random.default_rng(0)) if problem.names else np.empty((0, 0))
        return self.study.populations(np.vstack([problem.start, spread]), 0)

    def measure(self, points: np.ndarray, names: Sequence[str], seed: int | None = None) -> np.ndarray:
        """(names, n), for points (n, k). The assumptions are drawn given a seed, and else are at their medians."""
        populations = self.study.populations(points, seed)
        values = np.empty((len(names), len(points)))
        for row, name in enumerate(names):
            site, function = self._functions[self.keys[self.names.index(name)]]
            values[row] = function(populations[site].draws)
        return values


def _only(formulas: Formulas, values: Values) -> np.ndarray:
    return stacked(formulas(values))[0]
