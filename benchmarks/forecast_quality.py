"""The automatic model against its rivals, and how often its intervals hold.

    python -m benchmarks.forecast_quality [PANEL.csv] [--book LOANS MACRO...]... [--seeds N...]

PANEL.csv is the quarterly panel of US securitised loans published with Deep Credit Risk. A book is
any other loan file, whose arrears under forbearance are excused; LOANS@PERIOD gives its first
origin. Seeds are the simulator's.
"""

import argparse
import tempfile
from collections.abc import Iterator
from typing import Any

import pandas as pd

import riskcore
from riskcore import Analysis, BacktestPlan, Portfolio, Study
from riskcore.validation.rivals import LAST_YEAR, TEXTBOOK


def score(portfolio: Portfolio, **plan: Any) -> dict[str, float]:
    review = Analysis(portfolio, Study(plan=BacktestPlan(**plan))).backtest()
    result = review.result
    done = result.complete
    errors = review.side_by_side.set_index("model")["error"]
    return {
        "error": errors["Current model"],
        "textbook": errors[TEXTBOOK],
        "last year": errors[LAST_YEAR],
        "actual macro": result.error_of("predicted_with_hindsight"),
        "auc": result.mean_auc,
        "peak over observed": done["predicted"].max() / done["observed"].max(),
        "loss error": result.loss_error,
        "with actual": result.loss_error_of("predicted_loss_with_hindsight"),
        "green": (done["light"] == "green").mean(),
        **ranges_held(portfolio, done[:: portfolio.calendar.per_year // result.step]),
    }


def ranges_held(portfolio: Portfolio, windows: pd.DataFrame) -> dict[str, float]:
    """Today's range, worked out once a year on the data of the day, against what followed."""
    periods = {portfolio.calendar.label(period): period for period in portfolio.periods}
    rows = []
    for window in windows.itertuples():
        then = Analysis(portfolio.until(periods[window.origin]))
        spread = then.uncertainty()
        today = then.projection()
        # A backtest follows the loans at risk, and a projection those cured as well.
        observed = window.observed * today.pd / window.predicted
        lost = window.observed_loss / window.predicted_loss * today.expected_loss
        loss_held = spread.expected_loss_low <= lost <= spread.expected_loss_high
        rows.append((spread.pd_low <= observed <= spread.pd_high, loss_held, pd.notna(lost)))
    held, loss_held, losses = map(sum, zip(*rows, strict=True))
    return {"ranges": len(rows), "held": held, "loss ranges": losses, "loss held": loss_held}


def scores(given: argparse.Namespace) -> Iterator[tuple[str, dict[str, float]]]:
    if given.panel:
        panel = riskcore.read(given.panel, frequency="quarter")
        yield "Real panel", score(panel, first_origin=28, refit_every=4)
    for loans, *macro in given.book:
        file, _, first = loans.partition("@")
        book = riskcore.read(file, macro, forbearance="excuse")
        yield file, score(book, first_origin=first or None)
    for seed in given.seeds:
        with tempfile.TemporaryDirectory() as folder:
            simulated = riskcore.read(riskcore.simulate(folder, seed=seed))
            yield f"Simulated, seed {seed}", score(simulated)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("panel", nargs="?")
    parser.add_argument("--book", nargs="+", action="append", default=[])
    parser.add_argument("--seeds", nargs="*", type=int, default=[11, 12, 13, 14])
    print(pd.DataFrame(dict(scores(parser.parse_args()))).T.round(3).to_string())


if __name__ == "__main__":
    main()
