"""A rule that picks loans by one column, for a view, a filter or a segment."""

import csv
import io
import operator
import re
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from riskcore.compute import Flags, Floats
from riskcore.data.calendar import Calendar
from riskcore.data.dates import read_span
from riskcore.messages import RiskcoreError, check_choice, parse_number, unknown

Column: TypeAlias = Floats | pd.Categorical
MISSING = "(missing)"
RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_FLAGS = {"yes": "1", "true": "1", "y": "1", "no": "0", "false": "0", "n": "0"}
Relation = Literal["=", "<", "<=", ">", ">="]


@dataclass(frozen=True)
class Rule:
    """A column equals one of `values`, or lies on one side of the only one."""

    column: str
    relation: Relation
    values: tuple[str, ...]

    def __post_init__(self) -> None:
        check_choice("relation", self.relation, Relation)
        given = [self.values] if isinstance(self.values, str | int | float) else self.values
        object.__setattr__(self, "values", tuple(map(str, given)))
        if not self.values or (self.relation != "=" and len(self.values) > 1):
            raise RiskcoreError(
                f"The rule on '{self.column}' needs one value after {self.relation}, or several "
                "after =. Write numbers without commas."
            )

    @classmethod
    def parse(cls, text: str) -> "Rule":
        """From COLUMN=A,B or COLUMN>VALUE and the like. Quote what holds a comma or a relation."""
        match = re.fullmatch(r'\s*(?:"((?:[^"]|"")+)"|(.+?))\s*(<=|>=|==?|<|>)\s*(.+)', text, re.S)
        if match is None or (match[2] or "").endswith("!"):
            raise RiskcoreError(
                f"'{text}' is not a rule. Write COLUMN=A,B, or COLUMN>VALUE with >, >=, < or <=."
            )
        quoted, bare, relation, rest = match.groups()
        try:
            # A limit is one number, so a comma in it can only part thousands.
            values = next(csv.reader([rest], skipinitialspace=True))
            if relation[0] != "=" and re.fullmatch(
                r"-?[1-9]\d{0,2}(,\d{3})+(\.\d+)?", rest.strip()
            ):
                values = ["".join(values)]
        except csv.Error:
            values = [rest]
        column = bare or quoted.replace('""', '"')
        return cls(column, relation.replace("==", "="), tuple(map(str.strip, values)))  # type: ignore[arg-type]

    @property
    def words(self) -> str:
        """As in "region = North or South"."""
        return f"{self.column} {self.relation} {' or '.join(self.values)}"

    def __str__(self) -> str:
        values = io.StringIO()
        starts_like_relation = self.values[0].startswith("=")
        quoting = csv.QUOTE_ALL if starts_like_relation else csv.QUOTE_MINIMAL
        csv.writer(values, quoting=quoting).writerow(self.values)  # type: ignore[arg-type]
        column = self.column
        if re.search('[<>="!]', column):
            column = '"' + column.replace('"', '""') + '"'
        return f"{column}{self.relation}{values.getvalue().rstrip()}"


def meets(rule: Rule, column: Column, all_levels: bool = True) -> Flags:
    """Whether each value does. A blank meets only a rule that asks for `MISSING`.

    If the column has `all_levels` of its kind, a rule that names another is refused.
    """
    if isinstance(column, pd.Categorical):
        return among(rule, list(column.categories), all_levels)[column.codes]
    stated = [_FLAGS.get(each.lower(), each) for each in rule.values if each != MISSING]
    numbers = [parse_number(each, f"The rule {rule}") for each in stated]
    if rule.relation == "=":
        return np.isin(column, numbers) | (np.isnan(column) & (MISSING in rule.values))
    if not numbers:
        raise RiskcoreError(f"The rule {rule} needs a number. Write {rule.column}={MISSING}.")
    return RELATIONS[rule.relation](column, numbers[0])


def dates_meet(rule: Rule, periods: Floats, calendar: Calendar) -> Flags:
    """As `meets`, for a rule on dates. A date is a span: 2006 is all of 2006."""
    spans = [read_span(each, calendar, f"The rule {rule}") for each in rule.values]
    if rule.relation == "=":
        return np.any([(periods >= span[0]) & (periods <= span[-1]) for span in spans], axis=0)
    return RELATIONS[rule.relation](periods, spans[0][0 if rule.relation in ("<", ">=") else -1])


def among(rule: Rule, known: list[str], all_levels: bool = True) -> Flags:
    """A flag per level, and last that of the blanks."""
    if rule.relation != "=":
        raise RiskcoreError(f"'{rule.column}' holds text. Write {rule.column}=A,B.")
    names = [*known, MISSING]
    wanted = np.zeros(len(names), bool)
    for value in rule.values:
        alike = [name.strip().casefold() == value.casefold() for name in names]
        if all_levels and not any(alike):
            raise unknown(f"level of '{rule.column}'", value, known)
        wanted |= [name == value for name in names] if value in names else alike
    return wanted
