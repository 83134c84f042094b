"""From an [estimate] entry with a `curve` to its parameters, its prior and its table in the model."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from calib import limits
from calib.errors import InputError, located
from calib.keys import Key
from calib.model import Model, fresh_name
from calib.problem import Parameter, RandomWalkPrior
from calib.problem.pooling import Argument
from calib.study.entries import CurveEntry, LogisticEntry, StepsEntry, Uncertain, WalkEntry
from calib.study.unknowns import Span, Unknown, parameter_from

_FORWARD = {"log": "log({0})", "logit": "log({0} / (1 - {0}))", "linear": "{0}"}
_BACK = {"log": "exp({0})", "logit": "logistic({0})", "linear": "{0}"}
_RANGE = {"log": (0, np.inf), "logit": (0, 1), "linear": (-np.inf, np.inf)}


def estimated_curve(name: str, entry: CurveEntry, model: Model, span: Span) -> Unknown:
    if name in model.compartments:
        raise InputError("an initial value cannot be a curve")
    curve = _CurveBuilder(name, entry, model, span)
    match curve.entry:
        case WalkEntry():
            curve.random_walk(curve.entry)
        case StepsEntry():
            curve.steps(curve.entry)
        case LogisticEntry():
            curve.logistic(curve.entry)
    return curve.unknown


class _CurveBuilder:
    def __init__(self, name: str, entry: CurveEntry, model: Model, span: Span) -> None:
        self.name, self.model, self.span = name, model, span
        if not span.data_end > span.start:
            raise InputError("a curve needs data that reach past the start")
        lower, upper = entry.bounds or (0, np.inf)
        self.link = entry.scale or ("linear" if lower < 0 else "logit" if upper == 1 else "log")
        least, most = _RANGE[self.link]
        if entry.bounds and (lower < least or upper > most):
            raise InputError(f"bounds: on the {self.link} scale a curve lies between {least} and {most}")
        self.entry = entry.model_copy(update={"bounds": entry.bounds or (least, most)})
        self.level = parameter_from(name, self.entry, model)
        self.unknown = Unknown(name, per_site=entry.per_site, is_curve=True)
        self.spacing = entry.every or (span.data_end - span.start) / 10
        if (span.horizon - span.start) / self.spacing > limits.KNOTS:
            raise InputError(f"more than the limit of {limits.KNOTS} knots to the end of the projection; raise 'every'")

    def add(self, suffix: str, value: Any) -> str:
        wanted = re.sub(r"\W+", "_", f"{self.model.layout.plain(self.name)}_{suffix}")
        name = fresh_name(wanted, [*self.model.names, *self.model.flow_rates, *self.unknown.new])
        self.unknown.new[name] = value
        return name

    def estimate(self, suffix: str, like: Parameter, when: str) -> str:
        name = self.add(suffix, like.start)
        self.unknown.parameters.append(
            replace(like, key=Key(name), description=f"{like.description or self.name}, {when}")
        )
        return name

    def label(self, time: float) -> str:
        return self.span.clock.text(time)[:10] if self.span.clock.shows_dates else f"{time:.6g}"

    def future_times(self) -> np.ndarray:
        count = math.ceil((self.span.horizon - self.span.data_end) / self.spacing - 1e-9)
        return self.span.data_end + self.spacing * np.arange(1, count + 1)

    def knot_times(self, entry: WalkEntry) -> np.ndarray:
        """They count back from the end of the data, so that the last step is a whole one. There are at least two."""
        span = self.span
        with located("from"):
            first = span.start if entry.begins is None else span.clock.number(entry.begins)
        with located("until"):
            last = span.data_end if entry.until is None else span.clock.number(entry.until)
            if entry.begins is not None and entry.until is not None and last <= first:
                raise InputError(f"{span.clock.text(last)} must be after 'from', {span.clock.text(first)}")
        count = max(1, math.ceil((span.data_end - max(first, span.start)) / self.spacing - 1e-9))
        skipped = np.clip(math.floor((span.data_end - last) / self.spacing + 1e-9), 0, count - 1)
        return span.data_end - self.spacing * np.arange(count, skipped - 1, -1)

    def random_walk(self, entry: WalkEntry) -> None:
        times, later = self.knot_times(entry), self.future_times()
        level_until = [self.span.data_end] if times[-1] < self.span.data_end else []
        lower, upper = entry.bounds or _RANGE[self.link]
        knot = replace(self.level, lower=lower, upper=upper, prior=None, pooling=None, source="")
        knots = [
            self.estimate(self.label(time), knot if row else self.level, f"at {self.label(time)}")
            for row, time in enumerate(times)
        ]
        self.unknown.parameters = [replace(one, group=Key(self.name)) for one in self.unknown.parameters]
        future = [self.add(self.label(time), self.level.start) for time in later]
        values = [_FORWARD[self.link].format(name) for name in knots + knots[-1:] * len(level_until) + future]
        curve = self.add("curve", {"times": [*times.tolist(), *level_until, *later.tolist()], "values": values})
        self.unknown.new[self.name] = _BACK[self.link].format(curve)
        with located("sd"):
            scale = Argument.parsed(entry.sd) if isinstance(entry.sd, str) else None
        sd = 1.0 if isinstance(entry.sd, str) else entry.sd or 0.3 * self.typical_size() / self.spacing
        future_sd = sd if entry.future_sd is None else entry.future_sd
        future_memory = entry.memory if entry.future_memory is None else entry.future_memory
        self.unknown.walk = RandomWalkPrior(
            tuple(map(Key, knots)),
            tuple(map(Key, future)),
            self.spacing,
            self.link,
            sd,
            entry.memory,
            future_sd,
            future_memory,
            lower,
            upper,
            entry.trend,
            *self.settling(entry),
        )
        self.unknown.walk = replace(self.unknown.walk, ends_level=bool(level_until))
        if scale:
            self.unknown.walk = replace(self.unknown.walk, scale=scale, scales_future=entry.future_sd is None)

    def settling(self, entry: WalkEntry) -> tuple[Any, ...]:
        if entry.settles_at is None and entry.settling is None:
            return ()
        if entry.settles_at is None or entry.settling is None:
            raise InputError("give 'settles_at' and 'settling' together")
        if not self.level.lower < entry.settles_at < self.level.upper:
            raise InputError(f"settles_at: {entry.settles_at:g} must lie between the bounds")
        slowest, fastest = np.broadcast_to(entry.settling, 2).tolist()
        if slowest * self.spacing > 1:
            raise InputError(f"settling: above {1 / self.spacing:.3g}, one step would overshoot 'settles_at'")
        if fastest * self.spacing >= 2:
            raise InputError(f"settling: from {2 / self.spacing:.3g} on, the curve would swing ever further")
        return entry.settles_at, (slowest, fastest)

    def typical_size(self) -> float:
        return (abs(self.level.start) or 1.0) if self.link == "linear" else 1.0

    def steps(self, entry: StepsEntry) -> None:
        with located("at"):
            times = sorted({self.span.clock.number(time) for time in entry.at})
        if times[0] <= self.span.start:
            raise InputError(f"at: {self.label(times[0])} is not after the start")
        times = [
            self.span.start,
            *(time for time in times if time < self.span.data_end),
        ]  # the data say nothing of later ones
        levels = [self.estimate(self.label(time), self.level, f"from {self.label(time)}") for time in times]
        self.drifting(self.add("steps", {"times": times, "values": levels, "interpolation": "step"}))

    def logistic(self, entry: LogisticEntry) -> None:
        span = self.span
        length = span.data_end - span.start
        with located("midpoint"):
            midpoint = (
                (span.start, span.data_end) if entry.midpoint is None else tuple(map(span.clock.number, entry.midpoint))
            )
            middle = parameter_from("", Uncertain(bounds=midpoint, description=self.name), self.model)  # type: ignore[arg-type]
        with located("width"):
            keys = Uncertain(
                bounds=entry.width or (length / 100, length / 2), prior="loguniform", description=self.name
            )
            width = parameter_from("", keys, self.model)
        before, after = (self.estimate(when, self.level, f"{when} the change") for when in ("before", "after"))
        when = self.estimate("midpoint", middle, "time of the change")
        shape = f"logistic((t - {when}) / {self.estimate('width', width, 'time scale of the change')})"
        self.drifting(self.add("change", f"{before} + ({after} - {before}) * {shape}"))

    def drifting(self, fitted: str) -> None:
        """Past the data, a curve that has no knots of its own wanders off its last level."""
        later = self.future_times()
        # By default, about 20% in as long again as the data cover.
        default = 0.2 * self.typical_size() / math.sqrt(self.spacing * (self.span.data_end - self.span.start))
        sd = default if self.entry.future_sd is None else self.entry.future_sd
        if not (sd and len(later)):
            self.unknown.new[self.name] = fitted
            return
        future = [self.add(f"drift_{self.label(time)}", 0) for time in later]
        drift = self.add("drift", {"times": [self.span.data_end, *later.tolist()], "values": [0, *future]})
        self.unknown.new[self.name] = _BACK[self.link].format(f"{_FORWARD[self.link].format(fitted)} + {drift}")
        memory = self.entry.future_memory or 0.0
        self.unknown.walk = RandomWalkPrior(
            (), tuple(map(Key, future)), self.spacing, "linear", sd, 0.0, sd, memory, -np.inf, np.inf
        )
