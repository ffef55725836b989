"""A seeded simulator of monthly mortgages in a simulated economy."""

import json
from copy import deepcopy
from dataclasses import asdict
from os import PathLike
from pathlib import Path

import numpy as np
import polars as pl

from riskcore.messages import Progress, RiskcoreError, silent
from riskcore.simulation.economy import simulate_economy
from riskcore.simulation.loans import simulate_loans, simulate_survey
from riskcore.simulation.truth import TRUTH

LOANS_FILE = "loans.parquet"
MACRO_FILE = "macro.csv"
SURVEY_FILE = "survey.csv"
TRUTH_FILE = "truth.json"

_FORMAT_VERSION = 1
_BATCH_LOANS = 25_000


def simulate(
    folder: str | PathLike[str],
    *,
    loans: int = 10_000,
    seed: int = 1,
    crisis: float = 1.0,
    heterogeneity: float = 0.0,
    progress: Progress = silent,
) -> Path:
    """Write simulated loans, their economy, a household survey and the true parameters to a folder.

    `crisis` scales the bust; `heterogeneity` is the standard deviation of a hidden borrower effect.
    """
    import pyarrow.parquet as pq

    if loans < 1 or seed < 0:
        raise RiskcoreError("The number of loans must be at least 1, and the seed at least 0.")
    if not (0 <= crisis <= 3 and 0 <= heterogeneity <= 3):
        raise RiskcoreError("The crisis depth and the heterogeneity must be from 0 to 3.")
    out, truth = Path(folder), deepcopy(TRUTH)
    truth.transitions["current"]["roll"]["Borrower effect"] = heterogeneity
    taken = [name for name in (LOANS_FILE, MACRO_FILE, SURVEY_FILE) if (out / name).exists()]
    if taken and not (out / TRUTH_FILE).exists():
        raise RiskcoreError(
            f"{out / taken[0]} exists and is not simulated data. Choose another folder."
        )
    economy = simulate_economy(np.random.default_rng([seed, 0]), crisis)

    def batch(first: int) -> pl.DataFrame:
        progress(first / loans, "Simulating loans")
        numbers = np.arange(first, min(first + _BATCH_LOANS, loans)) + 1
        return simulate_loans(numbers, economy, np.random.default_rng([seed, 1, first]), truth)

    about = {
        "version": _FORMAT_VERSION,
        "simulated": True,
        "loans": loans,
        "seed": seed,
        "crisis": crisis,
    }
    out.mkdir(parents=True, exist_ok=True)
    (out / TRUTH_FILE).write_text(json.dumps(about | asdict(truth), indent=2) + "\n")
    economy.write_csv(out / MACRO_FILE)
    first_batch = batch(0)
    simulate_survey(first_batch, np.random.default_rng([seed, 2])).write_csv(out / SURVEY_FILE)
    table = first_batch.to_arrow()
    with pq.ParquetWriter(
        out / LOANS_FILE,
        table.schema,
        compression="zstd",
        use_dictionary=[name for name in table.column_names if name != "balance"],
        column_encoding={"balance": "DELTA_BINARY_PACKED"},
    ) as writer:
        writer.write_table(table)
        for first in range(_BATCH_LOANS, loans, _BATCH_LOANS):
            writer.write_table(batch(first).to_arrow())
    return out
