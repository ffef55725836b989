"""How loans have moved between states of arrears."""

import numpy as np
import pandas as pd

from riskcore.compute import Floats, sum_parts
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.models.families.transition import move_counts, move_outcomes, state_count, state_name


def roll_rates(portfolio: Portfolio) -> pd.DataFrame:
    """The share of each starting state that is in each state a period later."""
    counts, names = move_counts(portfolio), [state_name(s) for s in range(state_count(portfolio))]
    totals = counts.sum(axis=1)
    ends = [f"rate_to_{name.replace(' ', '_')}" for name in (*names, "default", "prepaid")]
    shares = pd.DataFrame(counts / np.where(totals, totals, np.nan)[:, None], columns=ends)
    return pd.concat([pd.DataFrame({"from": names, "rows": totals}), shares], axis=1)


def roll_history(portfolio: Portfolio) -> pd.DataFrame:
    """Per period and starting state, the share that rolled on over the past year."""
    states, periods = state_count(portfolio), portfolio.periods
    rolls = [move_outcomes(state, states)["roll"] for state in range(states)]

    def add(part: Partition) -> list[np.ndarray]:
        sums = []
        for outcome in rolls:
            index = outcome.rows(portfolio, part).index
            place = part.period[index] - periods[0]
            sums.append(
                np.array(
                    [
                        np.bincount(place, w, len(periods))
                        for w in (outcome.happens(part)[index], None)
                    ]
                )
            )
        return sums

    table = pd.DataFrame(index=periods)
    for state, sums in enumerate(sum_parts(add, portfolio.partitions)):
        year = pd.DataFrame(sums.T, periods).rolling(portfolio.calendar.per_year).sum()
        table[state_name(state)] = year[0] / year[1]
    return table


def movers_and_stayers(portfolio: Portfolio, names: list[str]) -> pd.DataFrame:
    """Covariate means of the loans that rolled on from each state, and of those that did not."""
    states = state_count(portfolio)
    names = [name for name in names if not portfolio.covariates[name].categorical]

    def add(part: Partition) -> tuple[Floats]:
        sums = np.zeros((states, len(names), 2, 2))
        for state in range(states):
            outcome = move_outcomes(state, states)["roll"]
            rows = outcome.rows(portfolio, part)
            moved = outcome.happens(part)[rows.index]
            for place, name in enumerate(names):
                values = rows.values(name)
                known = ~np.isnan(values)
                sums[state, place] = [
                    np.bincount(moved[known], w, 2) for w in (values[known], None)
                ]
        return (sums,)

    (sums,) = sum_parts(add, portfolio.partitions)
    means = sums[:, :, 0] / np.where(sums[:, :, 1] > 0, sums[:, :, 1], np.nan)
    rows = [
        (state_name(s), name, *means[s, p, ::-1])
        for s in range(states)
        for p, name in enumerate(names)
    ]
    return pd.DataFrame(rows, columns=["from", "name", "movers", "stayers"])
