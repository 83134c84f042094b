"""Which names a study adds, estimates and assumes, across its sites."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from calib.errors import ErrorCollector, InputError, unknown
from calib.keys import Key
from calib.model import Model, names_in, with_values
from calib.model.formula import NAME
from calib.model.strata import split_name
from calib.problem import Parameter, Site
from calib.study.curves import estimated_curve
from calib.study.entries import CurveEntry, EstimateEntry, SeriesSettings, Uncertain
from calib.study.pooling import names_in_priors
from calib.study.spec import Gaps, StudySpec
from calib.study.strata import Tie, owners, ties, with_strata_asked
from calib.study.unknowns import Curve, Span, Unknown, assumed, estimated, in_model_time, parameter_from

_TOP_LEVEL = {*StudySpec.__annotations__, "base", "remove", "country", "source", "format", "set", "data"} - {
    "targets",
    "notes",
}


def without_idle(spec: StudySpec) -> StudySpec:
    """Without the `optional` estimates that neither the model's course nor any fitted series uses."""
    if not (optional := {name for name, entry in spec.estimate.items() if entry.optional}):
        return spec
    model = spec.model
    own = [*model.compartments.values(), *model.equations.values()]
    own += [one.formula for one in model.transfers] + [time for event in model.events for time in event.timing]
    own += [formula for reset in model.resets for formula in reset.formulas]
    own += [value for table in model.tables.values() for value in table.values]
    texts = [*spec.formulas(), *(text for one in spec.series if one.fitted for text in _formulas_of(one))]
    used = {*(model.layout.key(name).name for name in names_in(*own)), *names_in_priors(spec), *_mentioned(texts)}
    # Unlike `Model.needs`, this takes a name's strata together: a study's formulas are still text here.
    waiting = dict(model.definitions)
    while reached := [name for name in waiting if model.layout.key(name).name in used]:
        used |= {model.layout.key(name).name for name in names_in(*map(waiting.pop, reached))}
    idle = {name for name in optional if split_name(name)[0] not in used}
    return replace(spec, estimate={name: entry for name, entry in spec.estimate.items() if name not in idle})


def _formulas_of(series: SeriesSettings) -> list[object]:
    return [series.observes, series.noise.partition("(")[2], series.autocorrelation, series.cluster_sd]


def _mentioned(formulas: Iterable[object]) -> set[str]:
    return {name for text in formulas if isinstance(text, str) for name in NAME.findall(text)}


def new_names(spec: StudySpec, gaps: Gaps, errors: ErrorCollector) -> list[str]:
    """Names that only the study's own formulas use, such as noise scales. Any other new name is a slip."""
    unread = [*gaps.names["parameters"], *gaps.names["define"]]
    known = [*spec.model.written_names, *spec.parameters, *spec.define, *unread]
    of_series = (text for one in (*spec.series, *gaps.series) for text in _formulas_of(one))
    mentioned = _mentioned([*spec.formulas(), *gaps.formulas, *of_series])
    in_priors = names_in_priors(spec)
    mentioned |= in_priors - {*spec.estimate, *gaps.names["estimate"]}
    mentioned -= {"t", *spec.model.flow_rates}
    roles = {
        "estimate": [*spec.estimate, *gaps.names["estimate"]],
        "assume": [*spec.assume, *gaps.names["assume"]],
        "set": [*(name for site in spec.sites.values() for name in site.values), *gaps.names["set"]],
    }
    new = [name for name in unread if name in mentioned | {*spec.estimate, *spec.assume} and not spec.model.has(name)]
    for section, names in roles.items():
        for name in names:
            first, *others = [role for role in roles if name in roles[role]]
            if others:
                errors.add(f"[{first}] {name}", f"is also in [{others[0]}]; keep it in one of them")
            if (name := split_name(name)[0]) in known:
                continue
            if name in mentioned:
                new.append(name)
            elif name not in in_priors and not errors.are_many:
                errors.add(f"[{section}]", _unknown_name(name, section, known, spec.model))
    return new


def _unknown_name(name: str, section: str, known: Sequence[str], model: Model) -> str:
    if name in model.flow_rates:
        return f"'{name}' is a flow; name a parameter of its rate"
    if name in _TOP_LEVEL:
        return f"'{name}' belongs at the top of the file, above every [table]"
    message = unknown("name" if section == "set" else "parameter", name, known)
    if name.startswith(("sigma", "size", "rho", "sd")):
        return f'{message} (a noise scale must be named where it is used: noise = "normal({name})")'
    return message


