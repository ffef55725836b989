"""What was found in the rows, and what was done about it."""

from dataclasses import dataclass, field
from typing import Literal

import pandas as pd
import polars as pl

from riskcore.data.columns import LOAN
from riskcore.messages import Caution, count, listing

Action = Literal["left out", "changed", "kept"]

MOST_LOANS_LISTED = 10_000
CURED = "Cured loans"


@dataclass
class Finding:
    """`wording` may use {rows} and {loans}; `ids` are the first of the loans concerned."""

    topic: str
    action: Action
    wording: str
    serious: bool
    rows: int = 0
    loans: int = 0
    ids: list[str] = field(default_factory=list)

    @property
    def detail(self) -> str:
        text = self.wording.replace("{rows}", count(self.rows, "row"))
        return text.replace("{loans}", count(self.loans, "loan"))

    @property
    def note(self) -> str:
        examples = f" Example loans: {listing(self.ids[:3])}." if self.ids else ""
        text = f"{self.topic}: {self.detail}{examples}"
        return Caution(text) if self.serious else text


@dataclass
class Quality:
    """Filled in batch by batch while a portfolio is read."""

    rows_read: int = 0
    findings: dict[str, Finding] = field(default_factory=dict)
    suspects: dict[str, list[float]] = field(default_factory=dict)  # likely codes for missing

    def record(
        self, topic: str, action: Action, loans: pl.Series, wording: str, serious: bool = False
    ) -> None:
        """`loans` has the loan id of each row concerned."""
        if loans.is_empty():
            return
        finding = self.findings.setdefault(topic, Finding(topic, action, wording, serious))
        ids = loans.drop_nulls().unique().cast(pl.String).sort()
        finding.rows += len(loans)
        finding.loans += len(ids)
        finding.ids += ids.head(MOST_LOANS_LISTED - len(finding.ids)).to_list()

    def note(
        self,
        frame: pl.DataFrame,
        where: pl.Expr,
        topic: str,
        wording: str,
        serious: bool = False,
        action: Action = "kept",
    ) -> pl.Series:
        """Record the rows that meet a condition, and return their flags."""
        flags = frame.select(where.fill_null(False)).to_series()
        if flags.any():
            self.record(topic, action, frame[LOAN].filter(flags), wording, serious)
        return flags

    def leave_out(
        self, frame: pl.DataFrame, where: pl.Expr, topic: str, wording: str, serious: bool = False
    ) -> pl.DataFrame:
        flags = self.note(frame, where, topic, wording, serious, "left out")
        return frame.filter(~flags) if flags.any() else frame

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(
            [
                (f.topic, f.action, f.rows, f.loans, listing(f.ids[:3]), f.detail)
                for f in self.findings.values()
            ],
            columns=["finding", "action", "rows", "loans", "examples", "detail"],
        )

    def loans(self) -> pd.DataFrame:
        """A row per finding and loan."""
        rows = [(f.topic, f.action, loan) for f in self.findings.values() for loan in f.ids]
        return pd.DataFrame(rows, columns=["finding", "action", "loan"])
