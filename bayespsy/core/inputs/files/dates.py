"""Dates as people type them."""

import re

import pandas as pd

from bayespsy.core.errors import DataError
from bayespsy.core.inputs.numerals import plain

_TIME = r"(?:[ T,]+(?P<time>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?))?"
_YEAR, _NAME = r"(?P<year>\d{4}|\d\d)", r"(?P<month>[^\W\d]{3,10})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_EITHER = rf"(?P<day>\d\d?)(?P<mark>[-/]|\.(?=\d\d\.|\d\.\d{{4}}))(?P<month>\d\d?)(?P=mark){_YEAR}"
_FORMS = [
    re.compile(form + _TIME, re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})[-/.年](?P<month>\d\d?)[-/.月](?P<day>\d\d?)日?",
        _EITHER,
        rf"{_DAY}[-/ ]?{_NAME}[-/, ]*{_YEAR}",
        rf"{_NAME}[-/ ]{_DAY}[-/, ]+{_YEAR}",
    )
]
#: A year of two digits is in the century from this one: 55 is likelier a birth than a forecast.
_FIRST_YEAR = 1940
#: In English, German, French and Spanish. A name may be cut short after its third letter.
_MONTHS = (
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_MONTH_OF = {
    name[:length]: month
    for month, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}


def is_date(text: str) -> bool:
    """Whether text has the form of a date."""
    return _match(text) is not None


def to_dates(
    texts: list[str], name: str, dayfirst: bool | None, decimal_commas: bool
) -> tuple[pd.Index, list[str]] | None:
    """Distinct texts as dates, and what was understood of them; None if some are no dates."""
    if all(text[4:5] == "-" and len(text) in (10, 19) for text in texts):
        dates = pd.to_datetime(texts, format="ISO8601", errors="coerce")
        return None if dates.hasnans else (dates, [])
    matches = [match for match in map(_match, texts) if match]
    if len(matches) < len(texts) or len({match.re for match in matches}) > 1:
        return None
    notes = []
    if any(30 <= int(match["year"]) < 69 for match in matches):
        notes.append(f"two-digit years run from {_FIRST_YEAR} to {_FIRST_YEAR + 99}")
    as_written = _assemble(matches, "day", "month")
    if matches[0].re is not _FORMS[1]:
        return None if as_written.hasnans else (as_written, notes)
    readings = {"day first": as_written, "month first": _assemble(matches, "month", "day")}
    if dayfirst is not None:
        del readings["month first" if dayfirst else "day first"]
    possible = [(dates, order) for order, dates in readings.items() if not dates.hasnans]
    if not possible:
        return None
    dates, order = possible[0]
    if dayfirst is None:
        _refuse_year_first(matches, dates, name)
    # Where commas are decimal marks, no one writes the month first between dots.
    if len(possible) == 2 and not (decimal_commas and matches[0]["mark"] == "."):
        for text, one, other in zip(texts, *readings.values(), strict=True):
            if one != other:
                raise DataError(
                    f"The dates in column {name!r} could have the day or the month first: "
                    f"{text!r} is {one:%d %B} or {other:%d %B}. Give dayfirst=True or "
                    "dayfirst=False."
                )
    return dates, [f"dates have the {order}", *notes]


def _refuse_year_first(matches: list[re.Match[str]], dates: pd.Index, name: str) -> None:
    """Read as 24 January 2015, dates such as 24-01-15 scatter a few months over decades."""
    if any(len(match["year"]) > 2 or len(match["day"]) < 2 for match in matches):
        return
    other = _assemble(matches, "year", "month", year="day")
    if not other.hasnans and dates.year.nunique() > 2 * other.year.nunique():
        raise DataError(
            f"The dates in column {name!r} could have the year first: {matches[0][0]!r} is "
            f"{other[0]:%d %B %Y} or {dates[0]:%d %B %Y}. If so, give dtype={{{name!r}: str}} and "
            "convert them with pd.to_datetime(..., yearfirst=True). If not, give dayfirst=True or "
            "dayfirst=False."
        )


def _match(text: str) -> re.Match[str] | None:
    text = plain(text)
    for form in _FORMS:
        match = form.fullmatch(text)
        if match and (match["month"].isdigit() or match["month"].lower() in _MONTH_OF):
            return match
    return None


def _assemble(matches: list[re.Match[str]], day: str, month: str, year: str = "year") -> pd.Index:
    days, times = [], []
    for match in matches:
        full = int(match[year])
        if full < 100:
            full = _FIRST_YEAR + (full - _FIRST_YEAR) % 100
        number = _MONTH_OF.get(match[month].lower()) or int(match[month])
        days.append(f"{full}-{number:02}-{int(match[day]):02}")
        times.append(_seconds(match["time"] or "0:00"))
    return pd.to_datetime(days, format="%Y-%m-%d", errors="coerce") + pd.to_timedelta(times, "s")


def _seconds(time: str) -> float:
    hour, minute, second, *_ = [*map(float, re.findall(r"[\d.]+", time)), 0]
    if time.lower().endswith("m"):
        hour = hour % 12 + (12 if time.lower().endswith("pm") else 0)
    return 3600 * hour + 60 * minute + second
