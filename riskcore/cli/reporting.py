"""The report command."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Option

import riskcore
from riskcore.cli.forecasting import LossOptions, ScenarioOptions
from riskcore.cli.options import AsJson, DataOptions, Family, TermOptions, override
from riskcore.cli.output import progress_bar, show


def report(
    data: DataOptions,
    terms: TermOptions,
    future: ScenarioOptions,
    loss: LossOptions,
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
        portfolio, study = data.open(progress)
        study = replace(
            study,
            spec=terms.spec(study, family),
            loss=override(study.loss, **vars(loss)),
            scenario=study.scenario
            if future == ScenarioOptions()
            else future.chosen(study, portfolio),
        )
        written = riskcore.write_report(
            portfolio, study.with_stress(portfolio), *files, progress=progress
        )
    names = list(map(str, files))
    answers = {section.title: section.answer for section in written.sections}
    show(
        as_json,
        {"files": names, "sections": answers},
        f"Wrote {' and '.join(names)}.",
        {},
        written.warnings,
    )
