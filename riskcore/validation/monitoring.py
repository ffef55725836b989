"""Whether a saved model is still right: its forecasts since it was saved, each with a light."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from riskcore.data import columns as c
from riskcore.models.estimation.equation import Z_95
from riskcore.validation.faults import covariate_drift, score_drift
from riskcore.validation.review import Review
from riskcore.validation.significance import light

# The usual limits on a population stability index.
_PSI_LIGHTS = {"green": 0.1, "amber": 0.25, "red": np.inf}


@dataclass(frozen=True, eq=False)
class Monitoring:
    """`checks` has a row for each `check`, with its `finding` and its `light`."""

    review: Review
    checks: pd.DataFrame

    @property
    def should_refit(self) -> bool:
        """Drift alone is a reason to watch the model, and none to refit it."""
        outcomes = self.checks[~self.checks["check"].str.startswith("Drift")]
        return bool((outcomes["light"] == "red").any())


def monitor(review: Review) -> Monitoring:
    """From a backtest of the saved model, on its windows that do not overlap."""
    result, portfolio = review.result, review.portfolio
    apart = result.complete.set_index("origin").loc[
        list(map(portfolio.calendar.label, result.kept))
    ]
    defaults = apart["defaults"].sum()
    expected = sum(each.expected.sum() for each in result.kept.values())
    # Stouffer's method: each window's miss in standard deviations, added up.
    misses = -ndtri(apart["p_value"].clip(1e-12) / 2) * np.sign(
        apart["observed"] - apart["predicted"]
    )
    finding = f"{defaults:,.0f} against {expected:,.0f} expected"
    rows = [("Defaults", finding, _light_of(misses.sum() / np.sqrt(len(apart))))]

    if len(known := apart.dropna(subset=["predicted_loss", "observed_loss"])):
        observed, predicted = known["observed_loss"].mean(), known["predicted_loss"].mean()
        # A loss varies as its defaults do, and as much again for their sizes.
        reach = np.log(known["predicted_high"] / known["predicted"]).mean() / Z_95
        variance = reach**2 / len(known) + 1 / max(known["defaults"].sum(), 1)
        miss = (observed / max(predicted, 1e-12)) ** (1 / 3) - 1  # a cube root is near to normal
        finding = f"{observed:.3%} of the balance against {predicted:.3%} expected"
        rows.append(("Losses", finding, _light_of(3 * miss / np.sqrt(variance))))

    windows = review.tests["Tests by window"]
    last = windows.iloc[-1]
    if not np.isnan(last["auc_decline_p"]):
        finding = f"AUC {last['auc']:.3f}, against {last['initial_auc']:.3f} when it was fitted"
        rows.append(("Ranking", finding, light(last["auc_decline_p"])))
    first, today = result.ends[0], result.ends[-1]
    of_scores, of_covariates = score_drift(first, today), covariate_drift(result, first, today)
    rows.append(("Drift of the PDs", f"PSI {of_scores:.2f}", _psi_light(of_scores)))
    used = set(result.models[min(result.models)].covariates) - {c.LOAN_AGE}
    if in_model := {name: psi for name, psi in of_covariates.items() if name in used}:
        name = max(in_model, key=in_model.__getitem__)
        finding = f"PSI up to {in_model[name]:.2f}, for {portfolio.title(name)}"
        rows.append(("Drift of the covariates", finding, _psi_light(in_model[name])))
    return Monitoring(review, pd.DataFrame(rows, columns=["check", "finding", "light"]))


def _light_of(deviations: float) -> str:
    return light(float(2 * ndtr(-abs(deviations))))


def _psi_light(psi: float) -> str:
    return next(colour for colour, limit in _PSI_LIGHTS.items() if psi < limit)
