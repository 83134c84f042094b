"""A reset that takes every compartment to its steady state."""

from functools import cached_property

import numpy as np

from calib.model import Model
from calib.model.model import Reset
from calib.model.numeric import Values
from calib.model.resets import while_settling
from calib.solve.equilibrium import Equilibrium
from calib.solve.integration import Integration
from calib.solve.lowering import Lowered
from calib.solve.watch import Conditions, Watch


class Settling:
    """A jump to the steady state. In a scenario, one at the start is to that of the `baseline`."""

    def __init__(self, model: Model, reset: Reset, engine: str, baseline: Model | None) -> None:
        self._later = _SteadyState(while_settling(model, reset), engine)
        self._first = _SteadyState(while_settling(baseline, reset), engine) if baseline else self._later

    def __call__(
        self,
        state: np.ndarray,
        time: np.ndarray,
        start: np.ndarray,
        values: Values,
        held: np.ndarray | None,
        reasons: list[str],
    ) -> np.ndarray:
        """`held` is a watch's memory of the model's conditions, if it has any, and is brought up to date."""
        own = self._first if (time.real == start.real).all() else self._later
        return own(state, time, values, held, reasons)


class _SteadyState:
    def __init__(self, model: Model, engine: str) -> None:
        self._model, self._engine = model, engine

    @cached_property
    def _equilibrium(self) -> Equilibrium:
        return Equilibrium(self._model, self._engine, is_whole=True)

    @cached_property
    def _watched(self) -> tuple[Conditions, Integration]:
        lowered = Lowered(self._model, [])
        return Conditions(self._model, lowered), Integration(lowered.system, self._engine)

    def __call__(
        self, state: np.ndarray, time: np.ndarray, values: Values, held: np.ndarray | None, reasons: list[str]
    ) -> np.ndarray:
        if held is None:
            return self._equilibrium(state, values, time, reasons)
        stocks = len(self._model.compartments)
        settled = Watch(*self._watched, values, held, reasons, time[0]).at_rest(state[:stocks])
        return np.concatenate([settled, state[stocks:]])
