"""Loan covariates ranked by their Information Value."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from riskcore.compute import Flags, Floats, Ints, sum_parts
from riskcore.data import columns as c
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import (
    Caution,
    Note,
    Remedy,
    RiskcoreError,
    Unsupported,
    check_choice,
    listing,
    match_name,
)
from riskcore.screening.bins import Binning, Bins, NumericBins, automatic_bins
from riskcore.screening.evidence import BANDS, Evidence, stability, weigh
from riskcore.screening.leaks import unusable_columns

__all__ = ["BANDS", "THRESHOLD", "Ranking", "screen", "stability"]

THRESHOLD = BANDS["useless"]

_FINE_BINS = 32
_QUANTILE_BINS = 10
_NOISE = 0.01  # p-value above which chance could explain an Information Value
_TOO_GOOD = 2.0  # an Information Value that a Gini of about 0.7 takes
_SAMPLE_ROWS = 20_000
_LEAST_SAMPLE_LOANS = 1000
_RIDGE = 1e-9  # lets a correlation matrix with exact copies be inverted
_MOST_INFLATION = 1e6
_MEASURES = ["name", "iv", "strength", "gini", "missing_share", "psi", "p_value"]


@dataclass(frozen=True, eq=False)
class Ranking:
    """`table` has a row per covariate, strongest first; `bins` a table for each."""

    table: pd.DataFrame
    bins: Mapping[str, pd.DataFrame]
    correlation: pd.DataFrame
    excluded: Mapping[str, str]
    horizon: int
    threshold: float
    notes: tuple[Note, ...]
    of_next_move: bool = False  # whether a "default" in the tables is any roll further behind
    leaks: tuple[str, ...] = ()  # too good to be true, and not yet stated to be covariates

    @property
    def selected(self) -> list[str]:
        """The covariates whose Information Value reaches the threshold, but for the `leaks`."""
        strong = self.table.loc[self.table["iv"] >= self.threshold, "name"]
        return [name for name in strong if name not in self.leaks]


def screen(
    portfolio: Portfolio,
    *,
    horizon: int | None = None,
    threshold: float = THRESHOLD,
    binning: Binning = "auto",
    bins: Mapping[str, Sequence[float]] | None = None,
    state: int | None = None,
) -> Ranking:
    """Rank covariates by how well they tell which loans default within `horizon` periods.

    `bins` gives your own edges for some covariates; `state` keeps loans so many months late.
    With a `state` and a horizon of 1, the outcome is the next move: falling further behind.
    """
    check_choice("binning", binning, Binning)
    horizon = _checked_horizon(portfolio, horizon, state)
    edges = dict(bins or {})
    # A fit repeats the screening that usually comes just before it.
    choices = repr((horizon, binning, edges, state))
    last_choices, ranking = portfolio.memory.get("screening", (None, None))
    if last_choices != choices:
        ranking = _screen(portfolio, horizon, binning, edges, state)
        portfolio.memory["screening"] = (choices, ranking)
    return replace(deepcopy(ranking), threshold=threshold)


def _screen(
    portfolio: Portfolio,
    horizon: int,
    binning: Binning,
    bins: Mapping[str, Sequence[float]],
    state: int | None,
) -> Ranking:
    excluded = unusable_columns(portfolio)
    names = [name for name in _loan_covariates(portfolio) if name not in excluded]
    edited = {match_name("covariate", name, names): edges for name, edges in bins.items()}
    samples = _samples(portfolio, horizon, state)
    fine = [_fine_bins(samples, name, binning, edited.get(name)) for name in names]
    counts = _count_outcomes(portfolio, fine, horizon, state)
    # The user's own bins are never merged, any more than quantile bins are.
    evidence = [
        weigh(each, by_half, "quantile" if each.name in edited else binning)
        for each, by_half in zip(fine, counts, strict=True)
    ]
    rows = [[getattr(each, measure) for measure in _MEASURES] for each in evidence]
    table = pd.DataFrame(rows, columns=_MEASURES)
    correlation = _correlation(samples, fine, evidence)
    table["vif"] = _inflation(correlation.to_numpy())
    table = table.sort_values("iv", ascending=False, ignore_index=True, kind="stable")
    tables = {each.name: each.bins for each in evidence}
    next_move = _is_next_move(horizon, state)
    notes = _notes(portfolio, horizon, next_move, table, tables)
    if state is not None:
        late = c.state_name(state)
        notes += (Note(f"Only loans that are {late} when observed are counted.", "method"),)
    leaks = _leaks(portfolio, table)
    notes += tuple(map(leak_warning, leaks))
    return Ranking(
        table, tables, correlation, excluded, horizon, THRESHOLD, notes, next_move, leaks
    )


def _leaks(portfolio: Portfolio, table: pd.DataFrame) -> tuple[str, ...]:
    trusted = {*portfolio.roles.values(), *portfolio.definitions.uses}
    strong = table["name"][(table["iv"] >= _TOO_GOOD) & (table["p_value"] <= _NOISE)]
    recorded = (name for name in strong if portfolio.covariates[name].kind == "recorded")
    return tuple(name for name in recorded if name not in trusted)


def leak_warning(name: str) -> Note:
    """That a column is kept out, and how to admit it."""
    text = (
        f"The Information Value of {name} is {_TOO_GOOD:g} or more, which is rarely true of "
        "anything but arrears. It may have been filled in later, so the automatic model leaves it "
        "out. If it was known beforehand, mark it as a covariate."
    )
    return Caution(text, "suspect data", name, Remedy("role", f"covariate={name}"))


def _is_next_move(horizon: int, state: int | None) -> bool:
    return horizon == 1 and state is not None


def _outcome(part: Partition, index: Ints, horizon: int, state: int | None) -> Flags:
    """For observed rows: whether the loan then rolled on, or defaulted within the horizon."""
    if _is_next_move(horizon, state):
        late = part.numbers(c.MONTHS_LATE)
        return part.default[index + 1] | (late[index + 1] > late[index])
    return part.within("default", index, horizon) if horizon else part.default[index]


def _observed_rows(portfolio: Portfolio, part: Partition, horizon: int, state: int | None) -> Ints:
    """Each loan once per horizon, so that no default counts twice; every row if that is 0."""
    due = part.snapshots(horizon, portfolio.periods[-1]) if horizon else np.ones(len(part), bool)
    if state is not None:
        due = due & (part.numbers(c.MONTHS_LATE) == state)
    if _is_next_move(horizon, state):
        ends_known = ~np.isnan(part.numbers(c.MONTHS_LATE)) | part.default | part.prepaid
        follows = (part.months_late_before == state) & ends_known
        follows[part.starts] = False
        due = due & np.append(follows[1:], False)
    return np.flatnonzero(due)


def _samples(portfolio: Portfolio, horizon: int, state: int | None) -> list[Rows]:
    """The observations of a fixed sample of loans. Late loans are few, so all of them are taken."""
    share = max(
        _SAMPLE_ROWS * max(horizon, 1) / portfolio.rows, _LEAST_SAMPLE_LOANS / portfolio.loans
    )

    def sample(part: Partition) -> Rows:
        index = _observed_rows(portfolio, part, horizon, state)
        if not state:
            index = index[part.numbers(c.DRAW)[index] < share]
        return Rows.history(portfolio, part, index).detached()

    return portfolio.map(sample)


def _count_outcomes(
    portfolio: Portfolio, fine: list[Bins], horizon: int, state: int | None
) -> list[Ints]:
    """For each covariate, observations by bin, by (earlier, later) half and by (good, bad)."""
    midpoint = (portfolio.periods[0] + portfolio.periods[-1] - horizon) / 2
    cells = 4  # in each bin: two halves by two outcomes

    def tally(part: Partition) -> list[Ints]:
        index = _observed_rows(portfolio, part, horizon, state)
        rows = Rows.history(portfolio, part, index if len(index) < len(part) else None)
        bad = _outcome(part, index, horizon, state)
        later = part.period[index] > midpoint
        cell = 2 * later + bad
        tallies: list[Ints] = [np.bincount(bad, minlength=2)]
        for bins in fine:
            flat = np.bincount(cells * bins.assign(rows) + cell, minlength=cells * len(bins.labels))
            tallies.append(flat.reshape(-1, 2, 2))
        return tallies

    (good, bad), *counts = sum_parts(tally, portfolio.partitions)
    if not good or not bad:
        raise Unsupported(
            f"Screening needs loans that default and loans that do not; {bad:,} of {good + bad:,} "
            "observations default. Check the default definition, or load a longer history."
        )
    return counts


def _checked_horizon(portfolio: Portfolio, horizon: int | None, state: int | None) -> int:
    periods = len(portfolio.periods)
    if state is not None and not portfolio.has_arrears:
        raise Unsupported("A starting state needs arrears. Give a column the role 'delinquency'.")
    if state is not None and not 0 <= state < (limit := portfolio.definitions.default_after_months):
        raise RiskcoreError(
            f"A loan is in default from {limit} months late. Give a state from 0 to {limit - 1}."
        )
    if horizon is None or not portfolio.timed:
        return min(portfolio.calendar.per_year, periods // 2)
    if not 0 <= horizon < periods:
        raise RiskcoreError(
            f"A horizon of {horizon} does not fit the {periods} periods of data. Choose a "
            "shorter one."
        )
    return horizon


def _loan_covariates(portfolio: Portfolio) -> list[str]:
    """In a history, the derived loan age stands for the file's own column."""
    recorded_age = portfolio.roles.get("age") if portfolio.timed else None
    return [
        name
        for name, covariate in portfolio.covariates.items()
        if not covariate.is_macro
        and covariate.kind not in ("vintage", "period")
        and name != recorded_age
    ]


