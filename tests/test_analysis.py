"""The one cache: what it keeps, what it tells apart, and what its results carry."""

import threading
import time
from dataclasses import fields, replace

import pandas as pd
import pytest

import riskcore
from riskcore import (
    Analysis,
    BacktestPlan,
    CohortSpec,
    LossAssumptions,
    Scenario,
    Shock,
    Spec,
    Study,
)
from riskcore.cache import Cache
from tests.builders import random_loans
from tests.conftest import SIMULATED

SPEC = Spec(covariates=("credit_score", "current_ltv", "unemployment_rate"), baseline="log")
STUDY = Study(spec=SPEC, plan=BacktestPlan(first_origin="2023-06"))
SLUMP = Scenario("Slump", (Shock("unemployment", 3),))

RESULTS = {
    "ranking": lambda analysis: analysis.ranking().table,
    "selected": lambda analysis: pd.Series(analysis.ranking().selected),
    "macro tests": lambda analysis: analysis.macro_tests(),
    "model": lambda analysis: analysis.model().table,
    "curves": lambda analysis: analysis.curves(),
    "backtest": lambda analysis: analysis.backtest().side_by_side,
    "projection": lambda analysis: analysis.projection(SLUMP).by_loan,
    "provisions": lambda analysis: analysis.provisions().stages,
    "allowance": lambda analysis: pd.Series([analysis.provisions().ifrs9]),
    "backtested loss": lambda analysis: analysis.backtest().windows["predicted_loss"],
    "capital": lambda analysis: analysis.capital().grades,
    "tornado": lambda analysis: analysis.tornado(),
    "fan": lambda analysis: analysis.outlook().fan,
    "tail": lambda analysis: analysis.loss_distribution(20).table,
    "range": lambda analysis: pd.Series([analysis.uncertainty().expected_loss_high]),
    "record": lambda analysis: analysis.baseline_record().table,
    "overview": lambda analysis: analysis.overview().now,
    "strata": lambda analysis: analysis.strata("dti").table,
    "history": lambda analysis: analysis.history(),
    "trends": lambda analysis: analysis.over_time("dti"),
    "movement": lambda analysis: analysis.movement().table,
    "watchlist": lambda analysis: analysis.watchlist(),
    "years": lambda analysis: analysis.years(SLUMP).table,
    "limits": lambda analysis: analysis.lending_limits(SLUMP).table,
    "cohorts": lambda analysis: analysis.cohorts().forecast,
}
# A change to each choice of a study, and the results that it must move.
CHANGES = {
    "spec": (
        replace(SPEC, family="cloglog", covariates=("dti",), min_iv=0.2),
        {
            "selected",
            "overview",
            "model",
            "curves",
            "backtest",
            "projection",
            "provisions",
            "capital",
            "tornado",
            "fan",
            "tail",
        },
    ),
    "variants": ({"Plain": Spec(covariates=("dti",))}, {"backtest"}),
    "baseline": (
        riskcore.MacroBaseline(method="var"),
        {"backtest", "projection", "provisions", "fan", "tail", "range", "record", "cohorts"},
    ),
    "view": (
        riskcore.View("2024-06", ["occupancy=Owner"]),
        RESULTS.keys() - {"ranking", "selected", "macro tests", "model", "cohorts"},
    ),
    "balance_sheet": ("constant", {"years"}),
    "limit": (riskcore.LendingLimit(exempt=0.1), {"limits"}),
    "bands": ({"dti": (33,)}, {"strata", "trends"}),
    "scenarios": ((Scenario(), SLUMP), {"provisions", "strata", "movement", "years"}),
    "cohorts": (CohortSpec(method="linear"), {"cohorts"}),
    "seed": (5, {"fan", "tail"}),
    "loss": (
        LossAssumptions(lgd=0.6),
        {
            "projection",
            "provisions",
            "capital",
            "tornado",
            "tail",
            "range",
            "backtested loss",
            "overview",
            "strata",
            "movement",
            "watchlist",
        },
    ),
    "overlays": ((riskcore.Overlay("Floods", 1000),), {"allowance", "movement", "years"}),
    "plan": (BacktestPlan(first_origin="2023-09"), {"backtest"}),
    "backtest_horizon": (6, {"backtest"}),
    "screening_horizon": (24, {"ranking"}),
    "screening_state": (1, {"ranking", "macro tests"}),
}


