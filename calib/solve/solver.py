"""A model and a batch of parameter sets become the values of formulas at given times."""

import copy
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from calib import limits
from calib.errors import InputError
from calib.model import Formulas, Model, names_in, stacked
from calib.model.numeric import Values
from calib.solve.equilibrium import Equilibrium, settling
from calib.solve.events import Events
from calib.solve.integration import Integration
from calib.solve.lowering import Lowered
from calib.solve.occurrences import Occurrences
from calib.solve.past import Past
from calib.solve.pruning import without_empty
from calib.solve.schedule import Schedule, distinct, paced_schedule, position, shared_schedule, zeros_of
from calib.solve.watch import Conditions, Watch

_ROUND_OFF = 1e-9  # of the largest state: a compartment further below zero than this is really negative
_NEGLIGIBLE = 1e-3  # so is one that is short by this much of a person and of its own peak, however large the others
_JUST_AFTER = 1e-9  # of the furthest time from zero
_LONGEST_IN_TURN = 4  # rows in a period; running totals from one time have many more


@dataclass(frozen=True)
class Readout:
    """Formulas to read at `times`. A flow's name in them is its total from `begins` to `ends`."""

    formulas: tuple[sympy.Expr, ...]
    times: np.ndarray
    begins: np.ndarray | None = None
    ends: np.ndarray | None = None


