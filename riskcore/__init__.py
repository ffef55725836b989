"""Mortgage default risk: from a loan file to a backtested PD and a stressed loss."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from riskcore.analysis import Analysis as Analysis
    from riskcore.cluster import connect as connect
    from riskcore.cohorts.regression import CohortSpec as CohortSpec
    from riskcore.data.definitions import Definitions as Definitions
    from riskcore.data.definitions import Filter as Filter
    from riskcore.data.definitions import Intervention as Intervention
    from riskcore.data.portfolio import Portfolio as Portfolio
    from riskcore.explore.view import Rule as Rule
    from riskcore.explore.view import View as View
    from riskcore.forecast.limits import LendingLimit as LendingLimit
    from riskcore.forecast.loss import LossAssumptions as LossAssumptions
    from riskcore.forecast.loss import Overlay as Overlay
    from riskcore.forecast.option import OptionTerms as OptionTerms
    from riskcore.forecast.option import solve_option as solve_option
    from riskcore.forecast.projection import Projection as Projection
    from riskcore.forecast.projection import project as project
    from riskcore.messages import RiskcoreError as RiskcoreError
    from riskcore.models.fitting import fit as fit
    from riskcore.models.model import Model as Model
    from riskcore.models.spec import Spec as Spec
    from riskcore.models.spec import Term as Term
    from riskcore.readers.cohorts import read_cohorts as read_cohorts
    from riskcore.readers.portfolios import import_loans as import_loans
    from riskcore.readers.portfolios import read as read
    from riskcore.readers.scenarios import read_scenario as read_scenario
    from riskcore.report.review import review as review
    from riskcore.report.review import with_results as with_results
    from riskcore.report.writing import write_report as write_report
    from riskcore.scenarios.baseline import MacroBaseline as MacroBaseline
    from riskcore.scenarios.presets import preset as preset
    from riskcore.scenarios.scenario import Scenario as Scenario
    from riskcore.scenarios.scenario import Shock as Shock
    from riskcore.screening.ranking import screen as screen
    from riskcore.simulation import simulate as simulate
    from riskcore.study import Study as Study
    from riskcore.validation.backtests import backtest as backtest
    from riskcore.validation.comparison import compare as compare
    from riskcore.validation.curves import hazard_curves as hazard_curves
    from riskcore.validation.plan import BacktestPlan as BacktestPlan

# Loaded on first use, so that `riskcore --help` need not import the numerical libraries.
_MODULES = {
    "analysis": ["Analysis"],
    "cluster": ["connect"],
    "readers.cohorts": ["read_cohorts"],
    "cohorts.regression": ["CohortSpec"],
    "forecast.option": ["OptionTerms", "solve_option"],
    "data.definitions": ["Definitions", "Filter", "Intervention"],
    "data.portfolio": ["Portfolio"],
    "readers.portfolios": ["import_loans", "read"],
    "simulation": ["simulate"],
    "explore.view": ["Rule", "View"],
    "forecast.limits": ["LendingLimit"],
    "report.review": ["review", "with_results"],
    "forecast.loss": ["LossAssumptions", "Overlay"],
    "scenarios.baseline": ["MacroBaseline"],
    "scenarios.presets": ["preset"],
    "forecast.projection": ["Projection", "project"],
    "scenarios.scenario": ["Scenario", "Shock"],
    "readers.scenarios": ["read_scenario"],
    "messages": ["RiskcoreError"],
    "models.fitting": ["fit"],
    "models.model": ["Model"],
    "models.spec": ["Spec", "Term"],
    "report.writing": ["write_report"],
    "screening.ranking": ["screen"],
    "study": ["Study"],
    "validation.backtests": ["backtest"],
    "validation.plan": ["BacktestPlan"],
    "validation.comparison": ["compare"],
    "validation.curves": ["hazard_curves"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'riskcore' has no attribute '{name}'")
    return getattr(import_module(f"riskcore.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
