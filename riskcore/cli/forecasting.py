"""The commands that look ahead."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import riskcore
from riskcore.cli.options import (
    AsJson,
    DataOptions,
    Family,
    Horizon,
    TermOptions,
    override,
    pairs_of,
)
from riskcore.cli.output import carried, fields, progress_bar, show
from riskcore.messages import Caution, Progress, RiskcoreError, Unsupported, parse_numbers

if TYPE_CHECKING:
    from riskcore import Portfolio, Scenario, Study
    from riskcore.forecast.projection import Projector

Fraction = Annotated[float | None, Option(metavar="FRACTION")]
PerLoan = Annotated[Path | None, Option(metavar="FILE", help="Write each loan's result as CSV.")]


@dataclass(frozen=True)
class ScenarioOptions:
    scenario: Annotated[
        str | None,
        Option(
            metavar="FILE|NAME",
            help="A table of future values, or mild, severe, replay, or one of the study's.",
        ),
    ] = None
    shock: Annotated[
        list[str] | None,
        Option(metavar="SERIES=CHANGE", help="Add to a series, or scale it with %; repeatable."),
    ] = None
    ramp: Annotated[int, Option(metavar="PERIODS", help="Over which shocks build up.")] = 1
    hold: Annotated[int | None, Option(metavar="PERIODS", help="For good unless given.")] = None
    fade: Annotated[int, Option(metavar="PERIODS", help="Over which shocks then recover.")] = 1
    follow: Annotated[bool | None, Option(help="Whether other series follow through the VAR.")] = (
        None
    )
    policy: Annotated[
        list[str] | None, Option(metavar="NAME=on|off", help="Switch an intervention.")
    ] = None

    def chosen(self, study: "Study", portfolio: "Portfolio") -> "Scenario":
        if not self.shock and (self.ramp, self.hold, self.fade) != (1, None, 1):
            raise RiskcoreError("--ramp, --hold and --fade time a --shock. Add one, or drop them.")
        if self.fade != 1 and self.hold is None:
            raise RiskcoreError(
                "A shock stays for good unless --hold ends it. Add --hold to --fade."
            )
        start = find_scenario(self.scenario, study, portfolio) if self.scenario else study.scenario
        start = start or riskcore.Scenario("Shocked" if self.shock or self.policy else "Baseline")
        shocks = (
            replace(riskcore.Shock.parse(text), **fields(self, "ramp hold fade"))
            for text in self.shock or ()
        )
        switches = dict(pairs_of(self.policy, "NAME=on or NAME=off"))
        if not set(switches.values()) <= {"on", "off"}:
            raise RiskcoreError("An intervention is switched with NAME=on or NAME=off.")
        policies = start.policies | {name: state == "on" for name, state in switches.items()}
        return override(
            start, shocks=(*start.shocks, *shocks), follow=self.follow, policies=policies
        )


def find_scenario(text: str, study: "Study", portfolio: "Portfolio") -> "Scenario":
    if saved := next((each for each in study.scenarios if each.name == text), None):
        return saved
    if text.isalpha() and not Path(text).exists():
        return riskcore.preset(text, portfolio)
    return riskcore.read_scenario(text, portfolio)


@dataclass(frozen=True)
class LossOptions:
    lgd: Annotated[float | None, Option(metavar="FRACTION", help="A constant LGD.")] = None
    lgd_method: Annotated[str | None, Option(metavar="auto|constant|collateral|fitted")] = None
    haircut: Fraction = None
    costs: Fraction = None
    months_to_sale: int | None = None
    insurance: Fraction = None
    cure_rate: Fraction = None
    exposure: Annotated[str | None, Option(metavar="level|interest-only|instalments")] = None
    discount_rate: Annotated[
        float | None, Option(metavar="FRACTION", help="Each loan's own rate if omitted.")
    ] = None


def _prepare(
    data: DataOptions,
    terms: TermOptions,
    family: str | None,
    loss: LossOptions,
    progress: Progress,
    horizon: int | None = None,
    /,
    **more: Any,
) -> tuple["Projector", "Study", list[str]]:
    portfolio, study = data.open(progress)
    assumptions = override(study.loss, **vars(loss), **more)
    study = replace(
        study, spec=terms.spec(study, family, None if study.fitted else horizon), loss=assumptions
    )
    model = study.model_for(portfolio, progress)
    progress(0.9, "Projecting the loans")
    return study.projector(portfolio, model), study, carried(portfolio, model)


def forecast(
    data: DataOptions,
    terms: TermOptions,
    future: ScenarioOptions,
    loss: LossOptions,
    family: Family = None,
    horizon: Horizon = None,
    by: Annotated[str | None, Option(metavar="COLUMN", help="Break the result down.")] = None,
    out: PerLoan = None,
    as_json: AsJson = False,
) -> None:
    """Project PD and expected loss for the loans that are active now."""
    with progress_bar() as progress:
        from riskcore.forecast.breakdown import by_segment
        from riskcore.report import formats, tables, words

        projector, study, notes = _prepare(data, terms, family, loss, progress, horizon)
        scenarios = {
            "baseline": riskcore.Scenario(),
            "chosen": future.chosen(study, projector.portfolio),
        }
        results = [projector.project(scenarios["baseline"], horizon)]
        if scenarios["chosen"] != scenarios["baseline"]:
            results.append(projector.project(scenarios["chosen"], horizon))
    result = results[-1]
    if out:
        out.write_bytes(formats.as_csv(result.by_loan))
    figures = "pd expected_loss lifetime_pd lifetime_expected_loss stress_loss_rate"
    output = fields(result, f"loans exposure horizon {figures} lgd collateral_cover term_structure")
    output |= {"scenario": result.scenario.name, "baseline": fields(results[0], figures)}
    output["largest"] = result.by_loan.nlargest(10, "lifetime_expected_loss")
    shown = {"Scenarios": tables.projections(results)}
    if by:
        output["segments"] = shown["Segments"] = by_segment(projector, result, by)
    show(
        as_json,
        output,
        words.projection_summary(result, projector.portfolio),
        shown,
        [*notes, *result.notes],
    )


def provisions(
    data: DataOptions,
    terms: TermOptions,
    loss: LossOptions,
    family: Family = None,
    weight: Annotated[
        list[str] | None,
        Option(metavar="SCENARIO=WEIGHT", help="Such as baseline=0.7 or severe=0.3; repeatable."),
    ] = None,
    stage_ratio: Annotated[
        float | None, Option(help="The PD multiple that triggers stage 2.")
    ] = None,
    stage_rise: Fraction = None,
    downturn_fall: Fraction = None,
    out: PerLoan = None,
    as_json: AsJson = False,
) -> None:
    """IFRS 9 and CECL allowances, Basel IRB capital and rating grades."""
    with progress_bar() as progress:
        from riskcore.data.history import long_run_default_rate
        from riskcore.forecast import capital, provisions
        from riskcore.report import formats, words

        more = {
            "stage_ratio": stage_ratio,
            "stage_rise": stage_rise,
            "downturn_fall": downturn_fall,
        }
        projector, study, notes = _prepare(data, terms, family, loss, progress, **more)
        weighted = [
            replace(
                find_scenario(name, study, projector.portfolio),
                weight=sum(parse_numbers(share, "--weight")),
            )
            for name, share in pairs_of(weight, "SCENARIO=WEIGHT")
        ]
        rest = 1 - sum(each.weight for each in weighted)
        if weighted and rest > 1e-9 and all(each.name != "Baseline" for each in weighted):
            weighted.insert(0, riskcore.Scenario(weight=rest))
        results = [projector.project(each) for each in weighted or study.weighted_scenarios]
        held = provisions.provisions(projector, results)
        notes += [*held.notes, *(note for each in results for note in each.notes)]
        try:
            rate = long_run_default_rate(projector.portfolio)
            needed = capital.capital(projector, projector.project(), rate)
        except Unsupported as lack:
            needed = None
            notes.append(Caution(f"There is no figure for capital. {lack}"))
    output, shown, by_loan = (
        fields(held, "ifrs9 cecl stages"),
        {"Stages": held.stages},
        held.by_loan,
    )
    output |= {"capital": None, "risk_weighted_assets": None, "grades": []}
    if needed:
        output |= fields(needed, "capital risk_weighted_assets grades")
        shown["Grades"] = needed.grades
        by_loan = by_loan.merge(needed.by_loan.drop(columns=["exposure", "pd"]), "left", "loan")
        notes += needed.notes
    if out:
        out.write_bytes(formats.as_csv(by_loan))
    show(as_json, output, words.provisions_summary(held, needed), shown, notes)


def stress(
    data: DataOptions,
    terms: TermOptions,
    future: ScenarioOptions,
    loss: LossOptions,
    family: Family = None,
    paths: Annotated[int, Option(help="Simulated macro paths.")] = 400,
    seed: int | None = None,
    target: Annotated[
        float | None,
        Option(metavar="LOSS", help="Find the most likely path to this nine-quarter loss."),
    ] = None,
    with_default_rate: Annotated[
        bool, Option(help="In the VAR behind the fans and responses.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Sensitivities, the loss distribution, a reverse stress test, and the VAR's fans."""
    with progress_bar() as progress:
        from riskcore.forecast import outlook, sensitivity, tails
        from riskcore.report import words

        projector, study, notes = _prepare(data, terms, family, loss, progress)
        seed = study.seed if seed is None else seed
        spread = tails.loss_distribution(projector, paths, seed, progress)
        shown = {
            "distribution": spread.table,
            "tornado": sensitivity.tornado(projector, progress),
            "waterfall": sensitivity.waterfall(
                projector, future.chosen(study, projector.portfolio), progress
            ),
        }
        output = shown | fields(
            outlook.outlook(projector, with_default_rate, seed), "lags fan responses"
        )
        headline = words.distribution_summary(spread)
        if target is not None:
            found = tails.reverse_stress(projector, target, progress)
            output["reverse"] = fields(found, "loss distance chance") | {
                "paths": found.scenario.paths
            }
            headline += "\n" + words.reverse_summary(found, projector.portfolio)
    show(
        as_json,
        output,
        headline,
        {k.capitalize(): v for k, v in shown.items()},
        [*notes, *spread.notes],
    )


