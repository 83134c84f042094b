"""Column names that publishers and users give to the same things. Content decides where a name does not."""

import re
from functools import lru_cache

from calib.data.words import fold, vocabulary

YEAR = vocabulary(
    "year, years, yr, année, annee, an, año, anio, ano, jahr, anno, jaar, tahun, rok, yıl, год, "
    "рік, 年, 年份, 年度, 연도, السنة, calendar year, iso year, epi year, epiyear, isoyear, "
    "mmwr year, mmwryear, current mmwr year, epidemiological year, año epidemiológico, meldejahr"
)
QUARTER = vocabulary("quarter, qtr, trimestre, quartal, квартал, 季度")
MONTH = vocabulary("month, months, mois, mes, monat, mese, maand, bulan, месяц, 月, 月份, 월")
WEEK = vocabulary(
    "week, weeks, wk, iso week, isoweek, epi week, epiweek, week number, week no, yearweek, year "
    "week, semaine, semana, woche, kw, kalenderwoche, settimana, неделя, 周, mmwr week, mmwrweek, "
    "epidemiological week, epidemiologic week, calendar week, week num, weeknum, week of year, epi wk, "
    "semana epidemiológica, semana epi, semaine épidémiologique, meldewoche"
)
DAY = vocabulary("day, days, jour, dia, tag, giorno, dag, день, 日")
DATE = vocabulary("date, dates, datetime, timestamp, fecha, datum, дата, 日期, 日付, 날짜, tanggal, tarih, التاريخ")
PERIOD = vocabulary(
    "period, période, periodo, time period, periodname, periodid, periodcode, period name, period"
    " id, period code, pe, time dim, dim time, time code, период"
)
CLOCK = vocabulary("time, t, times, temps, tiempo, tempo, zeit, время, 时间, hour, hours, minute, minutes, seconds")
TIME = YEAR | QUARTER | MONTH | WEEK | DAY | DATE | PERIOD | CLOCK

# In order of preference: WHO's `Value` shows censoring, and its `FactValueNumeric` does not.
VALUE = (
    *("value", "val", "obs value", "data value", "display value", "fact value numeric", "numeric value"),
    *("numeric", "value numeric", "valeur", "valor", "wert", "значение", "estimate"),
)
INDICATOR = vocabulary(
    "indicator, indicator name, indicator code, indicatorcode, ind name, series, series name, "
    "series code, variable, measure, measure name, dataname, data name, data, dx, data element, "
    "dataelement, gho code, gho display, indicateur, nom de l'indicateur, nom de la série, "
    "indicador, nombre del indicador, nombre de la serie, indikator, показатель, 指标, 指标名称"
)
PLACE = vocabulary(
    "country, country name, country code, countries, entity, code, iso3, iso, iso code, iso2, "
    "location, location name, area, ref area, spatial dim value code, spatial dim, geo, geo name "
    "short, country region, pays, país, land, страна, 国家, organisation unit, "
    "organisationunitname, org unit, ou"
)
TOTAL = vocabulary(
    "total, totals, subtotal, grand, sum, all, overall, mean, average, totale, totaal, gesamt, "
    "summe, insgesamt, suma, somme, ensemble, итого, всего, 合计, 总计, 合計, 합계"
)
INTERVAL = vocabulary("ci, ui, ic, cri, ci95, 95ci, interval, bounds")
REMARK = vocabulary("footnote, footnotes, note, notes, comment, comments, flag, flags, status")
SEASON = vocabulary("season, flu season, influenza season, saison, temporada, stagione, seizoen")
SUBDIVISION = vocabulary(
    "province, state, province state, region, region name, subregion, sub region, district, county, admin1, "
    "provincia, estado, bundesland, canton"
)
START = vocabulary(
    "start, starts, starting, startdate, begin, begins, beginning, commencing, from, first, début, inicio, inizio, "
    "desde, von, beginn, anfang"
)
END = vocabulary(
    "end, ends, ending, ended, enddate, stop, to, until, through, last, fin, fim, fine, hasta, bis, ende, "
    "terminant, terminando"
)
_OF_A_PERSON = vocabulary("age, ages, edad, idade, alter, età, leeftijd, возраст, 年龄, dob, birth")
_IDENTIFIER = vocabulary("id, code, uid, index, row, unnamed, rank")

_LOWER = vocabulary(
    "lower, low, lo, lcl, lci, ll, lb, lwr, min, minimum, inf, inférieure, inférieur, inferior, "
    "basse, baja, untere, untergrenze, нижняя, 下限, lowerbound"
)
_UPPER = vocabulary(
    "upper, up, high, hi, higher, ucl, uci, ul, ub, upr, max, maximum, sup, supérieure, supérieur, "
    "superior, haute, alta, obere, obergrenze, верхняя, 上限, upperbound"
)
_NEUTRAL = vocabulary(
    "estimate, estimates, estimation, estimación, est, central, point, mid, mean, median, value, "
    "val, numeric, bound, bounds, limit, limite, borne, grenze, граница, ci, ui, cl, ic, 95, "
    "ci95, 95ci, %, interval, confidence, uncertainty"
)
# WHO's data portal writes RATE_N, RATE_NL and RATE_NU; statistical programs write quantiles.
_DISGUISES = {"nl": "n lower", "nu": "n upper", "2 5 %": "lower", "97 5 %": "upper"}
_DISGUISED = re.compile(rf"\b({'|'.join(_DISGUISES)})$")


@lru_cache(maxsize=20_000)
def plain(name: str) -> str:
    """A folded name, with `FactValueNumeric` taken as three words."""
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))


def is_identifier(name: str) -> bool:
    words = plain(name).split()
    return bool(words) and (words[-1] in _IDENTIFIER or not {"id", "code", "unnamed"}.isdisjoint(words))


def describes_a_case(name: str) -> bool:
    """Whether a column of numbers with this name says who or where a case is, and so counts nothing."""
    words = set(plain(name).split()) - YEAR - MONTH - {"in", "at", "of", "case", "patient", "onset"}
    is_serial = plain(name) in ("no", "nr", "case no", "case number", "patient", "patient no", "record", "serial")
    return (
        "id" in words or "uid" in words or is_serial or (bool(words) and words <= _OF_A_PERSON | {"lat", "long", "lon"})
    )


def bound_of(name: str) -> tuple[str, str]:
    """The side ("lower", "upper" or "") that a name speaks of, and the stem it shares with its estimate.

    "Low birth weight" has a side too, but it is a bound only beside an estimate called "birth weight".
    """
    words = _DISGUISED.sub(lambda match: _DISGUISES[match[0]], plain(name)).split()
    sides = [index for index, word in enumerate(words) if word in _LOWER or word in _UPPER]
    side = ""
    if sides:
        side = "lower" if words.pop(sides[-1]) in _LOWER else "upper"
    return side, " ".join(word for word in words if word not in _NEUTRAL)


def stem_of(name: str) -> str:
    """The stem that the bounds of this estimate would have."""
    return " ".join(word for word in plain(name).split() if word not in _NEUTRAL)
