"""Everything that a backtest shows, gathered once for pages, the terminal and reports."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from riskcore.data import columns as c
from riskcore.data.portfolio import Portfolio
from riskcore.models.spec import Spec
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
    def side_by_side(self) -> pd.DataFrame:
        return rivals.side_by_side(self.windows, self.result, self.others)

    @cached_property
    def fit_by_segment(self) -> pd.DataFrame:
        return faults.actual_against_expected(self.portfolio, self.result)

    @cached_property
    def worst_segments(self) -> pd.DataFrame:
        return faults.worst_segments(self.fit_by_segment)

    @cached_property
    def tests(self) -> dict[str, pd.DataFrame]:
        table = self.fit_by_segment
        return {
            "Tests by grade, latest complete window": faults.grade_tests(self.result),
            "Tests by window": faults.window_tests(self.portfolio, self.result),
            "Covariate stability": faults.covariate_stability(self.result),
            "Segments predicted worst": self.worst_segments,
            "Actual against expected": table[
                table["name"].isin([c.VINTAGE, c.LOAN_AGE, c.CALENDAR_PERIOD])
            ],
        }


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
