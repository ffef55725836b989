"""Which loans' credit risk has risen significantly since origination."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl

from riskcore.compute import Flags, Floats, Ints
from riskcore.data import columns as c
from riskcore.data.amortisation import share_outstanding
from riskcore.data.book import STATES, state_of
from riskcore.data.partition import Partition
from riskcore.data.rows import Rows
from riskcore.forecast.collateral import price_change
from riskcore.forecast.engine import Flows, Start, chain, roll
from riskcore.forecast.experience import Experience
from riskcore.forecast.loss import LossAssumptions
from riskcore.forecast.projection import Projector, loan_ids
from riskcore.scenarios.scenario import Scenario

NO_TRIGGER = "none"
STILL_IMPAIRED = "probation in stage 3"
_PDS = ["staging_pd", "foreseen_pd"]
_NONE_AT_ORIGINATION = (
    c.MONTHS_LATE,
    c.PREVIOUSLY_DEFAULTED,
    c.PERIODS_IN_ARREARS,
    c.ARREARS_RATIO,
)


def triggers(projector: Projector, weighted: Sequence[tuple[float, Scenario]]) -> pd.DataFrame:
    """A row per loan that is not in default: its state, the two PDs compared, and its trigger.

    Both PDs come from the model alone. The common factor, or the factor for cured
    loans, would raise one side only, and a file of one month could not give either.
    """
    loss = projector.loss
    steps = projector.steps if loss.stage_rule == "lifetime" else projector.calendar.per_year
    experience = replace(projector.experience, cured_factor=1.0)

    def compared(rows: Rows, flows: Flows) -> pd.DataFrame:
        pds = (
            each.default.sum(axis=0)
            for each in (flows, foreseen(projector, rows, experience, flows))
        )
        return pd.DataFrame(dict(zip(_PDS, pds, strict=True)) | _standing(projector, rows))

    def under(scenario: Scenario) -> pd.DataFrame:
        start = Start(projector.origin, projector.path(scenario), (), experience)
        return pd.concat(
            roll(projector.model, projector.book, start, steps, compared), ignore_index=True
        )

    tables = [(weight, under(scenario)) for weight, scenario in weighted]
    loans = tables[0][1].copy()
    loans[_PDS] = sum(weight * table[_PDS] for weight, table in tables)
    tests = {
        STILL_IMPAIRED: loans.pop("still_impaired"),
        "late": loans["state"] == "late",
        "forbearance": loans.pop("forborne"),
        "probation": loans.pop("on_probation"),
        "PD": has_risen(loans["staging_pd"], loans["foreseen_pd"], loss),
    }
    return loans.assign(trigger=np.select(list(tests.values()), list(tests), NO_TRIGGER))


def has_risen(pd_now: Floats, pd_foreseen: Floats, loss: LossAssumptions) -> Flags:
    """Whether a PD is both so many times, and so much above, that expected at origination."""
    return (pd_now >= loss.stage_ratio * pd_foreseen) & (pd_now - pd_foreseen > loss.stage_rise)


def _standing(projector: Projector, rows: Rows) -> dict[str, np.ndarray]:
    months_cured = rows.optional(c.SINCE_CURE) * projector.calendar.months
    return {
        "loan": loan_ids(rows),
        "state": np.array(STATES)[state_of(rows.partition, np.asarray(rows.index))],
        "forborne": rows.optional(c.FORBORNE) > 0,
        "still_impaired": months_cured < projector.loss.stage_3_months,
        "on_probation": months_cured < projector.loss.probation_months,
    }


def foreseen(projector: Projector, rows: Rows, experience: Experience, flows: Flows) -> Flows:
    """The flows over the same periods of each loan's life, by the hazards expected at origination.

    Those are the model's, for the loan as scheduled in an economy that stood still; or, where the
    file has a PD at origination, that chance in every period. Loans prepay as they are now
    expected to, so that a longer life alone is no rise in risk.
    """
    book = projector.book
    today = Rows.history(book, rows.partition, np.asarray(rows.index))
    elapsed = np.maximum(today.own(c.AGE), 0)
    new = at_origination(today, elapsed)
    then = Rows(book, new, book.economy, np.arange(len(new)), rows.ahead, elapsed)
    default, _ = experience.applied(then, *projector.model.hazards(then))
    stated = today.optional(c.ORIGINATION_PD)
    if c.is_lifetime_pd(book.roles.get("origination_pd", "")):
        stated = 1 - (1 - stated) ** _term_over_life(projector, new)
    default = np.where(np.isnan(stated), default, stated) * (rows.ahead <= today.periods_left)
    alive = np.vstack([np.ones(len(new)), flows.survival[:-1]])
    prepayment = flows.prepayment / np.maximum(alive, 1e-300)
    return chain(np.minimum(default, 1 - prepayment), prepayment)


def _term_over_life(projector: Projector, new: Partition) -> Floats:
    """A lifetime PD falls within the life that prepayment was expected to leave, not the term."""
    book = projector.book
    term = Rows.history(book, new).periods_left
    ahead = np.arange(1, int(term.max()) + 1)[:, None]
    rows = Rows(book, new, book.economy, np.arange(len(new)), ahead, np.zeros(len(new)))
    prepayment = np.broadcast_to(projector.model.hazards(rows)[1], rows.shape)
    life = 1 + (np.cumprod(1 - prepayment, axis=0) * (ahead < term)).sum(axis=0)
    return term / life


def at_origination(today: Rows, age: Floats) -> Partition:
    """A row per loan, from values that every row of it carries, so that one month's file will do.

    Only a covariate that changes, and has no column for its original value, needs the first row.
    """
    portfolio = today.portfolio
    roles = portfolio.roles
    part = today.partition
    index: Ints = np.asarray(today.index)
    recorded = [
        name
        for name, each in portfolio.covariates.items()
        if each.kind in ("recorded", "arrears") and name in part.columns
    ]
    table = part.table()[index].with_columns(
        part.table(recorded)[part.first_row[index]] if recorded else []
    )
    first_rate = today.optional(c.FIRST_RATE)
    rate = np.where(first_rate > 0, first_rate, today.own(c.RATE))
    owed = today.own(c.BALANCE)
    lent = today.optional(roles.get("original_balance", ""))
    scheduled = share_outstanding(today.periodic_rate, age + today.periods_left, age)
    lent = np.where(lent > 0, lent, owed / scheduled)
    first_pd = part.optional(c.OWN_PD, part.first_row[index])
    values = {
        c.OWN_PD: np.where(np.isnan(first_pd), today.optional(c.OWN_PD), first_pd),
        c.AGE: today.own(c.AGE) - age,
        c.REMAINING: age + today.periods_left,
        c.BALANCE: lent,
        c.RATE: rate,
        c.SINCE_CURE: np.full(len(age), np.nan),
        roles.get("balance"): lent,
        roles.get("remaining"): age + today.periods_left,
        roles.get("rate"): rate * portfolio.rate_unit / 100,
        roles.get("ltv"): _original_ltv(today, age, lent),
        **dict.fromkeys([*_NONE_AT_ORIGINATION, roles.get("modified")], np.zeros(len(age))),
    }
    changed = (pl.Series(name, each) for name, each in values.items() if name in table.columns)
    period = pl.Series(c.PERIOD, part.period[index] - age.astype(int))
    return Partition.of(table.with_columns(*changed, period))


def _original_ltv(today: Rows, age: Floats, lent: Floats) -> Floats:
    """In the current one's unit. With none given, today's is moved back with balance and prices."""
    portfolio = today.portfolio
    stated = today.optional(portfolio.roles.get("original_ltv", ""))
    owed = today.own(c.BALANCE)
    repaid = np.nan_to_num(lent / np.where(owed > 0, owed, np.nan), nan=1.0)
    moved_back = (
        today.optional(portfolio.roles.get("ltv", ""))
        * repaid
        / price_change(today, -age.astype(int))
    )
    return np.where(
        stated > 0, stated * portfolio.ltv_unit / portfolio.original_ltv_unit, moved_back
    )
