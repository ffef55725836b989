"""What each column of a loan file, and each macro series, stands for."""

from riskcore.readers.loans.roles.detection import detect_roles, match_roles, named_column
from riskcore.readers.loans.roles.table import LOAN_ROLES, MACRO_ROLES, ROLES, Role
from riskcore.readers.loans.roles.uses import column_uses

__all__ = [
    "LOAN_ROLES",
    "MACRO_ROLES",
    "ROLES",
    "Role",
    "column_uses",
    "detect_roles",
    "match_roles",
    "named_column",
]
