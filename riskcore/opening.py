"""The files, the study and the definitions with which a command or the dashboard starts."""

import json
import os
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import riskcore
from riskcore.messages import Progress, RiskcoreError

if TYPE_CHECKING:
    from riskcore import Portfolio, Study
    from riskcore.readers.portfolios import Files

START_VARIABLE = "RISKCORE_START"
AHEAD_VARIABLE = "RISKCORE_WORK_AHEAD"


class StudyAlone(RiskcoreError):
    """A study was given without its loans, and the sample cannot stand in for them."""


@dataclass(frozen=True, kw_only=True)
class Opening:
    """`statements` are arguments of `Definitions.stating`, and `settings` are its fields."""

    files: list[Path] | None = None
    macro: list[Path] | None = None
    survey: Path | None = None
    study: Path | None = None
    refit: bool = False
    scheduler: str | None = None
    statements: list[tuple[str, str]] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_environment(cls) -> "Opening":
        """What the launcher left for the server."""
        return cls(**json.loads(os.environ.get(START_VARIABLE, "{}")))

    def export(self) -> None:
        """Leave this for the server that is about to start."""
        os.environ[START_VARIABLE] = json.dumps(asdict(self), default=str)

    def choices(self) -> "Study":
        """The saved study, or a new one, with these definitions added."""
        study = riskcore.Study.load(self.study) if self.study else riskcore.Study()
        definitions = replace(study.definitions, **self.settings)
        for setting, text in self.statements:
            definitions = definitions.stating(setting, text)
        return replace(study, definitions=definitions, fitted=None if self.refit else study.fitted)

    def open_files(self, progress: Progress) -> tuple["Files", "Portfolio", "Study"]:
        """The files come too, for the dashboard to read again in another way."""
        from riskcore import cluster
        from riskcore.readers.portfolios import build_portfolio, open_files
        from riskcore.readers.store import is_store

        study = self.choices()
        if self.scheduler:
            if not (self.files and is_store(Path(self.files[0]))):
                raise RiskcoreError("A cluster works on a store. Run 'riskcore import' first.")
            progress(0.0, "Connecting to the cluster")
            cluster.connect(self.scheduler)
        progress(0.0, "Opening the files")
        files = open_files(self.files, self.macro, self.survey)
        alone = None if self.files else study.saved_for(study.spec)
        try:
            portfolio = build_portfolio(files.scored_by(study.fitted), study.definitions, progress)
            if alone:
                alone.model_for(portfolio)
        except RiskcoreError as error:
            if not alone or alone.data.name == files.loans.name:
                raise
            raise StudyAlone(
                f"{self.study} was saved with {alone.data.name}, and holds no loans. Name those "
                f"as FILE, or read the study by itself with 'riskcore review {self.study}'."
            ) from error
        return files, portfolio, replace(study, definitions=portfolio.definitions)
