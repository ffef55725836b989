"""Why the allowance changed between two dates: its roll-forward, loan by loan."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import polars as pl

from riskcore.compute import Flags, Floats, Ints
from riskcore.data.book import Book, with_column
from riskcore.data.calendar import Calendar
from riskcore.data.economy import Economy
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.explore import migration
from riskcore.explore.snapshot import Snapshot
from riskcore.forecast.engine import LONGEST_LIFE_YEARS
from riskcore.forecast.projection import Projector
from riskcore.forecast.provisions import Provisions, weighted_losses
from riskcore.messages import Caution, Note, count
from riskcore.scenarios.scenario import Scenario

STAGES = ["stage_1", "stage_2", "stage_3"]
_RESTATED = "Revised data or assumptions"
_ROUNDING = 1e-7
_OUTSIDE = "Into or out of the view"
_OF_EXITS = {
    migration.REPAID: "Repaid loans",
    migration.WRITTEN_OFF: "Write-offs",
    migration.UNKNOWN: "Loans that left the file",
}
_DEFAULTED_AND_LEFT = "Defaulted and left"
_ONLY_IF_ANY = (_OUTSIDE, _DEFAULTED_AND_LEFT, _OF_EXITS[migration.UNKNOWN])
_METHOD = Note(
    "A loan that stays on the book is first moved to its new stage. It then gets its new balance, "
    "age and arrears, in the economy that was expected; then the economy as it is, with the "
    "common factor; and last the model as it is. Joint effects go to the later step. "
    "Write-offs release the allowance of loans that left in default, whatever they finally lost.",
    "method",
)


@dataclass(frozen=True, eq=False)
class Movement:
    """From the allowance in the period `start` to that in `end`.

    `steps` has each step's `change`, its `loans` and its part in each stage. With `opening`, the
    changes add up to `closing`. Overlays are in no stage.
    """

    calendar: Calendar
    start: int
    end: int
    steps: pd.DataFrame
    opening: float
    closing: float
    opening_stages: Floats
    closing_stages: Floats
    notes: tuple[Note, ...]

    @property
    def table(self) -> pd.DataFrame:
        """The roll-forward: the steps, between the opening and the closing allowance."""
        first, last = (
            pd.DataFrame(
                [[f"Allowance in {self.calendar.name(date)}", *stages, total]],
                columns=["step", *STAGES, "change"],
            )
            for date, stages, total in (
                (self.start, self.opening_stages, self.opening),
                (self.end, self.closing_stages, self.closing),
            )
        )
        whole = pd.concat([first, self.steps, last], ignore_index=True)
        return whole.rename(columns={"step": "line", "change": "total"})

    def opening_at(self, saved: Mapping[str, float | None]) -> "Movement":
        """From the totals that a study saved. What now differs from them is a step of its own."""
        if saved.get("ifrs9") is None:
            return self
        total = float(saved["ifrs9"] or 0)
        steps = self.steps.set_index("step")
        closing_overlays = self.closing - self.closing_stages.sum()
        stages = np.array([saved.get(name) or 0 for name in STAGES], float)
        if STAGES[0] not in saved:  # an older study, whose overlays are taken to have stood
            stages = self.opening_stages * (total - closing_overlays) / self.opening_stages.sum()
        steps.loc["Overlays", "change"] = round(closing_overlays - (total - stages.sum()), 6) + 0.0
        restated = self.opening_stages - stages
        steps = steps.reset_index()
        if np.abs(restated).max() > _ROUNDING * total:
            first = pd.DataFrame([[_RESTATED, *restated, restated.sum(), 0]], columns=steps.columns)
            steps = pd.concat([first, steps], ignore_index=True)
        return replace(self, steps=steps, opening=total, opening_stages=stages)


@dataclass(frozen=True, eq=False)
class Side:
    """One date's book and its whole allowance. `overlays` and `in_view` follow the view."""

    snapshot: Snapshot
    projector: Projector
    scenarios: tuple[Scenario, ...]
    provisions: Provisions
    in_view: Flags
    overlays: float


def between(opening: Side, closing: Side) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The closing loans' losses by the opening model: as was expected, and in today's economy."""
    earlier = opening.projector
    later = closing.projector
    old_model = later
    if (earlier.model, earlier.lgd, earlier.loss) != (later.model, later.lgd, later.loss):
        pieces = (earlier.loss, earlier.lgd, earlier.experience, later.macro_baseline)
        old_model = Projector(earlier.model, later.portfolio, *pieces)
    expected = _as_expected(earlier, old_model.but(adjustments=earlier.adjustments))
    return (
        closing.snapshot.aligned(weighted_losses(expected, opening.scenarios)),
        closing.snapshot.aligned(weighted_losses(old_model, closing.scenarios)),
    )


def _as_expected(earlier: Projector, later: Projector) -> Projector:
    """The later loans, had the economy followed the earlier baseline."""
    needed = later.origin + LONGEST_LIFE_YEARS * later.calendar.per_year
    series = dict(later.baseline.series)
    for name in set(earlier.series) & set(later.series):
        then = earlier.baseline.series[name]
        series[name] = then.continued(np.full(needed - then.end, then.values[0, -1]))
    economy = replace(later.baseline, series=series)
    parts = (later.whole_book.active, later.whole_book.defaulted)
    book = Book(*(_at_expected_prices(each, economy) for each in parts))
    return later.but(book, baseline=economy)


def _at_expected_prices(loans: Portfolio, economy: Economy) -> Portfolio:
    """A reported LTV holds the move in house prices, which belongs to the economy's step."""
    prices = economy.roles.get("house_prices")
    ltv = (
        next((name for name, each in loans.covariates.items() if each.kind == "ltv"), None)
        if loans.partitions
        else None
    )

    def revalued(part: Partition) -> Partition:
        assert prices is not None and ltv is not None
        actual = Rows.history(loans, part)
        expected = replace(actual, economy=economy)
        ratio = actual.macro(prices, part.period) / expected.macro(prices, part.period)
        return with_column(part, pl.Series(ltv, part.numbers(ltv) * np.nan_to_num(ratio, nan=1)))

    partitions = tuple(map(revalued, loans.partitions)) if prices and ltv else loans.partitions
    return replace(loans, partitions=partitions, economy=economy)


