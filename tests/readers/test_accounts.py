"""The accounts explain every loan and default, and catch a misreading that no rule foresaw."""

import io

import numpy as np
import pandas as pd
import pytest

import riskcore
from riskcore import Definitions, RiskcoreError
from riskcore.messages import Caution, Question, Remedy
from riskcore.readers.loans import shapes
from riskcore.readers.loans.outcomes import columns
from tests.builders import all_rows, random_loans, says

MONTHS = pd.period_range("2015-01", periods=25, freq="M")
BOOK = random_loans(300).assign(period=lambda rows: MONTHS[rows["period"]].astype(str))
BOOK["origination"] = "2015-01"
LAST = BOOK.groupby("id").tail(1)
DEFAULTS = int(BOOK["default"].sum())
CLEAN = (300, len(BOOK), DEFAULTS)
ONE_ROW = LAST.drop(columns="balance").rename(columns={"period": "end_date"})


def counts(portfolio):
    return portfolio.loans, portfolio.rows, portfolio.defaults


def warnings(portfolio):
    return [note for note in portfolio.notes if isinstance(note, Caution)]


def account(portfolio, name="Loans", column="loans"):
    table = portfolio.quality.accounts_table().query("account == @name")
    return table.set_index("line")[column].to_dict()


def remedied(rows, remedy, answer=None):
    text = remedy.value if answer is None else answer
    return riskcore.read(rows, definitions=Definitions().stating(remedy.setting, text))


@pytest.mark.parametrize("rows", [BOOK, ONE_ROW, LAST[["default", "score"]]])
def test_a_clean_file_has_no_warning(rows):
    portfolio = riskcore.read(rows)
    assert warnings(portfolio) == []
    assert account(portfolio, column="defaults") == {"In the files": DEFAULTS, "Used": DEFAULTS}


def test_each_account_adds_up_and_a_filter_is_a_named_reason(run, tmp_path):
    BOOK.to_csv(tmp_path / "loans.csv", index=False)
    printed = run("inspect", tmp_path / "loans.csv", "--filter", "score>=700", "--json")
    lines = pd.DataFrame(printed["accounts"]).set_index(["account", "line"])
    for name in ("Loans", "Last period"):
        amounts = lines.loc[name, ["loans", "balance"]].astype(float)
        assert amounts[:-1].sum().tolist() == pytest.approx(amounts.iloc[-1].tolist())
    low = LAST[LAST["score"] < 700]
    owed = low.loc[low["period"] == "2017-01", "balance"].sum()
    left_out = lines.loc["Loans", "less: filter score>=700"]
    assert left_out.tolist() == [-len(low), -low["default"].sum(), -owed]
    assert not [each for each in printed["findings"] if each["severity"] == "warning"]


def cured():
    """Of 60 loans, 20 default and cure, and 10 are in default throughout."""
    rows = pd.DataFrame({"id": np.repeat(range(60), 6), "period": [*MONTHS[1:7].astype(str)] * 60})
    flag = (rows["id"] < 10) | ((rows["id"] >= 40) & (rows["period"] == "2015-04"))
    return rows.assign(default=flag * 1, origination="2014-01")


def test_defaults_that_cure_are_counted_beside_loans_that_start_in_default():
    portfolio = riskcore.read(cured())
    assert account(portfolio, column="defaults") == {
        "In the files": 30,
        "less: in default when first seen": -10,
        "Used": 20,
    }
    assert warnings(portfolio) == []


def test_the_accounts_catch_a_rule_that_erases_defaults(monkeypatch):
    monkeypatch.setattr(shapes, "repeats_its_outcome", lambda frame: True)
    portfolio = riskcore.read(cured())
    assert account(portfolio, column="defaults")["less: unexplained"] == -20
    assert says(portfolio, "Of 30 loans marked as defaulted, 20 count as no default")