def _fine_bins(
    samples: list[Rows], name: str, binning: Binning, edges: Sequence[float] | None
) -> Bins:
    portfolio = samples[0].portfolio
    special = tuple(map(float, portfolio.quality.suspects.get(name, ())))
    if edges is None:
        most = _QUANTILE_BINS if binning == "quantile" else _FINE_BINS
        return automatic_bins(samples, name, most, special, rounded=binning != "quantile")
    if portfolio.covariates[name].categorical:
        raise RiskcoreError(f"'{name}' holds text, so it has a bin per level. Remove its edges.")
    return NumericBins(name, tuple(sorted(set(map(float, edges)))), special=special)


def _correlation(samples: list[Rows], fine: list[Bins], evidence: list[Evidence]) -> pd.DataFrame:
    """Numbers as they are, with blanks at the mean; text by its weight of evidence."""
    names = [bins.name for bins in fine]
    x = np.zeros((len(fine), sum(len(rows.period) for rows in samples)))
    for row, bins, found in zip(x, fine, evidence, strict=True):
        if isinstance(bins, NumericBins):
            values = np.concatenate([rows.values(bins.name) for rows in samples])
        else:
            values = np.concatenate([found.fine_woe[bins.assign(rows)] for rows in samples])
        known = ~np.isnan(values)
        if known.any() and np.ptp(values[known]):
            centred = np.where(known, values - values[known].mean(), 0)
            row[:] = centred / np.linalg.norm(centred)
    return pd.DataFrame(x @ x.T, names, names)


