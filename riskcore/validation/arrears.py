"""How loans have moved between states of arrears."""

import numpy as np
import pandas as pd

from riskcore.compute import Floats, sum_parts
from riskcore.data.columns import state_name
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.models.families.transition import move_counts, move_outcomes, state_count


def roll_rates(portfolio: Portfolio) -> pd.DataFrame:
    """The share of each starting state that is in each state a period later."""
    counts = move_counts(portfolio)
    names = [state_name(s) for s in range(state_count(portfolio))]
    totals = counts.sum(axis=1)
    ends = [f"rate_to_{name.replace(' ', '_')}" for name in (*names, "default", "prepaid")]
    shares = pd.DataFrame(counts / np.where(totals, totals, np.nan)[:, None], columns=ends)
    return pd.concat([pd.DataFrame({"from": names, "rows": totals}), shares], axis=1)


def roll_history(portfolio: Portfolio) -> pd.DataFrame:
    """Per period and starting state, the share that rolled on over the past year."""
    states = state_count(portfolio)
    periods = portfolio.periods
    rolls = [move_outcomes(state, states)["roll"] for state in range(states)]

    def add(part: Partition) -> list[np.ndarray]:
        sums = []
        for outcome in rolls:
            index = outcome.rows(portfolio, part).index
            place = part.period[index] - periods[0]
            rolled = np.bincount(place, outcome.happens(part)[index], len(periods))
            sums.append(np.array([rolled, np.bincount(place, minlength=len(periods))]))
        return sums

    table = pd.DataFrame(index=periods)
    for state, sums in enumerate(sum_parts(add, portfolio.partitions)):
        counts = pd.DataFrame(sums.T, periods, columns=["rolled", "at_risk"])
        year = counts.rolling(portfolio.calendar.per_year).sum()
        table[state_name(state)] = year["rolled"] / year["at_risk"]
    return table


def movers_and_stayers(portfolio: Portfolio, names: list[str]) -> pd.DataFrame:
    """Means and standard deviations among loans that rolled on from each state, and the rest."""
    states = state_count(portfolio)
    names = [name for name in names if not portfolio.covariates[name].categorical]

    def add(part: Partition) -> list[Floats]:
        """Counts, sums and sums of squares, by state, covariate and whether the loan moved."""
        totals = np.zeros((3, states, len(names), 2))
        for state in range(states):
            outcome = move_outcomes(state, states)["roll"]
            rows = outcome.rows(portfolio, part)
            moved = outcome.happens(part)[rows.index]
            for place, name in enumerate(names):
                values = rows.values(name).astype(float)
                known = ~np.isnan(values)
                for power in range(3):
                    terms = values[known] ** power
                    totals[power, state, place] = np.bincount(moved[known], terms, minlength=2)
        return list(totals)

    counts, sums, squares = sum_parts(add, portfolio.partitions)
    means = sums / np.where(counts > 0, counts, np.nan)
    spreads = np.sqrt((squares - sums * means).clip(0) / np.where(counts > 1, counts - 1, np.nan))
    table = [
        (state_name(state), name, *means[state, place, ::-1], *spreads[state, place, ::-1])
        for state in range(states)
        for place, name in enumerate(names)
    ]
    columns = ["from", "name", "movers", "stayers", "movers_sd", "stayers_sd"]
    return pd.DataFrame(table, columns=columns)
