"""Basel IRB capital for residential mortgages, rating grades and a points score."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, logit, ndtr, ndtri

from riskcore.compute import Floats, Ints
from riskcore.data.partition import Partition
from riskcore.data.rows import Rows
from riskcore.forecast.projection import Projection, Projector, loan_ids

CORRELATION = 0.15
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
_POINTS, _AT_ODDS, _TO_DOUBLE = 600, 50, 20


def risk_weight(pd_: ArrayLike, lgd: ArrayLike) -> Floats:
    """As a fraction of exposure, before any floor."""
    stressed = ndtr((ndtri(pd_) + np.sqrt(CORRELATION) * ndtri(0.999)) / np.sqrt(1 - CORRELATION))
    return 12.5 * np.multiply(lgd, stressed - pd_)


def grade_of(pd_: ArrayLike) -> Ints:
    return np.searchsorted(list(GRADES.values())[:-1], pd_)


def points(pd_: ArrayLike) -> Floats:
    """600 at odds of 50 to 1 against default, and 20 more each time the odds double."""
    odds = -logit(np.clip(pd_, 1e-6, 1 - 1e-6))
    return np.round(_POINTS + _TO_DOUBLE * (odds - np.log(_AT_ODDS)) / np.log(2))


@dataclass(frozen=True, eq=False)
class Capital:
    by_loan: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def risk_weighted_assets(self) -> float:
        return float(self.by_loan["risk_weighted_assets"].sum(min_count=1))

    @property
    def capital(self) -> float:
        return self.risk_weighted_assets / 12.5

    @property
    def grades(self) -> pd.DataFrame:
        groups = self.by_loan.groupby("grade")
        table = groups[["exposure", "risk_weighted_assets"]].sum()
        means = groups[["pd", "long_run_pd", "downturn_lgd", "points"]].mean()
        weight = table["risk_weighted_assets"] / table["exposure"]
        return pd.concat(
            [groups.size().rename("loans"), means, table, weight.rename("risk_weight")], axis=1
        ).reset_index()


def capital(projector: Projector, baseline: Projection, long_run_rate: float) -> Capital:
    """From the baseline's 12-month PDs, moved so that their mean is the long-run default rate."""
    from scipy.optimize import brentq

    fall, constant = projector.loss.downturn_fall, projector.lgd.method == "constant"

    def downturn(part: Partition) -> pd.DataFrame:
        rows = Rows.history(projector.book, part, part.active_at(projector.origin))
        lgd = 0.08 + 0.92 * projector.lgd.of(rows) if constant else projector.lgd.of(rows, fall)
        return pd.DataFrame(
            {
                "loan": loan_ids(rows),
                "downturn_lgd": np.broadcast_to(np.maximum(lgd, LGD_FLOOR), rows.shape),
            }
        )

    loans = baseline.by_loan[["loan", "exposure", "pd"]].merge(
        pd.concat(projector.book.map(downturn)), on="loan"
    )
    odds, target = logit(loans["pd"].clip(1e-9, 1 - 1e-9)), np.clip(long_run_rate, 1e-6, 0.99)
    shift = brentq(lambda by: expit(odds + by).mean() - target, -60, 60)
    loans["long_run_pd"] = np.maximum(expit(odds + shift), PD_FLOOR)
    loans["grade"] = np.array(list(GRADES))[grade_of(loans["pd"])]
    loans["points"] = points(loans["pd"])
    loans["risk_weight"] = risk_weight(loans["long_run_pd"], loans["downturn_lgd"])
    loans["risk_weighted_assets"] = loans["risk_weight"] * loans["exposure"]
    how = "8% plus 0.92 times LGD" if constant else f"LGD with house prices {fall:.0%} lower"
    note = (
        "Capital is 8% of risk-weighted assets, for performing loans. PDs are moved to "
        "the history's "
        f"mean yearly default rate of {long_run_rate:.2%}, and downturn LGD is {how}. The floors "
        f"are {PD_FLOOR:.2%} for PD and {LGD_FLOOR:.0%} for LGD; no output floor is applied."
    )
    return Capital(loans, (note,))
