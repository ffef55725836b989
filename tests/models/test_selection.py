"""Which terms selection keeps, and in which order the others go."""

import numpy as np
import pandas as pd
import pytest

import riskcore
from riskcore.models.estimation.equation import DEFAULT
from riskcore.models.spec import Spec, Term
from riskcore.models.terms import verdicts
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
    selector = Selector(portfolio, DEFAULT, offered, [], Spec(covariates=None if automatic else ()))
    assert selector.select("backward") == (offered if stays else [])


def test_bends_need_a_p_value_of_one_in_a_hundred_thousand():
    assert verdicts.for_bends(0.9e-5, perverse=False).passes(0.05)
    assert not verdicts.for_bends(1.1e-5, perverse=False).passes(0.05)
    assert not verdicts.for_bends(1e-30, perverse=True).passes(0.05)


def test_the_order_in_which_terms_leave():
    first_to_last = [
        verdicts.for_bends(0.5, perverse=True),
        verdicts.UNTESTABLE,
        verdicts.wrong_sign(0.6),
        verdicts.for_bends(3e-4, perverse=False),
        verdicts.wrong_sign(1e-9),
        verdicts.by_significance(0.9),
        verdicts.for_bends(1e-4, perverse=False),
        verdicts.by_significance(0.06),
        verdicts.MUST_STAY,
    ]
    assert sorted(set(first_to_last), reverse=True) == first_to_last
    assert verdicts.for_bends(0.5, perverse=False) == verdicts.UNTESTABLE
    assert verdicts.wrong_sign(1e-20) == verdicts.wrong_sign(1e-40)


def test_arrears_are_lagged_unless_the_outcome_lies_a_horizon_ahead(sample):
    assert kept(sample, covariates=("Months late",)) == ["Months late (lag 12)"]
    chooser = TermChooser(sample, Spec(family="fixed-horizon", covariates=("Months late",)))
    assert [label_of(each) for each in chooser.offered] == ["Months late"]
    assert not predicts_whole_horizon(Spec())
