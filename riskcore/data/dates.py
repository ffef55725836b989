"""Dates and periods, in the many ways in which people write them."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache

from riskcore.data.calendar import Calendar
from riskcore.messages import Question, RiskcoreError

_MONTH_NAMES = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_YEAR = r"(?P<y>(?:19|20|21)\d\d)"
_ANY_YEAR = r"(?P<y>(?:19|20|21)?\d\d)"
_CLOCK = re.compile(r"[t ]\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|utc|[+-]\d\d:?\d\d)?$")
_DAY_ZERO = date(1899, 12, 30)  # of dates that are written as a count of days
_FIRST_SHORT_YEAR = 70  # 70 is 1970, and 69 is 2069


@dataclass(frozen=True)
class Day:
    """A date as it was written, which may name only a month, a quarter or a year."""

    month: int  # counted from the start of year 0
    day: int = 1
    step: int = 1  # months between neighbours, where the spelling tells

    @classmethod
    def of(cls, day: date) -> "Day":
        """From a calendar date."""
        return cls(day.year * 12 + day.month - 1, day.day)


Spelling = Callable[[str], Day | None]
"""One way to write dates. It gives None for text that is not written that way."""


def _pattern(*patterns: str) -> Spelling:
    """From patterns with the groups y, and q or m and d. The first that matches decides."""
    compiled = [re.compile(pattern) for pattern in patterns]

    def read(text: str) -> Day | None:
        for pattern in compiled:
            if match := pattern.fullmatch(text):
                return _from_parts(match.groupdict())
        return None

    return read


def _from_parts(part: dict[str, str]) -> Day | None:
    year = int(part["y"])
    if year < 100:
        year += 1900 if year >= _FIRST_SHORT_YEAR else 2000
    if "q" in part:
        return Day(year * 12 + 3 * (int(part["q"]) - 1), step=3)
    if "m" not in part:
        return Day(year * 12, step=12)
    name = part["m"][:3]
    month = _MONTH_NAMES.index(name) + 1 if name in _MONTH_NAMES else part["m"]
    try:
        return Day.of(date(year, int(month), int(part.get("d") or 1)))
    except ValueError:
        return None


def _day_count(text: str) -> Day | None:
    if not re.fullmatch(r"[2-7]\d{4}(\.\d+)?", text):
        return None
    return Day.of(_DAY_ZERO + timedelta(int(float(text))))


_PLAIN = (
    rf"{_YEAR}[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)",
    rf"{_YEAR}(?P<m>\d\d)(?P<d>\d\d)",
    rf"{_YEAR}(?:[-/: ]|[-: ]?m)(?P<m>\d\d?)",
    rf"(?P<m>\d\d?)[-/]{_YEAR}",
    rf"y?{_ANY_YEAR}[-/: ]?q(?P<q>[1-4])",
    rf"q(?P<q>[1-4])[-/ ]?{_ANY_YEAR}",
    rf"(?P<q>[1-4])q[-/ ]?{_ANY_YEAR}",
    rf"(?P<d>\d\d?)\.?[-/ ]?(?P<m>[a-z]{{3,9}})\.?[-/ ,]*{_ANY_YEAR}",
    rf"(?P<m>[a-z]{{3,9}})\.? (?P<d>\d\d?),? {_YEAR}",
    rf"(?P<m>[a-z]{{3,9}})\.?[-/ ]?{_ANY_YEAR}",
    rf"{_YEAR}[-/ ](?P<m>[a-z]{{3,9}})(?:[-/ ](?P<d>\d\d?))?",
)
DAY_FIRST = _pattern(*_PLAIN, rf"(?P<d>\d\d?)[-/.](?P<m>\d\d?)[-/.]{_ANY_YEAR}")
MONTH_FIRST = _pattern(*_PLAIN, rf"(?P<m>\d\d?)[-/.](?P<d>\d\d?)[-/.]{_ANY_YEAR}")
_COLON_QUARTER = _pattern(rf"{_YEAR}:(?P<q>[1-4])")
_YEARS = _pattern(_YEAR)
# Dates that look like plain numbers.
COMPACT: tuple[Spelling, ...] = (
    _pattern(rf"{_YEAR}(?P<m>\d\d)"),
    _pattern(rf"(?P<m>\d\d?){_YEAR}"),
    _pattern(rf"(?P<m>\d\d?)\.{_YEAR}"),
    _pattern(rf"{_YEAR}(?P<q>[1-4])"),
    _day_count,
)


_FIELDS = {
    "%Y": r"(?P<y>\d{4})",
    "%y": r"(?P<y>\d\d)",
    "%q": r"(?P<q>[1-4])",
    "%m": r"(?P<m>\d\d?)",
    "%d": r"(?P<d>\d\d?)",
    **dict.fromkeys(["%b", "%B"], r"(?P<m>[a-z]{3,9})"),
    **dict.fromkeys(["%H", "%M", "%S"], r"\d\d?"),
}
_LETTERS = {"YYYY": "%Y", "YY": "%y", "MMM": "%b", "MM": "%m", "DD": "%d"}


def spelling_of(form: str) -> Spelling:
    """From a format such as %y%m%d or YYMMDD. %q is the quarter."""
    coded = form
    for letters, code in _LETTERS.items() if "%" not in form else ():
        coded = re.sub(letters, code, coded, flags=re.IGNORECASE)
    parts = re.findall(r"%.|.", coded)
    pattern = "".join(_FIELDS.get(part, re.escape(part.lower())) for part in parts)
    groups = re.findall(r"P<(.)>", pattern)
    strange = any(len(part) > 1 and part not in _FIELDS for part in parts)
    if strange or "".join(sorted(groups)) not in ("y", "qy", "my", "dmy"):
        raise RiskcoreError(
            f"'{form}' is not a date format. Write the year as %Y or %y, and then any quarter as "
            "%q, month as %m or %b, and day as %d, as in %y%m%d."
        )
    read = _pattern(pattern)
    # A date that was saved as a number has lost its leading zeros.
    width = len(coded) + 2 * coded.count("%Y") - coded.count("%q")
    return lambda text: read(text.zfill(width) if text.isdecimal() else text) or read(text)


def read_period(value: str | int, calendar: Calendar, where: str) -> int:
    """One period as a user typed it; of a longer span, the first."""
    return read_span(value, calendar, where)[0]


@lru_cache(maxsize=4096)
def read_span(value: str | int, calendar: Calendar, where: str) -> range:
    """The periods that a typed date covers: 2006 is all of 2006."""
    text = bare_date(str(value))
    if not calendar.dated and is_whole_number(text):
        return range(int(text), int(text) + 1)
    try:
        days = read_days([text], where, day_first=None) if calendar.dated else None
    except RiskcoreError:
        days = None
    if days is None:
        example = calendar.label(2013 * calendar.per_year if calendar.dated else 12)
        raise RiskcoreError(f"{where}: '{value}' is not a period. Write one such as {example}.")
    first = days[0].month
    last = first + days[0].step - 1
    return range(first // calendar.months, last // calendar.months + 1)


def bare_date(text: str) -> str:
    """In lower case, without a time of day or a trailing .0."""
    return re.sub(r"\.0+$", "", _CLOCK.sub("", text.strip().lower()))


def is_ambiguous(text: str) -> bool:
    """Whether a typed date is another day when its month comes first, as 01/06/2010 is."""
    european, american = (_read_all([bare_date(text)], each) for each in (DAY_FIRST, MONTH_FIRST))
    return bool(european and american and european != american)


def is_whole_number(text: str) -> bool:
    """Whether it could be the number of a period."""
    return bool(re.fullmatch(r"-?\d{1,9}", text))


def read_days(texts: list[str], where: str, day_first: bool | None) -> list[Day] | None:
    """Bare dates read by one spelling that fits them all, or None if there is none."""
    for spelling in (_YEARS, _COLON_QUARTER, *COMPACT):
        if days := _read_all(texts, spelling):
            return days
    european = _read_all(texts, DAY_FIRST)
    american = _read_all(texts, MONTH_FIRST)
    if not european or not american or european == american:
        return european or american
    if day_first is None:
        day_first = _is_day_first(european, american)
    if day_first is None:
        example = next(text for text in texts if DAY_FIRST(text) != MONTH_FIRST(text))
        raise Question(
            f"{where} has dates such as {example}, which could be day first or month first. "
            "Say which.",
            "",
            ["day first", "month first"],
            "day-first",
        )
    return european if day_first else american


def _read_all(texts: list[str], spelling: Spelling) -> list[Day] | None:
    days = []
    for text in texts:
        if (day := spelling(text)) is None:
            return None
        days.append(day)
    return days


def _is_day_first(european: list[Day], american: list[Day]) -> bool | None:
    """Reporting dates share their day of the month, most often the 1st. None if that is no help."""
    european_days = {each.day for each in european}
    american_days = {each.day for each in american}
    european_fits = len(european_days) == 1
    american_fits = len(american_days) == 1
    if european_fits and american_fits:
        european_fits = european_days == {1}
        american_fits = american_days == {1}
    return None if european_fits == american_fits else european_fits
