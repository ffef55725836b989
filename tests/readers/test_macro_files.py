"""Macro files in their publishers' layouts, with invented values."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from riskcore import RiskcoreError
from riskcore.messages import Remedy
from tests.builders import all_rows, loan, read, says

MONTHS = [f"2013-{month:02d}" for month in range(1, 8)]
LOANS = [
    loan(name, 1, 7, state=state, original_ltv=80, original_balance=9, balance=9).assign(
        period=MONTHS, origination="2012-12"
    )
    for name, state in (("a", "CA"), ("b", "TX"), ("c", "PR"))
]
QUARTERS = ["2012-Q4", "2013-Q1", "2013-Q2", "2013-Q3"]


def with_macro(text, **choices):
    return read(*LOANS, macro=io.BytesIO(text.encode()), **choices)


def values(portfolio, name):
    return all_rows(portfolio).values(name).reshape(3, 7)


def test_daily_fred_values_are_averaged_and_gaps_reported():
    portfolio = with_macro(
        "DATE,DGS10\n2013-01-02,1\n2013-01-03,.\n2013-01-04,2\n2013-02-01,3\n2013-04-01,5\n"
    )
    assert values(portfolio, "DGS10")[0].tolist() == pytest.approx(
        [1.5, 3, 3, 5, 5, 5, 5], abs=0.01
    )
    assert says(portfolio, "no value in 1 period", "2013-03")
    assert says(portfolio, "carries it forward for the remaining 3 months")


def test_interpolation_never_looks_ahead():
    def series(*levels):
        rows = "".join(
            f"Actual,{q.replace('-', ' ')},{v}\n" for q, v in zip(QUARTERS, levels, strict=True)
        )
        portfolio = with_macro(
            f"Scenario Name,Date,Unemployment rate\n{rows}", alignment="interpolate"
        )
        return values(portfolio, "Unemployment rate")[0]

    assert_allclose(series(3, 6, 9, 9), [3, 3, 4, 5, 6, 7, 8])
    assert_allclose(series(3, 6, 99, 99)[:5], series(3, 6, 9, 9)[:5])


def test_state_indices_move_each_states_ltv():
    fhfa = "".join(
        f"{state},{q[:4]},{q[-1]},{100 * growth**n}\n"
        for state, growth in (("CA", 2), ("TX", 0.5))
        for n, q in enumerate(QUARTERS)
    )
    portfolio = with_macro(fhfa)
    assert_allclose(values(portfolio, "Indexed LTV")[:, 2], [40, 160, 80])
    assert says(portfolio, "by 'state'", "PR get the average")


def test_eurostat_asks_for_a_country():
    text = "DATAFLOW,LAST UPDATE,freq,purchase,unit,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n" + "".join(
        f"ESTAT:PRC_HPI_Q(1.0),04/04/24 11:00:00,Q,{purchase},{unit},{geo},{q},{a + b + c + n},\n"
        for purchase, a in (("DW_NEW", 10), ("TOTAL", 20))
        for unit, b in (("I15_Q", 100), ("RCH_Q", 0))
        for geo, c in (("AT", 0), ("DE", 5))
        for n, q in enumerate(QUARTERS)
    )
    with pytest.raises(RiskcoreError, match=r"AT, DE. Choose one.$") as question:
        with_macro(text)
    assert question.value.remedy == Remedy("select", "geo=AT")
    assert values(with_macro(text, select={"geo": "de"}), "House price index")[0, 2] == 126


def test_a_long_table_gives_a_series_per_name():
    rows = "".join(
        f"{m},{name},{n * k}\n" for n, m in enumerate(MONTHS) for name, k in (("u", 1), ("r", 2))
    )
    assert values(with_macro(f"date,series,value\n{rows}"), "r")[0].tolist() == list(
        range(0, 14, 2)
    )


def test_growth_and_change_are_yearly():
    macro = pd.DataFrame({"period": range(-4, 5), "hpi": 100 * 1.01 ** np.arange(9), "u": range(9)})
    rows = all_rows(read(loan("a", 1, 4), macro=macro, frequency="quarter"))
    assert_allclose(rows.values("hpi (yearly growth)"), 100 * (1.01**4 - 1))
    assert_allclose(rows.values("u (yearly change)"), 4)


def test_numbered_periods_can_be_dated_to_join_macro_files():
    macro = pd.DataFrame({"date": QUARTERS, "u": [1, 2, 3, 4]})
    with pytest.raises(RiskcoreError, match="date of the loans' first period") as error:
        read(loan("a", 5, 6), macro=macro, frequency="quarter")
    assert error.value.remedy == Remedy("starts")
    rows = all_rows(read(loan("a", 5, 6), macro=macro, frequency="quarter", starts="2013Q1"))
    assert (rows.values("u").tolist(), rows.values("Loan age").tolist()) == ([2, 3], [5, 6])


@pytest.mark.parametrize(
    "text",
    [
        "Series,2012Q4,2013Q1,2013Q2,2013Q3\nUnemployment,3,6,9,\nGDP growth,1,2,1,2\n",
        ";2012Q4;2013Q1;2013Q2;2013Q3\nUnemployment;3,0;6,0;9,0;..\nGDP growth;1,5;2;1;2\n",
        "Indicator Name,Unit,Dec-12,Mar-13,Jun-13,Sep-13,\nUnemployment,%,3,6,9,9,\n",
        "freq,indicator,geo\\TIME_PERIOD\t2012-Q4 \t2013-Q1 \t2013-Q2 \t2013-Q3 \n"
        "Q,Unemployment,DE\t3 \t6 b\t9 p\t: \nQ,GDP,DE\t1 \t2 \t1 \t2 \n",
    ],
)
def test_periods_may_run_across_the_columns(text):
    portfolio = with_macro(text)
    assert values(portfolio, "Unemployment")[0].tolist() == [3, 3, 6, 6, 6, 9, 9]
    assert says(portfolio, "across the columns")


def test_rows_of_one_name_are_not_averaged():
    with pytest.raises(RiskcoreError, match="does not tell the rows apart"):
        with_macro("Series,2012Q4,2013Q1,2013Q2,2013Q3\nRate,3,6,9,9\nRate,1,2,1,2\n")
