"""What a user can say about a file, and what is guessed, and shown, when they do not."""

import numpy as np
import pandas as pd
import pytest

import riskcore
from riskcore import Filter, Intervention, RiskcoreError, Spec, Study
from riskcore.cohorts.table import RATE
from riskcore.data import columns as c
from riskcore.messages import Question
from tests.builders import estimates, loan, random_loans, read, says
from tests.conftest import SIMULATED

ROWS = pd.read_parquet(SIMULATED / "loans.parquet").astype({"month": "datetime64[ns]"})


def line(portfolio, name, word=""):
    (found,) = portfolio.reading.where(name=name, word=word)
    return found


def tape(**statuses):
    words = np.repeat(list(statuses), list(statuses.values()))
    return pd.DataFrame({"loan_id": range(len(words)), "loan_status": words})


def column(portfolio, name):
    return portfolio.partitions[0].numbers(name)


def test_every_column_has_a_line_with_its_basis():
    portfolio = riskcore.read(ROWS, uses={"channel": "ignore"})
    assert [each.name for each in portfolio.reading.where(part="column")] == list(ROWS)
    found = {name: line(portfolio, name) for name in ("interest_rate", "channel", "dti")}
    assert [(each.meaning, each.basis) for each in found.values()][1:] == [
        ("ignore", "stated"),
        ("covariate", "certain"),
    ]
    assert (found["interest_rate"].meaning, found["interest_rate"].unit) == ("rate", "percent")
    assert line(portfolio, "exit", "Prepaid").meaning == "prepaid"
    vague = riskcore.read(random_loans().rename(columns={"default": "y"}))
    assert line(vague, "y").basis == "guessed"


def test_a_study_keeps_the_reading_but_no_cell_and_says_what_is_read_otherwise():
    portfolio = riskcore.read(ROWS)
    text = Study(spec=Spec(covariates=("dti",))).with_fit(portfolio).to_json()
    assert ROWS["loan_id"][0] not in text
    fitted = Study.from_json(text).fitted
    assert len(fitted.data.reading) == len(portfolio.reading)
    later = riskcore.read(ROWS, statuses={"Prepaid": "removed"})
    assert "Read differently: Prepaid" in fitted.differences(later)[0]


def test_all_unknown_words_are_listed_at_once_and_can_be_explained():
    rows = tape(**{"Current": 50, "Bankruptcy": 3, "Stage 3": 4, "Legal": 2, "Charged Off": 5})
    with pytest.raises(Question, match=r"'Bankruptcy' \(3 rows\), 'Stage 3' .*'Legal'") as asked:
        riskcore.read(rows)
    assert asked.value.keys == ["Bankruptcy", "Stage 3", "Legal"]
    statuses = {"bankruptcy": "default", "Stage 3": 120, "Legal": "60"}
    portfolio = riskcore.read(rows, statuses=statuses)
    assert (portfolio.loans, portfolio.defaults) == (64, 12)
    assert line(portfolio, "loan_status", "Legal").basis == "stated"
    assert riskcore.read(rows, statuses=statuses, default_after=60).defaults == 14


def test_statuses_in_another_language_are_asked_about(run, tmp_path):
    tape(laufend=40, ausgefallen=7, getilgt=9).to_csv(tmp_path / "tape.csv", index=False)
    assert "--status" in run("inspect", tmp_path / "tape.csv", status=2)
    meanings = ("laufend=current", "ausgefallen=default", "getilgt=prepaid")
    options = [part for each in meanings for part in ("--status", each)]
    result = run("inspect", tmp_path / "tape.csv", *options, "--json")
    assert (result["defaults"], result["prepayments"]) == (7, 9)


def test_an_odd_word_does_not_block_a_tape_that_has_days_past_due():
    rows = tape(**{"Current": 90, "Bankruptcy": 6, "Charged Off": 4})
    portfolio = riskcore.read(rows.assign(dpd=[0] * 93 + [120] * 3 + [0] * 4))
    assert (portfolio.loans, portfolio.defaults) == (100, 7)
    assert says(portfolio, "'Bankruptcy' (6 rows)")


def test_words_of_consumer_lenders():
    words = {"Outside policy. Status:Charged Off": 2, "Chargedoff": 3, "Completed": 10}
    portfolio = riskcore.read(tape(Current=20, **words, **{"Past Due (91-120 days)": 4}))
    assert portfolio.defaults == 9
    assert says(portfolio, "'Completed' is read as removed")


