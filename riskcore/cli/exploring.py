"""The commands that look at the book: where its risk is, and why its allowance changed."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import riskcore
from riskcore.cli.arguments import AsJson, Edges, PerLoan, parse_edges
from riskcore.cli.data_options import DataOptions
from riskcore.cli.output import fields, progress_bar, show
from riskcore.cli.scenario_files import share_out
from riskcore.cli.study_options import (
    AllowanceOptions,
    BaselineOptions,
    Family,
    LoansInView,
    LossOptions,
    ScenarioOptions,
    TermOptions,
    ViewOptions,
)
from riskcore.messages import RiskcoreError

Start = Annotated[
    str | None,
    Option("--from", metavar="PERIOD", help="A year before the end, or the study's date."),
]
_BRIEF = ["loans", "exposure", "share", "default_rate", "pd", "expected_loss", "stressed_loss"]
_LOANS_LISTED = 10


def explore(
    data: DataOptions,
    terms: TermOptions,
    future: ScenarioOptions,
    economy: BaselineOptions,
    loss: LossOptions,
    view: ViewOptions,
    family: Family = None,
    by: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="Once or twice; Vintage unless given.")
    ] = None,
    bands: Edges = None,
    over_time: Annotated[bool, Option(help="Add mix, arrears and rates by period.")] = False,
    new_lending: Annotated[bool, Option(help="Add each year's lending and its record.")] = False,
    migration: Annotated[
        str | None, Option(metavar="arrears|state|grade|stage", help="Add moves since --from.")
    ] = None,
    start: Start = None,
    out: PerLoan = None,
    as_json: AsJson = False,
) -> None:
    """Where the risk is: the loans in view by one column or two, and whom to call first."""
    with progress_bar() as progress:
        from riskcore.report import book_words as words
        from riskcore.report.files import write_table

        if start and not migration:
            raise RiskcoreError("--from dates a --migration. Add one, or use --as-of.")
        data.check_out(out, economy.baseline_scenario, future.scenario)
        data, files = share_out(data, [economy.baseline_scenario, future.scenario])
        analysis = economy.applied(view.applied(data.open(progress)), files)
        analysis = loss.applied(terms.applied(analysis, family))
        edges = parse_edges(bands, "--bands")
        analysis = analysis.with_choices(bands=analysis.study.bands | edges)
        for name in edges:
            analysis.bands(name)
        portfolio = analysis.portfolio
        scenario = stress = None
        if future != ScenarioOptions():
            portfolio.require_history("Scenarios")
            scenario = stress = future.chosen(analysis.study, portfolio, files)
        elif portfolio.timed:
            stress = analysis.study.with_stress(portfolio).scenario
            stress = (
                stress if stress and stress.canonical != riskcore.Scenario().canonical else None
            )
        result = analysis.strata(*(by or analysis.columns()[:1]), scenario=scenario, stress=stress)
        loans = analysis.watchlist()
        output: dict[str, Any] = {
            "view": str(analysis.study.view),
            "scenario": (scenario or riskcore.Scenario()).name,
            "stress": stress.name if stress else None,
            "rows": result.table,
            "total": result.total.to_dict() | {"loans": int(result.total["loans"])},
            "concentration": result.concentration,
            "loans": loans.head(_LOANS_LISTED),
        }
        shown = {"Strata": result.with_total.filter([*result.columns, *_BRIEF])}
        shown["Whom to call first"] = output["loans"]
        lines = [
            f"In view: {words.view_summary(analysis)}.",
            words.strata_summary(result, portfolio),
        ]
        notes = list(result.notes)
        if over_time:
            output["over_time"] = trends = analysis.over_time(by[0] if by else None)
            yearly = (trends.index.max() - trends.index) % portfolio.calendar.per_year == 0
            brief = ["segment", "period", "loans", "share", "default_rate", "prepayment_rate"]
            shown["Once a year"] = trends[yearly][brief]
            notes += analysis.view_notes("period by period")
        if new_lending:
            output["new_lending"] = shown["New lending"] = analysis.new_lending()
            notes += analysis.curve_notes()
        if migration:
            moves = analysis.migration(migration, start)
            output["migration"] = moves.table
            shown["Migration, in loans"] = moves.loans.reset_index()
            lines.append(words.migration_summary(moves))
    if out:
        write_table(loans, out)
    show(as_json, output, " ".join(lines), shown, notes, analysis.reading(*filter(None, [stress])))


def movement(
    data: DataOptions,
    terms: TermOptions,
    economy: BaselineOptions,
    loss: LossOptions,
    view: LoansInView,
    allowance: AllowanceOptions,
    family: Family = None,
    start: Start = None,
    end: Annotated[
        str | None, Option("--to", metavar="PERIOD", help="The last period unless given.")
    ] = None,
    earlier: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Start from an earlier file, read the same way; repeatable."),
    ] = None,
    earlier_study: Annotated[
        Path | None, Option(metavar="FILE", help="That file's own study, if it had another.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Why the allowance changed between two dates, step by step."""
    with progress_bar() as progress:
        from riskcore.report import book_words as words

        if earlier_study and not earlier:
            raise RiskcoreError("--earlier-study goes with an --earlier file. Add one.")
        data, files = share_out(data, [economy.baseline_scenario, *allowance.scenarios])
        analysis = economy.applied(view.of(data.open(progress), end), files)
        analysis = allowance.applied(loss.applied(terms.applied(analysis, family)), files)
        opening = None
        if earlier:
            opening = replace(data, files=earlier, study=earlier_study or data.study).open(progress)
            if not earlier_study:
                opening = analysis.of_earlier_file(opening.portfolio)
        result = analysis.movement(start, opening)
    output = {
        "from": result.calendar.label(result.start),
        "to": result.calendar.label(result.end),
        **fields(result, "opening", "closing", "steps", "table"),
    }
    shown = {"Roll-forward": result.table}
    show(as_json, output, words.movement_summary(result), shown, result.notes, analysis.reading())
