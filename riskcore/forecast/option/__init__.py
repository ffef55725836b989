"""The borrower's option to default or refinance, as house prices and interest rates move."""

from riskcore.forecast.option.simulation import simulate_option_loans
from riskcore.forecast.option.solution import OptionResult, option_sensitivity, solve_option
from riskcore.forecast.option.terms import OptionTerms, terms_of_loan

__all__ = [
    "OptionResult",
    "OptionTerms",
    "option_sensitivity",
    "simulate_option_loans",
    "solve_option",
    "terms_of_loan",
]
