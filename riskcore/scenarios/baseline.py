"""The baseline: the economy's path when no scenario changes it, and its record as a forecast."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from riskcore.data.calendar import Calendar
from riskcore.data.economy import Economy
from riskcore.data.portfolio import Portfolio
from riskcore.messages import Caution, Note, RiskcoreError, Unsupported, check_choice, listing
from riskcore.scenarios.scenario import Scenario, series_name
from riskcore.scenarios.trends import YEARS_TO_LONG_RUN, Method, long_run_of, trend_path
from riskcore.scenarios.var import extended, fit_var

METHOD_NAMES = {"robust": "the robust baseline", "var": "a VAR"}
_MOST_YEARS = 50
_YEARS_BEFORE_A_TEST = 4
# A long-run figure outside these, in points, is a mistake of unit.
_PLAUSIBLE = {"unemployment": (0.5, 60), "market_rate": (-5, 100), "index": (-20, 100)}


@dataclass(frozen=True, kw_only=True)
class MacroBaseline:
    """How the economy is forecast.

    method: "robust" lets each series' trend fade into a long-run level; "var" is the plain VAR.
    long_run: by series or role, a rate's level in its own unit, or an index's growth in percent
        a year. Those not given come from the history.
    years: after which the long-run levels are reached.
    scenario: a forecast of one's own. Its paths replace the method's for as long as they last.
    """

    method: Method = "robust"
    long_run: dict[str, float] = field(default_factory=dict)
    years: float = YEARS_TO_LONG_RUN
    scenario: Scenario | None = None

    def __post_init__(self) -> None:
        check_choice("macro baseline", self.method, Method)
        if not 0 < self.years <= _MOST_YEARS:
            raise RiskcoreError(
                f"Long-run levels cannot be reached in {self.years:g} years. Give more than 0, "
                f"and at most {_MOST_YEARS}."
            )
        if not all(map(math.isfinite, self.long_run.values())):
            raise RiskcoreError("A long-run level must be a number.")

    @property
    def in_the_past(self) -> "MacroBaseline":
        """The method alone. Today's views of the future were not known at a past origin."""
        return MacroBaseline(method=self.method)

    def forecast(
        self,
        economy: Economy,
        names: Sequence[str],
        calendar: Calendar,
        origin: int,
        steps: int,
        apart: Sequence[str] = (),
    ) -> tuple[Economy, tuple[Note, ...]]:
        """History up to the origin, then the named series forecast from that history alone.

        Under a VAR, those that are `apart` have one of their own.
        """
        known = economy.until(origin)
        names = [name for name in names if known.series[name].values.size]
        stated = self._stated(known)
        if self.method == "var":
            result, notes = _by_var(known, names, calendar, steps, apart)
            if stated:
                text = "The VAR returns to historical means, so the long-run levels are not used."
                notes.append(Caution(text, "no effect"))
        else:
            ahead = {
                name: known.series[name].continued(
                    trend_path(known, name, calendar, steps, stated.get(name), self.years)
                )
                for name in names
            }
            result = replace(known, series={**known.series, **ahead})
            notes = self._notes(known, names, calendar, stated)
        own_view = self.scenario and self.scenario.on(known, calendar)
        if self.scenario and own_view:
            result = own_view.apply(result, calendar, origin, self.method)
            text = f"The baseline follows the scenario '{self.scenario.name}' while that lasts."
            notes = [Note(text, "assumption"), *self.scenario.notes, *notes]
        viewed = [*stated, *(own_view.series(known) if own_view else ())]
        if idle := list(dict.fromkeys(name for name in viewed if name not in names)):
            text = f"The model does not use {listing(idle)}, so your view of it has no effect."
            notes.append(Note(text, "no effect", ", ".join(idle)))
        return result, tuple(dict.fromkeys(notes))

    def _stated(self, known: Economy) -> dict[str, float]:
        """`long_run` under the data's own names, once each is seen to be in the right unit."""
        stated = {series_name(known, name): level for name, level in self.long_run.items()}
        for name, level in stated.items():
            series = known.series[name]
            kind = "index" if series.compounding else known.role_of(name)
            point = 1 if series.compounding else series.point
            low, high = (point * each for each in _PLAUSIBLE.get(kind, (-math.inf, math.inf)))
            if not low <= level <= high:
                what = "its growth in percent a year" if series.compounding else "a level"
                raise RiskcoreError(
                    f"'{name}' cannot have a long-run figure of {level:g}. Give {what}, from "
                    f"{low:g} to {high:g}."
                )
        return stated

    def _notes(
        self, known: Economy, names: Sequence[str], calendar: Calendar, stated: dict[str, float]
    ) -> list[Note]:
        def aim(name: str) -> str:
            level = stated[name] if name in stated else long_run_of(known, name, calendar)
            unit = "% a year" if known.series[name].compounding else ""
            return f"{name} {level:.3g}{unit}" + (" as stated" if name in stated else "")

        text = (
            f"The baseline lets today's trends fade, and after {self.years:g} years is at its "
            f"long-run levels: {listing(map(aim, names))}."
        )
        return [Note(text, "assumption")] if names else []


