"""Reading how a loan stands: flags, event codes, days or months late, or words."""

from riskcore.readers.loans.outcomes.columns import (
    DAYS_PER_MONTH,
    OUTCOME_ROLES,
    read_outcomes,
    read_switch,
)
from riskcore.readers.loans.outcomes.recognition import (
    arrears_amounts,
    is_event_column,
    is_flag,
    is_status,
)
from riskcore.readers.loans.outcomes.words import CREDIT_EVENT_CODES, ZERO_BALANCE_NAME

__all__ = [
    "CREDIT_EVENT_CODES",
    "DAYS_PER_MONTH",
    "OUTCOME_ROLES",
    "ZERO_BALANCE_NAME",
    "arrears_amounts",
    "is_event_column",
    "is_flag",
    "is_status",
    "read_outcomes",
    "read_switch",
]
