"""The results that a visitor is likely to ask for next, with the quick ones first."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from riskcore.analysis import Analysis
from riskcore.background import Task
from riskcore.cache import Cache
from riskcore.compute import Lazy
from riskcore.forecast.compiling import compile_in_background as compile_in_background
from riskcore.messages import Progress, RiskcoreError
from riskcore.study import Study

MOST_ROWS_FOR_ALL_FAMILIES = 1_000_000  # beyond it they take minutes, and wait to be asked for
_TASKS_REMEMBERED = 64


def usual_horizons(analysis: Analysis) -> list[int]:
    """Those that a backtest is shown at: the study's own, a year and a quarter."""
    periods_in = analysis.portfolio.calendar.periods_in
    usual = (analysis.study.backtest_horizon, periods_in(12), periods_in(3))
    return list(dict.fromkeys(each for each in usual if each))


def likely_next(analysis: Analysis) -> dict[str, Task]:
    """What is not done yet, by names that tell it apart. A store is too large for unasked work."""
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
            "curves": (plain, Analysis.curves),
            "by year": (stressed, lambda each: [*map(each.years, stressed.compared_scenarios)]),
            **wanted,
            "backtest": (plain, lambda each: each.backtest(horizons[0], also=horizons).misses),
            "movement": (stressed, Analysis.movement),
        }
    if portfolio.rows <= MOST_ROWS_FOR_ALL_FAMILIES:
        wanted["families"] = (
            plain,
            lambda each: [each.family_figures(spec, None) for spec in each.family_specs().values()],
        )
    # Every page plans afresh, and even a result that is kept takes some work to hand out.
    done = portfolio.memory.setdefault("worked ahead", Cache(_TASKS_REMEMBERED))

    def run(name: str, study: Study, work: Callable[[Analysis], object], shown: Progress) -> None:
        with suppress(RiskcoreError):  # the page that asks for it will say why
            work(analysis.with_study(study, shown))
        done.put(name, True)

    tasks: dict[str, Task] = {}
    for title, (study, work) in wanted.items():
        name = f"{title} {id(portfolio)} {study!r} {id(study.fitted)}"
        if not done.get(name):
            tasks[name] = partial(run, name, study, work)
    return tasks
