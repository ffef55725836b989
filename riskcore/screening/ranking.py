"""Information Value and weight of evidence."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from riskcore.compute import Floats, Ints, sum_parts
from riskcore.data import columns as c
from riskcore.data.portfolio import Partition, Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import RiskcoreError
from riskcore.screening.bins import automatic_bins
from riskcore.screening.leaks import unusable_columns

BANDS = {"useless": 0.02, "weak": 0.1, "medium": 0.3, "strong": np.inf}
THRESHOLD = BANDS["useless"]


@dataclass(frozen=True, eq=False)
class Ranking:
    """`table` has a row per covariate, strongest first; `bins` a table for each."""

    table: pd.DataFrame
    bins: Mapping[str, pd.DataFrame]
    excluded: Mapping[str, str]
    horizon: int
    threshold: float
    observations: int
    defaults: int
    notes: tuple[str, ...]

    @property
    def selected(self) -> list[str]:
        """The covariates whose Information Value reaches the threshold."""
        return list(self.table.loc[self.table["iv"] >= self.threshold, "name"])


def strength(iv: float) -> str:
    return next(band for band, limit in BANDS.items() if iv < limit)


def screen(
    portfolio: Portfolio, *, horizon: int | None = None, threshold: float = THRESHOLD
) -> Ranking:
    """Rank covariates by how well they tell which loans default within `horizon` periods."""
    if horizon is None:
        horizon = min(portfolio.calendar.per_year, len(portfolio.periods) // 2)
    if not 0 <= horizon < len(portfolio.periods):
        raise RiskcoreError(
            f"A horizon of {horizon} does not fit the {len(portfolio.periods)} periods of data. "
            "Choose a shorter one."
        )
    excluded = unusable_columns(portfolio)
    names = [
        name
        for name, covariate in portfolio.covariates.items()
        if not covariate.is_macro
        and name not in excluded
        and (covariate.kind != "age" or (name == c.LOAN_AGE and horizon > 0))
    ]
    last = portfolio.periods[-1]

    def sample(part: Partition) -> Rows:
        index = _snapshots(part, horizon, last)
        share = portfolio.sample_share * max(horizon, 1)
        return Rows.history(portfolio, part, index[part.numbers(c.DRAW)[index] < share])

    samples = portfolio.map(sample)
    bins = [automatic_bins(samples, name) for name in names]

    def tally(part: Partition) -> list[Ints]:
        index = _snapshots(part, horizon, last)
        rows = Rows.history(portfolio, part, index)
        bad = part.defaults_within(index, horizon) if horizon else part.default[index]
        cells = [np.bincount(2 * b.assign(rows) + bad, minlength=2 * len(b.labels)) for b in bins]
        return [np.bincount(bad, minlength=2), *cells]

    (good, bad), *counts = sum_parts(tally, portfolio.partitions)
    if not good or not bad:
        raise RiskcoreError(
            f"Screening needs loans that default and loans that do not; {bad:,} of {good + bad:,} "
            "observations default. Check the default definition, or load a longer history."
        )
    tables = {b.name: _bin_table(b.labels, n) for b, n in zip(bins, counts, strict=True)}
    table = pd.DataFrame(
        [(name, t["iv"].sum(), strength(t["iv"].sum())) for name, t in tables.items()],
        columns=["name", "iv", "strength"],
    ).sort_values("iv", ascending=False, ignore_index=True, kind="stable")
    notes = _notes(portfolio, horizon, tables)
    return Ranking(table, tables, excluded, horizon, threshold, int(good + bad), int(bad), notes)


def _snapshots(part: Partition, horizon: int, last: int) -> Ints:
    """Each loan's first row and one per horizon after it, so no default is counted twice."""
    if not horizon:
        return np.arange(len(part))
    due = (part.period - part.period[part.first_row]) % horizon == 0
    return np.flatnonzero(due & part.active & (part.period + horizon <= last))


def weight_of_evidence(bad: Ints, good: Ints) -> tuple[Floats, Floats]:
    """Per bin: the log ratio of its shares of defaults and of the rest, and its part of the IV."""
    half = 0.5 * ((bad == 0) | (good == 0))
    bad_share, good_share = (bad + half) / bad.sum(), (good + half) / good.sum()
    woe = np.log(bad_share / good_share)
    return woe, (bad_share - good_share) * woe


def _bin_table(labels: list[str], counts: Ints) -> pd.DataFrame:
    good, bad = counts.reshape(-1, 2).T
    used = good + bad > 0
    good, bad = good[used], bad[used]
    woe, iv = weight_of_evidence(bad, good)
    return pd.DataFrame(
        {
            "bin": np.array(labels, dtype=object)[used],
            "count": good + bad,
            "defaults": bad,
            "default_rate": bad / (good + bad),
            "woe": woe,
            "iv": iv,
        }
    )


def _notes(portfolio: Portfolio, horizon: int, tables: dict[str, pd.DataFrame]) -> tuple[str, ...]:
    notes = []
    if horizon:
        span = portfolio.calendar.span(horizon)
        notes.append(
            f"Each active loan is observed once every {span}, and the outcome is default within "
            f"the next {span}. Windows that run past the data are left out."
        )
    if any(t["default_rate"].isin([0, 1]).any() for t in tables.values()):
        notes.append(
            "Where a bin has no defaults, or nothing else, half a loan is added to both its counts "
            "for the weight of evidence. The tables show the true counts."
        )
    return tuple(notes)