def test_defaults_with_no_date_are_said_to_be_defaults():
    undated = ONE_ROW.index[ONE_ROW["default"] == 1][:9]
    portfolio = riskcore.read(ONE_ROW.assign(end_date=ONE_ROW["end_date"].drop(undated)))
    assert says(portfolio, f"Of {DEFAULTS} loans marked as defaulted, 9", "too low", "'end_date'")


def test_an_interval_of_no_length_leaves_the_one_before_it():
    rows = pd.DataFrame(
        [(n, *each) for n in range(3) for each in [(12, 12, 1), (0, 5, 0), (5, 12, 0)]],
        columns=["id", "start", "stop", "event"],
    )
    assert counts(riskcore.read(rows)) == (3, 36, 3)


def test_a_cut_off_export_is_a_warning_whose_filter_mends_it():
    cut = (BOOK["period"] == "2017-01") & (BOOK["id"] % 5 == 0)
    (warning,) = warnings(riskcore.read(BOOK[~cut]))
    assert f"({cut.sum()}, owing {BOOK['balance'][cut].sum():,.0f})" in warning
    lines = account(riskcore.read(BOOK[~cut]), "Last period")
    assert lines["less: no row and no exit"] == -cut.sum()
    assert warnings(remedied(BOOK[~cut], warning.remedy)) == []


@pytest.mark.parametrize("order", [1, -1])
def test_a_record_starts_on_its_start_date_and_not_in_its_vintage(order):
    rows = ONE_ROW.drop(columns="origination").assign(vintage=2010, start_date="2015-01")
    assert counts(riskcore.read(rows.iloc[:, ::order])) == CLEAN
    (warning,) = warnings(riskcore.read(rows, roles={"entry": "", "origination": "vintage"}))
    assert warning.remedy == Remedy("role", "entry=COLUMN")
    assert warnings(remedied(rows, warning.remedy, "entry=start_date")) == []


def only_changes(rows):
    exits = rows.index.isin(LAST.index[LAST["default"] + LAST["prepaid"] > 0])
    return rows[exits | (rows["period"] == "2015-02") | (rows["id"] == rows["id"].max())]


def test_a_row_only_at_each_change_is_asked_about_and_can_hold():
    with pytest.raises(Question) as asked:
        riskcore.read(only_changes(BOOK))
    assert asked.value.remedy == Remedy("gaps", "hold|skip")
    held = riskcore.read(only_changes(BOOK), gaps="hold")
    assert counts(held) == CLEAN
    ages = [all_rows(each).values("Loan age").tolist() for each in (held, riskcore.read(BOOK))]
    assert ages[0] == ages[1]
    assert riskcore.read(only_changes(BOOK), gaps="skip").rows == len(only_changes(BOOK))


@pytest.mark.parametrize(
    ("codes", "role"), [("12", "event"), ("12", "default"), (("100", "450"), "event")]
)
def test_a_lenders_own_codes_are_asked_about(codes, role):
    rows = LAST[["score"]].assign(status=np.array(list(codes))[LAST["default"]])
    with pytest.raises(Question) as asked:
        riskcore.read(rows, roles={role: "status"})
    assert sorted(asked.value.keys) == list(codes)
    stated = dict(zip(codes, ["current", "default"], strict=True))
    assert riskcore.read(rows, roles={role: "status"}, statuses=stated).defaults == DEFAULTS


def test_the_accounts_catch_codes_that_are_read_as_days(monkeypatch):
    monkeypatch.setattr(columns, "_event_coding", lambda *_: "status")
    with pytest.raises(Question, match="300 of 300 loans are in default"):
        riskcore.read(LAST[["score"]].assign(status=100 + 350 * LAST["default"]))


def test_a_file_of_mostly_defaults_is_read_once_that_is_confirmed():
    rows = LAST[["score"]].assign(default=1 - LAST["default"])
    assert riskcore.read(rows, statuses={"0": "default", "1": "current"}).defaults == DEFAULTS
    assert says(riskcore.read(rows, statuses={"1": "default"}), "Most loans default")


