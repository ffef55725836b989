"""A seeded simulator of monthly mortgages in a simulated economy."""

import json
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import asdict
from os import PathLike
from pathlib import Path

import numpy as np
import polars as pl

from riskcore.messages import Progress, RiskcoreError, check_choice, silent
from riskcore.simulation.economy import simulate_economy
from riskcore.simulation.exercises import Exercise, economy_for, loans_for
from riskcore.simulation.loans import simulate_loans, simulate_survey
from riskcore.simulation.truth import TRUTH

LOANS_FILE = "loans.parquet"
MACRO_FILE = "macro.csv"
SURVEY_FILE = "survey.csv"
TRUTH_FILE = "truth.json"

_FORMAT_VERSION = 1
_BATCH_LOANS = 25_000
_PAYMENT_SHOCK = 0.012  # on the log odds of falling behind, per percent that an instalment rises
_MOST_SCALE = 3  # of the crisis and the heterogeneity

# Each part draws from a random stream of its own, so that none moves another.
_ECONOMY_STREAM = 0
_LOANS_STREAM = 1
_SURVEY_STREAM = 2


def simulate(
    folder: str | PathLike[str],
    *,
    loans: int = 10_000,
    seed: int = 1,
    crisis: float = 1.0,
    heterogeneity: float = 0.0,
    contracts: float = 0.0,
    exercise: Exercise | None = None,
    progress: Progress = silent,
) -> Path:
    """Write simulated loans, their economy, a household survey and the true parameters to a folder.

    `crisis` scales the bust; `heterogeneity` is the standard deviation of a hidden borrower effect.
    `contracts` is the share of adjustable, interest-only, level-principal and balloon loans.
    `exercise` puts a workshop's fault into the files: "late-entry", "leak" or "leap".
    """
    if loans < 1 or seed < 0:
        raise RiskcoreError("The number of loans must be at least 1, and the seed at least 0.")
    if not (0 <= crisis <= _MOST_SCALE and 0 <= heterogeneity <= _MOST_SCALE):
        raise RiskcoreError(
            f"The crisis depth and the heterogeneity must be from 0 to {_MOST_SCALE}."
        )
    if not 0 <= contracts <= 1:
        raise RiskcoreError("The share of other contracts must be from 0 to 1.")
    if exercise is not None:
        check_choice("exercise", exercise, Exercise)
    out = Path(folder)
    truth = deepcopy(TRUTH)
    truth.transitions["current"]["roll"]["Borrower effect"] = heterogeneity
    if contracts:
        truth.transitions["current"]["roll"]["Payment shock"] = _PAYMENT_SHOCK
    taken = [name for name in (LOANS_FILE, MACRO_FILE, SURVEY_FILE) if (out / name).exists()]
    if taken and not (out / TRUTH_FILE).exists():
        raise RiskcoreError(
            f"{out / taken[0]} exists and is not simulated data. Choose another folder."
        )
    economy = simulate_economy(np.random.default_rng([seed, _ECONOMY_STREAM]), crisis)

    def batch(first: int) -> pl.DataFrame:
        progress(first / loans, "Simulating loans")
        numbers = np.arange(first, min(first + _BATCH_LOANS, loans)) + 1
        random = np.random.default_rng([seed, _LOANS_STREAM, first])
        return simulate_loans(numbers, economy, random, truth, contracts)

    about: dict[str, float | str] = {
        "version": _FORMAT_VERSION,
        "simulated": True,
        "loans": loans,
        "seed": seed,
        "crisis": crisis,
    }
    if contracts:
        about["contracts"] = contracts
    if exercise:
        about["exercise"] = exercise
    out.mkdir(parents=True, exist_ok=True)
    (out / TRUTH_FILE).write_text(json.dumps(about | asdict(truth), indent=2) + "\n")
    economy_for(exercise, economy).write_csv(out / MACRO_FILE)
    first_batch = batch(0)
    survey = simulate_survey(first_batch, np.random.default_rng([seed, _SURVEY_STREAM]))
    survey.write_csv(out / SURVEY_FILE)
    later = (loans_for(exercise, batch(n)) for n in range(_BATCH_LOANS, loans, _BATCH_LOANS))
    _write_loans(out / LOANS_FILE, loans_for(exercise, first_batch), later)
    return out


def _write_loans(path: Path, first_batch: pl.DataFrame, later: Iterable[pl.DataFrame]) -> None:
    import pyarrow.parquet as pq

    table = first_batch.to_arrow()
    with pq.ParquetWriter(
        path,
        table.schema,
        compression="zstd",
        use_dictionary=[name for name in table.column_names if name != "balance"],
        column_encoding={"balance": "DELTA_BINARY_PACKED"},
    ) as writer:
        writer.write_table(table)
        for batch in later:
            writer.write_table(batch.to_arrow())
            del batch  # before the next one is simulated
