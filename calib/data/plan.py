"""The user's settings and a table's own names become a plan: which rows, and each column's job."""

from dataclasses import dataclass

from calib.data import vocabulary
from calib.data.countries import same_place
from calib.data.measures import (
    SIDES,
    bound_columns,
    choose_value,
    find_measures,
    interval_column,
    is_code_of,
    split_bound_rows,
)
from calib.data.own_periods import end_beside, start_and_end
from calib.data.quantities import parse_quantity
from calib.data.repeats import refuse_mixtures
from calib.data.selection import (
    Choice,
    choose_country,
    choose_indicator,
    choose_labels,
    names_countries,
    select_rows,
    texts,
    without_subdivisions,
)
from calib.data.settings import Settings
from calib.data.standard_errors import error_columns
from calib.data.table import Column, NotHere, RawTable, matching_columns
from calib.data.time_column import find_time, find_time_of_cases
from calib.data.words import fold, listing, quote


@dataclass(frozen=True)
class ReadingPlan:
    jobs: dict[str, Column]  # time, value, and any of end, the bounds, standard_error, censored, sample_size, site
    rows: list[int]
    bound_rows: dict[str, list[int]]
    spare: list[Column]  # the columns that could tell two rows apart
    description: str
    summed: tuple[Column, ...] = ()


def make_plan(table: RawTable, sheet: str, settings: Settings, notes: list[str], *, partly: bool) -> ReadingPlan:
    """`partly` lets `indicator` match a part of a name."""
    named = {job: getattr(settings, job) for job in ("value", *SIDES, "standard_error", "sample_size", "site", "end")}
    named |= {f"site {at}": name for at, name in enumerate(settings.also_by or ())}
    indicator = settings.indicator
    if table.across and settings.value and not indicator and not matching_columns(table.columns, settings.value):
        indicator, named["value"] = settings.value, None  # with times across, a series is a row
    jobs = {job: table.find(name, settings.key_of(job)) for job, name in named.items() if name}
    choices = [choose_labels(table, name, wanted) for name, wanted in settings.where.items()]
    summed = tuple(table.find(name, "sum_over", table.labels) for name in settings.sum_over)
    jobs |= _time_jobs(table, settings, jobs, summed)
    if clash := [job for job, column in jobs.items() if column in summed]:
        raise NotHere(f"{table.origin}: `sum_over` names {quote(jobs[clash[0]].name)}, which gives the {clash[0]}")
    if jobs["time"] is jobs.get("value"):
        raise NotHere(f"{table.origin}: `time` and `value` both name {quote(jobs['time'].name)}")
    jobs = ({} if settings.count else _tidy_jobs(table, jobs, settings)) | jobs
    if (errors := jobs.get("standard_error")) and "value" not in jobs and _has_spreads(table, errors):
        jobs["value"] = errors
    taken = {column for job, column in jobs.items() if job != "value"} | {c.column for c in choices} | {*summed}
    measures = [] if settings.count else find_measures(table, taken)
    if summed and not table.across and "value" not in jobs:  # a province's latitude or population is no series
        measures = [column for column in measures if not _describes(table, column, summed)] or measures

    picks: list[Choice] = []
    if settings.country:
        try:
            picks.append(choose_country(table, settings.country, measures))
        except NotHere:
            is_moot = settings.country_optional and not names_countries(table, measures, sheet)
            if not (is_moot or same_place(settings.country, [sheet])):
                raise
    if indicator:
        among = [jobs["value"]] if "value" in jobs else measures
        picks.append(choose_indicator(table, indicator, among, [c.column for c in picks], partly=partly))
    for pick in (pick for pick in picks if not pick.labels):
        if jobs.setdefault("value", pick.column) is not pick.column:
            both = listing([jobs["value"].name, pick.column.name])
            raise NotHere(f"{table.origin}: the settings choose two columns of values, {both}; name one in `value`")
    choices = [pick for pick in picks if pick.labels] + choices
    rows = select_rows(table, choices, notes)

    labels = [c for c in table.labels if c.kind == "text" and c not in jobs.values()]
    chosen = {choice.column for choice in choices}
    if settings.country and not (summed or settings.count or settings.repeats or "site" in jobs):
        rows = without_subdivisions(table, rows, [column for column in labels if column not in chosen], notes)
    rows, bound_rows = (rows, {}) if settings.count else split_bound_rows(table, rows, labels, choices)
    chosen |= {c for c in labels if any(is_code_of(table, c, column) for column in summed)}
    # Listing several countries in `where`, or making them sites, says that they are meant together.
    together = "site" in jobs or any(len(wanted) > 1 for wanted in settings.where.values())
    mixed = [c for c in labels if c not in chosen and (not together or c.is_called(vocabulary.INDICATOR))]
    refuse_mixtures(table, rows, mixed)
    if settings.count:
        return ReadingPlan(jobs, rows, {}, [], "cases")
    if "value" not in jobs:
        jobs["value"] = choose_value(table, measures, taken, notes)
        if unused := [column.name for column in measures if column is not jobs["value"]]:
            notes.append(f"Other columns of numbers were not used: {listing(unused, 6)}; `value` chooses one.")
    numeric = [c for c in table.columns if c is jobs["value"] or (c.kind != "text" and c not in taken)]
    if not bound_rows:
        jobs = bound_columns(table, numeric).get(jobs["value"], interval_column(table, jobs["value"])) | jobs
    if errors := error_columns(numeric).get(jobs["value"]):
        jobs.setdefault("standard_error", errors)
    spare = [c for c in table.labels if c not in (*jobs.values(), *summed) and c.kind != "empty"]
    description = _description(table, jobs["value"], rows, picks if indicator else [])
    return ReadingPlan(jobs, rows, bound_rows, spare, description, summed)


