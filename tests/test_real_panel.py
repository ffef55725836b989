"""US securitised loans published with Rösch and Scheule's Deep Credit Risk, against R 4.2."""

import pytest
from numpy.testing import assert_allclose

import riskcore

COVARIATES = ["FICO_orig_time", "LTV_orig_time", "investor_orig_time"]


def test_counts_and_roles_need_no_help(real_file):
    real = riskcore.read(real_file)
    assert (real.loans, real.rows, real.defaults, real.prepayments) == (2484, 30177, 761, 1315)
    assert real.calendar.frequency == "quarter"
    assert list(real.economy.series) == ["hpi_time", "gdp_time", "uer_time"]
    screened = set(riskcore.screen(real).table["name"])
    assert not screened & {"status_time", "res_time", "lgd_time", "recovery_res", "first_time"}


def test_logit(real):
    """glm(default_time ~ FICO + LTV + investor, binomial); vcovCL(cluster = ~id, type = "HC0")."""
    model = riskcore.fit(real, family="logit", covariates=COVARIATES, baseline="none")
    expected = [
        [-2.48949174, -0.00455907929, 0.0227286306, 0.229598784],
        [0.472207806, 0.000516363508, 0.00379041002, 0.110196090],
        [0.489674362, 0.000538131078, 0.00374136528, 0.118214988],
    ]
    table = model.coefficients[["estimate", "std_error", "clustered_std_error"]]
    assert_allclose(table.T, expected, rtol=1e-6)
    assert model.log_likelihood == pytest.approx(-3489.19622, abs=1e-5)


def test_cloglog(real):
    """The same glm with binomial("cloglog")."""
    model = riskcore.fit(real, family="cloglog", covariates=COVARIATES, baseline="none")
    expected = [-2.51874202, -0.00448464727, 0.0223100296, 0.227255820]
    assert_allclose(model.coefficients["estimate"], expected, rtol=1e-6)
    assert model.log_likelihood == pytest.approx(-3489.37274, abs=1e-5)


def test_curves(real):
    """survfit(Surv(age - 1, age, exit) ~ 1)."""
    table = riskcore.hazard_curves(real).set_index("age").loc[[4, 12, 20, 40]]
    assert table["at_risk"].tolist() == [1793, 924, 589, 137]
    assert_allclose(1 - table["kaplan_meier"], [0.0678312, 0.2992075, 0.4547768, 0.5867812], 1e-6)
    assert_allclose(table["cumulative_default"], [0.0573718, 0.1868379, 0.2460357, 0.2855215], 1e-6)


def test_windows_and_loss(real):
    windows = riskcore.backtest(real, horizon=4, first_origin=28).windows.set_index("origin")
    counts = windows.loc[[28, 36, 48], ["defaults", "loans"]]
    assert counts.to_numpy().tolist() == [[113, 1068], [118, 811], [29, 444]]
    result = riskcore.project(
        riskcore.fit(real), real, loss=riskcore.LossAssumptions(lgd_method="constant")
    )
    assert (result.loans, round(result.lgd, 3)) == (392, 0.574)


def test_losses_are_forecast_within_30_percent_given_the_economy(real):
    result = riskcore.backtest(real, horizon=4, macro_path="actual")
    assert len(result.with_losses) > 20
    assert result.loss_error <= 0.3


def test_dropped_defaults_are_a_warning(real):
    notes = riskcore.Analysis(real).provisions().notes
    (note,) = (note for note in notes if "drops loans in default" in note)
    assert note.severity == "warning"
    assert "181 loans that last owed 48,3" in note
