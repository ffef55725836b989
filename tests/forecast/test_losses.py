"""Exposure, LGD, allowances and capital."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import riskcore
from riskcore import LossAssumptions, Scenario, Shock
from riskcore.data.columns import SINCE_CURE
from riskcore.data.history import long_run_default_rate
from riskcore.data.rows import Rows
from riskcore.data.single_loans import loan_values
from riskcore.forecast import breakdown
from riskcore.forecast.capital import capital, points, risk_weight
from riskcore.forecast.lgd import fit_lgd
from riskcore.forecast.projection import Projector, loan_ids
from riskcore.forecast.provisions import provisions
from riskcore.models.families import FAMILIES
from riskcore.models.families.lifetime import lifetime_intensity
from riskcore.resources import SAMPLE
from tests.builders import all_rows, loan, read


@pytest.fixture(scope="module")
def projector(sample, sample_model):
    return Projector(sample_model, sample)


@pytest.fixture(scope="module")
def baseline(projector):
    return projector.project()


@dataclass
class PublishedLifetime:
    """The Turkish study's log-logistic curve, on its time scale: age 1.10, and 0.03 a month."""

    family = "loglogistic"
    traits = FAMILIES["loglogistic"]
    spec = riskcore.Spec(recalibrate=False)
    covariates = encodings = ()
    is_stated = False

    def memory(self, portfolio):
        return 0

    steps_to_default = ("default",)

    def as_chain(self):
        return ()

    def forget(self):
        pass

    def hazards(self, rows):
        end = 1.10 + 0.03 * rows.ahead * np.ones(rows.shape)
        intensity = lifetime_intensity("loglogistic", -np.log(0.86596904), 0.1064, end - 0.03, end)
        return -np.expm1(-intensity), 0 * intensity


def test_the_published_expected_loss_discounted_by_time_ahead():
    owed = 8064.01 * (1 - 1.0095**-24) / 0.0095
    portfolio = read(loan("a", 1, 2, balance=owed, interest_rate=11.4, maturity=26))
    loss = LossAssumptions(lgd=1, exposure="instalments")
    table = breakdown.schedule(Projector(PublishedLifetime(), portfolio, loss), Scenario(), "a", {})
    assert_allclose(table["survival"][[1, 23]], [0.89962433, 0.02612302], rtol=1e-6)
    assert_allclose(table["hazard"][[0, 23]], [0.10037567, 0.14263848], rtol=1e-6)
    assert_allclose(table["expected_loss"][[0, 1, 23]], [19_243.52, 18_248.72, 23.95], atol=0.01)
    assert table["expected_loss"].sum() == pytest.approx(135_493.15, abs=0.02)


def test_basel_risk_weights():
    """Basel II, Annex 5: residential mortgages at LGD 45% and 25%."""
    pds = [0.03, 0.05, 0.1, 0.25, 0.4, 0.5, 0.75, 1, 1.3, 1.5, 2, 2.5, 3, 4, 5, 6, 10, 15, 20]
    high = (
        "4.15 6.23 10.69 21.30 29.94 35.08 46.46 56.40 67.00 73.45 87.94 100.64 111.99 131.63 "
        "148.22 162.52 204.41 235.72 253.12"
    )
    low = (
        "2.30 3.46 5.94 11.83 16.64 19.49 25.81 31.33 37.22 40.80 48.85 55.91 62.22 73.13 82.35 "
        "90.29 113.56 130.96 140.62"
    )
    for lgd, weights in ((0.45, high), (0.25, low)):
        assert_allclose(
            100 * risk_weight(np.array(pds) / 100, lgd), np.array(weights.split(), float), atol=0.01
        )
    assert points([1 / 51, 1 / 101]).tolist() == [600, 620]


def test_capital_uses_a_long_run_pd_and_floors(projector, baseline, sample):
    rate = long_run_default_rate(sample)
    loans = capital(projector, baseline, rate).by_loan
    # The rate is that of loans which have never defaulted, and so is the mean.
    rows = [Rows.history(projector.book, part) for part in projector.book.partitions]
    ids = np.concatenate([loan_ids(each)[each.optional(SINCE_CURE) >= 0] for each in rows])
    cured = loans["loan"].isin(ids)
    assert cured.any()
    assert loans["long_run_pd"][~cured].mean() == pytest.approx(rate, rel=1e-3)
    floored = capital(projector, baseline, 1e-6).by_loan
    assert floored["risk_weight"].min() == pytest.approx(0.006922, abs=1e-6)


def test_collateral_lgd_by_hand():
    macro = pd.DataFrame({"period": range(1, 4), "hpi": [100, 100, 90]})
    portfolio = read(loan("a", 1, 3, current_ltv=[100, 50, 1], interest_rate=12), macro=macro)
    loss = LossAssumptions(
        lgd_method="collateral", haircut=0.2, months_to_sale=2, insurance=0.05, cure_rate=0.25
    )
    expected = 0.75 * (1 + 0.1 - 0.05 - 0.8 * 0.9 / 1.01**2)
    assert_allclose(fit_lgd(portfolio, loss).of(all_rows(portfolio)), [expected, 0, 0])


def test_interest_only_exposure_stays_level(sample, sample_model):
    projector = Projector(sample_model, sample, LossAssumptions(exposure="interest-only"))
    assert breakdown.schedule(projector, Scenario(), None, {})["exposure"].nunique() == 1


