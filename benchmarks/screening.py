"""Screening against optbinning: python -m benchmarks.screening"""

from dataclasses import replace

import numpy as np
import pandas as pd
from optbinning import BinningProcess

import riskcore
from benchmarks.harness import best_time, report

ROWS = 1_000_000
COVARIATES = 10


def main() -> None:
    random = np.random.default_rng(0)
    x = pd.DataFrame(random.normal(size=(ROWS, COVARIATES))).add_prefix("x")
    y = (random.logistic(size=ROWS) < x @ np.linspace(0, 0.6, COVARIATES) - 3.5).astype(int)
    x = x.mask(random.random(x.shape) < 0.03)
    portfolio = riskcore.read(x.assign(default=y))
    ours, ranking = best_time(lambda: riskcore.screen(replace(portfolio)))  # nothing remembered
    theirs, process = best_time(lambda: BinningProcess(list(x.columns)).fit(x, y), 1)
    share = ranking.table["iv"].sum() / process.summary()["iv"].sum()
    report(
        f"Screening {ROWS:,} rows by {COVARIATES}",
        ours,
        "optbinning",
        theirs,
        f"; {share:.0%} of its total IV",
    )


if __name__ == "__main__":
    main()
