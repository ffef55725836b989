"""Every page and tab, without a browser."""

import pytest

import riskcore
from pages.parts.shell import PAGES
from riskcore import BacktestPlan, Spec, Study, View
from riskcore.models.families import FAMILIES
from riskcore.report.formats import money, percent
from tests.builders import random_loans
from tests.conftest import REFERENCE, SIMULATED
from tests.pages.driver import TAB_KEYS, Dashboard

ANSWERS = {
    "Overview": "have a 12-month PD",
    "Data": "prepayments.",
    "Explore": "Risk is most concentrated",
    "Screening": "The strongest",
    "Models": "It drives every other page",
    "Hazard curves": "The default hazard averages",
    "Backtests": "last year's rate",
    "Scenarios": "takes the 12-month PD",
    "Provisions": "It weighs Baseline 100%",
    "Loan": "lifetime PD",
    "Report": "IFRS 9 allowance",
    "Review": "Drop in a study",
}


@pytest.fixture(scope="module", params=["simulated", "real"])
def dashboard(request, tmp_path_factory):
    file = tmp_path_factory.mktemp("study") / "study.json"
    if request.param == "real":
        options = {"files": [request.getfixturevalue("real_file")], "frequency": "quarter"}
        Study(plan=BacktestPlan(first_origin=44)).save(file)
    else:
        options = {"files": [SIMULATED]}
        Study(plan=BacktestPlan(first_origin="2021-01")).save(file)
    with pytest.MonkeyPatch.context() as monkeypatch:
        yield Dashboard(monkeypatch, study=file, **options)


@pytest.mark.parametrize("title", PAGES)
def test_a_page_gives_its_answer_and_every_tab_draws(dashboard, title):
    page = dashboard.go(title, "Comparison" if title == "Models" else None)
    assert page.errors == []
    assert ANSWERS[title] in page.text
    for tab in page.tabs[1:] if title in TAB_KEYS else ():
        page.go(title, tab)
        assert page.errors == [], tab
        assert len(next(each for each in page.app.tabs if each.label == tab).children), tab


@pytest.mark.parametrize(
    ("tab", "fold", "sign"),
    [
        ("Result", "The baseline's fans, and impulse responses", "Bands hold 50%"),
        ("Drivers", "By segment, and the largest loans", "Largest contributors"),
        ("Range and tail", "Other models' answers", "families of model give"),
        ("Range and tail", "Tail risk, and a reverse stress test", "The chance of losing"),
    ],
)
def test_every_fold_of_scenarios_draws(dashboard, tab, fold, sign):
    page = dashboard.go("Scenarios", tab, fold)
    assert page.errors == []
    assert sign in page.text + " ".join(each.value for each in page.app.subheader)


@pytest.mark.parametrize(
    ("title", "tab", "folds"),
    [
        ("Data", "Reading", ["Templates of files", "A household survey"]),
        ("Data", "Quality", ["Covariates", "Macro series"]),
        ("Backtests", "Forecasts", ["Prepayment", "A past book run forward"]),
        ("Backtests", "Misses", ["The baseline's own record"]),
    ],
)
def test_the_folds_of_data_and_backtests_draw(dashboard, title, tab, folds):
    page = dashboard.go(title, tab, *folds)
    assert page.errors == []
    assert len(page.tabs) == 5
    for label in folds:
        assert len(page.widget("expander", label).children), label


def test_every_diagnostic_of_the_model_draws(dashboard):
    page = dashboard.go("Models", "Diagnostics")
    for name in page.widget("selectbox", "Show").options:
        assert page.set("selectbox", "Show", name).errors == [], name
        assert page.app.dataframe, name


def test_the_new_views_of_hazard_curves_by_segment(dashboard):
    page = dashboard.go("Hazard curves", "Smoothed hazard").set(
        "selectbox", "Segment by", "Vintage"
    )
    assert "Smoothed, the default hazard peaks" in page.text
    assert page.table("smoothed_hazard")["segment"].nunique() > 1
    page.go("Hazard curves", "Distributions")
    assert "The lowest AIC" in page.text
    assert page.table("aic")["distribution"].nunique() == 4


