"""The commands that look ahead."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Option

import riskcore
from riskcore.cli.arguments import AsJson, Horizon, PerLoan, override, pairs_of
from riskcore.cli.data_options import DataOptions
from riskcore.cli.output import fields, progress_bar, show
from riskcore.cli.scenario_files import share_out
from riskcore.cli.study_options import (
    AllowanceOptions,
    BaselineOptions,
    Family,
    LossOptions,
    SaveOptions,
    ScenarioOptions,
    TermOptions,
    ViewOptions,
)
from riskcore.messages import Caution, RiskcoreError, Unsupported, carried
from riskcore.resources import write_file

_FIGURES = ("pd", "expected_loss", "lifetime_pd", "lifetime_expected_loss", "stress_loss_rate")


def forecast(
    data: DataOptions,
    terms: TermOptions,
    future: ScenarioOptions,
    economy: BaselineOptions,
    loss: LossOptions,
    view: ViewOptions,
    family: Family = None,
    horizon: Horizon = None,
    by: Annotated[str | None, Option(metavar="COLUMN", help="Break the result down.")] = None,
    families: Annotated[bool, Option(help="Add the answers of other families of model.")] = False,
    out: PerLoan = None,
    as_json: AsJson = False,
) -> None:
    """Project PD and expected loss for the loans that are active now."""
    with progress_bar() as progress:
        from riskcore.report import scenario_words, tables, words
        from riskcore.report.files import write_table

        data.check_out(out, economy.baseline_scenario, future.scenario)
        data, files = share_out(data, [economy.baseline_scenario, future.scenario])
        analysis = loss.applied(economy.applied(view.applied(data.open(progress)), files))
        # A saved fixed-horizon model is not refitted for the sake of a forecast's horizon.
        analysis = terms.applied(analysis, family, None if analysis.study.fitted else horizon)
        scenario = future.chosen(analysis.study, analysis.portfolio, files)
        baseline = analysis.projection(None, horizon)
        result = analysis.projection(scenario, horizon)
        spread = analysis.uncertainty(scenario, horizon)
        notes = [*result.notes, *spread.notes]
        output = {
            **fields(result, "loans", "exposure", "horizon", *_FIGURES),
            **fields(result, "lgd", "collateral_cover", "term_structure"),
            **fields(spread, "pd_low", "pd_high", "expected_loss_low", "expected_loss_high"),
            "uncertainty": spread.sources,
            "bridge": analysis.bridge(scenario, horizon),
            "scenario": scenario.name,
            "description": scenario_words.description(analysis, scenario),
            "baseline": fields(baseline, *_FIGURES),
            "reconciliation": analysis.reconciliation(),
            "largest": result.by_loan.nlargest(10, "lifetime_expected_loss"),
        }
        compared = [baseline] if scenario == baseline.scenario else [baseline, result]
        shown = {"Scenarios": tables.projections(compared)}
        shown["From the equations to the PD"] = output["bridge"]
        shown["How the scenario was read"] = tables.reading(scenario.reading, brief=True)
        if families:
            others = analysis.opinions(scenario, horizon)
            output["families"] = shown["By family of model"] = others.table
            notes += others.notes
        if by:
            output["segments"] = shown["Segments"] = analysis.segments(by, scenario, horizon)
    if out:
        write_table(result.by_loan, out)
    span = analysis.portfolio.calendar.span(result.horizon)
    show(
        as_json,
        output,
        f"{words.projection_summary(result, analysis.portfolio)} "
        f"{words.range_summary(spread, span)}\n{scenario.name}: {output['description']}",
        shown,
        notes,
        analysis.reading(scenario),
    )


def provisions(
    data: DataOptions,
    terms: TermOptions,
    future: ScenarioOptions,
    economy: BaselineOptions,
    loss: LossOptions,
    view: ViewOptions,
    allowance: AllowanceOptions,
    saving: SaveOptions,
    family: Family = None,
    balance_sheet: Annotated[
        str | None, Option(metavar="run-off|constant", help="Of the table by year.")
    ] = None,
    out: PerLoan = None,
    as_json: AsJson = False,
) -> None:
    """IFRS 9 and CECL allowances, Basel IRB capital, and three years of both by scenario."""
    with progress_bar() as progress:
        from riskcore.forecast.years import mean_table
        from riskcore.report import tables, words
        from riskcore.report.files import write_table

        named = [economy.baseline_scenario, future.scenario, *allowance.scenarios]
        data.check_out(out, *named)
        saving.check(data.inputs)
        data, files = share_out(data, named)
        analysis = terms.applied(economy.applied(view.applied(data.open(progress)), files), family)
        analysis = allowance.applied(loss.applied(analysis), files)
        if future != ScenarioOptions():
            chosen = future.chosen(analysis.study, analysis.portfolio, files)
            weighted = analysis.study.scenarios if allowance.weight else ()
            if chosen.name in [each.name for each in weighted]:
                raise RiskcoreError(f"'{chosen.name}' has a --weight already. Drop --scenario.")
            chosen = replace(chosen, weight=0.0 if weighted else 1.0)
            analysis = analysis.with_choices(scenarios=(*weighted, chosen))
        study = override(analysis.study, balance_sheet=balance_sheet)
        analysis = saving.applied(analysis.with_study(study))
        saving.write(analysis)
        held = analysis.provisions()
        output = fields(held, "ifrs9", "cecl", "modelled", "overlays", "stages", "triggers")
        output["reconciliation"] = held.reconciliation
        output |= {"capital": None, "risk_weighted_assets": None, "grades": []}
        shown = tables.provision_tables(held)
        by_loan = held.by_loan
        notes = list(held.notes)
        try:
            needed = analysis.capital()
        except Unsupported as lack:
            needed = None
            notes.append(Caution(f"There is no figure for capital. {lack}", "unavailable"))
        by_year = []
        with suppress(Unsupported):
            by_year = [analysis.years(each) for each in study.weighted_scenarios]
    output["years"] = mean_table(by_year) if by_year else []
    output["years_by_scenario"] = {each.scenario.name: each.table for each in by_year}
    for each in by_year:
        shown[f"By year: {each.scenario.name}"] = tables.by_year(each.table)
        notes += each.notes
    if needed:
        output |= fields(needed, "capital", "risk_weighted_assets", "grades")
        shown["Grades"] = needed.grades
        by_loan = by_loan.merge(needed.by_loan.drop(columns=["exposure", "pd"]), "left", "loan")
        notes += needed.notes
    if out:
        write_table(by_loan, out)
    show(
        as_json,
        output,
        words.provisions_summary(held, needed),
        shown,
        notes,
        analysis.reading(*analysis.study.scenarios),
    )


def stress(
    data: DataOptions,
    terms: TermOptions,
    future: ScenarioOptions,
    economy: BaselineOptions,
    loss: LossOptions,
    view: ViewOptions,
    family: Family = None,
    paths: Annotated[int, Option(help="Simulated macro paths.")] = 400,
    seed: int | None = None,
    target: Annotated[
        float | None,
        Option(metavar="LOSS", help="Find the most likely path to this nine-quarter loss."),
    ] = None,
    with_default_rate: Annotated[
        bool, Option(help="Add it to the fans and responses, by a VAR.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Sensitivities, the loss distribution, a reverse stress test, and the economy's fans."""
    with progress_bar() as progress:
        from riskcore.report import words

        data, files = share_out(data, [economy.baseline_scenario, future.scenario])
        analysis = loss.applied(
            terms.applied(economy.applied(view.applied(data.open(progress)), files), family)
        )
        analysis = analysis.with_study(override(analysis.study, seed=seed))
        scenario = future.chosen(analysis.study, analysis.portfolio, files)
        distribution = analysis.loss_distribution(paths)
        results = {
            "distribution": distribution.table,
            "tornado": analysis.tornado(),
            "waterfall": analysis.waterfall(scenario),
        }
        output = results | fields(analysis.outlook(with_default_rate), "lags", "fan", "responses")
        headline = words.distribution_summary(distribution)
        if target is not None:
            reverse = analysis.reverse_stress(target, paths)
            output["reverse"] = fields(reverse, "loss", "distance", "chance", "overall_chance")
            output["reverse"]["paths"] = reverse.scenario.paths
            headline += "\n" + words.reverse_summary(reverse, analysis.dated())
        notes = [*distribution.notes, *carried(analysis.projection(scenario).notes)]
    shown = {name.capitalize(): table for name, table in results.items()}
    show(as_json, output, headline, shown, notes, analysis.reading(scenario))


