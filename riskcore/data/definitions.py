"""The user's choices about how files are read."""

import math
import re
from dataclasses import dataclass, field, replace
from typing import Any, Literal, cast, get_args

from riskcore.data.calendar import Frequency
from riskcore.data.rules import Relation, Rule
from riskcore.messages import RiskcoreError, check_choice, match_name, parse_numbers

Use = Literal["covariate", "outcome", "ignore"]
Forbearance = Literal["count", "excuse"]
STATUSES = ("current", "default", "prepaid", "removed", "unknown")
EVERY_COLUMN = "*"
_FORMS = {
    "role": "ROLE=COLUMN",
    "status": "WORD=MEANING",
    "unit": "COLUMN=UNIT",
    "missing": "COLUMN=A,B",
    "select": "KEY=VALUE",
    "date-format": "COLUMN=FORMAT",
}
_BY_COLUMN = ("uses", "units", "missing", "date_formats")
ANSWERS: dict[str, dict[str, Any]] = {
    "frequency": {name: name for name in get_args(Frequency)},
    "gaps": {"hold": "hold", "skip": "skip"},
    "day-first": {"day first": True, "month first": False},
    "decimal-comma": {"decimal point": False, "decimal comma": True},
    "reentry": {"at risk again": True, "not at risk again": False},
}
"""For each setting that takes one of a few values, the words for them."""
Gaps = Literal["skip", "hold"]
Alignment = Literal["repeat", "interpolate"]

_DAYS_PER_INSTALMENT = 30


@dataclass(frozen=True)
class Filter:
    """Keeps the loans whose first row has one of `levels`, or a value from `low` to `high`.

    It is the form in which studies and stores keep a `Rule`. With `strict`, the bounds themselves
    are left out. On the period column it keeps rows. Dates are written as in a file.
    """

    column: str
    levels: tuple[str, ...] = ()
    low: float | str | None = None
    high: float | str | None = None
    strict: bool = False

    @classmethod
    def parse(cls, text: str) -> "Filter":
        """From a rule as `Rule.parse` reads it."""
        rule = Rule.parse(text)
        if rule.relation == "=":
            return cls(rule.column, rule.values)
        low, high = (rule.values[0], None) if ">" in rule.relation else (None, rule.values[0])
        return cls(rule.column, (), low, high, strict="=" not in rule.relation)

    @property
    def rules(self) -> list[Rule]:
        """Those that a loan must meet."""
        above: Relation = ">" if self.strict else ">="
        below: Relation = "<" if self.strict else "<="
        rules = [Rule(self.column, "=", self.levels)] if self.levels else []
        for relation, bound in ((above, self.low), (below, self.high)):
            if bound is not None:
                rules.append(Rule(self.column, relation, (str(bound),)))
        return rules

    def __str__(self) -> str:
        return "\n".join(map(str, self.rules))


@dataclass(frozen=True)
class Intervention:
    """A dummy that is 1 from `start` to `end`, for all loans or for those in a segment."""

    name: str
    start: str | int
    end: str | int | None = None
    segment: Filter | None = None

    @classmethod
    def parse(cls, text: str) -> "Intervention":
        """From NAME=START or NAME=START..END, which ' if ' and a filter may follow."""
        match = re.fullmatch(r"(.+?)=(.+?)(?:\.\.(.+?))?(?: if (.+))?", text)
        if match is None:
            raise RiskcoreError(
                f"'{text}' is not an intervention. Write NAME=START, NAME=START..END, or either "
                "followed by ' if COLUMN=A,B'."
            )
        name, start, end, segment = match.groups()
        return cls(name.strip(), start, end, Filter.parse(segment) if segment else None)

    def __str__(self) -> str:
        end = "" if self.end is None else f"..{self.end}"
        return f"{self.name}={self.start}{end}" + (f" if {self.segment}" if self.segment else "")


