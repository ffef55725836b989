"""The command that tries lending limits."""

from dataclasses import asdict
from typing import Annotated

from typer import Option

from riskcore.cli.arguments import AsJson, override
from riskcore.cli.data_options import DataOptions
from riskcore.cli.output import progress_bar, show
from riskcore.cli.scenario_files import share_out
from riskcore.cli.study_options import (
    BaselineOptions,
    Family,
    LossOptions,
    ScenarioOptions,
    TermOptions,
    ViewOptions,
)


def limits(
    data: DataOptions,
    terms: TermOptions,
    future: ScenarioOptions,
    economy: BaselineOptions,
    loss: LossOptions,
    view: ViewOptions,
    family: Family = None,
    on: Annotated[str | None, Option(metavar="ltv|dti", help="The ratio to cap.")] = None,
    cap: Annotated[float | None, Option(metavar="PERCENT", help="80 for LTV, 40 for DTI.")] = None,
    since: Annotated[str | None, Option(metavar="PERIOD", help="For loans made from then.")] = None,
    treatment: Annotated[
        str | None, Option(metavar="refuse|shrink", help="Of the loans over the cap.")
    ] = None,
    exempt: Annotated[
        float | None, Option(metavar="FRACTION", help="Of lending, which may exceed the cap.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """What a cap on LTV or debt service would have cost, and would save in a stress."""
    with progress_bar() as progress:
        from riskcore.report import scenario_words, tables

        data, files = share_out(data, [economy.baseline_scenario, future.scenario])
        analysis = economy.applied(view.applied(data.open(progress)), files)
        analysis = loss.applied(terms.applied(analysis, family))
        study = analysis.study
        start = study.limit.on_ratio(on) if on else study.limit
        limit = override(start, cap=cap, since=since, treatment=treatment, exempt=exempt)
        if future == ScenarioOptions():
            study = study.with_stress(analysis.portfolio)
        stress = future.chosen(study, analysis.portfolio, files)
        result = analysis.with_choices(limit=limit).lending_limits(stress)
    output = {"limit": asdict(limit), "scenario": stress.name, "caps": result.table}
    shown = {"By cap": tables.limits(result)}
    summary = scenario_words.limits_summary(result)
    show(as_json, output, summary, shown, result.notes, analysis.reading(stress))