def test_a_stated_number_means_nothing_in_a_flag_beside_it():
    rows = pd.DataFrame({"default": [0, 0, 1, 0], "status": [0, 1, 0, 7]})
    portfolio = riskcore.read(
        rows, roles={"event": "status"}, statuses={"1": "prepaid", "7": "removed"}
    )
    assert (portfolio.defaults, portfolio.prepayments) == (1, 1)


def test_c_closes_a_loan_if_none_comes_back_from_it():
    def histories(*late):
        return read(
            *(
                loan(name, 1, 5, dlq=list(each)).drop(columns=["default", "prepaid"])
                for name, each in enumerate(late)
            )
        )

    closing = histories("00CCC", "01CCC", "00123", "00000")
    assert (closing.rows, closing.defaults) == (16, 1)
    assert says(closing, "'C' is read as removed")
    assert histories("C0C1C", "CC0CC", "C0123").rows == 15


def test_arrears_in_days_or_months():
    rows = pd.DataFrame({"delinquency": [0] * 80 + [1, 2, 3, 4, 7, 9, 11, 15, 18, 24, 32, 51]})
    assert riskcore.read(rows).defaults == 0
    assert riskcore.read(rows, units={"delinquency": "months"}).defaults == 10
    assert line(riskcore.read(rows), "delinquency").basis == "guessed"


def test_a_terms_unit_is_guessed_and_can_be_stated():
    rows = pd.DataFrame({"Term": [12, 36, 60, 36], "default": [0, 1, 0, 0]})
    assert line(riskcore.read(rows), "Term").unit == "months"
    panel = loan("a", 1, 3, "default", term=120)
    assert column(read(panel, units={"term": "quarters"}), c.REMAINING)[0] == 359
    with pytest.raises(RiskcoreError, match=r"column 'term' cannot have the unit 'percent'"):
        read(panel, units={"term": "percent"})
    with pytest.raises(RiskcoreError, match="Did you mean 'term'"):
        read(panel, units={"terms": "years"})


@pytest.mark.parametrize("name", ["current_ltv", "interest_rate", "balance"])
def test_the_remedy_for_a_change_of_unit_undoes_it(name):
    factor = 1000 if name == "balance" else 100
    changed = ROWS.assign(**{name: ROWS[name].where(ROWS["month"] >= "2016", ROWS[name] / factor)})
    (warning,) = (note for note in riskcore.read(changed).notes if "Change of unit" in note)
    definitions = riskcore.Definitions().stating(warning.remedy.setting, warning.remedy.value)
    assert " until 2015-12, " in warning.remedy.value
    converted = riskcore.read(changed, definitions=definitions)
    assert column(converted, name) == pytest.approx(column(riskcore.read(ROWS), name), rel=1e-6)
    assert [note for note in converted.notes if note.severity == "warning"] == []


def test_a_word_can_stand_for_missing():
    rows = random_loans()
    coded = rows.assign(score=rows["score"].map("{:,.1f}".format).where(rows["id"] % 3 > 0, "ND5"))
    (warning,) = (note for note in read(coded).notes if note.severity == "warning")
    assert warning.remedy.value == "score=ND5"
    blank = read(rows.assign(score=rows["score"].where(rows["id"] % 3 > 0)))
    for name in ("score", "*"):
        stated = read(coded, missing={name: ("nd5",)})
        np.testing.assert_array_equal(column(stated, "score"), column(blank, "score"))


def test_a_score_is_no_loan_id_and_an_unnamed_id_is_found():
    random = np.random.default_rng(0)
    dates = pd.date_range("2010-01", periods=200, freq="MS")
    rows = pd.DataFrame(
        {"points": random.integers(500, 850, 900), "booked": random.choice(dates, 900)}
    )
    portfolio = riskcore.read(rows.assign(default=random.random(900) < 0.1))
    assert (portfolio.loans, "id" in portfolio.roles) == (900, False)
    found = riskcore.read(ROWS.rename(columns={"loan_id": "k"}))
    assert (found.roles["id"], line(found, "k").basis) == ("k", "guessed")


def cross_section(size=1500):
    random = np.random.default_rng(1)
    score = random.normal(700, 50, size).round()
    return pd.DataFrame(
        {"score": score, "default": random.logistic(size=size) > 2 + (score - 700) / 40}
    )


def test_a_loan_number_stays_out_of_the_model():
    rows = cross_section().sort_values("default")
    numbers = np.sort(np.random.default_rng(0).choice(9 * 10**9, len(rows), replace=False)) + 10**9
    portfolio = riskcore.read(
        rows.assign(Ref10=numbers, income=np.random.default_rng(1).permutation(numbers))
    )
    assert riskcore.screen(portfolio).excluded == {"Ref10": "an identifier"}


