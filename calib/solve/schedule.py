"""Where integration restarts, and where it stops to be read."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from calib import limits
from calib.errors import InputError
from calib.model import stacked
from calib.model.functions import NUMPY_VERSIONS
from calib.model.numeric import Values
from calib.solve.lowering import PROBE, Trigger
from calib.solve.occurrences import Occurrences, slack, snapped

STEP = 1e-30
"""The imaginary step that carries a derivative: f'(x) = Im f(x + i STEP) / STEP, exact to rounding."""

_SAME_TIME = 1e-13
_SPLIT, _SPLITTINGS = 16, 12  # together they narrow a span to the precision of its ends
_MOST_CELLS = 2_000_000
_OFFSET = 1e-10  # of the span: how far a switch that carries a derivative is moved, off any time that it meets
_BESIDE_FLOOR = 1e-12  # of the furthest time from zero: nearer to a restart than this, a floor may be on either side
_UNIT_SEGMENT = np.ones(1)


class Stops(tuple[np.ndarray, ...]):
    """The stops of some segments in a row. `span` is the length of the whole schedule that they are part of."""

    span: float


def _stops(segments: Sequence[np.ndarray], span: float) -> Stops:
    stops = Stops(segments)
    stops.span = span
    return stops


@lru_cache(maxsize=256)
def _unit_stops(count: int, span: int) -> Stops:
    """The same object each time, because an engine keeps its plans by identity."""
    return _stops((_UNIT_SEGMENT,) * count, span)


def span_of(stops: Sequence[np.ndarray]) -> float:
    return stops.span if isinstance(stops, Stops) else sum(times[-1] for times in stops)


class Due(NamedTuple):
    """An event by its position, its time (1, 1 or lanes), and the lanes in which it happens now."""

    owner: int
    time: np.ndarray
    lanes: np.ndarray


class Run(NamedTuple):
    """Some events, and the segments from them to the next."""

    events: Sequence[Due]
    segments: slice
    stops: tuple[np.ndarray, ...]


@dataclass(frozen=True)
class Schedule:
    """`begins` and `lengths` are (segments, 1 or lanes); `stops` holds each segment's clock readings.

    An engine returns the initial state and then one row for each stop. `rows` picks the wanted times.
    """

    begins: np.ndarray
    lengths: np.ndarray
    stops: tuple[np.ndarray, ...]
    rows: np.ndarray
    is_paced: bool = False
    runs: tuple[Run, ...] = ()
    """Empty if no event happens."""
    set_back: np.ndarray | float = 0.0
    _cuts: dict[float, tuple[Stops, Stops]] = field(default_factory=dict, repr=False)

    def cut_at(self, time: float) -> tuple[Stops, Stops]:
        """Of a shared schedule: the stops of the segments that are over by this time, and those of the others."""
        if time not in self._cuts:
            count, span = int(np.count_nonzero(self.begins[1:] <= time)), span_of(self.stops)
            self._cuts[time] = _stops(self.stops[:count], span), _stops(self.stops[count:], span)
        return self._cuts[time]

    @property
    def probes(self) -> np.ndarray:
        """Where to look at each segment's switches."""
        return self.begins + PROBE * self.lengths - self.set_back


def distinct(times: np.ndarray) -> np.ndarray:
    """Sorted, and without repeats, of which those that differ by rounding alone count as one."""
    times = np.unique(times)
    return times[np.append(True, np.diff(times) > _SAME_TIME * np.abs(times[1:]))]


