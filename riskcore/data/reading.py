"""How files were understood: what each sheet, column and word was taken to mean, and why."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, fields
from typing import Any, Literal, NamedTuple, get_args

import pandas as pd

from riskcore.messages import Remedy

Source = Literal["loans", "macro", "scenario", "rates"]
Part = Literal["sheet", "choice", "column", "word", "dates", "series"]
Basis = Literal["stated", "certain", "guessed"]


class Decided(NamedTuple):
    """A unit or a meaning, with the grounds for it."""

    value: str
    basis: Basis
    reason: str = ""


def weaker(one: Basis, other: Basis) -> Basis:
    """A guess is weaker than what the cells make certain, and that than what the user stated."""
    return max(one, other, key=get_args(Basis).index)


@dataclass(frozen=True, kw_only=True)
class Line:
    """One part of a file, and what it was taken to mean.

    source: what the file was loaded as.
    part: a sheet; a choice among a file's series, such as a country; a column; a status word;
        the file's dates; or a series that a scenario leaves to the baseline.
    name: the sheet, the dimension chosen along, or the column; for a word, its column.
    word: the status word, as the file writes it.
    meaning: for a loan column, its role, or "covariate", "outcome", "ignore" or "macro"; for a
        macro or scenario column, its role or the series that it feeds, or "ignore"; for a word,
        a status; for a sheet, "read" or "ignore"; for a choice, the value taken; for dates, how
        they were placed.
    unit: as `Definitions.units` writes it, if the column has one.
    basis: stated by the user, certain from the cells, or guessed. The weaker of the meaning's
        and the unit's.
    reason: a few words on the evidence.
    alternatives: the other units of a column, or values of a choice, that could be stated.
    examples: a few of the column's cells.
    warning, remedy: for a scenario, what its results must say of this line.
    """

    file: str
    source: Source
    part: Part
    name: str
    word: str = ""
    meaning: str
    unit: str = ""
    basis: Basis
    reason: str = ""
    alternatives: tuple[str, ...] = ()
    examples: tuple[str, ...] = ()
    warning: str = ""
    remedy: Remedy | None = None


@dataclass(frozen=True)
class Reading:
    """Every line can be overruled, through `Definitions` or the arguments of `read_scenario`."""

    lines: tuple[Line, ...] = ()

    @classmethod
    def of(cls, lines: Iterable[Line]) -> "Reading":
        """Where a part is described twice, the later line stands, in the earlier one's place."""
        latest = {(each.file, each.source, each.part, each.name, each.word): each for each in lines}
        return cls(tuple(latest.values()))

    def __iter__(self) -> Iterator[Line]:
        return iter(self.lines)

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, **values: str) -> "Reading":
        """The lines with these values, such as `source="loans", part="word"`."""
        return Reading(
            tuple(
                line
                for line in self.lines
                if all(getattr(line, name) == value for name, value in values.items())
            )
        )

    def read_otherwise(self, later: "Reading") -> list[str]:
        """The columns and words that both have, and that `later` gives another meaning or unit."""
        ours = {(line.part, line.name, line.word): (line.meaning, line.unit) for line in self}
        return [
            line.word or line.name
            for line in later
            if ours.get((line.part, line.name, line.word)) not in (None, (line.meaning, line.unit))
        ]

    def as_dicts(self) -> list[dict[str, Any]]:
        """As plain JSON values."""
        return [asdict(line) for line in self.lines]

    @property
    def table(self) -> pd.DataFrame:
        """A row per line, with its examples as one text."""
        table = pd.DataFrame(self.as_dicts(), columns=[each.name for each in fields(Line)])
        table["examples"] = table["examples"].map(", ".join)
        return table.drop(columns=["alternatives", "warning", "remedy"])
