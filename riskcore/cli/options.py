"""Options that several commands share, and the Study and Portfolio they describe."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass, replace
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar, get_args

from typer import Argument, Option

import riskcore
from riskcore.messages import Progress, RiskcoreError, parse_numbers

if TYPE_CHECKING:
    from riskcore import Portfolio, Spec, Study
    from riskcore.readers.reading import Files

Choices = TypeVar("Choices")

AsJson = Annotated[bool, Option("--json", help="Print one JSON object.")]
Edges = Annotated[
    list[str] | None, Option(metavar="COLUMN=A,B", help="Your own bin edges; repeatable.")
]
Horizon = Annotated[int | None, Option(metavar="PERIODS", help="A year unless given.")]


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter as options of their own."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in own.items() if is_dataclass(p.annotation)
    }
    fields = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @wraps(command)
    def run(**values: Any) -> None:
        built = {n: groups[n](**{f: values.pop(f) for f in fields[n]}) for n in groups}
        command(**built, **values)

    flat = [p for name in own for p in (fields[name].values() if name in groups else [own[name]])]
    run.__dict__["__signature__"] = inspect.Signature(
        [p.replace(kind=p.KEYWORD_ONLY) for p in flat]
    )
    run.__annotations__ = {p.name: p.annotation for p in flat}
    return run


def override(choices: Choices, **given: Any) -> Choices:
    """A frozen dataclass with those fields replaced for which an option was given."""
    return replace(choices, **{k: v for k, v in given.items() if v is not None})  # type: ignore[type-var]


def pairs_of(given: list[str] | None, form: str) -> list[tuple[str, str]]:
    for text in given or ():
        if "=" not in text:
            raise RiskcoreError(f"'{text}' lacks an equals sign. Write {form}.")
    return [(text.partition("=")[0].strip(), text.partition("=")[2]) for text in given or ()]


def parse_edges(given: list[str] | None) -> dict[str, tuple[float, ...]]:
    return {name: parse_numbers(edges, "--bins") for name, edges in pairs_of(given, "COLUMN=A,B")}


@dataclass(frozen=True)
class DataOptions:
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
        Option(metavar="RULE", help="COLUMN=A,B, COLUMN>=X or COLUMN<=X; repeatable."),
    ] = None
    missing: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=A,B", help="Values that stand for missing; repeatable."),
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
        Option(metavar="KEY=VALUE", help="Pick from a macro file, such as geo=DE."),
    ] = None
    decimal_comma: Annotated[
        bool | None, Option("--decimal-comma/--decimal-point", help="How to read 1,234.")
    ] = None
    day_first: Annotated[
        bool | None, Option("--day-first/--month-first", help="How to read 01/02/2013.")
    ] = None
    study: Annotated[
        Path | None, Option(metavar="FILE", help="A saved study; other options override it.")
    ] = None
    refit: Annotated[bool, Option("--refit", help="Do not use the study's saved model.")] = False

    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask scheduler, to work on a store.")
    ] = None

    def choices(self) -> "Study":
        from riskcore.data.definitions import Use

        study = riskcore.Study.load(self.study) if self.study else riskcore.Study()
        saved, roles = study.definitions, pairs_of(self.role, "ROLE=COLUMN")
        missing = {
            k: parse_numbers(v, "--missing") for k, v in pairs_of(self.missing, "COLUMN=A,B")
        }
        plain = "frequency starts default_after forbearance modification_defaults reentry alignment"
        definitions = override(
            saved,
            roles=saved.roles | {role: name for role, name in roles if role not in get_args(Use)},
            uses=saved.uses | {name: use for use, name in roles if use in get_args(Use)},
            missing=saved.missing | missing,
            select=saved.select | dict(pairs_of(self.select, "KEY=VALUE")),
            filters=(*saved.filters, *map(riskcore.Filter.parse, self.filter or ())),
            interventions=(
                *saved.interventions,
                *map(riskcore.Intervention.parse, self.intervention or ()),
            ),
            derived=(*saved.derived, *(self.derive or ())),
            **{
                name: getattr(self, name) for name in [*plain.split(), "day_first", "decimal_comma"]
            },
        )
        return replace(study, definitions=definitions, fitted=None if self.refit else study.fitted)

    def open(self, progress: Progress) -> tuple["Portfolio", "Study"]:
        _, portfolio, study = self.open_files(progress)
        if study.fitted and (notes := study.fitted.differences(portfolio)):
            known, portfolio = (
                portfolio.memory,
                replace(portfolio, notes=(*notes, *portfolio.notes)),
            )
            portfolio.memory.update(known)
        return portfolio, study

    def open_files(self, progress: Progress) -> tuple["Files", "Portfolio", "Study"]:
        from riskcore import cluster
        from riskcore.readers.reading import build_portfolio, open_files
        from riskcore.readers.store import is_store

        study = self.choices()
        if self.scheduler:
            if not (self.files and is_store(Path(self.files[0]))):
                raise RiskcoreError("A cluster works on a store. Run 'riskcore import' first.")
            progress(0.0, "Connecting to the cluster")
            cluster.connect(self.scheduler)
        progress(0.0, "Opening the files")
        files = open_files(self.files, self.macro, self.survey)
        portfolio = build_portfolio(files, study.definitions, progress)
        return files, portfolio, replace(study, definitions=portfolio.definitions)


@dataclass(frozen=True)
class TermOptions:
    covariates: Annotated[
        str | None,
        Option(metavar="A,B", help="Entered as they are; chosen automatically if omitted."),
    ] = None
    baseline: Annotated[
        str | None,
        Option(metavar="none|polynomial|spline|log|bins", help="How the hazard depends on age."),
    ] = None
    macro_lag: Annotated[int | None, Option(metavar="PERIODS", help="Lag of macro terms.")] = None
    behaviour_lag: Annotated[
        int | None, Option(metavar="PERIODS", help="Lag of arrears and other behaviour.")
    ] = None
    train_until: Annotated[str | None, Option(metavar="PERIOD", help="Last period to fit on.")] = (
        None
    )

    scope: Annotated[
        str | None, Option(metavar="all|loan|macro", help="Which covariates to keep.")
    ] = None
    selection: Annotated[str | None, Option(metavar="none|backward|forward|stepwise")] = None
    min_iv: Annotated[
        float | None, Option(help="The least Information Value; 0.02 unless given.")
    ] = None
    shape: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=SHAPE", help="spline, bins, segments or log; repeatable."),
    ] = None
    bins: Edges = None
    interaction: Annotated[list[str] | None, Option(metavar="A*B", help="Repeatable.")] = None
    standardise: Annotated[bool | None, Option(help="Terms in standard deviations.")] = None
    vintage_effects: Annotated[bool | None, Option(help="A class per year of origination.")] = None
    period_effects: Annotated[bool | None, Option(help="A class per calendar period.")] = None
    choose_lags: Annotated[bool | None, Option(help="By AIC.")] = None
    recalibrate: Annotated[bool | None, Option(help="Correct forecasts by recent errors.")] = None
    borrower_effect: Annotated[str | None, Option(metavar="none|plain|ltv")] = None
    income: Annotated[bool | None, Option(help="Integrate income out, from --survey.")] = None
    classes: Annotated[int | None, Option(help="Latent classes; by BIC unless given.")] = None
    transition_link: Annotated[str | None, Option(metavar="logit|cloglog")] = None

    def spec(self, study: "Study", family: str | None, horizon: int | None = None) -> "Spec":
        given: dict[str, Any] = vars(self) | {"family": family}
        saved = study.spec
        edges = parse_edges(self.bins)
        pairs = (tuple(map(str.strip, text.split("*"))) for text in given.pop("interaction") or ())
        given["interactions"], given["bins"] = (*saved.interactions, *pairs), saved.bins | edges
        given["shapes"] = (
            saved.shapes
            | dict.fromkeys(edges, "bins")
            | dict(pairs_of(given.pop("shape"), "COLUMN=SHAPE"))
        )
        if self.covariates is not None:
            given["covariates"] = tuple(filter(None, map(str.strip, self.covariates.split(","))))
        if (family or saved.family) == "fixed-horizon":
            given["horizon"] = horizon
        return override(study.spec, **given)


Family = Annotated[
    str | None,
    Option(
        "--model",
        metavar="NAME",
        help="auto, logit, cloglog, transition, multinomial, fixed-horizon, linear, cox, "
        "loglogistic, weibull, boosted, heterogeneity or latent-class.",
    ),
]