def test_any_run_of_nines_is_suspect():
    rows = LAST[["default"]].assign(income=np.where(LAST["id"] < 5, 99_999_999, LAST["score"]))
    (warning,) = warnings(riskcore.read(rows))
    assert warnings(remedied(rows, warning.remedy)) == []


@pytest.mark.parametrize(("pds", "unit"), [([44, 180], "basis points"), ([8, 25], "percent")])
def test_a_pd_is_never_certain_where_another_unit_fits(pds, unit):
    portfolio = riskcore.read(BOOK.assign(pd=np.array(pds)[BOOK["id"] % 2]))
    (line,) = portfolio.reading.where(name="pd")
    assert (line.unit, line.basis) == (unit, "guessed")


def test_a_pd_far_from_the_files_own_record_is_a_warning():
    rows = BOOK.assign(pd=np.array([60, 95])[BOOK["id"] % 2], default=BOOK["default"] * 0)
    (warning,) = (each for each in warnings(riskcore.read(rows)) if each.subject == "pd")
    assert not says(remedied(rows, warning.remedy, "pd=basis points"), "averages")


def _blank(rows, column, random, share):
    return rows.assign(**{column: rows[column].mask(random.random(len(rows)) < share)})


def _dated(rows, form):
    return rows.assign(period=pd.to_datetime(rows["period"]).dt.strftime(form))


def _coded(rows, *codes):
    status = np.array(codes)[rows["default"] + 2 * rows["prepaid"]]
    return rows.drop(columns=["default", "prepaid"]).assign(status=status)


# At most one of each group is applied, in this order.
DISGUISES = [
    [
        lambda rows, _: only_changes(rows),
        lambda rows, r: rows[(rows["period"] < "2017-01") | (r.random(len(rows)) > 0.2)],
        lambda rows, r: rows[r.random(len(rows)) > 0.1],
        lambda rows, r: pd.concat([rows, rows.sample(200, random_state=r)]),
        lambda rows, r: rows.sample(frac=1, random_state=r),
    ],
    [
        lambda rows, _: _coded(rows, 1, 2, 3),
        lambda rows, _: _coded(rows, 100, 450, 500),
        lambda rows, _: _coded(rows, "Current", "Charged off", "Paid off"),
        lambda rows, _: rows.assign(default=1 - rows["default"]),
        lambda rows, _: rows.assign(default=1 + rows["default"]),
        lambda rows, _: rows.assign(**rows.groupby("id")[["default", "prepaid"]].transform("max")),
        lambda rows, r: _blank(rows, "default", r, 0.1),
    ],
    [
        lambda rows, _: _dated(rows, "%y%m%d"),
        lambda rows, _: _dated(rows, "%d%m%y"),
        lambda rows, _: _dated(rows, "%d/%m/%Y"),
        lambda rows, _: _dated(rows, "m%my%y"),
        lambda rows, r: _blank(rows, "period", r, 0.05),
    ],
    [lambda rows, r: _blank(rows, "id", r, 0.05), lambda rows, _: rows.iloc[:, ::-1]],
]


@pytest.mark.parametrize("seed", range(6))
def test_a_disguised_book_gives_the_clean_counts_or_a_warning_or_a_question(seed):
    random = np.random.default_rng(seed)
    for _ in range(8):
        rows = BOOK
        for group in DISGUISES:
            if random.random() < 0.5:
                rows = group[random.integers(len(group))](rows, random)
        separator = random.choice(list(",;\t" + ("" if rows.isna().any(axis=None) else " ")))
        file = io.BytesIO(rows.to_csv(index=False, sep=separator).encode())
        try:
            portfolio = riskcore.read(file)
        except RiskcoreError as error:
            assert error.remedy
            continue
        assert warnings(portfolio) or counts(portfolio) == CLEAN
        assert "less: unexplained" not in account(portfolio)
