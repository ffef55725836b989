"""A visitor's data and choices."""

import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any

from pages.parts.progress import ProgressBar, working
from riskcore import Analysis, Definitions, Portfolio, RiskcoreError, Scenario, Study
from riskcore.carrying import for_files, for_portfolio, from_its_date
from riskcore.data.reading import Reading
from riskcore.messages import Note, Progress, Question, silent
from riskcore.opening import Opening, StudyAlone
from riskcore.readers.portfolios import Files, build_portfolio, preview

_SHARED_RESULTS = 256  # all visitors draw on the results of the data they start from
VIEWED_PAGES = (
    "Overview",
    "Explore",
    "Hazard curves",
    "Backtests",
    "Scenarios",
    "Provisions",
    "Loan",
    "Report",
)
_GLANCE_SECONDS = 0.2
_starting = threading.Lock()


@dataclass(frozen=True, eq=False)
class Dataset:
    """Opened files with their analysis, whose results go when they go."""

    files: Files
    analysis: Analysis
    shared: bool = False  # whether every visitor starts from it
    studies: Mapping[str, Study] = field(default_factory=dict)  # named at launch without loans


class _Start:
    """Reads the starting data on a thread of its own, which no visitor's click can interrupt."""

    def __init__(self) -> None:
        self.latest = (0.0, "Reading the loans")
        self.outcome = Future[tuple[Dataset, Study]]()
        threading.Thread(target=self._work, daemon=True).start()

    def _work(self) -> None:
        try:
            self.outcome.set_result(_read(self._report))
        except BaseException as error:
            self.outcome.set_exception(error)

    def _report(self, share: float, doing: str) -> None:
        self.latest = (share, doing)


_start = cache(_Start)


def starting_point(progress: Progress = silent) -> tuple[Dataset, Study]:
    """The sample, or the files named at launch. Every visitor starts from these."""
    with _starting:
        start = _start()
    while not wait([start.outcome], _GLANCE_SECONDS).done:
        progress(*start.latest)
    if start.outcome.exception():
        _start.cache_clear()  # so that a file can be mended, and the page reloaded
    return start.outcome.result()


def _read(progress: Progress) -> tuple[Dataset, Study]:
    options = Opening.from_environment()
    alone = {}
    try:
        files, portfolio, study = options.open_files(progress)
    except StudyAlone:
        file = Path(options.study or "")
        alone[file.name] = Study.load(file)
        files, portfolio, study = replace(options, study=None).open_files(progress)
    analysis = Analysis(portfolio, most_results=_SHARED_RESULTS)
    return Dataset(files, analysis, shared=True, studies=alone), from_its_date(study, portfolio)


@dataclass(frozen=True)
class Pending:
    """Files that were opened but did not become a portfolio, and why."""

    files: Files
    error: RiskcoreError
    first_rows: Any
    reading: Reading  # as far as it got
    study: Study  # the choices that go with them


@dataclass(frozen=True)
class ScenarioFile:
    """An uploaded scenario, kept so that it can be read again, and what the user said of it."""

    file: Any
    stated: Definitions = field(default_factory=Definitions)
    error: RiskcoreError | None = None
    name: str | None = None  # of the scenario that it last gave


@dataclass(frozen=True, eq=False)
class Step:
    """The work as it stood after a `change`, which is in words."""

    data: Dataset
    study: Study
    macro_files: dict[str, Any]
    change: str = ""


