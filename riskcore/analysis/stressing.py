"""What a supervisor asks of a scenario: its peaks, its table by year, and lending limits."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from riskcore.analysis.forecasting import Forecasting
from riskcore.forecast.limits import Limits, lending_limits
from riskcore.forecast.years import Years, already_provided, by_year
from riskcore.messages import Unsupported, carried
from riskcore.scenarios.peaks import Peak, peak_of, with_peak
from riskcore.scenarios.scenario import Scenario, Shock


class Stressing(Forecasting):
    """The part of `Analysis` that follows a stress through."""

    def peaks(
        self, scenario: Scenario, also: Sequence[str] = (), ramp: int | None = None
    ) -> dict[str, Peak]:
        """How far a scenario takes the series that it changes, that drive losses, or named `also`.

        One with no path and no shock is read `ramp` periods ahead, which is a year unless given.
        """
        whole = self._all_loans
        projector = whole.projector()
        scenario = self.from_date(scenario).canonical
        changed = scenario.series(projector.baseline)
        names = list(dict.fromkeys([*projector.macro_drivers, *changed, *also]))
        steps = ramp or projector.calendar.per_year

        def work() -> dict[str, Peak]:
            path = projector.path(scenario, also=names)
            return {name: peak_of(scenario, path, name, projector.origin, steps) for name in names}

        inputs = (whole._projector_key, scenario, names, steps)
        return self._remember("Reading the scenario", inputs, work, quiet=True)

    def with_peak(self, scenario: Scenario, name: str, value: float, timing: Shock) -> Scenario:
        """The scenario that takes a series from today to `value`. A new shock has that `timing`."""
        projector = self.with_view().projector()
        path_of = partial(projector.path, also=[name])
        placed = self.with_view().from_date(scenario)
        moved = with_peak(placed, path_of, name, value, projector.origin, timing)
        return self.with_view().from_date(moved)

    def years(self, scenario: Scenario | None = None) -> Years:
        """Stages, allowances, impairment and capital, today and for three years of a scenario."""
        warnings = carried(self.projection(scenario).notes)
        scenario = self.from_date(scenario)
        today = self.provisions()
        needed = None
        with suppress(Unsupported):
            needed = self.capital()
        study = self.study
        choices = (study.weighted_scenarios, study.overlays, study.balance_sheet)
        result = self._remember(
            "Projecting the stages",
            (self._projector_key, scenario.canonical, choices),
            partial(by_year, self.projector(), scenario, today, needed, study.balance_sheet),
        )
        charged = already_provided(scenario, [*map(self.from_date, study.weighted_scenarios)])
        notes = (*charged, *carried(today.notes), *warnings, *result.notes)
        result = replace(result, scenario=scenario, notes=notes)
        return self._carrying(result, with_model=True, in_view=True)

    def lending_limits(self, stress: Scenario) -> Limits:
        """The cost and the saving of the study's limit, and of other caps on the same ratio."""
        projections = [self.projection(), self.projection(stress)]
        result = self._remember(
            "Trying the caps",
            (self._projector_key, self.study.limit, stress.canonical),
            partial(lending_limits, self.projector(), self.study.limit, projections),
        )
        notes = (*result.notes, *carried(projections[1].notes))
        return self._carrying(replace(result, stress=stress.name, notes=notes), in_view=True)
