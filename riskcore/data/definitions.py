"""The user's choices about how files are read."""

from dataclasses import dataclass, field
from typing import Literal

from riskcore.data.calendar import MONTHS, Frequency
from riskcore.messages import RiskcoreError, unknown

Use = Literal["covariate", "outcome", "ignore"]


@dataclass(frozen=True, kw_only=True)
class Definitions:
    """Whatever is not set here is detected.

    roles: role to column or macro series; an empty name switches a detected role off.
    uses: column to "covariate", "outcome" (known only afterwards) or "ignore".
    frequency: the length of a period.
    default_after: days past due from which a loan is in default.
    reentry: whether a loan that cures is at risk again.
    day_first: how to read 01/02/2013 where the column itself does not tell.
    """

    roles: dict[str, str] = field(default_factory=dict)
    uses: dict[str, Use] = field(default_factory=dict)
    frequency: Frequency | None = None
    default_after: int = 90
    reentry: bool = False
    day_first: bool | None = None

    def __post_init__(self) -> None:
        if self.frequency is not None and self.frequency not in MONTHS:
            raise unknown("frequency", self.frequency, MONTHS)
        if self.default_after < 1:
            raise RiskcoreError("Default needs at least 1 day past due; 90 is usual.")
