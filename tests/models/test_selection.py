"""Which terms selection keeps, and in which order the others go."""

import numpy as np
import pandas as pd
import pytest

import riskcore
from riskcore.models.estimation.equation import DEFAULT
from riskcore.models.spec import Spec, Term
from riskcore.models.terms.choosing import TermChooser
from riskcore.models.terms.encoding import label_of
from riskcore.models.terms.learning import learn_encodings, predicts_whole_horizon
from riskcore.models.terms.selection import Selector
from tests.builders import until_exit

METHODS = ["backward", "forward", "stepwise"]


def kept(portfolio, **choices):
    chooser = TermChooser(portfolio, Spec(family="logit", baseline="none", **choices))
    return [label_of(each) for each in chooser.choose(DEFAULT)]


def balanced(defaults, size=1000):
    """Loans with x of 0 and 1, so many defaults in each, and a `noise` that is even in all four."""
    outcome = np.concatenate([np.arange(size) < count for count in defaults]).astype(int)
    columns = {"x": np.repeat([0, 1], size), "noise": np.arange(2 * size) % 2, "default": outcome}
    return pd.DataFrame(columns)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("defaults", "expected"), [((100, 126), []), ((100, 130), ["x"])])
def test_a_term_stays_at_the_five_percent_level(method, defaults, expected):
    """The log odds ratio over Woolf's error, sqrt(Σ 1 / count), is 1.83 and then 2.10."""
    portfolio = riskcore.read(balanced(defaults))
    assert kept(portfolio, covariates=("x", "noise"), selection=method) == expected


@pytest.mark.parametrize("method", METHODS)
def test_only_one_of_two_copies_stays(method):
    portfolio = riskcore.read(balanced((100, 200)).assign(twice=lambda rows: 2 * rows["x"]))
    assert kept(portfolio, covariates=("x", "twice"), selection=method) == ["x"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("effect", "expected"), [(0.6, ["unemployment"]), (-0.6, [])])
def test_a_macro_effect_must_point_the_expected_way(method, effect, expected):
    random = np.random.default_rng(0)
    macro = pd.DataFrame({"period": np.arange(1, 21), "unemployment": 6 + np.sin(np.arange(20))})
    rows = pd.DataFrame({"id": np.arange(1000)}).merge(macro, how="cross")
    predictor = effect * (rows["unemployment"] - 6) - 3.5
    rows = rows.assign(default=(random.logistic(size=len(rows)) < predictor).astype(int), prepaid=0)
    portfolio = riskcore.read(until_exit(rows), frequency="quarter")
    assert kept(portfolio, covariates=("unemployment",), selection=method) == expected


@pytest.mark.parametrize(
    ("automatic", "defaults", "stays"),
    [(True, (100, 104), True), (False, (100, 104), False), (True, (200, 100), False)],
)
def test_an_automatic_ltv_stays_by_its_sign_alone(automatic, defaults, stays):
    rows = balanced(defaults)
    portfolio = riskcore.read(rows.assign(current_ltv=60 + 30 * rows.pop("x")))
    offered = list(learn_encodings(portfolio, Spec(), [Term(portfolio.roles["ltv"], 0)]).values())
    spec = Spec(covariates=None if automatic else ())
    selector = Selector(portfolio, DEFAULT, offered, [], spec, first_step=True)
    assert selector.select("backward") == (offered if stays else [])


def test_arrears_are_lagged_unless_the_outcome_lies_a_horizon_ahead(sample):
    assert kept(sample, covariates=("Months late",)) == ["Months late (lag 12)"]
    chooser = TermChooser(sample, Spec(family="fixed-horizon", covariates=("Months late",)))
    assert [label_of(each) for each in chooser.offered] == ["Months late"]
    assert not predicts_whole_horizon(Spec())
