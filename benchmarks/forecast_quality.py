"""The automatic model against its rivals: python -m benchmarks.forecast_quality [PANEL.csv]

PANEL.csv is the quarterly panel of US securitised loans published with Deep Credit Risk.
"""

import sys
import tempfile
from typing import Any

import pandas as pd

import riskcore
from riskcore import Portfolio, Spec
from riskcore.validation.rivals import LAST_YEAR, TEXTBOOK, side_by_side, textbook, with_rivals

SEEDS = (11, 12, 13, 14)


def score(name: str, portfolio: Portfolio, **plan: Any) -> pd.DataFrame:
    ours, plain = (
        riskcore.backtest(portfolio, spec, **plan) for spec in (Spec(), textbook(portfolio))
    )
    others = {TEXTBOOK: plain}
    table = side_by_side(with_rivals(portfolio, ours, others), ours, others).set_index("model")
    table["actual macro"] = [
        *(each.error_of("predicted_with_hindsight") for each in (ours, plain)),
        None,
    ]
    with_hindsight = riskcore.backtest(portfolio, macro_path="actual", **plan)
    table.loc["Current model", ["loss error", "loss error, actual macro", "loss ratio"]] = [
        ours.loss_error,
        with_hindsight.loss_error,
        with_hindsight.loss_ratio,
    ]
    shown = ["error", "actual macro", "auc", *table.filter(like="loss ")]
    return table.loc[["Current model", TEXTBOOK, LAST_YEAR], shown].assign(data=name)


def main() -> None:
    tables = [
        score(
            "Real panel",
            riskcore.read(path, frequency="quarter"),
            horizon=4,
            first_origin=28,
            refit_every=4,
        )
        for path in sys.argv[1:]
    ]
    for seed in SEEDS:
        with tempfile.TemporaryDirectory() as folder:
            tables.append(
                score(
                    f"Simulated, seed {seed}", riskcore.read(riskcore.simulate(folder, seed=seed))
                )
            )
    print(
        pd.concat(tables)
        .reset_index()
        .set_index(["data", "model"])
        .astype(float)
        .round(3)
        .to_string()
    )


if __name__ == "__main__":
    main()
