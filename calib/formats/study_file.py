"""The keys of a study file that say where things are. The others are the specification's own entries."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from calib.data.settings import ColumnName, ReaderKeys
from calib.schema import Names, Number, Schema, Whole
from calib.study.entries import DataValueSettings, Decisions, SeriesSettings, Time

FORMAT = 1

Tables = dict[str, Any]

Entries = Annotated[list[Any], BeforeValidator(lambda given: [given] if hasattr(given, "keys") else given)]
"""A list of tables, of which a single one needs no list around it."""


class StudyFile(Schema):
    """The top level. What its tables hold is checked once any base study has been merged in."""

    format: Whole = FORMAT
    title: str = ""
    description: str = ""
    assumptions: Names = Field(default_factory=list)
    base: str | None = None
    remove: Names = Field(default_factory=list)
    model: Any = None
    preset: str | None = None
    country: str | None = None
    dataset: str | None = None
    source: str | None = None
    start: Time | None = None
    engine: str = "auto"
    parameters: Tables = Field(default_factory=dict)
    define: Tables = Field(default_factory=dict)
    set: Tables = Field(default_factory=dict)
    estimate: Tables = Field(default_factory=dict)
    assume: Tables = Field(default_factory=dict)
    data: Entries = Field(default_factory=list)
    sites: Tables = Field(default_factory=dict)
    fit: Tables = Field(default_factory=dict)
    sample: Tables = Field(default_factory=dict)
    project: Tables = Field(default_factory=dict)
    scenarios: Tables = Field(default_factory=dict)
    costs: dict[str, Number] = Field(default_factory=dict)
    decisions: Tables = Field(default_factory=dict)


class SiteEntry(Schema):
    country: str | None = None
    dataset: str | None = None
    source: str | None = None
    preset: str | None = None
    start: Time | None = None
    set: Tables = Field(default_factory=dict)
    data: Entries = Field(default_factory=list)
    resets: Entries = Field(default_factory=list)


class Source(ReaderKeys):
    """Where a series comes from. `table` is a DataFrame, or its columns."""

    file: str | None = None
    table: object = None
    dataset: str | None = None
    source: str | None = None
    stored: Tables | None = None
    optional: bool = False


class ValueSource(DataValueSettings, Source):
    """A value that follows a series."""


class SeriesSource(SeriesSettings, Source):
    """An entry of [[data]]."""

    site: ColumnName | None = None
    strata: dict[str, ColumnName] = Field(default_factory=dict)
    repeats: bool = False
    exclude: Any = None


class DecisionsTable(Decisions):
    targets: Entries = Field(default_factory=list)
