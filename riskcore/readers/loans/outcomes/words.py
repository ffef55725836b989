"""What one cell of an outcome column means.

A word is a cell in its plain spelling. Each `..._meaning` gives None for a word it does not know.
"""

import re
from dataclasses import dataclass

import polars as pl

from riskcore.data.columns import plain_name
from riskcore.readers.formats.cells import as_numbers, as_text

CREDIT_EVENT_CODES = [2, 3, 9, 15, 97, 98]  # the US agencies' zero balance codes
_PREPAID_CODE = 1
ZERO_BALANCE_NAME = r"(zero_bal(ance)?|zb)_(code|cd)"

_YES = r"1|y|yes|true|t"
_NO = r"0|n|no|false|f"
_ADVERSE = r"sub_?standard|doubtful|loss"
_LIQUIDATED = r"foreclosed|(charged?|writ(e|ten))_?off|chgoff|short_sale|liquidated|deed_in_lieu"
_DEFAULTED = (
    r"default(ed)?|d|bad|foreclos\w+|reo|ra|r|repossess\w+|liquidat\w+|npl|non_?performing"
    rf"|credit_event|{_LIQUIDATED}|{_ADVERSE}"
)
_PREPAID = (
    r"prepa(id|y|yment)|p|(paid|pay)_?(off|in_full)|fully_paid|paid|re(paid|deemed"
    r"|financed)|settled|pif|p_i_f"
)
_CLOSED = r"matur(ed|ity)|sold|removed|repurchased|transferred|closed|completed"
_PERFORMING = r"current|c|performing|active|good|ok|open|alive|none|censored|up_to_date|no_event"
_BEHIND = (
    r"delinquent|(in_)?arrears|late|past_due|overdue|(in_)?grace(_period)?|watch_?(list)?"
    r"|forbearance|special_mention"
)
_UNKNOWN = r"x+|unknown|u|-\d+"
_BUCKET = re.compile(r"(?:[a-z]+_)*?(?:d|dpd)?(\d+)(?:_(?:to_)?\d+)?(?:_?[a-z_]+)?")
# Any other word beside a number, as in "Stage 3" or "Chapter 13", is no bucket of arrears.
_BUCKET_WORD = re.compile(
    r"d|dpd|days?|m|mos?|mths?|months?|mia|payments?|cycles?|bucket|late|past|due|overdue|behind"
    r"|delinq\w*|dq|dlq|in|arrears|to|plus|over|above|more|greater|than|or|and|gt|ge"
)
# The digit that only sorts a bucket's label, as in "2. 30-59" and "4. 90+".
_BUCKET_RANK = re.compile(r"^\d_(?=\d\d)(?=.*(\d_\d|plus|^\d_(9|12|18)0))")


@dataclass(frozen=True)
class Standing:
    """One cell's meaning. `late` is in the column's own unit, unless it is stated `in_days`.

    `late` and `default` may be unknown.
    """

    default: bool | None = None
    prepaid: bool = False
    closed: bool = False
    late: float | None = None
    in_days: bool = False
    liquidated: bool = False  # a default after which nothing is owed on the book

    @property
    def is_exit(self) -> bool:
        """Whether the loan defaults, prepays or is removed."""
        return bool(self.default) or self.prepaid or self.closed


_STATUSES = {
    _UNKNOWN: Standing(),
    _PERFORMING: Standing(default=False, late=0),
    _BEHIND: Standing(default=False),
    _LIQUIDATED: Standing(default=True, liquidated=True),
    _DEFAULTED: Standing(default=True),
    _PREPAID: Standing(default=False, prepaid=True),
    _CLOSED: Standing(default=False, closed=True),
}
STATED = {
    "current": _STATUSES[_PERFORMING],
    "default": _STATUSES[_DEFAULTED],
    "prepaid": _STATUSES[_PREPAID],
    "removed": _STATUSES[_CLOSED],
    "unknown": _STATUSES[_UNKNOWN],
}
_REPAYMENTS = {
    "level payment": r"level(_payments?)?|annuity|french|frxx|repayment|(fully_)?amorti\w+"
    r"|fixed|frm|arm|(c|p|capital|principal)_?(and_)?(i|interest)",
    "level principal": r"(level|constant|equal|fixed)_principal|linear|serial|german|dexx",
    "interest only": r"interest_?only|io|bullet|bllt",
    "balloon": r"balloon",
}
_EVENT_CODES = {
    "0": Standing(default=False),
    "1": Standing(default=True),
    "2": Standing(default=False, prepaid=True),
}