def loan(
    data: DataOptions,
    terms: TermOptions,
    future: ScenarioOptions,
    economy: BaselineOptions,
    loss: LossOptions,
    view: ViewOptions,
    family: Family = None,
    loan_id: Annotated[
        str | None, Option("--id", help="The typical active loan if omitted.")
    ] = None,
    values: Annotated[
        list[str] | None, Option("--set", metavar="COLUMN=VALUE", help="Repeatable.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="FILE.xlsx", help="Write its workbook of formulas.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """One loan's PD, drivers and loss, period by period."""
    with progress_bar() as progress:
        from riskcore.forecast.loan import LoanOutlook, LoanScore
        from riskcore.report import words
        from riskcore.report.loan_workbook import loan_workbook

        data.check_out(out, economy.baseline_scenario, future.scenario)
        if out and out.suffix.lower() != ".xlsx":
            raise RiskcoreError(f"Cannot write a loan's workbook as {out}. Name an .xlsx file.")
        data, files = share_out(data, [economy.baseline_scenario, future.scenario])
        analysis = loss.applied(
            terms.applied(economy.applied(view.applied(data.open(progress)), files), family)
        )
        changes = dict(pairs_of(values, "COLUMN=VALUE"))
        result: LoanOutlook | LoanScore
        scenario = riskcore.Scenario()
        if not analysis.portfolio.timed and future == ScenarioOptions():
            result = analysis.loan_score(loan_id, changes)
        else:
            scenario = future.chosen(analysis.study, analysis.portfolio, files)
            result = analysis.loan(loan_id, scenario, changes)
    if out:
        write_file(out, loan_workbook(result))
    output = fields(result, "pd", "drivers")
    shown = {"Reasons": result.drivers}
    if isinstance(result, LoanOutlook):
        output |= fields(result, "lifetime_expected_loss", "schedule", "bridge")
        shown["From the equations to the PD"] = result.bridge
        first_periods = result.schedule.head(12).drop(columns=["step", "cumulative_prepayment"])
        shown["The first periods"] = first_periods
    show(
        as_json, output, words.loan_answer(result), shown, result.notes, analysis.reading(scenario)
    )
