"""What was found in the rows, and what was done about it."""

from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple

import pandas as pd
import polars as pl

from riskcore.data.columns import LOAN, MARKED
from riskcore.messages import Caution, Kind, Note, Remedy, count, listing

Action = Literal["left out", "changed", "kept"]

MOST_LOANS_LISTED = 10_000

_EXAMPLE_LOANS = 3


@dataclass
class Finding:
    """One thing found in the rows, with how many rows and loans it concerns.

    `wording` may use {rows} and {loans}; `ids` are the first of the loans concerned. With a
    `remedy`, the last sentence of `wording` says it in words. Without a `kind`, the note's kind
    follows from the action.
    """

    topic: str
    action: Action
    wording: str
    serious: bool
    rows: int = 0
    loans: int = 0
    ids: list[str] = field(default_factory=list)
    subject: str = ""
    remedy: Remedy | None = None
    kind: Kind | None = None

    @property
    def detail(self) -> str:
        """The wording, with its counts filled in."""
        text = self.wording.replace("{rows}", count(self.rows, "row"))
        return text.replace("{loans}", count(self.loans, "loan"))

    @property
    def examples(self) -> str:
        """The first few loan ids, separated by commas."""
        return listing(self.ids[:_EXAMPLE_LOANS])

    @property
    def note(self) -> Note:
        """The finding as it travels with results: a warning if it is serious."""
        severity = Caution if self.serious else Note
        text = f"{self.topic}: {self._detail_with_examples()}"
        return severity(text, self.kind or self._kind_of_action(), self.subject, self.remedy)

    def _detail_with_examples(self) -> str:
        if not self.ids:
            return self.detail
        examples = f"Example loans: {self.examples}."
        if self.remedy is None:
            return f"{self.detail} {examples}"
        found, full_stop, remedy = self.detail.rpartition(". ")
        return f"{found}{full_stop}{examples} {remedy}"

    def _kind_of_action(self) -> Kind:
        if self.action != "kept":
            return self.action
        return "suspect data" if self.serious else "reading"


@dataclass
class Totals:
    """Loans and balance in the last period: the file's, and then each step from it to the book."""

    period: int
    lines: dict[str, tuple[int, float]] = field(default_factory=dict)

    def add(self, line: str, loans: int, balance: float) -> None:
        """Add one batch's part to a line."""
        before = self.lines.get(line, (0, 0.0))
        self.lines[line] = (before[0] + loans, before[1] + balance)


@dataclass(frozen=True)
class Entry:
    """A line of an account. Each account's last line is the sum of those above it."""

    account: str
    line: str
    loans: int
    defaults: int | None = None
    balance: float | None = None


class Dropped(NamedTuple):
    """Rows that were left out. It is `intended` if a definition or a filter demands it."""

    topic: str
    intended: bool
    rows: pl.DataFrame


@dataclass
class Quality:
    """The findings by topic, filled in batch by batch while a portfolio is read."""

    rows_read: int = 0
    findings: dict[str, Finding] = field(default_factory=dict)
    suspects: dict[str, list[float]] = field(default_factory=dict)  # likely codes for missing
    totals: Totals | None = None
    accounts: list[Entry] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.dropped: list[Dropped] = []  # of the batch being read, until its accounts are made

    def record(
        self,
        topic: str,
        action: Action,
        loans: pl.Series,
        wording: str,
        serious: bool = False,
        *,
        subject: str = "",
        remedy: Remedy | None = None,
        kind: Kind | None = None,
    ) -> None:
        """Add to a topic's counts. `loans` has the loan id of each row concerned."""
        if loans.is_empty():
            return
        if topic not in self.findings:
            self.findings[topic] = Finding(
                topic, action, wording, serious, subject=subject, remedy=remedy, kind=kind
            )
        finding = self.findings[topic]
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
        intended: bool = False,
        **about: Any,
    ) -> pl.Series:
        """Record the rows that meet a condition, and return their flags."""
        flags = frame.select(where.fill_null(False)).to_series()
        if flags.any():
            self.record(topic, action, frame[LOAN].filter(flags), wording, serious, **about)
            if action == "left out" and MARKED in frame.columns:
                self.dropped.append(
                    Dropped(topic, intended, frame.select(LOAN, MARKED).filter(flags))
                )
        return flags

    def leave_out(
        self,
        frame: pl.DataFrame,
        where: pl.Expr,
        topic: str,
        wording: str,
        serious: bool = False,
        **about: Any,
    ) -> pl.DataFrame:
        """Record the rows that meet a condition, and return the others."""
        flags = self.note(frame, where, topic, wording, serious, "left out", **about)
        return frame.filter(~flags) if flags.any() else frame

    def table(self) -> pd.DataFrame:
        """A row per finding, with its counts and example loans."""
        return pd.DataFrame(
            [
                (each.topic, each.action, each.rows, each.loans, each.examples, each.detail)
                for each in self.findings.values()
            ],
            columns=["finding", "action", "rows", "loans", "examples", "detail"],
        )

    def accounts_table(self) -> pd.DataFrame:
        """From the files' own counts to those used, and from one period's book to the last."""
        table = pd.DataFrame(self.accounts, columns=[each.name for each in fields(Entry)])
        return table.astype({"defaults": "Int64", "balance": float})

    def loans(self) -> pd.DataFrame:
        """A row per finding and loan."""
        rows = [
            (each.topic, each.action, loan) for each in self.findings.values() for loan in each.ids
        ]
        return pd.DataFrame(rows, columns=["finding", "action", "loan"])
