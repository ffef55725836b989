"""A rolling backtest on the sample, against a plain loop: python -m benchmarks.backtest"""

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from sklearn.metrics import roc_auc_score

import riskcore
from benchmarks.harness import best_time, report
from benchmarks.plain import COVARIATES, rows_at_risk
from riskcore.resources import SAMPLE

YEAR = 12


def plain_loop(rows: pd.DataFrame, origins: range) -> pd.DataFrame:
    """Refit each year; from each month, follow the active loans for a year on the actual path."""
    terms = " + ".join(COVARIATES)
    results = []
    unemployment = rows.groupby("period")["unemployment_rate"].first()
    defaulted = rows[rows["default"] == 1].set_index("loan")["period"]
    for origin in origins:
        if (origin - origins[0]) % YEAR == 0:
            known = rows[rows["period"] <= origin]
            default = smf.logit(f"default ~ {terms}", known).fit(disp=False)
            prepay = smf.logit(f"prepaid ~ {terms}", known[known["default"] == 0]).fit(disp=False)
        loans = rows[(rows["period"] == origin) & rows["active"]]
        alive = 1.0
        chance = 0.0
        for step in range(1, YEAR + 1):
            ahead = loans.assign(unemployment_rate=unemployment[origin + step])
            hazard = default.predict(ahead) * (step <= loans["remaining"].clip(lower=1))
            chance += alive * hazard
            alive *= (1 - hazard) * (1 - prepay.predict(ahead))
        happened = loans["loan"].map(defaulted) <= origin + YEAR
        results.append((np.mean(chance), happened.mean(), roc_auc_score(happened, chance)))
    return pd.DataFrame(results, columns=["predicted", "observed", "auc"])


def main() -> None:
    # With a flag in place of arrears, since the plain loop has no roll rates for late loans.
    loans = pd.read_parquet(SAMPLE / "loans.parquet")
    flagged = loans.assign(default=(loans.pop("days_past_due") >= 90).astype(int))
    sample = riskcore.read(flagged, SAMPLE / "macro.csv")
    spec = riskcore.Spec(covariates=tuple(COVARIATES), baseline="none")
    ours, result = best_time(lambda: riskcore.backtest(sample, spec, macro_path="actual"))
    rows = rows_at_risk(sample)
    origins = range(min(result.models), sample.periods[-1] - YEAR + 1)
    theirs, expected = best_time(lambda: plain_loop(rows, origins), 1)
    np.testing.assert_allclose(result.complete[expected.columns], expected, rtol=1e-4)
    report(f"Backtest, {len(origins)} origins", ours, "pandas and statsmodels", theirs)
    with_arrears = riskcore.read()
    automatic, _ = best_time(lambda: riskcore.backtest(with_arrears), 2)
    print(f"The same with the automatic transition model: {automatic:.1f} s")


if __name__ == "__main__":
    main()
