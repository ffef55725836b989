"""Where a file's history ends and its scenario begins, and starting that from today."""

import re
from collections.abc import Mapping
from datetime import date

import numpy as np
import pandas as pd

from riskcore.data.calendar import MONTHS, Calendar, Frequency
from riskcore.data.dates import read_period
from riskcore.data.definitions import Definitions
from riskcore.data.reading import Basis, Line
from riskcore.messages import Remedy, RiskcoreError, listing
from riskcore.readers.formats.dates import read_dates, unit_in_name
from riskcore.readers.macro.observed import Observed, period_column
from riskcore.readers.macro.sections import Sections
from riskcore.readers.scenarios.paths import Column, Target
from riskcore.scenarios.presets import History

AS_DATED = "as dated"
_MOST_YEARS_PAST = 6  # supervisors' scenarios, however old, run for five at most
_SAME_RATE = 0.06  # points
_SAME_GROWTH = 0.2  # points
_BASE_VALUES = (0, 1, 100)  # of a change or an index in its base row
_BASE = re.compile(r"(?i)(?P<year>(19|20)\d\d) ?(q(?P<quarter>[1-4]))? ?= ?(?P<base>100|1)\b")
_SAME_INDEX = 0.003
_HISTORY_NAME = re.compile(r"(?i)histor|actual")


