"""What a supervisor is likely to type."""

import pytest

import riskcore
from riskcore import Analysis, RiskcoreError, Scenario, Shock, Study
from riskcore.cli.study_options import TermOptions

QUICK = ["--covariates", "current_ltv,unemployment_rate", "--json"]


def test_a_scenario_beside_weights_is_a_stress_on_todays_allowance(run):
    today = run("provisions", *QUICK)
    stress = run("provisions", *QUICK, "--scenario", "severe", "--weight", "baseline=1")
    provided = run("provisions", *QUICK, "--scenario", "severe")
    assert stress["ifrs9"] == pytest.approx(today["ifrs9"])
    assert "already weighs 'Severe' at 100%" in str(provided)
    assert "already weighs" not in str([today, stress])

    def cost(result):
        years = result["years_by_scenario"]["Severe"]
        return result["ifrs9"] + sum(year["impairment"] for year in years[1:])

    assert cost(stress) == pytest.approx(cost(provided))


def test_coefficients_are_not_dropped_for_another_model():
    with pytest.raises(RiskcoreError, match="Drop --model logit"):
        TermOptions(coefficients="terms.csv").spec(Study(), "logit")


@pytest.fixture(scope="module")
def warned(sample):
    spec = riskcore.Spec(covariates=("current_ltv", "unemployment_rate"))
    analysis = Analysis(sample, Study(spec=spec))

    def notes(shock, kind):
        result = analysis.projection(Scenario("Own", (Shock.parse(shock),)))
        return [str(note) for note in result.notes if note.kind == kind]

    return notes


@pytest.mark.parametrize("shock", ["unemployment=12", "house_prices=-60%"])
def test_a_confined_shock_is_as_much_an_extrapolation(warned, shock):
    national = warned(shock, "extrapolation")
    assert national != warned("unemployment=0", "extrapolation")
    assert warned(f"{shock} if region=North", "extrapolation") == national


def test_a_fraction_for_a_percent_is_questioned(warned):
    assert "write -30%" in str(warned("house_prices=-0.3", "assumption"))
    assert "index point" not in str(warned("house_prices=-0.3%", "assumption"))
