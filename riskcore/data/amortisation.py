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
    force = np.log1p(_not_zero(rate))
    left = np.expm1(force * paid) * (-1 / np.expm1(force * payments))
    left += 1
    return np.clip(left, 0, np.inf)


def principal_share(rate: ArrayLike, payments: ArrayLike) -> Floats:
    """The share of a balance that the first of so many equal instalments repays."""
    rate = _not_zero(rate)
    return np.clip(rate / np.expm1(np.log1p(rate) * payments), -np.inf, 1)


def _not_zero(rate: ArrayLike) -> Floats:
    """A rate of zero is the limit of a tiny one: straight-line repayment."""
    return np.where(np.abs(rate) < _TINY_RATE, _TINY_RATE, rate)
