"""The accounts: every loan and default in the cells is used, or left out for a named reason.

They compare what went in with what came out, and know nothing of the steps between.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import cast

import numpy as np
import polars as pl

from riskcore.compute import Flags
from riskcore.data import columns as c
from riskcore.data.calendar import Calendar
from riskcore.data.quality import Entry, Quality, Totals
from riskcore.messages import Caution, Note, count
from riskcore.readers.loans.batches import Memo
from riskcore.readers.loans.spells import fill_balances
from riskcore.readers.loans.standing import ON_BOOK

MATERIAL = 0.02  # a share that could move a headline figure
_LOANS = "Loans"
_IN_FILES = "In the files"
_USED = "Used"
_NO_HISTORY = "No history"
_UNEXPLAINED = "Unexplained"
_period = pl.col(c.PERIOD)


def _among(rows: pl.DataFrame, where: str | None = None) -> Flags:
    """For each of the batch's loans, whether it has one of these rows, or one with that flag."""
    loans = rows[c.LOAN].filter(rows[where]) if where else rows[c.LOAN]
    found: Flags = np.zeros(len(cast(pl.Enum, loans.dtype).categories), np.bool_)
    found[loans.drop_nulls().to_physical().to_numpy()] = True
    return found


def _add(quality: Quality, entry: Entry) -> None:
    """To the line of that name, or as a new one."""
    for place, old in enumerate(quality.accounts):
        if (old.account, old.line) == (entry.account, entry.line):
            defaults = None if entry.defaults is None else entry.defaults + (old.defaults or 0)
            balance = (entry.balance or 0) + (old.balance or 0)
            loans = old.loans + entry.loans
            quality.accounts[place] = replace(old, loans=loans, defaults=defaults, balance=balance)
            return
    quality.accounts.append(entry)


def record_loans(cells: pl.DataFrame, used: pl.DataFrame, absent: int, memo: Memo) -> None:
    """Add a batch: its loans, those that default, and their balance in the files' last period.

    `absent` loans are in a joined file, and have no cells here.
    """
    quality = memo.quality
    present = _among(cells)
    counted = _among(used, c.DEFAULT)
    marked = _among(cells, c.MARKED) | counted
    date = memo.once("last written", cells[c.PERIOD].max)
    today = cells.select(c.LOAN, c.BALANCE).filter(cells[c.PERIOD].eq_missing(date)).drop_nulls()
    owed = np.zeros(len(present))
    owed[today[c.LOAN].to_physical().to_numpy()] = today[c.BALANCE].to_numpy()

    def enter(line: str, loans: Flags, defaults: Flags, sign: int = -1) -> None:
        amounts = (
            sign * int(loans.sum()),
            sign * int(defaults.sum()),
            sign * float(owed[loans].sum()),
        )
        _add(quality, Entry(_LOANS, line, *amounts))

    enter(_IN_FILES, present, marked, 1)
    _add(quality, Entry(_LOANS, _IN_FILES, absent, 0))
    _add(quality, Entry(_LOANS, _NO_HISTORY, -absent, 0, 0.0))
    lost, erased = present & ~_among(used), marked & ~counted
    # What was intended explains most. Otherwise, the step that took a loan's last rows does.
    reasons = [each for each in quality.dropped if each.intended]
    reasons += [each for each in reversed(quality.dropped) if not each.intended]
    quality.dropped = []
    for topic, intended, rows in reasons:
        loans, defaults = lost & _among(rows), erased & _among(rows, c.MARKED)
        enter(topic, loans, defaults)
        lost, erased = lost & ~loans, erased & ~defaults
        if intended:
            memo.intended.add(topic)
    enter(_UNEXPLAINED, lost, erased)
    enter(_USED, _among(used), counted, 1)


