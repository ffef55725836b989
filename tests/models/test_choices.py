"""The modeller's own choices: terms, selection level, reference classes and scope."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import riskcore
from riskcore import Analysis, RiskcoreError, Spec, Study
from riskcore.report import tables
from tests.builders import all_rows, estimates, random_loans, read, says


@pytest.fixture(scope="module")
def loans():
    """A cross-section of five years' lending, with the economy of each loan's month."""
    random = np.random.default_rng(4)
    month = random.integers(0, 60, 6000)
    rows = pd.DataFrame(
        {
            "origination_date": pd.period_range("2003-01", periods=60, freq="M")[month].astype(str),
            "ltv": random.uniform(40, 100, 6000).round(),
            "house_price": random.lognormal(12, 0.4, 6000).round(),
            "noise": random.normal(size=6000),
            "purpose": random.choice(["Buy", "Refinance", "Repair"], 6000, p=[0.6, 0.3, 0.1]),
            "unemployment": random.uniform(4, 11, 60).round(1)[month],
            "exchange": random.uniform(1, 2, 60).round(3)[month],
        }
    )
    odds = -6.5 + 0.03 * rows["ltv"] + 0.3 * rows["unemployment"] + (rows["purpose"] == "Repair")
    return rows.assign(default=(random.logistic(size=6000) < odds + 0.5 * (month >= 48)) * 1)


@pytest.fixture(scope="module")
def book(loans):
    return riskcore.read(loans)


def test_a_cross_section_has_vintages_and_reference_classes_as_in_statsmodels(loans, book):
    references = {"Vintage": 2005, "purpose": "refinance"}
    model = riskcore.fit(
        book, covariates=["ltv", "purpose"], vintage_effects=True, references=references
    )
    formula = "default ~ ltv + C(purpose, Treatment('Refinance')) + C(year, Treatment('2005'))"
    rival = smf.logit(formula, loans.assign(year=loans["origination_date"].str[:4])).fit(disp=0)
    ours = estimates(model)
    assert "Vintage: 2005" not in ours
    assert ours["Vintage: 2007"] == pytest.approx(rival.params.filter(like="T.2007").item(), 1e-5)
    assert ours["purpose: Buy"] == pytest.approx(rival.params.filter(like="T.Buy").item(), 1e-5)
    assert model.log_likelihood == pytest.approx(rival.llf)


@pytest.mark.parametrize("reference", ["over 60 to 80", "70"])
def test_a_reference_bin_moves_the_estimates_and_no_pd(book, reference):
    spec = Spec(covariates=("ltv",), shapes={"ltv": "bins"}, bins={"ltv": (60, 80)})
    first = riskcore.fit(book, spec)
    middle = riskcore.fit(book, spec, references={"ltv": reference})
    assert estimates(middle)["ltv: up to 60"] == pytest.approx(-estimates(first).iloc[1], 1e-5)
    saved = Study.from_json(Study().with_fit(book, middle).to_json()).model_for(book)
    assert_allclose(saved.hazards(all_rows(book))[0], first.hazards(all_rows(book))[0], 1e-5)


def test_a_reference_that_is_no_class_is_a_warning(book):
    model = riskcore.fit(book, covariates=["purpose"], references={"purpose": "Build"})
    assert says(model, "'Build' is no class", "Refinance")


def test_a_vintage_needs_a_date(loans):
    with pytest.raises(RiskcoreError, match="date of origination"):
        riskcore.fit(riskcore.read(loans.drop(columns="origination_date")), vintage_effects=True)


def test_the_scopes_split_a_cross_sections_columns(loans, book):
    names = ["ltv", "house_price", "unemployment", "exchange"]

    def kept(portfolio, scope):
        return riskcore.fit(portfolio, covariates=names, scope=scope).covariates

    assert (kept(book, "loan"), kept(book, "macro")) == (names[:2], names[2:])
    assert kept(riskcore.read(loans.drop(columns="origination_date")), "macro") == ["unemployment"]
    assert riskcore.fit(book, scope="macro").covariates[0] == "unemployment"
    assert says(riskcore.fit(book, covariates=["ltv"], scope="macro"), "describes the economy")


def test_the_selection_level_is_the_highest_p_value_kept(book):
    names = ["ltv", "noise"]
    p_value = riskcore.fit(book, covariates=names).coefficients["p_value"].iloc[-1]
    for level, kept in ((p_value + 0.03, names), (p_value - 0.03, ["ltv"])):
        for method in ("backward", "forward"):
            model = riskcore.fit(book, covariates=names, selection=method, significance=level)
            assert model.covariates == kept


def test_a_term_is_added_to_or_removed_from_the_automatic_ones(book):
    usual = set(riskcore.fit(book).covariates)
    assert usual == {"ltv", "purpose", "unemployment"}
    assert set(riskcore.fit(book, added="noise").covariates) == usual | {"noise"}
    assert set(riskcore.fit(book, removed=["purpose"]).covariates) == usual - {"purpose"}
    assert says(riskcore.fit(book, added="noise", scope="macro"), "outside the scope", "noise")
    with pytest.raises(RiskcoreError, match="both added and removed"):
        Spec(added=("ltv",), removed=("ltv",))


def test_estimates_stand_side_by_side(book):
    analysis = Analysis(book)
    table = tables.side_by_side(analysis.estimates()).set_index("term")
    assert {"Current model", "Without macro terms", "Macro terms only"} < set(table)
    own = analysis.model().coefficients.set_index("term").loc["unemployment"]
    cells = table.loc["unemployment"]
    assert cells["Current model"] == f"{own['estimate']:.3g} ({own['std_error']:.2g})***"
    assert cells["Without macro terms"] == ""


def test_a_loan_of_a_cross_section_gets_the_pd_of_statsmodels(loans, book, run, tmp_path):
    analysis = Analysis(book, Study(spec=Spec(covariates=("ltv", "purpose"))))
    rival = smf.logit("default ~ ltv + purpose", loans).fit(disp=0)
    changed = pd.DataFrame({"ltv": [95], "purpose": ["Repair"]})
    score = analysis.loan_score(changes={"ltv": 95, "purpose": "Repair"})
    assert score.pd == pytest.approx(rival.predict(changed).item(), 1e-5)
    assert set(score.drivers["name"]) == {"ltv", "purpose"}
    loans.assign(id=[f"L{n}" for n in loans.index]).to_csv(tmp_path / "loans.csv", index=False)
    printed = run("loan", tmp_path / "loans.csv", "--covariates=ltv,purpose", "--id=L7", "--json")
    assert printed["pd"] == pytest.approx(rival.predict()[7], 1e-5)


def test_the_commands_take_these_choices(loans, run, tmp_path):
    loans.to_csv(tmp_path / "loans.csv", index=False)
    flags = ["--add=noise", "--remove=ltv", "--reference=purpose=Repair", "--significance=0.01"]
    printed = run("compare", tmp_path / "loans.csv", *flags, "--estimates", "--json")
    terms = {row["term"] for row in printed["estimates"] if row["model"] == "Current model"}
    assert terms == {"Intercept", "noise", "purpose: Buy", "purpose: Refinance", "unemployment"}


def test_a_value_that_is_set_must_be_like_the_files(book):
    analysis = Analysis(book)
    assert analysis.loan_score("5", {"purpose": "repair"}).pd == pytest.approx(
        analysis.loan_score("5", {"purpose": "Repair"}).pd
    )
    assert says(analysis.loan_score("5", {"ltv": 0.9}), "Check its unit", "40 to 100")
    with pytest.raises(RiskcoreError, match="Boat"):
        analysis.loan_score("5", {"purpose": "Boat"})


def test_the_option_takes_a_cross_sections_ltv(loans):
    book = riskcore.read(loans.rename(columns={"ltv": "original_ltv"}).assign(id=loans.index))
    assert Analysis(book).option_terms("5").ltv == pytest.approx(loans["ltv"][5] / 100)


def test_the_economy_is_offered_whatever_its_information_value(book):
    assert riskcore.fit(book, min_iv=5).covariates[-1] == "unemployment"


def test_a_numbered_period_stands_for_its_vintage():
    rows = random_loans().assign(origination=lambda table: -(table["id"] % 36))
    choices = {"covariates": ["score"], "vintage_effects": True, "references": {"Vintage": -20}}
    assert says(riskcore.fit(read(rows), **choices), "against 'months -24 to -13'")
