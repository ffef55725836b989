"""The one engine that rolls loans forward under a macro path."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from riskcore.compute import CORES, Floats, Ints, Lazy, map_parts
from riskcore.data import columns as c
from riskcore.data.contracts import is_plain
from riskcore.data.economy import Economy
from riskcore.data.history import Chosen
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.forecast.experience import Experience
from riskcore.messages import Note
from riskcore.models.cycle import Level
from riskcore.models.model import Model
from riskcore.scenarios.baseline import MacroBaseline

Result = TypeVar("Result")

LONGEST_LIFE_YEARS = 50
_BLOCK_CELLS = 500_000  # steps times loans
_LEAST_BLOCK_LOANS = 64
_LEAST_LOANS_KEPT_APART = 1000  # by contract
_PARTITIONS_TO_FILL_CORES = 4 * CORES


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
    """The series a model uses, directly or through LTV and rate incentive, and those of resets."""
    return _series_behind([*model.covariates, c.PAYMENT_SHOCK], portfolio)


def _series_behind(names: Iterable[str], portfolio: Portfolio) -> list[str]:
    known = portfolio.covariates
    used = {series for name in names if name in known for series in known[name].series}
    return [name for name in portfolio.economy.series if name in used]


def forecast_series(model: Model, portfolio: Portfolio) -> list[str]:
    """The series that are forecast: those above, and house prices, which LGD may use."""
    wanted = {*macro_series(model, portfolio), portfolio.economy.roles.get("house_prices")}
    return [name for name in portfolio.economy.series if name in wanted]


def baseline_for(
    baseline: MacroBaseline,
    model: Model,
    portfolio: Portfolio,
    names: Sequence[str],
    origin: int,
    steps: int,
) -> tuple[Economy, tuple[Note, ...]]:
    """The economy with the named series forecast from an origin, and notes on that.

    Series that only resets need are forecast by themselves, and leave the others as they are.
    """
    own = _series_behind(model.covariates, portfolio)
    apart = [name for name in macro_series(model, portfolio) if name not in own]
    return baseline.forecast(portfolio.economy, names, portfolio.calendar, origin, steps, apart)


@dataclass(frozen=True, eq=False)
class Start:
    """Where a projection sets out: its origin, the macro path, and what adjusts the model."""

    origin: int
    economy: Economy
    levels: tuple[Level, ...] = ()  # of the common factors, if the forecast follows them
    experience: Experience = field(default_factory=Experience)
    chosen: Chosen | None = None  # all active loans, if None


def blocks(
    portfolio: Portfolio, part: Partition, origin: int, steps: int, chosen: Chosen | None = None
) -> list[Ints]:
    """The rows of the loans active at the origin. Like maturities and contracts share a block."""
    index = part.active_at(origin)
    if chosen:
        index = index[chosen(part, index)]
    today = Rows.history(portfolio, part, index)
    size = max(_LEAST_BLOCK_LOANS, _BLOCK_CELLS // steps)
    order = np.argsort(np.minimum(today.periods_left, steps), kind="stable")
    plain = is_plain(today)[order] | (len(index) < _LEAST_LOANS_KEPT_APART)
    kinds = (index[order[plain]], index[order[~plain]])
    return [
        each for kind in kinds if len(kind) for each in np.array_split(kind, -(-len(kind) // size))
    ]


def roll_block(
    model: Model, portfolio: Portfolio, part: Partition, index: Ints, start: Start, steps: int
) -> tuple[Rows, Flows]:
    """A block's projected rows and their flows. No loan exits after its maturity."""
    left = Rows.history(portfolio, part, index).periods_left
    ahead = np.arange(1, int(min(steps, left.max())) + 1)[:, None]
    rows = Rows(portfolio, part, start.economy, index, ahead)
    if start.levels:
        hazards = model.shifted(rows, [each.ahead(ahead) for each in start.levels])
    else:
        hazards = model.hazards(rows)
    default, prepayment = start.experience.applied(rows, *hazards)
    if left.min() < len(ahead):
        running = ahead <= left
        default = default * running
        prepayment = prepayment * running
    return rows, chain(default, prepayment)


def roll(
    model: Model,
    portfolio: Portfolio,
    start: Start,
    steps: int,
    summarise: Callable[[Rows, Flows], Result],
) -> list[Result]:
    """Project the loans active at the origin, a block at a time, to maturity or for `steps`."""

    def project(part: Partition, index: Ints) -> Result:
        return summarise(*roll_block(model, portfolio, part, index, start, steps))

    def each_block(part: Partition) -> list[Ints]:
        return blocks(portfolio, part, start.origin, steps, start.chosen)

    on_disk = isinstance(portfolio.partitions, Lazy)
    if len(portfolio.partitions) > _PARTITIONS_TO_FILL_CORES or on_disk:
        parts = portfolio.map(lambda part: [project(part, index) for index in each_block(part)])
        return [result for part in parts for result in part]
    # Too few partitions to keep the cores busy, so their blocks are shared out.
    work = [(part, index) for part in portfolio.partitions for index in each_block(part)]
    return map_parts(lambda block: project(*block), work)
