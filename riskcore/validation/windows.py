"""A forecast from one origin beside what then happened."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from riskcore.compute import Flags, Floats
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.forecast.engine import Flows, macro_series, roll
from riskcore.forecast.var import baseline
from riskcore.models.model import Model

MacroPath = Literal["forecast", "actual"]


@dataclass(frozen=True, eq=False)
class Window:
    """Per loan active at the origin: its PD over the horizon, and whether it defaulted."""

    predicted: Floats
    defaulted: Flags


def forecast_windows(
    model: Model, portfolio: Portfolio, origin: int, horizons: Sequence[int], macro_path: MacroPath
) -> list[Window]:
    """A window per horizon; none if no loan is active at the origin."""
    steps = max(horizons)
    known = origin if macro_path == "forecast" else min(origin + steps, portfolio.periods[-1])
    unknown = macro_series(model, portfolio) if known < origin + steps else []
    path, _ = baseline(portfolio.economy, unknown, portfolio.calendar, known, steps)

    def summarise(rows: Rows, flows: Flows) -> list[Window]:
        assert not isinstance(rows.index, slice)
        return [
            Window(flows.default[:h].sum(axis=0), rows.partition.defaults_within(rows.index, h))
            for h in horizons
        ]

    blocks = roll(model, portfolio, path, origin, steps, summarise)
    return [join_windows(each) for each in zip(*blocks, strict=True)]


def join_windows(windows: Sequence[Window]) -> Window:
    return Window(
        np.concatenate([window.predicted for window in windows]),
        np.concatenate([window.defaulted for window in windows]),
    )
