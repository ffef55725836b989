"""What the library tells its users: errors, notes and progress."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass
from difflib import get_close_matches
from typing import Any, Literal, Self, get_args

Progress = Callable[[float, str], None]
"""Called with the share of the work done and what is being done."""


class Interim(str):
    """What is being done, with rates so far: a table by date on the x axis, a column per line.

    A `Progress` that cannot draw takes it as its text.
    """

    rates: Any
    about: str

    def __new__(cls, doing: str, rates: Any, about: str) -> Self:
        """`about` says what the rates are, and what they rest on."""
        interim = super().__new__(cls, doing)
        interim.rates = rates
        interim.about = about
        return interim


_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_SUFFIXES = {"k": 1e3, "M": 1e6, "B": 1e9, "T": 1e12}
_MOST_SPELT_OUT = 6  # of a question's options, in its remedy

Kind = Literal[
    "simulated",  # the data is not real
    "default definition",
    "reading",  # how a file, a column or a word was understood
    "scenario reading",  # the same, of a scenario's file
    "left out",  # rows, loans, columns or terms that are not used
    "changed",  # values that were filled in, converted or replaced
    "suspect data",  # values that look wrong, and are used as they are
    "other data",  # a saved model meets data that it was not fitted to
    "approved",  # who approved the model, as the subject
    "view",  # the date and the loans that a result covers, if not the whole book today
    "method",  # how a result was worked out
    "assumption",  # what stands in for something that the data does not say
    "weak estimate",  # too few events, separation, no convergence, or an unexpected sign
    "extrapolation",
    "no effect",  # a setting or a shock that changes nothing
    "unavailable",  # a result that the data cannot give
    "unclassified",  # stored as text alone
]
_LASTING = ("simulated", "other data", "approved")


@dataclass(frozen=True)
class Remedy:
    """The setting that puts something right. Pages offer its control; commands name its flag.

    `setting` is the command line's option without its dashes, such as "missing" or "lgd-method",
    and `value` what to give it, such as "dti=999", if that is known. Where the user must choose,
    the value ends in the options, as in "term=months|years", or in COLUMN, VALUE or UNIT.
    """

    setting: str
    value: str = ""


class Note(str):
    """Something that a reader should know. It prints as its text, which code never inspects.

    `subject` names the column, series, term or file that it concerns, if there is one. If there
    is a `remedy`, the text ends on a sentence that says it in words, with no flag or page in it.
    """

    severity = "note"
    kind: Kind
    subject: str
    remedy: Remedy | None

    def __new__(
        cls, text: str, kind: Kind = "unclassified", subject: str = "", remedy: Remedy | None = None
    ) -> Self:
        """A string takes its text here, where other classes would use `__init__`."""
        note = super().__new__(cls, text)
        note.kind = kind
        note.subject = subject
        note.remedy = remedy
        return note

    def as_dict(self) -> dict[str, Any]:
        """As plain JSON values, which `note_from` reads back."""
        return {
            "severity": self.severity,
            "kind": self.kind,
            "subject": self.subject,
            "text": str(self),
            "remedy": asdict(self.remedy) if self.remedy else None,
        }


class Caution(Note):
    """A warning: a note on something that can move a headline figure, and travels with it."""

    severity = "warning"


def carried(notes: Iterable[Note]) -> tuple[Note, ...]:
    """The notes that travel on to later results: warnings, and whose data and model they are."""
    lasting = (note for note in notes if isinstance(note, Caution) or note.kind in _LASTING)
    return tuple(dict.fromkeys(lasting))


def note_from(saved: str | Mapping[str, Any]) -> Note:
    """A stored note. Version 1 formats wrote its text, or {"warning": text}."""
    if isinstance(saved, str):
        return Note(saved, "unclassified")
    if "warning" in saved:
        return Caution(saved["warning"], "unclassified")
    remedy = Remedy(**saved["remedy"]) if saved["remedy"] else None
    cls = Caution if saved["severity"] == Caution.severity else Note
    return cls(saved["text"], saved["kind"], saved["subject"], remedy)


class RiskcoreError(ValueError):
    """A problem the user can put right. The message names the cause, and ends on the remedy."""

    def __init__(self, message: str, remedy: Remedy | None = None) -> None:
        super().__init__(message)
        self.remedy = remedy


class NotLoans(RiskcoreError):
    """Nothing in a file marks it as one of loans."""


class Unsupported(RiskcoreError):
    """The data is sound, but lacks what this result needs."""


def silent(share: float, task: str) -> None:
    """Report no progress."""


def count(number: int, noun: str) -> str:
    """As in "1 loan" and "1,200 loans"."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items, and how many more there are."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def unknown(kind: str, name: str, known: Iterable[str]) -> RiskcoreError:
    """The error for a name that is not among the known ones."""
    names = list(known)
    close = get_close_matches(name, names, n=1)
    hint = f" Did you mean '{close[0]}'?" if close else ""
    choices = f" Choose from: {listing(names, 30)}." if names else " There is none to choose from."
    return RiskcoreError(f"There is no {kind} named '{name}'.{hint}{choices}")


