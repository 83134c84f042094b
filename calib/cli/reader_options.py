"""The flags that say how to read a data file."""

from typing import Annotated, Any

import typer

from calib.errors import InputError

Country = Annotated[str | None, typer.Option(help="A country's name or code.")]
Indicator = Annotated[str | None, typer.Option(help="An indicator's name or code, or a unique part.")]
TimeColumn = Annotated[str | None, typer.Option(help="The column of times.")]
ValueColumn = Annotated[str | None, typer.Option(help="The column of values.")]
EndColumn = Annotated[str | None, typer.Option(help="The column that says when each row's period ends.")]
StandardErrorColumn = Annotated[str | None, typer.Option(help="The column of standard errors.")]
SumOver = Annotated[
    list[str] | None,
    typer.Option(metavar="COLUMN", help="Add up the rows that differ only in this column. May be repeated."),
]
Count = Annotated[
    bool, typer.Option("--count", help="Count the rows by their time. Each is one case, or as many as --value says.")
]
Weeks = Annotated[str | None, typer.Option(help="mmwr or iso: the calendar of week numbers, or of weeks to count by.")]
SampleSizeColumn = Annotated[str | None, typer.Option(help="The column of sample sizes.")]
Filters = Annotated[
    list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Keep the rows with this value. May be repeated.")
]
Sheet = Annotated[str | None, typer.Option(help="A sheet's name, or its number from 1.")]
Cumulative = Annotated[bool, typer.Option("--cumulative", help="Difference running totals.")]
Falls = Annotated[
    str | None,
    typer.Option(help="merge or omit: what to do where a total falls or a count is negative."),
]
Exclude = Annotated[
    list[str] | None,
    typer.Option(metavar="TIME", help="Leave out a time, or a span such as 2020-12-24..2021-01-03. May be repeated."),
]
Repeats = Annotated[bool, typer.Option("--repeats", help="Accept several rows for one time.")]
DateOrder = Annotated[str | None, typer.Option(help="dmy, mdy or ymd, for dates like 03/04/2020.")]
DecimalMark = Annotated[str | None, typer.Option(help="The decimal mark, . or , for numbers like 1,250.")]
Encoding = Annotated[str | None, typer.Option(help="The text's code page, such as cp1251.")]


def reader_keys(context: typer.Context) -> dict[str, Any]:
    """The command's flags that are keywords of `read_data`, in the order in which it declares them."""
    from calib.data.settings import Settings

    keys = {name: context.params[name] for one in context.command.params if (name := one.name) in Settings.model_fields}
    filters: dict[str, list[str]] = {}
    for pair in keys["where"] or ():
        column, equals, wanted = pair.partition("=")
        if not equals or not column.strip():
            raise InputError(f"--where takes COLUMN=VALUE, such as sex=Female, not '{pair}'")
        filters.setdefault(column.strip(), []).append(wanted)
    return keys | {"where": filters} | {key: list(keys[key] or ()) for key in ("exclude", "sum_over")}
