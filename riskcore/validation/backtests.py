"""Rolling-origin backtests."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from riskcore.compute import Ints, Lazy, each_part
from riskcore.data import columns as c
from riskcore.data.history import Chosen
from riskcore.data.partition import Partition
from riskcore.data.portfolio import FEW_PARTITIONS, Portfolio
from riskcore.forecast.experience import Experience, experience_at_risk
from riskcore.forecast.lgd import Lgd, fit_lgd
from riskcore.forecast.loss import LossAssumptions
from riskcore.forecast.projection import check_horizon
from riskcore.messages import (
    Caution,
    Interim,
    Note,
    Progress,
    Remedy,
    RiskcoreError,
    Unsupported,
    count,
    silent,
)
from riskcore.models.cycle import Level, learn_factors, levels_at
from riskcore.models.estimation.equation import Z_95
from riskcore.models.fitting import fit_model
from riskcore.models.model import Model
from riskcore.models.spec import Spec
from riskcore.scenarios.baseline import METHOD_NAMES, MacroBaseline
from riskcore.screening.segments import Segmenter, segment_choices, segmenter
from riskcore.validation import significance
from riskcore.validation.losses import LEAST_SHARE_RESOLVED
from riskcore.validation.plan import GRADE, STATE, BacktestPlan, first_origin
from riskcore.validation.scoring import Scores
from riskcore.validation.windows import Window, WindowKey, forecast_origins, thinning_notes

Levels = dict[int, tuple[Level, ...]]
Saved = tuple[Model, Experience | None, Lgd | None]

_SEGMENTATIONS = 25  # covariates by which misses are broken down
_LOANS_TO_BAND = 3000


@dataclass(frozen=True, eq=False)
class Backtest:
    """`windows` has a row per origin, and `segments` per origin and segment.

    Summaries use the complete windows only. `kept` holds the loans of complete windows that do
    not overlap, by origin, with their codes among the `labels` of each segmentation.
    """

    horizon: int
    plan: BacktestPlan
    baseline: MacroBaseline
    windows: pd.DataFrame
    segments: pd.DataFrame
    notes: tuple[Note, ...]
    models: Mapping[int, Model] = field(repr=False)
    kept: Mapping[int, Window] = field(repr=False)
    labels: Mapping[str, list[str]] = field(repr=False)
    chosen: Chosen | None = field(default=None, repr=False)
    step: int = 1  # periods from one origin to the next
    as_saved: bool = False  # or else refitted as time went on
    ends: tuple[Window, ...] = field(default=(), repr=False)  # from the first and last origins

    @property
    def complete(self) -> pd.DataFrame:
        """The windows that end within the data."""
        return self.windows[self.windows["complete"]]

    @property
    def error(self) -> float:
        """The sum of absolute misses over the sum of observed rates."""
        return self.error_of("predicted")

    def error_of(self, column: str) -> float:
        """The same for another column of forecasts in `windows`."""
        known = self.complete.dropna(subset=column)
        observed = known["observed"].sum()
        misses = (known[column] - known["observed"]).abs().sum()
        return float(misses / observed) if observed else np.nan

    @property
    def ratio(self) -> float:
        """Predicted over observed."""
        observed = self.complete["observed"].sum()
        return float(self.complete["predicted"].sum() / observed) if observed else np.nan

    @property
    def ratio_margin(self) -> float:
        """Half the width of the ratio's 95% interval, allowing for overlapping windows."""
        if np.isnan(self.ratio):
            return np.nan
        misses = self.complete["predicted"] - self.ratio * self.complete["observed"]
        error = significance.overlapping_error(misses.to_numpy(), self.horizon // self.step)
        return Z_95 * error / self.complete["observed"].mean()

    @property
    def with_losses(self) -> pd.DataFrame:
        """The windows whose loss was forecast and is known."""
        return self.windows.dropna(subset=["predicted_loss", "observed_loss"])

    @property
    def loss_error(self) -> float:
        """As `error`, for the rate of loss."""
        return self.loss_error_of("predicted_loss")

    def loss_error_of(self, column: str) -> float:
        """The same for another column of forecasts in `windows`."""
        known = self.with_losses
        observed = known["observed_loss"].sum()
        misses = (known[column] - known["observed_loss"]).abs().sum()
        return float(misses / observed) if observed else np.nan

    @property
    def loss_ratio(self) -> float:
        """Predicted over observed loss."""
        known = self.with_losses
        observed = known["observed_loss"].sum()
        return float(known["predicted_loss"].sum() / observed) if observed else np.nan

    def correlation_at(self, origin: str | int) -> float:
        """The default correlation behind a window's light. `origin` is as `windows` has it."""
        return float(self.windows.set_index("origin")["correlation"][origin])

    @property
    def mean_auc(self) -> float:
        """Over the complete windows."""
        return float(self.complete["auc"].mean())


def backtest(
    portfolio: Portfolio,
    spec: Spec | None = None,
    *,
    horizon: int | None = None,
    loss: LossAssumptions | None = None,
    baseline: MacroBaseline | None = None,
    progress: Progress = silent,
    **plan: Any,
) -> Backtest:
    """Forecast from each origin with what was known then. `plan` are fields of `BacktestPlan`."""
    horizons = [check_horizon(portfolio, horizon)]
    return backtest_horizons(
        portfolio,
        spec or Spec(),
        horizons,
        BacktestPlan(**plan),
        progress=progress,
        loss=loss,
        baseline=baseline,
    )[0]


def backtest_horizons(
    portfolio: Portfolio,
    spec: Spec,
    horizons: Sequence[int],
    plan: BacktestPlan,
    *,
    progress: Progress = silent,
    detail: bool = True,
    loss: LossAssumptions | None = None,
    baseline: MacroBaseline | None = None,
    fitted: Mapping[int, Model] | None = None,
    chosen: Chosen | None = None,
    saved: Saved | None = None,
) -> list[Backtest]:
    """A backtest per horizon, all from the same fits. A rival's needs no `detail`.

    A view takes the whole book's refits as `fitted`, and scores the loans `chosen` at each origin.
    What is `saved` serves every origin, and is never refitted.
    """
    portfolio.require_history("Backtests")
    if plan.weighting == "balance" and not portfolio.roles.keys() & {"balance", "original_balance"}:
        raise RiskcoreError(
            "Rates by balance need a column with the role 'balance'. Weight by count.",
            Remedy("weighting", "count"),
        )
    baseline = (baseline or MacroBaseline()).in_the_past
    assumptions = loss or LossAssumptions()
    if assumptions.exposure == "interest-only":
        portfolio = replace(portfolio, interest_only=True)
    calendar = portfolio.calendar
    last = portfolio.periods[-1]
    every = plan.refit_every or calendar.per_year
    origins = range(min(fitted) if fitted else first_origin(portfolio, plan), last + 1)
    if not origins:
        raise Unsupported(
            f"The backtest starts in {calendar.name(origins.start)}. Choose a later date to view."
        )
    paths = [plan.macro_path]
    segmenters: dict[str, Segmenter] = {}
    thinnings = {
        start: 1 if plan.exact or saved else portfolio.thinning(start, plan.window)
        for start in origins[::every]
    }
    step = _origin_step(portfolio, horizons) if max(thinnings.values()) > 1 else 1
    latest = last - (last + 1) % step
    disjoint = {each: range(latest - each, origins[0] - 1, -each) for each in horizons}
    if detail:
        paths.append("actual" if plan.macro_path == "forecast" else "forecast")
        segmenters = _segmenters(portfolio, plan)
    first_row = (portfolio.partitions[0], np.zeros(1, int))
    labels = {name: cut(*first_row)[1] for name, cut in segmenters.items()}
    segmented = {
        origin: list(segmenters.values())
        for origin in origins
        if plan.by in segmenters
        or any(origin in each for each in disjoint.values())
        or origin in (origins[0], last)
    }

    def refit(batch: range) -> tuple[Model, Levels, dict[WindowKey, Window]]:
        known = portfolio.one_in(thinnings[batch[0]]).until(batch[0], plan.window)
        if saved:
            model, experience, lgd = saved
        else:
            model = fitted[batch[0]] if fitted else fit_model(known, spec)
            experience, lgd = None, _lgd(known, assumptions) if detail else None
        experience = experience or experience_at_risk(model, known)
        scored = [origin for origin in batch if (origin + 1) % step == 0] or batch[:1]
        factors = experience.factors or learn_factors(model, known)
        levels = dict(zip(scored, levels_at(factors, model, portfolio, scored), strict=True))
        return (
            model,
            levels,
            forecast_origins(
                model,
                portfolio,
                scored,
                horizons,
                paths,
                segmented,
                levels=levels,
                experience=experience,
                lgd=lgd,
                baseline=baseline,
                chosen=chosen,
            ),
        )

    progress(0.0, "Fitting the first model")
    batches = [range(start, min(start + every, last + 1)) for start in origins[::every]]
    # Small fits keep the cores busier with a refit each than with a partition each.
    small = len(portfolio.partitions) <= FEW_PARTITIONS or max(thinnings.values()) > 1
    small &= not isinstance(portfolio.partitions, Lazy)
    refits = each_part(refit, batches) if small else map(refit, batches)
    all_scores = [Scores(portfolio, plan, horizon, labels) for horizon in horizons]
    models: dict[int, Model] = {}
    for batch, (model, levels, windows) in zip(batches, refits, strict=True):
        models[batch[0]] = model
        for scores, origin in product(all_scores, batch):
            if (origin + 1) % step == 0 and (origin, scores.horizon, plan.macro_path) in windows:
                by_path = {path: windows[origin, scores.horizon, path] for path in paths}
                keep = origin in disjoint[scores.horizon]
                scores.add(origin, origins[0] if saved else batch[0], by_path, levels[origin], keep)
        share = (batch.stop - origins[0]) / len(origins)
        doing = f"Forecast from {calendar.name(batch[-1])}"
        progress(share, _so_far(doing, all_scores[0], portfolio) if detail else doing)
    if not all_scores[0].windows:
        raise RiskcoreError(
            "No loan is active at any origin. Choose an earlier first origin, or widen the view."
        )
    notes = _notes(portfolio, spec, plan, baseline, None if saved else every, models)
    notes += thinning_notes(max(thinnings.values()), step)
    return [
        Backtest(
            horizon=scores.horizon,
            plan=plan,
            baseline=baseline,
            windows=pd.DataFrame(scores.windows),
            segments=pd.DataFrame(scores.segments),
            notes=notes,
            models=models,
            kept=scores.kept,
            labels=labels,
            chosen=chosen,
            step=step,
            as_saved=saved is not None,
            ends=tuple(scores.ends),
        )
        for scores in all_scores
    ]


def _so_far(doing: str, scores: Scores, portfolio: Portfolio) -> str:
    """A report of progress, with the complete windows that have been scored."""
    calendar = portfolio.calendar
    position = {calendar.label(each): calendar.position(each) for each in portfolio.periods}
    done = {position[each["origin"]]: each for each in scores.windows if each["complete"]}
    if not done:
        return doing
    rates = pd.DataFrame.from_dict(done, "index")[["observed", "predicted"]]
    title = f"Default rate over {calendar.span(scores.horizon)}, from each origin so far"
    return Interim(doing, rates.rename(columns=str.capitalize), title)


def _origin_step(portfolio: Portfolio, horizons: Sequence[int]) -> int:
    """A quarter, if the horizons are whole quarters. Neighbouring months' windows tell the same."""
    quarter = portfolio.calendar.periods_in(3)
    return 1 if any(horizon % quarter for horizon in horizons) else quarter


def _lgd(known: Portfolio, assumptions: LossAssumptions) -> Lgd | None:
    """From the losses settled by then. None if the chosen method cannot be had from them."""
    try:
        return fit_lgd(known, assumptions)
    except Unsupported:
        return None


def _segmenters(portfolio: Portfolio, plan: BacktestPlan) -> dict[str, Segmenter]:
    """The plan's own segmentation comes first, where `Scores` looks for it."""
    names = [c.VINTAGE, c.LOAN_AGE, *segment_choices(portfolio)[:_SEGMENTATIONS]]
    if plan.by is not None and plan.by not in (GRADE, STATE):
        names.insert(0, plan.by)
    year = portfolio.calendar.per_year
    typical, _ = portfolio.sample_of(_LOANS_TO_BAND)

    def yearly_rows(part: Partition) -> Ints:
        return np.flatnonzero(part.snapshots(year, portfolio.periods[-1] + year))

    return {name: segmenter(typical, name, yearly_rows) for name in dict.fromkeys(names)}


def _notes(
    portfolio: Portfolio,
    spec: Spec,
    plan: BacktestPlan,
    baseline: MacroBaseline,
    every: int | None,
    models: Mapping[int, Model],
) -> tuple[Note, ...]:
    span = portfolio.calendar.span
    macro = "what really followed"
    if plan.macro_path == "forecast":
        macro = f"{METHOD_NAMES[baseline.method]}, on the history up to each origin"
    data = f"the last {span(plan.window)}" if plan.window else "all earlier data"
    if spec.train_until is not None:
        data += f", but none after {spec.train_until}"
    correlation = "from the common factor's variance at each origin"
    if plan.correlation is not None:
        correlation = f"of {plan.correlation:g}"
    whose = "The saved model and its LGD are never refitted; only the common factor is updated."
    if every:
        whose = f"The model is chosen and fitted again every {span(every)}, on {data}."
    methods = [
        f"{whose} Macro paths come from {macro}.",
        "A loan that leaves with no exit is censored: observed rates take it to fare as the rest.",
        "Windows that run past the data are marked incomplete and left out of every summary.",
        f"The light is a two-sided binomial test with a default correlation {correlation}: red "
        "below p = 0.01, amber below 0.05, else green.",
    ]
    if portfolio.roles.keys() & {"loss", "lgd"}:
        methods.append(
            "Losses are by date of default, with any refit's LGD from the cases settled by then. A "
            "case still open counts at the LGD of its window's resolved ones; a window with under "
            f"{LEAST_SHARE_RESOLVED:.0%} of its defaulted balance resolved has no observed loss."
        )
    notes = [Note(text, "method") for text in methods]
    troubled = sum(
        any(isinstance(note, Caution) for note in model.notes) for model in models.values()
    )
    if troubled and every:
        text = (
            f"{count(troubled, 'refit')} came with a warning, such as few defaults or separation."
        )
        notes.append(Note(text, "weak estimate"))
    return tuple(notes)
