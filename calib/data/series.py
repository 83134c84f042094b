"""A table and its plan become the tidy series."""

import numpy as np
import pandas as pd

from calib.data.asides import without_asides
from calib.data.cells import show
from calib.data.kinds import is_figure
from calib.data.levels import about_level
from calib.data.measures import SIDES
from calib.data.periods import describe_gaps, difference, when
from calib.data.plan import ReadingPlan
from calib.data.quantities import Number, Quantity, is_missing, lacks_value
from calib.data.rates import units_of
from calib.data.reading import MissingSeries
from calib.data.repeats import check_repeats
from calib.data.settings import Settings
from calib.data.standard_errors import sizes_of, with_spreads
from calib.data.sums import add_up
from calib.data.table import Column, NoTable, RawTable
from calib.data.time_column import time_parts
from calib.data.times import Times
from calib.data.timing import times_of
from calib.data.values import Numbers, about_fractions, bound_value, has_fraction
from calib.data.vocabulary import bound_of
from calib.data.words import listing, quote, rows_named
from calib.errors import InputError
from calib.files import restore_text
from calib.findings import Finding, finding
from calib.words import counted

_COLUMNS = ["time", "end", "value", "lower", "upper", "censored", "row", "sample_size", "standard_error", "site"]
_CENSORED = {"below": "below", "<": "below", "left": "below", "above": "above", ">": "above", "right": "above"}
_NOT_CENSORED = {"false", "no", "0"}


