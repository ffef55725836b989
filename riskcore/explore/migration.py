"""Where the loans of one date stood at a later one, and how those that are gone left."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from riskcore.compute import Flags, Ints, map_parts
from riskcore.data import columns as c
from riskcore.data.calendar import Calendar
from riskcore.data.partition import Partition
from riskcore.explore.snapshot import Snapshot
from riskcore.messages import Note

NEW = "New loans"
REPAID = "Repaid"
WRITTEN_OFF = "Left in default"
UNKNOWN = "Left the file"
EXITS = (REPAID, WRITTEN_OFF, UNKNOWN)


def exits(opening: Snapshot, closing: Snapshot) -> np.ndarray:
    """For each opening loan, one of `EXITS`, or "" if it is still on the closing book."""
    since = opening.portfolio.periods[-1]
    portfolio = closing.portfolio

    def events(part: Partition) -> pd.DataFrame:
        last = part.ends[part.period[part.ends] > since]
        matured = part.column(c.CLOSED).to_numpy()[last] & (part.numbers(c.REMAINING)[last] <= 1)
        in_default = part.default[last] | (part.optional(c.IN_DEFAULT, last) >= 0)
        return pd.DataFrame(
            {
                "draw": part.numbers(c.DRAW)[last],
                "period": part.period[last],
                "exit": np.select(
                    [in_default, part.prepaid[last] | matured], [WRITTEN_OFF, REPAID], UNKNOWN
                ),
            }
        )

    # A loan's last row tells how it left. Among the workouts it may come after a cure.
    found = pd.concat([*portfolio.map(events), *map_parts(events, portfolio.workouts)])
    latest = found.sort_values("period", kind="stable").drop_duplicates("draw", keep="last")
    loans = opening.loans
    told = latest.set_index("draw")["exit"].reindex(loans["draw"]).to_numpy(object)
    untold = np.where(loans["defaulted"], WRITTEN_OFF, UNKNOWN)
    return np.where(closing.holds(opening.ids), "", np.where(pd.isna(told), untold, told))


@dataclass(frozen=True, eq=False)
class Migration:
    """Rows are classes at `start`, and then new loans. Columns are classes at `end`, then exits.

    `exposure` has opening balances, and for new loans closing ones.
    """

    column: str
    calendar: Calendar
    start: int
    end: int
    loans: pd.DataFrame
    exposure: pd.DataFrame
    notes: tuple[Note, ...] = ()

    @property
    def table(self) -> pd.DataFrame:
        """A row per pair of classes that holds a loan."""
        cells = pd.concat({"loans": self.loans.stack(), "exposure": self.exposure.stack()}, axis=1)
        return cells[cells["loans"] > 0].rename_axis(["from", "to"]).reset_index()

    @property
    def shares(self) -> pd.DataFrame:
        """Of each row's loans."""
        return self.loans.div(self.loans.sum(axis=1), axis=0)


def migration(
    column: str,
    labels: list[str],
    opening: tuple[Snapshot, Ints, Flags],
    closing: tuple[Snapshot, Ints, Flags],
) -> Migration:
    """Each side has its loans' places among `labels`, and whether they are in view.

    A loan that is in view at the start is followed, whether or not it stays in view.
    """
    before, places_before, seen_before = opening
    after, places_after, seen_after = closing
    classes = np.array(labels, object)
    gone = exits(before, after)
    later = classes[places_after][after.ids.get_indexer(before.ids)]
    followed = pd.DataFrame(
        {
            "from": classes[places_before],
            "to": np.where(gone == "", later, gone),
            "exposure": before.loans["exposure"],
        }
    )
    new = pd.DataFrame(
        {"from": NEW, "to": classes[places_after], "exposure": after.loans["exposure"]}
    )
    moves = pd.concat([followed[seen_before], new[seen_after & ~before.holds(after.ids)]])
    cells = moves.groupby(["from", "to"])["exposure"]
    rows = [each for each in dict.fromkeys([*labels, NEW]) if each in set(moves["from"])]
    held = set(moves["to"]) | set(rows)
    columns = [each for each in dict.fromkeys([*labels, *EXITS]) if each in held]
    loans, exposure = (
        table.unstack().reindex(index=rows, columns=columns).fillna(0).rename_axis(columns=None)
        for table in (cells.size(), cells.sum())
    )
    start, end = (each.portfolio.periods[-1] for each in (before, after))
    return Migration(column, after.portfolio.calendar, start, end, loans.astype(int), exposure)
