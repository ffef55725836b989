"""Fannie Mae's and Freddie Mac's layouts, on invented rows and on real files."""

import io

import numpy as np
import polars as pl
import pytest

import riskcore
from benchmarks.agency_file import fannie_mae_lines
from riskcore import RiskcoreError
from riskcore.data import columns as c
from riskcore.data import partition
from riskcore.readers.portfolios import read_economy
from riskcore.resources import SAMPLE
from tests.builders import all_rows, says


def file(width, *rows):
    lines = ("|".join(str(row.get(place, "")) for place in range(1, width + 1)) for row in rows)
    return io.BytesIO("\n".join(lines).encode())


def lgd(portfolio):
    return all_rows(portfolio).own("__lgd")[-1]


FANNIE = {2: "100000000007", 8: 6.35, 10: 210000, 13: 360, 14: "012007", 20: 90, 24: 700, 25: 688}
FIRST = FANNIE | {3: "022007", 9: 6.35, 12: "0.00", 40: "00"}
UNKNOWN = FANNIE | {3: "032007", 12: 209000, 40: "XX"}
SOLD = FANNIE | {
    3: "032011",
    12: "0.00",
    40: "XX",
    44: "09",
    46: 200000,
    51: "012010",
    53: "072011",
}
SOLD |= {54: 5000, 55: 4000, 56: 500, 57: -300, 58: 3800, 59: 150000, 60: 20000, 62: 1000}


@pytest.mark.parametrize("width", [108, 110, 113, 114])
def test_fannie_mae_balances_statuses_and_loss(width):
    """18 months of interest at 6% is 18,000; with costs and proceeds, 60,000 lost on 200,000."""
    portfolio = riskcore.read(file(width, SOLD, FIRST, UNKNOWN))
    rows = all_rows(portfolio)
    assert (portfolio.layout, portfolio.defaults) == ("fannie-mae", 1)
    assert rows.values("balance").tolist() == [210000, 200000]
    assert rows.values("credit_score").tolist() == [688, 688]
    assert says(portfolio, "Unknown outcome", "1 row")
    assert lgd(portfolio) == pytest.approx(0.30)


def test_fannie_mae_contracts():
    terms = {37: "Y", 38: "022017", 90: 60, 91: 12, 97: 2, 98: 5, 99: 2.25}
    (part,) = riskcore.read(file(108, FIRST | terms, SOLD | terms)).partitions
    names = (c.INTEREST_ONLY, c.FIRST_RESET, c.RESET_EVERY, c.RESET_CAP, c.RATE_CAP, c.MARGIN)
    assert [part.numbers(name)[0] for name in names] == pytest.approx([120, 60, 12, 2, 11.35, 2.25])


def test_a_loss_with_no_disposition_is_unknown_not_zero():
    assert np.isnan(lgd(riskcore.read(file(108, FIRST, SOLD | {53: ""}))))


def test_the_newer_score_field_stands_in():
    rows = (row | {24: "", 25: "", 111: 701} for row in (FIRST, SOLD))
    assert all_rows(riskcore.read(file(113, *rows))).values("credit_score")[0] == 701


def test_a_file_resaved_with_commas_and_a_title_reads_alike():
    lines = file(108, FIRST | {5: '"Bank, N.A."'}, SOLD).getvalue().replace(b"|", b",")
    portfolio = riskcore.read(io.BytesIO(b"Extract\n" + lines))
    assert (portfolio.layout, round(lgd(portfolio), 6)) == ("fannie-mae", 0.3)


def test_text_in_a_number_is_named():
    with pytest.raises(RiskcoreError, match="'6,35' in field 9"):
        riskcore.read(file(108, FIRST | {9: "6,35"}))


def test_a_cut_line_is_named():
    with pytest.raises(RiskcoreError, match="line 2 has 99 fields"):
        riskcore.read(io.BytesIO(file(108, FIRST, SOLD).getvalue()[:-9]))


ORIGINATION = {
    1: 9999,
    2: 200703,
    4: 203702,
    10: 9,
    11: 100000,
    12: 99,
    13: 6,
    20: "F07Q10000001",
    22: 360,
}