def position(times: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The index of each time in `among`, which `distinct` made from them and others."""
    return np.searchsorted(among, times, side="right") - 1


def shared_schedule(times: np.ndarray, restarts: np.ndarray, events: Occurrences | None = None) -> Schedule:
    """One schedule for all lanes. `times` begins with the start, and `restarts` lies within its span."""
    grid = distinct(np.concatenate([times, restarts]))
    if events is not None:
        own = events.times[:, 0].real
        moments = snapped(own, grid, tolerance := slack(times[0], times[-1]))
        moments = snapped(moments, np.unique(moments), tolerance)
        grid, restarts = distinct(np.concatenate([grid, moments])), np.concatenate([restarts, moments])
    edges = np.unique(position(restarts, grid))
    stops = tuple(grid[first + 1 : last + 1] - grid[first] for first, last in pairwise(edges))
    due: dict[int, list[Due]] = {}
    if events is not None:
        for row, segment in enumerate(np.searchsorted(edges, position(moments, grid)).tolist()):
            if segment < len(stops):
                due.setdefault(segment, []).append(Due(events.owners[row], own[row : row + 1, None], np.ones(1, bool)))
    runs = tuple(Run(one, part, _stops(stops[part], np.ptp(times))) for one, part in _parted(due, len(stops)))
    return Schedule(grid[edges[:-1], None], np.diff(grid[edges])[:, None], stops, position(times, grid), runs=runs)


def paced_schedule(
    times: np.ndarray, restarts: np.ndarray, moving: np.ndarray, events: Occurrences | None = None
) -> Schedule:
    """Each lane has its own `moving` restarts and events, so every time ends a segment."""
    grid = distinct(np.concatenate([times, restarts]))
    own = np.empty((0, 1)) if events is None else events.times
    moments = np.where(np.isnan(own), grid[-1], snapped(own, grid, slack(times[0], times[-1])))
    (lanes,) = np.broadcast_shapes(moving.shape[1:], own.shape[1:])
    edges = np.concatenate([np.broadcast_to(part, (len(part), lanes)) for part in (grid[:, None], moments, moving)])
    order = np.argsort(edges.real, axis=0, kind="stable")  # so a reading comes before an event at the same time
    if events is not None and events.early:
        is_late = np.concatenate([np.ones(len(grid)), events.owners >= events.early, np.ones(len(moving))])
        order = np.lexsort((np.broadcast_to(is_late[:, None], edges.shape), edges.real), axis=0)
    edges, ranks = np.take_along_axis(edges, order, axis=0), np.argsort(order, axis=0)
    count, lengths = len(edges) - 1, np.diff(edges, axis=0)
    due: dict[int, list[Due]] = {}
    for row, owner in enumerate(() if events is None else events.owners):
        segments = np.where(np.isnan(own[row]), count, ranks[len(grid) + row])
        for segment in np.unique(segments[segments < count]).tolist():
            due.setdefault(segment, []).append(Due(owner, own[row : row + 1], segments == segment))
    runs = tuple(Run(one, part, _unit_stops(part.stop - part.start, count)) for one, part in _parted(due, count))
    back = 0.0
    if np.iscomplexobj(moving) and len(moving):
        # What lies between a switch and the offset place of its restart is still before the switch.
        offset = _OFFSET * np.ptp(times)
        switches = np.where(order >= len(grid) + len(own), edges.real, np.inf)
        ahead = np.minimum.accumulate(switches[::-1], axis=0)[::-1][1:]
        back = 2 * offset * (ahead - edges[:-1].real < 1.5 * offset)
    return Schedule(edges[:-1], lengths, _unit_stops(count, count), ranks[position(times, grid)], True, runs, back)


def _parted(due: dict[int, list[Due]], count: int) -> list[tuple[list[Due], slice]]:
    """The `count` segments, cut wherever events are due."""
    cuts = sorted({0, *due, count}) if due else []
    return [(due.get(first, []), slice(first, last)) for first, last in pairwise(cuts)]


def zeros_of(triggers: Sequence[Trigger], values: Values, known: np.ndarray) -> np.ndarray:
    """The times (count, lanes) at which the triggers cross zero, within the span of the `known` restarts.

    A lane with fewer crossings than another repeats the last known time. Inner triggers come first,
    so each is smooth between the restarts found before it.
    """
    real = {name: np.real(value) for name, value in values.items()}
    is_complex = any(np.iscomplexobj(value) for value in values.values())
    lanes = max((np.size(value) for value in values.values()), default=1)
    edges = np.broadcast_to(known[:, None], (len(known), lanes))
    found = [np.empty((0, lanes))]
    for trigger in triggers:
        find = _curve_zeros if trigger.bounds else _line_wholes if trigger.at_whole_numbers else _line_zeros
        roots = _without_gaps(find(trigger, real, edges, _BESIDE_FLOOR * np.abs(known).max() * trigger.is_after_floor))
        if not len(roots):
            continue
        if sum(map(len, found)) + len(roots) > limits.SWITCHES:
            raise _too_many()
        absent = np.isnan(roots)
        roots[absent] = known[-1]
        edges = np.sort(np.concatenate([edges, roots]), axis=0)
        if is_complex:
            with np.errstate(all="ignore"):
                shift = -_test(trigger, values, roots).imag / _test(trigger, real, roots + 1j * STEP).imag
            # Just off any time that it coincides with, so that the segment between has a definite side.
            roots = roots + np.where(absent, 0, _OFFSET * np.ptp(known) + 1j * STEP * np.nan_to_num(shift))
        found.append(roots)
    return np.concatenate(found)


def _test(trigger: Trigger, values: Values, times: np.ndarray) -> np.ndarray:
    return stacked(trigger.test(values, times), times.shape)[0]


def _without_gaps(roots: np.ndarray) -> np.ndarray:
    roots = np.sort(roots, axis=0)  # NaN sorts last
    return roots[~np.isnan(roots).all(axis=1)]


def _line_zeros(trigger: Trigger, values: Values, edges: np.ndarray, margin: float) -> np.ndarray:
    width = np.diff(edges, axis=0)
    early, late = (_test(trigger, values, edges[:-1] + share * width) for share in (0.25, 0.75))
    with np.errstate(all="ignore"):
        share = 0.25 + 0.5 * early / (early - late)
        inside = (share * width > margin) & ((1 - share) * width > margin)
    return np.where(inside, edges[:-1] + np.clip(share, 0, 1) * width, np.nan)


def _line_wholes(trigger: Trigger, values: Values, edges: np.ndarray, margin: float) -> np.ndarray:
    """Where a line passes a whole number."""
    width = np.diff(edges, axis=0)
    early, late = (_test(trigger, values, edges[:-1] + share * width) for share in (0.25, 0.75))
    with np.errstate(all="ignore"):
        slope = 2 * (late - early) / width
        ends = early - slope * (width / 4 - margin), late + slope * (width / 4 - margin)
        lowest = np.floor(np.minimum(*ends)) + 1
        counts = np.where(width > 4 * margin, np.ceil(np.maximum(*ends)) - lowest, 0)
    counts = np.where(np.isfinite(counts), np.maximum(counts, 0), 0)
    if counts.sum(axis=0).max() > limits.SWITCHES:
        raise _too_many()
    lane, segment = np.nonzero(counts.T)
    repeats = counts[segment, lane].astype(int)
    at = np.repeat(segment, repeats), np.repeat(lane, repeats)
    wholes = lowest[at] + np.arange(repeats.sum()) - np.repeat(np.cumsum(repeats) - repeats, repeats)
    return _by_lane(edges[at] + width[at] / 4 + (wholes - early[at]) / slope[at], at[1], edges.shape[1])


def _by_lane(times: np.ndarray, lane: np.ndarray, lanes: int) -> np.ndarray:
    """(most in any lane, lanes), filled out with NaN. `lane` is sorted."""
    place = np.arange(len(lane)) - np.searchsorted(lane, lane)
    roots = np.full((place.max(initial=-1) + 1, lanes), np.nan)
    roots[place, lane] = times
    return roots


def _curve_zeros(trigger: Trigger, values: Values, edges: np.ndarray, margin: float) -> np.ndarray:
    """By splitting each span until its bounds lie on one side, so that no window is too short to be found."""
    assert trigger.bounds is not None
    lanes = edges.shape[1]
    values = {name: np.broadcast_to(value, lanes) for name, value in values.items() if name in trigger.depends_on}
    segment, lane = np.nonzero(np.diff(edges, axis=0) > 10 * _SAME_TIME * np.abs(edges[1:]) + 4 * margin)
    early, late = edges[segment, lane], edges[segment + 1, lane]
    inset = 1e-13 * (late - early) + 4 * np.spacing(np.maximum(np.abs(early), np.abs(late)))  # off any jump
    early, late = early + inset + margin, late - inset - margin

    def of_cells() -> Values:
        return {name: value[lane] for name, value in values.items()}

    def side(test: np.ndarray) -> np.ndarray:
        return np.nan_to_num(NUMPY_VERSIONS["Floor"](test)) if trigger.at_whole_numbers else test >= 0

    def crosses(times: np.ndarray) -> np.ndarray:
        """For times (2, cells)."""
        return np.not_equal(*side(_test(trigger, of_cells(), times)))

    for _ in range(_SPLITTINGS):
        if not len(lane):
            return np.empty((0, lanes))
        points = early + np.linspace(0, 1, _SPLIT + 1)[:, None] * (late - early)
        points[-1] = late
        early, late, lane = points[:-1].ravel(), points[1:].ravel(), np.tile(lane, _SPLIT)
        kept = crosses(np.array([early, late]))
        low, high = trigger.bounds(of_cells(), early, late)
        # Where terms cancel, the bounds never exclude zero. The cells are by then very many, and very short.
        if np.count_nonzero(may_cross := kept | ((low < high) & (side(low) != side(high)))) * _SPLIT <= _MOST_CELLS:
            kept = may_cross
        if np.bincount(lane[kept], minlength=1).max() > limits.SWITCHES:
            raise _too_many()
        early, late, lane = early[kept], late[kept], lane[kept]
    kept = np.flatnonzero(crosses(np.array([early, late])))
    kept = kept[np.argsort(lane[kept], kind="stable")]
    return _by_lane(late[kept], lane[kept], lanes)


def _too_many() -> InputError:
    return InputError(f"the model switches more than the limit of {limits.SWITCHES:,} times")
