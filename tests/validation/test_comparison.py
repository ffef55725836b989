"""Scores against pROC and scikit-learn, and models side by side."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ks_2samp
from sklearn import metrics as reference

import riskcore
from riskcore import Spec
from riskcore.report.model_words import comparison_summary
from riskcore.validation import metrics
from riskcore.validation.typical import what_if_curves
from tests.conftest import REFERENCE

LAST = pd.read_csv(REFERENCE / "panel.csv").groupby("id").tail(1)
BAD, RISK = LAST["default"].to_numpy() == 1, 1 - LAST["score"].to_numpy() / 1000


def test_delong_equals_proc(from_r):
    """var(roc(...)) and roc.test."""
    rival = LAST["ltv"].to_numpy(float)
    assert metrics.auc_variance(BAD, RISK) == pytest.approx(from_r["delong"]["variance"])
    gap = metrics.auc(BAD, RISK) - metrics.auc(BAD, rival)
    assert metrics.two_sided(gap, metrics.auc_variance(BAD, RISK, rival)) == pytest.approx(
        from_r["delong"]["p_value"]
    )


def test_scores_equal_other_libraries():
    assert metrics.brier(BAD, RISK) == pytest.approx(reference.brier_score_loss(BAD, RISK))
    assert metrics.log_loss(BAD, RISK) == pytest.approx(reference.log_loss(BAD, RISK))
    assert metrics.kolmogorov_smirnov(BAD, RISK) == pytest.approx(
        ks_2samp(RISK[BAD], RISK[~BAD]).statistic
    )


@pytest.mark.parametrize("options", [{"repeats": 3}, {"split": "date"}])
def test_models_are_scored_on_the_same_loans(panel, options):
    specs = {
        "Good": Spec(covariates=("score", "ltv")),
        "Blind": Spec(covariates=(), baseline="none"),
    }
    specs["Cox"] = Spec(family="cox", covariates=("kind",))
    result = riskcore.compare(panel, specs, **options)
    good, blind, _ = result.windows.values()
    assert np.array_equal(good.defaulted, blind.defaulted)
    assert result.table["aic"].isna().tolist() == [False, False, True]
    assert result.table["p_against_best"][1] < 0.01
    assert comparison_summary(result).startswith("Good ranks loans best")
    assert result.confusion("Good", 0.1)["defaulted"].sum() == good.defaulted.sum()


def test_a_hazard_with_roll_rates_sees_arrears_as_transitions_do(sample):
    result = riskcore.compare(sample, {name: Spec(family=name) for name in ("transition", "logit")})
    late = result.by_state.query("state == '2 months late'").set_index("model")
    assert late["predicted"].tolist() == pytest.approx(late["observed"].tolist(), abs=0.15)
    assert late["predicted"].min() > 0.5


def test_pd_falls_with_each_quintile_of_the_score(sample, sample_model):
    table = what_if_curves(sample_model, sample, "credit_score").query("step == 12")
    assert len(table) == 5
    assert (np.diff(table["cumulative_pd"]) < 0).all()
