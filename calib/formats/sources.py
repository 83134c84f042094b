"""Reading every file and dataset that a study names, once, and sharing them out between its sites."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from calib.data import (
    MissingSeries,
    Reading,
    dataset_names,
    load_dataset,
    read_dataset,
    surveillance_of,
)
from calib.data.exclusions import with_exclusions
from calib.data.figures_file import names_a_file
from calib.data.periods import calendar_of
from calib.data.read import read_series
from calib.data.settings import ReaderKeys
from calib.data.spans import calendar_week, parse_span
from calib.data.spectrum import is_spectrum
from calib.errors import ErrorCollector, InputError, unknown
from calib.files import guessed_encodings, user_path
from calib.formats.figure_tables import FOR_FILES, OwnTables, series_of
from calib.formats.long_tables import by_stratum, reader_site, with_clusters
from calib.formats.stored import read_stored
from calib.formats.study_file import SeriesSource, SiteEntry, Source, StudyFile, ValueSource
from calib.model import Model
from calib.model.layout import Layout
from calib.model.load import dimensions_of
from calib.model.schema import ResetEntry
from calib.model.strata import dimension_of
from calib.model.value_files import with_file_read
from calib.schema import checked, refused_keys
from calib.study.entries import DataValue, SeriesSettings, SeriesSpec, Value, ValueEntry, value_from
from calib.study.site_model import require_table_length
from calib.study.spec import Gaps, SiteSpec, texts_in
from calib.words import listed

_MOST_LEFT_OUT = 20
_FOR_READING = {
    *Source.model_fields,
    "site",
    "strata",
    "clusters",
    "repeats",
    "cumulative",
    "standard_error",
    "falls",
} - {"table"}


def is_source(value: Any) -> bool:
    return isinstance(value, Mapping) and bool(value.keys() & {"file", "table", "dataset", "indicator"})


def series_name(entry: Any) -> str:
    """What a [[data]] entry calls its series, if it does."""
    names = [entry.get(key) for key in ("name", "value", "indicator")] if isinstance(entry, Mapping) else []
    return next((name for name in names if isinstance(name, str) and name), "")


class SourceReader:
    """Whatever cannot be read is reported to `errors`, and left to `gaps`."""

    def __init__(self, study: StudyFile, model: Model | None, folder: Path, errors: ErrorCollector, gaps: Gaps) -> None:
        self.study, self.folder, self.errors, self.gaps = study, folder, errors, gaps
        self.model, self.layout = model, model.layout if model else None
        self.notes = guessed_encodings()
        self.tables = OwnTables(folder, (self.layout or Layout()).strata, errors)
        self.left_out: dict[str, str] = {}
        """Why each optional entry is absent."""

    def left_out_notes(self) -> list[str]:
        """One line for all, since a template has many. A name that may be misspelt keeps its reason."""
        own = {name: why for name, why in self.left_out.items() if len(self.left_out) == 1 or "did you mean" in why}
        rest = listed((name for name in self.left_out if name not in own), _MOST_LEFT_OUT)
        return [*own.values(), *[f"Optional, and left out since their sources lack them: {rest}."] * bool(rest)]

    def sites(self) -> dict[str, SiteSpec]:
        study, whole, entries = self.study, SiteEntry(), {}
        if not (study.sites or any(map(_has_site_column, study.data))):
            return {"": SiteSpec(None, self.values(study.set, whole, "set"), self.series(study.data, whole))}
        self.gaps.has_sites = True
        for name, given in study.sites.items():
            with self.errors.at(f"[sites.{name}]"):
                entries[name] = checked(SiteEntry, given, self.errors, f"[sites.{name}]")
        shared = [entry for entry in study.data if not _has_site_column(entry)]
        by_site = self.series(list(filter(_has_site_column, study.data)), whole)
        # Checks make no site, unless nothing else does: one more site could change the fit.
        makes_sites = bool(entries) or any(not _is_check(entry) for entry in study.data)
        split = _split([one for one in by_site if one.fitted or not makes_sites])
        checks = _split([one for one in by_site if not one.fitted and makes_sites])
        if checks and not (entries or split or self.gaps.series):
            self.errors.add("[[data]]", "a check has a 'site', but the study has none; choose its rows with `where`")
        elif others := [name for name in checks if name not in entries and name not in split]:
            self.notes.append(f"The checks of {listed(others)} are left out: the study has no such site.")
        sites = {}
        for name in dict.fromkeys([*entries, *split]) or [""]:
            site = entries.get(name, whole)
            if split and not (name in split or site.data or site.country or site.dataset):
                advice = "a site without data needs a row with its name and an empty value"
                self.errors.add("[sites]", f"{unknown('site', name, split)} ({advice})")
            if (entries or split) and (advice := self.why_not_its_own(shared, site)):
                self.errors.add("[[data]]", f"does not say which rows are for site '{name}': {advice}")
            series = (
                *self.with_values(name, [*split.get(name, []), *checks.get(name, [])]),
                *self.series(shared if site.country or site.dataset else [], site, needs_country=True),
                *self.series(site.data, site, f"[[sites.{name}.data]]"),
            )
            values = self.values(study.set | site.set, site, "set")
            sites[name] = SiteSpec(site.preset, values, series, site.start, tuple(self.resets(name, site)))
        return sites

    def resets(self, name: str, site: SiteEntry) -> Iterator[ResetEntry]:
        for position, given in enumerate(site.resets, start=1):
            with self.errors.at(f"[[sites.{name}.resets]] number {position}"):
                yield checked(ResetEntry, given)

    def why_not_its_own(self, shared: list[Any], site: SiteEntry) -> str:
        """What to do, if an entry that is read once for each site would give them all the same rows."""
        for entry in shared:
            has_origin = not isinstance(entry, Mapping) or bool(entry.keys() & {"file", "table", "dataset"})
            if not (has_origin or site.dataset) and self.study.dataset and len(self.study.sites) > 1:
                return "the study's `dataset` is for one place; give the site its own"
            if _is_check(entry) and entry.get("optional") and not has_origin:
                continue  # a template's, which a site with no figures goes without
            if not (site.country or (site.dataset and not has_origin)):
                return 'add site = "<column>", or give the site a country' + ("" if has_origin else " or a dataset")
        return ""

    def with_values(self, site: str, series: Sequence[SeriesSpec]) -> list[SeriesSpec]:
        """A site may be in a table and have no values there. It is still a site, which a pool can speak for."""
        is_empty = [one.reading.table["value"].isna().all() for one in series]
        if empty := [f"'{one.name}'" for one, lacks in zip(series, is_empty, strict=True) if lacks]:
            self.notes.append(f"The site '{site}' has no values of {listed(empty)}.")
        return [one for one, lacks in zip(series, is_empty, strict=True) if not lacks]

    def values(self, table: Mapping[str, Any], site: SiteEntry, section: str) -> dict[str, Value]:
        values = {}
        for name, given in table.items():
            with self.errors.at(place := f"[{section}] {name}"):
                if (
                    value := self.value(self.by_stratum(name, _frame_as_table(given)), site, section, place)
                ) is not None:
                    values[name] = value
                continue
            self.gaps.names[section].append(name)
            self.gaps.formulas += texts_in(given)
        return values

    def by_stratum(self, name: str, given: Any) -> Any:
        """Values by stratum in their long form, and out of any file. With no `by`, a file is a series over time."""
        layout = self.layout or Layout()
        axes = layout.axes.get(name, ())
        if isinstance(given, list) and layout.strata:
            return {"value": given}
        if not isinstance(given, Mapping):
            return given
        if (
            axes
            and given
            and all(layout.strata.covered(key, axes[0]) or layout.strata.covered(key, axes[-1]) for key in given)
        ):
            return {"value": given}
        if self.model and "file" in given and "by" not in given and len({*map(dimension_of, axes)}) < len(axes):
            given = {**given, "by": dimensions_of(self.model, name)}  # a matrix is never one series
        return with_file_read(name, given, layout.strata, self.folder) if "by" in given else given

    def value(self, given: Any, site: SiteEntry, section: str, place: str) -> Value | None:
        """None for an optional one that its source does not have."""
        if not isinstance(given, Mapping):
            return value_from(given)
        if is_source(given):
            entry = checked(ValueSource, given, self.errors, place)
            if entry.optional and section != "set":
                raise InputError("'optional' needs a value to fall back on; give one here, and the table in [set]")
            reading = self.reading(entry, site, place)
            return DataValue.taken_from(entry, reading=reading) if reading else None
        if given.keys() & {"bounds", "prior"}:
            raise InputError("bounds and priors belong in a study's [estimate]; give a value here")
        if isinstance(given.get("times"), list):
            require_table_length(len(given["times"]))
        return checked(ValueEntry, given)

    def series(
        self, entries: list[Any], site: SiteEntry, section: str = "[[data]]", needs_country: bool = False
    ) -> tuple[SeriesSpec, ...]:
        series = []
        for position, given in enumerate(map(_frame_as_table, entries), start=1):
            label, settings = series_name(given), SeriesSettings()
            with self.errors.at(place := f"{section} {label or f'number {position}'}"):
                entry = settings = checked(SeriesSource, given, self.errors, place)
                if entry.observes is None:
                    measure = 'a compartment, a flow or a formula of them, as in observes = "I"'
                    self.errors.add(place, f"'observes' must say, in quotes, what the values measure: {measure}")
                if refused_keys(given, entry) & _FOR_READING:
                    raise InputError  # reading without them would bring other errors, which mislead
                if entry.strata and self.layout is None:
                    raise InputError  # the model's own mistakes come first
                if not (reading := self.reading(entry, site, place, needs_country)):
                    continue
                if entry.observes is not None:
                    one = SeriesSpec.taken_from(entry, name=label or reading.name or "data", reading=reading)
                    one = one.model_copy(update=_weeks_as_read(given, reading))
                    parts = by_stratum(one, entry, self.layout.strata) if self.layout and entry.strata else [one]
                    series += self.within_range(parts, entry.optional, place)
                    continue
            self.gaps.series.append(SeriesSettings.taken_from(settings, name=label or f"number {position}"))
        return tuple(series)

    def within_range(self, parts: Sequence[SeriesSpec], is_optional: bool, place: str) -> list[SeriesSpec]:
        """Without the strata that `from` and `until` leave empty. An entry that is left with none is refused later."""
        kept: list[SeriesSpec] = []
        empty: list[SeriesSpec] = []
        for part in parts:
            (empty if _is_out_of_range(part) else kept).append(part)
        if not (kept or is_optional):
            return empty
        for part in empty:
            whose = f" for {', '.join(part.stratum.values())}" if part.stratum else ""
            self.notes.append(f"{place}{whose} is left out: it has no values between 'from' and 'until'.")
        return kept

    def reading(self, entry: Source, site: SiteEntry, place: str, needs_country: bool = False) -> Reading | None:
        """None for an optional series that the source does not have."""
        try:
            reading = with_clusters(self.read(entry, site, needs_country), entry)
        except MissingSeries as missing:
            if not entry.optional:
                raise
            name = place.partition("] ")[2] + f" ({site.country})" * bool(site.country)
            self.left_out[name] = f"{place} is left out: {missing}"
            return None
        if isinstance(entry, SeriesSource):  # the rows stay, since their spacing gives the periods
            reading = with_exclusions(reading, entry.exclude, entry.cumulative, keeps_rows=True)
        self.notes += reading.notes
        return reading

    def read(self, entry: Source, site: SiteEntry, needs_country: bool) -> Reading:
        if sum(origin is not None for origin in (entry.file, entry.table, entry.dataset)) > 1:
            raise InputError("give only one of 'file', 'dataset' and (in Python) 'table'")
        if isinstance(entry.table, Reading):  # another format has read it
            return entry.table
        country = entry.country or site.country or self.study.country
        if entry.file is None and entry.table is None:
            dataset = entry.dataset or (None if entry.country else site.dataset or self.study.dataset)
            if dataset and names_a_file(dataset):
                return self.tables.read(dataset, entry)
            return _built_in(entry, dataset, country, entry.source or site.source or self.study.source)
        source: Any = _as_frame(entry.table) if entry.file is None else user_path(entry.file, self.folder)
        if entry.stored is not None and entry.file is not None:
            return read_stored(source, entry.stored)
        if entry.file is not None and is_spectrum(source):
            return self.tables.read(entry.file, entry)
        keys: dict[str, Any] = {key: getattr(entry, key) for key in ReaderKeys.model_fields}
        # A country that the study gives for all its sources does not concern a file that names none.
        keys |= {"country": country, "country_optional": not (entry.country or needs_country)}
        if isinstance(entry, SeriesSource):
            keys |= {"site": reader_site(entry), "cumulative": entry.cumulative, "repeats": entry.repeats}
            keys |= {"sample_size": entry.sample_size} if isinstance(entry.sample_size, str) else {}
            keys |= {"own_sizes": _heeds_sample_sizes(entry), "standard_error": entry.standard_error}
        reading = read_series(source, keys)
        return replace(reading, info=replace(reading.info, source=entry.source)) if entry.source else reading


def _weeks_as_read(given: Mapping[str, Any], reading: Reading) -> dict[str, pd.Timestamp]:
    """Beside MMWR weeks, a `from` or `until` of 2020-W13 is an MMWR week too."""
    if calendar_of(reading.table) != "mmwr":
        return {}
    spans = {field: parse_span(str(given.get(key))) for field, key in (("begins", "from"), ("until", "until"))}
    weeks = {field: calendar_week(*span.week, "mmwr") for field, span in spans.items() if span and span.week}
    return {field: pd.Timestamp(week.start) for field, week in weeks.items() if week}


def _is_out_of_range(series: SeriesSpec) -> bool:
    """Whether `from` and `until` leave nothing of it. Only plain numbers are compared here."""
    if series.begins is None and series.until is None:
        return False
    times = series.reading.table.dropna(subset="value")["time"]
    first = -math.inf if series.begins is None else series.begins
    last = math.inf if series.until is None else series.until
    if times.dtype.kind != "f" or series.cumulative or not (isinstance(first, float) and isinstance(last, float)):
        return False
    return first <= last and not times.empty and not times.between(first, last).any()


def _heeds_sample_sizes(entry: SeriesSource) -> bool:
    """Whether a column called sample_size counts, though the entry does not name it."""
    return not entry.cumulative and (entry.sample_size is not None or entry.noise.strip().startswith("logit_normal"))


def _frame_as_table(given: Any) -> Any:
    """In Python, a DataFrame may stand for a whole entry, or where a file's name would."""
    if isinstance(given, pd.DataFrame):
        return {"table": given}
    if isinstance(given, Mapping) and isinstance(given.get("file"), pd.DataFrame) and "table" not in given:
        return {"table" if key == "file" else key: value for key, value in given.items()}
    return given


