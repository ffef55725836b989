"""One portfolio, saved in many ways, reads alike; a damaged file ends in a message."""

import gzip
import io
import zipfile
from datetime import date

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import riskcore
from riskcore import RiskcoreError
from riskcore.messages import Remedy
from tests.builders import all_rows, random_loans, says
from tests.conftest import REFERENCE


def month(number):
    return date(2013 + (number - 1) // 12, (number - 1) % 12 + 1, 28)


ROWS = random_loans(40, 14).assign(
    id=lambda d: d["id"].map("{:05d}".format),
    period=lambda d: d["period"].map(month),
    origination=lambda d: d["origination"].map(month),
    balance=lambda d: d["balance"] + 0.25,
    interest_rate=lambda d: 3 + d["score"] % 8 / 4,
    region=lambda d: d["score"].map(lambda score: "Zürich" if score % 2 else "Genève"),
)
CLEAN = ROWS.to_csv(index=False).encode()


def upload(content, name="loans.csv"):
    stream = io.BytesIO(content)
    stream.name = name
    return stream


def canonical(portfolio):
    frame = portfolio.partitions[0].table()
    return frame.rename(str.lower).to_pandas().astype({"__loan": str, "region": str})


def assert_reads_clean(*sources):
    expected = canonical(riskcore.read(upload(CLEAN)))
    pd.testing.assert_frame_equal(
        canonical(riskcore.read(list(sources))), expected, check_like=True
    )


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(f"{name}.csv", content)
    return packed.getvalue()


DATES = [
    "%Y-%m-%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d-%b-%Y",
    "%d.%m.%Y",
    "%Y%m",
    "%m%Y",
    "%b %Y",
    "serial",
]


@given(
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    dates=st.sampled_from(DATES),
    money=st.sampled_from(["{:.2f}", "{:,.2f}", "${:,.2f}", "{:,.2f} €"]),
    flags=st.sampled_from([("0", "1"), ("N", "Y"), ("false", "TRUE"), ("0.0", "1.0")]),
    case=st.sampled_from([str, str.upper, str.title]),
    pack=st.sampled_from([bytes, gzip.compress, lambda content: zipped(loans=content)]),
    habits=st.sets(st.sampled_from(["comma", "percent", "title", "total", "blank", "shuffle"])),
)
def test_resaved_text_reads_alike(
    separator, encoding, newline, dates, money, flags, case, pack, habits
):
    rows = ROWS.sample(frac=1, random_state=1) if "shuffle" in habits else ROWS.copy()
    marks = str.maketrans(",.", ".,") if "comma" in habits else {}
    for name in ("period", "origination"):
        rows[name] = [
            (day - date(1899, 12, 30)).days if dates == "serial" else day.strftime(dates)
            for day in rows[name]
        ]
    rows["balance"] = [money.format(value).translate(marks) for value in rows["balance"]]
    sign = "%" if "percent" in habits else ""
    rows["interest_rate"] = [f"{value}{sign}".translate(marks) for value in rows["interest_rate"]]
    rows["score"] = rows["score"].astype(int)
    for name in ("default", "prepaid"):
        rows[name] = [flags[value] for value in rows[name]]
    lines = rows.rename(columns=case).to_csv(index=False, sep=separator).splitlines()
    padding = separator * (rows.shape[1] - 1)
    if "blank" in habits:
        lines[5:5] = ["", padding]
    if "title" in habits:
        lines[:0] = [f"Mortgage book{padding}", "As of 2014", ""]
    if "total" in habits:
        lines.append(f"Total{separator}{separator}{separator}{separator}99")
    assert_reads_clean(upload(pack((newline.join(lines) + newline).encode(encoding))))


def test_excel_with_a_title_and_a_cover_sheet(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx", engine="xlsxwriter") as book:
        pd.DataFrame({"About": ["Monthly extract"]}).to_excel(book, sheet_name="Cover", index=False)
        ROWS.to_excel(book, sheet_name="Loans", index=False, startrow=2, startcol=1)
        book.sheets["Loans"].write(0, 0, "Mortgage book")
    assert_reads_clean(tmp_path / "a.xlsx")


def test_stata_and_parquet(tmp_path):
    dated = ROWS.astype({"period": "datetime64[ns]", "origination": "datetime64[ns]"})
    dated.rename(columns={"default": "defaulted"}).to_stata(
        tmp_path / "a.dta", write_index=False, version=118
    )
    dated.to_parquet(tmp_path / "a.parquet")
    assert_reads_clean(tmp_path / "a.dta")
    assert_reads_clean(tmp_path / "a.parquet")


@pytest.mark.parametrize("name", ["few.sas7bdat", "few.xpt"])
def test_sas_files_written_by_r(name):
    rows = pd.read_csv(REFERENCE / "panel.csv").head(200)
    portfolio = riskcore.read(REFERENCE / name)
    assert (portfolio.rows, portfolio.defaults) == (200, rows["default"].sum())
    assert all_rows(portfolio).values("score").sum() == rows["score"].sum()


def test_several_files_of_one_layout():
    first, second = ROWS.iloc[:200], ROWS.iloc[200:, ::-1].rename(columns=str.upper)
    assert_reads_clean(upload(zipped(a=first.to_csv(index=False), b=second.to_csv(index=False))))


def test_an_origination_table_beside_a_performance_table():
    static = ["id", "origination", "score", "region"]
    loans = ROWS[static].drop_duplicates().astype({"id": int})
    assert_reads_clean(loans, ROWS.drop(columns=static[1:]))
    assert says(riskcore.read([loans[1:], ROWS.drop(columns=static[1:])]), "Not in", "1 loan")


def test_rates_and_ltv_as_fractions_give_the_same_loss():
    def loss(scale):
        rows = ROWS.assign(
            interest_rate=ROWS["interest_rate"] / scale, current_ltv=ROWS["balance"] / 3000 / scale
        )
        portfolio = riskcore.read(rows)
        return riskcore.project(
            riskcore.fit(portfolio, covariates=["current_ltv"]), portfolio
        ).expected_loss

    assert loss(100) == pytest.approx(loss(1))


def test_an_ambiguous_mark_is_a_question():
    content = b"default;amount\n0;120.500\n1;80.250\n"
    with pytest.raises(RiskcoreError, match=r"'amount'.*120\.500.*Say which") as error:
        riskcore.read(upload(content))
    assert error.value.remedy == Remedy("decimal-comma")
    assert_allclose(
        all_rows(riskcore.read(upload(content), decimal_comma=True)).values("amount"),
        [120500, 80250],
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN[:-20], "cut off"),
        (CLEAN.replace(b"\n00003,", b"\n00003,x,", 1), r"line \d+ has 10 fields"),
        (CLEAN.replace(b"\n00003,", b'\n"00003,', 1), "quotation mark|cut off"),
        (gzip.compress(CLEAN)[:-50], "damaged"),
        (zipped(a=CLEAN)[:-50], "damaged or incomplete"),
        (CLEAN.partition(b"\n")[2], "no header row"),
        (b"%PDF-1.7 and so on", "Save it as CSV"),
        (
            b",".join(b"c%d" % n for n in range(2001)) + b"\n" + b"1," * 2000 + b"1",
            "limit is 2,000",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damage_is_named(content, message):
    with pytest.raises(RiskcoreError, match=message):
        riskcore.read(upload(content))


def test_an_archive_that_swells_is_refused():
    with pytest.raises(RiskcoreError, match="limit"):
        riskcore.read(upload(zipped(a=b"0" * (2**28 + 1))))


@settings(max_examples=150)
@given(
    form=st.sampled_from(["csv", "gz", "parquet", "xlsx", "dta"]),
    place=st.floats(0, 1),
    junk=st.binary(max_size=6) | st.text(',;"\n-.0e9 ', max_size=4).map(str.encode),
    removed=st.sampled_from([0, 1, 5, 100, 10**6]),
)
def test_random_damage_never_gives_a_traceback(form, place, junk, removed):
    saved, rows = io.BytesIO(), ROWS.head(40).astype(str).rename(columns={"default": "bad"})
    {
        "csv": lambda: rows.to_csv(saved, index=False),
        "gz": lambda: rows.to_csv(saved, index=False, compression={"method": "gzip", "mtime": 0}),
        "parquet": lambda: rows.to_parquet(saved),
        "xlsx": lambda: rows.to_excel(saved, index=False, engine="xlsxwriter"),
        "dta": lambda: rows.to_stata(saved, write_index=False),
    }[form]()
    content = saved.getvalue()
    cut = int(place * len(content))
    try:
        portfolio = riskcore.read(upload(content[:cut] + junk + content[cut + removed :]))
    except RiskcoreError as error:
        assert "loans.csv" in str(error)
    else:
        assert 0 < portfolio.rows <= 41