def _time_jobs(
    table: RawTable, settings: Settings, jobs: dict[str, Column], summed: tuple[Column, ...]
) -> dict[str, Column]:
    """The column of times, and that of their ends if there is one."""
    if settings.count:
        return {"time": find_time_of_cases(table, settings, jobs.values())}
    pair = None if table.across or "end" in jobs else start_and_end(table, jobs.values())
    if pair and settings.time:
        pair = pair if table.find(settings.time, "time") is pair[0] else None
    elif pair:  # a span that all rows share, such as a download's, says less than any other time
        is_shared = len(set(table.sample(pair[0]))) == 1 < len(table.rows)
        rivals = vocabulary.DATE | vocabulary.CLOCK if pair[0].kind == "date" else vocabulary.TIME
        others = [column for column in table.columns if column not in pair]
        has_rival = any(c.is_called(rivals) or (c.kind, pair[0].kind) == ("date", "number") for c in others)
        pair = None if is_shared or has_rival else pair
    if pair:
        return {"time": pair[0], "end": pair[1]}
    time = find_time(table, settings, [*jobs.values(), *summed])
    end = None if table.across or "end" in jobs else end_beside(table, time, jobs.values())
    return {"time": time} | ({"end": end} if end else {})


def _has_spreads(table: RawTable, column: Column) -> bool:
    quantities = (parse_quantity(cell, ".") or parse_quantity(cell, ",") for cell in table.sample(column))
    return not table.across and any(quantity and quantity.spread for quantity in quantities)


def _describes(table: RawTable, column: Column, parts: tuple[Column, ...]) -> bool:
    """Whether each part has one value in this column, and more than one row."""
    labels = list(zip(*map(table.cells, parts), strict=True))
    return len(set(zip(labels, table.cells(column), strict=True))) == len(set(labels)) < len(labels)


def _tidy_jobs(table: RawTable, jobs: dict[str, Column], settings: Settings) -> dict[str, Column]:
    """The columns that calib's own tables have beside `time` and `value`."""
    found = {column.name.casefold(): column for column in table.labels if column not in jobs.values()}
    tidy = {}
    if "censored" in found and (found["censored"].kind != "number"):
        tidy["censored"] = found["censored"]
    sizes = [column for column in found.values() if fold(column.name) == "sample size"]
    if settings.own_sizes and sizes and "sample_size" not in jobs:
        tidy["sample_size"] = sizes[0]
    time = jobs["time"]
    if "end" in found and time.name.casefold() == "time" and found["end"].kind == time.kind:
        tidy["end"] = found["end"]
    return tidy


def _description(table: RawTable, value: Column, rows: list[int], picks: list[Choice]) -> str:
    columns = [c for c in table.labels if c.kind == "text" and c.is_called(vocabulary.INDICATOR)]
    for column in sorted(columns, key=lambda column: vocabulary.is_identifier(column.name)):
        if len(labels := texts(table, column, rows)) == 1:
            return labels[0]
    return picks[-1].name if picks else value.name
