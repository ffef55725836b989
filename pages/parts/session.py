"""A visitor's data, choices and remembered results."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import streamlit as st

from pages.parts.widgets import plain
from riskcore import Definitions, Model, Portfolio, Projection, RiskcoreError, Scenario, Spec, Study
from riskcore.cli.launcher import start_options
from riskcore.cohorts.panel import Cohorts
from riskcore.forecast.projection import Projector
from riskcore.messages import Progress, silent
from riskcore.readers.reading import Files, build_portfolio
from riskcore.report.tables import model_tables
from riskcore.validation.backtests import Backtest, backtest_horizons
from riskcore.validation.review import Review, review

Result = TypeVar("Result")

_LOANS_IN_RESULTS = 5_000_000  # many results hold a row per loan
_FITTING = "Fitting the model"
_UNKNOWN = object()
_starting = threading.Lock()


@contextmanager
def working(task: str) -> Iterator[Progress]:
    bar = st.empty()
    bar.progress(0.0, task)

    def report(share: float, doing: str) -> None:
        bar.progress(min(share, 1.0), plain(doing))

    try:
        yield report
    finally:
        bar.empty()


@dataclass(eq=False)
class Dataset:
    """A portfolio with the results computed from it, which go when it goes."""

    files: Files
    portfolio: Portfolio
    shared: bool = False  # whether every visitor starts from it
    _results: OrderedDict[str, Any] = field(default_factory=OrderedDict)
    _under_way: WeakValueDictionary[str, Any] = field(default_factory=WeakValueDictionary)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def recall(self, task: str, inputs: object) -> Any:
        """A result that `remember` still holds, or else None."""
        return self._results.get(repr((task, inputs)))

    def remember(
        self, task: str, inputs: object, compute: Callable[[Progress], Result], quick: bool = False
    ) -> Result:
        """`inputs` must spell out, in its repr, everything but the data that the result needs.

        Visitors who ask for the same result at once wait for the first of them.
        """
        key = repr((task, inputs))
        most = min(max(_LOANS_IN_RESULTS // self.portfolio.loans, 16), 256 if self.shared else 48)
        with self._lock:
            if key in self._results:
                self._results.move_to_end(key)
                return self._results[key]
            turn = self._under_way.setdefault(key, threading.RLock())
        with nullcontext(silent) if quick else working(task) as progress, turn:
            result = self._results.get(key, _UNKNOWN)
            result = compute(progress) if result is _UNKNOWN else result
            with self._lock:
                self._results[key] = result
                while len(self._results) > most:
                    self._results.popitem(last=False)
        return result


def starting_point() -> tuple[Dataset, Study]:
    """The sample, or the files named at launch. Every visitor starts from these."""
    with _starting:
        return _read_once()


@cache
def _read_once() -> tuple[Dataset, Study]:
    files, portfolio, study = start_options().open_files(silent)
    return Dataset(files, portfolio, shared=True), study


@dataclass(frozen=True)
class Pending:
    """Files that were opened but did not become a portfolio, and why."""

    files: Files
    definitions: Definitions
    error: RiskcoreError


@dataclass(eq=False)
class Session:
    """One visitor's session. The study is the only record of choices; widgets start from it."""

    data: Dataset
    study: Study
    pending: Pending | None = None
    cohort_file: Cohorts | None = None
    macro_files: dict[str, Any] = field(default_factory=dict)  # boxes forget them between pages
    linked: Scenario | None = None  # from a shared link, until the data suits it
    page: str = ""
    revision: int = 0
    starts: int = 0  # emptying an upload box takes a new key

    @property
    def portfolio(self) -> Portfolio:
        return self.data.portfolio

    def key(self, name: str) -> str:
        """A widget key for this page, which lapses when the data or the study is replaced."""
        return f"{self.page}: {name}#{self.revision}"

    def choose(self, **choices: Any) -> None:
        self.study = replace(self.study, **choices)

    def replace_study(self, study: Study) -> None:
        self.study, self.revision = study, self.revision + 1

    def load(self, files: Files, study: Study) -> None:
        """If the files cannot be read this way, what was loaded stays."""
        with working("Reading the loans") as progress:
            portfolio = build_portfolio(files, study.definitions, progress)
        self.data, self.pending = Dataset(files, portfolio), None
        self.replace_study(study)

    def draft(self) -> tuple[Files, Definitions]:
        """The files and definitions being worked on."""
        if self.pending:
            return self.pending.files, self.pending.definitions
        return self.data.files, self.study.definitions

    def discard_pending(self) -> None:
        self.pending, self.starts = None, self.starts + 1
        loaded = self.data.files.sources.get("macro", ())
        self.macro_files = {name: file for name, file in self.macro_files.items() if name in loaded}
        self.replace_study(self.study)

    def restart(self) -> None:
        self.data, self.study = starting_point()
        self.macro_files = {}
        self.discard_pending()

    def model(self, other: Spec | None = None) -> Model:
        study = replace(self.study, spec=other or self.study.spec)
        return self.data.remember(
            _FITTING, self.key_of(study.spec), partial(study.model_for, self.portfolio)
        )

    def model_at_hand(self) -> Model | None:
        """The model, if it was fitted here and is still remembered."""
        saved = self.study.saved_for(self.study.spec)
        return None if saved else self.data.recall(_FITTING, self.model_key)

    def model_tables(self) -> dict[str, Any]:
        model = self.model()
        return self.data.remember(
            "Describing the model", self.model_key, lambda _: model_tables(model, self.portfolio)
        )

    @property
    def model_key(self) -> object:
        return self.key_of(self.study.spec)

    def key_of(self, spec: Spec) -> object:
        """What tells one model from another: its spec, and for a saved one its checksum."""
        saved = self.study.saved_for(spec)
        return spec, saved and saved.saved["checksum"]

    @property
    def horizons(self) -> list[int]:
        usual = map(self.portfolio.calendar.periods_in, (12, 3))
        return list(dict.fromkeys(filter(None, [self.study.backtest_horizon, *usual])))

    def reviews(self, horizons: list[int], others: dict[str, Spec]) -> list[Review]:
        def run(portfolio: Portfolio, *inputs: Any, detail: bool) -> list[Backtest]:
            task = "Running the backtest" if detail else "Backtesting a rival"
            return self.data.remember(
                task,
                inputs,
                lambda p: backtest_horizons(portfolio, *inputs, progress=p, detail=detail),
            )

        inputs = (self.study.spec, horizons, self.study.plan, others)
        return self.data.remember(
            "Reviewing the backtest",
            inputs,
            lambda _: review(self.portfolio, *inputs, run),
            quick=True,
        )

    def review(self) -> Review:
        return self.reviews(self.horizons, self.study.variants)[0]

    def projector(self) -> Projector:
        model, loss = self.model(), self.study.loss
        return self.data.remember(
            "Forecasting the economy",
            (self.model_key, loss),
            lambda _: self.study.projector(self.portfolio, model),
        )

    def projection(self, scenario: Scenario | None = None) -> Projection:
        projector, scenario = self.projector(), scenario or Scenario()
        canonical = scenario.canonical
        inputs = (self.model_key, self.study.loss, canonical)
        # A progress bar would only flicker.
        quick = projector.book.loans < 10_000 and projector.model.family != "boosted"
        result = self.data.remember(
            "Projecting the loans", inputs, lambda _: projector.project(canonical), quick
        )
        return replace(result, scenario=scenario)
