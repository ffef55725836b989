"""An additive model as tables, which the compiled loop reads.

For each equation, a loan's log odds at step t are

    static[loan] + by_period[group, t] + by_age[age + t] + slopes on what moves with its contract

Each term's own `effect` fills them. A term that fits none of them, such as a lagged covariate or a
product of changing ones, is worked out for each loan and step, and added as `others`.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from types import ModuleType
from typing import NamedTuple

import numpy as np

from riskcore.compute import Floats, Ints
from riskcore.data import columns as c
from riskcore.data.contracts import Contracts, Instalments
from riskcore.data.economy import Economy
from riskcore.data.rows import Rows
from riskcore.forecast.collateral import ASSUMED_LTV, ltv_of, price_change
from riskcore.forecast.lgd import Lgd
from riskcore.forecast.loss import LossAssumptions, balance, discount_rate
from riskcore.models.families.binary import Binary, State
from riskcore.models.terms.encoding import Encoding, Numeric, column_slices, factors

_FIXED_KINDS = ("recorded", "schedule", "vintage", "spread", "real original")
# The place of each kind of covariate among those that the loop moves itself.
_MOVING = {"ltv": 0, "indexed ltv": 0, "incentive": 1, "payment shock": 2, "balance": 3}
MOST_STATES = 3  # that the loop follows: those short of default at 90 days
_MOVES = 3  # equations per state: roll, prepay and cure


class _Term(NamedTuple):
    equation: int
    encoding: Encoding
    estimates: Floats

    def effect(self, rows: Rows) -> Floats:
        return self.encoding.effect(rows, self.estimates)


@dataclass(frozen=True, eq=False)
class PeriodTables:
    """What an economy adds, for each `group` of loans that share a region and any shocks.

    `members` is the row of one loan of each. `prices` are shares of today's. They and the `market`
    rate start at step 0.
    """

    group: Ints
    members: Ints
    by_period: Floats
    prices: Floats
    market: Floats


class Tables:
    """Those of some loans, `today`, for up to so many `steps`. They serve every scenario."""

    def __init__(self, loop: ModuleType, states: Sequence[State], today: Rows, steps: int) -> None:
        self.loop = loop
        self.today = today
        self.steps = steps
        moves = [move for state in states for move in (state.roll, state.prepay, state.cure)]
        self.lands = np.zeros((MOST_STATES, MOST_STATES + 1))
        for row, each_state in zip(self.lands, states, strict=False):
            row[: len(states)], row[-1] = each_state.lands[:-1], each_state.lands[-1]
        self.constants = _single([[np.nan if isinstance(m, Binary) else m for m in moves]])
        self.complementary = any(isinstance(m, Binary) and m.link == "cloglog" for m in moves)
        self.terms: dict[str, list[_Term]] = defaultdict(list)
        static = np.zeros((today.shape[-1], len(moves)))
        for place, move in enumerate(moves):
            if isinstance(move, Binary):
                static[:, place] = move.estimates[0]
                for each, span in zip(move.encodings, column_slices(move.encodings), strict=True):
                    term = _Term(place, each, np.array(move.estimates[span]))
                    self.terms[self._table_of(each)].append(term)

        now = replace(today, elapsed=None)
        for term in self.terms["static"]:
            static[:, term.equation] += term.effect(now)
        self.slopes = np.zeros((len(moves), 4, 3), np.float32)
        self.values = np.full((len(static), 4), np.nan, np.float32)
        for term in self.terms["slope"]:
            static[:, term.equation] += term.effect(now) - self._enter_slope(term, now)
        self.static = _single(static)

        elapsed = np.zeros(len(static)) if today.elapsed is None else today.elapsed
        ages = today.own(c.AGE) - today.own(c.AGE).min() + elapsed
        youngest = np.asarray(today.index)[[today.own(c.AGE).argmin()]]
        ageing = replace(
            now, index=youngest, ahead=np.arange(1, ages.max() + steps + 1, dtype=int)[:, None]
        )
        self.by_age = _single(self._added("age", ageing)[..., 0])
        state = np.minimum(np.nan_to_num(today.optional(c.MONTHS_LATE)), len(states) - 1)
        left = np.maximum(today.periods_left - elapsed, 0)
        self.places = np.column_stack([0 * state, ages, state, elapsed, left]).astype(np.int64)
        self.contracts = _contracts(now)

    def _table_of(self, encoding: Encoding) -> str:
        terms = [each.term for each in factors([encoding])]
        covariates = [self.today.portfolio.covariates[term.name] for term in terms]
        kinds = {each.kind for each in covariates}
        if all(each.is_macro or each.kind == "period" for each in covariates):
            return "period"
        if any(term.lag for term in terms):
            return "others"
        if kinds <= set(_FIXED_KINDS):
            return "static"
        if kinds == {"age"} and not (self.today.own(c.AGE) % 1).any():
            return "age"
        straight = isinstance(encoding, Numeric) and encoding.term.shape == "linear"
        return "slope" if straight and kinds <= _MOVING.keys() else "others"

    def _enter_slope(self, term: _Term, now: Rows) -> Floats:
        """Records a straight line, and gives the part of today's effect that the loop will add."""
        line = term.encoding
        assert isinstance(line, Numeric)
        place = _MOVING[now.portfolio.covariates[line.term.name].kind]
        slope = term.estimates[0] / (line.deviation or 1)
        limits = line.limits or (-np.inf, np.inf)
        self.slopes[term.equation, place] = (slope, *limits)
        self.values[:, place] = values = line.read(now)
        return slope * np.nan_to_num(np.clip(values, *limits))

    def _added(self, table: str, rows: Rows) -> Floats:
        """One table's effects on projected rows: equations by steps by loans."""
        total = np.zeros((self.constants.size, *rows.shape))
        for term in self.terms[table]:
            total[term.equation] += term.effect(rows)
        return total

    def under(self, economy: Economy) -> PeriodTables | None:
        """None if house prices are unknown in some period, which the general path allows for."""
        today = replace(self.today, economy=economy)
        if today.elapsed is None:
            group, first = today.economies()
            members, steps = replace(today, index=np.asarray(today.index)[first]), self.steps
        else:  # each loan has the economy of its own date, which stands still once lags have passed
            lags = (
                each.term.lag or 0 for t in self.terms["period"] for each in factors([t.encoding])
            )
            group, members, steps = np.arange(len(self.static)), today, max(lags, default=0) + 1
        ahead = np.arange(steps + 1)[:, None]
        from_today = replace(members, ahead=ahead)
        prices = np.ones(from_today.shape)
        if today.elapsed is None and (name := economy.roles.get("house_prices")):
            prices *= from_today.macro(name, from_today.period) / from_today.macro(
                name, from_today.origin
            )
        if np.isnan(prices).any():
            return None
        by_period = self._added("period", replace(members, ahead=ahead[1:])).transpose(2, 0, 1)
        market = from_today.market_path(ahead)
        return PeriodTables(
            group, np.asarray(members.index), *map(_single, (by_period, prices.T, market.T))
        )

    def hazards(
        self, block: slice, rows: Rows, economy: PeriodTables, shifts: Sequence[Floats]
    ) -> Floats:
        """For a block's projected rows: both hazards and the share outstanding, steps by loans."""
        steps, loans = rows.shape
        multipliers = np.ones((self.constants.size, steps), np.float32)
        for state, shift in enumerate(shifts):
            multipliers[_MOVES * state] = np.exp(np.ravel(shift))
        others: Floats = np.zeros((0, 0, 0))
        if self.terms["others"]:
            others = self._added("others", rows).transpose(0, 2, 1)
        results = np.zeros((3, loans, steps), np.float32)
        self.loop.hazards(
            *(self.contracts[block], self._places(block, economy)),
            *(self.static[block], self.values[block], self.by_age),
            *(economy.by_period, economy.prices, economy.market),
            *(self.slopes, multipliers, _single(others), self.constants, self.lands),
            *(self.complementary, rows.portfolio.calendar.per_year, results),
        )
        return results.transpose(0, 2, 1)

    def chain(self, block: slice, default: Floats, prepayment: Floats) -> list[Floats]:
        """As `engine.chain`, which may use up its arguments. No loan exits after its maturity."""
        flows = [_single(default.T), _single(prepayment.T), np.empty(default.T.shape, np.float32)]
        self.loop.chain(self.places[block, 4].copy(), *flows)
        return [each.T for each in flows]

    def loss_tables(
        self, path: Economy, economy: PeriodTables, lgd: Lgd, loss: LossAssumptions
    ) -> list[Floats]:
        """For an LGD that is a curve or a constant: tables by loan and period, and slopes."""
        today = self.today
        level, (loss_odds, loss_slope), (cure_odds, cure_slope) = lgd.as_curves(today)
        force = np.log1p(discount_rate(today, loss))
        by_loan = np.broadcast_arrays(balance(today), ltv_of(today), loss_odds, cure_odds, force)
        steps = np.arange(1, self.steps + 1)[:, None]
        ahead = replace(today, economy=path, index=economy.members, ahead=steps)
        until_sale = np.log(price_change(ahead, lgd.periods_to_sale(today.portfolio.calendar)))
        by_period = np.stack([economy.prices[:, 1:], np.broadcast_to(until_sale, ahead.shape).T], 1)
        curve = (level, loss_slope, cure_slope, ASSUMED_LTV)
        return list(map(_single, (np.column_stack(by_loan), by_period, curve)))

    def losses(
        self,
        block: slice,
        economy: PeriodTables,
        tables: Sequence[Floats],
        default: Floats,
        outstanding: Floats,
    ) -> Floats:
        """The fields of `Losses` for a block, from `loss_tables` and its flows."""
        by_loan, *shared = tables
        results = np.zeros((3, *default.T.shape), np.float32)
        places = self._places(block, economy)
        self.loop.losses(places, by_loan[block], *shared, default.T, outstanding.T, results)
        return results.transpose(0, 2, 1)

    def _places(self, block: slice, economy: PeriodTables) -> Ints:
        """By loan: its group, its place in `by_age`, its state, and steps elapsed and left."""
        places = self.places[block].copy()
        places[:, 0] = economy.group[block]
        return places


def _single(values: object) -> Floats:
    return np.ascontiguousarray(values, np.float32)


def _contracts(today: Rows) -> Floats:
    """A row per loan, in the order in which the loop reads them. No limit is an infinite one."""
    terms, first = Contracts.of(today), Instalments.of(today)
    columns = (
        *(terms.age, terms.periods_left, terms.rate),
        *(
            terms.next_reset,
            terms.reset_every,
            terms.margin_over(today.market_path(np.zeros((1, 1), int))[0]),
        ),
        np.nan_to_num(terms.cap, nan=np.inf),
        np.nan_to_num(terms.floor),
        np.nan_to_num(terms.reset_cap, nan=np.inf),
        np.nan_to_num(terms.interest_only, nan=-np.inf),
        *(terms.balloon_share, terms.level_principal > 0),
        *(first.rate, np.nan_to_num(first.first_reset, nan=np.inf), first.interest_only),
        *(first.term_left, first.instalment * first.may_change),
    )
    return np.column_stack(columns)
