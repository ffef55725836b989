"""Scenarios read from tables of future macro values."""

from pathlib import Path

import numpy as np

from riskcore.data.macro import macro_file
from riskcore.data.portfolio import Portfolio
from riskcore.data.tables import Source, read_table
from riskcore.forecast.scenario import Scenario
from riskcore.messages import RiskcoreError, listing


def read_scenario(source: Source, portfolio: Portfolio) -> Scenario:
    """A table laid out like a macro file, with values from the first projected period on."""
    table, calendar, origin = read_table(source), portfolio.calendar, portfolio.periods[-1]
    found = macro_file(table, calendar, portfolio.definitions, [])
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
