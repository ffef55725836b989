"""Simulated borrowers whose unrecorded income goes with the price of their house."""

import numpy as np
import pandas as pd

from riskcore.models.families.heterogeneity import INCOME, SPREAD
from tests.builders import until_exit


def households(count, quarters, level=-3.5, seed=0):
    """Loans, a survey, and the true effects. A dearer house is a burden at a given income."""
    random, size = np.random.default_rng(seed), count * quarters
    truth = {"house_price": 0.5, "x": 1.0, INCOME: -1.5, SPREAD: 1.2}

    def log_income(wealth):
        return 0.8 * wealth + random.normal(0, 0.4, wealth.shape)

    wealth = random.uniform(-1.5, 1.5, count).repeat(quarters)
    ltv, effect = (
        random.uniform(0.6, 1, count).repeat(quarters),
        random.normal(size=count).repeat(quarters),
    )
    step = np.tile(np.arange(quarters), count)
    rows = pd.DataFrame(
        {"id": np.arange(count).repeat(quarters), "original_ltv": 100 * ltv, "prepaid": 0}
    )
    rows["period"] = [f"{2000 + each // 4}Q{each % 4 + 1}" for each in step]
    rows["balance"], rows["remaining_term"] = 1e5 * np.exp(wealth), 80
    rows["house_price"], rows["x"] = wealth + random.normal(0, 0.3, size), random.normal(size=size)
    risk = level + truth["house_price"] * rows["house_price"] + truth["x"] * rows["x"]
    risk += truth[INCOME] * log_income(wealth) + truth[SPREAD] * ltv * effect
    rows["default"] = (random.logistic(size=size) < risk) * 1
    rows = until_exit(rows)
    asked = (
        rows.assign(year=rows["period"].str[:4].astype(int))
        .groupby("year")
        .sample(3000, replace=True, random_state=0)
    )
    survey = pd.DataFrame({"year": asked["year"], "payment": asked["balance"] / 80})
    return rows, survey.assign(income=np.exp(8 + log_income(np.log(asked["balance"] / 1e5)))), truth
