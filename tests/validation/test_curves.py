"""Life tables against R's survival package."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import riskcore


def test_curves_and_intervals_equal_r(panel, from_r):
    """survfit(Surv(age - 1, age, exit) ~ 1), with conf.type = "log-log"."""
    expected = from_r["curves"]
    table = riskcore.hazard_curves(panel).set_index("age").loc[expected["age"]]
    for name in ("at_risk", "kaplan_meier", "survival", "cumulative_default"):
        assert_allclose(table[name], expected[name], rtol=1e-9)
    assert_allclose(table["kaplan_meier_low"], expected["low"], rtol=1e-9)
    assert_allclose(table["kaplan_meier_high"], expected["high"], rtol=1e-9)
    share = table["cumulative_default"]
    error = np.log(np.log(table["cumulative_default_low"]) / np.log(share)) * share * -np.log(share)
    # R's is a jackknife estimate, ours the delta method.
    assert_allclose(error / 1.959964, expected["cumulative_default_error"], rtol=0.02)


@pytest.mark.parametrize("by", ["kind", "score", "Vintage"])
def test_segments_add_up_to_the_whole(panel, by):
    counts = ["at_risk", "defaults", "prepayments"]
    table = riskcore.hazard_curves(panel, by=by)
    assert table["segment"].nunique() > 2
    assert_allclose(table.groupby("age")[counts].sum(), riskcore.hazard_curves(panel)[counts])


def test_fitted_curves_lie_within_the_observed_interval(sample, sample_model):
    table = riskcore.hazard_curves(sample, sample_model).set_index("age").loc[[24, 60, 120]]
    for name in ("cumulative_default", "survival"):
        assert table[f"fitted_{name}"].between(table[f"{name}_low"], table[f"{name}_high"]).all()
