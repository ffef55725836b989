"""How well the transition model tells which loans will fall further behind next period."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from riskcore.compute import Flags, Floats
from riskcore.data.columns import state_name
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import Note, Progress, Remedy, Unsupported, silent
from riskcore.models.families import STATED
from riskcore.models.families.transition import moves, state_count
from riskcore.models.fitting import fit_model
from riskcore.models.model import Model
from riskcore.models.spec import Spec
from riskcore.validation import metrics
from riskcore.validation.comparison import MOST_LOANS, Split, checked_repeats, divide

TRAINING = "training"
HELD_OUT = "held out"

_MOST_LOANS_IF_QUICK = 20_000
_KEYS = ["state", "model", "sample"]


class Scored(NamedTuple):
    """Per loan and period that starts in one state: whether it rolled on, and its chance."""

    moved: Flags
    chance: Floats


@dataclass(frozen=True, eq=False)
class NextMoves:
    """`by_split` has a row per starting state, model, sample and split.

    `scored` has the first split's chances, by state, model and sample.
    """

    by_split: pd.DataFrame
    scored: Mapping[tuple[str, str, str], Scored]
    notes: tuple[Note, ...]

    @property
    def table(self) -> pd.DataFrame:
        """The means over the splits."""
        return self.by_split.drop(columns="split").groupby(_KEYS, sort=False).mean().reset_index()

    def confusion(self, cut_off: float | None = None) -> pd.DataFrame:
        """The first split's rows, by whether their chance reached the cut-off and they rolled on.

        Unless it is given, the cut-off is each state's roll rate in training.
        """
        rows = []
        for (state, model, sample), (moved, chance) in self.scored.items():
            usual = self.scored[state, model, TRAINING].moved.mean()
            line = float(usual if cut_off is None else cut_off)
            cells = np.bincount(2 * (chance < line) + ~moved, minlength=4)
            rows.append((state, model, sample, line, *cells))
        counts = ["flagged_movers", "flagged_stayers", "missed_movers", "cleared_stayers"]
        return pd.DataFrame(rows, columns=[*_KEYS, "cut_off", *counts])


def move_variants(portfolio: Portfolio, spec: Spec) -> dict[str, Spec]:
    """The transition model with a spec's terms: under each link, with and without macro terms."""
    logit = replace(Spec() if spec.family in STATED else spec, family="transition")
    links = {
        "Logit": replace(logit, transition_link="logit"),
        "Cloglog": replace(logit, transition_link="cloglog"),
    }
    if not portfolio.economy.series or spec.scope != "all":
        return links
    return links | {f"{name}, no macro": replace(s, scope="loan") for name, s in links.items()}


def next_moves(
    portfolio: Portfolio,
    specs: Mapping[str, Spec],
    *,
    split: Split = "loan",
    repeats: int = 1,
    exact: bool = False,
    progress: Progress = silent,
) -> NextMoves:
    """Fit each transition model to 70% of the loans or periods; score it there and on the rest."""
    repeats = checked_repeats(specs, split, repeats)
    if not portfolio.has_arrears:
        raise Unsupported("The next move needs arrears. Give a column the role 'delinquency'.")
    portfolio, notes = portfolio.sample_of(MOST_LOANS if exact else _MOST_LOANS_IF_QUICK)
    if not exact:
        notes = [Note(note, "method", remedy=Remedy("exact")) for note in notes]
    rows = []
    first_split = {}
    for repeat in range(repeats):
        training, held_out, origins = divide(portfolio, 1, split, repeat)
        for done, (name, spec) in enumerate(specs.items()):
            progress((repeat + done / len(specs)) / repeats, f"Scoring the next move: {name}")
            model = fit_model(training, spec)
            samples = {
                TRAINING: _scored(model, training, after=training.periods[0] - 1),
                HELD_OUT: _scored(model, held_out, after=origins[-1]),
            }
            for sample, by_state in samples.items():
                for state, scored in by_state:
                    key = (state_name(state), name, sample)
                    rows.append((*key, repeat + 1, *_scores(scored)))
                    if not repeat:
                        first_split[key] = scored
    columns = [*_KEYS, "split", "rows", "moves", "auc", "brier", "base_brier"]
    states = [state_name(state) for state in range(state_count(portfolio))]
    table = pd.DataFrame(sorted(rows, key=lambda row: states.index(row[0])), columns=columns)
    held = "loans" if split == "loan" else "periods, the latest"
    text = (
        "The event is that a loan is further behind, or in default, one period later. Each model "
        f"is fitted to 70% and scored on the other 30% of the {held}, with the covariates and the "
        "economy as recorded, and with no common factor."
    )
    return NextMoves(table, first_split, (*notes, Note(text, "method")))


def _scored(model: Model, portfolio: Portfolio, after: int) -> Iterator[tuple[int, Scored]]:
    """By starting state, the rows of the periods after one."""
    states = state_count(portfolio)

    def score(part: Partition) -> list[Scored]:
        start, _ = moves(part, states)
        moved, chances = model.outturns(Rows.history(portfolio, part))
        here = (start == np.arange(states)[:, None]) & (part.period > after)
        return [Scored(m[h], p[h]) for m, p, h in zip(moved, chances, here, strict=True)]

    for state, parts in enumerate(zip(*portfolio.map(score), strict=True)):
        whole = Scored(*map(np.concatenate, zip(*parts, strict=True)))
        if len(whole.moved):
            yield state, whole


def _scores(scored: Scored) -> tuple[int, int, float, float, float]:
    moved, chance = scored
    base = metrics.brier(moved, float(moved.mean()))
    auc = metrics.auc(moved, chance)
    return len(moved), int(moved.sum()), auc, metrics.brier(moved, chance), base