@dataclass(frozen=True, kw_only=True)
class Definitions:
    """Whatever is not set here is detected.

    roles: role to column or macro series; an empty name switches a detected role off.
    uses: column to "covariate", "outcome" (known only afterwards) or "ignore".
    frequency: the length of a period; dated rows that are closer are aggregated.
    starts: the date of the first period, in a file whose periods are numbered.
    default_after: days past due from which a loan is in default.
    forbearance: whether arrears in forbearance count towards default, or are excused.
    modification_defaults: whether a loan's modification is a default.
    reentry: whether a loan that cures is at risk again.
    statuses: status word to "current", "default", "prepaid", "removed", "unknown", or a number of
        days past due. "COLUMN:WORD" is the word in one column.
    units: column to its unit, such as "days", "percent", or "fraction until 2015-06, percent".
    missing: column, or "*" for all, to the numbers or words that stand for missing.
    derived: the optional derived covariates to add.
    price_volatility: of one house against the index, a year, for the chance of negative equity.
    alignment: how a slower macro series fills the periods between its values.
    select: the value to take of each dimension of a macro file, such as {"geo": "DE"}, and
        under "sheet" the sheet of a workbook.
    day_first, decimal_comma: how to read 01/02/2013 and 1,234 where a file does not tell.
    date_formats: column to the way in which it writes dates, such as "%y%m%d".
    gaps: whether a loan is not at risk in periods with no row, or each row holds until the next.
    """

    roles: dict[str, str] = field(default_factory=dict)
    uses: dict[str, Use] = field(default_factory=dict)
    frequency: Frequency | None = None
    starts: str | None = None
    default_after: int = 90
    forbearance: Forbearance = "count"
    modification_defaults: bool = False
    reentry: bool = False
    statuses: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    missing: dict[str, tuple[float | str, ...]] = field(default_factory=dict)
    filters: tuple[Filter, ...] = ()
    interventions: tuple[Intervention, ...] = ()
    derived: tuple[str, ...] = ()
    price_volatility: float = 0.1
    alignment: Alignment = "repeat"
    select: dict[str, str] = field(default_factory=dict)
    day_first: bool | None = None
    decimal_comma: bool | None = None
    date_formats: dict[str, str] = field(default_factory=dict)
    gaps: Gaps | None = None

    def __post_init__(self) -> None:
        check_choice("frequency", self.frequency or "month", Frequency)
        check_choice("treatment of forbearance", self.forbearance, Forbearance)
        check_choice("alignment", self.alignment, Alignment)
        check_choice("treatment of gaps", self.gaps or "skip", Gaps)
        if self.default_after < 1:
            raise RiskcoreError("Default needs at least 1 day past due; 90 is usual.")
        if not 0 < self.price_volatility <= 1:
            raise RiskcoreError("House price volatility must be a fraction above 0, such as 0.1.")
        statuses = {word: str(status).strip().lower() for word, status in self.statuses.items()}
        for word, status in statuses.items():
            if status not in STATUSES and not status.isdecimal():
                raise RiskcoreError(
                    f"'{word}' cannot mean '{status}'. Give {', '.join(STATUSES)}, or a number of "
                    "days past due."
                )
        object.__setattr__(self, "statuses", statuses)

    def stating(self, setting: str, text: str) -> "Definitions":
        """With one more choice, written as on the command line and in a `Remedy`."""
        if setting in ANSWERS:
            answer = ANSWERS[setting][match_name(f"value of {setting}", text, ANSWERS[setting])]
            return replace(self, **{setting.replace("-", "_"): answer})
        match setting:
            case "starts":
                return replace(self, starts=text or None)
            case "filter":
                return replace(self, filters=(*self.filters, Filter.parse(text)))
            case "intervention":
                return replace(self, interventions=(*self.interventions, Intervention.parse(text)))
            case "derive":
                return replace(self, derived=(*self.derived, text))
        # A status word may hold an equals sign, as in ">=90", and its meaning never does.
        name, equals, value = text.rpartition("=") if setting == "status" else text.partition("=")
        if not equals:
            raise RiskcoreError(f"'{text}' lacks an equals sign. Write {_FORMS[setting]}.")
        name = name.strip()
        match setting:
            case "role":
                return self._with_role(name, value)
            case "status":
                return replace(self, statuses=self.statuses | {name: value})
            case "unit":
                return replace(self, units=self.units | {name: value.strip()})
            case "date-format":
                return replace(self, date_formats=self.date_formats | {name: value.strip()})
            case "missing":
                codes = dict.fromkeys([*self.missing.get(name, ()), *missing_codes(value)])
                return replace(self, missing=self.missing | {name: tuple(codes)})
        return replace(self, select=self.select | {name: value})

    def answering(self, setting: str, key: str, answer: str) -> "Definitions":
        """With the answer to one key of a `Question`."""
        return self.stating(setting, f"{key}={answer}" if key else answer)

    def without(self, column: str) -> "Definitions":
        """With nothing stated of a column."""
        kept: dict[str, Any] = {
            setting: {name: said for name, said in getattr(self, setting).items() if name != column}
            for setting in _BY_COLUMN
        }
        roles = {role: name for role, name in self.roles.items() if name != column}
        return replace(self, roles=roles, **kept)

    @property
    def statements(self) -> dict[str, Any]:
        """What is stated that a scenario file can use, as keyword arguments."""
        names = ("roles", "select", "day_first", "decimal_comma", *_BY_COLUMN)
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def unit_of(self, column: str) -> str:
        """The unit stated for a column, whatever the letter case of either; "" if none is."""
        stated = {name.casefold(): unit for name, unit in self.units.items()}
        return " ".join(stated.get(column.casefold(), "").lower().split())

    def codes_of(self, column: str) -> list[float | str]:
        """The values that stand for missing in a column."""
        names = (column.casefold(), EVERY_COLUMN)
        return [
            code
            for name, codes in self.missing.items()
            if name.casefold() in names
            for code in codes
        ]

    def _with_role(self, role: str, column: str) -> "Definitions":
        if role in get_args(Use):
            # A column that is ignored, or known only afterwards, gives up the role it had.
            kept = {
                r: name for r, name in self.roles.items() if name != column or role == "covariate"
            }
            return replace(self, roles=kept, uses=self.uses | {column: cast(Use, role)})
        return replace(self, roles=self.roles | {role: column})

    @property
    def rules(self) -> list[Rule]:
        """Those of all the filters."""
        return [rule for each in self.filters for rule in each.rules]

    @property
    def default_after_months(self) -> int:
        """The missed monthly instalments that make a default: 3 for 90 days."""
        return math.ceil(self.default_after / _DAYS_PER_INSTALMENT)


def missing_codes(text: str) -> tuple[float | str, ...]:
    """The numbers and words in a list such as 999,ND5. Numbers may be parted by spaces too."""
    codes: list[float | str] = []
    for item in filter(None, map(str.strip, text.split(","))):
        try:
            codes += parse_numbers(item, "A value for missing")
        except RiskcoreError:
            codes.append(item)
    return tuple(codes)