def test_columns_that_restate_the_arrears_are_kept_out():
    rows = cross_section()
    days = np.where(rows.pop("default"), 95, np.arange(len(rows)) % 20 // 19 * 65)
    rows = rows.assign(DaysPastDue=days, DelinqBucket=days // 30, NumLate60=(days >= 60) * 1)
    portfolio = riskcore.read(rows)
    assert riskcore.fit(portfolio).covariates == ["score"]
    assert says(portfolio, "DelinqBucket, NumLate60")


def test_an_automatic_model_with_no_covariate_warns():
    model = riskcore.fit(riskcore.read(cross_section().assign(score=700)))
    assert [note.severity for note in model.notes if "no covariate" in note] == ["warning"]


def test_npl_is_an_outcome():
    rows = cross_section()
    assert riskcore.read(rows.rename(columns={"default": "NPL"})).defaults == rows["default"].sum()


def test_the_printed_equation_with_its_caps_gives_the_models_pds(run, tmp_path):
    rows = cross_section(4000)
    rows.loc[:5, "score"] = 9000
    rows.to_csv(tmp_path / "loans.csv", index=False)
    result = run("fit", tmp_path / "loans.csv", "--json")
    intercept, score = result["coefficients"]
    held = rows["score"].clip(score["floor"], score["cap"])
    pds = 1 / (1 + np.exp(-intercept["estimate"] - score["estimate"] * held))
    assert pds.sum() == pytest.approx(rows["default"].sum(), rel=1e-4)
    assert any("Winsorised: 'score'" in note for note in result["notes"])
    assert "Cap" in run("fit", tmp_path / "loans.csv")


def test_a_year_is_all_of_that_year():
    started = pd.to_datetime(ROWS.groupby("loan_id")["origination_month"].first()).dt.year
    for rule, expected in (
        ("<=2006", started <= 2006),
        ("=2006", started == 2006),
        (">=2006", started >= 2006),
    ):
        filters = (Filter.parse(f"origination_month{rule}"),)
        assert riskcore.read(ROWS, filters=filters).loans == expected.sum()
    portfolio = riskcore.read(ROWS, interventions=(Intervention("Relief", "2010", "2011Q1"),))
    assert len(portfolio.economy.policies["Relief"][0]) == 15
    by_year, by_month = (
        riskcore.fit(portfolio, covariates=["dti"], train_until=end) for end in (2015, "2015-12")
    )
    assert estimates(by_year).equals(estimates(by_month))


def spells(duration):
    return pd.DataFrame(
        {
            "loan_id": [1, 2, 3],
            "origination_date": ["2020-01", "2020-03", "2020-06"],
            "default": [1, 0, 0],
        }
    ).assign(duration_months=[10, duration, duration])


@pytest.mark.parametrize("code", [999, 99_999])
def test_a_duration_beyond_a_loans_life_is_named_and_can_mean_open(code):
    with pytest.raises(RiskcoreError, match=f"data row 2: {code} months") as refused:
        riskcore.read(spells(code))
    assert refused.value.remedy.value == f"duration_months={code}"
    assert riskcore.read(spells(code), missing={"duration_months": (code,)}).rows == 10 + 8 + 5


def test_an_age_beyond_a_loans_life_is_refused():
    rows = loan("a", 1, 3, "default").drop(columns="origination")
    with pytest.raises(RiskcoreError, match="900000000 months is beyond the 75 years"):
        read(rows.assign(loan_age=[1, 2, 900_000_000]))
    with pytest.raises(RiskcoreError, match="limit is 75 years"):
        read(rows.assign(origination=-900_000_000))


def test_entry_can_be_an_age_beside_dates():
    rows = spells(20).assign(seen_from=[4, 12, 0])
    portfolio = riskcore.read(rows, roles={"entry": "seen_from"})
    assert portfolio.rows == 6 + 8 + 20
    assert portfolio.calendar.label(portfolio.periods[0]) == "2020-06"


def test_days_since_1960():
    days = (pd.to_datetime(spells(5)["origination_date"]) - pd.Timestamp("1960")).dt.days
    portfolio = riskcore.read(spells(5).assign(origination_date=days))
    assert portfolio.periods == riskcore.read(spells(5)).periods
    assert says(portfolio, "days since 1960")
    as_excel = riskcore.read(
        spells(5).assign(origination_date=days), units={"origination_date": "excel days"}
    )
    assert as_excel.calendar.label(as_excel.periods[0]).startswith("1960")


def test_repeats_that_no_history_needs_do_not_stop_a_join():
    applications = pd.DataFrame({"id": ["a", "z", "z"], "income": [50, 60, 70]})
    portfolio = riskcore.read([loan("a", 1, 5, "default"), applications], frequency="month")
    assert set(column(portfolio, "income")) == {50}


def test_quoted_thousands_are_not_fields(tmp_path):
    rows = pd.DataFrame({"loan_id": [100_001, 100_002], "default": [0, 1]})
    amounts = {f"amount_{place}": ["1,355,187", "2,291,088"] for place in range(9)}
    rows.assign(**amounts).to_csv(tmp_path / "loans.csv", index=False)
    assert sorted(column(riskcore.read(tmp_path / "loans.csv"), "amount_3")) == [
        1_355_187,
        2_291_088,
    ]


@pytest.mark.parametrize(
    "first",
    [
        {"": range(60)},
        {"as_of_date": "2021-03-01"},
        {"applied": pd.date_range("2020", periods=60), "ltv": 80},
    ],
)
def test_loans_with_no_known_outcome_are_no_macro_file(run, tmp_path, first):
    rows = pd.DataFrame(dict(first, deny=["no", "yes", "no"] * 20, ratio=np.arange(60) / 100))
    rows.to_csv(tmp_path / "loans.csv", index=False)
    assert "--role default=COLUMN" in run("inspect", tmp_path / "loans.csv", status=2)


def test_each_ltv_has_its_own_unit():
    portfolio = riskcore.read(ROWS.assign(original_ltv=ROWS["original_ltv"] / 100))
    assert (portfolio.ltv_unit, portfolio.original_ltv_unit) == (100, 1)


def test_a_market_rate_that_starts_near_zero_is_in_percent():
    rates = pd.DataFrame({"period": range(1, 25), "market_rate": [0.1] * 14 + [2.5] * 10})
    economy = read(random_loans(), macro=rates).economy
    assert economy.point("market_rate") == economy.until(12).point("market_rate") == 1
    flat = rates.assign(market_rate=[0.1] * 14 + [0.25] * 10)
    assert read(random_loans(), macro=flat).economy.point("market_rate") == 0.01
    stated = read(random_loans(), macro=flat, units={"market_rate": "percent"})
    assert stated.economy.point("market_rate") == 1


def test_a_world_bank_download_asks_once_for_the_country(run, tmp_path):
    years = ",".join(f'"{year}"' for year in range(2000, 2026))
    rows = [
        f'"{name}","{name[:3].upper()}","Unemployment, total (%)","SL.UEM","",' + f"{rate}," * 25
        for name, rate in (("Arland", "7.5"), ("Borvia", "4.5"))
    ]
    header = f'"Country Name","Country Code","Indicator Name","Indicator Code",{years},'
    file = tmp_path / "bank.csv"
    file.write_text("\n".join(['"Data Source","Indicators",', "", header, *rows]))
    assert "Arland, Borvia" in run("inspect", "--macro", file, status=2)
    for choice in ("Country Code=BOR", "country=borvia"):
        (series,) = run("inspect", file, "--select", choice, "--json")["series"]
        assert (series["role"], series["from"], series["last_value"]) == (
            "unemployment",
            "2001",
            4.5,
        )


def test_public_rate_series_as_cohorts(run, tmp_path):
    months = pd.period_range("2010-01", periods=48, freq="M").astype(str)
    rates = np.round(2 + np.sin(np.arange(48) / 5), 2)
    pd.DataFrame({"DATE": months, "LATE30": rates}).to_csv(tmp_path / "one.csv", index=False)
    message = run("cohorts", tmp_path / "one.csv", status=2)
    assert "--role default_rate=LATE30" in message and "stock" in message
    assert (
        run("cohorts", tmp_path / "one.csv", "--role", "default_rate=LATE30", "--json")["rows"]
        == 48
    )
    wide = pd.DataFrame([rates, rates / 2], pd.Index(["North", "South"], name="Name"), months)
    wide.to_csv(tmp_path / "wide.csv")
    result = run("cohorts", tmp_path / "wide.csv", "--json")
    assert result["rows"] == 96
    assert "stock" in result["notes"][0]
    assert "horizon" in run("cohorts", tmp_path / "wide.csv", "--horizon", "-30", status=2)


def test_one_impossible_count_does_not_rescale_the_others():
    counts = pd.DataFrame({"quarter": [1, 2, 3], "defaults": [2, 4, 300], "loans": 100})
    assert riskcore.read_cohorts(counts).table[RATE].tolist() == [0.02, 0.04]
