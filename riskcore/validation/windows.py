"""Forecasts from past origins beside what then happened."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Literal

import numpy as np
import pandas as pd

from riskcore.cache import cached_property
from riskcore.compute import Flags, Floats, Ints, Lazy, map_parts
from riskcore.data import columns as c
from riskcore.data.economy import Economy
from riskcore.data.history import Chosen, fate_of
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.forecast.engine import Loans, Run, Start, baseline_for, forecast_series
from riskcore.forecast.experience import Experience
from riskcore.forecast.lgd import Lgd
from riskcore.forecast.loss import balance
from riskcore.messages import Note, Remedy
from riskcore.models.cycle import Level, levels_at
from riskcore.models.model import Model
from riskcore.scenarios.baseline import MacroBaseline
from riskcore.screening.segments import Segmenter
from riskcore.validation import metrics
from riskcore.validation.losses import window_losses

MacroPath = Literal["forecast", "actual"]
WindowKey = tuple[int, int, MacroPath]  # origin, horizon and macro path


@dataclass(frozen=True, eq=False)
class Window:
    """Per loan active at the origin: forecasts over the horizon, and outcomes.

    The outcomes are those of `Fate`. `expected` is the PD over the periods in which the loan was
    seen, which is what its outcome can test. `segments` has a row of codes for each segmentation
    that was asked for. `losses` has a row for each field of `WindowLosses`, or none if losses are
    not backtested.
    """

    predicted: Floats
    expected: Floats
    predicted_prepaid: Floats
    defaulted: Flags
    prepaid: Flags
    censored: Flags
    followed: Ints
    months_late: Ints
    balance: Floats
    segments: Ints
    losses: Floats

    @classmethod
    def join(cls, windows: Sequence["Window"]) -> "Window":
        """The loans of several windows, one after the other."""
        return cls(
            *(np.concatenate([getattr(w, each.name) for w in windows], -1) for each in fields(cls))
        )

    @cached_property
    def calibration(self) -> pd.DataFrame:
        """Observed against predicted defaults, by tenth of PD."""
        return metrics.calibration(self.defaulted, self.expected)

    @property
    def auc(self) -> float:
        """Among the loans whose outcome is known."""
        return metrics.auc(self.defaulted[~self.censored], self.predicted[~self.censored])

    def where(self, chosen: Flags) -> "Window":
        """Only the chosen loans."""
        return Window(*(getattr(self, each.name)[..., chosen] for each in fields(self)))


def _at_origin(rows: Rows, segmenters: Sequence[Segmenter]) -> tuple[Ints, Floats, Ints]:
    """Months late, balance and segments."""
    size = rows.shape[-1]
    late = np.nan_to_num(rows.own(c.MONTHS_LATE)) if rows.portfolio.has_arrears else np.zeros(size)
    codes = [segmenter(rows.partition, np.asarray(rows.index))[0] for segmenter in segmenters]
    return late.astype(np.int8), balance(rows), np.array(codes, np.int8).reshape(len(codes), size)


def macro_for(
    model: Model,
    portfolio: Portfolio,
    origin: int,
    steps: int,
    macro_path: MacroPath,
    baseline: MacroBaseline | None = None,
) -> Economy:
    """The economy for `steps` periods after an origin: forecast, or as far as it is known."""
    known = origin if macro_path == "forecast" else min(origin + steps, portfolio.periods[-1])
    unknown = forecast_series(model, portfolio) if known < origin + steps else []
    method = (baseline or MacroBaseline()).in_the_past
    return baseline_for(method, model, portfolio, unknown, known, steps)[0]


def forecast_origins(
    model: Model,
    portfolio: Portfolio,
    origins: Sequence[int],
    horizons: Sequence[int],
    macro_paths: Sequence[MacroPath],
    segmenters: Mapping[int, Sequence[Segmenter]] | None = None,
    levels: Mapping[int, tuple[Level, ...]] | None = None,
    experience: Experience | None = None,
    lgd: Lgd | None = None,
    baseline: MacroBaseline | None = None,
    chosen: Chosen | None = None,
) -> dict[WindowKey, Window]:
    """Windows by origin, horizon and macro path, in one pass over the partitions.

    Origins with no active loan have none. The common factors start from `levels` at each origin,
    or else from those that the portfolio itself gives the `experience`. With an `lgd`, losses are
    forecast too. Only the loans that are `chosen` at each origin are followed.
    """
    steps = max(horizons)
    until_sold = steps + (lgd.periods_to_sale(portfolio.calendar) if lgd else 0)
    calendar = portfolio.calendar
    reach = model.memory(portfolio) + 1
    first, last = min(origins), max(origins)
    experience = experience or Experience()
    if levels is None and experience.factors:
        found_levels = levels_at(experience.factors, model, portfolio, origins)
        levels = dict(zip(origins, found_levels, strict=True))
    if last - first < calendar.per_year:
        # A short run of origins reads few of a large book's rows.
        portfolio = portfolio.around(first - reach, last)
    starts = {
        (origin, path): Start(
            macro_for(model, portfolio, origin, until_sold, path, baseline),
            experience.adjustments(
                model,
                portfolio.definitions,
                levels[origin] if levels else (),
                portfolio.has_arrears,
            ),
        )
        for origin in origins
        for path in macro_paths
    }

    def forecast_block(
        loans: Loans, block: slice, origin: int
    ) -> Iterator[tuple[WindowKey, Window]]:
        part, index = loans.today.partition, np.asarray(loans.today.index)[block]
        rows = Rows.history(portfolio, part, index)
        late, owed, segments = _at_origin(rows, (segmenters or {}).get(origin, ()))
        fates = {each: fate_of(part, index, each) for each in horizons}
        for path in macro_paths:
            run = Run(loans, block, starts[origin, path], steps)
            flows, losses = run.flows, window_losses(run, lgd, horizons)
            for horizon in horizons:
                fate = fates[horizon]
                seen = np.arange(len(flows.default))[:horizon, None] < fate.followed
                predicted = flows.default[:horizon].sum(axis=0, dtype=float)
                while_seen = (flows.default[:horizon] * seen).sum(axis=0, dtype=float)
                window = Window(
                    predicted=predicted,
                    expected=np.where(fate.censored, while_seen, predicted),
                    predicted_prepaid=flows.prepayment[:horizon].sum(axis=0, dtype=float),
                    **fate._asdict(),
                    months_late=late,
                    balance=owed,
                    segments=segments,
                    losses=losses[horizon],
                )
                yield (origin, horizon, path), window

    def forecast(part: Partition, at: Sequence[int]) -> list[tuple[WindowKey, Window]]:
        found: list[tuple[WindowKey, Window]] = []
        for origin in at:
            loans = Loans.active(model, portfolio, part, origin, steps, chosen)
            for block in loans.blocks(steps):
                found += forecast_block(loans, block, origin)
        return found

    if isinstance(portfolio.partitions, Lazy):
        forecasts = portfolio.map(lambda part: forecast(part, origins))
    else:
        work = [(part, [origin]) for part in portfolio.partitions for origin in origins]
        forecasts = map_parts(lambda each: forecast(*each), work)
    pieces: dict[WindowKey, list[Window]] = {}
    for found in forecasts:
        for key, window in found:
            pieces.setdefault(key, []).append(window)
    model.forget()
    return {key: Window.join(windows) for key, windows in pieces.items()}


def cross_section_window(model: Model, portfolio: Portfolio) -> Window:
    """Each loan's PD beside its outcome, for a file with no dates."""

    def score(part: Partition) -> Window:
        rows = Rows.history(portfolio, part)
        default, prepaid = model.hazards(rows)
        no_losses = np.zeros((0, len(part)))
        fate = (part.default, part.prepaid, np.zeros(len(part), bool), np.ones(len(part), np.int16))
        return Window(default, default, prepaid, *fate, *_at_origin(rows, ()), no_losses)

    return Window.join(portfolio.map(score))


def thinning_notes(most: int, step: int = 1) -> tuple[Note, ...]:
    """That models were fitted to as few as one loan in `most`, and origins are `step` apart."""
    origins = ", and forecasts start from each quarter's end only" if step > 1 else ""
    text = (
        f"To save time, models are fitted to a seeded sample of as few as one loan in {most}, "
        f"with about 1,000 defaults or more{origins}. No scored loan is left out. For a formal "
        "validation, ask for the exact run."
    )
    return (Note(text, "method", remedy=Remedy("exact")),) if most > 1 else ()
