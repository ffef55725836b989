"""The loans in view, cut and followed: strata, trends, migration, movement and a watchlist."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self, TypeVar

import numpy as np
import pandas as pd

from riskcore.analysis.forecasting import Forecasting
from riskcore.compute import Flags, Ints
from riskcore.data import columns as c
from riskcore.data.digest import digest
from riskcore.data.history import history, past_default_rate
from riskcore.data.portfolio import Portfolio
from riskcore.explore import columns, migration, movement, strata, trends
from riskcore.explore.bands import Bands, bands_of
from riskcore.explore.migration import Migration
from riskcore.explore.movement import Movement, Side
from riskcore.explore.reasons import main_reasons
from riskcore.explore.strata import Strata
from riskcore.forecast.engine import Start
from riskcore.forecast.provisions import in_default
from riskcore.messages import (
    Caution,
    Note,
    Remedy,
    RiskcoreError,
    Unsupported,
    carried,
    match_name,
)
from riskcore.scenarios.scenario import Scenario

Opening = TypeVar("Opening", bound="Exploring")
_MOST_COLUMNS_SEARCHED = 12
_MOST_LEVELS_SEARCHED = 60


@dataclass(frozen=True, eq=False)
class Overview:
    """The totals of the loans in view, `now` and a year `before` if the data reaches back so far.

    `segments` are those that hold the most risk or have worsened most.
    """

    now: pd.Series
    before: pd.Series | None
    active: int  # the loans that are not in default
    segments: pd.DataFrame
    notes: tuple[Note, ...]


class Exploring(Forecasting):
    """The part of `Analysis` that answers everyday questions about the book."""

    def columns(self) -> list[str]:
        """What a view's rules and a stratification may name."""
        return columns.choices(self.portfolio)

    def bands(self, name: str) -> Bands:
        """A column's segments: at the study's edges, or as suits the whole book on the date."""
        name = columns.column_name(self.portfolio, name)
        given = {
            columns.column_name(self.portfolio, key): each for key, each in self.study.bands.items()
        }
        if columns.is_modelled(self.portfolio, name):
            return bands_of(
                self.portfolio, name, pd.Categorical([], columns.MODELLED[name]), given.get(name)
            )
        return self.snapshot().bands(name, given.get(name))

    def loans_in_view(self) -> tuple[int, int]:
        """Their number, and that of all the loans on the date."""
        chosen = self._in_view(may_be_empty=True)
        return int(chosen.sum()), len(chosen)

    def strata(
        self, *by: str, scenario: Scenario | None = None, stress: Scenario | None = None
    ) -> Strata:
        """The loans in view by one column or two.

        PD and expected loss are under `scenario`, and the stressed lifetime loss under `stress`.
        Figures that need a model are left out, with a note, where the data gives none.
        """
        cuts = [self.bands(name) for name in by]
        if len({each.column for each in cuts}) != len(cuts) or not 1 <= len(cuts) <= 2:
            raise RiskcoreError("Stratify by one column, or by two different ones.")
        chosen = self._in_view()
        loans, notes = self._figures(scenario, stress, with_allowances=True)
        result = strata.stratify(
            loans[chosen], [(each, self._places(each)[chosen]) for each in cuts]
        )
        return replace(result, notes=notes)

    def overview(self) -> Overview:
        """Headline figures with those of a year before, and the segments that stand out."""
        chosen = self._in_view()
        loans, notes = self._figures(Scenario())
        work = partial(self._overview, loans, chosen)
        inputs = (self._projector_key, self.study.bands)
        return replace(self._remember("Adding up", inputs, work, quiet=True), notes=notes)

    def _overview(self, loans: pd.DataFrame, chosen: Flags) -> Overview:
        then = self._year_before()
        before = None
        if then and (seen := then._in_view(may_be_empty=True)).any():
            before = then._figures()[0][seen]
        cuts = {}
        for name in self._worth_searching() if "pd" in loans else ():
            bands = self.bands(name)
            earlier = then._places(bands)[seen] if then and before is not None else None
            cuts[bands] = (self._places(bands)[chosen], earlier)
        return Overview(
            now=self._with_default_rate(loans[chosen], self._as_of),
            before=None
            if before is None or then is None
            else self._with_default_rate(before, then._as_of),
            active=int(chosen.sum() - np.sum(loans[chosen].get("defaulted", 0))),
            segments=strata.standing_out(loans[chosen], before, cuts),
            notes=(),
        )

    def history(self) -> pd.DataFrame:
        """Per period up to the view's date: loans at risk, exits, exposure and yearly rates."""
        if not self._selection().rules:
            return self._ask("Adding up the history", history, self.dated())
        return self.over_time().drop(columns=["segment", "share"])

    def over_time(self, by: str | None = None) -> pd.DataFrame:
        """`history` by segment, with each one's share and arrears. Rules apply period by period."""
        self.portfolio.require_history("Trends")
        selection = self._selection()
        name = by and columns.column_name(self.portfolio, by)
        if name and columns.is_modelled(self.portfolio, name):
            raise Unsupported(
                f"'{name}' is known on one date at a time. See its migration instead."
            )
        edges = self.study.bands.get(name or "")

        def work() -> pd.DataFrame:
            bands = trends.bands_over_time(selection, name, edges) if name else None
            return trends.over_time(selection, bands)

        return self._remember("Following the loans", (self._view_key, name, edges), work)

    def new_lending(self) -> pd.DataFrame:
        """Each year's lending, with its qualities and default rate. Rules apply to first rows."""
        self.portfolio.require_history("Vintages")
        work = partial(trends.new_lending, self._selection())
        return self._remember("Adding up the vintages", self._view_key, work)

    def migration(self, by: str, start: str | int | None = None) -> Migration:
        """By arrears, state, grade or stage, from `start` (a year before) to the view's date."""
        opening = self._opening(start)
        names = [name for name in columns.CLASSES if name in self.columns()]
        short = {"arrears": columns.ARREARS, "state": columns.STATE}
        bands = self.bands(match_name("class to migrate between", short.get(by.lower(), by), names))
        sides = [
            (each.snapshot(), each._places(bands), each._in_view(may_be_empty=each is self))
            for each in (opening, self)
        ]
        found = migration.migration(bands.column, bands.labels, *sides)
        return self._carrying(
            found, columns.is_modelled(self.portfolio, bands.column), in_view=True
        )

    def movement(
        self, start: str | int | None = None, earlier: "Exploring | None" = None
    ) -> Movement:
        """From the allowance at `start` to that on the view's date.

        Unless given, that is the date of the study's saved results, or else a year before.
        With `earlier`, the analysis of an earlier file, it starts from that one's last period.
        """
        saved = self.study.period_of_results(self.portfolio.calendar)
        if (
            start is None
            and earlier is None
            and saved in range(self.portfolio.periods[0], self._as_of)
        ):
            start = self.portfolio.calendar.label(saved or 0)
        opening = self._opening(start) if earlier is None else self._other_opening(earlier, start)
        sides = [each._side() for each in (opening, self)]
        if not self.snapshot().loans["exposure"].notna().any():
            raise Unsupported("An allowance needs balances. Give a column the role 'balance'.")
        if not any(side.in_view.any() for side in sides):
            self._in_view()
        whole = [
            (each._all_loans._projector_key, each.study.weighted_scenarios)
            for each in (opening, self)
        ]
        inputs = (whole, None if earlier is None else digest(earlier.portfolio))
        steps = self._remember("Splitting the change", inputs, partial(movement.between, *sides))
        found = movement.movement(sides[0], sides[1], steps)
        # Within one history, the opening date's warnings would repeat those of the closing date.
        warned = sides[1:] if earlier is None else sides
        inherited = [note for side in warned for note in carried(side.provisions.notes)]
        results = opening.study.results
        as_saved = opening.study.period_of_results(self.portfolio.calendar) == opening._as_of
        if results and as_saved and not self._rules:
            found = found.opening_at(results.totals)
        elif sides[1].overlays and not opening._is_today:
            text = "The study has no earlier overlays, so all of today's count as a change."
            inherited.append(Caution(text, "method"))
        notes = (*opening.view_notes(), *found.notes, *inherited)
        kept = tuple(note for note in notes if note.kind != "view")
        return self._carrying(replace(found, notes=kept), with_model=True, in_view=True)

    def of_earlier_file(self, portfolio: Portfolio) -> Self:
        """An earlier file under this study and its model as fitted, for `movement`."""
        return type(self)(portfolio, self.fitted_study(), progress=self.progress).with_view()

    def watchlist(self) -> pd.DataFrame:
        """The loans in view, the largest expected loss first, with their PD's change in a year."""
        snapshot = self.snapshot()
        chosen = self._in_view()
        loans, _ = self._figures()
        table = loans.filter(["loan", "exposure", "ltv", "pd"])
        if self.portfolio.timed:
            standing = columns.ARREARS if self.portfolio.has_arrears else columns.STATE
            table.insert(1, "arrears", np.asarray(self._column(standing), object))
        if "pd" in loans:
            if (then := self._year_before()) and "pd" in (earlier := then._figures()[0]):
                table["pd_change"] = loans["pd"] - snapshot.aligned(earlier[["loan", "pd"]])["pd"]
            table = table.join(loans.filter(["expected_loss"])).assign(reasons=self._reasons())
        table = table[chosen].dropna(axis=1, how="all")
        order = [name for name in ("expected_loss", "pd", "exposure") if name in table]
        return table.sort_values(order, ascending=False, ignore_index=True)

    def _with_default_rate(self, loans: pd.DataFrame, period: int) -> pd.Series:
        """Their totals, and the view's default rate if a full year of it is known."""
        total = strata.total_of(loans)
        year_starts = period + 1 - self.portfolio.calendar.per_year
        known = self.portfolio.timed and year_starts in self.portfolio.periods
        selection = self._selection() if known else None
        if selection and selection.rules == self._rules:
            work = partial(past_default_rate, selection.portfolio, period, selection)
            inputs = (self._view_key, period)
            total["default_rate"] = self._remember("Counting defaults", inputs, work, quiet=True)
        return total

    def _reasons(self) -> np.ndarray:
        whole = self._all_loans
        start, active = None, self.portfolio
        if self.portfolio.timed:
            projector = whole.projector()
            start, active = Start(projector.baseline, projector.adjustments), projector.book
        work = partial(main_reasons, self._model(), start, active, self.snapshot())
        return self._remember("Finding the reasons", whole._projector_key, work)

    def _figures(
        self,
        scenario: Scenario | None = None,
        stress: Scenario | None = None,
        with_allowances: bool = False,
    ) -> tuple[pd.DataFrame, tuple[Note, ...]]:
        """The snapshot's loans with their results. A scenario adds its lifetime loss and notes."""
        loans = self.snapshot().loans
        try:
            results = [self._scores()]
        except RiskcoreError as error:
            lack = Caution(
                f"There are no PDs or losses. {error}", "unavailable", remedy=error.remedy
            )
            return loans, (*self.view_notes(), *self.carried_notes(), lack)
        notes = [*self.view_notes(), *self.carried_notes(with_model=True)]
        if self.portfolio.timed and (scenario or with_allowances):
            projected, said = self._projected(scenario or Scenario())
            results = [projected.drop(columns="stressed_loss")]
            notes += said
        if self.portfolio.timed and with_allowances:
            results.append(self._allowances()[["allowance"]])
            notes += carried(self._all_loans._provisions().notes)
        if self.portfolio.timed and stress:
            projected, said = self._projected(stress)
            results.append(projected[["stressed_loss"]])
            notes += carried(said)
        return pd.concat([loans, *results], axis=1), tuple(dict.fromkeys(notes))

    def _projected(self, scenario: Scenario) -> tuple[pd.DataFrame, list[Note]]:
        """In the snapshot's order. `stressed_loss` is the lifetime loss, with loans in default."""
        whole = self._all_loans
        result = whole.projection(scenario)

        def work() -> pd.DataFrame:
            aligned = self.snapshot().aligned
            every = pd.concat([result.by_loan, *in_default(whole.projector(), result.scenario)])
            figures = aligned(
                result.by_loan[["loan", "pd", "expected_loss", "lifetime_expected_loss"]]
            )
            return figures.assign(stressed_loss=aligned(every)["lifetime_expected_loss"])

        inputs = (whole._projector_key, scenario.canonical)
        notes = [note for note in result.notes if note.kind != "view"]
        return self._remember("Listing the losses", inputs, work, quiet=True), notes

    def _places(self, bands: Bands) -> Ints:
        if columns.is_modelled(self.portfolio, bands.column):
            return bands.place(self._column(bands.column))
        return self.snapshot().places(bands)

    def _worth_searching(self) -> list[str]:
        """The vintage, the model's covariates and columns of text. Arrears would tell nothing."""
        known = self.portfolio.covariates
        text = (name for name, each in known.items() if each.categorical)
        names = [
            name
            for name in dict.fromkeys([c.VINTAGE, *self._model().covariates, *text])
            if name in self.columns()
            and known[name].kind not in ("arrears", "age", "incentive", "schedule")
            and len(columns.levels(self.portfolio, name) or ()) <= _MOST_LEVELS_SEARCHED
        ]
        return names[:_MOST_COLUMNS_SEARCHED]

    def _year_before(self) -> Self | None:
        period = self._as_of - self.portfolio.calendar.per_year
        if not self.portfolio.timed or period < self.portfolio.periods[0]:
            return None
        try:
            self._on(period).snapshot()
        except Unsupported:
            return None
        return self._on(period)

    def _opening(self, start: str | int | None) -> Self:
        """The same view at the start of a comparison of two dates."""
        self.portfolio.require_history("Comparisons of two dates")
        first = self.portfolio.periods[0]
        if self._as_of == first:
            raise Unsupported(
                f"{self.portfolio.name} has no period before {self.portfolio.calendar.name(first)} "
                "to compare with. Load a longer history, or an earlier file."
            )
        if start is None:
            return self._on(max(self._as_of - self.portfolio.calendar.per_year, first))
        return self._before(self.with_view(replace(self.study.view, as_of=start)))

    def _other_opening(self, earlier: "Exploring", start: str | int | None) -> "Exploring":
        for each in (self.portfolio, earlier.portfolio):
            if not each.timed:
                raise Unsupported(
                    f"{each.name} was read as having no dates. For a file of one period, give "
                    "the frequency.",
                    Remedy("frequency"),
                )
        if earlier.portfolio.calendar != self.portfolio.calendar:
            raise RiskcoreError("The two files have different periods. Read both the same way.")
        opening = earlier.with_view(replace(self.study.view, as_of=start))
        if not self.snapshot().holds(opening.snapshot().ids).any():
            raise RiskcoreError(
                f"{earlier.portfolio.name} and {self.portfolio.name} have no loan in common. Check "
                "that both write their ids the same way."
            )
        return self._before(opening)

    def _before(self, opening: Opening) -> Opening:
        if opening._as_of >= self._as_of:
            name = self.portfolio.calendar.name
            raise RiskcoreError(
                f"The comparison starts in {name(opening._as_of)} and ends in "
                f"{name(self._as_of)}. Start it before it ends."
            )
        return opening

    def _side(self) -> Side:
        whole = self._all_loans
        held = whole.provisions()
        return Side(
            snapshot=self.snapshot(),
            projector=whole.projector(),
            scenarios=tuple(map(self.from_date, self.study.weighted_scenarios)),
            provisions=held,
            in_view=self._in_view(may_be_empty=True),
            overlays=0.0 if self._rules else float(held.overlays["allowance"].sum()),
        )
