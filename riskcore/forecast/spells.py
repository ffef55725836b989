"""How long loans stay in default, and whether they leave by a cure or by a write-off."""

from dataclasses import dataclass

import numpy as np

from riskcore.compute import Floats, map_parts
from riskcore.data import columns as c
from riskcore.data.book import beyond_risk
from riskcore.data.partition import Partition
from riskcore.forecast.projection import Projector

_YEARS_TOLD_APART = 3  # longer spells share one chance of each exit
_LONGEST_YEARS = 30
_LEAST_EXITS = 20
_PRIOR_ROWS = 20  # by which each length's chances are drawn towards those of all lengths


@dataclass(frozen=True, eq=False)
class Spells:
    """By periods in default so far, the chances of a cure and of a write-off in the next period.

    A loan that is repaid from default counts as written off, at no loss. `exits` were observed.
    """

    cure: Floats
    write_off: Floats
    exits: int

    def ahead(self, lasted: int, periods: int) -> tuple[Floats, Floats, Floats]:
        """For each of the next periods: cured by then, written off by then, and the share of the
        loss that is written off by then.
        """
        leaving = self.cure + self.write_off
        place = np.minimum(lasted + np.arange(len(leaving)), len(leaving) - 1)
        still = np.append(1, np.cumprod(1 - leaving[place]))[:-1]
        cured, gone = ((still * each[place]).cumsum() for each in (self.cure, self.write_off))
        return cured[:periods], gone[:periods], gone[:periods] / (gone[-1] or np.inf)


def spells_of(projector: Projector) -> Spells:
    """From the file's workouts. With too few, all are written off, after the usual time to sale."""
    portfolio = projector.portfolio
    year = projector.calendar.per_year
    longest = _YEARS_TOLD_APART * year

    def count(part: Partition) -> Floats:
        lasted = part.numbers(c.IN_DEFAULT)
        index = np.flatnonzero((lasted >= 0) & beyond_risk(part))
        index = index[index < len(part) - 1]
        index = index[part.first_row[index + 1] == part.first_row[index]]
        gone = ~beyond_risk(part)[index + 1]
        cured = ~gone & np.isnan(lasted[index + 1])
        place = np.minimum(lasted[index], longest).astype(int)
        return np.array([np.bincount(place, each, longest + 1) for each in (None, cured, gone)])

    rows, cures, gone = np.sum(
        [np.zeros((3, longest + 1)), *map_parts(count, portfolio.workouts)], 0
    )
    lengths = _LONGEST_YEARS * year
    if gone.sum() < _LEAST_EXITS:
        usual = projector.calendar.periods_in(projector.loss.months_to_sale)
        wait = max(projector.lgd.periods_to_sale(projector.calendar) or usual, 1)
        return Spells(np.zeros(lengths), np.full(lengths, 1 / wait), 0)
    cure, write_off = (
        np.pad(
            (each + _PRIOR_ROWS * each.sum() / rows.sum()) / (rows + _PRIOR_ROWS),
            (0, lengths - longest),
            "edge",
        )
        for each in (cures, gone)
    )
    return Spells(cure, write_off, int(cures.sum() + gone.sum()))
