"""Scenarios read from tables of future macro values, such as the Federal Reserve's."""

import re
from pathlib import Path

import numpy as np

from riskcore.compute import Floats
from riskcore.data.calendar import MONTHS
from riskcore.data.columns import plain_name
from riskcore.data.definitions import Definitions
from riskcore.data.portfolio import Portfolio
from riskcore.messages import RiskcoreError, listing
from riskcore.readers.formats import Source, read_tables
from riskcore.readers.formats.cells import as_text
from riskcore.readers.loans.roles import MACRO_ROLES, match_roles
from riskcore.readers.macro.observed import Observed, from_table
from riskcore.scenarios.scenario import Scenario

_GROWTH = re.compile(r"growth|inflation")


def read_scenario(source: Source, portfolio: Portfolio) -> Scenario:
    """Series are matched by name, or else by role. A table for other years is moved to
    start now.
    """
    table, economy = read_tables(source)[0], portfolio.economy
    definitions = getattr(portfolio, "definitions", Definitions())  # cohorts have none
    found = {each.name: each for each in from_table(table, definitions, [])}
    roles = match_roles(MACRO_ROLES, found, {}, lambda *_: True)
    pairs = {economy.roles[role]: name for role, name in roles.items() if role in economy.roles}
    pairs |= {name: name for name in found if name in economy.series}
    if not pairs:
        raise RiskcoreError(
            f"{table.name} has none of the portfolio's macro series, by name or by role. Name its "
            "columns as they are named: "
            f"{listing(economy.series, 20) or 'load a macro file first'}."
        )
    paths = {
        own: tuple(_joined(found[name], own, portfolio).tolist()) for own, name in pairs.items()
    }
    titles = [
        as_text(column)[-1] for column in table.frame if "scenario" in plain_name(column.name)
    ]
    return Scenario(next(filter(None, titles), Path(table.name).stem), paths=paths)


def _joined(observed: Observed, name: str, portfolio: Portfolio) -> Floats:
    """The table's path on the portfolio's calendar, leaving its last observed value smoothly."""
    calendar, origin, series = (
        portfolio.calendar,
        portfolio.periods[-1],
        portfolio.economy.series[name],
    )
    step = MONTHS[observed.frequency] if observed.frequency else calendar.months
    column = observed.values.mean(axis=1).dropna().sort_index()
    # Months from the portfolio's end to the end of each row's period, if they share a calendar.
    ends = (column.index.to_numpy() // (step if observed.frequency else 1) + 1) * step - (
        origin + 1
    ) * calendar.months
    shared = bool(observed.frequency) == calendar.dated
    values, continues = column.to_numpy(), shared and ends[0] <= step and ends[-1] > 0
    before = values[ends <= 0][-1:] if continues else values[:0]
    values, ends = (
        (values[ends > 0], ends[ends > 0]) if continues else (values, ends - ends[0] + step)
    )
    if len(values) < 2 and not continues:
        raise RiskcoreError(f"{observed.source} needs at least two periods of '{observed.name}'.")
    last, same = series.at(np.array(origin)).item(), observed.name == name
    # The table may be in percent where the portfolio's series is in fractions, or the other way.
    point, in_percent = portfolio.economy.point(name), np.abs(values).max() >= 0.3
    scale = point / (1 if in_percent else 0.01) if portfolio.economy.is_rate(name) else 1.0
    values, before = values * scale, before * scale
    if _GROWTH.search(plain_name(observed.name)):
        values = _from_growth(values, last, step, series.compounding, same)
    elif not (same and continues):
        # Where the table omits its starting point, its first change is carried back.
        first, second = values[0], values[min(1, len(values) - 1)]
        if series.compounding:
            values = values * last / (before[0] if len(before) else first * first / second)
        else:
            values = last + values - (before[0] if len(before) else 2 * first - second)
            values = np.maximum(values, 0) if series.values[0].min() > 0 else values
    months = np.arange(calendar.months, max(ends[-1], calendar.months) + 1, calendar.months)
    return np.interp(months, np.append(0, ends), np.append(last, values))


def _from_growth(rates: Floats, last: float, step: int, compounding: bool, same: bool) -> Floats:
    """Annualised growth, compounded into an index or averaged into growth over the year."""
    if compounding:
        return last * np.cumprod((1 + rates / 100) ** (step / 12))
    window = 1 if same else 12 // step
    return np.convolve(np.append([last] * (window - 1), rates), np.ones(window) / window, "valid")
