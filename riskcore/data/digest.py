"""A fingerprint of a portfolio's contents, whatever its files' format and order."""

import hashlib

import numpy as np
import polars as pl
from pandas.util import hash_array

from riskcore.compute import Ints
from riskcore.data import columns as c
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio

_CORE = (c.LOAN, c.PERIOD, c.AGE, c.DEFAULT, c.PREPAID, c.BALANCE, c.LGD)


def digest(portfolio: Portfolio) -> str:
    """32 hexadecimal digits that tell whether data has changed; no signature against forgery."""
    if "digest" not in portfolio.memory:
        names = [*_CORE, *sorted(set(portfolio.uses) & set(portfolio.partitions[0].columns))]
        rows = sum(portfolio.map(lambda part: _sum_of_rows(part, names))) % 2**64
        found = hashlib.sha256(f"{rows} {portfolio.calendar.frequency}".encode())
        for name, series in sorted(portfolio.economy.series.items()):
            # To nine digits, since interpolation may round differently on another machine.
            values = " ".join(f"{value:.9g}" for value in series.values.ravel())
            found.update(f"{name} {series.start} {values}".encode())
        portfolio.memory["digest"] = found.hexdigest()[:32]
    return portfolio.memory["digest"]


def _sum_of_rows(part: Partition, names: list[str]) -> int:
    """The sum of the rows' hashes, which their order does not change."""
    rows: Ints = np.zeros(len(part), np.uint64)
    for name in names:
        if isinstance(part.column(name).dtype, pl.Enum):
            levels = np.array([*part.levels(name), ""], object)
            cells = hash_array(levels, categorize=False)[part.codes(name)]
        else:
            # Equal numbers must have equal bits: adding 0 turns -0 into 0, and NaNs vary.
            values = part.numbers(name).astype(float) + 0.0
            cells = np.where(np.isnan(values), np.inf, values).view(np.uint64)
        rows = hash_array(rows + cells)
    return int(rows.sum())
