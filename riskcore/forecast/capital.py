"""Basel IRB capital for residential mortgages, rating grades and a points score."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, logit, ndtr, ndtri

from riskcore.compute import Floats, Ints
from riskcore.data import columns as c
from riskcore.data.partition import Partition
from riskcore.data.rows import Rows
from riskcore.forecast.projection import Projection, Projector, loan_ids
from riskcore.messages import Caution, Note

CORRELATION = 0.15
CONFIDENCE = 0.999
CAPITAL_RATIO = 0.08
PD_FLOOR = 0.0005
LGD_FLOOR = 0.05
# The highest 12-month PD of each grade.
GRADES = {
    "A": 0.001,
    "B": 0.0025,
    "C": 0.005,
    "D": 0.01,
    "E": 0.025,
    "F": 0.05,
    "G": 0.15,
    "H": 1.0,
}
_POINTS = 600
_AT_ODDS = 50
_TO_DOUBLE = 20
_DOWNTURN_ADD_ON = 0.08  # the share of recoveries that a downturn takes from a constant LGD
_LEAST_YEARS = 5
_WIDEST_SHIFT = 60  # in log odds


def risk_weight(pd_: ArrayLike, lgd: ArrayLike) -> Floats:
    """As a fraction of exposure, before any floor (Basel II, residential mortgages).

    12.5 LGD [N((G(PD) + sqrt(R) G(0.999)) / sqrt(1 - R)) - PD], where N is the standard normal
    distribution function, G its inverse and R the asset correlation.
    """
    threshold = ndtri(pd_) + np.sqrt(CORRELATION) * ndtri(CONFIDENCE)
    stressed_pd = ndtr(threshold / np.sqrt(1 - CORRELATION))
    return np.multiply(lgd, stressed_pd - pd_) / CAPITAL_RATIO


def grade_of(pd_: ArrayLike) -> Ints:
    """The place in GRADES of each 12-month PD. A grade includes its upper limit."""
    return np.searchsorted(list(GRADES.values())[:-1], pd_)


def points(pd_: ArrayLike) -> Floats:
    """600 at odds of 50 to 1 against default, and 20 more each time the odds double."""
    odds = -logit(np.clip(pd_, 1e-6, 1 - 1e-6))
    return np.round(_POINTS + _TO_DOUBLE * (odds - np.log(_AT_ODDS)) / np.log(2))


@dataclass(frozen=True, eq=False)
class Capital:
    """`by_loan` has each performing loan's PDs, downturn LGD, grade, points and risk weight."""

    by_loan: pd.DataFrame
    notes: tuple[Note, ...]
    shift: float = 0.0  # in log odds, from today's PDs to long-run ones
    lgd_floor: float = LGD_FLOOR

    @property
    def risk_weighted_assets(self) -> float:
        """Risk weight times exposure, summed; NaN if the data has no balances."""
        return float(self.by_loan["risk_weighted_assets"].sum(min_count=1))

    @property
    def capital(self) -> float:
        """The minimum requirement: 8% of risk-weighted assets."""
        return CAPITAL_RATIO * self.risk_weighted_assets

    @property
    def grades(self) -> pd.DataFrame:
        """A row per grade in use. The risk weight is by exposure; other means are over loans."""
        groups = self.by_loan.groupby("grade")
        table = groups[["exposure", "risk_weighted_assets"]].sum()
        means = groups[["pd", "long_run_pd", "downturn_lgd", "points"]].mean()
        weight = table["risk_weighted_assets"] / table["exposure"]
        return pd.concat(
            [groups.size().rename("loans"), means, table, weight.rename("risk_weight")], axis=1
        ).reset_index()


