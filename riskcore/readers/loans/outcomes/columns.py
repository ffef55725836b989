"""From outcome columns to each row's default, prepayment, removal and days past due."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Literal

import polars as pl

from riskcore.data.columns import (
    CLOSED,
    DAYS_LATE,
    DEFAULT,
    LIQUIDATED,
    LOAN,
    PERIOD,
    PREPAID,
    plain_name,
)
from riskcore.data.reading import Basis, Decided
from riskcore.messages import Caution, Note, Question, Remedy, count, listing
from riskcore.readers.formats import Table
from riskcore.readers.formats.cells import as_numbers, as_text, distinct, looked_up
from riskcore.readers.loans.batches import Memo
from riskcore.readers.loans.outcomes import words
from riskcore.readers.loans.outcomes.statements import stated_cells
from riskcore.readers.loans.outcomes.words import Standing
from riskcore.readers.loans.units import DAYS_IN

ANSWERS = ("current", "default", "prepaid", "removed", "unknown", "DAYS")
OUTCOME_ROLES = ("default", "delinquency", "event")
DAYS_PER_MONTH = DAYS_IN["months"]

_Coding = Literal["default flag", "prepaid flag", "status", "event code", "zero balance code"]
Histories = Callable[[], pl.DataFrame | None]  # each row's loan and period, in a panel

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
_MOST_MONTHS_LATE = 240
_USUAL_MONTHS_LATE = 12
_EARLY_MONTHS_LATE = {2, 3, 4}
_MOST_WORDS_LISTED = 40
_LEAST_SHARE_EARLY = 0.25  # of late loans that are one or two months late, if months are counted
_MOST_SHARE_REOPENED = 0.01


def read_outcomes(
    table: Table,
    roles: Mapping[str, str],
    statuses: Mapping[str, str],
    memo: Memo,
    histories: Histories,
) -> pl.DataFrame:
    """Per row: credit event (null if unknown), prepaid, closed, liquidated, and days late."""
    columns = [
        _OutcomeColumn(table, role, roles, statuses, memo, histories)
        for role in ("default", "prepaid", "delinquency", "event")
        if role in roles
    ]
    _settle_unknown_words(table, columns, memo)
    read = {column.role: column.read() for column in columns}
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
        anywhere(LIQUIDATED).alias(LIQUIDATED),
        pl.lit(late, dtype=pl.Float64).alias(DAYS_LATE),
    )


def read_switch(column: pl.Series) -> pl.Series:
    """Whether a state such as forbearance is on; blank is off."""
    if column.dtype == pl.Boolean:
        return column.fill_null(False)
    if not (column.dtype.is_integer() or column.dtype == pl.String):
        column = as_text(column)
    cells = distinct(column)
    on = [cell for cell, word in words.words_of(cells).items() if not words.means_off(word)]
    return column.is_in(cells.filter(as_text(cells).is_in(on)).implode()).fill_null(False)


def _settle_unknown_words(table: Table, columns: list["_OutcomeColumn"], memo: Memo) -> None:
    """Ask about all of them at once. Where another column says how loans stand, only warn."""
    puzzling = [column for column in columns if column.unknown]
    if not puzzling:
        return
    tracked = any(column.role in ("default", "delinquency") for column in columns)
    if tracked and [column.role for column in puzzling] == ["event"]:
        name = puzzling[0].name
        text = (
            f"In '{name}', these words are not understood, so only the other columns say how their "
            f"loans stand: {puzzling[0].unknown_words()}. Say what each means."
        )
        remedy = Remedy("status", f"{next(iter(puzzling[0].unknown))}={'|'.join(ANSWERS)}")
        memo.notes.append(Caution(text, "reading", name, remedy))
        return
    found = " ".join(
        f"{table.locate(column.name, as_text(column.cells).is_in(list(column.unknown)))}: "
        f"not understood: {column.unknown_words()}."
        for column in puzzling
    )
    first, *more = dict.fromkeys(word for column in puzzling for word in column.unknown)
    raise Question(
        f"{found} If the column has the wrong role, give the role to another. Otherwise say what "
        "each word means.",
        first,
        ANSWERS,
        "status",
        more[:_MOST_WORDS_LISTED],
    )


class _OutcomeColumn:
    """One column in one role. Each distinct cell is read once, and then looked up for each row.

    `unknown` has the cells that are not understood, with their numbers of rows.
    """

    def __init__(
        self,
        table: Table,
        role: str,
        roles: Mapping[str, str],
        statuses: Mapping[str, str],
        memo: Memo,
        histories: Histories,
    ) -> None:
        self.role = role
        self.name = roles[role]
        self.memo = memo
        self.histories = histories
        self.cells = table.frame[self.name]
        self.distinct = distinct(self.cells).drop_nulls()
        self.stated = stated_cells(self.distinct, role, roles, statuses) if statuses else {}
        every_word = words.words_of(self.distinct)
        self.words = {cell: word for cell, word in every_word.items() if cell not in self.stated}
        self.coding = _CODING_OF_ROLE.get(role) or memo.once(
            ("coding", self.name),
            lambda: _event_coding(self.name, self.words.values(), self.name in memo.units),
        )
        # Codes from 1 up, with no 0 or blank for "no event", are the lender's own.
        self.own_codes = self.coding in ("event code", "default flag") and memo.once(
            ("own codes", self.name),
            lambda: (
                {"1", "2"} <= set(every_word.values())
                and "0" not in every_word.values()
                and not as_text(self.cells).has_nulls()
            ),
        )
        self.unknown: dict[str, int] = {}
        self.meanings = self._meanings()
        self.standings = list(self.meanings.values())
        self.arrears = [each.late for each in self.standings if each.late and not each.in_days]

    def unknown_words(self) -> str:
        """As a message lists them."""
        found = (f"'{cell}' ({count(rows, 'row')})" for cell, rows in self.unknown.items())
        return listing(found, _MOST_WORDS_LISTED)

    def read(self) -> pl.DataFrame:
        """DEFAULT, PREPAID, CLOSED, LIQUIDATED and DAYS_LATE by row, as far as this column says."""
        self._note_doubtful_words()
        marks_only_exits = self._marks_only_exits()
        days = DAYS_IN[self.memo.unit(self.name, self._arrears_unit)] if self.arrears else 1
        self._record_words(days)
        if self._blank_is_current():
            blank = Standing(default=False, late=0)
        else:
            self._note_if_never_current()
            blank = Standing(default=False) if marks_only_exits else Standing()
        standings = [*self.standings, blank]
        has_arrears = self.role == "delinquency" or any(each.late for each in standings)
        late = [_days_late(each, days) if has_arrears else None for each in standings]
        lookup = [
            pl.Series(DEFAULT, [s.default for s in standings], pl.Boolean),
            pl.Series(PREPAID, [s.prepaid for s in standings], pl.Boolean),
            pl.Series(CLOSED, [s.closed for s in standings], pl.Boolean),
            pl.Series(LIQUIDATED, [s.liquidated for s in standings], pl.Boolean),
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
            meaning = self._meaning(text)
            if meaning is None:
                self.unknown[text] = self.unknown.get(text, 0) + int((self.cells == cell).sum())
            meanings[cell] = meaning or Standing()
        return meanings

    def _meaning(self, cell: str) -> Standing | None:
        if cell in self.stated:
            return words.stated_meaning(self.stated[cell])
        if self._is_doubtful_c(cell) and self.memo.once(("c closes", self.name), self._c_closes):
            return words.STATED["removed"]
        return None if self.own_codes else _MEANING[self.coding](self.words[cell])

    def _is_doubtful_c(self, cell: str) -> bool:
        """C is current in most files, but where 0 says that already, it may be closed."""
        others = {"0", "current", "performing", "active", "open", "a", "o"}
        return self.words[cell] == "c" and not others.isdisjoint(self.words.values())

    def _c_closes(self) -> bool:
        """So it does if loans that have once had it never have anything else."""
        rows = self.histories()
        if rows is None:
            return False
        rows = rows.with_columns(is_c=as_text(self.cells).str.to_lowercase() == "c").drop_nulls()
        later = rows.sort(LOAN, PERIOD).filter(pl.col("is_c").shift().over(LOAN))
        return (~later["is_c"]).sum() < _MOST_SHARE_REOPENED * later.height

    def _record_words(self, days: int) -> None:
        """For the reading."""
        for cell, standing in self.meanings.items():
            text = as_text(pl.Series([cell]))[0]
            basis: Basis = "certain"
            if text in self.stated:
                basis = "stated"
            elif text in self.unknown or self._is_doubtful(text):
                basis = "guessed"
            elif self._is_self_evident(self.words[text]):
                continue
            self.memo.words[self.name, text] = Decided(_status(standing, days), basis)

    def _is_self_evident(self, word: str) -> bool:
        """As a count of days or months is, and a flag's yes or no."""
        if self.coding == "status":
            return word.replace(".", "").isdecimal()
        return self.role != "event" and words.is_yes_or_no(word)

    def _is_doubtful(self, cell: str) -> bool:
        word = self.words[cell]
        coded = self.coding == "event code" and word == "2"
        return coded or words.is_ambiguous(word) or self._is_doubtful_c(cell)

    def _places(self) -> pl.Series:
        """Each row's place among the meanings. A blank takes the place after the last."""
        known = pl.Series(list(self.meanings), dtype=self.cells.dtype)
        order = pl.int_range(len(known), dtype=pl.UInt32, eager=True)
        return looked_up(self.cells, known, order).fill_null(len(known))

    def _note_doubtful_words(self) -> None:
        if self.coding == "event code" and "2" in self.words.values() and not self.own_codes:
            text = (
                f"'{self.name}' is read as 0 = no event, 1 = default, 2 = prepaid. If it counts "
                "months late instead, give it the role 'delinquency'."
            )
            remedy = Remedy("role", f"delinquency={self.name}")
            self.memo.notes.append(Caution(text, "reading", self.name, remedy))
        self.memo.notes += self.memo.once(("doubts", self.name), self._ambiguous_words)

    def _ambiguous_words(self) -> list[Note]:
        """Warnings on words that lenders use in more than one way."""
        any_prepaid = any(standing.prepaid for standing in self.standings)
        notes: list[Note] = []
        for cell, word in self.words.items():
            if cell in self.unknown or self.coding == "event code" or not self._is_doubtful(cell):
                continue
            if word == "closed" and any_prepaid:
                continue
            status = _status(self._meaning(cell) or Standing(), DAYS_PER_MONTH)
            text = (
                f"In '{self.name}', '{cell}' is read as {status}. If it is not, say what it means."
            )
            remedy = Remedy("status", f"{cell}={'|'.join(ANSWERS)}")
            notes.append(Caution(text, "reading", self.name, remedy))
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
        return self.role == "delinquency" and any(s.late for s in self.standings) and none_current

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
                "defaults are counted too early. Say what each value means."
            )
            remedy = Remedy("status", f"{min(self.arrears, default=0):g}={'|'.join(ANSWERS)}")
            self.memo.notes.append(Caution(text, "suspect data", self.name, remedy))

    def _arrears_unit(self) -> Decided:
        """From the column's name, or else guessed from its values, with a note."""
        if named := _arrears_unit_in_name(self.name):
            return Decided(named, "certain", "by its name")
        unit = _arrears_unit_of_values(self.arrears)
        could_be_either = unit == "months" and max(self.arrears) >= DAYS_PER_MONTH
        if could_be_either and self._spread_like_days():
            unit = "days"
        text = f"'{self.name}' is read as {unit} late. If that is wrong, state its unit."
        severity = Caution if could_be_either else Note
        remedy = Remedy("unit", f"{self.name}=days|months")
        self.memo.notes.append(severity(text, "reading", self.name, remedy))
        return Decided(unit, "guessed", f"its values reach {max(self.arrears):g}")

    def _spread_like_days(self) -> bool:
        """Months late rise by one a month. With no history, most late loans are at 1 or 2."""
        late = as_numbers(self.cells)
        rows = self.histories()
        if rows is None:
            return int(late.is_between(1, 2).sum()) < _LEAST_SHARE_EARLY * int((late > 0).sum())
        ordered = rows.with_columns(late=late).sort(LOAN, PERIOD)
        rises = ordered.select(pl.col("late").diff().over(LOAN)).to_series()
        return (rises > _USUAL_MONTHS_LATE).sum() > (rises > 0).sum() / 4


