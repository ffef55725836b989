"""Amounts and dates that a reader works out, by hand."""

from dataclasses import replace

import pytest

from riskcore import Analysis, LossAssumptions, Spec, Study
from tests.builders import loan, read

PLAIN = Study(
    spec=Spec(family="logit", covariates=(), baseline="none"),
    loss=LossAssumptions(lgd_method="constant"),
)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_recovery_lowers_the_loss_whichever_sign_it_is_booked_with(sign):
    amounts = {"write_off": [None, 400], "recoveries": [None, sign * 100]}
    lost = (loan(n, 1, 2, "default", balance=1000, **amounts) for n in range(10))
    portfolio = read(*lost, loan(10, 1, 5, balance=1000))
    assert Analysis(portfolio, PLAIN).projection().lgd == pytest.approx((400 - 100) / 1000)


def test_a_loan_with_no_balance_owes_what_its_annuity_leaves():
    """Ten of 40 quarterly instalments have been paid, at 2% a quarter."""
    rows = loan("a", 1, 10, original_balance=1000, interest_rate=8, maturity=40)
    owed = Analysis(read(rows, frequency="quarter")).history()["exposure"]
    assert owed.iloc[-1] == pytest.approx(1000 * (1 - 1.02**-30) / (1 - 1.02**-40))


def test_a_yearly_pd_at_origination_is_spread_over_four_quarters():
    terms = {"balance": 1000, "origination_pd": 0.02}
    loans = (loan("gone", 1, 8, "default", **terms), loan("left", 1, 8, **terms))
    study = replace(PLAIN, loss=LossAssumptions(lgd=0.4, stage_rule="12-month"))
    held = Analysis(read(*loans, frequency="quarter"), study).provisions().by_loan
    assert held.set_index("loan")["foreseen_pd"]["left"] == pytest.approx(0.02)


def test_arrears_tell_how_long_ago_a_default_from_before_the_file_was():
    """A sale takes six quarters. 360 days past due is three quarters after a default at 90."""
    terms = {"balance": 1000, "current_ltv": 100, "interest_rate": 8}
    loans = [
        loan(name, 9, 8 + len(late), days_past_due=late, **terms).drop(columns="default")
        for name, late in {"old": [360, 450], "new": [0, 90], "sound": [0, 0]}.items()
    ]
    study = replace(PLAIN, loss=LossAssumptions(lgd_method="collateral"))
    held = Analysis(read(*loans, frequency="quarter"), study).provisions().by_loan
    assert held.set_index("loan")["allowance"][["old", "new"]].tolist() == pytest.approx(
        [1000 * (1.1 - 0.75 / 1.02**wait) for wait in (2, 6)]
    )
