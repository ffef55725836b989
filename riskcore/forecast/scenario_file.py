"""Scenarios read from tables of future macro values."""

from pathlib import Path

import numpy as np

from riskcore.data.files import Source, read_tables
from riskcore.data.macro.alignment import aligned
from riskcore.data.macro.observed import from_table
from riskcore.data.portfolio import Portfolio
from riskcore.forecast.scenario import Scenario
from riskcore.messages import RiskcoreError, listing


def read_scenario(source: Source, portfolio: Portfolio) -> Scenario:
    """A table laid out like a macro file, with values from the first projected period on."""
    table, calendar, origin = read_tables(source)[0], portfolio.calendar, portfolio.periods[-1]
    found = [
        aligned(s, calendar, "repeat", [])
        for s in from_table(table, portfolio.definitions, [], numbered=not calendar.dated)
    ]
    paths = {}
    for observed in (each for each in found if each.name in portfolio.economy.series):
        ahead = observed.values.iloc[:, 0].dropna().loc[origin + 1 :]
        if ahead.empty or not np.array_equal(ahead.index, origin + 1 + np.arange(len(ahead))):
            raise RiskcoreError(
                f"{table.where(observed.name)} needs a value for every period from "
                f"{calendar.name(origin + 1)}, the first after the loan data, to its own end."
            )
        paths[observed.name] = tuple(ahead.tolist())
    if not paths:
        raise RiskcoreError(
            f"{table.name} has none of the portfolio's macro series. Name its columns as they are "
            f"named: {listing(portfolio.economy.series, 20)}."
        )
    return Scenario(Path(table.name).stem, paths=paths)
