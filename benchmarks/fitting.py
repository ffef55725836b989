"""Loan rows to a model with clustered errors, against statsmodels: python -m benchmarks.fitting"""

import tempfile

import numpy as np

import riskcore
from benchmarks.harness import isolated, report
from benchmarks.plain import COVARIATES, rows_at_risk

LOANS = 90_000

_OURS = """import numpy, riskcore, riskcore.models.fitting
portfolio = riskcore.read({store!r})
for part in portfolio.partitions: [part.column(name) for name in {covariates}[:-1]]"""
_OUR_FIT = """model = riskcore.fit(portfolio, covariates={covariates}, baseline="none",
prepayment=False)
table = model.coefficients.set_index("term").loc["credit_score"]
numpy.save({out!r}, table[["estimate", "clustered_std_error"]].to_numpy(float))"""
_THEIRS = """import numpy, pandas, statsmodels.formula.api as smf
rows = pandas.read_parquet({rows!r})"""
_THEIR_FIT = """model = smf.logit("default ~ " + " + ".join({covariates}), rows)
fit = model.fit(disp=False, cov_type="cluster", cov_kwds=dict(groups=rows["loan"]))
numpy.save({out!r}, [fit.params["credit_score"], fit.bse["credit_score"]])"""


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        riskcore.simulate(folder, loans=LOANS)
        places = {name: f"{folder}/{name}.npy" for name in ("store", "rows", "out")}
        portfolio = riskcore.import_loans(folder, out=places["store"])
        rows_at_risk(portfolio).to_parquet(places["rows"])
        results = []
        for scripts in ((_OURS, _OUR_FIT), (_THEIRS, _THEIR_FIT)):
            filled = (script.format(covariates=COVARIATES, **places) for script in scripts)
            results.append((*isolated(*filled), np.load(places["out"])))
    (ours, peak, estimates), (theirs, their_peak, expected) = results
    np.testing.assert_allclose(estimates, expected, rtol=1e-4)
    memory = f"; peak memory {peak:.2f} GB against {their_peak:.2f}"
    report(f"{portfolio.rows:,} rows to a model", ours, "pandas and statsmodels", theirs, memory)


if __name__ == "__main__":
    main()
