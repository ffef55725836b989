"""The direction in which a covariate is expected to move default risk."""

import re

from riskcore.data import columns as c
from riskcore.data.columns import plain_name
from riskcore.data.portfolio import Portfolio

_BY_ROLE = {"ltv": 1, "original_ltv": 1, "rate": 1}
_BY_MACRO_ROLE = {"unemployment": 1, "house_prices": -1, "gdp": -1}
_BY_NAME = {
    r"fico|credit_?score|vantage|income$|dscr|debt_(service_)?cover": -1,
    r"(^|_)(c?ltv|dti|debt_?inc|debt_to_income|investor|derog\w*)($|_)": 1,
}


def expected_sign(portfolio: Portfolio, name: str) -> int:
    """1 if more of it should mean more defaults, -1 if fewer, 0 if theory does not say."""
    covariate = portfolio.covariates[name]
    roles = {column: role for role, column in portfolio.roles.items()}
    if covariate.is_macro:
        return _BY_MACRO_ROLE.get(roles.get(covariate.source, ""), 0)
    if covariate.categorical:
        return 0
    if covariate.kind == "house value":
        return -1
    if (
        covariate.kind in ("arrears", "indexed ltv", "payment shock")
        or name == c.PREVIOUSLY_DEFAULTED
    ):
        return 1
    return _BY_ROLE.get(roles.get(name, ""), 0)


def sign_to_show(portfolio: Portfolio, name: str) -> int:
    """As `expected_sign`, with a guess from the column's name. It moves no estimate."""
    by_name = (sign for pattern, sign in _BY_NAME.items() if re.search(pattern, plain_name(name)))
    is_own = not portfolio.covariates[name].is_macro
    return expected_sign(portfolio, name) or (next(by_name, 0) if is_own else 0)
