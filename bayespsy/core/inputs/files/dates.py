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


def to_dates(texts: list[str], name: str, dayfirst: bool | None) -> tuple[pd.Index, str] | None:
    """Distinct texts as dates, and which part came first if either could; None if some are not."""
    if all(text[4:5] == "-" and len(text) in (10, 19) for text in texts):
        dates = pd.to_datetime(texts, format="ISO8601", errors="coerce")
        return None if dates.hasnans else (dates, "")
    matches = [match for match in map(_match, texts) if match]
    if len(matches) < len(texts) or len({match.re for match in matches}) > 1:
        return None
    as_written = _assemble(matches, "day", "month")
    if matches[0].re is not _FORMS[1]:
        return None if as_written.hasnans else (as_written, "")
    readings = {"day first": as_written, "month first": _assemble(matches, "month", "day")}
    if dayfirst is not None:
        del readings["month first" if dayfirst else "day first"]
    possible = [(dates, order) for order, dates in readings.items() if not dates.hasnans]
    # No country writes the month first between dots.
    if len(possible) == 2 and matches[0]["mark"] != ".":
        for text, one, other in zip(texts, *readings.values(), strict=True):
            if one != other:
                raise DataError(
                    f"The dates in column {name!r} could have the day or the month first: "
                    f"{text!r} is {one:%d %B} or {other:%d %B}. Give dayfirst=True or "
                    "dayfirst=False."
                )
    return possible[0] if possible else None


def _match(text: str) -> re.Match[str] | None:
    text = plain(text)
    for form in _FORMS:
        match = form.fullmatch(text)
        if match and (match["month"].isdigit() or match["month"].lower() in _MONTH_OF):
            return match
    return None


def _assemble(matches: list[re.Match[str]], day: str, month: str) -> pd.Index:
    days, times = [], []
    for match in matches:
        year = int(match["year"])
        if year < 100:
            year += 2000 if year < 69 else 1900
        number = _MONTH_OF.get(match[month].lower()) or int(match[month])
        days.append(f"{year}-{number:02}-{int(match[day]):02}")
        times.append(_seconds(match["time"] or "0:00"))
    return pd.to_datetime(days, format="%Y-%m-%d", errors="coerce") + pd.to_timedelta(times, "s")


def _seconds(time: str) -> float:
    hour, minute, second, *_ = [*map(float, re.findall(r"[\d.]+", time)), 0]
    if time.lower().endswith("m"):
        hour = hour % 12 + (12 if time.lower().endswith("pm") else 0)
    return 3600 * hour + 60 * minute + second
