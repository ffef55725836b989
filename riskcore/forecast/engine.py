"""The one engine that rolls loans forward under a macro path.

A model's hazards are adjusted, chained into each exit's chance, and multiplied into a loss. On many
loans an additive model does so from its tables, in the compiled loop. All else takes the general
path, which works out every term for every loan and step.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from riskcore.cache import cached_property
from riskcore.compute import Floats, Lazy, map_parts
from riskcore.data import columns as c
from riskcore.data.economy import Economy
from riskcore.data.history import Chosen
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.forecast.adjustments import Adjustment, CommonFactor, shifts_of
from riskcore.forecast.compiling import compiled_loop
from riskcore.forecast.lgd import Lgd
from riskcore.forecast.loss import LossAssumptions, discount, exposure
from riskcore.forecast.tables import MOST_STATES, PeriodTables, Tables
from riskcore.messages import Note
from riskcore.models.model import Model
from riskcore.scenarios.baseline import MacroBaseline

Result = TypeVar("Result")

LONGEST_LIFE_YEARS = 50
# In steps times loans.
_BLOCK_CELLS = 300_000
_LEAST_CELLS_TABLED = 10_000


class Flows(NamedTuple):
    """Steps by loans: the chance to default or prepay in a step, and to do neither by its end."""

    default: Floats
    prepayment: Floats
    survival: Floats


class Losses(NamedTuple):
    """Amounts, steps by loans: the exposure expected to default, its loss, and that discounted."""

    defaulted: Floats
    lost: Floats
    discounted: Floats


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
    """What a projection sets out with: the macro path, and what adjusts the model, in order."""

    economy: Economy
    adjustments: tuple[Adjustment, ...] = ()


class Loans:
    """Some loans of one partition as they are `today`, to be projected for up to `steps`."""

    def __init__(self, model: Model, today: Rows, steps: int, tabled: bool = True) -> None:
        self.model = model
        self.tabled = tabled
        self.today = today
        self.left = today.periods_left - (0 if today.elapsed is None else today.elapsed)
        self.steps = int(min(steps, self.left.max(initial=1)))
        self._tables: Tables | None = None
        self._known: WeakKeyDictionary[object, dict[Hashable, Any]] = WeakKeyDictionary()

    @classmethod
    def active(
        cls,
        model: Model,
        portfolio: Portfolio,
        part: Partition,
        origin: int,
        steps: int,
        chosen: Chosen | None = None,
    ) -> "Loans":
        """Those active at the origin, in order of maturity, so a block's loans end together."""
        index = part.active_at(origin)
        if chosen:
            index = index[chosen(part, index)]
        left = Rows.history(portfolio, part, index).periods_left
        index = index[np.argsort(np.minimum(left, steps), kind="stable")]
        return cls(model, Rows.history(portfolio, part, index), steps)

    def blocks(self, steps: int) -> list[slice]:
        """Runs of loans that are small enough to work on at once."""
        size = max(_BLOCK_CELLS // min(steps, self.steps), 1)
        return [slice(first, first + size) for first in range(0, len(self.left), size)]

    def once(self, owner: object, key: Hashable, work_out: Callable[[], Result]) -> Result:
        """A result that all blocks share, kept for as long as its `owner` lives."""
        known = self._known.setdefault(owner, {})
        if key not in known:
            known[key] = work_out()
        return known[key]

    def tables(self, economy: Economy) -> tuple[Tables, PeriodTables] | None:
        """None where the general path is taken."""
        if self._tables is None:
            states = self.model.as_chain()
            many = self.tabled and len(self.left) * self.steps >= _LEAST_CELLS_TABLED
            if not (0 < len(states) <= MOST_STATES and many and (loop := compiled_loop())):
                return None
            self._tables = Tables(loop, states, self.today, self.steps)
        tables = self._tables
        by_period = self.once(economy, "tables", lambda: tables.under(economy))
        return (tables, by_period) if by_period else None


class Run:
    """A block of loans along one path, to their last maturity or for so many steps."""

    def __init__(self, loans: Loans, block: slice, start: Start, steps: int) -> None:
        self.loans = loans
        self.block = block
        self.start = start
        today = loans.today
        steps = int(min(steps, loans.steps, loans.left[block].max()))
        self.rows = replace(
            today,
            economy=start.economy,
            index=np.asarray(today.index)[block],
            ahead=np.arange(1, steps + 1)[:, None],
            elapsed=None if today.elapsed is None else today.elapsed[block],
        )
        self._tables = loans.tables(start.economy)

    def again(self, start: Start, steps: int | None = None) -> "Run":
        """The same loans from another start."""
        return Run(self.loans, self.block, start, steps or self.rows.shape[0])

    def hazards(self) -> tuple[Floats, Floats]:
        """Of default and prepayment, after all adjustments, in arrays of the caller's own."""
        model, rows, adjustments = self.loans.model, self.rows, self.start.adjustments
        shifts = shifts_of(adjustments, rows, len(model.steps_to_default))
        if self._tables:
            tables, by_period = self._tables
            default, prepayment, self.outstanding = tables.hazards(
                self.block, rows, by_period, shifts
            )
        else:
            default, prepayment = general_hazards(model, rows, shifts)
        for each in adjustments:
            if not isinstance(each, CommonFactor):
                each.apply(rows, default, prepayment)
        return default, prepayment

    def chained(self, default: Floats, prepayment: Floats) -> Flows:
        """The flows under these hazards, which are used up. No loan exits after its maturity."""
        if self._tables:
            return Flows(*self._tables[0].chain(self.block, default, prepayment))
        running = self.rows.ahead <= self.loans.left[self.block]
        return chain(default * running, prepayment * running)

    @cached_property
    def flows(self) -> Flows:
        """The chances of each exit."""
        return self.chained(*self.hazards())

    @cached_property
    def outstanding(self) -> Floats:
        """The balance after each step, as a share of today's."""
        return np.broadcast_to(self.rows.outstanding, self.rows.shape)

    def losses(self, lgd: Lgd, assumptions: LossAssumptions) -> Losses:
        """Marginal PD times exposure, then times LGD, then times the discount factor."""
        default, rows = self.flows.default, self.rows
        if self._tables and lgd.method != "collateral" and assumptions.exposure != "instalments":
            tables, by_period = self._tables
            shared = self.loans.once(
                rows.economy,
                (lgd, assumptions),
                lambda: tables.loss_tables(rows.economy, by_period, lgd, assumptions),
            )
            return Losses(*tables.losses(self.block, by_period, shared, default, self.outstanding))
        defaulted = default * exposure(rows, assumptions)
        lost = defaulted * lgd.of(rows)
        return Losses(defaulted, lost, lost * discount(rows, assumptions))


def general_hazards(model: Model, rows: Rows, shifts: Sequence[Floats] = ()) -> list[Floats]:
    """The model's own, with the common factors' shifts, as new arrays of steps by loans."""
    hazards = model.shifted(rows, shifts) if shifts else model.hazards(rows)
    return [np.array(np.broadcast_to(each, rows.shape), float) for each in hazards]


def active_loans(
    model: Model, portfolio: Portfolio, origin: int, steps: int, chosen: Chosen | None = None
) -> Sequence[Loans]:
    """By partition. Those of a store stay on disk until they are rolled."""

    def of(part: Partition) -> Loans:
        return Loans.active(model, portfolio, part, origin, steps, chosen)

    parts = portfolio.partitions
    return Lazy(of, parts) if isinstance(parts, Lazy) else portfolio.map(of)


def roll(
    book: Sequence[Loans], start: Start, steps: int, summarise: Callable[[Run], Result]
) -> list[Result]:
    """Project the loans a block at a time, and give each block's summary."""

    def project(loans: Loans, block: slice) -> Result:
        return summarise(Run(loans, block, start, steps))

    if isinstance(book, Lazy):
        parts = map_parts(lambda loans: [project(loans, b) for b in loans.blocks(steps)], book)
        return [result for part in parts for result in part]
    for loans in book:
        loans.tables(start.economy)  # here, or every thread would fill them
    work = [(loans, block) for loans in book for block in loans.blocks(steps)]
    return map_parts(lambda each: project(*each), work)