def _by_var(
    known: Economy, names: Sequence[str], calendar: Calendar, steps: int, apart: Sequence[str]
) -> tuple[Economy, list[Note]]:
    notes: list[Note] = []
    for group in ([n for n in names if n not in apart], [n for n in names if n in apart]):
        if group:
            var = fit_var(known, group, calendar)
            known = extended(known, var.names, var.forecast(steps))
            notes += var.notes
    return known, notes


@dataclass(frozen=True, eq=False)
class BaselineRecord:
    """Forecasts a year ahead from each past period. `windows` has a row per series and origin.

    A rate is in points, and "no change" is its last value. An index is its growth over the year
    in percent, and "no change" is last year's growth.
    """

    windows: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        """By series, the mean absolute errors, and the range of the forecasts."""
        windows = self.windows
        misses = windows[["forecast", "no_change"]].sub(windows["observed"], axis=0).abs()
        errors = misses.groupby(windows["series"], sort=False).mean()
        forecasts = windows.groupby("series", sort=False)["forecast"]
        table = {
            "origins": forecasts.size(),
            "baseline_miss": errors["forecast"],
            "no_change_miss": errors["no_change"],
            "relative_miss": errors["forecast"] / errors["no_change"].replace(0, np.nan),
            "lowest_forecast": forecasts.min(),
            "highest_forecast": forecasts.max(),
        }
        return pd.DataFrame(table).reset_index()


def baseline_record(
    baseline: MacroBaseline, names: Sequence[str], portfolio: Portfolio
) -> BaselineRecord:
    """From every origin that has four years of macro history before it, and one after it."""
    economy = portfolio.economy
    calendar = portfolio.calendar
    last = portfolio.periods[-1]
    year = calendar.per_year
    start = max((economy.series[name].start for name in names), default=last)
    rows = []
    for origin in range(start + _YEARS_BEFORE_A_TEST * year, last - year + 1):
        path, _ = baseline.in_the_past.forecast(economy, names, calendar, origin, year)
        for name in names:
            series = economy.series[name]
            earlier, now, later = series.at(origin + np.array([-year, 0, year]))
            values = np.array([path.series[name].values[0, -1], now, later])
            if series.compounding:
                values = 100 * (values / [now, earlier, now] - 1)
            else:
                values = values / series.point
            rows.append((name, calendar.label(origin), *values))
    if not rows:
        raise Unsupported(
            f"The baseline's backtest needs {_YEARS_BEFORE_A_TEST + 1} years of a series that the "
            "model uses. Load a longer macro history."
        )
    columns = ["series", "origin", "forecast", "no_change", "observed"]
    return BaselineRecord(pd.DataFrame(rows, columns=columns))
