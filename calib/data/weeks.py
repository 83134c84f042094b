"""Which calendar a column of week numbers follows: ISO 8601, or that of the CDC's weekly report, MMWR."""

from collections.abc import Sequence
from datetime import timedelta

from calib.data import vocabulary
from calib.data.spans import Period, calendar_week, week_of
from calib.data.table import Column, RawTable
from calib.data.words import quote

_BEGINS = {"iso": "ISO weeks, which begin on Monday", "mmwr": "MMWR weeks, which begin on Sunday"}
_OTHER = {"iso": "mmwr", "mmwr": "iso"}
_OF_FLUVIEW = ("ilitotal", "% weighted ili", "region type")


def in_calendar(
    table: RawTable, columns: Sequence[Column], spans: list[Period], chosen: str | None, notes: list[str]
) -> list[Period]:
    """The numbered weeks among `spans`, in the calendar that was `chosen` or that the file shows."""
    weeks = {span.week for span in spans if span.week}
    if not weeks:
        return spans
    calendar, why = (chosen, "") if chosen else _named(table, columns) or _shown(weeks) or ("iso", "")
    found = {week: calendar_week(*week, calendar) for week in weeks}
    for index, span in enumerate(spans):
        if span.week and not found[span.week]:
            raise table.error(
                index,
                f"{span.week[0]} has no week {span.week[1]} in the {calendar.upper()} calendar; correct the row, "
                f'or set `weeks` to "{_OTHER[calendar]}"',
            )
    if chosen:
        notes.append(f"Week numbers were read as {_BEGINS[calendar]}.")
    elif why:
        notes.append(f"Week numbers were read as {_BEGINS[calendar]}, because {why}; `weeks` overrides this.")
    else:
        first = min(weeks)
        iso, mmwr = (f"{week.start:%Y-%m-%d}" for name in _BEGINS if (week := calendar_week(*first, name)))
        notes.append(
            f"The file does not show its calendar, so week numbers were read as {_BEGINS['iso']}: the first on {iso}. "
            f'For {_BEGINS["mmwr"]}, the first on {mmwr}, set `weeks` to "mmwr".'
        )
    return [(span.week and found[span.week]) or span for span in spans]


def _named(table: RawTable, columns: Sequence[Column]) -> tuple[str, str] | None:
    for column in columns:
        name = " ".join([vocabulary.plain(column.name), *(str(cell).casefold() for cell in table.sample(column)[:1])])
        if "mmwr" in name or "semana epi" in name or column.is_called(["se", "sem not", "sem pri"]):
            # The Americas number their weeks as the CDC does.
            return "mmwr", f"the column is {quote(column.name)}"
        if any(word.startswith("iso") for word in name.split()) or column.is_called(["kw", "mw", "kalenderwoche"]):
            return "iso", f"the column is {quote(column.name)}"
    if "mmwr week" in vocabulary.plain(table.title):
        return "mmwr", "the title says so"
    if sum(column.is_called(_OF_FLUVIEW) for column in table.columns) > 1:
        return "mmwr", "the columns are those of the CDC's FluView"
    return None


def _shown(weeks: set[tuple[int, int]]) -> tuple[str, str] | None:
    """The calendars differ in which years have a week 53."""
    for year, number in sorted(weeks):
        if len(having := [name for name in _BEGINS if calendar_week(year, number, name)]) == 1:
            return having[0], f"only they have a week {number} in {year}"
    for year, number in sorted(weeks):
        lacking = [name for name in _BEGINS if not calendar_week(year, 53, name)]
        if number == 52 and (year + 1, 1) in weeks and len(lacking) == 1:
            starts = [week.start for one in weeks if (week := calendar_week(*one, lacking[0]))]
            if len(starts) > 0.9 * ((max(starts) - min(starts)).days / 7 + 1):  # else week 53 is one more gap
                return lacking[0], f"week 1 follows week 52 of {year}, where the other calendar has a week 53"
    return None


def dated_weeks(column: Column, spans: list[Period], chosen: str | None, notes: list[str]) -> list[Period]:
    """With a calendar, dates that are whole weeks apart stand for the weeks in which they lie."""
    days = {span.start for span in spans}
    first = min(days)
    is_weekly = not spans[0].end and all((day - first) % timedelta(days=7) == timedelta() for day in days)
    if chosen and is_weekly:
        notes.append(f"Each date in {quote(column.name)} stands for its week, of the {_BEGINS[chosen]}.")
        return [week_of(span.start, chosen) for span in spans]
    says_start = not vocabulary.START.isdisjoint(vocabulary.plain(column.name).split())
    if is_weekly and len(days) > 2 and first.weekday() >= 5 and not says_start:
        day, calendar = ("Saturday", "mmwr") if first.weekday() == 5 else ("Sunday", "iso")
        notes.append(
            f"Every date is a {day}, and is taken as the start of its row's period. "
            f'If these dates end their weeks, set `weeks` to "{calendar}".'
        )
    return spans
