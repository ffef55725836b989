"""The backtest command."""

from contextlib import suppress
from dataclasses import asdict
from typing import Annotated, Any

from typer import Option

from riskcore.cli.arguments import (
    AsJson,
    Horizon,
    override,
)
from riskcore.cli.data_options import DataOptions
from riskcore.cli.output import fields, progress_bar, show
from riskcore.cli.study_options import (
    Family,
    LossOptions,
    MethodOptions,
    PlanOptions,
    TermOptions,
    ViewOptions,
)
from riskcore.messages import (
    Unsupported,
)


def backtest(
    data: DataOptions,
    terms: TermOptions,
    plan: PlanOptions,
    economy: MethodOptions,
    loss: LossOptions,
    view: ViewOptions,
    family: Family = None,
    horizon: Horizon = None,
    against: Annotated[
        list[str] | None, Option(metavar="NAME", help="Another model; repeatable.")
    ] = None,
    tests: Annotated[
        bool, Option(help="Add validation tests, drift, a break test and a run-off.")
    ] = False,
    as_saved: Annotated[
        bool,
        Option("--as-saved", help="Test the study's model, never refitted, since it was saved."),
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Forecast from each past origin with what was known then, and compare with what happened."""
    with progress_bar() as progress:
        from riskcore.report import model_words
        from riskcore.report.choices import LOSS_COLUMNS

        analysis = loss.applied(economy.with_method(view.applied(data.open(progress))))
        study = analysis.study
        rivals = {name: terms.spec(study, name, horizon) for name in against or ()}
        analysis = terms.applied(analysis, family, horizon).with_choices(
            plan=override(study.plan, **vars(plan)), variants=study.variants | rivals
        )
        monitoring = analysis.monitoring(horizon) if as_saved else None
        review = monitoring.review if monitoring else analysis.backtest(horizon)
        result = review.result
        verdict = model_words.backtest_verdict(review)
        output: dict[str, Any] = {
            **fields(result, "horizon", "error", "ratio", "ratio_margin", "mean_auc", "segments"),
            **fields(result, "loss_error", "loss_ratio"),
            "windows": review.windows,
            "models": review.side_by_side,
            "verdict": verdict,
        }
        brief = ["origin", "complete", "loans", "observed", "predicted", "light", "auc", "brier"]
        shown = {"Windows": review.windows[brief], "Side by side": review.side_by_side}
        output["as_saved"] = as_saved
        if monitoring:
            verdict.insert(0, model_words.monitoring_summary(monitoring))
            output |= fields(monitoring, "checks", "should_refit")
            shown = {"Checks": monitoring.checks} | shown
        if len(result.with_losses):
            shown["Losses"] = result.with_losses[["origin", *LOSS_COLUMNS]]
        if not result.segments.empty:
            shown["By segment"] = result.segments[["segment", *brief]]
        output["common_factor"] = analysis.common_factor()
        output["baseline"] = []
        with suppress(Unsupported):
            output["baseline"] = shown["The economy"] = analysis.baseline_record().table
        if tests:
            output["tests"] = review.tests | review.misses
            output["drift"] = review.drift
            shown |= output["tests"]
            output["rival_tests"] = {name: review.tests_of(name) for name in review.others}
            for name, found in output["rival_tests"].items():
                shown |= {f"{name}: {title.lower()}": table for title, table in found.items()}
            with suppress(Unsupported):
                output["run_off"] = review.run_off(min(result.models))
                if not as_saved:
                    output["break"] = asdict(analysis.structural_break(horizon))
    show(as_json, output, " ".join(verdict), shown, review.notes, analysis.reading())
