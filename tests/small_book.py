"""Seventeen invented loans by quarter, and their PDs and losses worked out in a plain loop.

The model is typed, the LGD is constant and each baseline is level, so nothing is estimated.
"""

from functools import cache

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy.special import expit

import riskcore
from riskcore import Analysis, LossAssumptions, MacroBaseline, Scenario, Shock, Spec, Study

TODAY, YEAR_BEFORE = 24, 20
JOBLESS = {TODAY: 7, YEAR_BEFORE: 5}  # and so for good, in the baseline of that date
LGD = 0.4
SLUMP = Scenario("Slump", (Shock("unemployment", 3),))  # to 10%
STUDY = Study(
    spec=Spec(
        family="typed",
        coefficients={"Intercept": 2.0, "score": -0.01, "unemployment": 0.1},
        coefficient_periods=1,
    ),
    baseline=MacroBaseline(long_run={"unemployment": 7}, years=0.25),
    loss=LossAssumptions(lgd=LGD),
)
MACRO = pd.DataFrame({"quarter": range(25), "unemployment": [5] * 21 + [5.5, 6, 6.5, 7]})

# Origination, the last quarter in the file, how the loan left, and days past due by quarter.
_LOANS = {
    "old": (0, 24, None, {}),
    "sound": (5, 24, None, {}),
    "no ltv": (6, 24, None, {}),
    "slipped": (9, 24, None, {}),
    "late": (9, 24, None, {24: 30}),
    "later": (10, 24, None, {20: 30, 23: 30, 24: 60}),
    "caught up": (10, 24, None, {20: 60}),
    "defaulted": (10, 24, None, {22: 90, 23: 180, 24: 270}),  # at an age of just three years
    "cured lately": (4, 24, None, {19: 90, 20: 180}),
    "cured a year ago": (8, 24, None, {19: 90}),
    "written off": (8, 23, "Foreclosed", dict.fromkeys(range(18, 24), 180)),
    "fell fast": (11, 22, "Foreclosed", {21: 30, 22: 120}),
    "repaid": (7, 22, "Prepaid", {}),
    "repaid early": (1, 9, "Prepaid", {}),
    "matured": (2, 22, None, {}),
    "sold": (5, 21, None, {}),
    "new": (21, 24, None, {}),
}
STAGES = {
    TODAY: {"slipped": 2, "late": 2, "later": 2, "cured lately": 2, "defaulted": 3},
    YEAR_BEFORE: {
        "later": 2,
        "caught up": 2,
        "cured a year ago": 2,
        "cured lately": 3,
        "written off": 3,
    },
}


def _history(number, name):
    made, last, exit, days = _LOANS[name]
    quarters = np.arange(made + 1, last + 1)
    maturity = last if name == "matured" else made + 32 + number
    lent = 100_000 + 7000 * (number * 5 % 17)
    owed = (maturity - quarters) / (maturity - made)
    original_ltv = 60 + 5 * (number * 3 % 8)
    score = 640 + 15 * (number * 7 % 11)
    return pd.DataFrame(
        {
            "id": name,
            "quarter": quarters,
            "origination": made,
            "maturity": maturity,
            "original_balance": lent,
            "balance": (lent * owed).round(),
            "original_ltv": original_ltv,
            "current_ltv": np.nan if name == "no ltv" else (original_ltv * owed).round(1),
            "interest_rate": 3 + number % 5,
            "score": score - 150 * ((name == "slipped") & (quarters > 22)),
            "region": ["North", "South"][number % 2],
            "days_past_due": [days.get(each, 0) for each in quarters],
            "exit": [exit if each == last else None for each in quarters],
        }
    )


ROWS = pd.concat([_history(*each) for each in enumerate(_LOANS)], ignore_index=True)
_in_default = ROWS["days_past_due"] >= 90
AT_RISK = ROWS[_in_default.groupby(ROWS["id"]).cumsum() == _in_default].assign(
    default=_in_default, prepaid=ROWS["exit"] == "Prepaid"
)
PREPAYMENT = AT_RISK["prepaid"].mean()
OWING = ROWS[ROWS["exit"].isna() & (ROWS["balance"] > 0)]


@cache
def analysis():
    return Analysis(riskcore.read(ROWS, MACRO, frequency="quarter"), STUDY)


def schedule(loan, jobless, discount_rate=None):
    """From a loan's row of the file to its maturity, along a path whose last value stays."""
    path = np.atleast_1d(jobless)
    rate = loan["interest_rate"] / 400
    left = loan["maturity"] - loan["quarter"]
    instalment = loan["balance"] * rate / (1 - (1 + rate) ** -left)
    alive, owed, steps = 1.0, loan["balance"], []
    for step in range(1, left + 1):
        hazard = expit(2 - 0.01 * loan["score"] + 0.1 * path[:step][-1])
        prepays = (1 - hazard) * PREPAYMENT
        factor = (1 + (rate if discount_rate is None else discount_rate / 4)) ** -step
        lost = alive * hazard * owed * LGD
        steps.append(
            {
                "step": step,
                "period": loan["quarter"] + step,
                "survival": alive,
                "hazard": hazard,
                "marginal_pd": alive * hazard,
                "prepayment": alive * prepays,
                "instalment": instalment,
                "exposure": owed,
                "discount_factor": factor,
                "lost": lost,
                "expected_loss": lost * factor,
            }
        )
        alive, owed = alive * (1 - hazard - prepays), owed * (1 + rate) - instalment
    return pd.DataFrame(steps)


@cache
def book(quarter=TODAY, jobless=None):
    """A row per loan that is owed then. Those in default have an allowance and no PD."""
    loans = OWING[OWING["quarter"] == quarter].set_index("id").sort_index()
    loans["stage"] = [STAGES[quarter].get(name, 1) for name in loans.index]
    figures = {}
    for name, loan in loans[loans["stage"] < 3].iterrows():
        steps = schedule(loan, jobless or JOBLESS[quarter])[["marginal_pd", "expected_loss"]]
        figures[name] = [*steps[:4].sum(), *steps.sum()]
    names = ["pd", "expected_loss", "lifetime_pd", "lifetime_expected_loss"]
    loans = loans.join(pd.DataFrame.from_dict(figures, "index", columns=names))
    loans["whole_loss"] = loans["lifetime_expected_loss"].fillna(LGD * loans["balance"])
    loans["allowance"] = loans["expected_loss"].where(loans["stage"] == 1, loans["whole_loss"])
    return loans.assign(exposure=loans["balance"], ltv=loans["current_ltv"] / 100)


def active(quarter=TODAY, jobless=None):
    return book(quarter, jobless).query("stage < 3")


def schedules(jobless=7, **options):
    """Those of all of today's active loans, one below the other."""
    return pd.concat(
        schedule(loan, jobless, **options).assign(loan=name) for name, loan in active().iterrows()
    )


def assert_columns(table, expected, rtol=1e-6, atol=1e-9):
    """Each expected column, by name, in the order of the table's rows."""
    for name, values in expected.items():
        found = np.asarray(table[name], float)
        assert found.size, name
        assert_allclose(found, np.asarray(values, float), rtol, atol, err_msg=name)
