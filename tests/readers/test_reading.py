"""Roles, periods and the rows at risk."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest

import riskcore
from riskcore import RiskcoreError
from riskcore.messages import Remedy
from riskcore.readers.formats import Table
from riskcore.readers.formats.dates import read_dates
from tests.builders import all_rows, loan, random_loans, read, says


def column(cells):
    return Table("a.csv", pl.DataFrame({"x": cells}))


def counts(portfolio):
    return portfolio.loans, portfolio.rows, portfolio.defaults, portfolio.prepayments


def test_csv_and_parquet_read_alike(tmp_path):
    rows = random_loans()
    rows.to_csv(tmp_path / "a.csv", index=False)
    rows.sample(frac=1, random_state=0).to_parquet(tmp_path / "a.parquet")
    one, other = (riskcore.read(tmp_path / name) for name in ("a.csv", "a.parquet"))
    assert counts(one) == (400, len(rows), rows["default"].sum(), rows["prepaid"].sum())
    assert one.partitions[0].table().equals(other.partitions[0].table())


@pytest.mark.parametrize(
    ("cells", "frequency", "last"),
    [
        (["2013-01-31", "2013-02-28"], "month", 2013 * 12 + 1),
        (["31/01/2013", "28/02/2013"], "month", 2013 * 12 + 1),
        (["01/01/2013", "01/02/2013"], "month", 2013 * 12 + 1),
        (["01/01/2013", "02/01/2013"], "month", 2013 * 12 + 1),
        (["31-Jan-2013", "28-Feb-2013"], "month", 2013 * 12 + 1),
        (["Jan-13", "Feb-13"], "month", 2013 * 12 + 1),
        (["201301", "201302"], "month", 2013 * 12 + 1),
        (["012013", "022013"], "month", 2013 * 12 + 1),
        (["20130131", "20130228"], "month", 2013 * 12 + 1),
        (["41305", "41333"], "month", 2013 * 12 + 1),
        (["2013-03-31 00:00:00", "2013-06-30 00:00:00"], "quarter", 2013 * 12 + 5),
        (["2013Q1", "2013 Q2"], "quarter", 2013 * 12 + 3),
        (["2013:1", "2013:2"], "quarter", 2013 * 12 + 3),
        (["2013:11", "2013:12"], "month", 2013 * 12 + 11),
        (["2013", "2014"], "year", 2014 * 12),
        (["1", "2"], None, 2),
    ],
)
def test_period_spellings(cells, frequency, last):
    dates = read_dates(column(cells), "x")
    assert (dates.frequency, dates.values[-1]) == (frequency, last)


def test_ambiguous_dates_are_a_question():
    cells = column(["03/02/2013", "05/04/2013"])
    with pytest.raises(RiskcoreError, match="day first or month first"):
        read_dates(cells, "x")
    assert read_dates(cells, "x", day_first=True).values[0] == 2013 * 12 + 1


def test_duplicates_gaps_and_late_entry_are_noted():
    a = loan("a", 1, 4)
    portfolio = read(a, a.tail(1), loan("b", 3, 6, "default").query("period != 4"))
    assert counts(portfolio) == (2, 7, 1, 0)
    assert says(portfolio, "Duplicates", "1 row")
    assert says(portfolio, "Gaps", "1 loan", "b")
    assert says(portfolio, "Late entry", "1 loan")


def test_of_conflicting_rows_the_exit_is_kept():
    portfolio = read(loan("a", 1, 3), loan("a", 3, 3, "default"))
    assert counts(portfolio) == (1, 3, 1, 0)
    assert says(portfolio, "Conflicting rows")


def test_blank_outcomes_are_left_out_and_counted():
    portfolio = read(loan("a", 1, 4, default=[0, None, None, 1]))
    assert counts(portfolio) == (1, 2, 1, 0)
    assert says(portfolio, "Unknown outcome", "2 rows")


ARREARS = loan("a", 1, 9, dpd=[0, 30, 90, 120, 60, 0, 30, 180, 210]).drop(columns="default")


@pytest.mark.parametrize(
    ("choices", "rows", "defaults"),
    [({}, 3, 1), ({"default_after": 180}, 8, 1), ({"reentry": True}, 5, 2)],
)
def test_default_is_a_setting(choices, rows, defaults):
    assert counts(read(ARREARS, **choices))[1:3] == (rows, defaults)


def test_a_cured_loan_returns_flagged():
    rows = all_rows(read(ARREARS, reentry=True))
    assert rows.period.tolist() == [1, 2, 3, 7, 8]
    assert rows.values("Previously defaulted").tolist() == [0, 0, 0, 1, 1]


def test_a_balance_emptied_by_the_exit_does_not_give_it_away():
    portfolio = read(loan("a", 1, 3, "prepaid", balance=[100, 99, 0]))
    assert all_rows(portfolio).values("balance").tolist() == [100, 99, 99]
    assert says(portfolio, "emptied on exit")


def test_a_column_equal_for_all_loans_goes_to_the_economy():
    rows = random_loans().assign(jobless=lambda d: 5 + d["period"] / 10, term=360)
    portfolio = read(rows)
    assert list(portfolio.economy.series) == ["jobless"]
    assert portfolio.roles["unemployment"] == "jobless"
    assert "jobless" not in portfolio.partitions[0].columns


def test_a_slower_macro_series_is_used_only_once_known():
    rows = loan("a", 1, 7, "default").assign(period=[f"2013-{m:02d}" for m in range(1, 8)])
    macro = pd.DataFrame({"date": ["2012Q4", "2013Q1", "2013Q2", "2013Q3"], "u": [1, 2, 3, 4]})
    portfolio = read(rows.assign(origination="2012-12"), macro=macro)
    assert all_rows(portfolio).values("u").tolist() == [1, 1, 2, 2, 2, 3, 3]


def test_roles_can_be_named():
    rows = random_loans().rename(columns={"id": "k", "period": "w", "default": "z"})
    with pytest.raises(RiskcoreError, match="give one column the role 'default'") as refused:
        read(rows)
    assert refused.value.remedy == Remedy("role", "default=COLUMN")
    assert read(rows, roles={"id": "k", "period": "w", "default": "z"}).loans == 400


def test_a_borrowers_age_is_not_the_loans():
    portfolio = read(random_loans().assign(age=lambda d: 30 + d["id"] % 20))
    assert "age" not in portfolio.roles


def test_text_among_numbers_is_reported():
    rows = random_loans().astype({"score": str})
    rows.loc[0, "score"] = "see file"
    portfolio = read(rows)
    assert says(portfolio, "score", "see file", "1 row")
    assert np.isnan(all_rows(portfolio).values("score")).sum() == 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "loans.csv"),
        (b"id,period,default\n", "no data rows"),
        (b"PAR1 not really", "loans.csv"),
        (b"id,period,default\na,1,0\na,soon,0\n", "column 'period', data row 2: 'soon'"),
        (b"id,period,default\na,,0\na,,1\n", "column 'period' is empty"),
        (b"id,period,default,origination\na,1,0,2013-01-01\n", "Write both the same way"),
    ],
)
def test_bad_files_get_a_message(content, message):
    upload = io.BytesIO(content)
    upload.name = "loans.csv"
    with pytest.raises(RiskcoreError, match=message):
        riskcore.read(upload)


def test_a_stray_outcome_is_named_by_row():
    rows = random_loans().astype({"default": str})
    rows.loc[41, "default"] = "maybe"
    with pytest.raises(RiskcoreError, match="'default', data row 42: not understood: 'maybe'"):
        read(rows)


def test_macro_data_for_other_years_is_set_aside():
    portfolio = read(random_loans(), macro=pd.DataFrame({"period": [100, 101], "u": [1, 2]}))
    assert not portfolio.economy.series
    assert says(portfolio, "no value from month 1 to month 24", "u")


def test_the_default_definition_is_found_by_its_kind():
    notes = read(ARREARS, default_after=180).notes
    assert [note for note in notes if note.kind == "default definition"] == [
        "Default is 180 or more days past due."
    ]


def test_a_guessed_frequency_is_a_warning_with_its_remedy():
    notes = riskcore.read(random_loans()).notes
    (guess,) = [note for note in notes if note.remedy == Remedy("frequency")]
    assert (guess.severity, guess.kind, guess.subject) == ("warning", "assumption", "period")
    assert "--" not in guess