def check_choice(kind: str, value: str, choices: object) -> None:
    """`choices` is a Literal type."""
    if value not in get_args(choices):
        raise unknown(kind, value, get_args(choices))


def match_name(kind: str, name: str, known: Iterable[str]) -> str:
    """The known name that was meant, whatever its letter case."""
    names = list(known)
    alike = [each for each in names if each.casefold() == name.strip().casefold()]
    if name not in names and len(alike) != 1:
        raise unknown(kind, name, names)
    return name if name in names else alike[0]


class Question(RiskcoreError):
    """A file can be read in several ways that give different numbers, so the user must say.

    Each of `keys` needs one of the `options`, as KEY=OPTION under `setting`: a dimension's value
    under "select", a column's unit under "unit", or a word's meaning under "status". A setting
    that takes one value has the key "". `parts` are all the questions that are open.
    """

    def __init__(
        self,
        message: str,
        key: str,
        options: Iterable[str],
        setting: str = "select",
        more_keys: Iterable[str] = (),
    ) -> None:
        self.setting = setting
        self.keys = [key, *more_keys]
        self.options = list(options)
        answers = "|".join(self.options) if len(self.options) <= _MOST_SPELT_OUT else "VALUE"
        if setting == "select":  # the message lists them, and one serves as an example
            answers = self.options[0]
        if setting in ("day-first", "decimal-comma"):  # each answer has a flag of its own
            answers = ""
        super().__init__(message, Remedy(setting, f"{key}={answers}" if key else answers))
        self.parts = [self]


def parse_numbers(text: str, what: str) -> tuple[float, ...]:
    """Numbers with spaces between them, or with only commas, as in 620,680."""
    items = [each.strip(",") for each in text.replace(";", " ").split()]
    if len(items) == 1 and not re.search(r",0\d", items[0]):  # 50,000 is no list
        items = items[0].split(",")
    return tuple(parse_number(each, what, percent=1) for each in items if each)


def parse_number(text: str, what: str, percent: float | None = None) -> float:
    """One number as pages print it, such as 1,200.5 or 3.2M. A % sign multiplies by `percent`."""
    bare = text.strip().replace("\N{MINUS SIGN}", "-")
    sizes = _SUFFIXES | ({} if percent is None else {"%": percent})
    size = sizes.get(bare[-1:])
    bare = bare[:-1] if size else bare
    try:
        number = float(bare.replace(",", "") if _THOUSANDS.fullmatch(bare) else bare) * (size or 1)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise RiskcoreError(
            f"{what}: '{text}' is not one number. Write decimals with a point, as in 0.3 or "
            "1,200.5, and put spaces between several numbers."
        )
    return number
