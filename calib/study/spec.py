"""What a study says, typed and with every file read. A format produces one, and the problem is made from it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from calib.model import Model
from calib.model.schema import ResetEntry
from calib.study.entries import (
    ConvergenceCriteria,
    Decisions,
    EstimateEntry,
    FitSettings,
    ProjectSettings,
    ScenarioEntry,
    SeriesSettings,
    SeriesSpec,
    TargetEntry,
    Time,
    Uncertain,
    Value,
    ValueEntry,
)


@dataclass(frozen=True)
class SiteSpec:
    preset: str | None = None
    values: Mapping[str, Value] = field(default_factory=dict)
    """In place of the model's own."""
    series: tuple[SeriesSpec, ...] = ()
    start: Time | None = None
    resets: tuple[ResetEntry, ...] = ()
    """They come before the model's own."""


@dataclass(frozen=True)
class StudySpec:
    """Each field is the key or table of a study file with that name. A study without sites has one, named ""."""

    model: Model
    sites: Mapping[str, SiteSpec] = field(default_factory=lambda: {"": SiteSpec()})
    title: str | None = None
    description: str = ""
    assumptions: tuple[str, ...] = ()
    preset: str | None = None
    start: Time | None = None
    engine: str = "auto"
    parameters: Mapping[str, Value] = field(default_factory=dict)
    define: Mapping[str, Value] = field(default_factory=dict)
    estimate: Mapping[str, EstimateEntry] = field(default_factory=dict)
    assume: Mapping[str, Uncertain] = field(default_factory=dict)
    fit: FitSettings = field(default_factory=FitSettings)
    sample: ConvergenceCriteria = field(default_factory=ConvergenceCriteria)
    project: ProjectSettings = field(default_factory=ProjectSettings)
    scenarios: Mapping[str, ScenarioEntry] = field(default_factory=dict)
    costs: Mapping[str, float] = field(default_factory=dict)
    decisions: Decisions = field(default_factory=Decisions)
    targets: tuple[TargetEntry, ...] = ()
    notes: tuple[str, ...] = ()
    """How the files were understood."""
    left_out: tuple[str, ...] = ()
    """The optional entries that their sources do not have."""

    @property
    def series(self) -> list[SeriesSpec]:
        return [one for site in self.sites.values() for one in site.series]

    @property
    def has_costs(self) -> bool:
        return bool(self.scenarios) and (bool(self.costs) or any(one.cost != 0 for one in self.scenarios.values()))

    def formulas(self) -> Iterator[object]:
        """Those of its values, its sites' resets and its scenarios."""
        for values in (self.parameters, self.define, *(site.values for site in self.sites.values())):
            for one in values.values():
                yield from texts_in([one.value, one.values] if isinstance(one, ValueEntry) else one)
        yield from texts_in([one.given for site in self.sites.values() for one in site.resets])
        for scenario in self.scenarios.values():
            yield from (scenario.cost, *scenario.set.values(), *scenario.scale.values())
            for event in scenario.events:
                yield from (event.amount, event.every, event.until)
                yield from event.at if isinstance(event.at, list) else [event.at]


@dataclass
class Gaps:
    """What a format had to leave out of a specification, and has reported.

    Told of these, the assembly looks for further mistakes, but finds none that only follows from a gap.
    """

    names: defaultdict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    """Of entries, by the table that they are in."""
    formulas: list[str] = field(default_factory=list)
    """Any that those entries hold."""
    series: list[SeriesSettings] = field(default_factory=list)
    scenario_keys: defaultdict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    lacks_horizon: bool = False
    has_sites: bool = False


def texts_in(part: object) -> list[str]:
    """Every text in some nested lists and tables. Any may be a formula."""
    if isinstance(part, Mapping | list):
        return [text for item in (part.values() if isinstance(part, Mapping) else part) for text in texts_in(item)]
    return [part] if isinstance(part, str) else []