def capital(
    projector: Projector, baseline: Projection, long_run_rate: float, periods: int | None = None
) -> Capital:
    """From the baseline's 12-month PDs, moved so that their mean is the long-run default rate.

    That rests on a history of so many `periods`, which is the portfolio's unless given.
    """
    downturn = pd.concat(projector.book.map(lambda part: _downturn_lgd(projector, part)))
    loans = baseline.by_loan[["loan", "exposure", "pd"]].merge(downturn, on="loan")
    # The long-run rate is that of the loans at risk, so it is their mean that is moved to it.
    at_risk = ~loans.pop("cured") | projector.portfolio.definitions.reentry
    pds = loans["pd"][at_risk] if at_risk.any() else loans["pd"]
    shift = _shift_to(long_run_rate, pds.to_numpy())
    loans["long_run_pd"] = long_run_pd(loans["pd"].to_numpy(), shift)
    floor = _floor_for(projector.lgd.mean, loans["downturn_lgd"], loans["exposure"].fillna(0))
    loans["downturn_lgd"] = loans["downturn_lgd"].clip(lower=floor)
    loans["grade"] = np.array(list(GRADES))[grade_of(loans["pd"])]
    loans["points"] = points(loans["pd"])
    loans["risk_weight"] = risk_weight(loans["long_run_pd"], loans["downturn_lgd"])
    loans["risk_weighted_assets"] = loans["risk_weight"] * loans["exposure"]
    if projector.lgd.method == "constant":
        how = f"{_DOWNTURN_ADD_ON:.0%} plus {1 - _DOWNTURN_ADD_ON:g} times LGD"
    else:
        how = f"LGD with house prices {projector.loss.downturn_fall:.0%} lower"
    text = (
        f"Capital is {CAPITAL_RATIO:.0%} of risk-weighted assets, for performing loans. PDs are "
        f"moved to the history's mean yearly default rate of {long_run_rate:.2%}, and downturn LGD "
        f"is {how}. The floors are {PD_FLOOR:.2%} for PD and {floor:.1%} for LGD"
    )
    if floor > LGD_FLOOR:
        text += f", which keeps the book's LGD at its long-run mean of {projector.lgd.mean:.1%}"
    notes = [Note(f"{text}; no output floor is applied.", "method")]
    periods = periods or len(projector.portfolio.periods)
    if periods < _LEAST_YEARS * projector.calendar.per_year:
        text = (
            f"The long-run PD and LGD behind capital rest on {projector.calendar.span(periods)}, "
            f"where Basel asks for {_LEAST_YEARS} years. Load a longer history."
        )
        notes.append(Caution(text, "weak estimate", "capital"))
    return Capital(loans, tuple(notes), shift, floor)


def _floor_for(long_run_mean: float | None, lgds: pd.Series, exposures: pd.Series) -> float:
    """The lowest floor under which the mean by exposure is no less than the long-run one."""
    from scipy.optimize import brentq

    def shortfall(floor: float) -> float:
        return float(((long_run_mean or 0) - lgds.clip(lower=floor)) @ exposures)

    if long_run_mean is None or not shortfall(LGD_FLOOR) > 0:
        return LGD_FLOOR
    return brentq(shortfall, LGD_FLOOR, long_run_mean + 1e-9)


def downturn_lgd(projector: Projector, rows: Rows) -> Floats:
    """Before any floor, in the shape of the rows."""
    lgd = projector.lgd.of(rows, projector.loss.downturn_fall)
    if projector.lgd.method == "constant":
        lgd = _DOWNTURN_ADD_ON + (1 - _DOWNTURN_ADD_ON) * lgd
    return np.broadcast_to(lgd, rows.shape)


def _downturn_lgd(projector: Projector, part: Partition) -> pd.DataFrame:
    rows = Rows.history(projector.book, part, part.active_at(projector.origin))
    lgd = downturn_lgd(projector, rows)
    cured = rows.optional(c.SINCE_CURE) >= 0
    return pd.DataFrame({"loan": loan_ids(rows), "downturn_lgd": lgd, "cured": cured})


def long_run_pd(pds: Floats, shift: float) -> Floats:
    """Moved by so much in log odds, and floored."""
    return np.maximum(expit(_log_odds(pds) + shift), PD_FLOOR)


def _log_odds(pds: Floats) -> Floats:
    return logit(pds.clip(1e-9, 1 - 1e-9))  # clear of 0 and 1, where they are infinite


def _shift_to(mean: float, pds: Floats) -> float:
    """The one move in log odds that gives the PDs this mean."""
    from scipy.optimize import brentq

    log_odds = _log_odds(pds)
    target = np.clip(mean, 1e-6, 0.99)
    return brentq(lambda by: expit(log_odds + by).mean() - target, -_WIDEST_SHIFT, _WIDEST_SHIFT)
