"""From the rows of a [[data]] entry to the series that the objective fits: its formula and its noise."""

import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sympy

from calib.errors import ErrorCollector, InputError, located, unknown
from calib.keys import Key
from calib.model import Model, fresh_name, names_in
from calib.model.formula import NAME, number
from calib.model.strata import Selection
from calib.problem import Parameter, Prior, Series
from calib.problem.noise import (
    NOISE_MODELS,
    WITH_CLUSTERS,
    Bounds,
    LogitNormal,
    Noise,
    Observations,
    OwnScale,
    StudentT,
)
from calib.problem.priors import split_call
from calib.problem.weekdays import Weekdays
from calib.study.clock import Clock
from calib.study.entries import SeriesSettings, SeriesSpec
from calib.study.rounding import resolution_of
from calib.study.rows import Rows
from calib.study.weekdays import calendar_of, weekday_factors
from calib.words import listed, plural

_PERCENT = re.compile(r"%|percent|per cent|(\b|_)pct(\b|_)", re.IGNORECASE)
_OTHER_NAMES = {other: name for name, family in NOISE_MODELS.items() for other in family.other_names}
_OTHER_SPACING = 3.5  # gaps within this factor of the median are its own: uneven months, weekends, a missing row or two
_FEWEST_GAPS = 3  # that make a spacing; fewer are strays
_MOST_GAPS_IN_LAG = 30  # the correlation over the shortest gap is a root of the estimate, and must be able to near zero
_DRIFTING = (
    "",
    "The errors drift instead of returning to the fit, so the model misses a trend or a level. Let a rate vary with a "
    "curve, or check `observes` and `scale`. For a smoothed series, give `autocorrelation` a number instead of true.",
)
_WIDEST_CLUSTERS = 5  # in units of the prior's scale, which leaves out less than a millionth of it
_FAR_APART = ("", "The clusters lie very far from the fit. Check `observes` and `scale`, or give `cluster_sd`.")


