"""Each loan's rate and balance in the periods to come, by its own contract."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

import numpy as np

from riskcore.compute import Flags, Floats
from riskcore.data import columns as c
from riskcore.data.amortisation import principal_share

if TYPE_CHECKING:
    from riskcore.data.rows import Rows

_COLUMNS = (c.FIRST_RESET, c.INTEREST_ONLY, c.BALLOON, c.LEVEL_PRINCIPAL)


def is_plain(rows: "Rows") -> Flags:
    """Whether each loan repays by level payments at a fixed rate, which has a closed form."""
    plain = ~(rows.own(c.REMAINING) <= 0) & (not rows.portfolio.interest_only)
    for name in _COLUMNS:
        if name in rows.partition.columns:
            plain &= ~(rows.own(name) > 0)
    return plain


@dataclass(frozen=True, eq=False, kw_only=True)
class Contracts:
    """A value per loan, NaN where a term does not apply. Rates are in percent a year."""

    age: Floats
    periods_left: Floats
    rate: Floats
    first_reset: Floats
    reset_every: Floats
    margin: Floats
    cap: Floats
    floor: Floats
    reset_cap: Floats
    interest_only: Floats
    balloon_share: Floats  # of today's balance
    level_principal: Floats

    @classmethod
    def of(cls, rows: "Rows") -> "Contracts":
        """A loan past its maturity has no schedule left, so it counts as interest-only."""
        owed = rows.own(c.BALANCE)
        unscheduled = (rows.own(c.REMAINING) <= 0) | rows.portfolio.interest_only
        every = rows.optional(c.RESET_EVERY)
        return cls(
            age=rows.own(c.AGE),
            periods_left=rows.periods_left,
            rate=np.nan_to_num(rows.own(c.RATE)),
            first_reset=rows.optional(c.FIRST_RESET),
            reset_every=np.where(
                every >= 0, np.maximum(every, 1), rows.portfolio.calendar.per_year
            ),
            margin=rows.optional(c.MARGIN),
            cap=rows.optional(c.RATE_CAP),
            floor=rows.optional(c.RATE_FLOOR),
            reset_cap=rows.optional(c.RESET_CAP),
            interest_only=np.where(unscheduled, np.inf, rows.optional(c.INTEREST_ONLY)),
            balloon_share=np.nan_to_num(
                rows.optional(c.BALLOON) / np.where(owed > 0, owed, np.nan)
            ).clip(0, 1),
            level_principal=rows.optional(c.LEVEL_PRINCIPAL),
        )

    def where(self, chosen: Flags) -> "Contracts":
        """Only the chosen loans."""
        return Contracts(**{each.name: getattr(self, each.name)[chosen] for each in fields(self)})

    @property
    def next_reset(self) -> Floats:
        """The step of each loan's next reset; infinite if it has none."""
        passed = np.maximum(np.floor((self.age - self.first_reset) / self.reset_every) + 1, 0)
        first = np.ceil(self.first_reset + passed * self.reset_every - self.age)
        return np.where(np.isnan(first), np.inf, first)

    def margin_over(self, market: Floats) -> Floats:
        """As stated, or else today's distance from the market rate."""
        return np.where(np.isnan(self.margin), self.rate - market, self.margin)

    def rates(self, market: Floats) -> Floats:
        """Steps by loans, from step 0, as `market` is.

        At each reset the rate becomes the market's plus the margin, within the loan's limits.
        With no margin it keeps today's distance from the market; with no market rate, its level.
        """
        margin = self.margin_over(market[0])
        floor = np.nan_to_num(self.floor)
        loans = np.arange(len(self.rate))
        first = np.minimum(self.next_reset, len(market))
        # The number of each loan's resets by each step, and its rate after each number of them.
        since_first = np.arange(len(market))[:, None] - first
        resets = np.maximum(since_first / self.reset_every + 1, 0).astype(np.intp)
        rates = np.empty((resets.max(initial=0) + 1, len(loans)))
        rates[0] = self.rate
        for number, before in enumerate(rates[:-1]):
            step = np.minimum(first + number * self.reset_every, len(market) - 1).astype(int)
            then = market[step, loans]
            # fmax and fmin pass over a limit that is NaN.
            target = np.fmin(np.fmax(then + margin, floor), self.cap)
            within = np.fmin(np.fmax(target, before - self.reset_cap), before + self.reset_cap)
            rates[number + 1] = np.where(np.isnan(then), before, within)
        return np.take_along_axis(rates, resets, 0)

    def outstanding(self, periodic_rates: Floats) -> Floats:
        """Steps by loans, from step 0: the balance as a share of today's.

        A level payment is worked out afresh each period, so it changes just when the rate does.
        A balloon bears interest alone, and the rest of the balance is repaid beside it.
        """
        step = np.arange(len(periodic_rates))[:, None]
        payments_left = np.maximum(self.periods_left - step + 1, 1)
        repaid = np.where(
            self.level_principal > 0,
            1 / payments_left,
            principal_share(periodic_rates, payments_left),
        )
        repaid[(self.age + step <= self.interest_only) | (step == 0)] = 0
        share = self.balloon_share + (1 - self.balloon_share) * np.cumprod(1 - repaid, axis=0)
        return np.where(step < self.periods_left, share, 0)


@dataclass(frozen=True, eq=False)
class Instalments:
    """A loan's first `rate`, per period, and its first `instalment` as a share of the balance.

    Instalments are compared over the term that is left when a reset, or the end of interest-only,
    first changes them.
    """

    rate: Floats
    first_reset: Floats
    interest_only: Floats
    term_left: Floats
    instalment: Floats

    @classmethod
    def of(cls, rows: "Rows") -> "Instalments":
        """With no first rate stated, that of the loan's first row."""
        first = rows.partition.numbers(c.RATE)[rows.partition.first_row[rows.index]]
        stated = rows.optional(c.FIRST_RATE)
        rate = np.where(stated > 0, stated, first) / (100 * rows.portfolio.calendar.per_year)
        first_reset = rows.optional(c.FIRST_RESET)
        interest_only = np.nan_to_num(rows.optional(c.INTEREST_ONLY), posinf=np.inf)
        changed_at = np.where(interest_only > 0, interest_only, np.nan_to_num(first_reset))
        term_left = np.maximum(rows.own(c.AGE) + rows.periods_left - changed_at, 1)
        instalment = rate + np.where(interest_only > 0, 0, principal_share(rate, term_left))
        return cls(rate, first_reset, interest_only, term_left, instalment)

    @property
    def may_change(self) -> Flags:
        """Whether the loan has a reset or a period of interest-only."""
        return ~np.isnan(self.first_reset) | (self.interest_only > 0)

    def shock(self, periodic_rate: Floats, age: Floats) -> Floats:
        """In percent: how far the instalment has risen at that rate and age. A fall counts as 0."""
        rate = np.where(age >= self.first_reset, periodic_rate, self.rate)
        now = rate + np.where(age <= self.interest_only, 0, principal_share(rate, self.term_left))
        first = np.where(self.instalment > 0, self.instalment, np.nan)
        return np.nan_to_num(100 * (now / first - 1)).clip(0)
