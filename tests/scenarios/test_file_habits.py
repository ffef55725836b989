"""Ways in which people lay out one scenario, and wordings that must not be guessed at."""

import pytest
from numpy.testing import assert_allclose

from riskcore import RiskcoreError, read_scenario
from riskcore.messages import Question
from tests.builders import says

TODAY = 176.25  # the sample's house prices, in 2024-12
ADVERSE = {"select": {"scenario": "Adverse"}}
HEADER = "year,unemployment,hpi_growth\n"
SAME_SCENARIO = {
    "blocks": (HEADER + "Base,,\n2025,5,2\n2026,5,2\nAdverse,,\n2025,7,-10\n2026,9,-20", ADVERSE),
    "numbered scenarios": (
        "scenario_id," + HEADER + "1,2025,5,2\n1,2026,5,2\n2,2025,7,-10\n2,2026,9,-20",
        {"select": {"scenario": "2"}},
    ),
    "marked rows": (
        "Type," + HEADER + "Actual,2024,5.5,3\nForecast,2025,7,-10\nForecast,2026,9,-20",
        {},
    ),
    "a base year": (HEADER + "2024,5.5,-1.4\n2025,7,-10\n2026,9,-20", {}),
    "a base year of 100": ("year,unemployment,hpi\n2024,5.5,100\n2025,7,90\n2026,9,72", {}),
    "a base in the header": ("year,unemployment,HPI (2024=100)\n2025,7,90\n2026,9,72", {}),
    "year 0": (HEADER + "0,5.5,0\n1,7,-10\n2,9,-20", {}),
    "dashes": (HEADER + "2025,7,\u201310\n2026,9,\u221220", {}),
    "footnotes": (HEADER + "2025,7.0*,-10\n2026,9 (p),-20e", {}),
    "across": ("Variable,2025,2026\nUnemployment,7,9\nHouse price growth,-10,-20", {}),
    "marked years": ("Variable,2024A,2025F,2026F\nUnemployment,5.5,7,9\nHPI growth,3,-10,-20", {}),
    "merged cells": (
        "Scenario,Variable,2025,2026\nBase,Unemployment,5,5\n,HPI growth,2,2\n"
        "Adverse,Unemployment,7,9\n,HPI growth,-10,-20",
        ADVERSE,
    ),
    "since": ("year,unemployment,House price growth since 2024\n2025,7,-10\n2026,9,-28", {}),
    "falls": (
        "year,unemployment,House price decline\n2025,7,10%\n2026,9,28%",
        {"units": {"House price decline": "total fall"}},
    ),
}


@pytest.fixture
def scenario_of(sample, tmp_path):
    def read(text, **choices):
        (tmp_path / "path.csv").write_text(text, encoding="utf-8")
        return read_scenario(tmp_path / "path.csv", sample, **choices)

    return read


@pytest.mark.parametrize("habit", SAME_SCENARIO)
def test_each_layout_gives_the_same_path(scenario_of, habit):
    text, choices = SAME_SCENARIO[habit]
    paths = scenario_of(text, **choices).paths
    assert_allclose(paths["house_price_index"][11::12], [0.9 * TODAY, 0.72 * TODAY], rtol=1e-3)
    assert_allclose(paths["unemployment_rate"][11::12], [7, 9])


@pytest.mark.parametrize("habit", [name for name, (_, choices) in SAME_SCENARIO.items() if choices])
def test_without_the_choice_there_is_a_question(scenario_of, habit):
    with pytest.raises(Question):
        scenario_of(SAME_SCENARIO[habit][0])


@pytest.mark.parametrize("name", ["House price shock", "House prices (deviation from baseline %)"])
def test_a_shock_may_be_yearly_or_total(scenario_of, name):
    with pytest.raises(Question, match="in each row, or from today"):
        scenario_of(f"year,{name}\n2025,-10\n2026,-20")


def test_rows_for_one_date_are_never_averaged(scenario_of):
    with pytest.raises(RiskcoreError, match="different rows for the same 'year'"):
        scenario_of(HEADER + "2025,5,2\n2026,5,2\n2025,7,-10\n2026,9,-20")


@pytest.mark.parametrize("name", ["Quarterly house price growth", "HPI growth (quarterly %)"])
def test_quarterly_growth_is_not_at_a_yearly_rate(scenario_of, name):
    prices = scenario_of(f"quarter,{name}\n2025Q1,-2\n2025Q2,-3").paths["house_price_index"]
    assert prices[-1] == pytest.approx(TODAY * 0.98 * 0.97, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "units"), [("Real GDP (2024=100)", {}), ("Real GDP", {"Real GDP": "rebased from 100"})]
)
def test_a_level_of_gdp_falls_from_its_base(scenario_of, name, units):
    growth = scenario_of(f"year,{name}\n2025,96\n2026,96", units=units).paths["gdp_growth"]
    assert growth[11::12] == pytest.approx([-4, 0])


def test_a_difference_from_the_baseline_moves_growth_for_one_year(scenario_of):
    text = (
        "Variable,Unit,2025,2026,2027\nGDP,% difference,{0},{0},{0}\nHPI,% difference,{0},{0},{0}"
    )
    lower, same = (scenario_of(text.format(gap)).paths for gap in (-2, 0))
    growth = [
        (100 + a) / (100 + b) for a, b in zip(lower["gdp_growth"], same["gdp_growth"], strict=True)
    ]
    assert growth[11::12] == pytest.approx([0.98, 1, 1])
    assert lower["house_price_index"][-1] == pytest.approx(0.98 * same["house_price_index"][-1])


@pytest.mark.parametrize("cell", ["n/a", "#DIV/0!", ""])
@pytest.mark.parametrize("rows", ["2026,{},-20\n2027,9,0", "2026,9,-20\n2027,{},0"])
def test_a_cell_with_no_number_is_a_warning(scenario_of, cell, rows):
    scenario = scenario_of(HEADER + "2025,7,-10\n" + rows.format(cell))
    assert says(scenario, "'unemployment' has no number for 202")


def test_the_federal_reserves_files_are_read_on_one_footing(scenario_of):
    header = "Scenario Name,Date,Real GDP growth,CPI inflation rate,Unemployment rate\n"
    for rates, rise in (((4.5, 4.5), 0), ((5.5, 6.5), 2)):
        rows = (f"S,2031 Q{n},2,2,{rate}\n" for n, rate in enumerate(rates, 1))
        path = scenario_of(header + "".join(rows)).paths["unemployment_rate"]
        assert path[-1] == pytest.approx(5.469 + rise)