@pytest.fixture(scope="module")
def analysis():
    return Analysis(riskcore.read(SIMULATED), STUDY, most_results=500)


def test_every_choice_of_a_study_is_tried():
    read_elsewhere = {"definitions", "scenario", "fitted", "results"}
    assert {field.name for field in fields(Study)} - read_elsewhere == CHANGES.keys()


@pytest.mark.parametrize("choice", CHANGES)
def test_a_changed_choice_never_gets_a_stale_result(analysis, choice):
    value, moved = CHANGES[choice]
    changed = analysis.with_choices(**{choice: value})
    fresh = Analysis(analysis.portfolio, changed.study)
    for name in moved:
        before = RESULTS[name](analysis)
        assert not RESULTS[name](changed).equals(before), name
        assert RESULTS[name](changed).equals(RESULTS[name](fresh)), name


def test_a_saved_model_is_not_taken_for_a_fit_of_the_same_spec(analysis):
    earlier = analysis.portfolio.until(analysis.portfolio.periods[-60])
    scoring = analysis.with_study(STUDY.with_fit(earlier))
    assert analysis.model().rows == analysis.portfolio.rows
    assert scoring.model().rows == earlier.rows
    assert scoring.projection().pd != analysis.projection().pd
    assert scoring.projection().notes[0].kind == "other data"
    assert scoring.fitted_study().fitted.data.rows == earlier.rows


def test_work_is_done_once_for_all_studies_that_share_it(analysis):
    tasks = []
    watched = Analysis(analysis.portfolio, STUDY, progress=lambda _, task: tasks.append(task))
    watched.backtest(12, also=[3])
    watched.provisions()
    assert {"Fitting the model", "Running the backtest"} <= set(tasks)
    tasks.clear()
    other = watched.with_choices(seed=3, screening_state=1)
    assert other.backtest(3).result.horizon == 3
    other.provisions()
    assert other.projection(Scenario("Renamed", weight=2)).scenario.name == "Renamed"
    assert tasks == []


def test_a_second_horizon_from_the_same_refits_equals_a_run_of_its_own(analysis):
    together = Analysis(analysis.portfolio, STUDY)
    together.backtest(12, also=[3])
    pd.testing.assert_frame_equal(together.backtest(3).windows, analysis.backtest(3).windows)


def test_the_datas_warnings_travel_with_every_result():
    portfolio = riskcore.read(random_loans(periods=40))
    (warning,) = (note for note in portfolio.notes if note.severity == "warning")
    assert warning.remedy.setting == "frequency"
    analysis = Analysis(portfolio, Study(spec=Spec(covariates=("score",))))
    for name in (
        "ranking",
        "model",
        "comparison",
        "backtest",
        "projection",
        "provisions",
        "capital",
        "loan",
        "cohorts",
        "smoothed_hazard",
        "lifetime_distributions",
    ):
        assert getattr(analysis, name)().notes[0] == warning, name
    assert warning not in analysis.fitted_study().fitted.model.notes


def test_the_cache_lets_the_least_recently_used_go():
    cache = Cache(2)
    for key in "abac":
        cache.once(key, key.upper)
    assert [cache.get(key) for key in "abc"] == ["A", None, "C"]


def test_an_analysis_keeps_no_more_results_than_it_may(analysis):
    small = Analysis(analysis.portfolio, STUDY, most_results=4)
    for change in range(1, 9):
        small.projection(Scenario(shocks=(Shock("unemployment", change),)))
    assert len(small._cache) == 4


def test_callers_who_ask_at_once_share_the_work():
    cache = Cache(2)
    calls = []

    def slow():
        calls.append(1)
        time.sleep(0.05)
        return "done"

    threads = [threading.Thread(target=cache.once, args=("key", slow)) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(calls) == 1