class Unknowns:
    """Gathers what differs from draw to draw, across the sites."""

    def __init__(self, has_sites: bool) -> None:
        self.has_sites = has_sites
        self.estimated: dict[Key, Parameter] = {}
        self.assumed: dict[Key, Parameter] = {}
        self.curves: dict[Key, Curve] = {}
        self.drawn: dict[str, dict[str, Key]] = {}

    def add_site(self, site: str, spec: StudySpec, model: Model, span: Span, errors: ErrorCollector) -> Model:
        """The site's model, with a parameter for everything that is estimated or assumed."""
        self.drawn[site] = {}
        new: dict[str, Any] = {}
        initial: dict[str, str] = {}
        model = with_strata_asked(model, spec, errors)
        owner = owners(
            model, {"set": spec.sites[site].values, "estimate": spec.estimate, "assume": spec.assume}, errors
        )
        for section, found in (("estimate", self.estimated), ("assume", self.assumed)):
            for name, given in getattr(spec, section).items():
                with errors.at(f"[{section}] {name}"):
                    entry = in_model_time(given, span.clock)
                    for tie in ties(name, entry, model, owner):
                        one = self._unknown(tie, entry, model, span)
                        if model.has(name):
                            self._register(one, site, found, tie.key)
                            new |= one.new
                            initial |= one.initial | dict.fromkeys(tie.others, tie.name)
                        elif name in names_in_priors(spec):  # a hyperparameter, which no model needs
                            self._register(one, site, found, tie.key)
                            self.drawn[site] = {
                                local: key for local, key in self.drawn[site].items() if local not in one.new
                            }
        with errors.at("[estimate]"):
            return with_values(model, initial, new)
        return model

    def _unknown(self, tie: Tie, entry: Uncertain, model: Model, span: Span) -> Unknown:
        if isinstance(entry, CurveEntry):
            one = estimated_curve(tie.name, entry, model, span)
        elif isinstance(entry, EstimateEntry):
            one = estimated(tie.name, entry, model)
        else:
            one = assumed(tie.name, entry, model)
        if one.per_site and not self.has_sites:
            raise InputError('per_site needs sites: add site = "<column>" to [[data]], or [sites.NAME] tables')
        if tie.others and not one.is_curve:  # its description must not name the first stratum
            whole = parameter_from(tie.key.name, entry, model.written or model).description
            one.parameters = [replace(parameter, description=whole) for parameter in one.parameters]
        return one

    def add_noise(self, site: str, parameters: list[Parameter], model: Model) -> Model:
        self._register(Unknown("", parameters, per_site=True), site, self.estimated, Key(""))
        return with_values(model, {}, {one.name: one.start for one in parameters})

    def fitted_in(self, site: str) -> dict[str, Key]:
        return {local: key for local, key in self.drawn[site].items() if key in self.estimated}

    def _register(self, one: Unknown, site: str, found: dict[Key, Parameter], whole: Key) -> None:
        """`whole` is what results call the entry's own name."""
        whole = whole.at(site if one.per_site else "")

        def placed(local: Key) -> Key:
            # An initial value goes by its compartment's name.
            self.drawn[site][local.name] = whole if one.initial or local.name == one.name else local.at(whole.site)
            return self.drawn[site][local.name]

        for parameter in one.parameters:
            group = parameter.group and whole
            found.setdefault(key := placed(parameter.key), replace(parameter, key=key, group=group))
        if walk := one.walk:
            walk = replace(walk, keys=tuple(map(placed, walk.keys)), future_keys=tuple(map(placed, walk.future_keys)))
        if one.is_curve:
            self.curves.setdefault(whole, Curve(whole, walk, one.name))


def uses(sites: Sequence[Site]) -> tuple[set[Key], set[Key]]:
    """The estimated parameters that some prediction uses, and those that some noise model uses."""
    in_mean, in_noise = set(), set()
    for site in sites:
        model = site.model
        dynamics = (*model.derivatives.values(), *model.flow_rates.values(), *model.compartments.values())
        observed = (formula for one in site.series for formula in (one.formula, *one.factors))
        mean = model.needs(*dynamics, *model.event_formulas, *observed)
        noise = model.needs(*(argument for one in site.series for argument in one.arguments))
        in_mean |= {full for local, full in site.estimated.items() if local in mean}
        in_noise |= {full for local, full in site.estimated.items() if local in noise}
    return in_mean, in_noise
