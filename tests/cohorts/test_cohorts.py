"""Portfolio and cohort regressions against R."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import riskcore
from riskcore.cohorts.forecasting import (
    backtest_cohorts,
    cohort_outlook,
    forecast_cohorts,
    mean_miss,
    translated,
)
from riskcore.cohorts.panel import from_loans, read_cohorts
from riskcore.cohorts.regression import CohortSpec, fit_cohorts
from riskcore.cohorts.table import COHORT, LOANS, RATE
from riskcore.data.columns import PERIOD
from riskcore.messages import Caution, Remedy
from tests.conftest import REFERENCE


@pytest.fixture(scope="module")
def by_kind(panel):
    return from_loans(panel, ["kind"])


def test_tobit_equals_aer(by_kind, from_r):
    """AER::tobit(rate ~ kind + lagged, left = 0, right = 1)."""
    model, expected = (
        fit_cohorts(by_kind, CohortSpec(method="tobit", macro=("unemployment",))),
        from_r["tobit"],
    )
    assert_allclose(
        model.table[["estimate", "std_error"]].T,
        [expected["estimate"], expected["std_error"]],
        rtol=1e-6,
    )
    assert model.log_likelihood == pytest.approx(expected["log_likelihood"])
    assert model.rates(by_kind.table, by_kind.economy, 4).mean() == pytest.approx(expected["mean"])


@pytest.mark.parametrize(
    ("method", "key"), [("linear", "cohort_rate"), ("log-odds", "cohort_odds")]
)
def test_least_squares_and_its_errors_equal_r(by_kind, from_r, method, key):
    """lm, with sandwich::vcovPL(lag = 4, adjust = FALSE)."""
    model = fit_cohorts(by_kind, CohortSpec(method=method, macro=("unemployment",)))
    assert_allclose(
        model.table[["estimate", "std_error", "robust_std_error"]].T,
        list(from_r[key].values()),
        rtol=1e-6,
    )


def test_a_file_of_counts_gives_the_same_model(by_kind):
    table = by_kind.table
    file = (
        table[[PERIOD, COHORT, LOANS]]
        .set_axis(["quarter", "kind", "loans"], axis=1)
        .assign(defaults=table[RATE] * table[LOANS])
    )
    one, other = (
        fit_cohorts(each, CohortSpec())
        for each in (by_kind, read_cohorts(file, REFERENCE / "macro.csv"))
    )
    assert_allclose(one.estimates, other.estimates)


def test_a_time_series_in_percent():
    rows = "".join(f"{2000 + n},{0.2 + 0.1 * (n % 4):.1f}%,{5 + (n + 1) % 4}\n" for n in range(16))
    data = read_cohorts(io.BytesIO(f"Date,Default rate,Unemployment\n{rows}".encode()))
    assert_allclose(fit_cohorts(data, CohortSpec(method="linear")).estimates, [-0.003, 0.001])


@pytest.mark.parametrize("name", ["sample", "real"])
@pytest.mark.parametrize("method", ["linear", "tobit", "log-odds"])
def test_scenarios_and_backtests(request, name, method):
    portfolio = request.getfixturevalue(name)
    spec = CohortSpec(method=method)
    data = from_loans(portfolio, [portfolio.roles["original_ltv"]], by_balance=True)
    model, year = fit_cohorts(data, spec), portfolio.calendar.per_year
    calm, severe = (
        forecast_cohorts(model, data, s)["cumulative_pd"][3 * year]
        for s in (None, riskcore.preset("severe", data))
    )
    assert severe > 1.2 * calm > 0
    assert np.isfinite(mean_miss(backtest_cohorts(data, spec)))


def test_a_monthly_scenario_reaches_a_quarterly_file(sample):
    quarters = np.arange(40)
    rates = {"quarter": quarters + 1, "default_rate": 0.01 + quarters % 3 / 1000}
    data = read_cohorts(pd.DataFrame(rates | {"unemployment": 0.08 - quarters / 1000}))
    today = sample.economy.series["unemployment_rate"].values[0, -1]
    rising = {"unemployment_rate": tuple(today + np.arange(1, 7) / 2)}
    shock = riskcore.Shock("unemployment", 2, ramp=12, hold=6, fade=24)
    found = translated(riskcore.Scenario("Mine", (shock,), rising), sample, data)
    assert found.paths["unemployment"] == pytest.approx((0.041 + 0.015, 0.041 + 0.03))
    assert found.shocks == (riskcore.Shock("unemployment", 0.02, ramp=4, hold=2, fade=8),)


def rates_file(slope):
    """Forty quarters in which the rate follows last quarter's unemployment, with a little noise."""
    quarters = np.arange(40)
    unemployment = 6 + np.sin(quarters / 3) + np.cos(quarters * 1.7) / 5
    rate = 0.02 + slope * (np.roll(unemployment, 1) - 6) + (quarters % 3 - 1) / 10_000
    columns = {"quarter": quarters + 1, "default_rate": rate, "unemployment": unemployment}
    return read_cohorts(pd.DataFrame(columns))