@pytest.mark.parametrize(("widths", "sign"), [((32, 32), -1), ((31, 32), -1), ((31, 35), 1)])
def test_freddie_mac_placeholders_and_signs(widths, sign):
    """The amounts are the first worked example in Freddie Mac's user guide."""
    first = {1: "F07Q10000001", 2: 200703, 3: 100000, 4: "0", 6: 359, 11: 6}
    amounts = {15: -37348.78, 14: -27843.41, 16: 0, 17: 15139.83, 22: 78941.24}
    last = first | {2: 201001, 3: 0, 4: "RA", 9: "09", 10: 201001, 27: 96721.02, 28: 32272.58}
    last |= {place: sign * amount for place, amount in amounts.items()}
    portfolio = riskcore.read([file(widths[1], first, last), file(widths[0], ORIGINATION)])
    rows = all_rows(portfolio)
    assert portfolio.layout == "freddie-mac"
    assert np.isnan(rows.values("credit_score")).all()
    assert [rows.values(name)[0] for name in ("dti", "original_ltv", "Loan age")] == [9, 99, 1]
    assert lgd(portfolio) == pytest.approx(78941.24 / 96721.02)
    assert not says(portfolio, "differs from its parts")


def test_a_freddie_mac_id_may_have_any_quarter_digit():
    record = {1: "F07Q70000001", 2: 200703, 3: 100000, 4: "0", 6: 359, 11: 6}
    pair = [file(32, record), file(32, ORIGINATION | {20: record[1]})]
    assert riskcore.read(pair).layout == "freddie-mac"


def test_half_a_pair_asks_for_the_other():
    with pytest.raises(RiskcoreError, match="Load the monthly performance file"):
        riskcore.read(file(32, ORIGINATION))


def test_shuffled_rows_in_many_batches_give_the_simulators_loans(monkeypatch):
    monkeypatch.setattr(partition, "PARTITION_ROWS", 15_000)
    loans = pl.read_parquet(SAMPLE / "loans.parquet").filter(pl.col("loan_id") < "SIM-0001000")
    lines = fannie_mae_lines(loans).sample(fraction=1, shuffle=True, seed=1)
    content = lines.write_csv(separator="|", include_header=False, quote_style="never").encode()
    agency, plain = riskcore.read(io.BytesIO(content)), riskcore.read(loans)
    assert len(agency.partitions) > 1
    assert (agency.loans, agency.rows, agency.defaults) == (plain.loans, plain.rows, plain.defaults)
    one, other = (
        riskcore.fit(each, family="logit", covariates=["credit_score", "dti"], baseline="none")
        for each in (agency, plain)
    )
    assert one.log_likelihood == pytest.approx(other.log_likelihood)


@pytest.mark.parametrize(
    ("names", "counts"),
    [
        (["Acquisition_2007Q3.txt", "Performance_2007Q3.txt_0"], (177, 31, 132, 25)),
        (["sf-loan-performance-data-sample.csv"], (8, 4, 2, 3)),
    ],
)
def test_real_fannie_mae_files(real_data, names, counts):
    files = [real_data / "fannie" / name for name in names]
    early, late = riskcore.read(files), riskcore.read(files, default_after=180)
    assert (early.loans, early.defaults, early.prepayments, late.defaults) == counts


def test_real_macro_files(real_data):
    files = sorted((real_data / "macro").iterdir())
    assert len(files) >= 10
    for path in files:
        economy, *_ = read_economy(path)
        assert economy.roles or path.stem == "DGS10"
    history, *_ = read_economy(files[0])
    assert history.series[history.roles["house_prices"]].values[0, -1] == 323.4


def test_real_cross_section(real_data):
    portfolio = riskcore.read(real_data / "cross_section" / "hmeq.csv")
    assert (portfolio.loans, portfolio.defaults) == (5960, 1189)
    values = riskcore.screen(portfolio).table.set_index("name")["iv"]
    assert values["JOB"] == pytest.approx(0.1237306, abs=1e-7)


def test_no_chosen_macro_term_makes_a_recession_look_good(real_data):
    pair = sorted((real_data / "fannie").glob("*_2007Q3*"))
    portfolio = riskcore.read(pair, real_data / "macro" / "2026_Final_Historic_Domestic.csv")
    assert not says(riskcore.fit(portfolio), "opposite sign")
