"""The commands that write a report, and that review a study without its loans."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import riskcore
from riskcore.cli.arguments import AsJson
from riskcore.cli.data_options import DataOptions
from riskcore.cli.output import progress_bar, show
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


def report(
    data: DataOptions,
    terms: TermOptions,
    future: ScenarioOptions,
    economy: BaselineOptions,
    loss: LossOptions,
    view: ViewOptions,
    allowance: AllowanceOptions,
    saving: SaveOptions,
    family: Family = None,
    out: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE",
            help="An .html or .xlsx file; repeatable. Both, as 'report', if omitted.",
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Write the whole study as an HTML file and an Excel workbook."""
    files = out or [Path("report.html"), Path("report.xlsx")]
    with progress_bar() as progress:
        from riskcore.report.files import check_target
        from riskcore.report.writing import write_analysis

        named = [economy.baseline_scenario, future.scenario, *allowance.scenarios]
        for file in files:
            check_target(file, [*data.inputs, *filter(None, named)])
        saving.check(data.inputs)
        data, scenario_files = share_out(data, named)
        analysis = economy.applied(view.applied(data.open(progress)), scenario_files)
        analysis = loss.applied(terms.applied(analysis, family))
        analysis = saving.applied(allowance.applied(analysis, scenario_files))
        study = analysis.study
        if future != ScenarioOptions():
            study = replace(
                study, scenario=future.chosen(study, analysis.portfolio, scenario_files)
            )
        written = write_analysis(analysis.with_study(study.with_stress(analysis.portfolio)), files)
        saving.write(analysis.with_study(study), backtest=True)
    names = [str(file) for file in [*files, saving.save] if file]
    answers = {section.title: section.answer for section in written.sections}
    output = {"files": names, "sections": answers}
    show(
        as_json,
        output,
        f"Wrote {' and '.join(names)}.",
        {},
        [*written.warnings, *analysis.carried_notes()],
        analysis.reading(*study.compared_scenarios),
    )


def review(
    study: Annotated[Path, Argument(metavar="STUDY", help="A saved study.")],
    other: Annotated[Path | None, Argument(metavar="[OTHER]", help="One to compare.")] = None,
    as_json: AsJson = False,
) -> None:
    """Read a study without its loans, or see how two differ."""
    first = riskcore.Study.load(study)
    sections = riskcore.review(first, riskcore.Study.load(other) if other else None)
    if as_json:
        output = {
            "results": first.results and asdict(first.results),
            "sections": {each.title: each.answer for each in sections},
            "tables": {each.title: each.tables for each in sections},
        }
        show(True, output, "", {}, [note for each in sections for note in each.notes])
        return
    for each in sections[:1] if other else sections:
        show(False, {}, f"\n{each.title}. {each.answer}", each.tables, each.notes)
