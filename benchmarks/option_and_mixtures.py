"""The simulated likelihood and the lattice: python -m benchmarks.option_and_mixtures"""

from benchmarks.harness import best_time, isolated
from riskcore.forecast.option import OptionTerms, solve_option

_SETUP = """import riskcore
from tests.households import households
loans, survey, _ = households(16_000, 30, level=-6.5)
portfolio = riskcore.read(loans, survey=survey)"""
_FIT = """riskcore.fit(portfolio, family="heterogeneity", covariates=["house_price", "x"],
    baseline="none", borrower_effect="ltv", period_effects=True)"""


def main() -> None:
    seconds, peak = isolated(_SETUP, _FIT)
    print(
        f"16,000 loans by 30 quarters, 20 incomes, period effects: {seconds:.0f} s, {peak:.2f} GB"
    )
    seconds, _ = best_time(lambda: solve_option(OptionTerms(correlation=0.3)))
    print(f"A 30-year monthly lattice: {seconds:.2f} s")


if __name__ == "__main__":
    main()
