"""What every result rests on: the data, the model, the view, and the one cache."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, Self, TypeVar

from riskcore.background import BACKGROUND
from riskcore.cache import Cache
from riskcore.data.dates import is_ambiguous, read_span
from riskcore.data.portfolio import Portfolio
from riskcore.data.reading import Reading
from riskcore.explore import columns
from riskcore.explore.columns import Selection
from riskcore.explore.snapshot import Snapshot
from riskcore.explore.view import Rule, View
from riskcore.messages import Caution, Note, Progress, RiskcoreError, carried, listing, silent
from riskcore.models.model import Model
from riskcore.models.spec import Spec
from riskcore.scenarios.scenario import Scenario
from riskcore.study import Study

Result = TypeVar("Result")
_LOANS_IN_RESULTS = 6_000_000  # many results hold a row per loan
_LEAST_RESULTS = 40


class Base:
    """The part of `Analysis` that the others build on."""

    def __init__(
        self,
        portfolio: Portfolio,
        study: Study | None = None,
        *,
        progress: Progress = silent,
        most_results: int = 96,
    ) -> None:
        self.portfolio = portfolio
        self.study = study or Study()
        self.progress = progress
        room = max(_LOANS_IN_RESULTS // portfolio.loans, _LEAST_RESULTS)
        self._cache = Cache(min(room, most_results))

    def with_study(self, study: Study, progress: Progress | None = None) -> Self:
        """The same portfolio under another study. Results that the two share are not redone."""
        other = copy(self)
        other.study = study
        other.progress = progress or self.progress
        return other

    def with_spec(self, spec: Spec) -> Self:
        """Another model to look at beside the study's, which leaves any saved one alone."""
        return self.with_choices(spec=spec, fitted=self.study.saved_for(spec))

    def with_choices(self, **choices: Any) -> Self:
        """As `with_study`, with some fields of the study replaced."""
        return self.with_study(replace(self.study, **choices))

    @property
    def notes(self) -> tuple[Note, ...]:
        """How the data was read, and whether a saved model was fitted to other data."""
        return (*self.study.notes_on(self.portfolio), *self.portfolio.notes)

    def reading(self, *scenarios: Scenario) -> Reading:
        """How the loan and macro files were understood, and the files of these scenarios."""
        return Reading.of(chain(self.portfolio.reading, *(each.reading for each in scenarios)))

    def carried_notes(self, with_model: bool = False) -> tuple[Note, ...]:
        """What must be said beside any figure from this data, or from its model too."""
        return carried((*self.notes, *self._model().notes) if with_model else self.notes)

    def fitted_study(self) -> Study:
        """The study with its model and LGD, ready to save."""
        study = self.study

        def fit() -> Study:
            saved = study.saved_for(study.spec)
            return study.with_fit(self.portfolio, None if saved else self._model())

        inputs = (self._model_key, study.loss, study.definitions)
        found = self._remember("Packing the model", inputs, fit, quiet=True)
        footed = study.footed_on(self.portfolio)
        return replace(footed, definitions=found.definitions, spec=found.spec, fitted=found.fitted)

    # The view

    def with_view(self, view: View | None = None) -> Self:
        """As `with_study`, looking at this view; with none, at the whole book today."""
        return self.with_choices(view=view or View())

    def snapshot(self) -> Snapshot:
        """The whole book on the view's date."""
        return self._remember("Adding up the book", self._as_of, lambda: Snapshot(self.dated()))

    @property
    def _as_of(self) -> int:
        """The view's period. A date that is written coarsely means the end of its span."""
        periods = self.portfolio.periods
        calendar = self.portfolio.calendar
        if (given := self.study.view.as_of) is None:
            return periods[-1]
        self.portfolio.require_history("Views of another date")
        if is_ambiguous(str(given)):
            raise RiskcoreError(
                f"The date in view, {given}, may have its day or its month first. Write it as "
                f"{calendar.label(periods[-1])} is written."
            )
        span = read_span(given, calendar, "The date in view")
        if span[-1] < periods[0] or span[0] > periods[-1]:
            raise RiskcoreError(
                f"The date in view, {given}, is outside the data. Choose one from "
                f"{calendar.label(periods[0])} to {calendar.label(periods[-1])}."
            )
        return min(span[-1], periods[-1])

    @property
    def _is_today(self) -> bool:
        return self._as_of == self.portfolio.periods[-1]

    @property
    def _rules(self) -> tuple[Rule, ...]:
        where = self.study.view.where
        if not where:
            return ()
        memory = self.portfolio.memory
        if (known := memory.get("view")) is None or known[0] != where:
            known = memory["view"] = (where, columns.checked(self.portfolio, where))
        return known[1]

    @property
    def _view_key(self) -> object:
        return self._as_of, self._rules

    @property
    def _all_loans(self) -> Self:
        return self.with_view(self.study.view.all_loans)

    def _on(self, period: int) -> Self:
        """The same loans in view, on another date."""
        return self.with_view(replace(self.study.view, as_of=self.portfolio.calendar.label(period)))

    def dated(self) -> Portfolio:
        """The data as it stood on the view's date."""
        if self._is_today:
            return self.portfolio
        work = partial(self.portfolio.until, self._as_of)
        return self._remember("Going back to the date", self._as_of, work)

    def _selection(self) -> Selection:
        """The rules that can be judged on any row of the history."""
        rules = (
            each for each in self._rules if not columns.is_modelled(self.portfolio, each.column)
        )
        return Selection(self.dated(), tuple(rules))

    def view_notes(self, over_time: str = "") -> tuple[Note, ...]:
        """What a result must say of its view. For one that spans dates, say when rules apply."""
        notes: list[Note] = []
        if self._rules or not self._is_today:
            view = replace(self.study.view, where=self._rules)
            notes.append(Caution(f"These figures are for the view: {view}.", "view"))
        if not over_time:
            if not self._is_today:
                text = (
                    "The model is not refitted for an earlier date, so it has learned from what "
                    "followed. Scenarios set out from that date's economy. Overlays, and your own "
                    "view of the baseline, belong to the last period only."
                )
                notes.append(Note(text, "method"))
            return tuple(notes)
        usable = self._selection().rules
        if skipped := [each for each in self._rules if each not in usable]:
            text = (
                f"Grades and stages are known on one date only, so this ignores {listing(skipped)}."
            )
            notes.append(Caution(text, "left out", skipped[0].column))
        if usable:
            notes.append(Note(f"The view's rules are applied {over_time}.", "method"))
        return tuple(notes)

    # The cache

    @property
    def _model_key(self) -> object:
        """What tells one model from another: its spec, and for a saved one its checksum."""
        fitted = self.study.fitted
        kept = fitted and (fitted.approved or self.study.saved_for(self.study.spec))
        return self.study.spec, fitted.saved["checksum"] if fitted and kept else None

    def _model(self) -> Model:
        work = partial(self.study.model_for, self.portfolio, self.progress)
        return self._remember("Fitting the model", self._model_key, work)

    def _ask(self, task: str, work: Callable[..., Result], *inputs: Any, **options: Any) -> Result:
        """`work` on these inputs, which are also its key, so that none can be forgotten."""
        key = ([self._key_of(each) for each in inputs], options)
        return self._remember(task, key, partial(work, *inputs, **options))

    def _key_of(self, given: object) -> object:
        """The study's model, and the loans in view, are known by the choices behind them."""
        if isinstance(given, Model):
            return self._model_key
        if isinstance(given, Portfolio) and given is not self.portfolio:
            return self._view_key
        return None if given is self.portfolio else given

    def _remember(
        self, task: str, inputs: object, work: Callable[[], Result], quiet: bool = False
    ) -> Result:
        """`inputs` must spell out, in its repr, all but the portfolio that the result needs."""
        key = cache_key(task, inputs)
        if (known := self._cache.get(key)) is not None:
            return known
        progress = silent if quiet else self.progress
        progress(0.0, task)
        waited = False

        def waiting() -> None:
            nonlocal waited
            waited = True
            self.progress(*BACKGROUND.awaited() or (0.0, task))

        try:
            return self._cache.once(key, work, waiting)
        finally:
            (self.progress if waited else progress)(1.0, task)

    def _carrying(self, result: Result, with_model: bool = False, in_view: bool = False) -> Result:
        """A copy of a result, with the notes that it inherits ahead of its own."""
        noted: Any = result
        view = self.view_notes() if in_view else ()
        notes = dict.fromkeys([*view, *self.carried_notes(with_model), *noted.notes])
        return replace(noted, notes=tuple(notes))


def cache_key(task: str, inputs: object) -> str:
    """What a result is kept under."""
    return repr((task, inputs))
