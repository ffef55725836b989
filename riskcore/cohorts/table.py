"""Default rates by cohort and period, wherever they came from."""

from dataclasses import dataclass, field, replace

import pandas as pd

from riskcore.data import columns as c
from riskcore.data.calendar import Calendar
from riskcore.data.economy import Economy
from riskcore.data.reading import Reading
from riskcore.messages import Note

COHORT = "__cohort"
LOANS = "__loans"  # NaN if a file gives only rates
SIZE = "__size"  # the rates' denominator: loans, or their balance
RATE = "__rate"  # the share that defaulted in the period
PREPAYMENT_RATE = "__prepayment"


@dataclass(frozen=True, eq=False)
class Cohorts:
    """`table` has a row per cohort and period, with the period's default rate and `covariates`."""

    name: str
    table: pd.DataFrame
    covariates: tuple[str, ...]
    economy: Economy
    calendar: Calendar
    notes: tuple[Note, ...]
    reading: Reading = field(default_factory=Reading)

    @property
    def periods(self) -> range:
        """From the first period to the last, with any in between that have no row."""
        return range(int(self.table[c.PERIOD].min()), int(self.table[c.PERIOD].max()) + 1)

    def until(self, period: int) -> "Cohorts":
        """The rates and the economy as they were known at the end of a period."""
        return replace(
            self,
            table=self.table[self.table[c.PERIOD] <= period],
            economy=self.economy.until(period),
        )
