"""Information Value and weight of evidence."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from riskcore.compute import Floats, Ints, sum_parts
from riskcore.data import columns as c
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import Caution, RiskcoreError, Unsupported, check_choice, listing, match_name
from riskcore.screening import merging
from riskcore.screening.bins import Binning, Bins, NumericBins, automatic_bins
from riskcore.screening.leaks import unusable_columns

BANDS = {"useless": 0.02, "weak": 0.1, "medium": 0.3, "strong": np.inf}
THRESHOLD = BANDS["useless"]

_FINE_BINS = 32
_NOISE = 0.01
_SAMPLE_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Ranking:
    """`table` has a row per covariate, strongest first; `bins` a table for each."""

    table: pd.DataFrame
    bins: Mapping[str, pd.DataFrame]
    correlation: pd.DataFrame
    excluded: Mapping[str, str]
    horizon: int
    threshold: float
    notes: tuple[str, ...]

    @property
    def selected(self) -> list[str]:
        """The covariates whose Information Value reaches the threshold."""
        return list(self.table.loc[self.table["iv"] >= self.threshold, "name"])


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
    """
    check_choice("binning", binning, Binning)
    choices = (_checked_horizon(portfolio, horizon, state), binning, dict(bins or {}), state)
    # A fit repeats the screening that usually comes just before it.
    last = portfolio.memory.get("screening")
    if last is None or last[0] != repr(choices):
        last = portfolio.memory["screening"] = repr(choices), _screen(portfolio, *choices)
    return replace(deepcopy(last[1]), threshold=threshold)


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
    periods = portfolio.periods

    def snapshots(part: Partition) -> Ints:
        due = part.snapshots(horizon, periods[-1]) if horizon else np.ones(len(part), bool)
        return np.flatnonzero(
            due if state is None else due & (part.numbers(c.MONTHS_LATE) == state)
        )

    def sample(part: Partition) -> Rows:
        index, share = (
            snapshots(part),
            max(_SAMPLE_ROWS * max(horizon, 1) / portfolio.rows, 1000 / portfolio.loans),
        )
        chosen = index if state else index[part.numbers(c.DRAW)[index] < share]
        return Rows.history(portfolio, part, chosen).detached()

    samples = portfolio.map(sample)
    fine = [_fine_bins(samples, name, binning, edited.get(name)) for name in names]

    def tally(part: Partition) -> list[Ints]:
        index = snapshots(part)
        rows = Rows.history(portfolio, part, index if len(index) < len(part) else None)
        bad = part.within("default", index, horizon) if horizon else part.default[index]
        cell = 2 * (part.period[index] > (periods[0] + periods[-1] - horizon) / 2) + bad
        cells = [np.bincount(4 * b.assign(rows) + cell, minlength=4 * len(b.labels)) for b in fine]
        return [np.bincount(bad, minlength=2), *(each.reshape(-1, 2, 2) for each in cells)]

    (good, bad), *counts = sum_parts(tally, portfolio.partitions)
    if not good or not bad:
        raise RiskcoreError(
            f"Screening needs loans that default and loans that do not; {bad:,} of {good + bad:,} "
            "observations default. Check the default definition, or load a longer history."
        )
    methods = ["quantile" if name in edited else binning for name in names]
    judged = [_judge(*each) for each in zip(fine, counts, methods, strict=True)]
    table = pd.DataFrame(
        [row for row, _, _ in judged],
        columns=["name", "iv", "strength", "gini", "missing_share", "psi", "p_value"],
    )
    correlation = _correlation(samples, fine, [woe for _, _, woe in judged])
    table["vif"] = _inflation(correlation.to_numpy())
    tables = {name: bin_table for name, (_, bin_table, _) in zip(names, judged, strict=True)}
    table = table.sort_values("iv", ascending=False, ignore_index=True, kind="stable")
    return Ranking(
        table,
        tables,
        correlation,
        excluded,
        horizon,
        THRESHOLD,
        _notes(portfolio, horizon, table, tables),
    )