def _inflation(correlation: Floats) -> Floats:
    """Variance inflation factors, 1 / (1 - R²): the diagonal of the inverse correlation matrix.

    They are NaN for a constant, and capped for exact copies.
    """
    factors = np.diag(np.linalg.inv(correlation + _RIDGE * np.eye(len(correlation))))
    return np.where(np.diag(correlation) > 0, np.minimum(factors, _MOST_INFLATION), np.nan)


def _notes(
    portfolio: Portfolio,
    horizon: int,
    next_move: bool,
    table: pd.DataFrame,
    tables: dict[str, pd.DataFrame],
) -> tuple[Note, ...]:
    notes = []
    if next_move:
        text = (
            "The outcome is the next move: that a loan in this state is further behind, or in "
            f"default, a {portfolio.calendar.frequency} later. The tables count that as a default."
        )
        notes.append(Note(text, "method"))
    elif horizon:
        span = portfolio.calendar.span(horizon)
        text = (
            f"Each active loan is observed once every {span}, and the outcome is default within "
            f"the next {span}. Windows that run past the data are left out. PSI compares the later "
            "half of the history with the earlier."
        )
        notes.append(Note(text, "method"))
    if any(bins["default_rate"].isin([0, 1]).any() for bins in tables.values()):
        text = (
            "Where a bin has no defaults, or nothing else, half a loan is added to both its counts "
            "for the weight of evidence. The tables show the true counts."
        )
        notes.append(Note(text, "method"))
    doubtful = table["name"][(table["p_value"] > _NOISE) & (table["iv"] >= BANDS["weak"])]
    if len(doubtful):
        text = f"With so few defaults, chance could explain the value of {listing(doubtful)}."
        notes.append(Caution(text, "weak estimate", listing(doubtful)))
    return tuple(notes)