class SeriesReader:
    """Reads the cells that a plan points at. `percent` tells afterwards whether they carried %."""

    def __init__(self, whole: RawTable, plan: ReadingPlan, settings: Settings, notes: list[str]) -> None:
        self.whole, self.plan, self.settings, self.notes = whole, plan, settings, notes
        self.jobs = plan.jobs
        self.numbers = Numbers(whole, settings.decimal, notes)
        self.percent = False
        self.warnings: list[Finding] = []
        self.parts: dict[str, Column] = {}

    def build(self) -> pd.DataFrame:
        table, times = self._timed(self.plan.rows, self.notes)
        series = self._keys(table, times)
        spare = [column for column in self.plan.spare if column not in self.parts.values()]
        if summed := self.plan.summed:
            series["part"] = [tuple(show(row[column.index]) for column in summed) for row in table.rows]
        check_repeats(series, table, spare, self.jobs["value"], self.settings, self.notes)
        self._add_values(series, table)
        self._add_sample_sizes(series, table)
        self._add_doubts(series, table)
        if summed:
            name = ", ".join(dict.fromkeys([self.plan.description, *units_of(table, spare)])) + " (%)" * self.percent
            series = add_up(series, name, listing(column.name for column in summed), table.origin, self.notes)
        series = self._without_empty_samples(series)
        series = series.sort_values("time", kind="stable")
        self._describe(series, table, times.kind)
        if self.settings.cumulative:
            series = difference(series, table.origin, self.notes)
        return series[[name for name in (*_COLUMNS, "instant") if name in series]].reset_index(drop=True)

    def _timed(self, rows: list[int], notes: list[str]) -> tuple[RawTable, Times]:
        whole, time = self.whole, self.jobs["time"]
        if whole.across:
            filled = [row for row in rows if any(map(is_figure, whole.rows[row][whole.label_count :]))]
            if filled and len(filled) < len(rows):
                empty = rows_named(whole.numbers[row] for row in set(rows) - set(filled))
                notes.append(f"Left out {empty}, with no number at any time.")
            rows = filled or rows[:1]
        table = whole.take(rows)
        self.parts = time_parts(table, time, None if whole.across or self.settings.weeks else self.settings.time)
        self.parts = {} if "end" in self.jobs else self.parts
        if self.jobs["value"] in self.parts.values() and not self.settings.value:
            raise NoTable(f"{table.origin}: no column holds numbers besides those of the time")
        table = without_asides(table, time, self.jobs["value"], self.parts, notes)
        if all(map(lacks_value, table.cells(self.jobs["value"]))):
            chosen = f" for {quote(self.settings.country)}" if self.settings.country else ""
            raise MissingSeries(f"{table.origin}: {quote(self.plan.description)} has no values{chosen}")
        return table, times_of(table, self.jobs, self.parts, self.settings, self.numbers, notes)

    def _keys(self, table: RawTable, times: Times) -> pd.DataFrame:
        series = pd.DataFrame({"time": times.start, "row": table.numbers})
        if times.end is not None:
            series["end"] = times.end
        if times.instant is not None and not self.settings.cumulative:
            series["instant"] = times.instant
        if "site" in self.jobs:
            columns = [self._labels(table, job) for job in self.jobs if job.startswith("site")]
            series["site"] = columns[0] if self.settings.also_by is None else list(zip(*columns, strict=True))
        return series

    def _labels(self, table: RawTable, job: str) -> list[str]:
        column, key = self.jobs[job], self.settings.key_of(job)
        labels = [restore_text(show(cell)) for cell in table.cells(column)]
        if "" in labels:
            raise table.error(labels.index(""), f"the `{key}` column {quote(column.name)} is empty")
        return labels

    def _add_values(self, series: pd.DataFrame, table: RawTable) -> None:
        if "interval" in self.jobs:
            quantities = self.numbers.with_intervals(table, self.jobs["value"], self.jobs["interval"])
        else:
            quantities = self.numbers.column(table, self.jobs["value"])
        quantities = self._add_standard_errors(series, table, quantities)
        numbers = [quantity.number for quantity in quantities]
        series["value"] = [number.value for number in numbers]
        series["censored"] = self._censoring(table, numbers)
        percents = {number.percent for number in numbers if not np.isnan(number.value)}
        self.percent = True in percents
        if self.percent:
            mixed = "; cells without % were taken as they stand" if False in percents else ""
            self.notes.append(f"Percentages are kept as written, so 7.2% is 7.2{mixed}.")
        loose = 0
        for side in SIDES:
            bounds: list[Number | None] = [getattr(quantity, side) for quantity in quantities]
            if side in self.jobs:
                given = [quantity.number for quantity in self.numbers.column(table, self.jobs[side])]
                bounds = [old if np.isnan(new.value) else new for old, new in zip(bounds, given, strict=True)]
            elif side in self.plan.bound_rows:
                bounds = self._bounds_from_rows(series, side)
            series[side] = [bound_value(bound, side) for bound in bounds]
            loose += sum(bool(bound and bound.censored) for bound in bounds)
        if loose:
            self.notes.append(
                f"{counted(loose, 'bound')} had < or >: an upper bound of <1000 is read as 1000, and a lower "
                "bound of <500 as unknown (and the reverse for >)."
            )
        backwards = (series["lower"] > series["upper"]).to_numpy()
        if backwards.any():
            index = int(backwards.argmax())
            raise table.error(
                index,
                f"the lower bound {show(series['lower'][index])} is above the upper bound "
                f"{show(series['upper'][index])}; correct them, or name their columns in `lower` and `upper`",
            )
        outside = (series["value"] < series["lower"]) | (series["value"] > series["upper"])
        if len(rows := series["row"][outside & (series["censored"] == "")]):
            self.notes.append(f"The value lies outside its bounds in {rows_named(rows)}.")

    def _add_doubts(self, series: pd.DataFrame, table: RawTable) -> None:
        value = self.jobs["value"]
        doubts = [self.numbers.doubts.get(value)]
        if series[list(SIDES)].notna().any(axis=None) and not (self.plan.summed or self.settings.cumulative):
            names = [self.jobs[job].name for job in (*SIDES, "interval") if job in self.jobs]
            for rows in self.plan.bound_rows.values():
                labels = (show(self.whole.rows[rows[0]][column.index]) for column in self.whole.labels)
                names += [label for label in labels if bound_of(label)[0] and label not in map(show, table.rows[0])]
            columns = [self.jobs[job] for job in ("value", "interval") if job in self.jobs]
            cells = dict.fromkeys(cell for column in columns for cell in table.cells(column) if isinstance(cell, str))
            if doubt := about_level(value.name, names, cells, table.title):
                self.notes.append(" ".join(doubt))
                doubts.append(doubt)
        self.warnings += [finding("doubtful_figures", f"{table.origin}: {one[0]}", one[1]) for one in doubts if one]

    def _add_standard_errors(self, series: pd.DataFrame, table: RawTable, quantities: list[Quantity]) -> list[Quantity]:
        value, column = self.jobs["value"], self.jobs.get("standard_error", self.jobs["value"])
        is_asked = self.settings.standard_error is not None
        quantities, errors = with_spreads(table, value, quantities, is_asked and column is value, self.notes)
        if column is not value:
            try:
                errors = [quantity.number for quantity in self.numbers.column(table, column)]
            except InputError:
                if is_asked:
                    raise
        if any(errors) and (sizes := sizes_of(table, column, errors, is_asked)) is not None:
            series["standard_error"] = sizes
            if column is value:
                self.notes.append(f"The second number in the cells of {quote(value.name)} is the standard error.")
        elif self.jobs.pop("standard_error", None):
            self.notes.append(f"{quote(column.name)} was not used: some of its cells cannot be standard errors.")
        return quantities

    def _without_empty_samples(self, series: pd.DataFrame) -> pd.DataFrame:
        if "sample_size" not in series or not (is_empty := (series["sample_size"] == 0) & (series["value"] == 0)).any():
            return series
        if series["value"][~is_empty].isna().all():
            raise MissingSeries(f"{self.whole.origin}: every sample size is 0")
        self.notes.append(f"Nobody was tested in {rows_named(series['row'][is_empty])}, so 0 of 0 is a gap.")
        return series.assign(value=series["value"].mask(is_empty), sample_size=series["sample_size"].mask(is_empty))

    def _censoring(self, table: RawTable, numbers: list[Number]) -> list[str]:
        censored = [number.censored for number in numbers]
        if "censored" in self.jobs:
            for index, cell in enumerate(table.cells(self.jobs["censored"])):
                word = show(cell).casefold()
                if word in _CENSORED:
                    censored[index] = _CENSORED[word]
                elif not is_missing(word) and word not in _NOT_CENSORED:
                    raise table.error(index, f"'censored' must be empty, 'below' or 'above', not {quote(word)}")
        return censored

    def _bounds_from_rows(self, series: pd.DataFrame, side: str) -> list[Number | None]:
        try:
            table, times = self._timed(self.plan.bound_rows[side], [])
        except MissingSeries:
            return [None] * len(series)
        key = [name for name in ("time", "site") if name in series]
        keys = self._keys(table, times)[key]
        if keys.duplicated().any():
            index = int(keys.duplicated().to_numpy().argmax())
            raise table.error(index, f"a second {side} bound for the same time; choose with `where` or set `site`")
        numbers = [quantity.number for quantity in self.numbers.column(table, self.jobs["value"])]
        found = dict(zip(keys.itertuples(index=False), numbers, strict=True))
        self.notes.append(f"The {side} bounds are from {rows_named(table.numbers)}.")
        return [found.get(row) for row in series[key].itertuples(index=False)]

    def _add_sample_sizes(self, series: pd.DataFrame, table: RawTable) -> None:
        if "sample_size" not in self.jobs:
            return
        column = self.jobs["sample_size"]
        sizes = [quantity.number for quantity in self.numbers.column(table, column)]
        # Limits give a row's error, and a column that was not asked for only adds to what the study says.
        may_lack = series[series.columns.intersection([*SIDES, "standard_error"])].notna().any(axis="columns")
        may_lack |= self.settings.sample_size is None
        parted = []
        for index, (size, value) in enumerate(zip(sizes, series["value"], strict=True)):
            cell = table.rows[index][column.index]
            if np.isnan(value) or (np.isnan(size.value) and may_lack.iloc[index]) or value == size.value == 0:
                continue
            if has_fraction(cell, size.value):
                parted.append(table.numbers[index])
            if size.censored or size.percent or not size.value > 0:
                raise table.error(
                    index,
                    f"the `sample_size` in {quote(column.name)} must be a positive number, not {quote(show(cell))}; "
                    "fill it in, or empty the row's value",
                )
        if parted:
            self.warnings.append(about_fractions(table.origin, parted))
        series["sample_size"] = [size.value for size in sizes]

    def _describe(self, series: pd.DataFrame, table: RawTable, kind: str) -> None:
        jobs, notes = self.jobs, self.notes
        if not self.whole.across:
            columns = ", ".join(f"{job} {quote(jobs[job].name)}" for job in (*_COLUMNS, "interval") if job in jobs)
            if self.settings.also_by is not None:
                by = [column.name for job, column in jobs.items() if job.startswith("site")]
                parts = [f"clusters {quote(by.pop())}"] if "clusters" in self.settings.site_keys else []
                parts = [f"one series for each {listing(by)}", *parts] if by else parts
                columns = columns.replace(f"site {quote(jobs['site'].name)}", ", ".join(parts))
            notes.append(f"Columns: {columns}.")
        known = series.dropna(subset="value")
        first, last = when(known["time"].iloc[0]), when(known["time"].iloc[-1])
        bounded = int(known[["lower", "upper"]].notna().any(axis="columns").sum())
        notes.append(
            f"Read {counted(len(known), 'value')} of {quote(self.plan.description)}"
            + (f" at {first}" if first == last else f" from {first} to {last}")
            + (f", as {kind}s" if "end" in series else "")
            + (f", {bounded} with bounds." if bounded else ".")
        )
        notes += describe_gaps(series, kind)
        if self.settings.weeks and not kind.endswith("week"):
            notes.append("`weeks` has no effect: the times are neither weeks of a year nor dates a week apart.")
        if len(known) < len(series):
            marks = [show(cell) or "empty" for cell in table.cells(jobs["value"]) if lacks_value(cell)]
            times = series["time"][series["value"].isna()]
            notes.append(
                f"No value at {counted(len(times), 'time')}{f' ({listing(marks, 4)})' * bool(marks)}, "
                f"the first being {when(times.iloc[0])}; these rows are kept as missing."
            )
            if "-" in marks and any("mmwr" in column.name.casefold() for column in table.columns):
                notes.append(
                    "In the CDC's weekly tables '-' means no reported cases. If it does here, replace it by 0."
                )
        if censored := int((known["censored"] != "").sum()):
            notes.append(f"{counted(censored, 'value')} censored: only a limit is known, such as <500 or >98.")
