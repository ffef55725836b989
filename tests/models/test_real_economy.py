"""What keeps a model sane in an economy unlike its history: leaps and priors."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import riskcore
from riskcore import Analysis, RiskcoreError, Scenario, Shock, Spec, Study
from riskcore.forecast.projection import Projector
from riskcore.models.terms import priors
from tests.builders import estimates, random_loans, read, says, until_exit
from tests.conftest import SIMULATED

NAMED = ("credit_score", "current_ltv", "unemployment_rate")


@pytest.fixture(scope="module")
def files():
    macro = pl.read_csv(SIMULATED / "macro.csv", try_parse_dates=True)
    return pl.read_parquet(SIMULATED / "loans.parquet"), macro


@pytest.fixture(scope="module")
def locked_down(files):
    """Unemployment leaps by 11 points in April 2022, and no borrower feels it."""
    loans, macro = files
    since = (pl.col("month").dt.year() - 2022) * 12 + pl.col("month").dt.month() - 4
    leap = pl.when(since >= 0).then(11 * 0.8 ** since.cast(float)).otherwise(0)
    return riskcore.read(loans, macro.with_columns(pl.col("unemployment_rate") + leap))


def test_a_leap_does_not_blow_up_the_forecasts(locked_down):
    def peak(**choices):
        spec = Spec(covariates=("unemployment_rate", "credit_score"), **choices)
        result = riskcore.backtest(locked_down, spec, first_origin="2022-01", refit_every=24)
        return result.windows["predicted"].max() / result.windows["predicted"][0]

    assert peak() < 1.3
    assert peak(extraordinary=()) > 1.8


def test_extraordinary_periods_are_shown_and_can_be_overruled(locked_down, files):
    def fit(portfolio=locked_down, **choices):
        return riskcore.fit(portfolio, covariates=["unemployment_rate"], **choices)

    found, none = fit(), fit(extraordinary=())
    stated = fit(extraordinary="2022-04..2022-06")
    assert found.tables["Extraordinary periods"]["first"].tolist() == ["2022-04"]
    assert stated.tables["Extraordinary periods"]["last"].tolist() == ["2022-06"]
    (note,) = (note for note in found.notes if note.remedy)
    assert (note.severity, note.remedy.setting) == ("warning", "extraordinary")
    assert not says(none, "extraordinary")
    true = estimates(fit(riskcore.read(*files)))["unemployment_rate"]
    assert estimates(found)["unemployment_rate"] == pytest.approx(true, rel=0.05)
    assert estimates(none)["unemployment_rate"] < 0.85 * true
    with pytest.raises(RiskcoreError, match="ends before it starts"):
        fit(extraordinary="2022..2021")


def test_a_saved_model_ignores_a_leap_that_comes_later(locked_down):
    april = locked_down.periods[-1] - 32
    spec = Spec(covariates=("unemployment_rate",))
    study = Study.from_json(Study(spec=spec).with_fit(locked_down.until(april - 1)).to_json())
    before, after = (Analysis(locked_down.until(last), study) for last in (april - 1, april))
    assert after.projection().pd < 1.4 * before.projection().pd
    assert says(after.projection(), "middle of an extraordinary move")
    assert not says(before.projection(), "extraordinary")


def book(count, slope, swing=0.3, periods=24, seed=0):
    """Quarterly loans whose log odds rise by `slope` a point of unemployment, and with LTV."""
    random = np.random.default_rng(seed)
    rows = pd.MultiIndex.from_product([range(count), range(1, periods + 1)], names=["id", "period"])
    rows = rows.to_frame(index=False).assign(origination=0, prepaid=0, balance=1000)
    rows["unemployment"] = 6 + swing * np.sin(rows["period"] / 3)
    rows["ltv"] = random.uniform(50, 100, count).round()[rows["id"]] - rows["period"] / 10
    odds = -5 + slope * (rows["unemployment"] - 6) + 0.03 * (rows["ltv"] - 75)
    return until_exit(rows.assign(default=(random.logistic(size=len(rows)) < odds) * 1))


def with_priors(rows, **choices):
    choices = {"covariates": ["ltv", "unemployment"], "baseline": "none"} | choices
    return riskcore.fit(read(rows, frequency="quarter"), priors=True, **choices)


def test_a_prior_gives_the_penalised_maximum():
    rows = book(600, 0)
    x = np.column_stack([np.ones(len(rows)), rows["ltv"]])
    mean, spread = priors.PER_POINT["ltv"]

    def loss(beta):
        likelihood = rows["default"] @ (x @ beta) - np.logaddexp(0, x @ beta).sum()
        return ((beta[1] - mean) / spread) ** 2 / 2 - likelihood

    best = minimize(loss, [-6, 0.02], method="Nelder-Mead", options={"xatol": 1e-8}).x
    model = with_priors(rows, covariates=["ltv"])
    assert_allclose(estimates(model), best, rtol=1e-3)
    assert abs(model.tables["Priors"]["from_the_data_alone"][0] / best[1] - 1) > 0.1


@pytest.mark.parametrize("family", ["logit", "cloglog", "cox"])
def test_a_calm_history_keeps_the_prior_and_a_long_rough_one_overrules_it(family):
    def slope(rows):
        # Loans of all ages meet each quarter, or Cox's baseline would take up the economy.
        rows = rows.assign(origination=-(rows["id"] % 20))
        return estimates(with_priors(rows, family=family))["unemployment"]

    assert priors.PER_POINT["unemployment"][0] < slope(book(3000, 0.3)) < 0.12
    assert slope(book(3000, 0.3, swing=4, periods=80)) == pytest.approx(0.3, abs=0.04)


def test_priors_follow_the_unit():
    rows = book(600, 0.1)
    in_fractions = rows.assign(ltv=rows["ltv"] / 100, unemployment=rows["unemployment"] / 100)
    plain = estimates(with_priors(rows))
    assert_allclose(estimates(with_priors(in_fractions)) / [1, 100, 100], plain, rtol=1e-4)
    standard = with_priors(rows, standardise=True)
    assert estimates(standard).iloc[1] == pytest.approx(plain["ltv"] * rows["ltv"].std(), rel=1e-4)


def test_a_calm_book_is_warned_of_and_still_feels_a_recession():
    portfolio = read(book(1500, 0), frequency="quarter")
    severe = riskcore.preset("Severe", portfolio)

    def stressed(**choices):
        analysis = Analysis(portfolio, Study(spec=Spec(**choices)))
        return analysis.projection(severe, 12), analysis.projection(None, 12)

    result, baseline = stressed()
    assert 1.05 < result.pd / baseline.pd < 2
    (warning,) = (note for note in result.notes if "no full downturn" in note)
    assert warning.severity == "warning"
    blind, baseline = stressed(covariates=("ltv",))
    assert blind.pd == baseline.pd
    assert {"priors", "covariates"} <= {note.remedy.setting for note in blind.notes if note.remedy}
    (warning,) = (note for note in blind.notes if "PD does not depend on 'unemployment'" in note)
    assert warning.severity == "warning"


def test_a_book_with_a_downturn_is_not_warned(sample_model):
    assert not says(sample_model, "no full downturn")


def test_a_steep_slope_from_a_narrow_range_is_not_carried_into_a_recession():
    portfolio = read(book(4000, 2.0), frequency="quarter")
    model = riskcore.fit(portfolio, baseline="none")
    assert model.tables["Priors"].set_index("term")["from_the_data_alone"].max() > 1
    calm, far = (
        riskcore.project(model, portfolio, Scenario(shocks=(Shock("unemployment", size),)))
        for size in (0, 5)
    )
    assert 1.1 < far.pd / calm.pd < 3
    assert says(far, "outside the range seen in training")


def test_the_start_of_a_history_gets_no_term_of_its_own(files):
    loans, macro = files
    portfolio = riskcore.read(loans, macro.filter(pl.col("month") >= loans["month"].min()))
    for family in ("logit", "transition"):
        terms = riskcore.fit(portfolio, family=family, min_iv=0).table["term"]
        assert terms.str.contains(r"\(lag").any()
        assert not terms.str.contains(r"\(lag \d+\) \(missing\)").any()


def test_more_early_arrears_raise_the_forecast_before_any_default(files):
    loans, macro = files
    late = (pl.col("month") == pl.col("month").max()) & (pl.col("days_past_due") == 0)
    late &= pl.col("loan_id").hash(1) % 12 == 0
    worse = loans.with_columns(days_past_due=pl.when(late).then(30).otherwise("days_past_due"))
    before, after = (riskcore.read(each, macro) for each in (loans, worse))
    model = riskcore.fit(before, family="transition", covariates=NAMED, recalibrate=True)
    usual, raised = (Projector(model, each).cycle[0].value for each in (before, after))
    assert raised > usual + 0.03


def test_cox_gives_no_loan_a_pd_of_zero():
    rows = random_loans(1500, periods=40)
    age = rows["period"] - rows["origination"]
    portfolio = read(rows[~rows["id"].isin(rows["id"][(rows["default"] == 1) & (age > 35)])])
    model = riskcore.fit(portfolio, family="cox", covariates=["score"])
    assert riskcore.project(model, portfolio).by_loan["pd"].min() > 1e-4
    cox = model.default.equation
    assert min(cox.baseline) == 0
    assert sum(cox.smoothed[:30]) == pytest.approx(sum(cox.baseline[:30]), rel=0.08)


def test_on_the_real_panel_no_cox_pd_is_zero_and_severe_feels_unemployment(real):
    cox = riskcore.project(riskcore.fit(real, family="cox"), real)
    assert cox.by_loan["pd"].min() > 0
    steps = Analysis(real).waterfall(riskcore.preset("Severe", real)).set_index("driver")
    assert steps.loc["uer_time", "added_loss"] > 0


def test_on_the_real_panel_the_allowance_is_steady(real_file):
    rows = pd.read_csv(real_file)
    allowances = [
        Analysis(riskcore.read(rows[rows["time"] <= last], frequency="quarter")).provisions().ifrs9
        for last in range(54, 61)
    ]
    assert pd.Series(allowances).pct_change().abs().max() < 0.3


@pytest.mark.parametrize("name", ["Mild", "Severe", "Replay"])
def test_a_preset_amid_a_leap_costs_about_what_it_did_before(locked_down, name):
    april = locked_down.periods[-1] - 32
    study = Study(spec=Spec(covariates=NAMED)).with_fit(locked_down.until(april - 1))
    before, amid = (
        Analysis(known, study).projection(riskcore.preset(name, known)).lifetime_pd
        for known in (locked_down.until(april - 1), locked_down.until(april))
    )
    assert 0.9 < amid / before < 1.35
    today = Analysis(locked_down, study).with_view(riskcore.View("2022-04"))
    if name != "Replay":  # today's worst years are others
        assert today.projection(riskcore.preset(name, locked_down)).lifetime_pd == pytest.approx(
            amid, 0.02
        )


def test_stated_periods_that_miss_the_leap_are_a_warning(locked_down):
    model = riskcore.fit(locked_down, covariates=NAMED, extraordinary="2022-03")
    assert says(model, "the stated periods do not hold")


def test_a_macro_history_that_starts_at_the_peak_does_not_hold_it(files):
    loans, macro = (each.filter(pl.col("month") >= pl.date(2022, 4, 1)) for each in files)
    leap = 11 * 0.8 ** pl.int_range(pl.len()).cast(float)
    portfolio = riskcore.read(loans, macro.with_columns(pl.col("unemployment_rate") + leap))
    result = Analysis(portfolio, Study(spec=Spec(covariates=NAMED))).projection()
    assert result.macro["unemployment_rate"].max() < 7
    assert says(result, "starts at a peak")


def test_on_yearly_data_the_balance_does_not_give_a_default_away():
    yearly = riskcore.read(frequency="year")
    assert "Balance over schedule" not in riskcore.fit(yearly).default_covariates


@pytest.mark.parametrize("seed", range(4))
def test_a_thin_book_keeps_ltv(seed):
    rows = book(400, 0.1, seed=seed)
    shuffled = np.random.default_rng(seed).uniform(50, 100, 400)[rows["id"]] - rows["period"] / 10
    model = riskcore.fit(read(rows.assign(ltv=shuffled), frequency="quarter"))
    assert estimates(model)["ltv"] > 0


def test_a_stated_prior_takes_the_usual_ones_place(run, tmp_path):
    book(1500, 0).to_csv(tmp_path / "calm.csv", index=False)
    options = [tmp_path / "calm.csv", "--frequency", "quarter", "--covariates", "unemployment"]
    (row,) = run("fit", *options, "--prior", "unemployment=0.19", "--json")["tables"]["Priors"]
    assert row["estimate"] == pytest.approx(0.19, abs=0.02)
    assert "log odds per point" in run("fit", *options, "--prior", "ltv=17", status=2)
