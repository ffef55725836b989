"""Scenario files: the same path however it is written, or else a question."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from openpyxl import Workbook

import riskcore
from riskcore import RiskcoreError, Study, read_scenario
from riskcore.messages import Question
from riskcore.resources import SAMPLE
from riskcore.scenarios.links import scenario_from_link, scenario_link
from tests.builders import says

PRICES = "house_price_index"
JOBLESS = "unemployment_rate"
TODAY = 176.25  # the sample's house prices, in 2024-12
RISE = np.array([6, 7, 8, 9, 10, 10, 10, 9.5])
FALL = 0.85 ** (np.arange(1, 9) / 4)


def quarters(first="2025Q1", rows=8, **columns):
    return pd.DataFrame(
        {"quarter": pd.period_range(first, periods=rows, freq="Q").astype(str)} | columns
    )


def every(months, scenario, series):
    return np.array(scenario.paths[series][months - 1 :: months])


def workbook(**sheets):
    book = Workbook()
    book.active.append(["Invented numbers, for tests only"])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title.replace("_", " "))
        for row in rows:
            sheet.append(row)
    file = io.BytesIO()
    book.save(file)
    file.name = "scenario.xlsx"
    return file


JOBLESS_COLUMNS = st.tuples(
    st.sampled_from([JOBLESS, "Unemployment rate", "UNRATE", "jobless", "UK unemployment"]),
    st.sampled_from([1, 0.01]),
)
PRICE_COLUMNS = st.one_of(
    st.tuples(
        st.sampled_from(
            [PRICES, "HPI", "House Price Index (Level)", "Residential property prices"]
        ),
        st.sampled_from([1, 1, 1 / TODAY, 100 / TODAY, 0.5, 1.9, 1000]).map(
            lambda k: k * TODAY * FALL
        ),
    ),
    st.tuples(
        st.sampled_from(["house_price_growth", "HPI growth", "hpi_change", "HPI", PRICES]),
        st.sampled_from([-15, -0.15]).map(lambda rate: np.full(8, rate)),
    ),
    st.tuples(
        st.just("hpi_qoq"), st.sampled_from([100, 1]).map(lambda k: np.full(8, k * (FALL[0] - 1)))
    ),
    st.tuples(st.just("hpi_cumulative"), st.sampled_from([100, 1]).map(lambda k: k * (FALL - 1))),
)


@settings(max_examples=200)
@given(JOBLESS_COLUMNS, PRICE_COLUMNS, st.integers(-40, 40), st.booleans())
def test_renamed_rescaled_and_redated_it_gives_the_same_path_or_a_question(
    sample, jobless, prices, shift, named
):
    # The rise starts smoothly from today's 5.469, as a file written for another base would.
    rise = 5.469 + 0.6 * np.arange(1, 9)
    table = quarters(
        pd.Period("2025Q1") + shift, **{jobless[0]: rise * jobless[1], prices[0]: prices[1]}
    )
    try:
        scenario = read_scenario(table.assign(scenario="Slump") if named else table, sample)
    except Question as question:
        assert (question.setting, question.keys) == ("unit", [prices[0]])
        return
    assert_allclose(every(3, scenario, JOBLESS), rise)
    assert_allclose(every(3, scenario, PRICES), TODAY * FALL)
    assert says(scenario, "shifted") == (shift != 0)


@pytest.mark.parametrize("first", ["2019Q1", "2024Q1", "2025Q1"])
def test_a_supervisors_path_starts_from_today_whatever_its_dates(sample, first):
    table = quarters(first, 3, **{"Unemployment rate": [5.5, 7, 8.5], "HPI": [300, 270, 240]})
    scenario = read_scenario(table.assign(scenario="Severe"), sample)
    assert_allclose(every(3, scenario, JOBLESS), 5.469 + np.array([1.5, 3, 4.5]))
    assert_allclose(every(3, scenario, PRICES), TODAY * np.array([0.9, 0.81, 0.72]))


@pytest.mark.parametrize("more", [{}, {"scenario": "Ours", "HPI": 900 * FALL}])
def test_a_rate_of_ten_is_ten_under_any_header(sample, more):
    scenario = read_scenario(quarters(**{"Unemployment rate": 10}, **more), sample)
    assert_allclose(every(3, scenario, JOBLESS), 10)


def test_growth_over_a_year_before_rests_on_the_datas_own_year(sample):
    scenario = read_scenario(quarters(hpi_yoy=[-5, -8, -10, -12, -15, -15, -15, -15]), sample)
    last_year = pd.read_csv(SAMPLE / "macro.csv")[PRICES].to_numpy()[-10::3]
    first = last_year * [0.95, 0.92, 0.9, 0.88]
    assert_allclose(every(3, scenario, PRICES), [*first, *first * 0.85])


def test_levels_on_the_datas_base_keep_their_first_step(sample):
    scenario = read_scenario(quarters(rows=3, HPI=[150, 140, 135]), sample)
    assert_allclose(every(3, scenario, PRICES), [150, 140, 135])
    assert says(scenario, "data's base", "-14.9%")
    assert says(scenario, "No column", "unemployment")


def test_a_base_in_doubt_is_asked_about_and_can_be_stated(sample):
    table = quarters(rows=3, HPI=[90, 85, 80])
    with pytest.raises(Question, match="base is in doubt") as asked:
        read_scenario(table, sample)
    assert asked.value.options == ["level", "rebased", "rebased from 100"]
    scenario = read_scenario(table, sample, units={"HPI": "rebased from 100"})
    assert_allclose(every(3, scenario, PRICES), TODAY * np.array([0.9, 0.85, 0.8]))
    assert [line.basis for line in scenario.reading.where(name="HPI")] == ["stated"]


def test_yearly_growth_rates_with_no_word_for_it(sample):
    columns = {"Residential real estate prices": [-5, -10, -4], "Real GDP": [-3.6, -4.2, 0.3]}
    scenario = read_scenario(pd.DataFrame({"year": [2025, 2026, 2027]} | columns), sample)
    assert_allclose(every(12, scenario, PRICES), TODAY * np.cumprod([0.95, 0.9, 0.96]))
    assert_allclose(every(12, scenario, "gdp_growth"), [-3.6, -4.2, 0.3])


def test_a_level_of_gdp_becomes_its_growth(sample):
    scenario = read_scenario(quarters(**{"Real GDP": 640_000 * 0.96 ** (np.arange(8) / 4)}), sample)
    assert_allclose(every(3, scenario, "gdp_growth")[3:], -4)


def test_changes_in_a_rate_are_asked_about(sample):
    table = quarters(rows=3, unemployment_change=[1, 2, 3])
    with pytest.raises(Question, match="changes from today"):
        read_scenario(table, sample)
    for unit, rise in (("total change", [1, 2, 3]), ("period change", [1, 3, 6])):
        scenario = read_scenario(table, sample, units={"unemployment_change": unit})
        assert_allclose(every(3, scenario, JOBLESS), 5.469 + np.array(rise))


def test_numbered_rows_have_the_length_that_their_column_names(sample):
    scenario = read_scenario(pd.DataFrame({"year": [1, 2], JOBLESS: [8, 9]}), sample)
    assert_allclose(every(12, scenario, JOBLESS), [8, 9])


@pytest.mark.parametrize(
    ("columns", "units"),
    [
        ({JOBLESS: [8, 140]}, {}),
        ({JOBLESS: [8, -12]}, {}),
        ({PRICES: [170, 0]}, {}),
        ({"house_price_growth": [-20, -120]}, {}),
        ({"Real GDP": [22_000, 21_000]}, {"Real GDP": "growth"}),
        ({PRICES: [900, 950]}, {PRICES: "level"}),
    ],
)
def test_an_impossible_path_is_refused(sample, columns, units):
    with pytest.raises(RiskcoreError, match="impossible"):
        read_scenario(quarters(rows=2, **columns), sample, units=units)


def test_history_is_refused_and_history_that_leads_up_to_a_scenario_is_not(sample):
    history = pd.read_csv(SAMPLE / "macro.csv")[["month", JOBLESS]]
    other = quarters("1990Q1", 140, UNRATE=5.0)
    for table in (history, history.tail(12), other, other.tail(8).assign(scenario="Actual")):
        with pytest.raises(RiskcoreError, match="history, not a scenario"):
            read_scenario(table, sample)
    ahead = pd.DataFrame({"month": ["2025-01-01", "2025-02-01"], JOBLESS: [7, 9]})
    assert read_scenario(pd.concat([history, ahead]), sample).paths == {JOBLESS: (7, 9)}
    assert len(read_scenario(other, sample, select={"start": "2023"}).paths[JOBLESS]) == 24


def test_two_columns_for_one_series_and_two_scenarios_are_asked_about(sample):
    table = quarters(unemployment_base=6, unemployment_adverse=RISE)
    with pytest.raises(Question, match="could each be"):
        read_scenario(table, sample)
    scenario = read_scenario(table, sample, roles={"unemployment": "unemployment_adverse"})
    assert says(scenario, "Ignored: 'unemployment_base'")
    both = pd.concat([quarters(UNRATE=6, scenario="Calm"), quarters(UNRATE=RISE, scenario="Bad")])
    with pytest.raises(Question, match="several scenarios"):
        read_scenario(both, sample)
    assert read_scenario(both, sample, select={"scenario": "bad"}).paths == scenario.paths


def bank_of_england(peak):
    return [
        ["Invented stress"],
        [
            None,
            "UK unemployment rate",
            "UK residential property price index",
            None,
            "US unemployment rate",
        ],
        ["Historical data", 0, 0],
        *([f"Q{quarter} 2030", 4, 96 + quarter, None, 3] for quarter in range(1, 5)),
        ["Projections"],
        ["Q1 2031", 5, 90, None, 3.5],
        ["Q2 2031", peak, 80, None, 4],
        ["Guidance for extending projections"],
        ["Level to be applied", 4.5, 1.3, None, 4],
    ]


def test_the_bank_of_englands_layout_with_a_choice_of_sheet_and_country(sample):
    file = workbook(Base=bank_of_england(5), Stress=bank_of_england(8))
    with pytest.raises(Question, match="Base, Stress"):
        read_scenario(file, sample)
    home = read_scenario(file, sample, select={"sheet": "stress"})
    assert_allclose(every(3, home, JOBLESS), [6.469, 9.469])
    assert_allclose(every(3, home, PRICES), [0.9 * TODAY, 0.8 * TODAY])
    assert says(home, "several countries", "UK")
    abroad = read_scenario(file, sample, select={"sheet": "Stress", "country": "us"})
    assert list(abroad.paths) == [JOBLESS]
    assert_allclose(every(3, abroad, JOBLESS), [5.969, 6.469])


def test_the_bank_of_englands_workbook_as_published(sample, real_data):
    (file,) = (real_data / "macro").glob("*.xlsx")
    paths = read_scenario(file, sample).paths
    assert max(paths[JOBLESS]) - 5.469 == pytest.approx(8.5 - 4.4)
    assert min(paths[PRICES]) / TODAY == pytest.approx(0.72)
    assert -6 < min(paths["gdp_growth"]) < -4


def test_the_ebas_layout(sample):
    def sheet(what, arland, borvia):
        return [
            ["An invented exercise"],
            [
                None,
                None,
                f"Baseline {what} (%)",
                None,
                None,
                f"Adverse {what} (%)",
                None,
                None,
                "Cumulative",
            ],
            [None, None, 2025, 2026, 2027, 2025, 2026, 2027],
            ["Arland", "AR", *arland, -9],
            ["Borvia", "BO", *borvia, -9],
        ]

    file = workbook(
        GDP=sheet("growth", [1] * 6, [1, 1.5, 2, -2.5, -4, 0.5]),
        Unemployment=sheet("rate", [4] * 6, [6, 6, 6, 7.5, 10, 11]),
        RRE_prices=sheet("growth", [2] * 6, [0.5, 0.6, 0.7, -5, -10, -4]),
    )
    with pytest.raises(Question, match="Arland, Borvia"):
        read_scenario(file, sample)
    with pytest.raises(Question, match="Baseline, Adverse"):
        read_scenario(file, sample, select={"country": "Borvia"})
    adverse = read_scenario(file, sample, select={"country": "bo", "scenario": "Adverse"})
    assert_allclose(every(12, adverse, JOBLESS), [7.5, 10, 11])
    assert_allclose(every(12, adverse, "gdp_growth"), [-2.5, -4, 0.5])
    assert_allclose(every(12, adverse, PRICES), TODAY * np.cumprod([0.95, 0.9, 0.96]))
    calm = read_scenario(file, sample, select={"country": "BO", "scenario": "Baseline"})
    assert every(12, calm, PRICES)[0] == pytest.approx(1.005 * TODAY)


def test_the_ebas_long_term_rates_move_the_market_rate_from_today(sample):
    rates = [
        [None, "Starting point rates (%)", "Baseline rates (%)", None, "Adverse rates (%)", None],
        [None, 2024, 2025, 2026, 2025, 2026],
        ["Arland", 2.0, 2.1, 2.2, 3.25, 3.0],
    ]
    file = workbook(**{"Long-term rates": rates})
    scenario = read_scenario(file, sample, select={"scenario": "Adverse"})
    today = pd.read_csv(SAMPLE / "macro.csv")["mortgage_rate"].iloc[-1]
    assert_allclose(every(12, scenario, "mortgage_rate"), [today + 1.25, today + 1])


def test_the_reading_travels_with_results_and_studies_but_not_in_a_link(sample, sample_model):
    scenario = read_scenario(quarters("2024Q1", UNRATE=RISE, other=1), sample)
    assert says(riskcore.project(sample_model, sample, scenario), "shifted to start in 2025-01")
    assert Study.from_json(Study(scenario=scenario).to_json()).scenario.reading == scenario.reading
    assert not scenario_from_link(scenario_link(scenario)).reading


def test_options_reach_the_scenarios_file(run, tmp_path):
    file = tmp_path / "ours.csv"
    quarters(rows=3, prices=[90, 85, 80]).to_csv(file, index=False)
    assert "--role" in run("forecast", "--scenario", file, status=2)
    stated = ("--scenario", file, "--role", "house_prices=prices")
    assert "--unit" in run("forecast", *stated, status=2)
    result = run("forecast", *stated, "--unit", "prices=rebased from 100", "--json")
    assert result["lifetime_expected_loss"] > 2 * result["baseline"]["lifetime_expected_loss"]
    (line,) = (line for line in result["reading"] if line["name"] == "prices")
    assert (line["source"], line["meaning"], line["basis"]) == ("scenario", PRICES, "stated")


def test_a_column_of_both_the_data_and_the_scenario_needs_a_prefix(run, tmp_path):
    quarters(**{JOBLESS: RISE / 100}).to_csv(tmp_path / "ours.csv", index=False)
    files = (
        SAMPLE / "loans.parquet",
        "--macro",
        SAMPLE / "macro.csv",
        "--scenario",
        tmp_path / "ours.csv",
    )
    assert "scenario:" in run("forecast", *files, "--unit", f"{JOBLESS}=fraction", status=2)
    reading = run("forecast", *files, "--unit", f"scenario:{JOBLESS}=fraction", "--json")["reading"]
    units = [line["unit"] for line in reading if line["name"] == JOBLESS]
    assert units == ["percent", "level in fraction"]
