"""The typical loan by period and by age, and the house value, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import riskcore
from riskcore import Analysis, Spec, Study
from riskcore.data.rows import Rows
from tests.builders import all_rows, estimates
from tests.conftest import SIMULATED


@pytest.fixture(scope="module")
def book():
    return riskcore.read(SIMULATED, derived=("House value",))


def analysed(book, **choices):
    return Analysis(book, Study(spec=Spec(**choices)))


def test_a_pd_by_quintile_and_period_chains_that_years_hazards(book):
    terms = ("credit_score", "unemployment_rate")
    analysis = analysed(book, covariates=terms, baseline="none", prepayment=False, extraordinary=())
    level, score, jobless = estimates(analysis.model())
    table = analysis.what_if_by_period("credit_score")
    assert len(table) == 5 * (len(book.periods) - 12)
    for row in table[table["period"] == "2013-06"].itertuples():
        year = book.economy.series["unemployment_rate"].at(2013 * 12 + 5 + np.arange(1, 13))
        hazards = expit(level + score * row.value + jobless * year)
        assert row.pd == pytest.approx(1 - np.prod(1 - hazards))


def test_the_age_baseline_is_the_papers_polynomial_with_all_else_fixed(book):
    terms = ("House value", "Balance over schedule")
    analysis = analysed(book, family="cloglog", covariates=terms, baseline="polynomial")
    slopes = estimates(analysis.model()).filter(like="Loan age").to_numpy()
    table = analysis.age_baseline().set_index("age")["against_one_year"]
    age = table.index.to_numpy()[:120]
    baseline = slopes @ [age, age**2, np.log(age), np.log(age) ** 2]
    assert_allclose(table[age], np.exp(baseline - baseline[11]), rtol=5e-3)


@pytest.mark.parametrize("family", ["cox", "weibull", "transition", "multinomial"])
def test_other_families_have_an_age_baseline(book, family):
    ratios = analysed(book, family=family, covariates=("dti",)).age_baseline()["against_one_year"]
    assert np.isfinite(ratios).all()
    assert 1 in set(ratios)
    assert ratios.max() > 1


def test_the_house_value_is_the_balance_over_the_ltv_and_then_follows_prices(book):
    rows = all_rows(book)
    value = 100 * rows.values("balance") / rows.values("current_ltv")
    assert_allclose(rows.values("House value"), value)
    start = book.periods[100]
    index = rows.partition.active_at(start)
    ahead = Rows(book, rows.partition, book.economy, index, np.array([[1], [24]]))
    prices = book.economy.series["house_price_index"].at(start + np.array([0, 1, 24]))
    assert_allclose(ahead.values("House value"), np.outer(prices[1:] / prices[0], value[index]))


def test_the_house_value_outlasts_period_effects_where_the_index_does_not(book):
    terms = ("House value", "balance", "house_price_index")
    model = riskcore.fit(book, covariates=terms, period_effects=True, prepayment=False)
    assert "house_price_index" not in model.covariates
    value = model.coefficients.set_index("term").loc["House value"]
    assert value["estimate"] < -2 * value["std_error"]


def test_a_count_of_few_values_takes_each(book):
    table = Analysis(book).what_if_curves("Months late").query("step == 12")
    assert table["value"].tolist() == [0, 1]  # no active loan of this book is later
    assert table["cumulative_pd"].is_monotonic_increasing


def test_the_command_gives_both(run):
    flags = ["--covariates=dti", "--what-if=dti", "--age-baseline"]
    assert {"what_if_by_period", "age_baseline"} < run("curves", SIMULATED, *flags, "--json").keys()