def _checked_horizon(portfolio: Portfolio, horizon: int | None, state: int | None) -> int:
    periods = len(portfolio.periods)
    if state is not None and not portfolio.has_arrears:
        raise Unsupported("A starting state needs arrears. Give a column the role 'delinquency'.")
    if horizon is None or not portfolio.timed:
        return min(portfolio.calendar.per_year, periods // 2)
    if not 0 <= horizon < periods:
        raise RiskcoreError(
            f"A horizon of {horizon} does not fit the {periods} periods of data. Choose a "
            "shorter one."
        )
    return horizon


def _loan_covariates(portfolio: Portfolio) -> list[str]:
    twin = portfolio.roles.get("age") if portfolio.timed else None
    return [
        name
        for name, covariate in portfolio.covariates.items()
        if not covariate.is_macro and covariate.kind not in ("vintage", "period") and name != twin
    ]


def _fine_bins(
    samples: list[Rows], name: str, binning: Binning, edges: Sequence[float] | None
) -> Bins:
    portfolio = samples[0].portfolio
    special = tuple(map(float, portfolio.quality.suspects.get(name, ())))
    if edges is None:
        return automatic_bins(samples, name, 10 if binning == "quantile" else _FINE_BINS, special)
    if portfolio.covariates[name].categorical:
        raise RiskcoreError(f"'{name}' holds text, so it has a bin per level. Remove its edges.")
    return NumericBins(name, tuple(sorted(set(map(float, edges)))), special=special)


def weight_of_evidence(bad: Ints, good: Ints) -> tuple[Floats, Floats]:
    """Per bin: the log ratio of its shares of defaults and of the rest, and its part of the IV."""
    half = 0.5 * ((bad == 0) | (good == 0))
    bad_share, good_share = (bad + half) / bad.sum(), (good + half) / good.sum()
    woe = np.log(bad_share / good_share)
    return woe, (bad_share - good_share) * woe


def stability(expected: Ints, actual: Ints) -> float:
    """The population stability index, which is the Information Value between two samples."""
    used = expected + actual > 0
    if not expected.any() or not actual.any():
        return np.nan
    return float(weight_of_evidence(actual[used], expected[used])[1].sum())


def _judge(fine: Bins, by_half: Ints, binning: Binning) -> tuple[tuple, pd.DataFrame, Floats]:
    """A covariate's row of the ranking, its table of bins, and each fine bin's weight of
    evidence.
    """
    counts = by_half.sum(axis=1)
    groups, labels = fine.merged(counts, binning)
    merged = merging.pooled(counts, groups)
    used = np.flatnonzero(merged.sum(axis=1))
    good, bad = merged[used].T
    woe, iv = weight_of_evidence(bad, good)
    columns = {
        "count": good + bad,
        "defaults": bad,
        "default_rate": bad / (good + bad),
        "woe": woe,
        "iv": iv,
    }
    table = pd.DataFrame({"bin": [labels[place] for place in used]} | columns)
    by_fine = np.zeros(len(counts))
    for place, value in zip(used, woe, strict=True):
        by_fine[groups[place]] = value
    order = np.argsort(woe)
    gini = bad[order] @ (2 * good[order].cumsum() - good[order]) / bad.sum() / good.sum() - 1
    p_value = min(merging.association(counts), len(counts) * merging.association(merged), 1)
    band = next(band for band, limit in BANDS.items() if iv.sum() < limit)
    halves = by_half.sum(axis=2)
    return (
        (
            fine.name,
            iv.sum(),
            band,
            gini,
            counts[-1].sum() / counts.sum(),
            stability(*halves.T),
            p_value,
        ),
        table,
        by_fine,
    )


def _correlation(samples: list[Rows], bins: list[Bins], woes: list[Floats]) -> pd.DataFrame:
    """Numbers as they are, with blanks at the mean; text by its weight of evidence."""

    def column(place: int) -> Floats:
        each = bins[place]
        numeric = isinstance(each, NumericBins)
        values = np.concatenate(
            [r.values(each.name) if numeric else woes[place][each.assign(r)] for r in samples]
        )
        known = ~np.isnan(values)
        centred = np.where(known, values - values[known].mean(), 0) if known.any() else 0 * known
        flat = not known.any() or not np.ptp(values[known])
        return 0.0 * known if flat else centred / np.linalg.norm(centred)

    names = [each.name for each in bins]
    x = np.array([column(place) for place in range(len(bins))]).reshape(
        len(bins), -1 if bins else 0
    )
    return pd.DataFrame(x @ x.T, names, names)


def _inflation(correlation: Floats) -> Floats:
    """Variance inflation factors; NaN for a constant, and capped for exact copies."""
    factors = np.diag(np.linalg.inv(correlation + 1e-9 * np.eye(len(correlation))))
    return np.where(np.diag(correlation) > 0, np.minimum(factors, 1e6), np.nan)


def _notes(
    portfolio: Portfolio, horizon: int, table: pd.DataFrame, tables: dict[str, pd.DataFrame]
) -> tuple[str, ...]:
    notes = []
    if horizon:
        span = portfolio.calendar.span(horizon)
        notes.append(
            f"Each active loan is observed once every {span}, and the outcome is default within "
            f"the next {span}. Windows that run past the data are left out. PSI compares the later "
            "half of the history with the earlier."
        )
    if any(t["default_rate"].isin([0, 1]).any() for t in tables.values()):
        notes.append(
            "Where a bin has no defaults, or nothing else, half a loan is added to both its counts "
            "for the weight of evidence. The tables show the true counts."
        )
    doubtful = table["name"][(table["p_value"] > _NOISE) & (table["iv"] >= BANDS["weak"])]
    if len(doubtful):
        notes.append(
            Caution(f"With so few defaults, chance could explain the value of {listing(doubtful)}.")
        )
    return tuple(notes)
