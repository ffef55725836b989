"""What must hold for any book, tried on small seeded books of many shapes."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import riskcore
from riskcore import Analysis, Scenario, Shock


@dataclass(frozen=True)
class Shape:
    loans: int = 900
    years: int = 8
    per_year: int = 4
    rate: float = 0.04  # of default, a year
    arrears: bool = True
    losses: str = "by LTV"  # or "zero", as in a boom, or "unrecorded"
    quiet_end: int = 0  # periods at the end in which no loan defaults


SHAPES = {
    "ordinary": Shape(),
    "monthly": Shape(loans=700, years=5, per_year=12, rate=0.08),
    "few defaults": Shape(loans=250, years=3, per_year=12, rate=0.03, arrears=False, quiet_end=5),
    "no losses": Shape(losses="unrecorded"),
    "a boom": Shape(losses="zero"),
    "short": Shape(years=2),
    "yearly": Shape(per_year=1, arrears=False),
    "no arrears": Shape(arrears=False),
}
shapes = pytest.mark.parametrize("name", SHAPES)


def generate(shape, seed):
    """Loans whose default follows their score, their LTV and unemployment, and their economy."""
    random = np.random.default_rng(seed)
    size, year = shape.loans, shape.per_year
    periods = shape.years * year
    cycle = np.sin(np.arange(periods + 1) / year)
    prices = 100 * np.exp(0.02 * np.arange(periods + 1) / year - 0.06 * cycle)
    macro = pd.DataFrame({"period": range(periods + 1), "unemployment": 6 + cycle, "hpi": prices})
    made = random.integers(-periods // 2, periods, size).clip(0)
    score, lent = random.normal(700, 50, size).round(), random.uniform(1e5, 3e5, size).round()
    first_ltv = random.uniform(50, 110, size)
    stage = np.zeros(size, int)  # 1 is late, 2 in default, 3 sold, and above that gone
    tables = []
    for period in range(1, periods + 1):
        here = (made < period) & (stage < 3)
        owed = (lent * (1 - 0.02 * (period - made) / year)).round()
        ltv = first_ltv * owed / lent * prices[made] / prices[period]
        risk = (700 - score) / 70 + (ltv - 80) / 50 + 0.2 * cycle[period] - 0.3
        falls = random.random(size) < expit(logit(shape.rate / year) + risk + 0.7 * shape.arrears)
        onward = random.random(size) < 0.5
        quiet = period > periods - shape.quiet_end
        after = [falls * (not quiet) * (1 if shape.arrears else 2), 2 * onward, 2 + onward]
        new = np.choose(stage.clip(max=2), after)
        prepaid = (new == 0) & (random.random(size) < 0.08 / year)
        share = (1.1 - 75 / ltv + random.normal(0, 0.1, size)).clip(0, 1) * (shape.losses != "zero")
        columns = {
            "id": range(size), "period": period, "origination": made, "term": 30 * year,
            "score": score, "balance": owed, "current_ltv": ltv.round(1), "interest_rate": 5.0,
            "days_past_due": np.choose(new, [0, 30, 120, 120]),
            "default": (new >= 2) * 1,
            "exit": np.select([prepaid, new == 3], ["Prepaid", "Foreclosed"], ""),
            "realised_loss": np.where(new == 3, (share * owed).round(), np.nan),
        }  # fmt: skip
        tables.append(pd.DataFrame(columns)[here])
        stage = np.where(here, np.where(prepaid, 4, new), stage)
    unused = ["default" if shape.arrears else "days_past_due"]
    unused += ["realised_loss"] * (shape.losses == "unrecorded")
    return pd.concat(tables).drop(columns=unused), macro


@cache
def analysis_of(name):
    if name == "no dates":
        rows, _ = generate(Shape(arrears=False), 0)
        loans = rows.groupby("id").agg({"score": "first", "balance": "first", "default": "max"})
        return Analysis(riskcore.read(loans))
    shape = SHAPES[name]
    frequency = {12: "month", 4: "quarter", 1: "year"}[shape.per_year]
    rows, macro = generate(shape, seed=list(SHAPES).index(name))
    return Analysis(riskcore.read(rows, macro, frequency=frequency))


def slump(name, fall, years):
    """House prices fall by that share over so many years, and unemployment rises with it."""
    ramp = max(round(years * SHAPES[name].per_year), 1)
    shocks = Shock("house_prices", -fall, True, ramp), Shock("unemployment", 10 * fall, ramp=ramp)
    return Scenario(f"{fall} in {years}", shocks)


def slumps(name):
    """Each is at least as deep as the one before, in every period."""
    return [Scenario(), slump(name, 0.1, 2), slump(name, 0.3, 2), slump(name, 0.3, 0.5)]


@shapes
def test_a_harsher_scenario_never_lowers_the_loss(name):
    results = [analysis_of(name).projection(each) for each in slumps(name)]
    for figure in ("pd", "expected_loss", "lifetime_expected_loss", "stress_loss_rate"):
        values = [getattr(each, figure) for each in results]
        assert values == sorted(values), figure


@shapes
def test_a_harsher_scenario_never_lowers_peak_capital(name):
    tables = [analysis_of(name).years(each).table for each in slumps(name)]
    peaks = [table["risk_weighted_assets"].max() for table in tables]
    assert peaks[:3] == sorted(peaks[:3])
    # A fast crash has done some of its harm by the first year-end, and defaults hold no capital.
    assert peaks[3] > 0.95 * peaks[2]


@shapes
def test_a_defaulted_loan_with_a_high_ltv_has_an_allowance(name):
    loans = analysis_of(name).provisions().by_loan
    chosen = loans[(loans["stage"] == 3) & (loans["ltv"] > 0.85)]
    assert len(chosen) or name == "few defaults"
    assert (chosen["allowance"] > 0.005 * chosen["exposure"]).all()


@shapes
def test_parts_add_up_to_totals(name):
    analysis = analysis_of(name)
    result, held = analysis.projection(), analysis.provisions()
    lifetime = pytest.approx(result.lifetime_expected_loss)
    assert result.term_structure["expected_loss"].sum() == lifetime
    assert analysis.segments("score")["lifetime_expected_loss"].sum() == lifetime
    assert held.stages["allowance"].sum() == pytest.approx(held.ifrs9)
    assert analysis.strata("current_ltv").table["allowance"].sum() == pytest.approx(held.ifrs9)
    moved = analysis.movement()
    assert moved.opening + moved.steps["change"].sum() == pytest.approx(held.ifrs9)
    book = held.reconciliation.set_index("line")["balance"]["The book"]
    assert held.stages["exposure"].sum() == pytest.approx(book)


@shapes
def test_the_pd_is_within_reach_of_the_books_own_recent_rate(name):
    """That is the rate of the last three years. No warning would excuse a miss on these books."""
    analysis, year = analysis_of(name), SHAPES[name].per_year
    recent = analysis.history().tail(3 * year)
    rate = 1 - (1 - recent["defaults"].sum() / recent["at_risk"].sum()) ** year
    spread = analysis.uncertainty()
    assert rate / 2 < analysis.projection().pd < 2 * rate
    assert spread.pd_low < rate < spread.pd_high


def test_with_no_dates_the_pds_add_up_to_the_defaults():
    analysis = analysis_of("no dates")
    strata = analysis.strata("score")
    assert strata.table["loans"].sum() == analysis.portfolio.loans
    assert strata.table["pd"] @ strata.table["loans"] == pytest.approx(analysis.portfolio.defaults)