@dataclass(eq=False)
class Session:
    """One visitor's work. The study is the only record of choices; widgets start from it."""

    data: Dataset
    study: Study
    pending: Pending | None = None
    cohort_file: Any = None  # default rates, as `read_cohorts` gives them
    macro_files: dict[str, Any] = field(default_factory=dict)  # boxes forget them between pages
    scenario_file: ScenarioFile | None = None
    carried: list[Note] = field(default_factory=list)  # on the choices kept for the latest files
    linked: Scenario | None = None  # from a shared link, until the data suits it
    came_by_link: Scenario | None = None  # that scenario, once it is taken up
    reviewed: dict[str, Study] = field(default_factory=dict)  # by file name
    to_review: bool = False  # whether one has just come, and the Review page is next
    unsaved: tuple[Scenario, ...] = ()  # that were being worked on when another was loaded
    earlier: Analysis | None = None  # of an earlier file, from which the allowance has moved
    asked: "tuple[str, Callable[[Session], None]] | None" = None  # a question, and what yes does
    steps: tuple[Step, ...] = ()  # that can be undone; the last is the work in hand
    picked: dict[str, Any] = field(default_factory=dict)  # in boxes, by their keys
    under: str = ""  # the scenario of the page's figures, in words
    page: str = ""
    revision: int = 0
    starts: int = 0  # emptying an upload box takes a new key

    @property
    def portfolio(self) -> Portfolio:
        """The loans that the pages show."""
        return self.data.analysis.portfolio

    @property
    def analysis(self) -> Analysis:
        """Every result, under the choices as they stand at this moment."""
        analysis = self.data.analysis.with_study(self.study, ProgressBar())
        return analysis if self.page in VIEWED_PAGES else analysis.with_view()

    def key(self, name: str) -> str:
        """A widget key for this page, which lapses when the data or the study is replaced."""
        return f"{self.page}: {name}#{self.revision}"

    def choose(self, **choices: Any) -> None:
        """Record what the widgets say."""
        self.study = replace(self.study, **choices)

    def replace_study(self, study: Study) -> None:
        """Make the widgets start again, from this study."""
        self.study = study
        self.revision += 1

    def review(self, studies: Mapping[str, Study]) -> None:
        """Show these on the Review page, and leave the work in hand as it is."""
        for name, study in studies.items():
            names = (name + (f" ({n})" if n > 1 else "") for n in count(1))
            self.reviewed = self.reviewed | {
                next(n for n in names if n not in self.reviewed): study
            }
        self.to_review = True
        self.starts += 1
        self.revision += 1

    def load(self, files: Files, study: Study) -> None:
        """If the files cannot be read this way, what was loaded stays."""
        with working("Reading the loans") as progress:
            portfolio = build_portfolio(files.scored_by(study.fitted), study.definitions, progress)
        self.data = Dataset(files, Analysis(portfolio))
        self.earlier = None
        self.pending = None
        self.replace_study(study)

    def adopt(self, files: Files, study: Study) -> None:
        """Open a study on these files, with its scenarios setting out from their last period."""
        self.load(files, study)
        self.study = from_its_date(study, self.portfolio)

    def take(self, files: Files, study: Study, as_it_is: bool = False) -> None:
        """Read files with the choices made so far. New ones that fail wait for a correction.

        The study is adapted to them, unless it came with them and is taken `as_it_is`.
        """
        earlier = self.portfolio
        try:
            self.load(files, study)
        except RiskcoreError as error:
            # A question is put even about files that are loaded, as when a role is changed.
            if files is self.data.files and not isinstance(error, Question):
                raise
            self.pending = Pending(files, error, *preview(files, study.definitions), study)
            self.replace_study(self.study)
        else:
            if not as_it_is:
                self.study, notes = for_portfolio(study, earlier, self.portfolio)
                self.carried += notes
            else:
                self.study = from_its_date(study, self.portfolio)

    def take_new(self, files: Files) -> None:
        """Other loans, which keep the choices that they have columns for."""
        self.pending = None
        study, self.carried = for_files(self.study, self.portfolio, files)
        self.take(files, study)

    def redefine(self, definitions: Definitions, files: Files | None = None) -> None:
        """Read the loans being worked on in another way, or with other macro `files`."""
        study = self.pending.study if self.pending else self.study
        if not self.pending:
            self.carried = []
        self.take(files or self.draft()[0], replace(study, definitions=definitions))

    def draft(self) -> tuple[Files, Definitions]:
        """The files and definitions being worked on."""
        if self.pending:
            return self.pending.files, self.pending.study.definitions
        return self.data.files, self.study.definitions

    def discard_pending(self) -> None:
        """Forget an upload that failed, and any macro files that came with it."""
        self.pending = None
        self.carried = []
        self.starts += 1
        loaded = self.data.files.sources.get("macro", ())
        self.macro_files = {name: file for name, file in self.macro_files.items() if name in loaded}
        self.replace_study(self.study)

    def replace_book(self, by: str, work: "Callable[[Session], None]") -> None:
        """At once if the visitor has loaded nothing; otherwise after a question."""
        if self.data.shared or not self.data.files.sources.get("loans"):
            work(self)
        else:
            self.asked = (f"Replace {self.portfolio.name} with {by}?", work)

    def restart(self) -> None:
        """Forget all uploads and choices."""
        self.data, self.study = starting_point()
        self.macro_files = {}
        self.cohort_file = None
        self.earlier = None
        self.scenario_file = None
        self.discard_pending()