def _as_frame(table: Any) -> pd.DataFrame | pd.Series:
    if isinstance(table, pd.DataFrame | pd.Series):
        return table
    if isinstance(table, Mapping) and all(isinstance(column, list) for column in table.values()):
        if len({len(column) for column in table.values()}) != 1:
            raise InputError("table: its columns must have the same length")
        return pd.DataFrame(table)
    raise InputError("'table' takes a pandas DataFrame; in a study file, write file = \"<path>\"")


def _has_site_column(entry: Any) -> bool:
    return isinstance(entry, Mapping) and "site" in entry


def _is_check(entry: Any) -> bool:
    return isinstance(entry, Mapping) and entry.get("fitted") is False


def _split(every: Sequence[SeriesSpec]) -> dict[str, list[SeriesSpec]]:
    by_site: dict[str, list[SeriesSpec]] = {}
    for one in every:
        for site, rows in one.reading.table.groupby("site", sort=True) if "site" in one.reading.table else ():
            reading = replace(one.reading, table=rows.drop(columns="site").reset_index(drop=True))
            by_site.setdefault(str(site), []).append(one.model_copy(update={"reading": reading}))
    return by_site


def _built_in(entry: Source, named: str | None, country: str | None, source: str | None) -> Reading:
    dataset = named or country
    if dataset is None:
        raise MissingSeries("says nowhere where its values are: give a 'file', a 'dataset', or the study a 'country'")
    with _missing_if_unknown(dataset, named):
        figures = surveillance_of(dataset, entry.indicator)
    if figures:
        return series_of(figures, entry, (entry.where or {}) | ({"source": entry.source} if entry.source else {}))
    if unused := entry.model_fields_set & FOR_FILES:
        raise InputError(f"'{min(unused)}' is for a file, and there is no 'file' here")
    with _missing_if_unknown(dataset, named):
        indicators = load_dataset(dataset)["indicator"].unique()
    if entry.indicator is None and len(indicators) > 1:
        raise InputError(f"'indicator' is missing; choose from {', '.join(indicators)}")
    return read_dataset(dataset, indicator=entry.indicator or indicators[0], source=source)


@contextmanager
def _missing_if_unknown(dataset: str, named: str | None) -> Iterator[None]:
    """A `country` may be any place, whereas a `dataset` that is not known is a slip."""
    try:
        yield
    except InputError:
        if named:
            raise
        known = ", ".join(dataset_names())
        raise MissingSeries(f"there are no built-in data for '{dataset}' (only {known}); give a 'file'") from None