def test_a_cross_section_is_told_what_it_lacks(monkeypatch, tmp_path):
    loans = random_loans(count=1500).groupby("id").last()[["score", "default"]]
    loans.to_csv(tmp_path / "loans.csv")
    dashboard = Dashboard(monkeypatch, files=[tmp_path / "loans.csv"])
    for title in PAGES:
        page = dashboard.go(title)
        assert page.errors == [], title
        needs_dates = title in ("Hazard curves", "Backtests", "Scenarios", "Provisions")
        assert not needs_dates or "need dates" in page.text, title
    assert "The typical loan has a PD of" in dashboard.go("Loan").text
    assert "as changed" in dashboard.set("number_input", "score", 600).text
    assert "Of 1,500 loans" in dashboard.go("Overview").text
    assert dashboard.go("Explore").table("default_rate")["loans"].iloc[-1] == 1500


def test_every_family_can_be_picked(monkeypatch, tmp_path):
    Study(spec=Spec(covariates=("score",), baseline="log")).save(tmp_path / "study.json")
    files = {"files": [REFERENCE / "panel.csv"], "study": tmp_path / "study.json"}
    page = Dashboard(monkeypatch, **files).go("Models", "Estimates")
    offered = page.widget("selectbox", "Model").options
    for name, family in FAMILIES.items():
        assert (family.title in offered) != family.by_state  # the file has no arrears
        if not family.by_state:
            assert page.set("selectbox", "Model", name).errors == [], name
            assert f"{family.title}, with" in page.text


def test_a_warning_about_the_data_is_on_every_page_once(monkeypatch, tmp_path):
    random_loans(periods=36).to_csv(tmp_path / "loans.csv", index=False)
    (warning,) = (n for n in riskcore.read(tmp_path / "loans.csv").notes if n.severity == "warning")
    dashboard = Dashboard(monkeypatch, files=[tmp_path / "loans.csv"])
    for title in PAGES.keys() - {"Review"}:
        assert dashboard.go(title).warnings.count(warning) == 1, title


def test_an_overlay_is_added_with_its_reason_and_removed(monkeypatch):
    page = Dashboard(monkeypatch, files=[SIMULATED]).go("Provisions", "Overlays")
    before = page.metrics["IFRS 9 allowance"]
    page.widget("number_input", "Amount").set_value(5000.0)
    assert "needs a reason" in page.press("Add the overlay").errors[0]
    page.widget("text_input", "Reason for an overlay").set_value("Floods")
    page.widget("number_input", "Amount").set_value(5000.0)
    assert page.press("Add the overlay").metrics["Of which overlays"] == "5,000"
    assert page.press("Remove: Floods=5000").metrics["IFRS 9 allowance"] == before


@pytest.mark.parametrize(
    "view", [View("2016-03", ["region=North"]), View(where="Stage=2")], ids=str
)
def test_every_viewed_page_and_tab_draws_under_a_view(monkeypatch, tmp_path, view):
    Study(plan=BacktestPlan(first_origin="2015-01", refit_every=60), view=view).save(
        tmp_path / "study.json"
    )
    page = Dashboard(
        monkeypatch, files=[SIMULATED], study=tmp_path / "study.json", filter=["dti<=55"]
    )
    for title in ("Overview", "Explore", "Hazard curves", "Backtests", "Scenarios", "Provisions"):
        page.go(title)
        assert f"View: {View(where=view.where)} (" in page.text
        assert "Training filters, which leave all other rows out: dti<=55" in page.text
        for tab in page.tabs if title in TAB_KEYS else [None]:
            assert page.go(title, tab).errors == [], (title, tab)
    assert (
        f"These figures are for the view: {view}"
        in page.go("Report", None, "Each section's answer, and the script").text
    )
    assert "rules do not apply on this page" in page.go("Models", "Estimates").text