def movement(opening: Side, closing: Side, steps: tuple[pd.DataFrame, pd.DataFrame]) -> Movement:
    """`steps` is from `between`. Each loan's changes add up to its own difference in allowance."""
    before, after = (side.snapshot.aligned(side.provisions.by_loan) for side in (opening, closing))
    held, due = (np.nan_to_num(each["allowance"].to_numpy()) for each in (before, after))
    stage_before, stage_after = (each["stage"].to_numpy(int) for each in (before, after))

    def by_stage(stages: Ints, amounts: Floats, chosen: Flags) -> Floats:
        return np.bincount(stages[chosen] - 1, amounts[chosen], len(STAGES)).astype(float)

    # From here on, `was` and `then` are the closing loans' opening stage and allowance.
    earlier = opening.snapshot.ids.get_indexer(closing.snapshot.ids)
    was, then = stage_before[earlier], held[earlier]
    is_new = closing.in_view & (earlier < 0)
    stays = closing.in_view & (earlier >= 0) & opening.in_view[earlier]
    defaults = stays & (was < 3) & (stage_after == 3)
    cures = stays & (was == 3) & (stage_after < 3)
    followed = stays & ~defaults & ~cures
    moves = stays & ~defaults & (was != stage_after)

    restaged = np.where(cures, due, _allowance(before.iloc[earlier], stage_after))
    aged, in_todays_economy = (_allowance(each, stage_after) for each in steps)

    def transfer(amounts: Floats, chosen: Flags) -> tuple[Flags, Floats]:
        return chosen, by_stage(stage_after, amounts, chosen) - by_stage(was, then, chosen)

    def change(amounts: Floats) -> tuple[Flags, Floats]:
        return followed, by_stage(stage_after, amounts, followed)

    gone = migration.exits(opening.snapshot, closing.snapshot)
    exits = {step: opening.in_view & (gone == kind) for kind, step in _OF_EXITS.items()}
    sudden = exits["Write-offs"] & (stage_before < 3)
    exits = {_DEFAULTED_AND_LEFT: sudden, **exits, "Write-offs": exits["Write-offs"] & ~sudden}
    leaving = {step: (each, -by_stage(stage_before, held, each)) for step, each in exits.items()}
    enters = closing.in_view & ~is_new & ~stays
    leaves = opening.in_view & (gone == "")
    leaves[earlier[stays]] = False
    crossing = by_stage(stage_after, due, enters) - by_stage(stage_before, held, leaves)
    found = {
        "New loans": (is_new, by_stage(stage_after, due, is_new)),
        "Repaid loans": leaving.pop("Repaid loans"),
        "Defaults": transfer(due, defaults),
        **leaving,
        _OUTSIDE: (np.append(enters, leaves), crossing),
        "Moves between stages": transfer(restaged, moves),
        "Changes in the loans": change(aged - restaged),
        "Changes in the economy": change(in_todays_economy - aged),
        "Changes in the model": change(due - in_todays_economy),
    }
    rows = [
        (step, *(stages + 0.0), stages.sum() + 0.0, int(chosen.sum()))
        for step, (chosen, stages) in found.items()
        if chosen.any() or step not in _ONLY_IF_ANY
    ]
    rows.append(("Overlays", 0.0, 0.0, 0.0, closing.overlays - opening.overlays, 0))
    first = by_stage(stage_before, held, opening.in_view)
    last = by_stage(stage_after, due, closing.in_view)
    return Movement(
        calendar=closing.projector.calendar,
        start=opening.projector.origin,
        end=closing.projector.origin,
        steps=pd.DataFrame(rows, columns=["step", *STAGES, "change", "loans"]),
        opening=float(first.sum() + opening.overlays),
        closing=float(last.sum() + closing.overlays),
        opening_stages=first,
        closing_stages=last,
        notes=(*_unseen_losses(int(sudden.sum())), _METHOD),
    )


def _unseen_losses(loans: int) -> tuple[Note, ...]:
    text = (
        f"{count(loans, 'loan')} defaulted and left between the two dates. The allowance falls by "
        "what was held for them; what they lost is a charge that this table does not show."
    )
    return (Caution(text, "method"),) if loans else ()


def _allowance(losses: pd.DataFrame, stage: Ints) -> Floats:
    """Twelve months' loss in stage 1, and lifetime loss in the others."""
    return np.nan_to_num(
        np.where(stage == 1, losses["expected_loss"], losses["lifetime_expected_loss"])
    )
