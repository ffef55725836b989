"""Reading how a loan stands: flags, event codes, days or months late, or words."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import polars as pl

from riskcore.data.columns import CLOSED, DAYS_LATE, DEFAULT, PREPAID, plain_name
from riskcore.messages import Caution, RiskcoreError, listing
from riskcore.readers.formats import Table
from riskcore.readers.formats.cells import as_numbers, as_text
from riskcore.readers.loans.memo import Memo

OUTCOME_ROLES = ("default", "delinquency", "event")

CREDIT_EVENT_CODES = [2, 3, 9, 15, 97, 98]  # the US agencies' zero balance codes
ZERO_BALANCE_NAME = r"(zero_bal(ance)?|zb)_(code|cd)"

_DAYS = r"day|dpd"
_YES = r"1|y|yes|true|t"
_NO = r"0|n|no|false|f"
_ADVERSE = r"sub_?standard|doubtful|loss"  # supervisors' grades of non-performing loans
_DEFAULTED = (
    r"default(ed)?|d|bad|foreclos\w+|reo|ra|r|(charged?|writ(e|ten))_?off|repossess\w+"
    r"|short_sale|liquidat\w+|npl|non_?performing|credit_event|deed_in_lieu"
    rf"|{_ADVERSE}"
)
_PREPAID = (
    r"prepa(id|y|yment)|p|(paid|pay)_?(off|in_full)|fully_paid|paid|re(paid|deemed"
    r"|financed)|settled"
)
_CLOSED = r"matur(ed|ity)|sold|removed|repurchased|transferred|closed"
_PERFORMING = r"current|c|performing|active|good|ok|open|alive|none|censored|up_to_date|no_event"
_BEHIND = (
    r"delinquent|(in_)?arrears|late|past_due|overdue|(in_)?grace(_period)?|watch_?(list)?"
    r"|forbearance|special_mention"
)
_UNKNOWN = r"x+|unknown|u"
_BUCKET = re.compile(r"(?:[a-z]+_)*?(?:d|dpd)?(\d+)(?:_(?:to_)?\d+)?(?:_?[a-z_]+)?")


@dataclass(frozen=True)
class _Standing:
    """One cell's meaning. `late` is in the column's own unit; all None means unknown."""

    default: bool | None = None
    prepaid: bool = False
    closed: bool = False
    late: float | None = None


def _words(column: pl.Series) -> dict[str, str]:
    """Each distinct cell with its plain spelling; numbers keep their sign and decimals."""
    cells = as_text(column).drop_nulls().unique(maintain_order=True)
    return {
        cell: plain_name(re.sub(r"<(?!=)", "under ", cell)) if number is None else f"{number:g}"
        for cell, number in zip(cells, as_numbers(cells), strict=True)
    }


def _flag(word: str, yes: str) -> bool | None:
    if re.fullmatch(f"{_YES}|{yes}", word):
        return True
    return False if re.fullmatch(f"{_NO}|{_PERFORMING}", word) else None


def _default_flag(word: str) -> _Standing | None:
    flag = _flag(word, _DEFAULTED)
    return None if flag is None else _Standing(default=flag)


def _prepaid_flag(word: str) -> _Standing | None:
    flag = _flag(word, _PREPAID)
    return None if flag is None else _Standing(prepaid=flag)


def _status(word: str) -> _Standing | None:
    if re.fullmatch(r"\d+(\.\d+)?", word):
        return _Standing(False, late=float(word))
    if re.fullmatch(rf"{_UNKNOWN}|-\d+", word):
        return _Standing()
    for pattern, standing in (
        (_PERFORMING, _Standing(False, late=0)),
        (_BEHIND, _Standing(False)),
        (_DEFAULTED, _Standing(True)),
        (_PREPAID, _Standing(False, prepaid=True)),
        (_CLOSED, _Standing(False, closed=True)),
    ):
        if re.fullmatch(pattern, word):
            return standing
    if re.fullmatch(r"under_\d+\w*", word):
        return _Standing(False, late=1)
    bucket = _BUCKET.fullmatch(re.sub(r"^\d_(?=\d\d)(?=.*(\d_\d|plus|^\d_(9|12|18)0))", "", word))
    return _Standing(False, late=float(bucket[1])) if bucket else None


_EVENT_CODES = {"0": _Standing(False), "1": _Standing(True), "2": _Standing(False, prepaid=True)}


def _zero_balance_code(word: str) -> _Standing | None:
    if not word.isdigit():
        return None
    code = int(word)
    bad = code in CREDIT_EVENT_CODES
    return _Standing(bad, prepaid=code == 1, closed=code > 1 and not bad)


def _event_reader(name: str, words: Mapping[str, str]) -> Callable[[str], _Standing | None]:
    """Small numbers are event codes; words and 30, 60, 90 are statuses."""
    if re.search(ZERO_BALANCE_NAME, plain_name(name)):
        return _zero_balance_code
    numbers = [float(word) for word in words.values() if re.fullmatch(r"\d+", word)]
    coded = len(numbers) == len(words) and max(numbers, default=0) < 30
    return _EVENT_CODES.get if coded else _status


def _mostly(column: pl.Series, understood: Callable[[str], object]) -> bool:
    """A stray cell must not hide a role: reading the column then names that cell."""
    text = as_text(column.gather_every(1 + len(column) // 200_000)).drop_nulls()
    if text.n_unique() > 5000:
        return False
    good = [cell for cell, word in _words(text).items() if understood(word) is not None]
    return text.is_in(good).sum() >= 0.99 * len(text)


def is_flag(column: pl.Series) -> bool:
    generic = not re.search(r"def|dflt|bad|pa[iy]|redeem", plain_name(column.name))
    if generic:
        return all(re.fullmatch(f"{_YES}|{_NO}", word) for word in _words(column).values())
    return _mostly(column, lambda word: _default_flag(word) or _prepaid_flag(word))


def is_status(column: pl.Series) -> bool:
    late = as_numbers(column.head(200_000))
    typical = late.filter(late > 0).median()
    # Arrears in the hundreds are money, unless the name says days.
    money = (
        isinstance(typical, float)
        and typical > 150
        and not re.search(_DAYS, plain_name(column.name))
    )
    return not money and _mostly(column, _status)


def arrears_amounts(table: Table, uses: Mapping[str, str]) -> list[str]:
    """Covariates that hold the money overdue, where days or months might be expected."""
    pattern = r"(amount_|total_)?(in_)?(arrears|overdue|past_due)(_(amount|amt|balance|bal))?"
    return [
        name
        for name, use in uses.items()
        if use == "covariate"
        and re.fullmatch(pattern, plain_name(name))
        and as_numbers(table.frame[name]).gt(150).any()
    ]


def is_event_column(column: pl.Series) -> bool:
    return _mostly(column, lambda word: _status(word) if len(word) > 2 or word.isdigit() else None)


def read_switch(column: pl.Series) -> pl.Series:
    """Whether a state such as forbearance is on; blank is off."""
    if column.dtype == pl.Boolean:
        return column.fill_null(False)
    on = [
        cell
        for cell, word in _words(column).items()
        if not re.fullmatch(f"0|n|no|false|{_PERFORMING}", word)
    ]
    return as_text(column).is_in(on).fill_null(False)


def read_outcomes(table: Table, roles: Mapping[str, str], memo: Memo) -> pl.DataFrame:
    """Per row: credit event (null if unknown), prepaid, closed otherwise, and days late."""
    read: dict[str, pl.DataFrame] = {}
    for role in ("default", "prepaid", "delinquency", "event"):
        if role in roles:
            read[role] = _read_column(table, roles[role], role, memo)
    # A blank in the column that tracks every period is unknown, whatever the others leave unsaid.
    unmarked = pl.DataFrame({DEFAULT: pl.repeat(False, table.frame.height, eager=True)})
    leading = next((read[role] for role in OUTCOME_ROLES if role in read), unmarked)

    def anywhere(name: str) -> pl.Expr:
        marks = (pl.lit(part[name].fill_null(False)) for part in read.values())
        return pl.any_horizontal(pl.lit(unmarked[DEFAULT]), *marks)

    known = pl.lit(leading[DEFAULT]).is_not_null() | anywhere(PREPAID) | anywhere(CLOSED)
    late = [read[role][DAYS_LATE] for role in ("delinquency", "event") if role in read]
    return pl.select(
        pl.when(known | anywhere(DEFAULT)).then(anywhere(DEFAULT)).alias(DEFAULT),
        anywhere(PREPAID).alias(PREPAID),
        anywhere(CLOSED).alias(CLOSED),
        pl.lit(late[0] if late else None, dtype=pl.Float64).alias(DAYS_LATE),
    )


def _read_column(table: Table, name: str, role: str, memo: Memo) -> pl.DataFrame:
    text, notes = table.frame[name], memo.notes
    distinct = text.unique(maintain_order=True).drop_nulls()
    cells = dict(zip(distinct, as_text(distinct), strict=True))
    words = _words(distinct)
    reader, expected = {
        "default": (_default_flag, "0 and 1, or Y and N"),
        "prepaid": (_prepaid_flag, "0 and 1, or Y and N"),
        "delinquency": (_status, "days or months late, or words such as Current, 30, 90+"),
        "event": (
            memo.once(("event", name), lambda: _event_reader(name, words)),
            "0 (none), 1 (default), 2 (prepaid), or those words",
        ),
    }[role]
    meanings: dict[object, _Standing] = {}
    for cell, word in ((cell, words[clean]) for cell, clean in cells.items() if clean):
        if (meaning := reader(word)) is None:
            raise RiskcoreError(
                f"{table.locate(name, text == cell)}: "
                f"'{str(cell)[:40]}' is not understood. For the role '{role}', write {expected}; "
                "or give the role to another column."
            )
        meanings[cell] = meaning
    if role == "event" and "2" in words.values() and reader == _EVENT_CODES.get:
        notes.append(
            Caution(
                f"'{name}' is read as 0 = no event, 1 = default, 2 = prepaid. If it counts months "
                "late instead, give it the role 'delinquency'."
            )
        )
    notes += memo.once(("doubts", name), lambda: _doubts(name, words, meanings))
    exits = all(m.default or m.prepaid or m.closed for m in meanings.values())
    events_only = memo.once(("events only", name), lambda: exits and role != "delinquency")
    if events_only and role == "default" and as_text(text).null_count():
        notes.append(f"'{name}' marks only defaults, so its blanks are read as no default.")
    arrears = [m.late for m in meanings.values() if m.late]
    days = memo.once(("unit", name), lambda: _days_per_unit(name, arrears, notes))
    tracks_arrears = role == "delinquency" or any(m.late for m in meanings.values())

    def spread(values: list, blank: float | None, dtype: type[pl.DataType]) -> pl.Series:
        return pl.Series([*values, blank], dtype=dtype).gather(place)

    known = pl.Series(list(meanings), dtype=text.dtype)
    order = pl.int_range(len(known), dtype=pl.UInt32, eager=True)
    place = text.replace_strict(known, order, default=len(known), return_dtype=pl.UInt32)
    standings = list(meanings.values())
    only_late = role == "delinquency" and bool(arrears) and all(m.late != 0 for m in standings)
    if blank_is_current := memo.once(
        ("only late", name), lambda: only_late and as_text(text).null_count() > len(text) / 2
    ):
        notes.append(
            f"'{name}' is filled in only for late loans, so its blanks are read as current."
        )
    elif memo.once(("never current", name), lambda: only_late and len(arrears) > 1):
        notes.append(
            Caution(
                f"No row of '{name}' is current. If its lowest value, "
                f"{min(arrears, default=0):g}, means up to date, "
                "recode the column so that 0 does: defaults are counted too early as it is."
            )
        )
    late = [m.late * days if tracks_arrears and m.late is not None else None for m in standings]
    return pl.DataFrame(
        {
            DEFAULT: spread(
                [m.default for m in standings],
                False if events_only or blank_is_current else None,
                pl.Boolean,
            ),
            PREPAID: spread([m.prepaid for m in standings], False, pl.Boolean),
            CLOSED: spread([m.closed for m in standings], False, pl.Boolean),
            DAYS_LATE: spread(late, 0.0 if blank_is_current else None, pl.Float64),
        }
    )


def _doubts(name: str, words: Mapping[str, str], meanings: Mapping[object, _Standing]) -> list[str]:
    """Words that lenders use in more than one way."""
    notes: list[str] = []
    if adverse := [cell for cell, word in words.items() if re.fullmatch(_ADVERSE, word)]:
        notes.append(Caution(f"In '{name}', {listing(adverse)} counts as default."))
    if "closed" in words.values() and not any(m.prepaid for m in meanings.values()):
        notes.append(
            Caution(
                f"In '{name}', Closed is read as a removal. If those loans were paid off early, "
                "write Prepaid, or add a column that flags them."
            )
        )
    return notes


def _days_per_unit(name: str, late: list[float], notes: list[str]) -> int:
    plain = plain_name(name)
    if re.search(_DAYS, plain):
        return 1
    if re.search(r"month|mia|payment", plain) or not late:
        return 30
    # Months late climb 1, 2, 3; days start at a bucket's edge or run into the hundreds.
    in_days = max(late) > 240 or (max(late) > 12 and not {2, 3, 4} <= set(late))
    note = (
        f"'{name}' is read as {'days' if in_days else 'months'} late. "
        "If that is wrong, put 'days' or 'months' in the column's name."
    )
    notes.append(Caution(note) if not in_days and max(late) >= 30 else note)
    return 1 if in_days else 30
