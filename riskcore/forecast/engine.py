"""The one engine that rolls loans forward under a macro path."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from riskcore.compute import Floats, Ints, map_parts
from riskcore.data.economy import Economy
from riskcore.data.portfolio import Partition, Portfolio
from riskcore.data.rows import Rows
from riskcore.models.model import Model

Result = TypeVar("Result")

LONGEST_LIFE_YEARS = 50
_BLOCK_CELLS = 250_000


@dataclass(frozen=True, eq=False)
class Flows:
    """Steps by loans: the chance to default or prepay in a step, and to do neither by its end."""

    default: Floats
    prepayment: Floats
    survival: Floats


def chain(default: Floats, prepayment: Floats) -> Flows:
    """From hazards along the first axis to the chances of each competing exit."""
    alive = np.ones((len(default) + 1, *default.shape[1:]))
    np.cumprod(1 - default - prepayment, axis=0, out=alive[1:])
    return Flows(alive[:-1] * default, alive[:-1] * prepayment, alive[1:])


def macro_series(model: Model, portfolio: Portfolio) -> list[str]:
    """The series a model feels, directly or through LTV and rate incentive."""
    felt = {s for name in model.covariates for s in portfolio.covariates[name].series}
    return [name for name in portfolio.economy.series if name in felt]


def forecast_series(model: Model, portfolio: Portfolio) -> list[str]:
    """The series in the VAR: those the model feels, and house prices, which losses may feel."""
    wanted = {*macro_series(model, portfolio), portfolio.economy.roles.get("house_prices")}
    return [name for name in portfolio.economy.series if name in wanted]


def roll(
    model: Model,
    portfolio: Portfolio,
    economy: Economy,
    origin: int,
    steps: int,
    summarise: Callable[[Rows, Flows], Result],
) -> list[Result]:
    """Project the loans active at the origin, a block at a time, to maturity or for `steps`."""

    def blocks(part: Partition) -> list[tuple[Partition, Ints]]:
        index = part.active_at(origin)
        left = Rows(portfolio, part, economy, index).periods_left
        # Loans of like maturity share a block, so that few steps are wasted.
        index = index[np.argsort(np.minimum(left, steps), kind="stable")]
        size = max(64, _BLOCK_CELLS // steps)
        return [(part, index[start : start + size]) for start in range(0, len(index), size)]

    def project(block: tuple[Partition, Ints]) -> Result:
        part, index = block
        left = Rows(portfolio, part, economy, index).periods_left
        ahead = np.arange(1, int(min(steps, left.max())) + 1)[:, None]
        rows = Rows(portfolio, part, economy, index, ahead)
        default, prepayment = model.hazards(rows)
        if left.min() < len(ahead):
            default, prepayment = (each * (ahead <= left) for each in (default, prepayment))
        return summarise(rows, chain(default, prepayment))

    return map_parts(project, [block for part in portfolio.partitions for block in blocks(part)])
