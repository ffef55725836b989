"""Amounts and dates that a reader works out, by hand."""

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
