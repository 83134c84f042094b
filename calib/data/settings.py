"""The reader's keys: what the user said about a file, checked once."""

import codecs
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from calib.data.cells import Cell, as_cell, show
from calib.data.words import quote
from calib.errors import ErrorCollector
from calib.schema import Schema

_DATE_ORDERS = {"dmy": "dmy", "mdy": "mdy", "ymd": "ymd", "dayfirst": "dmy", "monthfirst": "mdy"}
_DECIMALS = {".": ".", ",": ",", "point": ".", "dot": ".", "comma": ","}
_OF_VALUES = ("lower", "upper", "end", "standard_error", "sample_size", "cumulative", "repeats")

ColumnName = Annotated[str, BeforeValidator(lambda given: str(given) if type(given) is int else given)]


class ReaderKeys(Schema):
    """The keywords of `read_data` that every source of a series takes."""

    time: ColumnName | None = None
    value: ColumnName | None = None
    lower: ColumnName | None = None
    upper: ColumnName | None = None
    end: ColumnName | None = None
    country: str | None = None
    indicator: str | None = None
    where: dict[str, Any] | None = None
    sheet: Any = None
    sum_over: Any = None
    count: bool = False
    weeks: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None


class Settings(ReaderKeys):
    """All the keywords of `read_data`, as `check_settings` leaves them."""

    where: dict[str, tuple[Cell, ...]] = Field(default_factory=dict)
    sum_over: tuple[str, ...] = ()
    sample_size: str | None = None
    standard_error: str | None = None
    site: str | None = None
    also_by: tuple[str, ...] | None = None
    """The other columns, where `site` was a list. Each row's site is then a tuple."""
    site_keys: tuple[str, ...] = ()
    """For messages: the study's key that named each column in that list."""
    cumulative: bool = False
    falls: str | None = None
    exclude: Any = None
    repeats: bool = False
    country_optional: bool = False
    own_sizes: bool = False
    """Whether to read a column that is called sample_size, if there is one and `sample_size` names no other."""

    def key_of(self, job: str) -> str:
        """The key that names the column for a job, such as "value", "site" or (from `also_by`) "site 0"."""
        if not (self.site_keys and job.startswith("site")):
            return job
        return self.site_keys[0 if job == "site" else 1 + int(job.split()[1])]

    @property
    def names(self) -> list[str]:
        """Words that the user expects to find in the file."""
        named = [self.time, self.value, self.lower, self.upper, self.sample_size, self.site, *(self.also_by or ())]
        named += [self.end, self.standard_error, *self.sum_over]
        filters = [show(cell) for name, cells in self.where.items() for cell in (name, *cells)]
        return [name for name in (*named, self.country, self.indicator, *filters) if name]


def check_settings(origin: str, *, where: Any = None, exclude: Any = None, **given: Any) -> Settings:
    errors = ErrorCollector()
    also_by, site_keys = None, ()
    if isinstance(given.get("site"), list) and given["site"]:
        pairs = [one if isinstance(one, tuple) else ("strata", one) for one in given["site"]]
        site_keys, (given["site"], *further) = zip(*pairs, strict=True)
        also_by = tuple(show(as_cell(name)) for name in further)
    summed = tuple(map(show, _cells(over))) if (over := given.pop("sum_over", None)) is not None else ()
    if "" in summed:
        errors.add(origin, "`sum_over` is empty; name a column or leave it out")
    switches = {
        key: bool(given.pop(key, False)) for key, one in Settings.model_fields.items() if one.annotation is bool
    }
    texts: dict[str, Any] = {key: show(as_cell(text)) for key, text in given.items() if text is not None}
    for key in [key for key, text in texts.items() if not text]:
        errors.add(origin, f"`{key}` is empty; give it a value or leave it out")
        del texts[key]
    for key, choices, advice in (
        ("date_order", _DATE_ORDERS, '"dmy", "mdy" or "ymd"'),
        ("decimal", _DECIMALS, '"." or ","'),
        ("weeks", {"iso": "iso", "mmwr": "mmwr", "cdc": "mmwr"}, '"mmwr" or "iso"'),
        ("falls", {"merge": "merge", "omit": "omit"}, '"merge" or "omit"'),
    ):
        if key in texts:
            choice = choices.get(texts[key].lower().replace("-", "").replace("_", "").replace(" ", ""))
            if choice is None:
                errors.add(origin, f"`{key}` must be {advice}, not {quote(texts[key])}")
            texts[key] = choice or ""
    if "encoding" in texts and not _is_encoding(texts["encoding"]):
        errors.add(origin, f"unknown `encoding` {quote(texts['encoding'])}; try utf-8, cp1252 or gbk")
    if where is not None and not isinstance(where, Mapping):
        errors.add(origin, '`where` must pair columns with values, as in { sex = "Female" }')
        where = None
    filters = {show(as_cell(name)): _cells(wanted) for name, wanted in (where or {}).items()}
    for name in (name for name, cells in filters.items() if not cells):
        errors.add(origin, f"`where` lists no value for {quote(name)}")
    if switches["cumulative"] and (switches["repeats"] or "sample_size" in texts):
        errors.add(
            origin,
            "`cumulative` needs one running total for each time, so it cannot go with `repeats` or "
            "`sample_size`; for several running totals, name their column in `site`",
        )
    if summed and switches["repeats"]:
        errors.add(origin, "`sum_over` adds rows up and `repeats` keeps them apart; choose one")
    clashes = [key for key in _OF_VALUES if key in texts or switches.get(key)]
    if switches["count"] and clashes:
        errors.add(origin, f"`count` counts cases, so it cannot go with `{clashes[0]}`")
    errors.raise_if_any()
    others: dict[str, Any] = {
        "where": filters,
        "exclude": exclude,
        "sum_over": summed,
        "also_by": also_by,
        "site_keys": site_keys,
    }
    return Settings.model_construct(None, **others, **texts, **switches)


def _cells(wanted: Any) -> tuple[Cell, ...]:
    several = isinstance(wanted, Iterable) and not isinstance(wanted, str | bytes)
    return tuple(map(as_cell, wanted if several else [wanted]))


def _is_encoding(name: str) -> bool:
    try:
        codecs.lookup(name)
        "".encode(name)  # refuses codecs such as zlib, which are not text encodings
    except (LookupError, ValueError):
        return False
    return True
