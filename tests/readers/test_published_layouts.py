"""Invented files in the layouts in which agencies and supervisors publish theirs."""

import io

import pandas as pd
import pytest

import riskcore
from riskcore import Analysis, RiskcoreError
from tests.builders import loan, says
from tests.readers.test_values import PLAIN
from tests.small_book import assert_columns

LOANS = loan("a", 1, 3, "default")


def test_fannie_maes_legacy_pair_gives_its_terms_exits_and_losses():
    """18 months of interest at 6% is 18,000; with costs and proceeds, 60,000 lost on 200,000."""
    terms = (
        "R|A LENDER|6.35|210000|360|12/2009|02/2010|90|95|2|41|700|N|P|SF|1|P|OH|440|25|FRM|688|1|N"
    )

    def month(number, date, balance="", late=0, exit="", sale=""):
        line = (
            f"{10**11 + number}|{date}||6.35|{balance}|1|359|359|01/2040|0|{late}|N|{exit}||{sale}"
        )
        return line + "|" * (30 - line.count("|"))

    sale = "01/01/2010|06/01/2011|07/01/2011|5000|4000|500|-300|3800|150000|20000||1000"
    months = [month(n, "05/01/2011") for n in range(12)]
    months += [month(n, "06/01/2011", 200000) for n in range(12)]
    months += [month(n, "07/01/2011", late="X", exit="09", sale=sale) for n in range(10)]
    months += [month(10, "07/01/2011", late="X", exit="01"), month(11, "07/01/2011", 199000, 1)]
    acquisitions = [f"{10**11 + n}|{terms}" for n in range(12)]
    files = [io.BytesIO("\n".join(lines).encode()) for lines in (acquisitions, months)]
    portfolio = riskcore.read(files)
    counts = (portfolio.loans, portfolio.rows, portfolio.defaults, portfolio.prepayments)
    assert (portfolio.layout, counts) == ("fannie-mae-legacy", (12, 36, 10, 1))
    analysis = Analysis(portfolio, PLAIN)
    assert analysis.projection().lgd == pytest.approx(0.3)
    first = {"amount_lent": 12 * 210000, "ltv": 0.9, "interest_rate": 0.0635, "score": 688}
    assert_columns(analysis.new_lending(), first)
    table = analysis.strata("state", "dti").table
    assert table[["state", "dti"]].to_numpy().tolist() == [["OH", "41"]]
    assert_columns(table, {"exposure": 199000, "age_in_years": 19 / 12, "late_share": 1})


def jobless(portfolio):
    return portfolio.economy.table(1, 3)["unemployment"].tolist()


def with_macro(text):
    return riskcore.read(LOANS, io.BytesIO(text.encode()), frequency="quarter")


def test_projections_that_follow_a_history_are_left_out_of_it():
    portfolio = with_macro("quarter,kind,unemployment\n1,Actual,5\n2,Actual,6\n3,Forecast,9\n")
    assert jobless(portfolio) == pytest.approx([5, 6, 6], abs=0.01)  # the last is the baseline's
    assert says(portfolio, "only the history is used")


def test_a_scenario_that_is_loaded_as_history_is_warned_of():
    portfolio = with_macro("Scenario Name,quarter,unemployment\nSlump,1,5\nSlump,2,6\nSlump,3,9\n")
    assert jobless(portfolio) == [5, 6, 9]
    assert says(portfolio, "holds a scenario, but is loaded as history")


def test_a_sheet_with_no_series_is_skipped_and_named(tmp_path):
    remarks = pd.DataFrame({"Term": ["Rate", "Index", "Level"], "Weight": [0.2, 0.3, 0.5]})
    with pd.ExcelWriter(tmp_path / "macro.xlsx") as book:
        pd.DataFrame({"quarter": [1, 2, 3], "unemployment": [5, 6, 7]}).to_excel(
            book, sheet_name="Series", index=False
        )
        remarks.to_excel(book, sheet_name="Variables", index=False)
    portfolio = riskcore.read(LOANS, tmp_path / "macro.xlsx", frequency="quarter")
    assert jobless(portfolio) == [5, 6, 7]
    assert says(portfolio, "The sheet 'Variables' is skipped")


def test_a_macro_file_with_no_header_is_refused():
    with pytest.raises(RiskcoreError, match="no header row"):
        with_macro("1,5.1\n2,6.2\n3,7.3\n")


def test_a_supervisors_path_that_does_not_join_the_data_keeps_its_changes():
    """Unemployment cannot fall from 9% to 5% in a quarter. Its first rise is carried back."""
    portfolio = with_macro("quarter,unemployment\n1,9\n2,9\n3,9\n")
    rows = "".join(f"Slump,2031 Q{n},{rate}\n" for n, rate in enumerate([5, 6, 8], 1))
    file = io.BytesIO(f"Scenario Name,Date,Unemployment rate\n{rows}".encode())
    scenario = riskcore.read_scenario(file, portfolio)
    assert scenario.paths["unemployment"] == pytest.approx((10, 11, 13))
    assert says(scenario, "does not join the data's 9%")


@pytest.mark.parametrize(
    ("rates", "path"), [([7, 6.5, 6], [3.5, 3, 2.5]), ([7, 7.5, 8], [7, 7.5, 8])]
)
def test_a_market_rate_that_leaps_is_taken_as_written_unless_it_turns_at_once(rates, path):
    portfolio = with_macro("quarter,market_rate\n1,4\n2,4\n3,4\n")
    rows = "".join(f"Slump,2031 Q{n},{rate}\n" for n, rate in enumerate(rates, 1))
    file = io.BytesIO(f"Scenario Name,Date,Mortgage rate\n{rows}".encode())
    assert riskcore.read_scenario(file, portfolio).paths["market_rate"] == pytest.approx(path)
