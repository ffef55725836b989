"""Each loan's rate, instalment and balance follow its own contract."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import riskcore
from riskcore import Analysis, LossAssumptions, Scenario, Shock, Spec, Study
from riskcore.data import columns as c
from riskcore.data.rows import Rows
from tests.builders import estimates, loan, read, says

MARKET = pd.DataFrame({"period": range(-20, 400)}).eval("mortgage_rate = 3 + 2 * (period > 1)")


def future(steps=300, macro=MARKET, **terms):
    """The projected rows of one loan of 200,000 at 3%, with 300 months left at the age of 1."""
    usual = {"balance": 200_000, "interest_rate": 3.0, "maturity": 301, "current_ltv": 80}
    portfolio = read(loan("a", 1, 1, **usual | terms), loan("b", 0, 1, **usual), macro=macro)
    (part,) = portfolio.partitions
    return Rows(portfolio, part, portfolio.economy, np.array([0]), np.arange(1, steps + 1)[:, None])


def payments(rows):
    owed = 200_000 * np.append(1, rows.outstanding)
    rate = np.broadcast_to(rows.rate, rows.shape).ravel() / 1200
    return owed[:-1] * (1 + rate) - owed[1:]


def test_level_payments():
    assert_allclose(payments(future()), 948.42, atol=0.01)
    assert_allclose(payments(future(interest_rate=6.0)), 1288.60, atol=0.01)


def test_a_reset_moves_the_rate_and_the_instalment():
    rows = future(first_reset_months=2, margin=1.0)
    assert_allclose(rows.rate, 6)
    assert_allclose(payments(rows), 1288.60, atol=0.01)
    assert_allclose(rows.values(c.PAYMENT_SHOCK), 100 * (1288.60 / 948.42 - 1), atol=0.2)


@pytest.mark.parametrize(
    ("terms", "rates"),
    [
        ({"margin": 1.0}, [3, 6, 6]),
        ({"margin": 1.0, "rate_cap": 5.5}, [3, 5.5, 5.5]),
        ({"margin": -3.0, "rate_floor": 2.5}, [3, 2.5, 2.5]),
        ({"margin": 1.0, "reset_cap": 2.0}, [3, 5, 6]),
        ({}, [3, 5, 5]),
    ],
)
def test_resets_keep_to_their_limits(terms, rates):
    path = future(first_reset_months=24, **terms).rate.ravel()
    assert path[[21, 22, 34]].tolist() == pytest.approx(rates)


def test_level_principal():
    paid = payments(future(repayment_type="Linear"))
    assert_allclose(paid, 200_000 / 300 + 500 * (1 - np.arange(300) / 300))


def test_interest_only_for_a_time():
    paid = payments(future(interest_only_months=61))
    assert_allclose(paid[:60], 500)
    assert_allclose(paid[60:], 500 / (1 - 1.0025**-240))


def test_a_balloon():
    paid = payments(future(balloon_amount=50_000))
    assert_allclose(paid[:-1], 0.75 * 948.42 + 125, atol=0.01)
    assert paid[-1] == pytest.approx(paid[0] + 50_000)


def test_interest_only_exposure_holds_the_ltv_too():
    rows = future(100)
    held = replace(rows, portfolio=replace(rows.portfolio, interest_only=True))
    assert_allclose(held.values("current_ltv"), 80)
    assert rows.values("current_ltv")[-1] < 65


def test_the_option_for_interest_only_equals_a_file_that_says_so(sample):
    rows = pd.read_parquet(riskcore.resources.SAMPLE / "loans.parquet").assign(interest_only="Y")
    study = Study(spec=Spec(family="logit", covariates=("current_ltv",))).with_fit(sample)
    stated = study.project(riskcore.read(rows, riskcore.resources.SAMPLE / "macro.csv"))
    chosen = replace(study, loss=LossAssumptions(exposure="interest-only")).project(sample)
    assert chosen.lifetime_expected_loss == pytest.approx(stated.lifetime_expected_loss, rel=1e-4)
    assert chosen.lifetime_expected_loss > 1.4 * study.project(sample).lifetime_expected_loss


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("contracts")
    riskcore.simulate(folder, loans=6000, seed=2, contracts=0.7)
    return folder


@pytest.fixture(scope="module")
def mixed(folder):
    return riskcore.read(folder)


def test_a_mixed_book_is_projected_as_its_servicer_books_it(folder, mixed):
    """The simulator works out its schedules month by month, with none of the projection's code."""
    (part,) = mixed.partitions
    steps = 60
    index = np.flatnonzero(part.numbers(c.AGE)[:-steps] == 20)
    index = index[part.first_row[index] == part.first_row[index + steps]]
    ahead = np.arange(1, steps + 1)[:, None]
    never_late = (part.numbers(c.MONTHS_LATE)[index + ahead - 1] == 0).all(axis=0)
    index = index[never_late & (part.numbers(c.MONTHS_LATE)[index + steps] == 0)]
    index = index[~part.prepaid[index + steps]]
    rows = Rows(mixed, part, mixed.economy, index, ahead)
    owed = part.numbers(c.BALANCE)
    assert len(index) > 500
    assert_allclose(rows.rate, part.numbers(c.RATE)[index + ahead], atol=0.002)
    assert_allclose(owed[index] * rows.outstanding, owed[index + ahead], rtol=1e-3)