shocks = st.builds(
    Shock,
    st.sampled_from(["unemployment", "house_prices", "market_rate"]),
    st.floats(-0.5, 1),
    st.just(True),
    st.integers(1, 30),
)


@settings(max_examples=6)
@given(
    st.lists(shocks, max_size=3),
    st.booleans(),
    st.sampled_from(["region", "current_ltv", "Vintage"]),
)
def test_chances_sum_to_one_and_segments_to_the_total(projector, changes, follow, by):
    scenario = Scenario(shocks=changes, follow=follow)

    def worst(run):
        flows = run.flows
        assert min(flows.default.min(), flows.prepayment.min(), flows.survival.min()) >= 0
        return np.abs(
            (flows.default + flows.prepayment).cumsum(axis=0, dtype=float) + flows.survival - 1
        ).max()

    assert max(projector.roll(projector.path(scenario), 360, worst)) < 1e-6  # single precision
    result = projector.project(scenario)
    table = breakdown.by_segment(projector, result, by)
    assert table["loans"].sum() == result.loans
    assert table["lifetime_expected_loss"].sum() == pytest.approx(result.lifetime_expected_loss)


@settings(max_examples=4)
@given(st.lists(shocks, min_size=1, max_size=3), st.booleans())
def test_a_zero_shock_is_the_baseline(projector, baseline, changes, follow):
    nothing = [Shock(each.series, 0, ramp=each.ramp) for each in changes]
    assert projector.project(Scenario(shocks=nothing, follow=follow)).by_loan.equals(
        baseline.by_loan
    )


def test_a_loans_schedule_is_its_share_of_the_portfolio(projector, baseline):
    worst = baseline.by_loan.nlargest(1, "pd").iloc[0]
    table = breakdown.schedule(projector, Scenario(), worst["loan"], {})
    assert table["expected_loss"].sum() == pytest.approx(worst["lifetime_expected_loss"], rel=1e-5)
    found = breakdown.drivers(projector, Scenario(), worst["loan"], {}, loan_values(projector.book))
    assert found["name"][0] == "Months late"


def test_stages_and_their_allowances(projector, baseline, sample):
    severe = projector.project(
        Scenario("Severe", paths=riskcore.preset("severe", sample).paths, weight=3)
    )
    held = provisions(projector, [baseline, severe])
    loans = held.by_loan.set_index("loan")
    one, two = (loans[loans["stage"] == stage] for stage in (1, 2))
    weighted = (baseline.by_loan.set_index("loan") + 3 * severe.by_loan.set_index("loan")) / 4
    assert_allclose(one["allowance"], weighted.loc[one.index, "expected_loss"])
    assert_allclose(two["allowance"], weighted.loc[two.index, "lifetime_expected_loss"])
    assert one["pd"].max() < 0.2 < two["pd"].max()
    raw = pd.read_parquet(SAMPLE / "loans.parquet")
    in_default = raw[
        (raw["month"] == raw["month"].max()) & (raw["days_past_due"] >= 90) & raw["exit"].isna()
    ]
    assert held.stages.iloc[2][["loans", "exposure"]].tolist() == [
        len(in_default),
        in_default["balance"].sum(),
    ]
    assert held.ifrs9 < held.cecl


QUICK = ["--covariates", "credit_score,current_ltv", "--baseline", "log", "--json"]


def test_the_baseline_takes_the_weight_that_is_left(run):
    alone = run("provisions", "--weight", "severe=0.3", *QUICK)
    assert "Scenario weights: Baseline 70%, Severe 30%." in alone["notes"]


def test_settings_that_the_lgd_does_not_read_are_named(run):
    notes = run("forecast", "--haircut", 0.5, "--lgd-method", "fitted", *QUICK)["notes"]
    assert any("have no effect: haircut" in note for note in notes)
    assert "time a --shock" in run(
        "forecast", "--scenario", "severe", "--ramp", 6, *QUICK, status=2
    )


@pytest.fixture(scope="module")
def constant_hazard():
    """One interest-only loan of 1,000 with an LGD of 40%. Each month, 1 in 40 defaults."""
    terms = {"balance": 1000, "interest_rate": 12, "maturity": 100}
    portfolio = read(
        *(
            loan(n, 1, 10, exit, **terms)
            for n, exit in enumerate(["default", "prepaid", "prepaid", None])
        )
    )
    model = riskcore.fit(portfolio, covariates=[], baseline="none")
    return Projector(model, portfolio, LossAssumptions(lgd=0.4, exposure="interest-only"))


def test_the_nine_quarter_rate_is_27_months_of_undiscounted_loss(constant_hazard):
    defaults = (1 - (37 / 40) ** 27) / 3
    assert constant_hazard.project().stress_loss_rate == pytest.approx(0.4 * defaults, rel=1e-5)


def test_capital_by_hand(constant_hazard):
    """Basel II, Annex 5: a PD of 1% at an LGD of 45% has a risk weight of 56.40%."""
    found = capital(constant_hazard, constant_hazard.project(), 0.01)
    downturn_lgd = 0.08 + 0.92 * 0.4
    assert found.capital == pytest.approx(0.08 * 1000 * 0.5640 * downturn_lgd / 0.45, rel=1e-3)
