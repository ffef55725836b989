"""The balance of a level-payment loan."""

import numpy as np
from numpy.typing import ArrayLike

from riskcore.compute import Floats

_TINY_RATE = 1e-12
_STRIDE = 16


def compound_interest(force: Floats, periods: ArrayLike) -> Floats:
    """exp(force * periods) - 1: what a unit earns, where `force` is ln(1 + rate).

    Exponentials are dear. So a column of successive periods is built from every 16th of them and
    the 16 steps between, as the interest over a + b periods is i(a) (1 + i(b)) + i(b).
    """
    periods = np.asarray(periods)
    is_column = periods.shape[1:] == (1,) and np.ndim(force) == 1 and len(periods) > _STRIDE
    if not is_column or (np.diff(periods[:, 0]) != 1).any():
        return np.expm1(force * periods)
    strides = np.expm1(force * periods[::_STRIDE])
    between = np.expm1(force * np.arange(_STRIDE)[:, None])
    interest = strides[:, None] * (1 + between)
    interest += between
    return interest.reshape(-1, len(force))[: len(periods)]


def share_outstanding(rate: ArrayLike, payments: ArrayLike, paid: ArrayLike) -> Floats:
    """The share of a loan left after `paid` of `payments` equal instalments.

    By the annuity formula, 1 - ((1 + rate)^paid - 1) / ((1 + rate)^payments - 1), and never
    below 0. `rate` is a fraction per period; the arguments broadcast.
    """
    force = np.log1p(_not_zero(rate))
    left = compound_interest(force, paid) * (-1 / np.expm1(force * payments))
    left += 1
    return np.clip(left, 0, np.inf)


def principal_share(rate: ArrayLike, payments: ArrayLike) -> Floats:
    """The share of a balance that the first of so many equal instalments repays."""
    rate = _not_zero(rate)
    return np.clip(rate / np.expm1(np.log1p(rate) * payments), -np.inf, 1)


def _not_zero(rate: ArrayLike) -> Floats:
    """A rate of zero is the limit of a tiny one: straight-line repayment."""
    return np.where(np.abs(rate) < _TINY_RATE, _TINY_RATE, rate)