def _days_late(standing: Standing, days_per_unit: int) -> float | None:
    if standing.late is None or standing.in_days:
        return standing.late
    return standing.late * days_per_unit


def _status(standing: Standing, days_per_unit: int) -> str:
    """As `Definitions.statuses` writes it. A flag's "no" is as good as current."""
    if standing.default:
        return "default"
    if standing.prepaid or standing.closed:
        return "prepaid" if standing.prepaid else "removed"
    if standing.late:
        return f"{_days_late(standing, days_per_unit):.0f}"
    return "unknown" if standing.default is None else "current"


def _event_coding(name: str, spellings: Collection[str], has_unit: bool) -> _Coding:
    """Numbers are codes, unless they have a unit or are 30, 60, 90. Words are statuses."""
    if re.search(words.ZERO_BALANCE_NAME, plain_name(name)):
        return "zero balance code"
    if has_unit or len(spellings) > _MOST_WORDS_LISTED or not all(map(str.isdecimal, spellings)):
        return "status"
    numbers = set(map(int, spellings))
    buckets = bool(numbers & {30, 60, 90}) and not any(n % DAYS_PER_MONTH for n in numbers)
    return "status" if buckets or words.names_days(name) else "event code"


def _arrears_unit_in_name(name: str) -> str | None:
    if words.names_days(name):
        return "days"
    return "months" if re.search(r"month|mia|payment", plain_name(name)) else None


def _arrears_unit_of_values(arrears: Sequence[float]) -> str:
    """Months late climb 1, 2, 3; days start at a bucket's edge or run into the hundreds."""
    longest = max(arrears)
    climbs_by_one = _EARLY_MONTHS_LATE.issubset(arrears)
    if longest > _MOST_MONTHS_LATE or (longest > _USUAL_MONTHS_LATE and not climbs_by_one):
        return "days"
    return "months"
