"""The results that a visitor is likely to ask for next, in that order."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from riskcore.analysis import Analysis
from riskcore.background import Task
from riskcore.compute import Lazy
from riskcore.messages import Progress
from riskcore.study import Study


def usual_horizons(analysis: Analysis) -> list[int]:
    """Those that a backtest is shown at: the study's own, a year and a quarter."""
    periods_in = analysis.portfolio.calendar.periods_in
    usual = (analysis.study.backtest_horizon, periods_in(12), periods_in(3))
    return list(dict.fromkeys(each for each in usual if each))


def likely_next(analysis: Analysis) -> dict[str, Task]:
    """By a name that tells each piece of work apart. A store is too large to work on unasked."""
    portfolio = analysis.portfolio
    if isinstance(portfolio.partitions, Lazy):
        return {}
    whole = analysis.with_view().study
    stressed = whole.with_stress(portfolio)
    # What needs no scenario goes on while a slider moves.
    plain = replace(whole, scenario=None, scenarios=(), overlays=(), bands={})
    wanted: dict[str, tuple[Study, Callable[[Analysis], object]]] = {
        "ranking": (plain, Analysis.ranking),
        "comparison": (plain, Analysis.comparison),
    }
    if portfolio.timed:
        horizons = usual_horizons(analysis)
        wanted = {
            "baseline": (plain, Analysis.projection),
            "stress": (stressed, lambda each: each.projection(each.study.scenario)),
            **wanted,
            "backtest": (plain, lambda each: each.backtest(horizons[0], also=horizons).misses),
            "by year": (stressed, lambda each: [*map(each.years, stressed.compared_scenarios)]),
            "curves": (plain, Analysis.curves),
            "movement": (stressed, Analysis.movement),
        }

    def run(study: Study, work: Callable[[Analysis], object], progress: Progress) -> None:
        work(analysis.with_study(study, progress))

    return {
        f"{name} {id(portfolio)} {study!r} {id(study.fitted)}": partial(run, study, work)
        for name, (study, work) in wanted.items()
    }
