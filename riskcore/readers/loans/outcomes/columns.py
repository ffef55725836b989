"""From outcome columns to each row's default, prepayment, removal and days past due."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Literal

import polars as pl

from riskcore.data.columns import CLOSED, DAYS_LATE, DEFAULT, PREPAID, plain_name
from riskcore.messages import Caution, Note, Remedy, RiskcoreError, listing
from riskcore.readers.formats import Table
from riskcore.readers.formats.cells import as_text
from riskcore.readers.loans.batches import Memo
from riskcore.readers.loans.outcomes import words
from riskcore.readers.loans.outcomes.words import Standing

OUTCOME_ROLES = ("default", "delinquency", "event")
DAYS_PER_MONTH = 30

_Coding = Literal["default flag", "prepaid flag", "status", "event code", "zero balance code"]
_ArrearsUnit = Literal["days", "months"]

_MEANING: dict[_Coding, Callable[[str], Standing | None]] = {
    "default flag": words.default_flag_meaning,
    "prepaid flag": words.prepaid_flag_meaning,
    "status": words.status_meaning,
    "event code": words.event_code_meaning,
    "zero balance code": words.zero_balance_meaning,
}
_CODING_OF_ROLE: dict[str, _Coding] = {
    "default": "default flag",
    "prepaid": "prepaid flag",
    "delinquency": "status",
}
_EXPECTED = {
    "default": "0 and 1, or Y and N",
    "prepaid": "0 and 1, or Y and N",
    "delinquency": "days or months late, or words such as Current, 30, 90+",
    "event": "0 (none), 1 (default), 2 (prepaid), or those words",
}
_DAYS_IN: dict[_ArrearsUnit, int] = {"days": 1, "months": DAYS_PER_MONTH}
_MOST_MONTHS_LATE = 240
_USUAL_MONTHS_LATE = 12
_EARLY_MONTHS_LATE = {2, 3, 4}
_LONGEST_CELL_QUOTED = 40


def read_outcomes(table: Table, roles: Mapping[str, str], memo: Memo) -> pl.DataFrame:
    """Per row: credit event (null if unknown), prepaid, closed otherwise, and days late."""
    read = {
        role: _OutcomeColumn(table, roles[role], role, memo).read()
        for role in ("default", "prepaid", "delinquency", "event")
        if role in roles
    }
    unmarked = pl.repeat(False, table.frame.height, eager=True)

    def anywhere(flag: str) -> pl.Expr:
        marks = (pl.lit(part[flag].fill_null(False)) for part in read.values())
        return pl.any_horizontal(pl.lit(unmarked), *marks)

    # A blank in the column that tracks every period is unknown, whatever the others leave unsaid.
    leading = next((read[role][DEFAULT] for role in OUTCOME_ROLES if role in read), unmarked)
    exits = anywhere(DEFAULT) | anywhere(PREPAID) | anywhere(CLOSED)
    known = pl.lit(leading).is_not_null() | exits
    late = next((read[role][DAYS_LATE] for role in ("delinquency", "event") if role in read), None)
    return pl.select(
        pl.when(known).then(anywhere(DEFAULT)).alias(DEFAULT),
        anywhere(PREPAID).alias(PREPAID),
        anywhere(CLOSED).alias(CLOSED),
        pl.lit(late, dtype=pl.Float64).alias(DAYS_LATE),
    )


def read_switch(column: pl.Series) -> pl.Series:
    """Whether a state such as forbearance is on; blank is off."""
    if column.dtype == pl.Boolean:
        return column.fill_null(False)
    on = [cell for cell, word in words.words_of(column).items() if not words.means_off(word)]
    return as_text(column).is_in(on).fill_null(False)


class _OutcomeColumn:
    """One column in one role. Each distinct cell is read once, and then looked up for each row."""

    def __init__(self, table: Table, name: str, role: str, memo: Memo) -> None:
        self.table = table
        self.name = name
        self.role = role
        self.memo = memo
        self.cells = table.frame[name]
        self.distinct = self.cells.unique(maintain_order=True).drop_nulls()
        self.words = words.words_of(self.distinct)
        self.coding = _CODING_OF_ROLE.get(role) or memo.once(
            ("coding", name), lambda: _event_coding(name, self.words.values())
        )
        self.meanings = self._meanings()
        self.standings = list(self.meanings.values())
        self.arrears = [standing.late for standing in self.standings if standing.late]

    def read(self) -> pl.DataFrame:
        """DEFAULT, PREPAID, CLOSED and DAYS_LATE for each row, as far as this column says."""
        self._note_doubtful_words()
        marks_only_exits = self._marks_only_exits()
        days = self.memo.once(("arrears unit", self.name), self._days_per_unit)
        if self._blank_is_current():
            blank = Standing(default=False, late=0)
        else:
            self._note_if_never_current()
            blank = Standing(default=False) if marks_only_exits else Standing()
        standings = [*self.standings, blank]
        has_arrears = self.role == "delinquency" or bool(self.arrears)
        late = [s.late * days if has_arrears and s.late is not None else None for s in standings]
        lookup = [
            pl.Series(DEFAULT, [s.default for s in standings], pl.Boolean),
            pl.Series(PREPAID, [s.prepaid for s in standings], pl.Boolean),
            pl.Series(CLOSED, [s.closed for s in standings], pl.Boolean),
            pl.Series(DAYS_LATE, late, pl.Float64, strict=False),
        ]
        places = self._places()
        return pl.DataFrame([values.gather(places) for values in lookup])

    def _meanings(self) -> dict[object, Standing]:
        """The meaning of each distinct cell that is not blank."""
        meanings: dict[object, Standing] = {}
        for cell, text in zip(self.distinct, as_text(self.distinct), strict=True):
            if not text:
                continue
            meaning = _MEANING[self.coding](self.words[text])
            if meaning is None:
                raise RiskcoreError(
                    f"{self.table.locate(self.name, self.cells == cell)}: "
                    f"'{str(cell)[:_LONGEST_CELL_QUOTED]}' is not understood. For the role "
                    f"'{self.role}', write {_EXPECTED[self.role]}; "
                    "or give the role to another column.",
                    Remedy("role", f"{self.role}=COLUMN"),
                )
            meanings[cell] = meaning
        return meanings

    def _places(self) -> pl.Series:
        """Each row's place among the meanings. A blank takes the place after the last."""
        known = pl.Series(list(self.meanings), dtype=self.cells.dtype)
        order = pl.int_range(len(known), dtype=pl.UInt32, eager=True)
        return self.cells.replace_strict(known, order, default=len(known), return_dtype=pl.UInt32)

    def _note_doubtful_words(self) -> None:
        if self.coding == "event code" and any(standing.prepaid for standing in self.standings):
            text = (
                f"'{self.name}' is read as 0 = no event, 1 = default, 2 = prepaid. If it counts "
                "months late instead, give it the role 'delinquency'."
            )
            remedy = Remedy("role", f"delinquency={self.name}")
            self.memo.notes.append(Caution(text, "reading", self.name, remedy))
        self.memo.notes += self.memo.once(("doubts", self.name), self._ambiguous_words)

    def _ambiguous_words(self) -> list[Note]:
        """Warnings on words that lenders use in more than one way."""
        notes: list[Note] = []
        if adverse := [cell for cell, word in self.words.items() if words.is_adverse_grade(word)]:
            text = f"In '{self.name}', {listing(adverse)} counts as default."
            notes.append(Caution(text, "reading", self.name))
        if "closed" in self.words.values() and not any(s.prepaid for s in self.standings):
            text = (
                f"In '{self.name}', Closed is read as a removal. If those loans were paid off "
                "early, write Prepaid, or add a column that flags them."
            )
            notes.append(Caution(text, "reading", self.name))
        return notes

    def _marks_only_exits(self) -> bool:
        """If so, a blank means that nothing happened."""
        all_exits = self.role != "delinquency" and all(s.is_exit for s in self.standings)
        settled = self.memo.once(("only exits", self.name), lambda: all_exits)
        if settled and self.role == "default" and as_text(self.cells).null_count():
            text = f"'{self.name}' marks only defaults, so its blanks are read as no default."
            self.memo.notes.append(Note(text, "reading", self.name))
        return settled

    def _is_never_current(self) -> bool:
        none_current = all(standing.late != 0 for standing in self.standings)
        return self.role == "delinquency" and bool(self.arrears) and none_current

    def _blank_is_current(self) -> bool:
        """So it is if no cell says current, and most are blank."""

        def decide() -> bool:
            cells = self.cells
            return self._is_never_current() and as_text(cells).null_count() > len(cells) / 2

        settled = self.memo.once(("blank is current", self.name), decide)
        if settled:
            text = (
                f"'{self.name}' is filled in only for late loans, so its blanks are read as "
                "current."
            )
            self.memo.notes.append(Note(text, "reading", self.name))
        return settled

    def _note_if_never_current(self) -> None:
        suspect = self._is_never_current() and len(self.arrears) > 1
        if self.memo.once(("never current", self.name), lambda: suspect):
            text = (
                f"No row of '{self.name}' is current. If its lowest value, "
                f"{min(self.arrears, default=0):g}, means up to date, "
                "recode the column so that 0 does: defaults are counted too early as it is."
            )
            self.memo.notes.append(Caution(text, "suspect data", self.name))

    def _days_per_unit(self) -> int:
        """From the column's name, or else guessed from its values, with a note."""
        if named := _arrears_unit_in_name(self.name):
            return _DAYS_IN[named]
        if not self.arrears:
            return DAYS_PER_MONTH
        unit = _arrears_unit_of_values(self.arrears)
        text = (
            f"'{self.name}' is read as {unit} late. "
            "If that is wrong, put 'days' or 'months' in the column's name."
        )
        could_be_days = unit == "months" and max(self.arrears) >= DAYS_PER_MONTH
        severity = Caution if could_be_days else Note
        self.memo.notes.append(severity(text, "reading", self.name))
        return _DAYS_IN[unit]


def _event_coding(name: str, spellings: Collection[str]) -> _Coding:
    """Small numbers are event codes; words and 30, 60, 90 are statuses."""
    if re.search(words.ZERO_BALANCE_NAME, plain_name(name)):
        return "zero balance code"
    small = all(re.fullmatch(r"\d+", word) and float(word) < DAYS_PER_MONTH for word in spellings)
    return "event code" if small else "status"


def _arrears_unit_in_name(name: str) -> _ArrearsUnit | None:
    if words.names_days(name):
        return "days"
    return "months" if re.search(r"month|mia|payment", plain_name(name)) else None


def _arrears_unit_of_values(arrears: Sequence[float]) -> _ArrearsUnit:
    """Months late climb 1, 2, 3; days start at a bucket's edge or run into the hundreds."""
    longest = max(arrears)
    climbs_by_one = _EARLY_MONTHS_LATE.issubset(arrears)
    if longest > _MOST_MONTHS_LATE or (longest > _USUAL_MONTHS_LATE and not climbs_by_one):
        return "days"
    return "months"
