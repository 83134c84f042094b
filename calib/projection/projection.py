"""The future under each scenario, and the decisions that rest on it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calib.errors import ComputationError, InputError, located, unknown
from calib.model import names_in
from calib.projection.averted import averted_table, combined, strategy_table
from calib.projection.bands import ProjectionDraws, project_draws
from calib.projection.budgets import BudgetSplit, cost_table, split_budget
from calib.projection.forecast import Forecast, for_forecasts, forecasts
from calib.projection.hubverse import hubverse_table, in_calendar_weeks
from calib.projection.simulator import ScenarioSimulator
from calib.projection.targets import LeastEffort, least_effort, value_at
from calib.projection.transmission import Transmission
from calib.projection.trend import Trend, trend_at
from calib.quantiles import QUANTILE_LEVELS
from calib.schema import checked
from calib.study.clock import as_time
from calib.study.cutoff import SAME_TIME
from calib.study.decisions import check_target, describe_target
from calib.study.entries import TargetEntry
from calib.study.featured import featured_outputs
from calib.study.interventions import BASELINE, Scenario
from calib.study.outputs import R_T, has_effective_number, output_formulas
from calib.study.study import Study


@dataclass(frozen=True, eq=False, repr=False)
class ScenarioResults:
    """Every scenario on the same draws. Each table is computed when it is first asked for."""

    study: Study
    simulator: ScenarioSimulator

    @cached_property
    def draws(self) -> ProjectionDraws:
        asked, own = self.study.spec.project.outputs, self.transmission
        own = own if own and (R_T in asked or not own.reason) else None
        result = project_draws(
            self.simulator, list(self.study.scenarios.values()), asked, own, self._rows_within_data()
        )
        if not result.is_solved[BASELINE].any():
            raise ComputationError(
                f"No draw could be solved under the scenario '{BASELINE}': {self.simulator.explain_failure({}, 0)}. "
                "Mend the model, or project less far."
            )
        return result

    @cached_property
    def transmission(self) -> Transmission | None:
        """None if the model has no infected compartments, or an R_t of its own."""
        return Transmission(self.simulator) if has_effective_number(self.study.model) else None

    @cached_property
    def trends(self) -> dict[str, Trend]:
        """Of the baseline when the data end, at each site."""
        pairs = zip(self.study.problem.sites, self.simulator.populations, strict=True)
        return {
            site.name: trend_at(self.study, self.simulator, self.transmission, site, population)
            for site, population in (pairs if self.study.problem.series else ())
        }

    def forecasts(self, scenario: str) -> list[Forecast]:
        """Of each fitted series. Only the baseline's are kept."""
        if scenario == BASELINE:
            return self._baseline_forecasts
        return list(forecasts(self.study, self._forecaster, self._named([scenario])[0].efforts))

    @cached_property
    def _forecaster(self) -> ScenarioSimulator:
        return for_forecasts(self.simulator)

    @cached_property
    def _baseline_forecasts(self) -> list[Forecast]:
        return list(forecasts(self.study, self._forecaster, {}))

    @cached_property
    def forecast(self) -> pd.DataFrame:
        """Median and 95% band of what each fitted series will report, with its noise, under each scenario."""
        columns, tables = ["scenario", "series", "time", "median", "lower", "upper"], []
        for name in self.study.scenarios:
            for one in self.forecasts(name):
                values = (name, one.series.name, self.study.clock.labels(one.times), *one.quantiles(QUANTILE_LEVELS).T)
                tables.append(pd.DataFrame(dict(zip(columns, values, strict=True))))
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=columns)

    def hubverse(
        self, weeks: str | None = None, *, scenario: str = BASELINE, reference_date: Any = None, location: str = "all"
    ) -> pd.DataFrame:
        """The forecast as 23 quantiles, in the table that forecast hubs take.

        Parameters
        ----------
        weeks : {"mmwr", "iso"}, optional
            Add daily counts up into weeks that end on Saturday, or on Sunday. A week that begins within the data
            includes its observed days. Series that cannot be added up so are left out. By default each series keeps
            its own spacing.
        scenario : str, default "baseline"
            The scenario to forecast.
        reference_date : str or date, optional
            The day from which horizons count. By default the day before the forecast's first period.
        location : str, default "all"
            What to call the place. Sites go by their own names.

        Returns
        -------
        pandas.DataFrame
            `reference_date`, `target` (the series), `horizon` (in its periods), `target_end_date` (the period's last
            day), `location`, `output_type`, `output_type_id` (the quantile's level) and `value`.

        Examples
        --------
        >>> import calib
        >>> data = {"dataset": "boarding_school", "indicator": "in_bed", "observes": "I", "noise": "poisson"}
        >>> study = calib.build_study(model="sir", start="1978-01-21", data=[data], project={"ahead": 3})
        >>> calib.project(study).hubverse()["horizon"].unique().tolist()
        [1, 2, 3]
        """
        every, reference = self.forecasts(scenario), None
        if weeks is not None:
            every, reference = in_calendar_weeks(every, self.study, weeks)
            if not every:
                raise InputError(
                    "weeks: this needs dated counts by day, or by those very weeks, that fill a week of the forecast, "
                    "in a model whose time_unit is shorter than a year"
                )
        with located("reference_date"):
            if (day := None if reference_date is None else as_time(reference_date)) is not None:
                closes = day.normalize() + pd.Timedelta(days=1) if isinstance(day, pd.Timestamp) else day
                reference = self.study.clock.number(closes)
        return hubverse_table(every, self.study, reference, location)

    def _rows_within_data(self) -> dict[str, int]:
        """Of each featured output, if the study has curves. A flow's period must begin within the data."""
        study, times = self.study, self.simulator.edges[:-1]
        end = {True: study.span.data_end - SAME_TIME, False: study.span.data_end + SAME_TIME}
        names = featured_outputs(study) if study.curves else []
        formulas = output_formulas(study.model, study.spec.project.outputs)
        is_flow = {
            name: bool(names_in(formulas[name]) & {*study.model.flow_rates}) for name in names if name in formulas
        }
        return {name: count for name, own in is_flow.items() if (count := int((times < end[own]).sum()))}

    @cached_property
    def table(self) -> pd.DataFrame:
        """Median and 95% band of each output at every step. A flow is its total over the step that begins then."""
        bands = self.draws.bands
        return bands.assign(time=self.study.clock.labels(bands["time"]))

    def averted(self, outcome: str | None = None) -> pd.DataFrame:
        """How much of a flow each scenario averts: the baseline's total less its own, draw by draw.

        A scenario's totals run from its own beginning to the end of the last period.

        Parameters
        ----------
        outcome : str, optional
            A named flow, or `new_infections` or `deaths` for all flows so marked. By default new infections or, if
            no flow is marked as one, the first flow of deaths or else the first named flow.

        Returns
        -------
        pandas.DataFrame
            A row for each `scenario`, with the `output`; the `median` averted and its 95% limits, `lower` and
            `upper`; the same as a `percent` of the baseline's total; and `probability_best`, that it averts most.
            `failed_share` is the share of draws that could not be solved for it, and are left out of its row.

        Examples
        --------
        >>> import calib
        >>> scenarios = {"distancing": {"from": 0, "scale": {"beta": 0.5}}}
        >>> study = calib.build_study(model="sir", start=0, project={"until": 60}, scenarios=scenarios)
        >>> calib.project(study).averted()[["scenario", "median", "percent"]].round()
             scenario  median  percent
        0  distancing   272.0     38.0
        """
        flows, simulator = self.simulator.flows_of(outcome), self.simulator
        since = {name: simulator.first_change(one.efforts) for name, one in self.study.scenarios.items()}
        del since[BASELINE]

        def totals(keys: Iterable[tuple[str, float]]) -> np.ndarray:
            rows = [self.draws.totals[key][flows].to_numpy().sum(axis=1) for key in keys]
            return np.reshape(rows, (len(since), simulator.count))

        table = averted_table(list(since), totals((BASELINE, time) for time in since.values()), totals(since.items()))
        table.insert(1, "output", outcome or " + ".join(flows))
        return table

    def strategies(self, scenarios: Sequence[str] | None = None, outcome: str | None = None) -> pd.DataFrame:
        """Every combination of the scenarios, ranked by how much of the outcome it averts.

        Parameters
        ----------
        scenarios : sequence of str, optional
            Names of scenarios. By default each one that is neither the baseline nor a combination.
        outcome : str, optional
            The flow to avert, as in `averted`. By default new infections.

        Returns
        -------
        pandas.DataFrame
            A row for each `strategy`, with its `rank` and the numbers of `averted`. One that fails in over 5% of
            draws goes last.

        Examples
        --------
        >>> import calib
        >>> scenarios = {"distancing": {"from": 0, "scale": {"beta": 0.5}}}
        >>> scenarios["isolation"] = {"from": 0, "scale": {"gamma": 1.5}}
        >>> study = calib.build_study(model="sir", start=0, project={"until": 60}, scenarios=scenarios)
        >>> calib.project(study).strategies()["strategy"].tolist()
        ['distancing + isolation', 'distancing', 'isolation']
        """
        return strategy_table(self.simulator, self._single(scenarios), outcome)

    def least_effort(
        self,
        scenario: str | Sequence[str],
        output: str,
        at: Any,
        *,
        below: float | None = None,
        reduction: float | None = None,
        since: Any = None,
        probability: float = 0.8,
    ) -> LeastEffort:
        """The least share of a scenario's change that brings an output down to a target.

        Give either `below`, or `reduction` and `since`.

        Parameters
        ----------
        scenario : str or sequence of str
            The name of a scenario, or of several that are applied together.
        output : str
            An output, or a formula of the model's names. A flow means its total over the unit of time that begins
            at `at`.
        at : number, str or date
            The time at which the target must be met.
        below : float, optional
            The target as a level, which the output may not exceed.
        reduction : float, optional
            The target as a fall, such as 0.9 for 90%, from each draw's own baseline at `since`.
        since : number, str or date, optional
            The time from which `reduction` is measured.
        probability : float, default 0.8
            The share of draws that must reach the target.

        Returns
        -------
        LeastEffort
            Its `effort` is from 0 to 1, or None if full effort is not enough.

        Examples
        --------
        >>> import calib
        >>> scenarios = {"distancing": {"from": 0, "scale": {"beta": 0.5}}}
        >>> study = calib.build_study(model="sir", start=0, project={"until": 60}, scenarios=scenarios)
        >>> round(calib.project(study).least_effort("distancing", "R", 60, below=600).effort, 2)
        0.69
        """
        keys = {
            "scenario": scenario,
            "output": output,
            "at": at,
            "below": below,
            "reduction": reduction,
            "since": since,
        }
        given = {key: value for key, value in keys.items() if value is not None} | {"probability": probability}
        study, target = self.study, checked(TargetEntry, given)
        check_target(target, study.spec, study.model, study.span, study.until)
        return self._least_effort(target)

    def _least_effort(self, target: TargetEntry) -> LeastEffort:
        model, number = self.study.model, self.study.clock.number
        formula = model.output(target.output, has_time=False)
        ceiling: Any = target.below
        if target.reduction is not None:
            ceiling = (1 - target.reduction) * value_at(self.simulator, {}, formula, number(target.since))
        scenario = combined(self._named(target.scenario))
        return least_effort(self.simulator, scenario, formula, number(target.at), ceiling, target.probability)

    @cached_property
    def decisions(self) -> dict[str, pd.DataFrame]:
        """The tables that the study's [costs] and [decisions] ask for: `costs`, `strategies`, `targets`, `budget`."""
        asked, clock, tables = self.study.spec.decisions, self.study.clock, {}
        if self.study.spec.has_costs:
            tables["costs"] = self.cost_effectiveness(outcome=asked.outcome)
        if asked.strategies:
            tables["strategies"] = self.strategies(asked.strategies, asked.outcome)
        rows = []
        for target in self.study.spec.targets:
            one = self._least_effort(target)
            rows.append(
                (describe_target(target, clock), one.scenario, one.effort, one.probability, str(one), one.failed_share)
            )
        if rows:
            columns = ["target", "scenario", "effort", "probability", "answer", "failed_share"]
            tables["targets"] = pd.DataFrame(rows, columns=columns)
        if isinstance(split := self.budget, BudgetSplit):
            averted = dict(
                zip(("total_averted", "total_averted_lower", "total_averted_upper"), split.averted, strict=True)
            )
            tables["budget"] = split.table.assign(budget=split.budget, **averted)
        return tables

    @cached_property
    def budget(self) -> BudgetSplit | ComputationError | None:
        """The split that the study asks for, or why there is none: that must not cost the other results."""
        asked = self.study.spec.decisions
        try:
            return self.split_budget(asked.budget, asked.budget_for, asked.outcome) if asked.budget else None
        except ComputationError as error:
            return error

    def cost_effectiveness(self, scenarios: Sequence[str] | None = None, outcome: str | None = None) -> pd.DataFrame:
        """Each scenario's cost over the baseline, what it averts, and the cost for each one averted.

        Parameters
        ----------
        scenarios : sequence of str, optional
            Names of scenarios. By default all but the baseline.
        outcome : str, optional
            The flow to avert, as in `averted`. By default new infections.

        Returns
        -------
        pandas.DataFrame
            A row for each `scenario`, with the median `cost` and `averted`, and `cost_per_averted`: mean cost over
            mean averted, or infinity if nothing is averted. Each has 95% limits, such as `cost_lower` and
            `cost_upper`. `failed_share` is as in `averted`. Costs are discounted at the study's rate, and cases are
            not.

        Examples
        --------
        >>> import calib
        >>> scenarios = {"distancing": {"from": 0, "scale": {"beta": 0.5}, "cost": 10}}
        >>> study = calib.build_study(model="sir", start=0, project={"until": 60}, scenarios=scenarios)
        >>> calib.project(study).cost_effectiveness()[["cost", "averted", "cost_per_averted"]].round(1)
            cost  averted  cost_per_averted
        0  610.0    272.0               2.2
        """
        names = [name for name in self.study.scenarios if name != BASELINE] if scenarios is None else scenarios
        return cost_table(self.simulator, self._named(names), outcome)

    def split_budget(
        self, budget: float, scenarios: Sequence[str] | None = None, outcome: str | None = None
    ) -> BudgetSplit:
        """The effort on each scenario that averts most, on average, for a total budget.

        Parameters
        ----------
        budget : float
            The most that the mean cost over the baseline may be, for the whole projection.
        scenarios : sequence of str, optional
            Names of scenarios. By default each one that is neither the baseline nor a combination.
        outcome : str, optional
            The flow to avert, as in `averted`. By default new infections.

        Returns
        -------
        BudgetSplit
            Each scenario's effort and spending, and what they avert together.

        Examples
        --------
        >>> import calib
        >>> scenarios = {"distancing": {"from": 0, "scale": {"beta": 0.5}, "cost": 10}}
        >>> scenarios["isolation"] = {"from": 0, "scale": {"gamma": 1.5}, "cost": 2}
        >>> study = calib.build_study(model="sir", start=0, project={"until": 60}, scenarios=scenarios)
        >>> calib.project(study).split_budget(100).table.round(2)
             scenario  effort  spending
        0  distancing    0.00       0.0
        1   isolation    0.82     100.0
        """
        return split_budget(self.simulator, self._single(scenarios), budget, outcome)

    def failed_share(self, scenario: str) -> float:
        return float((~self.draws.is_solved[scenario]).mean())

    def _named(self, names: Sequence[str]) -> list[Scenario]:
        known = [name for name in self.study.scenarios if name != BASELINE]
        if unknown_names := [name for name in names if name not in known]:
            raise InputError(*(unknown("scenario", name, known) for name in unknown_names))
        if not names:
            raise InputError("the study has no [scenarios]")
        return [self.study.scenarios[name] for name in dict.fromkeys(names)]

    def _single(self, names: Sequence[str] | None) -> list[Scenario]:
        """By default, every scenario that is not itself a combination."""
        every = [name for name, one in self.study.scenarios.items() if len(one.efforts) == 1 and name in one.efforts]
        return self._named(every if names is None else names)