def warned_of(result):
    return [note.kind for note in result.notes if isinstance(note, Caution)]


RECESSION = riskcore.Scenario("Recession", (riskcore.Shock("unemployment", 2, ramp=1),))


def test_an_outlook_compounds_a_year_of_rates_under_the_scenario():
    outlook = cohort_outlook(rates_file(0.005), CohortSpec(method="linear"), RECESSION, horizon=2)
    rates = outlook.forecast["default_rate"]
    assert outlook.pd == pytest.approx(1 - (1 - rates[:4]).prod())
    # Two points of unemployment, a quarter late.
    assert_allclose((rates - outlook.baseline["default_rate"])[:2], [0, 0.01], atol=1e-4)
    assert outlook.windows["origin"].tolist() == list(range(21, 39))
    assert "no effect" not in warned_of(outlook)
    assert Remedy("frequency") in [note.remedy for note in outlook.notes]


def test_a_perverse_series_is_dropped_unless_named_and_either_way_there_is_a_warning():
    data = rates_file(-0.005)
    automatic = cohort_outlook(data, CohortSpec(), RECESSION)
    assert automatic.model.macro == ()
    assert "no effect" in warned_of(automatic)
    assert "no effect" not in warned_of(cohort_outlook(data, CohortSpec(), riskcore.Scenario()))
    assert warned_of(fit_cohorts(data, CohortSpec(macro=("unemployment",)))) == ["weak estimate"]


def test_robust_errors_count_the_periods_that_have_no_row():
    """Rows over a year apart share no shock, so the error of a mean is White's: sqrt(Σe²) / n."""
    rate = np.array([1, 2, 3, 5, 8, 9, 7, 4]) / 100
    data = read_cohorts(pd.DataFrame({"quarter": 1 + 5 * np.arange(8), "default_rate": rate}))
    table = fit_cohorts(data, CohortSpec(method="linear")).table
    assert table["robust_std_error"][0] == pytest.approx(np.linalg.norm(rate - rate.mean()) / 8)


@pytest.mark.parametrize(
    ("name", "scale", "unit"),
    [("Default rate (%)", 1, "percent"), ("default_rate_bps", 100, "basis points")],
)
def test_a_rates_unit_is_taken_from_its_name(name, scale, unit):
    rates = pd.DataFrame({"year": range(2000, 2020), name: scale * np.linspace(0.1, 0.2, 20)})
    (line,) = (line for line in riskcore.read_cohorts(rates).reading if line.name == name)
    assert line.unit == unit


@pytest.mark.parametrize("position", [0, -1])
def test_a_tobit_does_not_test_a_cohort_without_defaults(by_kind, position):
    table = by_kind.table
    cohorts = sorted(table[COHORT].unique())
    spec = CohortSpec(method="tobit", macro=("unemployment",))
    assert not any("Separation" in note for note in fit_cohorts(by_kind, spec).notes)
    rates = table[RATE].mask(table[COHORT] == cohorts[position], 0)
    model = fit_cohorts(replace(by_kind, table=table.assign(**{RATE: rates})), spec)
    (warning,) = [note for note in model.notes if "Separation" in note]
    assert isinstance(warning, Caution)
    assert warning.subject == cohorts[position]
    untested = list(model.table["term"][model.table["p_value"].isna()])
    dummies = [f"Cohort: {name}" for name in cohorts[1:]]
    assert untested == (dummies[-1:] if position else ["Intercept", *dummies])
