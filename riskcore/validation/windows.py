"""A forecast from one origin beside what then happened."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Literal

import numpy as np

from riskcore.compute import Flags, Floats, Ints
from riskcore.data import columns as c
from riskcore.data.portfolio import Partition, Portfolio
from riskcore.data.rows import Rows
from riskcore.forecast.engine import Flows, forecast_series, roll
from riskcore.forecast.var import baseline
from riskcore.models.model import Model

MacroPath = Literal["forecast", "actual"]


@dataclass(frozen=True, eq=False)
class Window:
    """Per loan active at the origin: its PD over the horizon, whether it defaulted, its arrears."""

    predicted: Floats
    defaulted: Flags
    months_late: Ints

    @classmethod
    def join(cls, windows: Sequence["Window"]) -> "Window":
        return cls(
            *(np.concatenate([getattr(w, each.name) for w in windows]) for each in fields(cls))
        )


def _months_late(rows: Rows) -> Ints:
    late = rows.own(c.MONTHS_LATE) if rows.portfolio.has_arrears else 0 * rows.own(c.DRAW)
    return np.nan_to_num(late).astype(np.int64)


def forecast_windows(
    model: Model, portfolio: Portfolio, origin: int, horizons: Sequence[int], macro_path: MacroPath
) -> list[Window]:
    """A window per horizon; none if no loan is active at the origin."""
    steps = max(horizons)
    known = origin if macro_path == "forecast" else min(origin + steps, portfolio.periods[-1])
    unknown = forecast_series(model, portfolio) if known < origin + steps else []
    path, _ = baseline(portfolio.economy, unknown, portfolio.calendar, known, steps)

    def summarise(rows: Rows, flows: Flows) -> list[Window]:
        return [
            Window(
                flows.default[:h].sum(axis=0),
                rows.partition.defaults_within(rows.index, h),
                _months_late(rows),
            )
            for h in horizons
        ]

    blocks = roll(model, portfolio, path, origin, steps, summarise)
    return [Window.join(each) for each in zip(*blocks, strict=True)]


def cross_section_window(model: Model, portfolio: Portfolio) -> Window:
    def score(part: Partition) -> Window:
        rows = Rows.history(portfolio, part)
        return Window(model.hazards(rows)[0], part.default, _months_late(rows))

    return Window.join(portfolio.map(score))
