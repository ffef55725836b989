"""Which loans' credit risk has risen significantly since origination."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import polars as pl

from riskcore.compute import Flags, Floats, Ints, map_parts
from riskcore.data import columns as c
from riskcore.data.amortisation import share_outstanding
from riskcore.data.book import STATES, state_of
from riskcore.data.partition import Partition
from riskcore.data.rows import Rows
from riskcore.forecast.adjustments import RollRates
from riskcore.forecast.collateral import price_change
from riskcore.forecast.engine import Flows, Loans, Run, Start
from riskcore.forecast.loss import LossAssumptions
from riskcore.forecast.projection import Projector, loan_ids
from riskcore.models.model import Model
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
    """A row per loan that is not in default: its state, the two PDs compared, and its trigger."""
    loss = projector.loss
    steps = projector.steps if loss.stage_rule == "lifetime" else projector.calendar.per_year

    def pds(run: Run) -> Floats:
        return np.column_stack([each.default.sum(axis=0) for each in staging_flows(projector, run)])

    loans = pd.concat(map_parts(partial(_standing, projector), projector.loans), ignore_index=True)
    loans[_PDS] = sum(
        weight * np.vstack(projector.roll(projector.path(scenario), steps, pds)).astype(float)
        for weight, scenario in weighted
    )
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


def _standing(projector: Projector, loans: Loans) -> pd.DataFrame:
    rows = loans.today
    months_cured = rows.optional(c.SINCE_CURE) * projector.calendar.months
    columns = {
        "loan": loan_ids(rows),
        "state": np.array(STATES)[state_of(rows.partition, np.asarray(rows.index))],
        "forborne": rows.optional(c.FORBORNE) > 0,
        "still_impaired": months_cured < projector.loss.stage_3_months,
        "on_probation": months_cured < projector.loss.probation_months,
    }
    return pd.DataFrame(columns)


def staging_flows(projector: Projector, run: Run) -> tuple[Flows, Flows]:
    """A block's flows as they are now expected, and as they were expected at origination.

    Both come from the model and the roll rates alone. The common factor, or the factor for cured
    loans, would raise one side only. At origination the loan was to run as scheduled, in an economy
    that stood still; where the file has a PD at origination, that is the chance in every period.
    Loans prepay as they are now expected to, so that a longer life alone is no rise in risk.
    """
    arrears = tuple(each for each in projector.adjustments if isinstance(each, RollRates))
    now = run.again(Start(run.start.economy, arrears))
    default, prepayment = now.hazards()
    as_new, stated = run.loans.once(projector.book, "as new", partial(_as_new, run.loans))
    then = Run(as_new, run.block, Start(projector.book.economy, arrears), len(default))
    foreseen, stated = then.hazards()[0], stated[run.block]
    foreseen[:, ~np.isnan(stated)] = stated[~np.isnan(stated)]
    np.minimum(foreseen, 1 - prepayment, out=foreseen)
    at_first = now.chained(foreseen, prepayment.copy(order="K"))
    return now.chained(default, prepayment), at_first


def _as_new(loans: Loans) -> tuple[Loans, Floats]:
    """The loans as they were foreseen for today, and the hazard that the file states, or NaN."""
    today = loans.today
    book = today.portfolio
    elapsed = np.maximum(today.own(c.AGE), 0)
    new = Rows.history(book, at_origination(today, elapsed), np.arange(len(elapsed)))
    stated = today.optional(c.ORIGINATION_PD)
    if c.is_lifetime_pd(book.roles.get("origination_pd", "")):
        stated = 1 - (1 - stated) ** _term_over_life(loans.model, new)
    return Loans(loans.model, replace(new, elapsed=elapsed), loans.steps), stated


def _term_over_life(model: Model, new: Rows) -> Floats:
    """A lifetime PD falls within the life that prepayment was expected to leave, not the term."""
    term = new.periods_left
    loans = Loans(model, replace(new, elapsed=np.zeros(len(term))), int(term.max()))
    start = Start(new.economy)

    def life(block: slice) -> Floats:
        run = Run(loans, block, start, loans.steps)
        staying = np.cumprod(1 - run.hazards()[1].astype(float), axis=0)
        return 1 + (staying * (run.rows.ahead < term[block])).sum(axis=0)

    return term / np.hstack([life(block) for block in loans.blocks(loans.steps)])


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
