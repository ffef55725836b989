"""Column names: those that riskcore adds to every partition, and users' in a plain spelling."""

import re
from functools import lru_cache

from riskcore.messages import count

PREFIX = "__"

ROW = "__row"  # position in the file, while reading
LOAN = "__loan"
DRAW = "__draw"  # a number in [0, 1) fixed by the loan's id: splits, samples and partitions
PERIOD = "__period"
AGE = "__age"
REMAINING = "__remaining"  # periods to maturity
BALANCE = "__balance"
RATE = "__rate"  # percent a year
DAYS_LATE = "__days_late"
DEFAULT = "__default"
PREPAID = "__prepaid"
CLOSED = "__closed"  # matured or removed in this period
LGD = "__lgd"  # on the row of a default: its whole loss over its balance, undiscounted
RESOLVED = "__resolved"  # the period from which that LGD is known

# These exist only if the file has a column for them.
FORBORNE = "__forborne"
OUTCOMES = ("default", "delinquency", "event", "default_date")  # the roles that mark a default
MARKED = "__marked"  # whether the cells say default, whatever is made of the row later
ORIGINATED = "__originated"  # a period; in a history it follows from the age
ORIGINATION_PD = "__origination_pd"  # a chance of default per period
OWN_PD = "__own_pd"  # the lender's own chance of default within a year
FIRST_RATE = "__first_rate"  # percent a year, like the three limits on rates below
FIRST_RESET = "__first_reset"  # an age
RESET_EVERY = "__reset_every"  # periods
MARGIN = "__margin"
RATE_CAP = "__rate_cap"
RATE_FLOOR = "__rate_floor"
RESET_CAP = "__reset_cap"  # points at one reset
INTEREST_ONLY = "__interest_only"  # the last age at which no principal is due
BALLOON = "__balloon"  # an amount
LEVEL_PRINCIPAL = "__level_principal"  # 1 or 0

# Only workouts have these.
IN_DEFAULT = "__in_default"  # periods since the loan fell into default, while it is
SINCE_CURE = "__since_cure"  # periods since it came out of one
LIQUIDATED = "__liquidated"  # foreclosed, sold or written off, in this period or before
LOSS = "__loss"  # write-offs less recoveries in the period; a share, if the file gives LGDs
AT_RISK = "__at_risk"

# Covariates that riskcore works out, under the names users see.
LOAN_AGE = "Loan age"
CALENDAR_PERIOD = "Calendar period"
INDEXED_LTV = "Indexed LTV"
OVER_SCHEDULE = "Balance over schedule"
RATE_INCENTIVE = "Rate incentive"
MONTHS_LATE = "Months late"
PREVIOUSLY_DEFAULTED = "Previously defaulted"
HOUSE_VALUE = "House value"
NEGATIVE_EQUITY = "Chance of negative equity"
ORIGINATION_SPREAD = "Spread at origination"
PAYMENT_SHOCK = "Payment shock"
INSTALMENT = "Instalment"
ARREARS_RATIO = "Arrears ratio"
PERIODS_IN_ARREARS = "Periods in arrears so far"
REMAINING_TERM = "Remaining term"
VINTAGE = "Vintage"
REAL_BALANCE = "Real balance"
REAL_ORIGINAL_BALANCE = "Real original balance"


_MEASURE = re.compile(
    r"score|fico|ltv|dti|income|salary|amount|amt|balance|upb|value|price|payment|limit|ratio|debt"
    r"|(^|_)(age|rate|term|zip|postcode)($|_)"
)


def is_measure(name: str) -> bool:
    """Whether a column's name says that it measures something, and so is no identifier."""
    return bool(_MEASURE.search(plain_name(name)))


@lru_cache(maxsize=4096)
def plain_name(name: str) -> str:
    """'CurrentLTV (%)' becomes 'current_ltv', for matching against known names."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|[A-Z]{2})", "_", name)
    return re.sub(r"[\W_]+", "_", spaced.lower()).strip("_")


def is_lifetime_pd(name: str) -> bool:
    """Whether a column of PDs is named as covering each loan's life, and not a year."""
    return "life" in plain_name(name)


def state_name(state: int) -> str:
    """As in "current" and "2 months late"."""
    return f"{count(state, 'month')} late" if state else "current"
