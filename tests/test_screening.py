"""Information Value, and columns that must be kept out."""

from math import log

import numpy as np
import pytest

import riskcore
from tests.builders import loan, random_loans, read, says


def one_period(values, defaults):
    pairs = enumerate(zip(values, defaults, strict=True))
    return read(*(loan(n, 1, 1, "default" if bad else None, x=x) for n, (x, bad) in pairs))


def test_information_value_by_hand():
    ranking = riskcore.screen(one_period(["a"] * 40 + ["b"] * 60, [1] * 10 + [0] * 85 + [1] * 5))
    expected = (10 / 15 - 30 / 85) * log(10 / 15 / (30 / 85))
    expected += (5 / 15 - 55 / 85) * log(5 / 15 / (55 / 85))
    assert ranking.table.loc[0, "iv"] == pytest.approx(expected)
    assert ranking.table.loc[0, "strength"] == "strong"


def test_a_bin_without_defaults_is_finite_and_shows_true_counts():
    ranking = riskcore.screen(one_period([1] * 20 + [2] * 80, [0] * 90 + [1] * 10))
    assert ranking.bins["x"].loc[0, ["count", "defaults"]].tolist() == [20, 0]
    assert ranking.bins["x"].loc[0, "woe"] == pytest.approx(log(0.5 / 10 / (20.5 / 90)))
    assert says(ranking, "half a loan")


def test_missing_values_are_their_own_bin():
    ranking = riskcore.screen(one_period([np.nan] * 5 + [1, 2] * 25, [1] * 9 + [0] * 46))
    assert ranking.bins["x"].iloc[-1][["bin", "count", "default_rate"]].tolist() == [
        "Missing",
        5,
        1,
    ]


def test_covariates_come_from_before_the_default():
    rows = random_loans().assign(x=lambda d: d["default"] * (d["id"] % 2))
    ranking = riskcore.screen(read(rows, uses={"x": "covariate"}))
    assert ranking.table.set_index("name").loc["x", "iv"] == 0


def test_outcomes_identifiers_and_dates_are_kept_out():
    rows = random_loans()
    rows = rows.assign(
        net_recovery=1,
        fate=rows.groupby("id")["default"].transform("max"),
        cost=np.where((rows["default"] == 1) & (rows["id"] % 2 == 0), rows["balance"], np.nan),
        serial=rows["id"] + 5000,
        review_date="2013-01-01",
        previous_defaults=rows["id"] % 2,
    )
    ranking = riskcore.screen(read(rows))
    assert set(ranking.excluded) == {"net_recovery", "fate", "cost", "serial", "review_date"}
    assert {"score", "previous_defaults"} <= set(ranking.table["name"])


def test_the_sample_has_strong_weak_and_useless_covariates(sample):
    strength = riskcore.screen(sample).table.set_index("name")["strength"]
    assert strength[["credit_score", "dti", "channel"]].tolist() == ["strong", "weak", "useless"]
