"""From a specification to a `Study`. Every mistake is reported at once."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from calib import limits
from calib.errors import ErrorCollector, InputError, unknown
from calib.findings import Finding, worst_first
from calib.model import Model, load_model
from calib.problem import Problem, Series, Site
from calib.solve.engines import ENGINES
from calib.study import doubts
from calib.study.checks import Check, check_from, require_keys_agree, rows_in_span
from calib.study.clock import Clock
from calib.study.cutoff import NO_CUTOFF, Cutoff
from calib.study.decisions import check_decisions
from calib.study.entries import SeriesSpec
from calib.study.events import event_findings
from calib.study.grid import MOST_FORECAST_ROWS, Continuation, continuation_of
from calib.study.levers import initial_value_findings
from calib.study.observing import SeriesBuilder
from calib.study.outputs import asked_output
from calib.study.pooling import link_hyperparameters
from calib.study.roles import Unknowns, new_names, uses, without_idle
from calib.study.rows import Rows, known_at, rows_of
from calib.study.scenarios import scenarios_from
from calib.study.site_model import site_model
from calib.study.spec import Gaps, StudySpec
from calib.study.strata import about_events, about_overlap
from calib.study.study import Study
from calib.study.timeline import check_start, clock_and_start, site_start, span_and_until
from calib.study.totals import about_totals
from calib.study.unknowns import Span


def assemble(
    spec: StudySpec, errors: ErrorCollector | None = None, gaps: Gaps | None = None, cutoff: Cutoff = NO_CUTOFF
) -> Study:
    """`errors` and `gaps` are those that a format met in reading the specification.

    Rows of data and of tables that were not known at the `cutoff` are not used, and those of data are held out.
    """
    return _Assembly(without_idle(spec), errors or ErrorCollector(), gaps or Gaps(), cutoff).study()


_Parted = tuple[Rows | None, Rows | None]
"""A series' rows that are fitted, and those that are held out."""


