"""The parameters from which simulated loans are drawn."""

from dataclasses import dataclass

Equation = dict[str, float]


@dataclass(frozen=True)
class Truth:
    """Logit coefficients on covariates measured from `centres`.

    Each month a performing loan rolls one month further into arrears; if not, it may prepay;
    if not, a late loan may cure. Three months late is default. Income, which is drawn afresh each
    month, and the borrower effect are not in the loan file.
    """

    centres: Equation
    transitions: dict[str, dict[str, Equation]]
    in_default: dict[str, Equation]
    sale: Equation
    income: Equation


TRUTH = Truth(
    centres={
        "credit_score": 720,
        "current_ltv": 70,
        "dti": 35,
        "unemployment_rate (lag 3)": 5.5,
        "log age": 3.5,
        "log income": 8.6,
    },
    transitions={
        "current": {
            "roll": {
                "Intercept": -5.45,
                "credit_score": -0.011,
                "current_ltv": 0.016,
                "dti": 0.018,
                "dti (missing)": 0.35,
                "occupancy: Investor": 0.25,
                "purpose: Cash-out": 0.15,
                "region: South": 0.2,
                "region: North": -0.15,
                "unemployment_rate (lag 3)": 0.11,
                "log age": 0.2,
                "log income": -0.4,
                "Borrower effect": 0.0,
                "Previously defaulted": 1.3,
            },
            "prepay": {
                "Intercept": -5.0,
                "Rate incentive": 0.6,
                "credit_score": 0.002,
                "current_ltv": -0.018,
                "log age": 0.3,
            },
        },
        "1 month late": {
            "roll": {
                "Intercept": -1.05,
                "credit_score": -0.002,
                "current_ltv": 0.01,
                "unemployment_rate (lag 3)": 0.05,
            },
            "prepay": {"Intercept": -4.6},
            "cure": {"Intercept": 0.3, "current_ltv": -0.006},
        },
        "2 months late": {
            "roll": {"Intercept": -0.1, "current_ltv": 0.01, "unemployment_rate (lag 3)": 0.04},
            "prepay": {"Intercept": -4.6},
            "cure": {"Intercept": -0.3, "current_ltv": -0.006},
        },
    },
    in_default={
        "cure": {"Intercept": -3.6, "current_ltv": -0.02},
        "foreclose": {"Intercept": -2.1},
    },
    income={"Intercept": 4.8, "log payment": 0.55, "spread": 0.3},
    sale={"earliest_months_late": 9, "discount": 0.3, "price_spread": 0.2, "costs": 0.15},
)
