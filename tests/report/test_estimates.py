"""Estimates and curves, as they are drawn and put in words."""

import pandas as pd
import pytest

from riskcore import Analysis, Spec, Study
from riskcore.report import curve_words, model_words, tables
from riskcore.report.figures.models import forest
from tests.builders import random_loans, read


def drawn(rows):
    spec = Spec(family="logit", covariates=("score",), baseline="none", prepayment=False)
    analysis = Analysis(read(rows), Study(spec=spec))
    (table,) = tables.equations(analysis.model()).values()
    return forest(table, analysis.steps()).data[0], table.set_index("term").loc["score"], analysis


def test_effects_are_drawn_per_step_whatever_the_units():
    rows = random_loans()
    dots, score, analysis = drawn(rows)
    step = analysis.steps()["score"]
    assert 0.6 < step / rows["score"].std() < 1.6
    assert dots.x == pytest.approx([score["estimate"] * step])
    assert dots.error_x.array == pytest.approx([1.96 * score["std_error"] * step], rel=1e-4)
    rescaled, *_ = drawn(rows.assign(score=rows["score"] * 1000))
    assert rescaled.x == pytest.approx(dots.x, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "title"),
    [
        ("current: roll", "A current loan falls behind"),
        ("1 month late: cure", "A loan 1 month late catches up"),
        ("default", "Default"),
    ],
)
def test_equations_are_named_in_words(name, title):
    assert model_words.equation_title(name) == title


def test_the_curves_headline_quotes_an_age_that_every_line_reaches(sample):
    table = pd.DataFrame(
        {
            "segment": ["old"] * 3 + ["new"] * 3,
            "age": [6, 18, 30] * 2,
            "at_risk": [900, 800, 700, 300, 100, 2],
            "cumulative_default": [0.01, 0.02, 0.03, 0.02, 0.04, 0.52],
        }
    )
    assert "18 months, cumulative default runs from 2.0% (old) to 4.0% (new)" in (
        curve_words.curves_summary(table, sample)
    )
