"""Downturn LGD, and probation in stage 3."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import riskcore
from riskcore import Analysis, LossAssumptions, Scenario, Shock, Spec, Study
from riskcore.data.rows import Rows
from tests.builders import says
from tests.conftest import SIMULATED

SPEC = Spec(covariates=("credit_score", "current_ltv"), baseline="log")


@pytest.fixture(scope="module")
def analysis():
    return Analysis(riskcore.read(SIMULATED), Study(spec=SPEC))


@pytest.mark.parametrize(("then", "at_sale"), [(1.0, 1.0), (0.9, 0.6), (0.7, 0.7), (1.2, 1.3)])
def test_a_fall_that_is_still_to_come_counts_once_towards_the_downturn(analysis, then, at_sale):
    loss = LossAssumptions(lgd_method="collateral", months_to_sale=12, discount_rate=0)
    projector = analysis.with_choices(loss=loss).projector()
    today = float(projector.baseline.series["house_price_index"].at(np.array(projector.origin)))
    prices = today * np.repeat([then, at_sale], 12)
    path = projector.path(Scenario(paths={"house_prices": tuple(prices)}))
    part = projector.book.partitions[0]
    rows = Rows(projector.book, part, path, part.active_at(projector.origin), np.array([[12]]))
    ltv = rows.own("current_ltv") / 100 * replace(rows, ahead=np.array([[11]])).outstanding
    lowest = {1.0: 0.75, 0.6: 0.6, 0.7: 0.7, 1.3: 0.975}[at_sale]
    expected = np.maximum(1.1 - 0.75 * lowest / ltv.clip(1e-3), 0)
    assert_allclose(projector.lgd.of(rows, 0.25), expected, atol=1e-4)


def test_a_faster_crash_needs_no_less_capital(analysis):
    slow, fast = (
        analysis.years(Scenario("Crash", (Shock("house_prices", -0.3, True, ramp),))).table
        for ramp in (24, 6)
    )
    assert fast["risk_weighted_assets"].max() >= slow["risk_weighted_assets"].max()


def test_the_books_downturn_lgd_is_never_below_its_long_run_mean(analysis):
    mild = analysis.with_choices(loss=LossAssumptions(downturn_fall=0))
    loans = mild.capital().by_loan
    mean = analysis.with_choices(loss=LossAssumptions(lgd_method="constant")).projection().lgd
    assert np.average(loans["downturn_lgd"], weights=loans["exposure"]) == pytest.approx(mean)
    assert says(mild.capital(), "long-run mean")


def test_capital_on_under_five_years_is_a_warning(analysis):
    short = analysis.portfolio.until(analysis.portfolio.periods[-1], window=48)
    assert says(Analysis(short, Study(spec=SPEC)).capital(), "48 months", "5 years")
    assert not says(analysis.capital(), "5 years. Load")


def test_a_cured_loan_serves_its_first_months_in_stage_3(analysis):
    usual = analysis.with_choices(loss=LossAssumptions(probation_months=60))
    strict = analysis.with_choices(loss=LossAssumptions(probation_months=60, stage_3_months=60))
    before, after = (each.provisions().by_loan for each in (usual, strict))
    serving = before["trigger"] == "probation"
    assert serving.any()
    assert set(after["stage"][serving]) == {3}
    assert after["allowance"].tolist() == before["allowance"].tolist()
    before, after = (each.years().table[1:] for each in (usual, strict))
    moved = after["stage_3_exposure"] - before["stage_3_exposure"]
    assert (moved > 0).all()
    assert_allclose(before["stage_2_exposure"] - after["stage_2_exposure"], moved)
    assert says(strict.years(), "EBA return")