def close(memo: Memo) -> Iterator[Note]:
    """Put the accounts in order, and warn of each unintended loss that could move a headline."""
    quality = memo.quality
    entries = quality.accounts
    if not any(each.balance for each in entries):
        entries = [replace(each, balance=None) for each in entries]
    opening, *rest = (each for each in entries if each.account == _LOANS)
    used = next(each for each in rest if each.line == _USED)
    losses = [each for each in rest if each is not used and (each.loans or each.defaults)]
    quality.accounts = [
        opening,
        *(replace(each, line=f"less: {each.line[0].lower()}{each.line[1:]}") for each in losses),
        used,
        *(each for each in entries if each.account != _LOANS and (each.loans or each.balance)),
    ]
    for each in losses:
        finding = quality.findings.get(each.line)
        reason = f"{each.line}: {finding.detail}" if finding else ""
        if each.line in memo.intended:
            continue
        if -(each.defaults or 0) > MATERIAL * (opening.defaults or 0):
            text = (
                f"Of {count(opening.defaults or 0, 'loan')} marked as defaulted, "
                f"{-(each.defaults or 0):,} count as no default, so the default rate is too low."
            )
        elif -each.loans > MATERIAL * opening.loans and not (finding and finding.serious):
            text = f"Of {count(opening.loans, 'loan')} in the files, {-each.loans:,} are not used."
        else:
            continue
        advice = {
            _NO_HISTORY: "They have no history. Load the rest of it, unless a sample is meant.",
            _UNEXPLAINED: "No reason is known. Check the roles, and what the status words mean.",
        }.get(each.line, f"{reason} Correct those rows.")
        yield Caution(f"{text} {advice}", "left out", finding.subject if finding else "")


def record_book(
    whole: pl.DataFrame,
    kept: list[pl.DataFrame],
    roles: Mapping[str, str],
    calendar: Calendar,
    last: int,
    size: int,
    quality: Quality,
) -> None:
    """Add a batch's book: its `whole` rows with their standing, and the frames `kept` by filters.

    Where `size` periods are aggregated, the date is the end of the last complete run of them.
    """
    date = (last + 1) // size * size - 1
    rows = whole.select(c.LOAN, c.PERIOD, c.BALANCE, c.IN_DEFAULT, ON_BOOK)
    today, before = (rows.filter(_period == period) for period in (date, date - size))
    known = today[c.BALANCE]
    if known.null_count():
        known = fill_balances(whole, roles, calendar).filter(_period == date)[c.BALANCE]
    passed = np.any(
        [_among(frame.select(c.LOAN, c.PERIOD).filter(_period == date)) for frame in kept], axis=0
    )
    written, filled = today[c.BALANCE].fill_null(0).to_numpy(), known.fill_null(0).to_numpy()
    owed = today[ON_BOOK].to_numpy()
    filtered = owed & ~passed[today[c.LOAN].to_physical().to_numpy()]
    totals = quality.totals = quality.totals or Totals(date // size)
    totals.add("In the file's last period, a row per loan", len(owed), float(written.sum()))
    totals.add(
        "less repaid, removed or liquidated", -int((~owed).sum()), -float(written[~owed].sum())
    )
    totals.add("plus blank balances, filled in", 0, float((filled - written)[owed].sum()))
    totals.add("plus negative balances, as zero", 0, -float(filled[owed].clip(max=0).sum()))
    totals.add(
        "less left out by filters", -int(filtered.sum()), -float(filled[filtered].clip(0).sum())
    )
    if before.height:
        _roll_forward(
            before.filter(ON_BOOK), today, calendar.name(date - size), calendar.name(date), quality
        )


def _roll_forward(
    before: pl.DataFrame, today: pl.DataFrame, then: str, now: str, quality: Quality
) -> None:
    """Loans at the start, plus new ones, less exits and those that vanish, are those at the end."""
    after = today.filter(ON_BOOK)
    defaulted = _among(before.drop_nulls(c.IN_DEFAULT))
    was, reported, stays = _among(before), _among(today), _among(after)

    def sums(rows: pl.DataFrame, loans: Flags, sign: int = 1) -> tuple[int, float]:
        balances = rows[c.BALANCE].filter(loans[rows[c.LOAN].to_physical().to_numpy()])
        return sign * len(balances), sign * float(balances.sum())

    lines = {
        f"Owed in {then}": sums(before, was),
        "plus: new, or reported again": sums(after, ~was),
        "less: repaid, removed or liquidated": sums(before, reported & ~stays, -1),
        "less: in default, and no longer reported": sums(before, ~reported & defaulted, -1),
        "less: no row and no exit": sums(before, ~reported & ~defaulted, -1),
        "change in the others' balances": (0, sums(after, was)[1] - sums(before, stays)[1]),
        f"Owed in {now}": sums(after, stays),
    }
    for line, (loans, balance) in lines.items():
        _add(quality, Entry("Last period", line, loans, None, balance))
