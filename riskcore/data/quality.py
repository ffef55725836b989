"""What was found in the rows, and what was done about it."""

from dataclasses import dataclass, field
from typing import Literal

import pandas as pd
import polars as pl

from riskcore.data.columns import LOAN
from riskcore.messages import Caution, count, listing

Action = Literal["left out", "changed", "kept"]


@dataclass(frozen=True)
class Finding:
    topic: str
    action: Action
    rows: int
    loans: tuple[str, ...]
    detail: str
    serious: bool = False

    @property
    def note(self) -> str:
        examples = f" For example {listing(self.loans[:3])}." if self.loans else ""
        text = f"{self.topic}: {self.detail}{examples}"
        return Caution(text) if self.serious else text


@dataclass
class Quality:
    """Filled in while a portfolio is read."""

    rows_read: int
    findings: list[Finding] = field(default_factory=list)

    def record(
        self, topic: str, action: Action, loans: pl.Series, detail: str, serious: bool = False
    ) -> None:
        """`loans` has the loan id of each row concerned; `detail` may use {rows} and {loans}."""
        if loans.is_empty():
            return
        ids = tuple(loans.drop_nulls().unique().cast(pl.String).sort())
        detail = detail.replace("{rows}", count(len(loans), "row"))
        detail = detail.replace("{loans}", count(len(ids), "loan"))
        self.findings.append(Finding(topic, action, len(loans), ids, detail, serious))

    def leave_out(
        self, frame: pl.DataFrame, where: pl.Expr, topic: str, detail: str, serious: bool = False
    ) -> pl.DataFrame:
        flags = frame.select(where.fill_null(False)).to_series()
        if not flags.any():
            return frame
        self.record(topic, "left out", frame[LOAN].filter(flags), detail, serious)
        return frame.filter(~flags)

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(
            [
                (f.topic, f.action, f.rows, len(f.loans), listing(f.loans[:3]), f.detail)
                for f in self.findings
            ],
            columns=["finding", "action", "rows", "loans", "examples", "detail"],
        )
