"""The backtest command."""

from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import partial
from typing import Annotated, Any

from typer import Option

from riskcore.cli.options import AsJson, DataOptions, Family, Horizon, TermOptions, override
from riskcore.cli.output import carried, fields, progress_bar, show
from riskcore.messages import Unsupported


@dataclass(frozen=True)
class PlanOptions:
    first_origin: Annotated[str | None, Option(metavar="PERIOD", help="As the file writes it.")] = (
        None
    )
    refit_every: Annotated[int | None, Option(metavar="PERIODS", help="A year unless given.")] = (
        None
    )
    window: Annotated[int | None, Option(metavar="PERIODS", help="A rolling training window.")] = (
        None
    )
    macro_path: Annotated[str | None, Option(metavar="forecast|actual")] = None
    weighting: Annotated[str | None, Option(metavar="count|balance")] = None
    by: Annotated[
        str | None, Option(metavar="COLUMN", help="Or Vintage, Grade, 'Starting state'.")
    ] = None
    correlation: Annotated[float | None, Option(help="Of defaults; 0.01 unless given.")] = None


def backtest(
    data: DataOptions,
    terms: TermOptions,
    plan: PlanOptions,
    family: Family = None,
    horizon: Horizon = None,
    against: Annotated[
        list[str] | None, Option(metavar="NAME", help="Another model; repeatable.")
    ] = None,
    tests: Annotated[
        bool, Option(help="Add validation tests, drift, a break test and a run-off.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Forecast from each past origin with what was known then, and compare with what happened."""
    with progress_bar() as progress:
        from riskcore.forecast.projection import check_horizon
        from riskcore.report import words
        from riskcore.validation import stability
        from riskcore.validation.backtests import backtest_horizons
        from riskcore.validation.review import review

        portfolio, study = data.open(progress)
        judged = check_horizon(portfolio, study.backtest_horizon if horizon is None else horizon)
        spec, chosen = terms.spec(study, family, horizon), override(study.plan, **vars(plan))
        others = {name: terms.spec(study, name, horizon) for name in against or ()}
        run = partial(backtest_horizons, progress=progress)
        (found,) = review(portfolio, spec, [judged], chosen, others, run)
        result = found.result
        output: dict[str, Any] = fields(
            result, "horizon error ratio ratio_margin mean_auc segments"
        )
        output |= {
            "windows": found.windows,
            "models": found.side_by_side,
            "verdict": words.backtest_verdict(found),
        }
        columns = ["origin", "complete", "loans", "observed", "predicted", "light", "auc", "brier"]
        shown = {"Windows": found.windows[columns], "Side by side": found.side_by_side}
        if not result.segments.empty:
            shown["By segment"] = result.segments[["segment", *columns]]
        if tests:
            shown |= found.tests
            output |= {
                "tests": found.tests,
                "drift": stability.coefficient_drift(portfolio, result),
            }
            with suppress(Unsupported):
                output["run_off"] = stability.run_off(portfolio, result, min(result.models))
                output["break"] = asdict(
                    stability.structural_break([*result.models.values()][-1], portfolio)
                )
    show(
        as_json,
        output,
        " ".join(words.backtest_verdict(found)),
        shown,
        [*carried(portfolio), *result.notes],
    )
