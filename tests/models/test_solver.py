"""The short cuts taken on many rows change no result."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import riskcore
from riskcore.compute import Lazy
from riskcore.models.estimation import equation, solver
from riskcore.models.estimation.solver import Chunk, solve

ROWS = 200_000
LINKS = {"logit": sm.families.links.Logit(), "cloglog": sm.families.links.CLogLog()}


@pytest.fixture
def as_if_many(monkeypatch):
    monkeypatch.setattr(solver, "_MANY_ROWS", 0)
    monkeypatch.setattr(solver, "MANY_PARTS", 4)


def problem():
    """A large, narrow column, a common dummy and a rare one."""
    random = np.random.default_rng(0)
    score, dummies = random.normal(size=ROWS), random.random((2, ROWS)) < [[0.3], [0.002]]
    x = np.vstack([np.ones(ROWS), 200_000 + 500 * score, dummies])
    return x, random.logistic(size=ROWS) < -4.5 + 0.7 * score + x[2] + x[3]


def chunks(x, y):
    return [Chunk(x[:, start::32], y[start::32]) for start in range(32)]


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("held", [True, False])
def test_few_passes_equal_statsmodels(as_if_many, link, held):
    x, y = problem()
    found = solve(chunks(x, y) if held else Lazy(lambda chunk: chunk, chunks(x, y)), link)
    family = sm.families.Binomial(LINKS[link])
    expected = sm.GLM(y.astype(float), x.T, family).fit(tol=1e-12)
    assert_allclose(found.estimates, expected.params, rtol=1e-6)
    assert_allclose(np.sqrt(np.diag(found.covariance)), expected.bse, rtol=1e-5)
    assert found.log_likelihood == pytest.approx(expected.llf, abs=1e-5)


def test_few_passes_still_name_separation_and_twins(as_if_many):
    x, y = problem()
    found = solve(chunks(np.vstack([x, 2 * x[2]]), y & (x[3] == 0)))
    assert found.separated.tolist() == [False, False, False, True, False]
    assert found.aliased.tolist() == [False, False, False, False, True]
    assert -10 < found.estimates[3] < 0


@pytest.mark.parametrize("family", ["logit", "multinomial", "cox", "weibull"])
def test_a_design_in_single_precision_gives_the_same_model(panel, monkeypatch, family):
    choices = {"family": family, "covariates": ["score", "ltv", "kind"]}
    expected = riskcore.fit(panel, **choices).table
    monkeypatch.setattr(equation, "_MOST_CELLS_IN_DOUBLE", 0)
    pd.testing.assert_frame_equal(riskcore.fit(panel, **choices).table, expected, rtol=1e-4)
