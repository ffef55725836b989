"""Everything that a backtest shows, gathered once for pages, the terminal and reports."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from riskcore.data import columns as c
from riskcore.data.portfolio import Portfolio
from riskcore.messages import count
from riskcore.models.spec import Spec
from riskcore.report.formats import percent
from riskcore.validation import faults, rivals
from riskcore.validation.backtests import Backtest, BacktestPlan

Runner = Callable[..., list[Backtest]]


@dataclass(frozen=True, eq=False)
class Review:
    """`others` are rival models' backtests, with the same plan and horizon."""

    portfolio: Portfolio
    result: Backtest
    others: Mapping[str, Backtest]

    @cached_property
    def windows(self) -> pd.DataFrame:
        return rivals.with_rivals(self.portfolio, self.result, self.others)

    @cached_property
    def league(self) -> pd.DataFrame:
        return rivals.league(self.windows, self.result, self.others)

    @cached_property
    def fit_by_segment(self) -> pd.DataFrame:
        return faults.actual_against_expected(self.portfolio, self.result)

    @cached_property
    def tests(self) -> dict[str, pd.DataFrame]:
        table = self.fit_by_segment
        return {
            "Tests by grade, latest complete window": faults.grade_tests(self.result),
            "Tests by window": faults.window_tests(self.portfolio, self.result),
            "Covariate stability": faults.covariate_stability(self.result),
            "Segments predicted worst": faults.worst_segments(table),
            "Actual against expected": table[
                table["name"].isin([c.VINTAGE, c.LOAN_AGE, c.CALENDAR_PERIOD])
            ],
        }

    @cached_property
    def verdict(self) -> list[str]:
        """A few plain sentences on where the model held and where it failed."""
        result, calendar = self.result, self.portfolio.calendar
        name, done = calendar.horizon_name(result.horizon), result.complete
        if math.isnan(result.error):
            return [f"No complete {name} window has a default. Choose an earlier first origin."]
        margin = (
            "" if math.isnan(result.ratio_margin) else f" (give or take {result.ratio_margin:.2f})"
        )
        worst = done.loc[(done["predicted"] - done["observed"]).abs().idxmax()]
        origin = worst["origin"] if calendar.dated else calendar.name(worst["origin"])
        cause = (
            "the macro forecast"
            if abs(worst["miss_from_macro"]) > abs(worst["miss_from_model"])
            else "the credit model"
        )
        cause = cause if result.plan.macro_path == "forecast" else "the credit model"
        hindsight = " with the macro path that really followed" * (
            result.plan.macro_path == "actual"
        )
        lights = done["light"].value_counts()
        sentences = [
            f"Over {count(len(done), 'complete window')}, {name} forecasts{hindsight} averaged "
            f"{result.ratio:.2f} times the "
            f"observed default rate{margin} and missed it by {result.error:.0%}; mean AUC "
            f"{result.mean_auc:.3f}.",
            f"The light was green in {lights.get('green', 0)} windows and red in "
            f"{lights.get('red', 0)}. The largest miss "
            f"was from {origin}, with {percent(worst['predicted'])} predicted and "
            f"{percent(worst['observed'])} observed, mostly due to {cause}.",
        ]
        low, high = (
            (done[f"predicted_{side}"] / done["predicted"]).median() for side in ("low", "high")
        )
        sentences.append(
            f"Green is a wide band: it typically takes in {low:.1f} to {high:.1f} times "
            "the forecast."
        )
        errors = self.league.set_index("model")["error"].dropna()
        if len(errors) > 1:
            sentences.append(
                "On the same windows, the misses were: "
                + "; ".join(f"{k} {v:.0%}" for k, v in errors.items())
                + "."
            )
        for row in faults.worst_segments(self.fit_by_segment, 1).itertuples():
            if abs(row.z) > 3:
                sentences.append(
                    f"It did worst for {row.name} {row.segment}: {row.defaults:,.0f} defaults "
                    f"against {row.expected:,.0f} expected."
                )
        return sentences


def review(
    portfolio: Portfolio,
    spec: Spec,
    horizons: Sequence[int],
    plan: BacktestPlan,
    others: Mapping[str, Spec],
    run: Runner,
) -> list[Review]:
    """One per horizon, always beside the textbook logit. `run` is `backtest_horizons` or a cache
    of it.
    """
    own = run(portfolio, spec, horizons, plan, detail=True)
    specs = {rivals.TEXTBOOK: rivals.textbook(portfolio), **others}
    rest = {
        name: run(portfolio, other, horizons, replace(plan, by=None), detail=False)
        for name, other in specs.items()
    }
    return [
        Review(portfolio, result, {name: rest[name][place] for name in rest})
        for place, result in enumerate(own)
    ]