def loan(
    data: DataOptions,
    terms: TermOptions,
    future: ScenarioOptions,
    loss: LossOptions,
    family: Family = None,
    loan_id: Annotated[
        str | None, Option("--id", help="The typical active loan if omitted.")
    ] = None,
    values: Annotated[
        list[str] | None, Option("--set", metavar="COLUMN=VALUE", help="Repeatable.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """One loan's PD, drivers and loss, period by period."""
    with progress_bar() as progress:
        from riskcore.data.single_loans import loan_values
        from riskcore.forecast import breakdown
        from riskcore.report import words

        projector, study, notes = _prepare(data, terms, family, loss, progress)
        scenario, changes = (
            future.chosen(study, projector.portfolio),
            dict(pairs_of(values, "COLUMN=VALUE")),
        )
        book, table = (
            projector.project(scenario),
            breakdown.schedule(projector, scenario, loan_id, changes),
        )
        found = breakdown.drivers(
            projector, scenario, loan_id, changes, loan_values(projector.book)
        )
    output = {
        "lifetime_expected_loss": table["expected_loss"].sum(),
        "schedule": table,
        "drivers": found,
    }
    shown = {
        "Drivers": found,
        "The first periods": table.head(12).drop(columns=["step", "cumulative_prepayment"]),
    }
    show(as_json, output, words.loan_summary(table, loan_id, bool(changes), book), shown, notes)


ALL = (forecast, provisions, stress, loan)
