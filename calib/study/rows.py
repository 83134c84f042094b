"""From the table of a [[data]] entry to its rows in the model's time and units."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calib.data import falls
from calib.data.periods import reported_at, when
from calib.data.shapes import are_totals
from calib.errors import InputError, located
from calib.findings import Finding, finding
from calib.model import Model, parse
from calib.model.formula import names_written
from calib.problem.noise import NOISE_MODELS, Observations
from calib.study.clock import Clock
from calib.study.cutoff import SAME_TIME, Cutoff
from calib.study.entries import SeriesSpec
from calib.study.periods import about_overlap, about_shift, describe_periods, ends_of
from calib.words import counted

_CENSORING = {"": 0, "below": -1, "above": 1}


@dataclass(frozen=True)
class Rows:
    """A series' rows in model time, with the missing ones gone."""

    entry: SeriesSpec
    observations: Observations
    ends: np.ndarray | None
    dated: np.ndarray
    """The later of each row's time and the time at which its file gives it."""
    findings: tuple[Finding, ...] = ()
    notes: tuple[str, ...] = ()
    is_second_hand: np.ndarray | None = None
    """If the source says."""
    labels: np.ndarray | None = None
    """Each row's time as its file writes it, if any value is negative."""
    untreated: "Rows | None" = None
    """The rows before their falls were merged or left out."""

    @property
    def first_times(self) -> np.ndarray:
        """The earliest time at which each row reads the model."""
        return self.observations.times + (self.entry.offset if self.ends is None else min(self.entry.offset, 0))

    @property
    def last_times(self) -> np.ndarray:
        """The latest time that each row says anything about."""
        read = self.observations.times + self.entry.offset
        return read if self.ends is None else np.maximum(read, self.ends)

    @property
    def first_time(self) -> float:
        return float(self.first_times[0])

    @property
    def last_time(self) -> float:
        return float(self.last_times.max())

    def where(self, kept: np.ndarray) -> "Rows":
        ends = None if self.ends is None else self.ends[kept]
        marks = None if self.is_second_hand is None else self.is_second_hand[kept]
        labels = None if self.labels is None else self.labels[kept]
        own = {"ends": ends, "dated": self.dated[kept], "is_second_hand": marks, "labels": labels, "untreated": None}
        return replace(self, observations=self.observations.select(kept), **own)


def observes_flow(entry: SeriesSpec, model: Model) -> bool:
    return not model.flow_rates.keys().isdisjoint(names_written(entry.observes))


def rows_of(entry: SeriesSpec, model: Model, clock: Clock) -> Rows:
    rows = _treated(_untreated(entry, model, clock))
    if not len(rows.dated):
        raise InputError(f"{entry.reading.origin}: every value is negative, so `falls` leaves none")
    return rows


def _untreated(entry: SeriesSpec, model: Model, clock: Clock) -> Rows:
    table = entry.reading.table
    with located(entry.reading.origin):
        times = clock.numbers(table["time"])
    kept, notes = _kept(entry, times, clock)
    ends = None
    findings: list[Finding] = []
    if observes_flow(entry, model):
        ends, findings = ends_of(entry, times, clock)
        findings = findings or about_overlap(entry, times[kept], ends[kept], clock)
        findings += about_shift(entry, float(np.median(ends - times)))
        if not entry.cumulative and are_totals(replace(entry.reading, table=table[kept])) == "yes":
            message = f"'{entry.name}': these look like running totals. If so, add cumulative = true."
            findings.append(Finding("looks_cumulative", message))
        notes.append(describe_periods(entry, (ends - times)[kept], clock))
    elif entry.cumulative and not set(names_written(entry.observes)).isdisjoint((model.written or model).varying):
        raise InputError(
            "with cumulative = true the totals become counts for each period, so 'observes' must name a flow "
            f"({', '.join(model.flow_rates) or 'the model has none with a name'}). "
            "To fit the totals themselves to a compartment, leave 'cumulative' out"
        )
    dated = _dated(entry, times, clock)
    if ends is None and "instant" in table:
        instants = clock.numbers(table["instant"])
        lasts = 2 * instants - times  # a survey is known in its last year, and not in its middle
        is_halfway = lasts <= clock.numbers(table["end"]) + 0.01 * (instants - times)
        times, dated = instants, np.where(is_halfway, lasts, instants)
        moment = "halfway through its row's own period" if is_halfway.all() else "on the date that the file gives"
        notes.append(f"'{entry.name}': each value is compared with the model {moment}.")
    if entry.shift:
        with located("shift"):
            times, ends = (clock.later(times, entry.shift), ends if ends is None else clock.later(ends, entry.shift))
    with np.errstate(over="ignore"):
        values, lower, upper = (table[column].to_numpy(float) * entry.scale for column in ("value", "lower", "upper"))
    if np.isinf(values).any():
        raise InputError(f"scale: {entry.scale:g} makes a value too large to hold")
    censored = table["censored"].map(_CENSORING).to_numpy(int)
    if entry.clusters is not None and "cluster" not in table:
        raise InputError(f"clusters: {entry.reading.origin} was stored without them; name the original file")
    clusters = None if entry.clusters is None else table["cluster"].to_numpy(object)
    sizes, numbers = _sample_sizes(entry), table["row"].to_numpy()
    observations = Observations(times, values, censored, lower, upper, sizes, np.zeros(len(times)), numbers, clusters)
    errors, unused = _standard_errors(entry)
    observations, findings = replace(observations, standard_errors=errors), findings + unused
    if errors is not None and (lacking := np.count_nonzero(np.isnan(errors[kept]))):
        notes.append(f"'{entry.name}': there is no standard error for {counted(int(lacking), 'value')}.")
    marks = table["second_hand"].to_numpy() == 1 if "second_hand" in table else None
    labels = reported_at(table, entry.cumulative).map(when).to_numpy(object) if (values < 0).any() else None
    rows = Rows(entry, observations, ends, np.maximum(dated, times), tuple(findings), tuple(notes), marks, labels)
    return rows.where(np.flatnonzero(kept)[np.argsort(times[kept], kind="stable")])


