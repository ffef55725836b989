"""Backtests of loss, against sums taken straight from the file."""

import numpy as np
import pandas as pd
import pytest

import riskcore
from riskcore import LossAssumptions
from riskcore.resources import SAMPLE
from riskcore.validation.losses import WindowLosses, loss_scores

CHOICES = {
    "spec": riskcore.Spec(family="logit", covariates=("credit_score", "current_ltv")),
    "first_origin": "2013-06",
    "refit_every": 120,
}


@pytest.fixture(scope="module")
def rows():
    return pd.read_parquet(SAMPLE / "loans.parquet").astype({"month": "datetime64[ms]"})


@pytest.fixture(scope="module")
def result(sample):
    return riskcore.backtest(sample, **CHOICES)


def test_a_loss_belongs_to_the_window_of_its_default(rows, result):
    origin = pd.Timestamp("2013-06")
    defaults = rows[rows["days_past_due"] >= 90].groupby("loan_id").first()
    ends = rows.groupby("loan_id").last().loc[defaults.index]
    today = rows[(rows["month"] == origin) & rows["exit"].isna()].set_index("loan_id")
    today = today.drop(defaults.index[defaults["month"] <= origin], errors="ignore")
    within = defaults.index.isin(today.index) & (defaults["month"] <= "2014-06")
    months = ((ends["month"] - defaults["month"]).dt.days / 30.4375).round()
    lost = ends["realised_loss"].fillna(0) / (1 + defaults["interest_rate"] / 1200) ** months
    window = result.windows.set_index("origin").loc["2013-06"]
    assert window["open_share"] == 0
    assert window["observed_loss"] == pytest.approx(
        lost[within].sum() / today["balance"].sum(), rel=1e-4
    )
    assert window["observed_lgd"] == pytest.approx(
        lost[within].sum() / defaults["balance"][within].sum(), rel=1e-4
    )


def test_later_losses_do_not_reach_a_forecast(rows, result):
    doubled = rows["realised_loss"].mask(rows["month"] > "2013-06", 2 * rows["realised_loss"])
    other = riskcore.read(rows.assign(realised_loss=doubled), SAMPLE / "macro.csv")
    first, changed = (
        each.windows.iloc[0] for each in (result, riskcore.backtest(other, **CHOICES))
    )
    assert changed["predicted_loss"] == pytest.approx(first["predicted_loss"])
    assert changed["observed_loss"] == pytest.approx(2 * first["observed_loss"])


def test_the_chosen_lgd_is_the_one_tested(sample):
    windows = riskcore.backtest(sample, loss=LossAssumptions(lgd=0.25), **CHOICES).windows
    assert windows["predicted_lgd"].to_numpy() == pytest.approx(0.25, rel=1e-5)


@pytest.mark.parametrize(("resolved", "observed"), [(75, 0.04), (40, np.nan)])
def test_open_cases_count_as_the_resolved_ones_if_those_are_enough(resolved, observed):
    losses = WindowLosses([80], [20], [100], [resolved], [0.4 * resolved])
    scores = loss_scores(np.array(losses), np.array([1000]), complete=True)
    assert scores["open_share"] == pytest.approx(1 - resolved / 100)
    assert scores["observed_loss"] == pytest.approx(observed, nan_ok=True)
    assert (scores["predicted_loss"], scores["predicted_lgd"]) == (0.02, 0.25)
