"""Everything that a backtest shows, gathered once for pages, the terminal and reports."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from riskcore.cache import cached_property
from riskcore.data import columns as c
from riskcore.data.portfolio import Portfolio
from riskcore.messages import Note
from riskcore.validation import faults, rivals, stability
from riskcore.validation.backtests import Backtest


@dataclass(frozen=True, eq=False)
class Review:
    """A backtest's `result`, and `others`: rival models' with the same plan and horizon."""

    portfolio: Portfolio
    result: Backtest
    others: Mapping[str, Backtest]
    notes: tuple[Note, ...]

    @cached_property
    def windows(self) -> pd.DataFrame:
        """A row per origin, with a column for each rival's forecast."""
        return rivals.with_rivals(self.portfolio, self.result, self.others)

    @cached_property
    def side_by_side(self) -> pd.DataFrame:
        """Each forecaster's error and scores, on the same windows."""
        return rivals.side_by_side(self.windows, self.result, self.others)

    @cached_property
    def worst_segments(self) -> pd.DataFrame:
        """Those whose defaults lie furthest from the forecast, in standard deviations."""
        return faults.worst_segments(self._by_segment)

    @cached_property
    def tests(self) -> dict[str, pd.DataFrame]:
        """Tests of calibration, discrimination and stability, by title."""
        shifts = faults.covariate_stability(self.result)
        return self._tests(self.result) | {"Covariate stability": shifts}

    def tests_of(self, rival: str) -> dict[str, pd.DataFrame]:
        """The same tests of one of the `others`."""
        return self._tests(self.others[rival])

    def _tests(self, result: Backtest) -> dict[str, pd.DataFrame]:
        return {
            "Tests by grade, latest complete window": faults.grade_tests(result),
            "Tests by window": faults.window_tests(self.portfolio, result),
        }

    @cached_property
    def misses(self) -> dict[str, pd.DataFrame]:
        """Where defaults differed from the forecast, by title."""
        table = self._by_segment
        over_time = table["name"].isin([c.VINTAGE, c.LOAN_AGE, c.CALENDAR_PERIOD])
        return {
            "Segments predicted worst": self.worst_segments,
            "Actual against expected": table[over_time],
        }

    @cached_property
    def drift(self) -> pd.DataFrame:
        """The default equation at each refit."""
        return stability.coefficient_drift(self.portfolio, self.result)

    def run_off(self, refit: int) -> pd.DataFrame:
        """The loans active in the period of a refit, as forecast then and as they fared."""
        return stability.run_off(self.portfolio, self.result, refit)

    @cached_property
    def _by_segment(self) -> pd.DataFrame:
        return faults.actual_against_expected(self.portfolio, self.result)
