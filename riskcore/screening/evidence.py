"""What a covariate's bins say about default: weight of evidence, Information Value and Gini."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from riskcore.compute import Floats, Ints
from riskcore.screening import merging
from riskcore.screening.bins import Binning, Bins

BANDS = {"useless": 0.02, "weak": 0.1, "medium": 0.3, "strong": np.inf}
"""Each strength, and the Information Value at which the next begins."""


def weight_of_evidence(bad: Ints, good: Ints) -> tuple[Floats, Floats]:
    """Per bin, with shares b of the defaults and g of the rest: ln(b / g), and (b - g) ln(b / g).

    The second adds up to the Information Value (Siddiqi, Credit Risk Scorecards). A bin that lacks
    either outcome gets half a loan of each.
    """
    half = np.where((bad == 0) | (good == 0), 0.5, 0.0)
    bad_share = (bad + half) / bad.sum()
    good_share = (good + half) / good.sum()
    woe = np.log(bad_share / good_share)
    return woe, (bad_share - good_share) * woe


def stability(expected: Ints, actual: Ints) -> float:
    """The population stability index, which is the Information Value between two samples."""
    if not expected.any() or not actual.any():
        return np.nan
    used = expected + actual > 0
    _, parts = weight_of_evidence(actual[used], expected[used])
    return float(parts.sum())


@dataclass(frozen=True, eq=False)
class Evidence:
    """One covariate's row of the ranking, with its table of `bins`.

    `fine_woe` gives each fine bin the weight of evidence of the bin that it was merged into.
    """

    name: str
    iv: float
    strength: str
    gini: float
    missing_share: float
    psi: float
    p_value: float
    bins: pd.DataFrame
    fine_woe: Floats


def weigh(fine: Bins, by_half: Ints, binning: Binning) -> Evidence:
    """Merge fine bins and measure them. `by_half` is bins by (earlier, later) by (good, bad)."""
    counts = by_half.sum(axis=1)
    groups, labels = fine.merged(counts, binning)
    merged = merging.pooled(counts, groups)
    used = np.flatnonzero(merged.sum(axis=1))
    good, bad = merged[used].T
    woe, iv = weight_of_evidence(bad, good)
    table = pd.DataFrame(
        {
            "bin": [labels[place] for place in used],
            "count": good + bad,
            "defaults": bad,
            "default_rate": bad / (good + bad),
            "woe": woe,
            "iv": iv,
        }
    )
    fine_woe = np.zeros(len(counts))
    for place, value in zip(used, woe, strict=True):
        fine_woe[groups[place]] = value
    # The merging saw the outcome, so its p-value is multiplied by the number of fine bins.
    after_merging = len(counts) * merging.association(merged)
    earlier, later = by_half.sum(axis=2).T
    order = np.argsort(woe)
    return Evidence(
        name=fine.name,
        iv=iv.sum(),
        strength=next(band for band, limit in BANDS.items() if iv.sum() < limit),
        gini=_gini(bad[order], good[order]),
        missing_share=counts[-1].sum() / counts.sum(),
        psi=stability(earlier, later),
        p_value=min(merging.association(counts), after_merging, 1),
        bins=table,
        fine_woe=fine_woe,
    )


def _gini(bad: Ints, good: Ints) -> float:
    """2 AUC - 1, for bins from the safest to the riskiest. A tie counts as half."""
    safer_good = good.cumsum() - good / 2
    auc = bad @ safer_good / bad.sum() / good.sum()
    return float(2 * auc - 1)
