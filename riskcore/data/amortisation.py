"""The balance of a level-payment loan."""

import numpy as np
from numpy.typing import ArrayLike

from riskcore.compute import Floats


def share_outstanding(rate: ArrayLike, payments: ArrayLike, paid: ArrayLike) -> Floats:
    """What is left after `paid` of `payments` equal instalments, at a rate per period."""
    # A rate of zero is the limit of a tiny one: straight-line repayment.
    growth = np.log1p(np.where(np.abs(rate) < 1e-12, 1e-12, rate))
    left = np.expm1(growth * paid) * (-1 / np.expm1(growth * payments))
    left += 1
    return np.maximum(left, 0)