def from_today(
    sections: Sections,
    found: Mapping[str, Observed],
    targets: Mapping[str, Target],
    portfolio: History,
    definitions: Definitions,
) -> tuple[dict[str, Column], Line]:
    """The columns that feed series, with the scenario's first period starting now."""
    file = sections.table.name
    dated = any(found[name].frequency for name in targets)
    written = unit_in_name(period_column(sections.table))
    numbered = Calendar(written or portfolio.calendar.frequency, dated=False)
    steps = {name: MONTHS[found[name].frequency or numbered.frequency] for name in targets}
    values = {name: _by_first_month(found[name], steps[name], dated) for name in targets}
    frequency: Frequency = next(name for name in MONTHS if MONTHS[name] == min(steps.values()))
    calendar = Calendar(frequency, dated)
    today = (portfolio.periods[-1] + 1) * portfolio.calendar.months  # the first month ahead
    comparable = dated == portfolio.calendar.dated

    basis: Basis = "certain"
    if stated := definitions.select.get("start"):
        start = read_period(stated, calendar, f"The start of {file}") * calendar.months
        basis = "stated"
    elif sections.future is not None:
        start = _marked_start(sections, calendar, definitions)
    elif comparable and _repeat_the_data(values, steps, targets, today):
        start = today // calendar.months * calendar.months
    elif not dated and _row_zero_is_today(values, steps, targets, today):
        start = calendar.months
    else:
        start = min(int(each.index[0]) for each in values.values())
        _refuse_history(file, values, calendar)

    columns = {}
    for name, each in values.items():
        ends = each.index.to_numpy() + steps[name] - start
        if not (ends > 0).any():
            raise _only_history(file, f"'{name}' has no value after {_label(start - 1, calendar)}")
        before = each[ends <= 0]
        columns[name] = Column(
            file=file,
            name=name,
            values=each[ends > 0].to_numpy(),
            months=ends[ends > 0],
            step=steps[name],
            start=float(before.iloc[-1]) if len(before) else _base_in_name(name, start, calendar),
            percent_sign=found[name].percent_sign,
            unit=found[name].unit,
        )
    last = start + max(int(column.months[-1]) for column in columns.values()) - 1
    span = f"{_label(start, calendar)} to {_label(last, calendar)}"
    now = portfolio.calendar.name(portfolio.periods[-1] + 1)
    moved = not comparable or start != today
    warning = ""
    if moved:
        warning = (
            f"{file} runs from {span}. The whole path is shifted to start in {now}, the period "
            "after the data's last."
        )
    if not dated and not written:
        warning += f" The numbered rows of {file} are taken as {frequency}s."
    for column in columns.values():
        rows = range(column.step, last - start + 2, column.step)
        given = -(-column.months // column.step) * column.step
        if blank := [_label(start + end - 1, calendar) for end in rows if end not in given]:
            warning += (
                f" {column.where} has no number for {listing(blank)}. Its path runs straight "
                "between the numbers that it has, and ends at the last."
            )
    history = any(column.start is not None for column in columns.values())
    line = Line(
        file=file,
        source="scenario",
        part="dates",
        name=span,
        meaning=f"shifted to start in {now}" if moved else AS_DATED,
        unit=f"{frequency}s",
        basis=basis,
        reason="earlier rows are history" if history else "",
        warning=warning.strip(),
    )
    return columns, line


def _by_first_month(observed: Observed, step: int, dated: bool) -> pd.Series:
    """The mean of its regions, by the month in which each row's period begins."""
    values = observed.values.mean(axis=1).dropna().sort_index()
    return values.set_axis(values.index // step * step if dated else values.index * step)


def _label(month: int, calendar: Calendar) -> str:
    return calendar.name(month // calendar.months)


def _marked_start(sections: Sections, calendar: Calendar, definitions: Definitions) -> int:
    table = sections.table
    if sections.future is None or not sections.future.any():
        raise _only_history(table.name, "it marks every row as actual")
    dates = read_dates(table, period_column(table), definitions.day_first)
    periods = dates.periods(calendar, table.name).filter(sections.future).drop_nulls()
    return int(periods.sort()[0]) * calendar.months


def _base_in_name(name: str, start: int, calendar: Calendar) -> float | None:
    """From such as "(2024=100)", if the scenario starts just after that date."""
    found = _BASE.search(name)
    if not found or not calendar.dated:
        return None
    ends = 12 * int(found["year"]) + 3 * int(found["quarter"] or 4)
    return float(found["base"]) if ends == start else None


def _row_zero_is_today(
    values: Mapping[str, pd.Series],
    steps: Mapping[str, int],
    targets: Mapping[str, Target],
    today: int,
) -> bool:
    moved = {name: each.set_axis(each.index + today - steps[name]) for name, each in values.items()}
    from_zero = all(each.index[0] == 0 for each in values.values())
    return from_zero and _repeat_the_data(moved, steps, targets, today)


def _repeat_the_data(
    values: Mapping[str, pd.Series],
    steps: Mapping[str, int],
    targets: Mapping[str, Target],
    today: int,
) -> bool:
    """Whether the file leads up to today with the data's own values, wherever both have one."""
    compared = 0
    for name, each in values.items():
        target = targets[name]
        step = steps[name]
        past = each[(each.index + step <= today) & (each.index >= today - len(target.past))]
        if len(past) and past.index[-1] + 2 * step <= today:
            return False
        for month, value in past.items():
            then = target.past[month - today :][:step]
            # A row may be its period's mean or its last value, in percent or in fractions.
            ours = np.array([then.mean(), then[-1]])
            if target.kind == "index":
                earlier = target.past[: month - today][-1:]
                growth = 100 * (then[-1] / earlier - 1)
                same = np.append(
                    np.abs(value / ours - 1) < _SAME_INDEX,
                    np.abs(np.outer([1, 100], value) - growth) < _SAME_GROWTH,
                )
                if not same.any() and len(past) == 1 and value in _BASE_VALUES:
                    continue
            else:
                same = np.abs(np.outer([1, 100], value) - ours) < _SAME_RATE
            if not same.any():
                return False
            compared += 1
    return compared > 0


def _refuse_history(file: str, values: Mapping[str, pd.Series], calendar: Calendar) -> None:
    """A file that does not say which it is: a scenario covers few years of the real past."""
    if not calendar.dated:
        return
    first = min(int(each.index[0]) for each in values.values())
    last = max(int(each.index[-1]) for each in values.values())
    now = 12 * date.today().year + date.today().month - 1
    long = min(last, now) - first > 12 * _MOST_YEARS_PAST
    if long or (last < now and _HISTORY_NAME.search(file)):
        span = f"{_label(first, calendar)} to {_label(last, calendar)}"
        raise _only_history(file, f"it runs from {span}")


def _only_history(file: str, why: str) -> RiskcoreError:
    return RiskcoreError(
        f"{file} holds history, not a scenario: {why}. History is loaded as a macro file. To "
        "use its later rows as a scenario, give the period in which that starts.",
        Remedy("select", "start=VALUE"),
    )