def test_a_weight_moves_the_allowance_and_is_named_at_the_top(monkeypatch):
    page = Dashboard(monkeypatch, files=[SIMULATED]).go("Provisions", "Stages today")
    calm = page.table("coverage")["allowance"].sum()

    def weigh(**weights):
        for name, weight in weights.items():
            page.widget("number_input", f"Weight of {name} (%)").set_value(weight)
        return page.press("Apply the weights")

    assert "It weighs Baseline 70%, Severe 30%." in weigh(Baseline=70.0, Severe=30.0).text
    assert page.table("coverage")["allowance"].sum() > 1.2 * calm
    page.set("selectbox", "Add a scenario", "Mild")
    assert page.widget("number_input", "Weight of Mild (%)").value == 0
    assert "add up to 210%" in weigh(Baseline=100.0, Severe=60.0, Mild=50.0).errors[0]
    assert "It weighs Baseline 70%, Severe 30%." in page.text
    assert weigh(Baseline=50.0, Severe=30.0, Mild=20.0).errors == []


def test_a_family_is_adopted_from_its_row_and_that_is_undone(monkeypatch, tmp_path):
    study = Study(spec=Spec(covariates=("credit_score", "current_ltv"), baseline="log"))
    study.save(tmp_path / "study.json")
    page = Dashboard(monkeypatch, files=[SIMULATED], study=tmp_path / "study.json").go("Models")
    portfolio = riskcore.read(SIMULATED)
    cox = riskcore.fit(portfolio, study.spec, family="cox")
    stressed = riskcore.project(cox, portfolio, riskcore.preset("Severe", portfolio))
    cells = page.text.splitlines()
    terms, _, _, pd, loss = cells[cells.index("Cox") + 1 :][:5]
    assert (terms, loss) == (str(cox.parameters), money(stressed.lifetime_expected_loss))
    assert pd == percent(riskcore.project(cox, portfolio).pd)
    page.app.button(key="use Cox").click()
    assert "Cox (in use)" in page.run().text
    assert "Logit (in use)" in page.press("Undo the change to the model").text
    assert not [each for each in page.app.button if each.label.startswith("Undo")]


def test_coefficients_are_typed_into_a_model(monkeypatch):
    page = Dashboard(monkeypatch, files=[SIMULATED]).go("Models", "Estimates")
    assert "stays until there are coefficients" in page.set("selectbox", "Model", "typed").text
    box = "Terms and coefficients, one a line"
    assert "not one number" in page.set("text_area", box, "Intercept = minus 4").errors[0]
    assert "taken as given" in page.set("text_area", box, "Intercept = -4\n\ndti=0").text
    assert page.go("Overview").metrics["12-month PD"] == "1.80%"


def test_edges_typed_on_screening_reach_the_model(monkeypatch):
    page = Dashboard(monkeypatch, files=[SIMULATED]).go("Screening")
    page.set("selectbox", "Covariate", "credit_score")
    page.set("text_input", "Your own bin edges", "655 715")
    terms = page.go("Models", "Estimates").table("term")["term"]
    assert terms.str.contains("credit_score.*715").any()
    page.go("Screening").set("text_input", "Your own bin edges", "")
    assert not page.go("Models", "Estimates").table("term")["term"].str.contains("715").any()


def test_one_term_is_added_to_the_automatic_model_and_one_removed(monkeypatch):
    page = Dashboard(monkeypatch, files=[SIMULATED]).go("Models", "Estimates")
    usual = page.widget("multiselect", "Its covariates").value
    assert "occupancy" not in usual
    page.set("multiselect", "Its covariates", [*usual, "occupancy"])
    terms = page.widget("multiselect", "Its covariates").value
    assert {"occupancy", "credit_score"} < set(terms)
    page.set("multiselect", "Its covariates", [name for name in terms if name != "credit_score"])
    assert "credit_score" not in set(page.table("effect")["term"])
    assert "Added: occupancy. Removed: credit_score." in page.text
    level = page.widget("selectbox", "Reference for occupancy").options[1]
    page.set("selectbox", "Reference for occupancy", level)
    assert f"'occupancy' is measured against '{level}'" in page.text
    assert page.press("Undo these changes").widget("multiselect", "Its covariates").value == usual


def test_the_options_sensitivity_waits_in_a_fold(monkeypatch):
    page = Dashboard(monkeypatch, files=[SIMULATED]).go("Loan", "By the borrower's option")
    page.set("number_input", "Months left", 36)
    page.go("Loan", page.tab, "Sensitivity to prices, rates, costs and trigger events")
    assert {"market rate", "trigger"} < set(page.table("input")["input"])