class _Assembly:
    def __init__(self, spec: StudySpec, errors: ErrorCollector, gaps: Gaps, cutoff: Cutoff) -> None:
        self.spec, self.errors, self.gaps, self.cutoff = spec, errors, gaps, cutoff
        self.notes = list(spec.notes)
        self.findings: list[Finding] = []
        self.unknowns = Unknowns(gaps.has_sites or "" not in spec.sites)
        self.held_out: dict[str, Rows] = {}
        self.continuations: dict[str, Continuation] = {}
        self.checks: list[Check] = []
        self.second_hand: dict[str, int] = {}

    def study(self) -> Study:
        spec, errors, gaps, unknowns = self.spec, self.errors, self.gaps, self.unknowns
        if spec.engine not in ("auto", *ENGINES):
            errors.add("", unknown("engine", spec.engine, ["auto", *ENGINES]))

        clock, start = self.clock_and_start()
        starts = dict.fromkeys(spec.sites, start)
        for name, own in spec.sites.items():
            with errors.at(f"[sites.{name}] start"):
                starts[name] = site_start(own.start, clock, start)
        rows = {name: self.rows(site.series, clock, starts[name]) for name, site in spec.sites.items()}
        every = [one for site in rows.values() for one in site.values()]
        is_whole = len(every) == len(spec.series) and not (gaps.series or gaps.lacks_horizon)
        parted = {
            site: {
                position: known_at(self.cutoff, one, spec.model, clock) if one.entry.fitted else (None, None)
                for position, one in own.items()
            }
            for site, own in rows.items()
        }
        used = [known for site in parted.values() for known, _ in site.values() if known]
        fitted = [one for one in every if one.entry.fitted]
        timed = fitted if fitted or spec.project.until is not None else every  # checks, only if nothing else can
        span, until = span_and_until(timed, used, is_whole, clock, start, spec.project, errors)
        if spec.project.until is not None and spec.project.ahead is not None:
            self.notes.append("The projection ends at its `until`, so `ahead` is not used.")
        added = new_names(spec, gaps, errors)
        parts = {site: self.site(site, parted[site], added, span) for site in spec.sites}
        models = {site: model for site, (model, _) in parts.items()}
        for site in spec.sites:
            self.add_checks(site, rows[site].values(), models[site], starts[site], span)
        link_hyperparameters(unknowns.estimated, unknowns.curves, models, spec, gaps, errors)
        model = next(iter(parts.values()))[0]
        interventions, scenarios = scenarios_from(spec.scenarios, gaps, model, span, until, errors)
        self.check_outputs(model, (span.horizon - start) / span.step * len(scenarios) * len(parts))
        check_decisions(spec, gaps, model, span, until, errors)
        errors.raise_if_any()

        for values in (spec.parameters, spec.define, *(site.values for site in spec.sites.values())):
            self.findings += doubts.about_values(values.values(), span)
        self.findings += about_events(spec, model)
        self.findings += [
            one
            for site in spec.sites.values()
            for one in about_overlap([one for one in site.series if one.fitted], model)
        ]
        self.findings += initial_value_findings((one for one, _ in parts.values()), interventions, start)
        problem = self.problem(parts, starts)
        self.findings += event_findings(problem.sites, problem.parameters, interventions, span)
        return Study(
            title="Untitled study" if spec.title is None else spec.title,
            description=spec.description,
            assumptions=spec.assumptions,
            problem=problem,
            scenarios=scenarios,
            notes=tuple(dict.fromkeys(self.notes)),
            warnings=worst_first(self.findings),
            spec=spec,
            span=span,
            until=until,
            interventions=interventions,
            assumed=tuple(unknowns.assumed.values()),
            curves=tuple(unknowns.curves.values()),
            drawn=unknowns.drawn,
            held_out=self.held_out,
            continuations=self.continuations,
            checks=tuple(self.checks),
            second_hand=self.second_hand,
        )

    def clock_and_start(self) -> tuple[Clock, float]:
        spec = self.spec
        units = {spec.model.time_unit}
        with self.errors.at("preset"):  # a preset may bring its own unit
            units = {load_model(spec.model, site.preset or spec.preset).time_unit for site in spec.sites.values()}
            if len(units) > 1:
                raise InputError("the sites' presets have different time units")
        unit = min(units)
        with self.errors.at("start" if spec.start is not None else "[[data]]"):
            clock, start = clock_and_start(spec, unit)
            if spec.start is None and spec.series and any(site.start is None for site in spec.sites.values()):
                self.notes.append(f"There is no `start`, so the initial values are those at {clock.text(start)}.")
            return clock, start
        # Dates, and a model with no unit: go on as if in days, to find the other mistakes.
        return clock_and_start(spec, "day")

    def rows(self, entries: Sequence[SeriesSpec], clock: Clock, start: float) -> dict[int, Rows]:
        """By the entry's position. One whose rows cannot be made is absent."""
        found, names = {}, [entry.key for entry in entries]
        for position, entry in enumerate(entries):
            if names.count(entry.key) > 1:
                self.errors.add(f"[[data]] {entry.key}", "two series have this name; give each its own 'name'")
            with self.errors.at(f"[[data]] {entry.key}"):
                found[position] = rows_of(entry, self.spec.model, clock)
                self.notes += found[position].notes
                require_keys_agree(entry)
                if entry.fitted:
                    check_start(found[position], clock, start)
        return found

    def site(self, site: str, rows: dict[int, _Parted], added: Sequence[str], span: Span) -> tuple[Model, list[Series]]:
        model = site_model(self.spec, self.spec.sites[site], added, span, self.cutoff, self.errors)
        model = self.unknowns.add_site(site, self.spec, model, span, self.errors)
        self.findings += doubts.about_model(self.spec.model, model, span)
        builder = SeriesBuilder(model, site, span.clock)
        for unread in self.gaps.series:
            with self.errors.at(f"[[data]] {unread.name}"):
                builder.check(unread)
        series = []
        for position, entry in enumerate(self.spec.sites[site].series):
            with self.errors.at(f"[[data]] {entry.key}"):
                if position not in rows:
                    builder.check(entry)
                    continue
                used, later = rows[position]
                if used:
                    series.append(builder.series(used))
                    self.take_note(used, series[-1], model, span)
                    self.findings += about_totals(used, series[-1], model, span)
                    self.continue_series(series[-1].name, used, span)
                    if later:
                        self.held_out[series[-1].name] = later
        return self.unknowns.add_noise(site, builder.own_parameters, model), series

    def continue_series(self, name: str, rows: Rows, span: Span) -> None:
        if not math.isfinite(span.closing):  # the study has a mistake, which is reported
            return
        self.continuations[name] = own = continuation_of(rows, span.clock, span.closing)
        if own.share_of_days < 1:
            days = f"{7 * own.share_of_days:.0f} days of the week"
            self.notes.append(f"'{name}' has rows on only {days}, and so have its forecast and its weekly totals.")
        if len(own.times) == MOST_FORECAST_ROWS:
            last = span.clock.text(own.times[-1])
            self.notes.append(f"The forecast of '{name}' stops at {last}, after {MOST_FORECAST_ROWS:,} rows.")

    def add_checks(self, site: str, every: Iterable[Rows], model: Model, start: float, span: Span) -> None:
        """A back-test has none: it scores only what it holds out."""
        for whole in every:
            if whole.entry.fitted or self.cutoff != NO_CUTOFF:
                continue
            rows, notes = rows_in_span(whole, start, span)
            self.notes += notes
            with self.errors.at(f"[[data]] {whole.entry.key}"):
                check = check_from(rows or whole, model, site, span.clock)
                if rows:
                    self.checks.append(check)
                    self.take_note(rows, check.series, model, span)

    def take_note(self, rows: Rows, series: Series, model: Model, span: Span) -> None:
        self.findings += doubts.about_series(rows, series, model, span)
        if rows.is_second_hand is not None:
            self.second_hand[series.name] = int(rows.is_second_hand.sum())

    def check_outputs(self, model: Model, rows_of_each: float) -> None:
        outputs = model.outputs
        for text in self.spec.project.outputs:
            with self.errors.at("[project] outputs"):
                asked_output(text, model)
        for name in self.spec.costs:
            with self.errors.at("[costs]"):
                if name not in outputs and not {*model.layout.members(name)} <= {*outputs}:
                    raise InputError(unknown("output", name, outputs))
        if (size := rows_of_each * len(outputs)) > limits.OUTPUT_VALUES:
            self.errors.add(
                "[project] until",
                f"the projection would have {size:,.0f} rows, more than the limit of {limits.OUTPUT_VALUES:,}",
            )

    def problem(self, parts: dict[str, tuple[Model, list[Series]]], starts: dict[str, float]) -> Problem:
        unknowns = self.unknowns
        sites = [
            Site(name, model, starts[name], series, unknowns.fitted_in(name), self.spec.engine)
            for name, (model, series) in parts.items()
        ]
        in_mean, in_noise = uses(sites)
        parameters = [replace(one, is_noise=key in in_noise - in_mean) for key, one in unknowns.estimated.items()]
        problem = Problem(sites, parameters, [one.walk for one in unknowns.curves.values() if one.walk and one.knots])
        hyperparameters = problem.prior.hierarchy.hyperparameters if problem.prior.hierarchy else ()
        others = [one for row, one in enumerate(parameters) if row not in hyperparameters]
        self.findings += doubts.about_parameters(others, sites)
        return problem