class Solver:
    """Built once for a model and its readouts, then called with batches of parameter values.

    `initial_from` supplies the initial state when `model` is a scenario's version of it. If the model `waits`,
    it may be read before its start, where it has its initial values and no flows.
    """

    def __init__(
        self,
        model: Model,
        start: float,
        readouts: Sequence[Readout],
        engine: str = "auto",
        initial_from: Model | None = None,
        waits: bool = False,
    ) -> None:
        self.model, self.readouts, self._waits = model, tuple(readouts), waits
        used = names_in(*(formula for readout in readouts for formula in readout.formulas))
        flows = [name for name in model.flow_rates if name in used]
        self.states = (*model.compartments, *flows)
        """The compartments, and the flows that are added up."""
        self._read_from(start)
        self._lowered = Lowered(model, flows)
        self._events = Events(model, self.states, engine, initial_from) if model.events or model.resets else None
        is_watched = any(one.when is not None for one in model.resets)
        self._conditions = Conditions(model, self._lowered) if is_watched else None
        self._integration = Integration(self._lowered.system, engine)
        initial = [*map(sympy.Symbol, model.compartments), *[sympy.S.Zero] * len(flows)]
        self._initial: Callable[..., list[Any]] = Formulas(initial_from or model, initial, initial=True)
        settles = model.start_at_equilibrium and settling(initial_from or model)
        self._equilibrium = Equilibrium(initial_from or model, engine) if settles else None
        self._counts_people = [index for index, name in enumerate(model.compartments) if name not in model.equations]
        self._recipe = None if initial_from else (start, readouts, engine, None, waits)
        self._pruned: dict[frozenset[str], Solver] = {}

    def _read_from(self, start: float) -> None:
        wanted = [times for one in self.readouts for times in (one.times, one.begins, one.ends) if times is not None]
        self.times = distinct(np.concatenate([[start], *wanted]).clip(start if self._waits else -np.inf))
        """The start, and every time at which something is read."""
        if position(np.array(start), self.times) > 0:
            raise InputError(f"time {self.times[0]:g} is before the start, {start:g}")
        if len(self.times) > limits.OUTPUT_TIMES:
            raise InputError(f"{len(self.times):,} output times are more than the limit of {limits.OUTPUT_TIMES:,}")
        if self.model.resets:  # one at the last time must happen before it is read
            self.times = np.append(self.times, self.times[-1] + _JUST_AFTER * (np.abs(self.times).max() or 1))
        self._start = self.times[:1, None]
        state_index = {name: index for index, name in enumerate(self.states)}
        self._readers = [_Reader(self.model, readout, self.times, state_index) for readout in self.readouts]
        self._shared: dict[frozenset[str], tuple[np.ndarray, Schedule]] = {}
        self._fixed_events: Occurrences | None = None
        self._last_events: tuple[object, Schedule] | None = None

    def variant(
        self, readouts: Sequence[Readout], engine: str | None = None, restart: tuple[float, np.ndarray] | None = None
    ) -> "Solver":
        """The same equations with other readouts, which may use no new flow. Nothing is compiled again.

        Another `engine` solves them with no compartment left out. `restart` is a time, and the compartments then.
        """
        solver = copy.copy(self)
        solver.readouts, solver._recipe, solver._pruned = tuple(readouts), None, {}
        solver._read_from(restart[0] if restart else self.times[0])
        if restart:
            solver._equilibrium = None
            solver._initial = lambda *_: [*restart[1], *[0.0] * (len(self.states) - len(restart[1]))]
        if engine:
            solver._integration = Integration(self._lowered.system, engine)
        return solver

    def in_use(self, values: Values) -> "Solver":
        """The solver that serves these parameters: this one, or one without the compartments that stay empty."""
        return self._pruned.get(frozenset(values), self)

    @property
    def engine(self) -> str:
        """The engine that is tried first."""
        return next(iter(self._pruned.values()), self)._integration.engines[0]

    @property
    def solves(self) -> Counter[str]:
        """How many parameter sets each engine has solved."""
        return self._integration.solves

    def engines_for(self, values: Values) -> list[str]:
        """The engines that in fact solve these parameter sets."""
        solves = self.in_use(values).solves
        solves.clear()
        self(values)
        return list(+solves)

    def settle(self, values: Values) -> None:
        """Prepare for many calls like this one.

        Leave out the compartments that these parameters cannot fill, and stop trying the engines that
        solve fewer than half of these typical sets.
        """
        if self._recipe and (model := without_empty(self.model, values)) is not self.model:
            self._pruned[frozenset(values)] = Solver(model, *self._recipe)
        integration = self.in_use(values)._integration
        self.engines_for(values)
        while integration.solves[integration.engines[0]] < integration.solves.total() / 2:
            del integration.solves[integration.engines.pop(0)]

    def __call__(self, values: Values, past: Past | None = None) -> list[np.ndarray]:
        """One array (formulas, times, lanes) for each readout, all NaN in a lane that failed.

        `values` maps parameters to arrays (lanes,). With `value + 1j * STEP * direction`, the imaginary
        part of the result over `STEP` is its derivative along that direction.
        """
        if self._pruned and (pruned := self._pruned.get(frozenset(values))):
            return pruned(values)
        states, rows = self._states(values, [], past)
        failed = self._floor_round_off(states)
        states = _at_wanted_times(states, rows, len(self.model.compartments))
        readings = [reader.read(values, states) for reader in self._readers]
        if failed.any():
            for reading in readings:
                reading[:, :, failed] = np.nan
        return readings

    def explain_failure(self, values: Values) -> str:
        """Why one parameter set has no solution, in words."""
        if pruned := self._pruned.get(frozenset(values)):
            return pruned.explain_failure(values)
        reasons: list[str] = []
        states, _ = self._states(values, reasons)
        names = list(self.model.compartments)
        initial = stacked(self._initial(values, self._start), (1, 1)).ravel()
        if not np.isfinite(initial).all():
            return f"the initial value of {names[np.isfinite(initial).argmin()]} is not a finite number"
        if reasons:
            return reasons[0]
        if np.isnan(states).any():
            return (
                "the solution blows up or a rate is undefined; look for a division by zero, unbounded growth, "
                "or a huge power or exponential (write (I / K)^n for I^n / K^n, and exp(a - b) for exp(a) / exp(b))"
            )
        lowest = states[:, self._counts_people, 0].min(axis=0, initial=0)
        if self._floor_round_off(states).any():
            name = names[self._counts_people[lowest.argmin()]]
            advice = "check its initial value, and that flows out of it stop when it is empty"
            return f"{name} falls to {lowest.min():.3g}; {advice}"
        return "an output is undefined; look for a division by zero or the logarithm of zero"

    def _states(self, values: Values, reasons: list[str], past: Past | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Any cause of failure that is known in words is put in `reasons`."""
        lanes = max([getattr(value, "size", 1) for value in values.values()], default=1)
        events = self._occurrences(values)
        schedule = self._schedule(values, events)
        system = self._lowered.system
        with np.errstate(all="ignore"):
            initial = stacked(self._initial(values, self._start), (1, lanes))[:, 0]
            if self._equilibrium:
                initial = self._equilibrium(initial, values, self._start, reasons)
            if events is not None and events.reason:
                reasons.append(events.reason)
                initial = np.where(events.is_impossible, np.nan, initial)
            coefficients = self._lowered.coefficients(values, schedule.probes, schedule.lengths, lanes)
            if schedule.is_paced:
                paces = np.broadcast_to(schedule.lengths, coefficients.shape[1:])
                system, coefficients = system.paced, np.concatenate([coefficients, paces[None]])

            def integrate(state: np.ndarray, segments: slice, stops: Sequence[np.ndarray]) -> np.ndarray:
                return self._integration(system, state, coefficients[:, segments], stops)

            watch = None
            if conditions := self._conditions:
                watch = Watch(conditions, self._integration, values, conditions.before_start(lanes), reasons)
            if self._events and (schedule.runs or watch):
                return self._events.integrate(integrate, initial, schedule, values, reasons, watch), schedule.rows
            if past and not schedule.is_paced:
                return past.continued(integrate, initial, schedule, system.stocks), schedule.rows
            return self._integration(system, initial, coefficients, schedule.stops), schedule.rows

    def _occurrences(self, values: Values) -> Occurrences | None:
        if self._events is None:
            return None
        timetable, first, last = self._events.timetable, self.times[0], self.times[-1]
        if not timetable.depends_on.isdisjoint(values):
            return timetable(values, first, last)
        if self._fixed_events is None:
            self._fixed_events = timetable({}, first, last)
        if self._fixed_events.reason:
            raise InputError(self._fixed_events.reason)
        return self._fixed_events

    def _schedule(self, values: Values, events: Occurrences | None) -> Schedule:
        given, triggers = frozenset(values), self._lowered.triggers
        if given not in self._shared:
            first, last = self.times[0], self.times[-1]
            restarts = distinct(np.clip([first, last, *self._lowered.knots], first, last))
            if last > first:
                fixed = [trigger for trigger in triggers if given.isdisjoint(trigger.depends_on)]
                restarts = distinct(np.append(restarts, zeros_of(fixed, {}, restarts)))
            self._shared[given] = restarts, shared_schedule(self.times, restarts)
        restarts, schedule = self._shared[given]
        moving = [trigger for trigger in triggers if not given.isdisjoint(trigger.depends_on)]
        if moving and schedule.stops and len(zeros := zeros_of(moving, values, restarts)):
            return paced_schedule(self.times, restarts, zeros, events)
        if events is None or not len(events.times):
            return schedule
        if not events.is_shared:
            return paced_schedule(self.times, restarts, np.empty((0, 1)), events)
        key, last_events = (given, events.times[:, 0].real.tobytes(), events.owners.tobytes()), self._last_events
        if last_events is None or last_events[0] != key:
            last_events = self._last_events = key, shared_schedule(self.times, restarts, events)
        return last_events[1]

    def _floor_round_off(self, states: np.ndarray) -> np.ndarray:
        """Lift round-off to zero, in place. Returns the lanes that failed or are really negative."""
        real = states.real
        if real.min(initial=0) >= 0:
            return np.zeros(real.shape[2], bool)
        lowest = real.min(axis=0)
        failed = np.isnan(lowest[0])
        if ((lowest := lowest[self._counts_people]) < 0).any():
            peaks = np.abs(real).max(axis=0)
            own = _NEGLIGIBLE * np.maximum(peaks[self._counts_people], 1)
            failed |= (lowest < -np.minimum(_ROUND_OFF * peaks.max(axis=0), own)).any(axis=0)
            real[:, self._counts_people] = np.maximum(real[:, self._counts_people], 0)
        return failed


def _at_wanted_times(states: np.ndarray, rows: np.ndarray, stocks: int) -> np.ndarray:
    """Without the rows of restarts, whose gains go to the next wanted time. `rows` is (times,) or (times, lanes)."""
    if len(rows) == len(states):
        return states
    count, _, lanes = states.shape
    if rows.ndim == 1:
        wanted = states[rows]
        if stocks < states.shape[1]:
            wanted[:, stocks:] = np.add.reduceat(states[: rows[-1] + 1, stocks:], np.append(0, rows[:-1] + 1))
        return wanted
    wanted = np.take_along_axis(states, rows[:, None], axis=0)
    if stocks < states.shape[1]:  # lane after lane, with a spare sum for what follows each one's last time
        gains = np.concatenate([states[:, stocks:], np.zeros_like(states[:1, stocks:])]).transpose(2, 0, 1)
        firsts = np.vstack([np.zeros(lanes, int), rows + 1]).T + (count + 1) * np.arange(lanes)[:, None]
        sums = np.add.reduceat(gains.reshape(lanes * (count + 1), -1), firsts.ravel())
        wanted[:, stocks:] = sums.reshape(lanes, len(rows) + 1, -1)[:, :-1].transpose(1, 2, 0)
    return wanted


class _Reader:
    def __init__(self, model: Model, readout: Readout, times: np.ndarray, state_index: dict[str, int]) -> None:
        self._formulas = Formulas(model, readout.formulas)
        self._times = np.asarray(readout.times, float)[:, None]
        inputs = self._formulas.inputs
        self._stocks = {name: state_index[name] for name in inputs if name in model.compartments}
        self._flows = {name: state_index[name] for name in inputs if name in model.flow_rates}
        self._at = position(np.asarray(readout.times), times).clip(0)
        if self._flows:
            self._begins, self._ends = (
                position(np.asarray(edge), times).clip(0) for edge in (readout.begins, readout.ends)
            )
            counts = self._ends - self._begins
            self._shortest, self._longest = counts.min(initial=len(times)), counts.max(initial=0)

    def read(self, values: Values, states: np.ndarray) -> np.ndarray:
        """`states` has a row for each of the solver's times, in which a flow is its total since the time before."""
        known = {name: states[self._at, state] for name, state in self._stocks.items()}
        known |= {name: self._totals(states[:, state]) for name, state in self._flows.items()}
        return stacked(self._formulas({**values, **known}, self._times), (len(self._times), states.shape[2]))

    def _totals(self, gains: np.ndarray) -> np.ndarray:
        """By adding gains. A difference of running totals would lose a small period after large ones."""
        if self._longest > _LONGEST_IN_TURN and (self._begins == self._begins[0]).all():
            running = np.zeros_like(gains)
            np.cumsum(gains[self._begins[0] + 1 :], axis=0, out=running[self._begins[0] + 1 :])
            return running[self._ends]
        totals = np.zeros((len(self._ends), gains.shape[1]), gains.dtype)
        for back in range(self._longest):
            is_within = slice(None) if back < self._shortest else self._ends - back > self._begins
            totals[is_within] += gains[self._ends[is_within] - back]
        return totals