def test_a_rate_rise_reaches_adjustable_loans_through_their_instalments(folder, mixed):
    covariates = ("credit_score", "current_ltv", "unemployment_rate", c.PAYMENT_SHOCK)
    analysis = Analysis(mixed, Study(spec=Spec(family="logit", covariates=covariates)))
    assert estimates(analysis.model())[c.PAYMENT_SHOCK] > 0
    rise = Scenario("Rise", (Shock("market_rate", 3, ramp=1),))
    before, after = (
        analysis.projection(each, 36).by_loan.set_index("loan")["pd"] for each in (None, rise)
    )
    last = pd.read_parquet(folder / "loans.parquet").groupby("loan_id").last().loc[before.index]
    adjustable = last["first_reset_months"].notna()
    assert after[adjustable].mean() > 1.02 * before[adjustable].mean()
    assert after[~adjustable].mean() == pytest.approx(before[~adjustable].mean(), rel=0.002)


def test_a_model_with_no_such_term_says_that_resets_move_no_pd(mixed):
    analysis = Analysis(mixed, Study(spec=Spec(family="logit", covariates=("credit_score",))))
    result = analysis.projection(Scenario("Rise", (Shock("market_rate", 3),)))
    assert result.lifetime_pd == analysis.projection().lifetime_pd
    assert says(result, "no term for payment shock", "moves no PD")


def test_a_loans_schedule_shows_its_rate_and_instalment(mixed):
    analysis = Analysis(mixed, Study(spec=Spec(family="logit", covariates=("credit_score",))))
    table = analysis.loan(changes={}).schedule
    rate, months = table["interest_rate"][0] / 12, len(table)
    assert table["instalment"][0] == pytest.approx(
        table["exposure"][0] * rate / (1 - (1 + rate) ** -months)
    )


@pytest.mark.parametrize(
    ("written", "usual"),
    [
        ({"repayment_type": "C&I"}, {}),
        ({"amortization_type": "IO"}, {"interest_only": "Y"}),
        ({"balloon_pct": 25, "original_balance": 200_000}, {"balloon_amount": 50_000}),
        ({"fixed_period_years": 2, "spread": 1.0}, {"first_reset_months": 24, "margin": 1.0}),
    ],
)
def test_other_ways_of_writing_a_contract(written, usual):
    assert_allclose(payments(future(**written)), payments(future(**usual)))


def test_terms_that_are_not_used_are_a_warning():
    assert says(future(margin=2.0).portfolio, "'margin' does not shape", "all rates are fixed")
    assert says(future(repayment_type="X1").portfolio, "'repayment_type' does not shape")


def test_one_adjustable_loan_leaves_the_others_as_they_are(sample):
    rows = pd.read_parquet(riskcore.resources.SAMPLE / "loans.parquet")
    study = Study(spec=Spec(family="logit", covariates=("current_ltv", "unemployment_rate")))
    fixed = study.project(sample).by_loan
    one = rows.assign(first_reset_months=np.where(rows["loan_id"] == fixed["loan"][0], 300, np.nan))
    mixed = study.project(riskcore.read(one, riskcore.resources.SAMPLE / "macro.csv")).by_loan
    assert_allclose(
        mixed["lifetime_expected_loss"][1:], fixed["lifetime_expected_loss"][1:], rtol=1e-4
    )
