"""Whether a column is a covariate, or an outcome that would give the default away."""

import re
from collections.abc import Mapping, Sequence

from riskcore.data.columns import plain_name
from riskcore.data.covariates import ARREARS_NAME
from riskcore.data.definitions import Definitions, Use
from riskcore.messages import match_name

# Roles that place a row in time or say how it ended; all others are covariates as well.
_STRUCTURAL = (
    "id", "period", "default", "prepaid", "delinquency", "event", "origination", "maturity", "age",
    "loss", "lgd", "resolved", "event_date", "default_date", "prepaid_date", "duration", "entry",
    "forbearance", "recovery",
)  # fmt: skip

_OUTCOME_NAME = re.compile(
    r"(^|_)(lgd|loss(es)?|recover(y|ies|ed)|severity|zero_bal(ance)?|zb_code|foreclos\w+|proceeds"
    r"|liquidat\w+|dispos\w+|(charge|write)d?_?offs?|res_time|resolution|reo|default(ed)?|pay_?off"
    r"|prepaid|outcome|exit|termination|repossess\w+)($|_)|^(loan_)?(status|event)(_time|_code)?$"
)
_KNOWN_BEFOREHAND = re.compile(r"(^|_)(prior|previous(ly)?|prev|past|re|hist\w*|orig\w*)($|_)")


def column_uses(
    columns: Sequence[str], roles: Mapping[str, str], definitions: Definitions
) -> dict[str, Use]:
    """The use of each column that has no structural role: the user's choice, or else by name."""
    structural = {roles.get(role) for role in _STRUCTURAL}
    chosen = {match_name("column", name, columns): use for name, use in definitions.uses.items()}
    return {
        name: chosen.get(name) or _use_by_name(name, roles)
        for name in columns
        if name not in structural
    }


def restates_arrears(name: str) -> bool:
    """Whether a name says that a column is about arrears, and not those of an earlier time."""
    plain = plain_name(name)
    return bool(
        ARREARS_NAME.search(plain) and not _KNOWN_BEFOREHAND.search(plain.replace("past_due", ""))
    )


def _use_by_name(name: str, roles: Mapping[str, str]) -> Use:
    """'recoveries' is an outcome, but 'prior_defaults' was known beforehand."""
    plain = plain_name(name)
    outcome = _OUTCOME_NAME.search(plain) and not _KNOWN_BEFOREHAND.search(plain)
    return "outcome" if outcome and name not in roles.values() else "covariate"