def _treated(rows: Rows) -> Rows:
    """With its falls merged or left out, as the entry says."""
    entry, seen = rows.entry, rows.observations
    if rows.labels is None or not (seen.values < 0).any():
        return rows
    kind = entry.falls
    if kind is None:
        family = NOISE_MODELS.get(entry.noise.partition("(")[0].strip())
        found = falls.named(rows.labels.tolist(), seen.values, np.flatnonzero(seen.values < 0))
        if family and family.is_count and not family.is_proportion:
            first = int(np.argmax(seen.values < 0))
            raise InputError(
                f"{entry.reading.origin}: row {seen.rows[first]}: the value {seen.values[first]:g} is negative, and "
                f"{family.name} noise is for counts, so it cannot take {found}. {falls.ADVICE}"
            )
        note = f"'{entry.key}': Kept {found}. {falls.ADVICE}."
        return replace(rows, notes=(*rows.notes, *[note] * entry.cumulative))
    if rows.ends is None and kind == "merge":
        raise InputError(f'falls: only counts of a flow can be merged, and {entry.observes} is no flow; use "omit"')
    order = np.arange(len(seen.times)) if seen.clusters is None else np.argsort(seen.clusters, kind="stable")
    own = rows.where(order)
    seen, ends, names = own.observations, own.ends, rows.labels[order].tolist()
    joins = (seen.censored[1:] == 0) & (seen.censored[:-1] == 0)
    joins &= ends is not None and np.abs(seen.times[1:] - ends[:-1]) <= 1e-3 * (ends - seen.times)[:-1]
    joins &= seen.clusters is None or seen.clusters[1:] == seen.clusters[:-1]
    treatment = falls.treat(seen.values, joins, kind)
    notes = [f"'{entry.key}': {note}" for note in treatment.describe(names, seen.values, kind)]
    findings = []
    if treatment.runs and (large := falls.large_falls(seen.values)):
        findings.append(Finding("large_correction", f"'{entry.key}': {falls.about_large(names, seen.values, large)}"))
    is_kept = np.ones(len(names), bool)
    is_kept[treatment.omitted] = False
    for run in treatment.runs:  # `where` made copies, so the untreated rows keep their own
        assert ends is not None
        seen.values[run[0]], seen.lower[run[0]], seen.upper[run[0]] = max(seen.values[run].sum(), 0), np.nan, np.nan
        ends[run[0]], own.dated[run[0]], is_kept[run[1:]] = ends[run[-1]], own.dated[run[-1]], False
    own = own.where(np.argsort(order)[is_kept[np.argsort(order)]])
    return replace(own, notes=(*rows.notes, *notes), findings=(*rows.findings, *findings), untreated=rows)


