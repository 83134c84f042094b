"""One cell as a day or a calendar period, in the usual spellings."""

import re
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from calib.data.cells import Cell
from calib.data.words import fold

_MONTH_NAMES = (
    "january janvier enero janeiro januar jänner gennaio januari январь января",
    "february février febrero fevereiro februar febbraio februari февраль февраля",
    "march mars marzo março märz mrz maart mrt maret март марта",
    "april avril abril aprile апрель апреля",
    "may mai mayo maio maggio mei май мая",
    "june juin junio junho juni giugno июнь июня",
    "july juillet julio julho juli luglio июль июля",
    "august août agosto augustus agustus август августа",
    "september septembre septiembre setiembre setembro settembre сентябрь сентября",
    "october octobre octubre outubro oktober ottobre октябрь октября",
    "november novembre noviembre novembro ноябрь ноября",
    "december décembre diciembre dezembro dezember dicembre desember декабрь декабря",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in fold(names).split()
    for length in (3, 4, 5, None)
    if name[:length] != "jui"  # juin or juillet
}
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday mon tue tues wed thu thur thurs fri sat sun"
_FILLERS = {
    *_WEEKDAYS.split(),
    *["st", "nd", "rd", "th", "er", "of", "de", "del", "to", "a", "г", "года", "mmwr", "iso", "epi"],
}
_WEEK = {"w", "wk", "week", "kw", "se", "sem", "semaine", "semana", "woche", "ew", "epiweek"}
_QUARTER = {"q", "t", "qtr", "quarter", "trimestre", "quartal"}
_UNITS = {"年": "y", "년": "y", "月": "m", "월": "m", "m": "m", "日": "d", "일": "d"}
_CLOCK = re.compile(
    r"(?:t|,? )(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?([ap]m)? ?(?:z|utc|gmt|[-+]\d\d:?(?:\d\d)?)?$"
)
_RANGE = re.compile(r"(?:w(?:eek)? ?\d\d? )?(\d{4}-\d\d-\d\d) ?(?:/|-|to) ?(\d{4}-\d\d-\d\d)")
_NUMERIC = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d\d)\.?")
ORDERS = ("dmy", "mdy", "ymd")


class Period(NamedTuple):
    """A moment, or with `end` the period that begins then."""

    start: datetime
    end: datetime | None = None
    kind: str = "date"
    short_year: bool = False
    week: tuple[int, int] | None = None
    """The year and the number, of a week that was written so. Its calendar is decided for the whole column."""


def month_number(cell: Cell) -> int | None:
    return _MONTHS.get(fold(cell)) if isinstance(cell, str) and len(cell) < 15 else None


def add_months(start: datetime, months: int) -> datetime:
    year, month = divmod(start.year * 12 + start.month - 1 + months, 12)
    return datetime(year, month + 1, 1)


def months(year: int, month: int, length: int = 1) -> Period:
    start = datetime(year, month, 1)
    return Period(start, add_months(start, length), {1: "month", 3: "quarter", 12: "year"}.get(length, "period"))


def quarter(year: int, number: int) -> Period:
    return months(year, 3 * number - 2, 3)


def week_of(day: datetime, calendar: str) -> Period:
    """The ISO week, from Monday, or the MMWR week, from Sunday, in which a day lies."""
    start = datetime(day.year, day.month, day.day) - timedelta(days=(day.weekday() + (calendar == "mmwr")) % 7)
    return Period(start, start + timedelta(days=7), f"{calendar.upper()} week")


def calendar_week(year: int, number: int, calendar: str) -> Period | None:
    """In both calendars, week 1 is the one that holds 4 January. None if the year has no such week."""
    week = week_of(datetime(year, 1, 4) + timedelta(weeks=number - 1), calendar)
    return week._replace(week=(year, number)) if (week.start + timedelta(days=3)).year == year else None


def numbered_week(year: int, number: int) -> Period:
    if not (week := calendar_week(year, number, "iso") or calendar_week(year, number, "mmwr")):
        raise ValueError("no such week")
    return week._replace(kind="week")


def needs_order(cell: Cell) -> re.Match[str] | None:
    """A match for dates such as 03/04/2020, where only the order tells the day from the month."""
    return _NUMERIC.fullmatch(_CLOCK.sub("", cell.casefold())) if isinstance(cell, str) else None


