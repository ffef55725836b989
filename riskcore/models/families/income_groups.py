"""Default by fifth of income, where each row has draws of its income and not the income itself."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from riskcore.compute import Floats, map_parts, sum_parts
from riskcore.data.portfolio import Portfolio
from riskcore.models.estimation.solver import Chunk
from riskcore.models.families.hazard import TINY
from riskcore.models.families.mixture import MOST_LOG_ODDS

_FIFTHS = ("Lowest", "Second", "Middle", "Fourth", "Highest")
_ROWS_FOR_EDGES = 50_000


def income_tables(
    portfolio: Portfolio, chunks: Sequence[Chunk], beta: Floats, income_effect: float
) -> dict[str, pd.DataFrame]:
    """The hazard by fifth of income, and year by year the gap between the outer fifths.

    Fifths are cut within each year, since incomes grow. A default is shared among its row's
    incomes by Bayes' rule.
    """
    calendar = portfolio.calendar
    first, last = (portfolio.periods[end] // calendar.per_year for end in (0, -1))
    years = range(first, last + 1)
    edges = _edges(chunks, years, max(portfolio.rows // _ROWS_FOR_EDGES, 1))
    cells = len(years) * len(_FIFTHS)

    def add(chunk: Chunk) -> tuple[np.ndarray, np.ndarray]:
        incomes = chunk.more.incomes
        year = (chunk.more.year - first)[:, None]
        cell = year * len(_FIFTHS) + sum(incomes > edge[year] for edge in edges.T)
        log_odds = (beta @ chunk.x[:, chunk.y])[:, None] + income_effect * incomes[chunk.y]
        odds = np.exp(np.minimum(log_odds, MOST_LOG_ODDS))
        chance = odds / (1 + odds)
        shares = chance / chance.sum(axis=1, keepdims=True)
        defaults = np.bincount(cell[chunk.y].ravel(), shares.ravel(), cells)
        return defaults, np.bincount(cell.ravel(), minlength=cells) / incomes.shape[1]

    defaults, rows = (each.reshape(len(years), -1) for each in sum_parts(add, chunks))
    overall = defaults.sum(axis=0) / np.maximum(rows.sum(axis=0), TINY)
    hazard = defaults / np.where(rows > 0, rows, np.nan)
    by_year = pd.DataFrame(
        {
            "year": [calendar.years_name(year, year) for year in years],
            "lowest_fifth_defaults": defaults[:, 0],
            "highest_fifth_defaults": defaults[:, -1],
            "lowest_fifth_hazard": hazard[:, 0],
            "highest_fifth_hazard": hazard[:, -1],
            "hazard_gap": hazard[:, 0] - hazard[:, -1],
        }
    )
    return {
        "Default by income group": pd.DataFrame({"income_fifth": _FIFTHS, "hazard": overall}),
        "Income gap by year": by_year[rows.any(axis=1)].reset_index(drop=True),
    }


def _edges(chunks: Sequence[Chunk], years: range, stride: int) -> Floats:
    """Years by edges between fifths, from one row in `stride`."""
    some = map_parts(
        lambda chunk: (chunk.more.year[::stride], chunk.more.incomes[::stride]), chunks
    )
    year, incomes = map(np.concatenate, zip(*some, strict=True))
    shares = np.arange(1, len(_FIFTHS)) / len(_FIFTHS)
    of_year = (incomes[year == each] for each in years)
    return np.array([np.quantile(each if len(each) else incomes, shares) for each in of_year])
