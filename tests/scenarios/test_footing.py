"""A scenario makes the same changes on another date, index base, name, unit and frequency."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import riskcore
from riskcore import RiskcoreError, Scenario, Shock, Study
from riskcore.data.calendar import Calendar
from riskcore.data.economy import Economy, Series
from riskcore.scenarios.links import scenario_from_link, scenario_link
from riskcore.scenarios.older import answered, check_start, with_footing

MONTHLY = Calendar("month", True)


def economy(names=("u", "hpi"), rate=5.0, base=100.0, point=1.0, start=0):
    series = {
        names[0]: Series(start, np.full((1, 40), rate * point), False, point=point),
        names[1]: Series(start, np.full((1, 40), base), True),
    }
    return Economy(series, dict(zip(("unemployment", "house_prices"), names, strict=True)))


def slump(rise=4.0, fall=0.42):
    share = np.arange(1, 25) / 24
    paths = {"u": tuple(5 + rise * share), "hpi": tuple(100 * (1 - fall * share))}
    shocks = (Shock("u", 1.5, ramp=12, hold=24, fade=12), Shock("hpi", -10.0))
    return Scenario("Slump", shocks, paths).on(economy(), MONTHLY)


@settings(max_examples=40, derandomize=True)
@given(
    rise=st.floats(0.5, 8),
    fall=st.floats(0.05, 0.6),
    rate=st.floats(1, 20),
    base=st.floats(0.5, 900),
    point=st.sampled_from([1.0, 0.01]),
    start=st.integers(0, 500),
    names=st.sampled_from([("u", "hpi"), ("jobless", "prices"), ("hpi", "u")]),
    frequency=st.sampled_from(["month", "quarter", "year"]),
    by_link=st.booleans(),
)
def test_a_scenario_is_the_same_shock_anywhere(
    rise, fall, rate, base, point, start, names, frequency, by_link
):
    made, calendar = slump(rise, fall), Calendar(frequency, True)
    sent = Study.from_json(Study(scenario=made).to_json()).scenario
    if by_link:
        sent = scenario_from_link(scenario_link(made))
    there = sent.on(economy(names, rate, base, point, start), calendar)
    share = np.arange(calendar.months, 25, calendar.months) / 24
    assert_allclose(there.paths[names[0]], (rate + rise * share) * point, rtol=2e-5)
    assert_allclose(there.paths[names[1]], base * (1 - fall * share), rtol=2e-5)
    of_rate, of_index = there.shocks
    assert (of_rate.series, of_rate.change) == (names[0], pytest.approx(1.5 * point))
    assert (of_rate.ramp, of_rate.hold) == (calendar.per_year, 2 * calendar.per_year)
    assert of_index.change == pytest.approx(-0.1 * base, rel=2e-5)


def test_gdp_as_growth_and_as_an_index_get_the_same_recession():
    def gdp(value, is_index):
        return Economy({"g": Series(0, np.full((1, 40), value), is_index)}, {"gdp": "g"})

    growth = Scenario("Year", paths={"g": (-4.0,) * 12}).on(gdp(2.0, False), MONTHLY)
    index = growth.on(gdp(200.0, True), MONTHLY)
    assert index.paths["g"][-1] == pytest.approx(200 * (1 - 0.06))
    assert_allclose(index.on(gdp(2.0, False), MONTHLY).paths["g"], -4)


def test_a_series_that_the_data_lacks_is_left_out_with_a_warning():
    there = economy()
    prices = Economy({"hpi": there.series["hpi"]}, {"house_prices": "hpi"})
    assert list(slump().on(prices, MONTHLY).paths) == ["hpi"]
    assert "changes u too" in slump().left_out(prices)[0]
    with pytest.raises(RiskcoreError, match="no such series"):
        slump().on(Economy(), MONTHLY)


def test_the_mark_of_a_change_follows_from_the_paths(sample):
    severe = riskcore.preset("Severe", sample)
    elsewhere = severe.on(economy(), Calendar("quarter", True))
    assert (elsewhere.name, elsewhere.changed_from) == ("Severe", None)
    softer = replace(severe, paths=riskcore.preset("Mild", sample).paths)
    assert softer.name == replace(softer, name="Severe").name == "Severe, changed"
    renamed = scenario_from_link(scenario_link(replace(softer, name="Ours")))
    assert renamed.on(economy(), MONTHLY).changed_from == "Severe"
    assert replace(softer, paths=severe.paths).name == "Severe"
    assert [each.name for each in Study(scenarios=(severe, severe)).scenarios] == [
        "Severe",
        "Severe (2)",
    ]


def test_an_older_scenarios_start_is_worked_out_or_asked_for():
    bare = Scenario("Severe", paths={"house_price_index": slump().paths["hpi"]})
    there = economy(base=250)
    for older in (
        with_footing(bare),
        with_footing(replace(bare, name="Ours"), history={"House prices": [90, 100]}),
    ):
        assert older.on(there, MONTHLY).paths["hpi"][-1] == pytest.approx(250 * 0.58)
    unknown = with_footing(replace(bare, name="Ours"))
    check_start(unknown, economy())
    with pytest.raises(RiskcoreError, match=r"House prices from 250 to 98\.25"):
        check_start(unknown, there)
    for answer, last in (("changes", 250 * 0.58), ("levels", 58)):
        check_start(meant := answered(unknown, answer), there)
        assert meant.on(there, MONTHLY).paths["hpi"][-1] == pytest.approx(last)
