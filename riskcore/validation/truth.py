"""Estimates from simulated loans beside the parameters that they were drawn from."""

import pandas as pd

from riskcore.data.portfolio import Portfolio
from riskcore.messages import Progress, Unsupported, silent
from riskcore.models.fitting import fit
from riskcore.models.spec import Spec
from riskcore.simulation.truth import TRUTH

_TERMS = (
    "credit_score",
    "current_ltv",
    "dti",
    "occupancy",
    "purpose",
    "unemployment_rate",
    "Rate incentive",
    "Previously defaulted",
)


def against_truth(portfolio: Portfolio, progress: Progress = silent) -> pd.DataFrame:
    """Without intercepts and regions, which the simulator measures from other levels."""
    if not portfolio.simulated:
        raise Unsupported("Only simulated loans have a known truth. Run 'riskcore simulate'.")
    terms = tuple(
        name for name in (*_TERMS, "region", "Payment shock") if name in portfolio.covariates
    )
    spec = Spec(family="transition", covariates=terms, macro_lag=3, baseline="log")
    truth = pd.DataFrame(
        (
            (f"{state}: {move}", term.replace("log age", "ln Loan age"), value)
            for state, equations in TRUTH.transitions.items()
            for move, values in equations.items()
            for term, value in values.items()
            if term != "Intercept" and not term.startswith("region")
        ),
        columns=["equation", "term", "truth"],
    )
    table = truth.merge(fit(portfolio, spec, progress=progress).table)
    table = table[[*truth.columns, "estimate", "std_error"]]
    return table.assign(z=(table["estimate"] - table["truth"]) / table["std_error"])
