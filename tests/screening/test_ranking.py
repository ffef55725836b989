"""Information Value, and columns that must be kept out."""

from math import log

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import riskcore
from riskcore.resources import SAMPLE
from riskcore.screening.macro import screen_macro
from riskcore.screening.ranking import stability
from tests.builders import loan, random_loans, read, says
from tests.conftest import REFERENCE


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
    assert strength[["credit_score", "region", "channel"]].tolist() == ["strong", "weak", "useless"]


def loans(size, seed=0, **columns):
    random = np.random.default_rng(seed)
    x = random.normal(size=size)
    rows = pd.DataFrame({"x": x, "default": (random.logistic(size=size) < x - 2) * 1})
    return rows.assign(**{name: make(random, rows) for name, make in columns.items()})


@pytest.mark.parametrize("seed", range(8))
def test_noise_earns_no_medium_value(seed):
    rows = loans(
        400,
        seed,
        noise=lambda r, d: r.normal(size=400),
        town=lambda r, d: r.choice([*"abcdefghijklmnopqrstuvwx"], 400),
    )
    values = riskcore.screen(riskcore.read(rows)).table.set_index("name")["iv"]
    assert max(values["noise"], values["town"]) < 0.1 < values["x"]


def test_each_kind_of_binning():
    portfolio = riskcore.read(loans(5000))
    assert (
        riskcore.screen(portfolio, binning="monotone")
        .bins["x"]["default_rate"]
        .is_monotonic_increasing
    )
    assert riskcore.screen(portfolio, binning="quantile").bins["x"]["count"].between(495, 505).all()
    assert riskcore.screen(portfolio, bins={"x": [1, 0]}).bins["x"]["bin"].tolist() == [
        "up to 0",
        "over 0 to 1",
        "over 1",
    ]


def test_a_u_shape_is_found_and_special_values_stand_apart():
    rows = loans(5000, u=lambda r, d: (d["x"] + 4) * r.choice([-1, 1], 5000))
    rows.loc[:99, "u"] = 999
    ranking = riskcore.screen(riskcore.read(rows))
    assert ranking.table.set_index("name").loc["u", "iv"] > 0.5
    assert ranking.bins["u"].iloc[-1][["bin", "count"]].tolist() == ["Special: 999", 100]


def test_gini_and_stability():
    rows = loans(3000).assign(x=lambda d: d["x"].round())
    table = riskcore.screen(riskcore.read(rows.assign(x=rows["x"].clip(-2, 2)))).table
    assert table["gini"][0] == pytest.approx(
        2 * roc_auc_score(rows["default"], rows["x"].clip(-2, 2)) - 1
    )
    assert stability(np.full(4, 25), np.array([10, 20, 30, 40])) == pytest.approx(
        0.228217, abs=1e-6
    )


def test_variance_inflation_and_macro_tests_equal_r(panel, from_r):
    """diag(solve(cor(x))); lm with sandwich::NeweyWest(lag = 6, prewhite = FALSE)."""
    last = pd.read_csv(REFERENCE / "panel.csv").groupby("id").tail(1)[["default", "score", "ltv"]]
    assert riskcore.screen(riskcore.read(last)).table["vif"][0] == pytest.approx(from_r["vif"])
    tests = screen_macro(panel).set_index(["name", "lag"])
    assert tests.loc[("unemployment", 0), "t"] == pytest.approx(from_r["macro_t"])


def test_screening_by_starting_state(sample):
    late = riskcore.screen(sample, state=2).bins["Months late"]
    assert late["bin"].tolist() == ["2"]
    assert late["default_rate"][0] > 0.5


def test_values_come_close_to_optimal_binning(real_data):
    """optbinning 1.0 with bins of at least 5%, on SAS's home-equity teaching set."""
    best = {"DEBTINC": 1.961, "DELINQ": 0.565, "VALUE": 0.481, "DEROG": 0.347, "CLAGE": 0.253}
    best |= {"LOAN": 0.197, "NINQ": 0.173, "JOB": 0.123}
    values = riskcore.screen(riskcore.read(real_data / "cross_section" / "hmeq.csv")).table
    assert (values.set_index("name")["iv"][list(best)] >= 0.9 * pd.Series(best)).all()


def test_a_loans_first_period_is_kept_out_however_periods_are_counted():
    rows = random_loans(1000)
    rows = rows[rows["period"] > rows["id"] % 7]
    rows["first_time"] = rows.groupby("id")["period"].transform("min")
    for starts in (None, "2000-04"):
        portfolio = riskcore.read(rows, frequency="month", starts=starts)
        assert riskcore.screen(portfolio).excluded["first_time"] == "a date"


def test_a_partial_leak_is_too_good_to_be_true(sample):
    def suspected(portfolio):
        notes = riskcore.screen(portfolio).notes
        return [note.subject for note in notes if note.kind == "suspect data"]

    rows = pd.read_parquet(SAMPLE / "loans.parquet")
    letters = rows["days_past_due"].between(1, 60).groupby(rows["loan_id"]).transform("sum")
    leaky = riskcore.read(rows.assign(reminders=letters))
    assert suspected(leaky) == ["reminders"]
    assert "reminders" not in riskcore.screen(leaky).selected
    admitted = riskcore.read(rows.assign(reminders=letters), uses={"reminders": "covariate"})
    assert riskcore.screen(admitted).selected[0] == "reminders"
    assert suspected(sample) == []
