"""Periods are whole numbers. A Calendar says what they stand for."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

from riskcore.messages import count

Frequency = Literal["month", "quarter", "year"]
MONTHS: dict[Frequency, int] = {"month": 1, "quarter": 3, "year": 12}


@dataclass(frozen=True)
class Calendar:
    """Dated periods count from the start of year 0; numbered ones are the file's own numbers."""

    frequency: Frequency
    dated: bool

    @property
    def months(self) -> int:
        """The length of one period: 1, 3 or 12."""
        return MONTHS[self.frequency]

    @property
    def per_year(self) -> int:
        """Periods in a year: 12, 4 or 1."""
        return 12 // self.months

    def periods_in(self, months: int) -> int:
        """The number of periods nearest to a span of months, at least one."""
        return max(1, round(months / self.months))

    def label(self, period: int) -> str | int:
        """The period as a table shows it: 2013-01, 2013Q1, 2013, or its number."""
        if not self.dated:
            return int(period)
        year, within = divmod(int(period), self.per_year)
        if self.frequency == "month":
            return f"{year}-{within + 1:02d}"
        return f"{year}Q{within + 1}" if self.frequency == "quarter" else str(year)

    def name(self, period: int) -> str:
        """The period as it reads in a sentence."""
        return str(self.label(period)) if self.dated else f"{self.frequency} {period}"

    def position(self, period: int) -> date | int:
        """The period's place on a chart's axis."""
        if not self.dated:
            return int(period)
        year, month = divmod(int(period) * self.months, 12)
        return date(year, month + 1, 1)

    def span(self, periods: int) -> str:
        """A length of time in words, such as '3 quarters'."""
        return count(periods, self.frequency)

    def horizon_name(self, periods: int) -> str:
        """As in '12-month PD'."""
        return f"{periods * self.months}-month"

    def years_name(self, first: int, last: int) -> str:
        """The name of a run of years, each counted as `period // per_year`."""
        if self.dated:
            return str(first) if first == last else f"{first} to {last}"
        start = first * self.per_year
        stop = (last + 1) * self.per_year - 1
        return f"{self.frequency}s {start} to {stop}" if start < stop else self.name(start)
