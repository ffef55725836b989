"""Defaults of simulated loans under the parameters that they were drawn from."""

import numpy as np
from scipy.special import expit

from riskcore.simulation.truth import TRUTH


def true_default_rate(rows, economy, path, months):
    """For the loans not in default in the file's last month. `path` goes on from `economy`."""
    ever_defaulted = rows.groupby("loan_id")["days_past_due"].transform("max") >= 90
    loans = rows.assign(before=ever_defaulted)[rows["month"] == rows["month"].max()]
    loans = loans[loans["exit"].isna() & (loans["days_past_due"] < 90)]
    made, today = loans["origination_month"].astype("datetime64[ns]").dt, loans["month"].max()
    age = (12 * (today.year - made.year) + today.month - made.month).to_numpy()
    left, rate = loans["term_months"].to_numpy() - age, loans["interest_rate"].to_numpy() / 1200
    jobless = np.append(economy["unemployment_rate"].to_numpy()[-3:], path["unemployment_rate"])
    prices = path["house_price_index"].to_numpy() / economy["house_price_index"].iloc[-1]
    fixed = {name: loans[name].to_numpy(float) for name in ("credit_score", "dti")}
    fixed |= {"dti (missing)": loans["dti"].isna(), "Previously defaulted": loans["before"]}
    for name in ("occupancy", "purpose", "region"):
        fixed |= {f"{name}: {level}": loans[name] == level for level in loans[name].unique()}
    held = (loans["days_past_due"].to_numpy() // 30 == np.arange(3)[:, None]) * 1.0
    defaults = 0
    for step in range(months):
        owed = (1 - ((1 + rate) ** (step + 1) - 1) / ((1 + rate) ** left.clip(1) - 1)).clip(0)
        payment = 1.7 * (loans["balance"] * owed).clip(1000) / (left - step).clip(1)
        income = TRUTH.income["Intercept"] + TRUTH.income["log payment"] * np.log(payment)
        values = fixed | {
            "Intercept": 1,
            "current_ltv": loans["current_ltv"] * owed / prices[step],
            "unemployment_rate (lag 3)": jobless[step],
            "Rate incentive": 1200 * rate - path["mortgage_rate"].iloc[step],
            "log age": np.log(age + step + 1),
            "log income": income,
        }

        def chance(terms, values=values):
            centred = (np.asarray(values.get(n, 0), float) - TRUTH.centres.get(n, 0) for n in terms)
            log_odds = sum(map(np.multiply, terms.values(), map(np.nan_to_num, centred)))
            return expit(log_odds) if terms else 0

        moved = np.zeros((4, len(loans)))
        for state, moves in enumerate(TRUTH.transitions.values()):
            roll, prepay, cure = (chance(moves.get(n, {})) for n in ("roll", "prepay", "cure"))
            here = held[state] * (step < left)
            moved[state + 1] += here * roll
            moved[0] += here * (1 - roll) * (1 - prepay) * cure
            moved[state] += here * (1 - roll) * (1 - prepay) * (1 - cure)
        held, defaults = moved[:3], defaults + moved[3].mean()
    return defaults
