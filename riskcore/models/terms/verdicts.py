"""The rules by which a term stays in a model or goes."""

from typing import NamedTuple

import numpy as np

# Bends are fitted where data is thin and then extrapolated, so they need strong evidence.
_BEND_MUST_GO_ABOVE = 2e-4  # it passes at the significance level times this: 0.00001 at 5%
_BEND_WORTHLESS_FROM = 4e-4
_RESOLUTION = float(np.finfo(float).eps)


class Verdict(NamedTuple):
    """How a term stands. The greatest verdict is the first to leave, the least the first to enter.

    must_go: it fails, and leaves before any term that is merely insignificant.
    weakness: its p-value, or what stands for one; it orders terms with the same `must_go`.
    """

    must_go: bool
    weakness: float

    def passes(self, level: float) -> bool:
        """Whether the term may enter, or stay, at this significance level."""
        return not self.must_go and self.weakness <= level


MUST_STAY = Verdict(must_go=False, weakness=0.0)
UNTESTABLE = Verdict(must_go=True, weakness=1.0)  # constant, or collinear with earlier terms


def by_significance(p_value: float) -> Verdict:
    """An ordinary term is judged by its p-value alone."""
    return Verdict(must_go=False, weakness=p_value)


def wrong_sign(p_value: float) -> Verdict:
    """An effect that would make a recession look good must go, the least significant first."""
    # Those too significant to tell apart go in the order in which they were offered.
    return Verdict(must_go=True, weakness=float(np.round(p_value / _RESOLUTION) * _RESOLUTION))


def for_bends(p_value: float, perverse: bool) -> Verdict:
    """Bends are judged by their p-value as a share of a limit, and above the limit must go.

    Those above it go in the order of their relative excess. Worthless ones go in the order offered.
    """
    share_of_limit = min(p_value, _BEND_WORTHLESS_FROM) / _BEND_MUST_GO_ABOVE
    if perverse:
        return wrong_sign(share_of_limit)
    if p_value > _BEND_MUST_GO_ABOVE:
        excess = share_of_limit - 1
        return Verdict(must_go=True, weakness=excess)
    return by_significance(share_of_limit)