def known_at(cutoff: Cutoff, rows: Rows, model: Model, clock: Clock) -> tuple[Rows | None, Rows | None]:
    """The rows that were known at the cutoff, and the others."""
    is_known = cutoff.knows(rows.dated, rows.last_times)
    if rows.untreated is not None:
        # A later correction must leave the earlier rows as they then were, so those are treated on their own.
        then, later = known_at(cutoff, rows.untreated, model, clock)
        then = rows if later is None else then and _treated(then)
        return then if then and len(then.dated) else None, None if is_known.all() else rows.where(~is_known)
    if is_known.all():
        return rows, None
    if not is_known.any():
        return None, rows
    entry, known = rows.entry, rows.where(is_known)
    table = entry.reading.table
    early = table[clock.numbers(table["time"]) <= cutoff.time + SAME_TIME]
    if rows.ends is not None and entry.period is None and "end" not in table and early["time"].nunique() > 1:
        # The periods come from the spacing of the rows, in which later ones must have no say.
        then = _untreated(entry.model_copy(update={"reading": replace(entry.reading, table=early)}), model, clock)
        is_known &= ~np.isin(rows.observations.times, then.observations.times[then.last_times > cutoff.end + SAME_TIME])
        known = then.where(np.isin(then.observations.times, rows.observations.times[is_known]))
    return known if is_known.any() else None, rows.where(~is_known)


def _dated(entry: SeriesSpec, times: np.ndarray, clock: Clock) -> np.ndarray:
    """The increase of a running total is dated as the total that ends it, not as the one before."""
    table = entry.reading.table
    if not entry.cumulative or "end" not in table or table["end"].dtype.kind == "M":
        return times  # a date's total runs to the end of that date, so its period's end decides
    ends = clock.numbers(table["end"])
    are_years = (ends % 1 == 0).all() and 1600 < ends.min() <= ends.max() <= 2200  # as the reader takes them
    return ends - are_years


def _kept(entry: SeriesSpec, times: np.ndarray, clock: Clock) -> tuple[np.ndarray, list[str]]:
    """The rows that have a value and lie between `from` and `until`."""
    has_value = entry.reading.table["value"].notna().to_numpy()
    if not has_value.any():
        raise InputError(f"{entry.reading.origin} has no values")
    with located("from"):
        first = -np.inf if entry.begins is None else clock.number(entry.begins)
    with located("until"):
        last = np.inf if entry.until is None else clock.number(entry.until)
    is_early = times <= last + SAME_TIME
    written = entry.reading.table["time"]
    if isinstance(entry.until, pd.Timestamp) and entry.until == entry.until.normalize() and written.dtype.kind == "M":
        is_early = (written.dt.normalize() <= entry.until).to_numpy()  # a date lasts all day
    kept = has_value & (times >= first - SAME_TIME) & is_early
    if not kept.any():
        raise InputError(
            f"{entry.reading.origin} has no values between 'from' and 'until'; "
            f"they run from {clock.text(times[has_value][0])} to {clock.text(times[has_value][-1])}"
        )
    if kept.sum() == has_value.sum():
        return kept, []
    span = f"{clock.text(times[kept][0])} to {clock.text(times[kept][-1])}"
    return kept, [f"'{entry.name}': `from` and `until` keep {kept.sum()} of {has_value.sum()} values, {span}."]


def _standard_errors(entry: SeriesSpec) -> tuple[np.ndarray | None, list[Finding]]:
    """Those that the reader found unasked change no likelihood that is complete without them."""
    table, is_asked = entry.reading.table, entry.standard_error is not None
    if "standard_error" not in table or table["standard_error"].isna().all():
        if is_asked:
            raise InputError(f"standard_error: {entry.reading.origin} gives none for these rows")
        return None, []
    if is_asked or (entry.noise.strip() == "bounds" and table[["lower", "upper"]].isna().all(axis=None)):
        return table["standard_error"].to_numpy(float) * entry.scale, []
    message = f"'{entry.name}': {entry.reading.origin} gives standard errors, and the noise does not use them."
    remedy = "To use them, name their column in standard_error, with normal, lognormal, logit_normal or bounds noise."
    return None, [finding("standard_errors_unused", message, remedy)] * entry.fitted


def _sample_sizes(entry: SeriesSpec) -> np.ndarray:
    table: pd.DataFrame = entry.reading.table
    own = table["sample_size"].to_numpy(float) if "sample_size" in table else np.full(len(table), np.nan)
    if entry.sample_size is None or (isinstance(entry.sample_size, str) and "sample_size" in table):
        return own
    with located("sample_size"):
        size = float(parse(entry.sample_size))
        if not 1 <= size < 1e15:
            raise InputError(f"should be a column's name, or the number tested, not {size:g}")
    return np.where(np.isnan(own), size, own)
