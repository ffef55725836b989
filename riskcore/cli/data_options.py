"""The options that say which files to read and how, which every command shares."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import riskcore
from riskcore.messages import Progress, RiskcoreError
from riskcore.opening import Opening
from riskcore.resources import SAMPLE

if TYPE_CHECKING:
    from riskcore import Analysis, Study

_STATEMENTS = (
    "role",
    "status",
    "unit",
    "missing",
    "select",
    "filter",
    "intervention",
    "derive",
    "date_format",
)
_SETTINGS = (
    "frequency", "starts", "default_after", "forbearance", "modification_defaults", "reentry",
    "alignment", "day_first", "decimal_comma", "gaps",
)  # fmt: skip


@dataclass(frozen=True)
class DataOptions:
    """The files, their definitions, and a saved study to start from."""

    heading = "Reading the files"

    files: Annotated[
        list[Path] | None,
        Argument(metavar="[FILE]...", help="Loan files, their folder, or a store."),
    ] = None
    macro: Annotated[
        list[Path] | None, Option(metavar="FILE", help="A macro file; repeatable.")
    ] = None
    survey: Annotated[
        Path | None, Option(metavar="FILE", help="Households' year, income and payment.")
    ] = None
    role: Annotated[
        list[str] | None,
        Option(metavar="ROLE=COLUMN", help="Such as id=loan_no or ignore=notes; repeatable."),
    ] = None
    status: Annotated[
        list[str] | None,
        Option(
            metavar="WORD=MEANING",
            help="current, default, prepaid, removed, unknown, or days past due; repeatable.",
        ),
    ] = None
    unit: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN=UNIT",
            help="Such as days, months, years, percent, fraction, level or growth; repeatable.",
        ),
    ] = None
    frequency: Annotated[
        str | None, Option(metavar="month|quarter|year", help="The length of a period.")
    ] = None
    default_after: Annotated[
        int | None,
        Option(metavar="DAYS", help="Days past due that make a default; 90 unless given."),
    ] = None
    reentry: Annotated[bool | None, Option(help="Whether a cured loan is at risk again.")] = None
    forbearance: Annotated[
        str | None,
        Option(metavar="count|excuse", help="Whether arrears in forbearance make a default."),
    ] = None
    modification_defaults: Annotated[
        bool | None, Option(help="Whether a modification is a default.")
    ] = None
    filter: Annotated[
        list[str] | None,
        Option(metavar="RULE", help="COLUMN=A,B, or with <, <=, > or >=; repeatable."),
    ] = None
    missing: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=A,B", help="Numbers or words that stand for missing; repeatable."),
    ] = None
    derive: Annotated[
        list[str] | None, Option(metavar="NAME", help="A derived covariate; repeatable.")
    ] = None
    intervention: Annotated[
        list[str] | None, Option(metavar="NAME=START[..END]", help="A dated dummy; repeatable.")
    ] = None
    starts: Annotated[
        str | None,
        Option(metavar="DATE", help="The date of the first period, if they are numbered."),
    ] = None
    alignment: Annotated[
        str | None,
        Option(metavar="repeat|interpolate", help="How slower macro series fill periods."),
    ] = None
    select: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE", help="Pick from a file, such as geo=DE or sheet=NAME."),
    ] = None
    decimal_comma: Annotated[
        bool | None, Option("--decimal-comma/--decimal-point", help="How to read 1,234.")
    ] = None
    day_first: Annotated[
        bool | None, Option("--day-first/--month-first", help="How to read 01/02/2013.")
    ] = None
    date_format: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=FORMAT", help="Such as date=%y%m%d or quarter=%Y.%q; repeatable."),
    ] = None
    gaps: Annotated[
        str | None, Option(metavar="skip|hold", help="Whether a loan's row holds until its next.")
    ] = None
    study: Annotated[
        Path | None, Option(metavar="FILE", help="A saved study; other options override it.")
    ] = None
    refit: Annotated[bool, Option("--refit", help="Do not use the study's saved model.")] = False

    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask scheduler, to work on a store.")
    ] = None

    def __post_init__(self) -> None:
        """A study among the files is taken as --study."""
        studies = [file for file in self.files or () if _holds_study(Path(file))]
        if len(studies) + bool(self.study) > 1:
            raise RiskcoreError("Give one study, or compare two with 'riskcore review'.")
        if studies:
            loans = [file for file in self.files or () if file not in studies]
            object.__setattr__(self, "study", studies[0])
            object.__setattr__(self, "files", loans or None)

    @property
    def inputs(self) -> list[Path]:
        """The files and folders of data that are read."""
        survey = [self.survey] if self.survey else []
        return [*(self.files or [SAMPLE]), *(self.macro or ()), *survey]

    def check_out(self, out: Path | None, *also_read: str | None) -> None:
        """Refuse, before any work is done, a table that could not or must not be written."""
        from riskcore.report.files import check_table_target

        if out:
            check_table_target(out, [*self.inputs, *filter(None, [self.study, *also_read])])

    @property
    def opening(self) -> Opening:
        """These options, in the form that the dashboard takes too."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        return Opening(
            files=self.files,
            macro=self.macro,
            survey=self.survey,
            study=self.study,
            refit=self.refit,
            scheduler=self.scheduler,
            statements=[
                (name.replace("_", "-"), text)
                for name in _STATEMENTS
                for text in given.get(name, ())
            ],
            settings={name: given[name] for name in _SETTINGS if name in given},
        )

    def choices(self) -> "Study":
        """The saved study, or a new one, with the definitions that these options give."""
        return self.opening.choices()

    def open(self, progress: Progress) -> "Analysis":
        """Read the files, and give the analysis that a command then asks."""
        _, portfolio, study = self.opening.open_files(progress)
        return riskcore.Analysis(portfolio, study, progress=progress)


def _holds_study(path: Path) -> bool:
    from riskcore.readers.formats import is_study

    if not path.is_file() or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        return is_study(file.read(1000))