def words_of(column: pl.Series) -> dict[str, str]:
    """Each distinct cell with its plain spelling; numbers keep their sign and decimals."""
    cells = as_text(column).drop_nulls().unique(maintain_order=True)
    return {
        cell: _plain(cell) if number is None else f"{number:g}"
        for cell, number in zip(cells, as_numbers(cells), strict=True)
    }


def _plain(cell: str) -> str:
    """Of a remark that ends in "Status: Charged Off", the status."""
    status = re.sub(r"(?i).*\bstatus\s*:(?=.*\w)", "", cell)
    return plain_name(re.sub(r"<(?!=)", "under ", status))


def stated_meaning(status: str) -> Standing:
    """From a value of `Definitions.statuses`."""
    return STATED.get(status) or Standing(default=False, late=float(status), in_days=True)


def default_flag_meaning(word: str) -> Standing | None:
    """Yes or no, or a word for a defaulted or a performing loan."""
    flag = _flag(word, yes=_DEFAULTED)
    return None if flag is None else Standing(default=flag)


def prepaid_flag_meaning(word: str) -> Standing | None:
    """Yes or no, or a word for a prepaid or a performing loan."""
    flag = _flag(word, yes=_PREPAID)
    return None if flag is None else Standing(default=False, prepaid=flag)


def status_meaning(word: str) -> Standing | None:
    """A count of days or months late, a word such as Current or Paid off, or a bucket."""
    if re.fullmatch(r"\d+(\.\d+)?", word):
        return Standing(default=False, late=float(word))
    for pattern, standing in _STATUSES.items():
        if re.fullmatch(pattern, word):
            return standing
    late = _bucket_start(word)
    return None if late is None else Standing(default=False, late=late)


def event_code_meaning(word: str) -> Standing | None:
    """0 is no event, 1 a default and 2 a prepayment."""
    return _EVENT_CODES.get(word)


def zero_balance_meaning(word: str) -> Standing | None:
    """An agency's code: 1 is a prepayment, and a higher one a credit event or else a removal."""
    if not word.isdigit():
        return None
    code = int(word)
    credit_event = code in CREDIT_EVENT_CODES
    removed = code > _PREPAID_CODE and not credit_event
    return Standing(
        default=credit_event, prepaid=code == _PREPAID_CODE, closed=removed, liquidated=credit_event
    )


def repayment_method(word: str) -> str | None:
    """One of the keys of _REPAYMENTS."""
    return next((name for name, spelt in _REPAYMENTS.items() if re.fullmatch(spelt, word)), None)


def is_yes_or_no(word: str) -> bool:
    """Whether the word is one such as 1, Y or false, which does not say what is flagged."""
    return bool(re.fullmatch(f"{_YES}|{_NO}", word))


def is_adverse_grade(word: str) -> bool:
    """Whether the word is one of the supervisors' grades for non-performing loans."""
    return bool(re.fullmatch(_ADVERSE, word))


def is_ambiguous(word: str) -> bool:
    """Whether lenders use the word in more than one way: P is performing, or prepaid."""
    return word in ("p", "d", "r", "closed", "completed", "settled") or is_adverse_grade(word)


def means_off(word: str) -> bool:
    """For a state such as forbearance. F is not 'false' here: it is the agencies' code for it."""
    return bool(re.fullmatch(f"0|n|no|none|false|{_PERFORMING}", word))


def names_days(name: str) -> bool:
    """Whether a column's name says that it counts days."""
    return bool(re.search(r"day|dpd", plain_name(name)))


def _flag(word: str, yes: str) -> bool | None:
    if re.fullmatch(f"{_YES}|{yes}", word):
        return True
    return False if re.fullmatch(f"{_NO}|{_PERFORMING}", word) else None


def _bucket_start(word: str) -> float | None:
    """The least arrears in a bucket: 30 for "30-59", 90 for "90+" and 1 for "<90"."""
    if re.fullmatch(r"under_\d+\w*", word):
        return 1
    bucket = _BUCKET.fullmatch(_BUCKET_RANK.sub("", word))
    # A single letter may lead, to sort the buckets.
    spelt = re.findall(r"[a-z]+", re.sub(r"^[a-z]_", "", word))
    return float(bucket[1]) if bucket and all(map(_BUCKET_WORD.fullmatch, spelt)) else None