class SeriesBuilder:
    """Makes the series of one site, and lists the noise parameters that they ask to have estimated."""

    def __init__(self, model: Model, site: str, clock: Clock) -> None:
        self.model, self.site, self.clock = model, site, clock
        self.known = dict.fromkeys([*model.written_names, *model.names, *model.flow_rates, "t"])
        self.own_parameters: list[Parameter] = []
        self._factors: dict[str, tuple[sympy.Expr, ...]] = {}

    def check(self, entry: SeriesSettings) -> None:
        """What can be checked of an entry whose rows could not be read."""
        errors = ErrorCollector()
        with errors.at("observes"):
            if entry.observes is not None:
                self._formula(entry.observes, entry)
        with errors.at(""):
            self._family(entry)
        errors.raise_if_any()

    def series(self, rows: Rows) -> Series:
        entry = rows.entry
        errors = ErrorCollector()
        with errors.at("observes"):
            formula = self._formula(entry.observes, entry)
        with errors.at(""):
            noise, arguments = self._noise(entry, rows.observations)
        with errors.at("weekday"):
            weekdays = self._weekdays(rows) if entry.weekday else None
        errors.raise_if_any()
        info = entry.reading.info
        if entry.unit is not None or entry.scale != 1:
            info = replace(info, units=entry.unit or "")
        if entry.modelled is not None:
            info = replace(info, modelled=entry.modelled)
        return Series(
            entry.key.at(self.site),
            formula,
            noise,
            tuple(arguments),
            rows.ends,
            entry.offset,
            entry.reading.origin,
            info,
            weekdays,
            has_varying_scale=not self.model.varying.isdisjoint(names_in(*arguments)),
        )

    def _weekdays(self, rows: Rows) -> Weekdays:
        """The strata of one entry are reported alike, and share their factors."""
        entry, calendar = rows.entry, calendar_of(rows, self.clock)
        if entry.name not in self._factors:
            estimate = partial(self._own, entry.model_copy(update={"stratum": {}}))
            self._factors[entry.name] = weekday_factors(rows, calendar, self.clock, estimate)
        return replace(calendar, factors=self._factors[entry.name])

    def _formula(self, observes: str, entry: SeriesSettings) -> sympy.Expr:
        for name in NAME.findall(observes):
            if name not in self.known and (flow := name.removeprefix("cumulative_")) in self.model.flow_rates:
                raise InputError(f'for running totals, write observes = "{flow}" and cumulative = true')
        own = self.model.layout.axes_of(self.model.parse(observes, self.known))
        if lacking := [dimension for dimension in self._within(entry) if dimension not in own]:
            raise InputError(f"strata do not match: the data are by {lacking[0]}, and '{observes[:80]}' is not")
        return self.model.output(observes, self._within(entry))

    def _within(self, entry: SeriesSettings) -> Selection:
        strata = self.model.layout.strata
        with located("stratum"):
            return {axis: strata.require(entry.stratum[axis], axis) for axis in strata.axes(list(entry.stratum))}

    def _family(self, entry: SeriesSettings) -> tuple[type[Noise], list[sympy.Expr]]:
        with located("noise"):
            kind, texts = split_call(entry.noise, '"lognormal" or "lognormal(0.1)"')
            if kind not in NOISE_MODELS:
                meant = f"unknown noise '{kind}'; did you mean '{_OTHER_NAMES.get(kind)}'?"
                raise InputError(meant if kind in _OTHER_NAMES else unknown("noise", kind, NOISE_MODELS))
            family = NOISE_MODELS[kind]
            if len(texts) > family.takes_argument:
                hint = "; the number tested goes in sample_size" if family.is_proportion else ""
                hint += ", the scale; degrees_of_freedom is a key of its own" if family is StudentT else ""
                raise InputError(f"{kind} takes {'one' if family.takes_argument else 'no'} argument{hint}")
            may_be_zero = family is LogitNormal or (
                family.allows_standard_errors and getattr(entry, "standard_error", None) is not None
            )
            may_vary = family.allows_varying_scale and entry.autocorrelation is False and entry.clusters is None
            arguments = [self._argument(entry, text, family.argument_limit, may_be_zero, may_vary) for text in texts]
        if entry.design_effect is not None and family.is_count and family.is_proportion:
            raise InputError(
                f'design_effect does not go with {kind} noise; use noise = "logit_normal", or remove it and let '
                "beta_binomial noise estimate the extra variance"
            )
        if entry.cluster_sd is not None and entry.clusters is None:
            raise InputError('cluster_sd needs clusters = "<column>", to say which rows share an effect')
        if entry.clusters is not None and entry.autocorrelation is not False:
            raise InputError("clusters and autocorrelation cannot go together; remove one")
        for key, is_set, allows in (
            ("clusters", entry.clusters is not None, lambda one: one in WITH_CLUSTERS),
            ("design_effect", entry.design_effect, lambda one: one.allows_design_effect),
            ("autocorrelation", entry.autocorrelation is not False, lambda one: one.allows_autocorrelation),
            ("weekday", entry.weekday, lambda one: not one.is_proportion),
            ("standard_error", entry.standard_error, lambda one: one.allows_standard_errors),
            ("rounding", entry.rounding, lambda one: one.allows_rounding),
            ("degrees_of_freedom", entry.degrees_of_freedom, lambda one: one is StudentT),
        ):
            if is_set and not allows(family):
                others = listed((name for name, one in NOISE_MODELS.items() if allows(one)), word="or")
                are_counts = family.is_count and key != "weekday"
                raise InputError(
                    f"{key} goes with {others} noise, not with {'counts' if are_counts else kind}; "
                    "remove it, or change the noise"
                )
        return family, arguments

    def _noise(self, entry: SeriesSpec, observations: Observations) -> tuple[Noise, list[sympy.Expr]]:
        family, arguments = self._family(entry)
        if entry.rounding or (entry.rounding is None and family.is_published):
            resolution = resolution_of(observations.values / entry.scale, observations.censored != 0) * entry.scale
            observations = replace(observations, resolution=resolution)
        with located(entry.reading.origin):
            if family.is_proportion and entry.scale == 1 and _holds_percentages(entry):
                raise InputError(f"these are percentages; {family.name} noise needs proportions, so add scale = 0.01")
            if observations.standard_errors is not None and family is not LogitNormal:
                advice = "has a standard error of 0; empty that cell, and it takes the median of the others"
                observations.require(observations.standard_errors != 0, advice)
            settings = filter(None, [entry.degrees_of_freedom, entry.design_effect])  # no family takes both
            noise = (family if entry.clusters is None else WITH_CLUSTERS[family])(observations, *settings)
            if isinstance(noise, LogitNormal) and arguments and arguments[0].is_zero:
                observations.require(noise.sampling_sd > 0, "has no limits or sample size, so its sd cannot be 0")
        if not arguments:
            arguments = self._default_arguments(entry, noise)
        if entry.autocorrelation is not False:
            with located("autocorrelation"):
                arguments.append(self._autocorrelation(entry, noise))
        if noise.is_clustered:
            with located("cluster_sd"):
                arguments.append(self._cluster_sd(entry, noise))
        return noise, arguments

    def _cluster_sd(self, entry: SeriesSpec, noise: Noise) -> sympy.Expr:
        if entry.cluster_sd is not None:
            return self._argument(entry, entry.cluster_sd, upper=np.inf, may_be_zero=True)
        # Half-normal, since a few clusters cannot rule out zero, and a log-uniform prior would pile up there.
        size = (float(np.abs(noise.values).max()) or 1.0) if noise.name == "normal" else 1.0
        prior = Prior("halfnormal", (size,), 0, _WIDEST_CLUSTERS * size)
        description = "Standard deviation of the clusters' effects"
        return self._own(entry, OwnScale("cluster_sd", description, 0, prior.upper, 0.3 * size, _FAR_APART), prior)

    def _default_arguments(self, entry: SeriesSpec, noise: Noise) -> list[sympy.Expr]:
        errors = noise.observations.standard_errors
        is_stated = errors is not None and np.isfinite(errors).any() and entry.autocorrelation is False
        if is_stated and not isinstance(noise, Bounds | LogitNormal):  # these have their own rules for sampling errors
            return [number(0)]
        if scale := noise.own_scale():
            name = fresh_name(scale.name, self.known)  # a model may have a sigma of its own
            written = f'noise = "{noise.name}({name})"'
            how = f"To choose its range or value yourself, write {written} and put {name} in [estimate] or [set]."
            advice = (f"{scale.advice[0]} {how}".strip(), f"{scale.advice[1]} {how}".strip())
            return [self._own(entry, replace(scale, advice=advice), Prior("loguniform", (scale.lower, scale.upper)))]
        if not isinstance(noise, Bounds):
            return []
        if np.isnan(noise.typical_relative_sd):
            raise InputError(
                "bounds noise needs published limits: name their columns with lower and upper, "
                'or give a relative error, as in "bounds(0.1)"'
            )
        return [number(noise.typical_relative_sd)]

    def _autocorrelation(self, entry: SeriesSpec, noise: Noise) -> sympy.Expr:
        gaps = np.diff(noise.observations.times)
        if (gaps <= 0).any():
            raise InputError("needs one row for each time")
        if entry.autocorrelation is not True:
            return self._argument(entry, entry.autocorrelation, upper=1, may_be_zero=True)
        # Estimated between neighbouring rows, where a flat prior is sensible whatever the unit of time.
        # It stays at that lag: over a whole unit of time, the correlation of close rows would underflow.
        noise.lag, usual, long = _spacings(gaps) if len(gaps) else (1.0, 1.0, 1.0)
        description = "Correlation between neighbouring errors"
        if noise.lag != long:
            description = (
                f"Correlation between errors {noise.lag:.3g} {plural(self.model.time_unit or 'unit', noise.lag)} apart"
            )
        prior = Prior("uniform", (0, 0.999 ** (noise.lag / long)))
        own = OwnScale("autocorrelation", description, prior.lower, prior.upper, 0.5 ** (noise.lag / usual), _DRIFTING)
        return self._own(entry, own, prior)

    def _argument(
        self, entry: SeriesSettings, text: Any, upper: float, may_be_zero: bool = False, may_vary: bool = False
    ) -> sympy.Expr:
        if isinstance(text, str) and NAME.fullmatch(text.strip()) and text.strip() not in self.known:
            message = unknown("name", text.strip(), self.model.parameters)
            raise InputError(f"{message} (a new parameter needs an entry in [estimate] or [set])")
        value = self.model.output(text, self._within(entry))
        if flows := names_in(value) & self.model.flow_rates.keys():
            raise InputError(f"'{min(flows)}' is a flow; for errors in proportion to it, use lognormal noise")
        if not may_vary and (moving := names_in(value) & self.model.varying):
            raise InputError(f"'{min(moving)}' varies with time; here the argument must be a number or a parameter")
        if value.is_number and not (0 < value < upper or (may_be_zero and value == 0)):
            raise InputError(f"{float(value):g} must be above 0" + (f" and below {upper:g}" if upper < np.inf else ""))
        return value

    def _own(self, entry: SeriesSpec, own: OwnScale, prior: Prior) -> sympy.Expr:
        label = "_".join(re.findall(r"\w+", str(entry.key))).strip("_") or "data"
        name = fresh_name(f"{own.name}_{label}", self.known)
        self.known[name] = None
        description = f"{own.description}: {entry.key}"
        self.own_parameters.append(
            Parameter(
                Key(name),
                prior.lower,
                prior.upper,
                own.start,
                prior,
                is_noise=True,
                description=description,
                advice_on_bounds=own.advice,
            )
        )
        return sympy.Symbol(name)


def _spacings(gaps: np.ndarray) -> tuple[float, float, float]:
    """The short, the median and the long gap between rows. They are the same unless the spacing is mixed."""
    usual = float(np.median(gaps))
    close, distant = gaps[gaps < usual / _OTHER_SPACING], gaps[gaps > usual * _OTHER_SPACING]
    short = _spacings(close)[0] if len(close) >= _FEWEST_GAPS else usual
    long = _spacings(distant)[2] if len(distant) >= _FEWEST_GAPS else usual
    return min(short, _MOST_GAPS_IN_LAG * float(gaps.min())), usual, long


def _holds_percentages(entry: SeriesSpec) -> bool:
    """Whole percentages would pass for counts, and those below 1 for proportions."""
    if entry.unit is not None:
        return bool(_PERCENT.search(entry.unit))
    return bool(_PERCENT.search(f"{entry.reading.info.units} {entry.reading.name}"))
