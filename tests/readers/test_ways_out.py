"""Files that need the user's word, and the remedies that are printed for them."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

import riskcore
from riskcore import Definitions, RiskcoreError, Spec
from riskcore.cli import cli
from riskcore.cohorts.table import RATE
from riskcore.data import columns as c
from riskcore.messages import Question
from riskcore.readers.coefficients import coefficients_from
from riskcore.readers.portfolios import read_economy
from tests.builders import all_rows, random_loans, says
from tests.readers.test_accounts import BOOK, CLEAN, LAST, counts


def file(text, name="table.csv"):
    upload = io.BytesIO(text.encode())
    upload.name = name
    return upload


def dated(form, day=1):
    days = pd.to_datetime(BOOK["period"]) + pd.Timedelta(days=day - 1)
    return BOOK.assign(period=days.dt.strftime(form))


@pytest.mark.parametrize(
    ("written", "stated"),
    [("%d%m%y", "%d%m%y"), ("%m%y", "MMYY"), ("m%my%y", "m%my%y"), ("%Y_%B", "%Y_%B")],
)
def test_any_date_format_can_be_stated(written, stated):
    text = dated(written).to_csv(index=False)
    numbers = pd.read_csv(file(text))  # without leading zeros
    for source in (file(text), numbers):
        portfolio = riskcore.read(source, date_formats={"period": stated})
        assert counts(portfolio) == CLEAN
        assert portfolio.calendar.name(portfolio.periods[-1]) == "2017-01"


def test_short_years_that_only_one_format_fits_need_no_statement():
    rows = pd.DataFrame({"id": 1, "quarter": ["y99q4", "y00q1"], "default": [0, 1]})
    assert riskcore.read(rows).periods == range(1999 * 4 + 3, 2000 * 4 + 1)
    rows = rows.assign(quarter=[930115, 930215])
    assert riskcore.read(rows).periods == range(1993 * 12, 1993 * 12 + 2)


def test_a_format_reaches_macro_files_and_the_command_line(run, tmp_path):
    dated("m%my%y").to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "m.csv").write_text("when,unemployment\n2015.1,5\n2015.2,6\n")
    files = ("inspect", tmp_path / "a.csv", "--macro", tmp_path / "m.csv")
    assert "--date-format period=FORMAT" in run(*files, status=2)
    formats = ("--date-format", "period=m%my%y", "--date-format", "when=%Y.%q")
    assert run(*files, *formats, "--json")["macro"] == ["unemployment"]


@pytest.mark.parametrize(
    ("formats", "message"),
    [({"period": "%m"}, "not a date format"), ({"perod": "%Y"}, "no column named")],
)
def test_a_wrong_format_is_refused(formats, message):
    with pytest.raises(RiskcoreError, match=message):
        riskcore.read(BOOK, date_formats=formats)


def test_columns_may_be_parted_by_spaces():
    text = LAST[["score", "default"]].to_string(index=False)
    assert counts(riskcore.read(file(text)))[::2] == CLEAN[::2]


def test_a_sheet_that_describes_the_columns_is_skipped(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        LAST[["id", "score", "default"]].to_excel(book, sheet_name="loans", index=False)
        meanings = [("id", "1 to 300"), ("score", "300 to 850"), ("default", "0=no, 1=yes")]
        pd.DataFrame(meanings).to_excel(book, sheet_name="key", index=False, header=False)
    assert says(riskcore.read(tmp_path / "a.xlsx"), "'key' describes columns")


QUARTERS = [f"2015-Q{n}" for n in range(1, 5)]
OECD = "LOCATION,INDICATOR,SUBJECT,FREQUENCY,TIME,Value\n" + "".join(
    f"{place},HOUSECOST,{kind},{'Q' if 'Q' in time else 'A'},{time},{base + n}\n"
    for place, kind, base in [("AA", "NOM", 100), ("AA", "REAL", 50), ("BB", "NOM", 70)]
    for n, time in enumerate(["2015", *QUARTERS])
)
BIS = f"Reference area,Value,Time Period,{','.join(QUARTERS)}\n" + "".join(
    f"{place},{kind},Q:{place[:2]}:{kind[0]}:628,{base},{base + 1},{base + 2},{base + 3}\n"
    for place, kind, base in [("AA:A", "N:Nom", 101), ("AA:A", "R:Real", 50), ("BB:B", "N:Nom", 70)]
)


@pytest.mark.parametrize(
    ("text", "keys"), [(OECD, ["LOCATION", "SUBJECT"]), (BIS, ["Reference area", "Value"])]
)
def test_house_price_downloads_ask_for_country_and_kind_at_once(text, keys):
    with pytest.raises(Question) as asked:
        read_economy(file(text))
    assert [part.keys[0] for part in asked.value.parts] == keys
    select = dict(zip(keys, ["AA", "Nom"], strict=True))
    economy, *_ = read_economy(file(text), Definitions(select=select))
    assert economy.series[economy.roles["house_prices"]].values.tolist() == [[101, 102, 103, 104]]


def test_several_countries_series_are_asked_about_and_one_series_forms_are_not():
    macro = pd.DataFrame({"date": QUARTERS, "Japan GDP growth": 1.0, "U.K. GDP growth": 2.0})
    with pytest.raises(Question, match="could each be 'gdp'"):
        read_economy(macro)
    economy, *_ = read_economy(macro, Definitions(select={"country": "U.K."}))
    assert economy.roles == {"gdp": "U.K. GDP growth"}
    assert read_economy(macro.set_axis(["date", "gdp_growth", "gdp_growth_lag1"], axis=1))


def test_questions_on_loans_dates_and_macro_files_come_together(run, tmp_path):
    rows = dated("%y%m%d").assign(status=1 + BOOK["default"]).drop(columns=["default", "prepaid"])
    rows.to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "m.csv").write_text(OECD)
    said = run("inspect", tmp_path / "a.csv", "--macro", tmp_path / "m.csv", status=2)
    assert re.findall(r"\(--([\w-]+)", said) == ["date-format", "status", "select", "select"]


def stray(column, cell):
    return BOOK.astype({column: str}).assign(
        **{column: lambda r: r[column].mask(r.index == 3, cell)}
    )


REFUSALS = {  # a file, and the answer to put in place of its remedy's placeholder
    "stray date": (stray("period", "soon"), ""),
    "stray number": (
        random_loans(300).assign(period=lambda r: r["period"].mask(r.index == 3, 99999)),
        "",
    ),
    "stray outcome": (stray("default", "maybe"), "unknown"),
    "date format": (dated("m%my%y"), "m%my%y"),
    "six digits": (dated("%y%m%d"), "%y%m%d"),
    "no outcome": (BOOK.rename(columns={"default": "z"}), "z"),
    "no period": (
        BOOK.assign(period=BOOK.groupby("id").cumcount() + 1, origination=0).rename(
            columns={"period": "w"}
        ),
        "w",
    ),
    "endless age": (stray("origination", "1911-01"), "1911-01"),
    "day first": (
        BOOK.assign(origination=np.where(BOOK["id"] % 2, "03/01/2015", "02/12/2014")),
        "day first",
    ),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_a_refusals_remedy_works(case):
    rows, answer = REFUSALS[case]
    with pytest.raises(RiskcoreError) as refused:
        riskcore.read(rows)
    remedy = refused.value.remedy
    key, _, value = remedy.value.rpartition("=")
    stated = Definitions().answering(remedy.setting, key, answer or value)
    assert riskcore.read(rows, definitions=stated).defaults == CLEAN[2]


def test_every_remedy_names_an_option():
    commands = typer.main.get_command(cli).commands.values()
    options = {name for each in commands for option in each.params for name in option.opts}
    source = "".join(path.read_text() for path in Path(riskcore.__file__).parent.rglob("*.py"))
    assert {f"--{name}" for name in re.findall(r'Remedy\(\s*"([\w-]+)"', source)} <= options


def test_counts_of_loans_and_defaults_take_roles():
    rows = pd.DataFrame({"Segment": "A", "Monthkey": range(1, 9), "N": 1000, "Bad": 10})
    cohorts = riskcore.read_cohorts(
        rows, None, Definitions(roles={"defaults": "Bad", "loans": "N"})
    )
    assert (cohorts.calendar.frequency, set(cohorts.table[RATE])) == ("month", {0.01})


def test_coefficients_are_numbers_as_in_any_other_file():
    text = "term;coefficient\nIntercept;(3,5)\nscore;0,012\n"
    assert coefficients_from(file(text)) == {"Intercept": -3.5, "score": 0.012}
    with pytest.raises(RiskcoreError, match="comes twice"):
        coefficients_from(file(text + "Score;1"))
    for cell in ("1,234", "5%"):
        with pytest.raises(RiskcoreError, match=cell):
            coefficients_from(file(f'term,coefficient\nscore,"{cell}"'))
    typed = Spec(family="typed", coefficients={"Intercept": -3, "score": 0.1, "Score": 0.2})
    with pytest.raises(RiskcoreError, match="comes twice"):
        riskcore.fit(riskcore.read(BOOK), typed)


def test_a_percent_sign_settles_a_small_rate():
    assert riskcore.read(BOOK.assign(interest_rate="0.25%")).rate_unit == 100


TAPE = LAST.query("period == '2017-01' and default + prepaid == 0").drop(
    columns=["default", "prepaid"]
)


@pytest.mark.parametrize("lacking", [[], ["id", "period"]])
def test_a_file_with_no_outcome_is_scored_but_not_fitted_to(lacking, run, tmp_path):
    BOOK.to_csv(tmp_path / "history.csv", index=False)
    TAPE.drop(columns=lacking).to_csv(tmp_path / "tape.csv", index=False)
    study = tmp_path / "study.json"
    run("fit", tmp_path / "history.csv", "--covariates", "score", "--save", study)
    dating = ("--starts", "2017-01") if lacking else ()
    scored = run("forecast", tmp_path / "tape.csv", "--study", study, *dating, "--json")
    assert scored["exposure"] == pytest.approx(TAPE["balance"].sum())
    whole = run("forecast", tmp_path / "history.csv", "--study", study, "--json")
    assert scored["pd"] == pytest.approx(whole["pd"], rel=0.02)
    assert "--study FILE" in run("fit", tmp_path / "tape.csv", status=2)


def test_applications_are_scored_at_the_end_of_the_macro_files():
    macro = pd.DataFrame({"date": QUARTERS, "unemployment": 5.0})
    rows = pd.DataFrame({"loan_amount": [100.0, 200.0], "score": [600, 700]})
    portfolio = riskcore.read(rows, macro, frequency="month")
    assert portfolio.calendar.name(portfolio.periods[0]) == "2015-12"
    assert all_rows(portfolio).values("balance").tolist() == [100, 200]


def test_a_loan_older_than_the_price_index_is_indexed_from_its_start():
    rows = BOOK.assign(origination="2010-01", original_balance=BOOK["balance"], original_ltv=60.0)
    macro = pd.DataFrame(
        {"date": pd.date_range("2015-06", periods=120, freq="MS"), "hpi": [100] + [125] * 119}
    )
    portfolio = riskcore.read(rows, macro, units={"hpi": "index"})
    found = all_rows(portfolio)
    expected = np.where(found.period > 2015 * 12 + 5, 48, 60)
    assert found.values(c.INDEXED_LTV) == pytest.approx(expected)
    assert says(portfolio, "'hpi' starts in 2015-06", "owing")
