"""Models side by side on loans that none of them was fitted to."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from riskcore.data.portfolio import Portfolio
from riskcore.forecast.projection import check_horizon
from riskcore.messages import Progress, RiskcoreError, count, silent
from riskcore.models.fitting import fit
from riskcore.models.spec import Spec, Term
from riskcore.validation.metrics import auc, brier
from riskcore.validation.windows import forecast_windows, join_windows

_TRAINING_SHARE = 0.7


@dataclass(frozen=True, eq=False)
class Comparison:
    """`table` has a row per model."""

    horizon: int
    table: pd.DataFrame
    notes: tuple[str, ...]


def compare(
    portfolio: Portfolio,
    specs: Mapping[str, Spec],
    *,
    horizon: int | None = None,
    progress: Progress = silent,
) -> Comparison:
    """Fit each model to 70% of the loans, and score its forecasts for the other 30%."""
    horizon = check_horizon(portfolio, horizon)
    training, held_out = portfolio.split_loans(_TRAINING_SHARE)
    origins = range(portfolio.periods[-1] - horizon, portfolio.periods[0] - 1, -horizon)
    rows = []
    for done, (name, spec) in enumerate(specs.items()):
        progress(done / len(specs), f"Fitting and scoring: {name}")
        windows = []
        if training.partitions and held_out.partitions:
            model = fit(training, spec)
            windows = [
                window
                for origin in origins
                for window in forecast_windows(model, held_out, origin, [horizon], "actual")
            ]
        if not windows:
            raise RiskcoreError(
                f"No held-out loan can be followed for {portfolio.calendar.span(horizon)}. "
                "Choose a shorter horizon, or load more loans."
            )
        scored = join_windows(windows)
        rows.append(
            {
                "model": name,
                "terms": model.parameters,
                "rows": model.rows,
                "aic": model.aic,
                "auc": auc(scored.defaulted, scored.predicted),
                "brier": brier(scored.defaulted, scored.predicted),
                "base_brier": brier(scored.defaulted, float(scored.defaulted.mean())),
            }
        )
    table = pd.DataFrame(rows)
    table["aic"] = table["aic"].where(table["rows"] == table["rows"].max())
    note = (
        f"Each model is fitted to the same {count(training.loans, 'loan')}, which gives its AIC. "
        f"AUC and Brier score its {portfolio.calendar.horizon_name(horizon)} PD on the other "
        f"{held_out.loans:,}, under the macro path that followed: "
        f"{len(scored.defaulted):,} forecasts, {count(int(scored.defaulted.sum()), 'default')}."
    )
    return Comparison(horizon, table.drop(columns="rows"), (note,))


def usual_variants(portfolio: Portfolio, spec: Spec) -> dict[str, Spec]:
    """A model, and the same with one choice changed at a time."""
    variants = {"Current model": spec}
    loan_only = replace(spec, scope="loan")
    if spec.covariates is not None:
        macro = {name for name, each in portfolio.covariates.items() if each.is_macro}
        kept = (t for t in spec.covariates if (t.name if isinstance(t, Term) else t) not in macro)
        loan_only = replace(spec, covariates=tuple(kept))
    if portfolio.economy.series and loan_only != spec:
        variants["Without macro terms"] = loan_only
    if spec.family == "logit":
        variants["Cloglog link"] = replace(spec, family="cloglog")
    else:
        variants["Logit link"] = replace(spec, family="logit")
    if spec.baseline == "polynomial":
        variants["Spline baseline"] = replace(spec, baseline="spline")
    else:
        variants["Four-term baseline"] = replace(spec, baseline="polynomial")
    return variants
