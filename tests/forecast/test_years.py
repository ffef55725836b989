"""The table by year."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import riskcore
from riskcore import Analysis, Overlay, Scenario, Study
from riskcore.forecast.years import STAGE_ALLOWANCES, STAGE_EXPOSURES
from tests.conftest import SIMULATED


@pytest.fixture(scope="module", params=["simulated", "real"])
def analysis(request):
    is_real = request.param == "real"
    portfolio = request.getfixturevalue("real") if is_real else riskcore.read(SIMULATED)
    severe = replace(riskcore.preset("severe", portfolio), weight=0.3)
    study = Study(scenarios=(Scenario(weight=0.7), severe), overlays=(Overlay("Floods", 5000),))
    return Analysis(portfolio, study)


@pytest.mark.parametrize("sheet", ["run-off", "constant"])
def test_year_0_is_today_and_impairment_is_the_change_plus_write_offs(analysis, sheet):
    held = analysis.provisions()
    for scenario in analysis.study.scenarios:
        table = analysis.with_choices(balance_sheet=sheet).years(scenario).table
        today = table.iloc[0]
        assert_allclose(today[STAGE_EXPOSURES], held.stages["exposure"])
        assert_allclose(today[STAGE_ALLOWANCES], held.stages["allowance"])
        assert today["allowance"] == pytest.approx(held.ifrs9)
        assert today["risk_weighted_assets"] == analysis.capital().risk_weighted_assets
        assert_allclose(
            table["impairment"][1:], np.diff(table["allowance"]) + table["write_offs"][1:]
        )
        assert (table.drop(columns="impairment")[1:] >= 0).all().all()
        size = table[STAGE_EXPOSURES].sum(axis=1)
        if sheet == "constant":
            assert_allclose(size, size[0])
        else:
            assert (np.diff(size) < 0).all()


def test_a_stress_moves_stages_impairment_and_capital(analysis):
    calm, severe = (analysis.years(each).table[1:] for each in analysis.study.scenarios)
    for name in ("stage_2_exposure", "stage_3_exposure", "defaults", "risk_weighted_assets"):
        assert (severe[name] > calm[name]).all(), name
    assert severe["impairment"].sum() > 1.5 * calm["impairment"].sum()


def test_defaults_and_their_losses_are_those_of_the_projection(analysis):
    """Whatever is written off or held in stage 3 was held there today, or has been lost since."""
    severe = analysis.study.scenarios[1]
    undiscounted = analysis.with_choices(
        scenarios=(severe,), loss=riskcore.LossAssumptions(discount_rate=0)
    )
    table = undiscounted.years(severe).table
    projected = undiscounted.projection(severe, 3 * analysis.portfolio.calendar.per_year)
    lost = table["write_offs"].sum() + table["stage_3_allowance"].iloc[[0, -1]].diff().iloc[-1]
    assert lost == pytest.approx(projected.expected_loss)
    assert table["defaults"].sum() == pytest.approx(projected.expected_loss / projected.lgd)


def test_segments_add_up(analysis):
    whole = analysis.with_choices(overlays=())
    year = whole.bands("Vintage").rules(whole.bands("Vintage").labels[-5])[0].values[0]
    parts = [whole.with_view(riskcore.View(where=f"Vintage{side}{year}")) for side in ("<", ">=")]
    names = ["stage_3_exposure", "stage_3_allowance", "defaults", "write_offs"]
    assert_allclose(sum(each.years().table[names] for each in parts), whole.years().table[names])


def projected_and_realised(portfolio, model, origin):
    """For the book at an origin: its table under the path that followed, and how it then stood."""

    def actual(since):
        path = portfolio.economy.table(since + 1, portfolio.periods[-1])
        return Scenario("Actual", paths={name: tuple(path[name]) for name in path})

    def on(period):
        study = replace(fitted, scenarios=(actual(period),))
        return Analysis(portfolio.until(period), study)

    fitted = Study().with_fit(portfolio, model)
    first = on(origin)
    ids = first.provisions().by_loan["loan"]
    realised = []
    for year in (1, 2, 3):
        loans = on(origin + year * portfolio.calendar.per_year).provisions().by_loan
        realised.append(loans[loans["loan"].isin(ids)].groupby("stage")["exposure"].sum())
    return first.years(actual(origin)).table[STAGE_EXPOSURES][1:].to_numpy(), np.array(realised)


@pytest.mark.parametrize("months", [96, 120, 180], ids=["before the bust", "in it", "after it"])
def test_projected_stages_agree_with_the_simulators_own_future(sample, sample_model, months):
    """Stages 2 and 3 hold a few dozen loans, so their three years are taken together."""
    projected, realised = projected_and_realised(sample, sample_model, sample.periods[months - 1])
    assert_allclose(projected[:, 0], realised[:, 0], rtol=0.05)
    assert projected[:, 1].sum() == pytest.approx(realised[:, 1].sum(), rel=0.35)
    assert projected[:, 2].sum() == pytest.approx(realised[:, 2].sum(), rel=0.2)
