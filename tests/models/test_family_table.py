"""A new family takes one file and one line of the table."""

import ast
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import riskcore
from riskcore import RiskcoreError, Spec, Study
from riskcore.models import families
from riskcore.models.families import FAMILIES, Family
from riskcore.models.fitting import resolved_family
from tests.builders import estimates
from tests.conftest import REFERENCE

TERMS = {"covariates": ("score", "ltv"), "baseline": "none"}


@pytest.fixture
def probit(monkeypatch):
    """Puts probit.py in the families' folder, as far as Python can tell, and adds its line."""
    folders = [*families.__path__, str(Path(__file__).parent / "new_family")]
    monkeypatch.setattr(families, "__path__", folders)
    monkeypatch.setitem(FAMILIES, "probit", Family("Probit", "probit", "ProbitModel"))
    return Spec(family="probit", **TERMS)


@pytest.fixture(scope="module")
def from_statsmodels():
    """Probit fits for default, and for prepayment among the rows without a default."""
    from statsmodels.discrete.discrete_model import Probit

    rows = pd.read_csv(REFERENCE / "panel.csv").assign(one=1)
    return [
        Probit(exposed[event], exposed[["one", "score", "ltv"]]).fit(disp=0)
        for event, exposed in (("default", rows), ("prepaid", rows[rows["default"] == 0]))
    ]


def test_a_new_family_is_fitted_saved_loaded_and_projected(
    probit, panel, from_statsmodels, tmp_path
):
    default, prepayment = from_statsmodels
    Study(spec=probit).with_fit(panel).save(tmp_path / "study.json")
    study = Study.load(tmp_path / "study.json")
    model = study.fitted.model
    assert (model.family, model.traits.title) == ("probit", "Probit")
    assert_allclose(model.table["estimate"], [*default.params, *prepayment.params], rtol=1e-6)
    assert_allclose(model.coefficients["std_error"], default.bse, rtol=1e-5)

    by_loan = study.project(panel).by_loan
    loans = pd.read_csv(REFERENCE / "panel.csv").groupby("id").last().assign(one=1)
    terms = loans.loc[by_loan["loan"].astype(int), ["one", "score", "ltv"]]
    hazard = default.predict(terms)
    lasts = (1 - hazard) * (1 - prepayment.predict(terms))
    assert_allclose(by_loan["pd"], sum(hazard * lasts**quarter for quarter in range(4)), rtol=1e-5)


def test_a_new_family_is_backtested(probit, panel):
    """The probit ranks and forecasts much as the logit does, but is not the logit."""
    new, logit = (
        riskcore.backtest(panel, spec, first_origin=30) for spec in (probit, Spec(**TERMS))
    )
    assert new.mean_auc == pytest.approx(logit.mean_auc, abs=0.01)
    assert 1e-6 < abs(new.ratio - logit.ratio) < 0.05


def test_a_new_family_is_on_the_command_line(probit, run, from_statsmodels):
    options = ["--model", "probit", "--covariates", "score,ltv", "--baseline", "none", "--json"]
    result = run("fit", REFERENCE / "panel.csv", *options)
    assert result["model"] == "probit"
    found = [row["estimate"] for row in result["coefficients"]]
    assert_allclose(found, from_statsmodels[0].params, rtol=1e-6)


def test_a_family_without_a_line_is_refused():
    with pytest.raises(RiskcoreError, match=r"no model named 'probit'.*auto, logit"):
        Spec(family="probit")


def test_the_tables_settings_are_fields_of_spec():
    settings = {name for family in FAMILIES.values() for name in family.settings}
    assert settings < {field.name for field in fields(Spec)}


def test_the_table_loads_no_numerical_library():
    code = "import sys, riskcore.models.families; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "pandas", "polars", "scipy"} & set(loaded)


def test_no_model_code_compares_a_family_with_a_name():
    found = []
    for path in Path(families.__file__).parents[1].rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Compare) and ast.unparse(node.left).endswith("family"):
                named = {each.value for each in ast.walk(node) if isinstance(each, ast.Constant)}
                found += [f"{path.name}:{node.lineno}" for _ in named & FAMILIES.keys()]
    assert not found


def test_auto_becomes_transitions_only_with_arrears_and_chosen_terms(sample, panel):
    assert resolved_family(sample, Spec()) == "transition"
    assert resolved_family(sample, Spec(covariates=("credit_score",))) == "logit"
    assert resolved_family(panel, Spec()) == "logit"
    assert resolved_family(sample, Spec(family="cox")) == "cox"


def test_expected_signs_follow_each_moves_direction(sample):
    model = riskcore.fit(sample, family="transition", covariates=["current_ltv"], baseline="none")
    signs = model.table.query("term == 'current_ltv'").set_index("equation")["expected_sign"]
    assert signs[["current: roll", "current: prepay", "1 month late: cure"]].tolist() == [1, 0, -1]


@pytest.mark.parametrize(
    ("family", "ratio", "sign"),
    [("multinomial", "odds", 1), ("cox", "hazard", 1), ("weibull", "time", -1)],
)
def test_ratios_and_expected_signs_follow_the_family(panel, family, ratio, sign):
    model = riskcore.fit(panel, family=family, **TERMS)
    assert model.ratio == ratio
    assert model.table.query("term == 'ltv'")["expected_sign"].tolist() == [sign, 0]
    assert np.sign(estimates(model)["ltv"]) == sign
