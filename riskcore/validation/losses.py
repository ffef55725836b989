"""Forecast against realised loss, by date of default."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from riskcore.compute import Floats
from riskcore.data import columns as c
from riskcore.data.rows import Rows
from riskcore.data.workouts import discount_to_default
from riskcore.forecast.engine import Run
from riskcore.forecast.lgd import Lgd
from riskcore.forecast.loss import balance

LEAST_SHARE_RESOLVED = 0.5
COLUMNS = ("predicted_loss", "observed_loss", "predicted_lgd", "observed_lgd", "open_share")


class WindowLosses(NamedTuple):
    """Amounts per loan, for defaults within a window. Losses are discounted to the default."""

    predicted_default: Floats
    predicted_loss: Floats
    defaulted: Floats
    resolved: Floats  # the defaulted balance, if the case has ended by the end of the data
    lost: Floats


def window_losses(run: Run, lgd: Lgd | None, horizons: Sequence[int]) -> dict[int, Floats]:
    """By horizon, the fields of `WindowLosses` for a block of loans; none without an `lgd`."""
    rows = run.rows
    if lgd is None:
        return dict.fromkeys(horizons, np.zeros((0, rows.shape[-1])))
    at_stake, expected, _ = run.losses(lgd, lgd.assumptions)
    part = rows.partition
    index = np.asarray(rows.index)
    wait = part.wait("default", index)
    # A loan that does not default is pointed at some other row, whose figures are not used.
    defaults = np.append(np.flatnonzero(part.default), 0)
    then = Rows.history(
        rows.portfolio, part, defaults[np.searchsorted(defaults[:-1], index, "right")]
    )
    lasted = np.nan_to_num(then.own(c.RESOLVED) - then.period)
    share = then.own(c.LGD) * discount_to_default(rows.portfolio.roles, then.periodic_rate, lasted)
    found = {}
    for horizon in horizons:
        defaulted = balance(then) * (wait <= horizon)
        losses = WindowLosses(
            predicted_default=at_stake[:horizon].sum(axis=0),
            predicted_loss=expected[:horizon].sum(axis=0),
            defaulted=defaulted,
            resolved=defaulted * ~np.isnan(share),
            lost=defaulted * np.nan_to_num(share),
        )
        found[horizon] = np.array(losses, np.float32)
    return found


def loss_scores(losses: Floats, owed: Floats, complete: bool) -> dict[str, float]:
    """Losses as rates on the balance at the origin, and LGDs; NaN where they are not known.

    A case that is still open counts at the LGD of its window's resolved ones. With under half of
    the defaulted balance resolved, those are too few and too quick to stand for the rest.
    """
    scores: dict[str, Any] = dict.fromkeys(COLUMNS, np.nan)
    if not len(losses) or not owed.any():
        return scores
    total = WindowLosses(*losses.sum(axis=1, dtype=float))
    scores["predicted_loss"] = total.predicted_loss / owed.sum()
    if total.predicted_default:
        scores["predicted_lgd"] = total.predicted_loss / total.predicted_default
    if complete and not total.defaulted:
        scores["observed_loss"] = 0.0
    elif complete:
        scores["open_share"] = 1 - total.resolved / total.defaulted
        if total.resolved >= LEAST_SHARE_RESOLVED * total.defaulted:
            scores["observed_lgd"] = total.lost / total.resolved
            scores["observed_loss"] = scores["observed_lgd"] * total.defaulted / owed.sum()
    return scores
