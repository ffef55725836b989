"""The balance of a level-payment loan."""

import numpy as np
from numpy.typing import ArrayLike

from riskcore.compute import Floats

_TINY_RATE = 1e-12


def share_outstanding(rate: ArrayLike, payments: ArrayLike, paid: ArrayLike) -> Floats:
    """The share of a loan left after `paid` of `payments` equal instalments.

    By the annuity formula, 1 - ((1 + rate)^paid - 1) / ((1 + rate)^payments - 1), and never
    below 0. `rate` is a fraction per period; the arguments broadcast.
    """
    # A rate of zero is the limit of a tiny one: straight-line repayment.
    growth = np.log1p(np.where(np.abs(rate) < _TINY_RATE, _TINY_RATE, rate))
    left = np.expm1(growth * paid) * (-1 / np.expm1(growth * payments))
    left += 1
    return np.maximum(left, 0)


def principal_share(rate: ArrayLike, payments: ArrayLike) -> Floats:
    """The share of a balance that the first of so many equal instalments repays."""
    return 1 - share_outstanding(rate, payments, 1)
