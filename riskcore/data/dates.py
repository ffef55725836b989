"""Dates and periods, in the many ways in which people write them."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache

from riskcore.data.calendar import Calendar
from riskcore.messages import RiskcoreError

_MONTH_NAMES = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_YEAR = r"(?P<y>(?:19|20|21)\d\d)"
_ANY_YEAR = r"(?P<y>(?:19|20|21)?\d\d)"
_CLOCK = re.compile(r"[t ]\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|utc|[+-]\d\d:?\d\d)?$")
_EXCEL_EPOCH = date(1899, 12, 30)


@dataclass(frozen=True)
class Day:
    month: int  # counted from the start of year 0
    day: int = 1
    step: int = 1  # months between neighbours, where the spelling tells


_Reader = Callable[[str], Day | None]


def _pattern(*patterns: str) -> _Reader:
    compiled = [re.compile(pattern) for pattern in patterns]

    def read(text: str) -> Day | None:
        match = next(filter(None, (pattern.fullmatch(text) for pattern in compiled)), None)
        if match is None:
            return None
        part = match.groupdict()
        year = int(part["y"])
        if year < 100:
            year += 1900 if year >= 70 else 2000
        if "q" in part:
            return Day(year * 12 + 3 * int(part["q"]) - 3, step=3)
        if "m" not in part:
            return Day(year * 12, step=12)
        name = part["m"][:3]
        month = _MONTH_NAMES.index(name) + 1 if name in _MONTH_NAMES else part["m"]
        try:
            day = date(year, int(month), int(part.get("d") or 1))
        except ValueError:
            return None
        return Day(year * 12 + day.month - 1, day.day)

    return read


def _excel_serial(text: str) -> Day | None:
    if not re.fullmatch(r"[2-7]\d{4}(\.\d+)?", text):
        return None
    day = _EXCEL_EPOCH + timedelta(int(float(text)))
    return Day(day.year * 12 + day.month - 1, day.day)


_PLAIN = (
    rf"{_YEAR}[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)",
    rf"{_YEAR}(?P<m>\d\d)(?P<d>\d\d)",
    rf"{_YEAR}(?:[-/: ]|[-: ]?m)(?P<m>\d\d?)",
    rf"(?P<m>\d\d?)[-/]{_YEAR}",
    rf"{_YEAR}[-/: ]?q(?P<q>[1-4])",
    rf"q(?P<q>[1-4])[-/ ]?{_ANY_YEAR}",
    rf"(?P<q>[1-4])q[-/ ]?{_ANY_YEAR}",
    rf"(?P<d>\d\d?)\.?[-/ ]?(?P<m>[a-z]{{3,9}})\.?[-/ ,]*{_ANY_YEAR}",
    rf"(?P<m>[a-z]{{3,9}})\.? (?P<d>\d\d?),? {_YEAR}",
    rf"(?P<m>[a-z]{{3,9}})\.?[-/ ]?{_ANY_YEAR}",
    rf"{_YEAR}[-/ ](?P<m>[a-z]{{3,9}})(?:[-/ ](?P<d>\d\d?))?",
)
_DAY_FIRST = _pattern(*_PLAIN, rf"(?P<d>\d\d?)[-/.](?P<m>\d\d?)[-/.]{_ANY_YEAR}")
_MONTH_FIRST = _pattern(*_PLAIN, rf"(?P<m>\d\d?)[-/.](?P<d>\d\d?)[-/.]{_ANY_YEAR}")
_COLON_QUARTER = _pattern(rf"{_YEAR}:(?P<q>[1-4])")
_YEARS = _pattern(_YEAR)
_COMPACT: tuple[_Reader, ...] = (
    _pattern(rf"{_YEAR}(?P<m>\d\d)"),
    _pattern(rf"(?P<m>\d\d?){_YEAR}"),
    _pattern(rf"(?P<m>\d\d?)\.{_YEAR}"),
    _pattern(rf"{_YEAR}(?P<q>[1-4])"),
    _excel_serial,
)


@lru_cache(maxsize=4096)
def read_period(value: str | int, calendar: Calendar, where: str) -> int:
    """One period as a user typed it."""
    text = bare_date(str(value))
    if not calendar.dated and is_whole_number(text):
        return int(text)
    try:
        days = read_days([text], where, day_first=None) if calendar.dated else None
    except RiskcoreError:
        days = None
    if days is None:
        example = calendar.label(2013 * calendar.per_year if calendar.dated else 12)
        raise RiskcoreError(f"{where}: '{value}' is not a period. Write one such as {example}.")
    return days[0].month // calendar.months


def bare_date(text: str) -> str:
    """In lower case, without a time of day or a spreadsheet's trailing .0."""
    return re.sub(r"\.0+$", "", _CLOCK.sub("", text.strip().lower()))


def is_whole_number(text: str) -> bool:
    """Whether it could be the number of a period."""
    return bool(re.fullmatch(r"-?\d{1,9}", text))


def read_days(texts: list[str], where: str, day_first: bool | None) -> list[Day] | None:
    def attempt(reader: _Reader) -> list[Day] | None:
        days = []
        for text in texts:
            if (day := reader(text)) is None:
                return None
            days.append(day)
        return days

    for reader in (_YEARS, _COLON_QUARTER, *_COMPACT):
        if days := attempt(reader):
            return days
    european, american = attempt(_DAY_FIRST), attempt(_MONTH_FIRST)
    if not european or not american or european == american:
        return european or american
    if day_first is None:
        # Reporting dates share their day of the month, which tells the two orders apart.
        steady = [len({day.day for day in days}) == 1 for days in (european, american)]
        if all(steady):
            steady = [days[0].day == 1 for days in (european, american)]
        if steady[0] == steady[1]:
            example = next(t for t, a, b in zip(texts, european, american, strict=True) if a != b)
            raise RiskcoreError(
                f"{where} has dates such as {example}, which could be day first or month first. "
                "Say which under 'Date order' (--day-first or --month-first)."
            )
        day_first = steady[0]
    return european if day_first else american


def odd_one_out(spellings: list[str], clean: list[str]) -> str:
    def number(value: str) -> Day | None:
        return Day(0) if is_whole_number(value) else None

    readers = (number, _DAY_FIRST, _MONTH_FIRST, *_COMPACT)
    best = max(readers, key=lambda reader: sum(reader(value) is not None for value in clean[:2000]))
    return next((s for s, c in zip(spellings, clean, strict=True) if not best(c)), spellings[0])