@lru_cache(maxsize=50_000)
def parse_span(cell: Cell, order: str = "dmy") -> Period | None:
    """The day or period that a cell names, or None. Plain numbers and years are not spans."""
    if isinstance(cell, datetime):
        return Period(cell)
    if not isinstance(cell, str) or not 4 < len(cell) < 60:
        return None
    text = cell.casefold().rstrip("*")
    try:
        clock = _CLOCK.search(text)
        span = _span(text[: clock.start()] if clock else text, order)
        if span and clock:
            hour, minute, second, fraction, half = clock.groups()
            hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
            micro = int((fraction or "")[:6].ljust(6, "0"))
            start = span.start.replace(hour=hours, minute=int(minute), second=int(second or 0), microsecond=micro)
            span = span._replace(start=start)
    except (ValueError, OverflowError):
        return None
    return span if span and 1000 <= span.start.year < 3000 else None


def _year(digits: str) -> int:
    return int(digits) + (0 if len(digits) > 2 else 2000 if int(digits) < 50 else 1900)


def _day(year: str, month: int | str, day: str) -> Period:
    return Period(datetime(_year(year), int(month), int(day)), short_year=len(year) == 2)


def _span(text: str, order: str) -> Period | None:
    if match := re.fullmatch(r"(\d{4})([-/.]) ?(\d\d?)\2 ?(\d\d?)\.?", text):
        return _day(match[1], match[3], match[4])
    if match := _NUMERIC.fullmatch(text):
        if order == "ymd" and len(match[4]) == 4:
            return None
        parts = dict(zip(order, match.group(1, 3, 4), strict=True))
        return _day(parts["y"], parts["m"], parts["d"])
    if match := _RANGE.fullmatch(text):
        return _between(datetime.fromisoformat(match[1]), datetime.fromisoformat(match[2]) + timedelta(days=1))
    if match := re.fullmatch(r"(\d{4})[-/](\d\d?)", text):
        return months(int(match[1]), int(match[2]))
    if match := re.fullmatch(r"(\d\d?)[-/](\d{4})", text):
        return months(int(match[2]), int(match[1]))
    return _worded(text, order)


def _between(start: datetime, end: datetime) -> Period | None:
    length = (end.year - start.year) * 12 + end.month - start.month
    if end <= start:
        return None
    if start.day == end.day == 1:
        return months(start.year, start.month, length)
    return Period(start, end, "week" if (end - start).days == 7 else "period")


def _worded(text: str, order: str) -> Period | None:
    """Each word becomes a letter (Y year, N number, M month, W week, Q quarter), and the letters decide."""
    shape, fields = "", []
    for word in re.findall(r"\d+|[^\W\d]+", re.sub(r"\bs(?=\d\d\b)|(?<=\d)s(?=\d\d$)", "w", text)):
        if word.isdecimal():
            shape += "Y" if len(word) == 4 else "N" if len(word) < 3 else "?"
            fields.append(word)
        elif month := month_number(word):
            shape += "M"
            fields.append(str(month))
        elif word not in _FILLERS:
            shape += "W" if word in _WEEK else "Q" if word in _QUARTER else _UNITS.get(word, "?")
    match shape, fields:
        case ("YWN", [year, number]) | ("WNY", [number, year]):
            return numbered_week(int(year), int(number))
        case "YWNN", [year, number, day]:
            return Period(datetime.fromisocalendar(int(year), int(number), int(day)))
        case ("YQN", [year, number]) | ("QNY" | "NQY", [number, year]):
            return quarter(int(year), int(number))
        case ("YM" | "YmN" | "YyNm", [year, number]) | ("MY", [number, year]):
            return months(int(year), int(number))
        case "MN", [number, year] if len(year) == 2 and re.search("[-'’]", text):
            return months(_year(year), int(number))._replace(short_year=True)
        case "MMY", [first, last, year] if int(first) < int(last):
            return months(int(year), int(first), int(last) - int(first) + 1)
        case "MYMY", [first, year, last, last_year]:
            return _between(datetime(int(year), int(first), 1), add_months(datetime(int(last_year), int(last), 1), 1))
        case ("NMY", [day, number, year]) | ("MNY", [number, day, year]):
            return _day(year, number, day)
        case "YMN" | "YyNmNd", [year, number, day]:
            return _day(year, number, day)
        case ("NMN", [day, number, year]) | ("MNN", [number, day, year]) if len(year) == 2:
            return _day(day, number, year) if (shape, order) == ("NMN", "ymd") else _day(year, number, day)
    return None
