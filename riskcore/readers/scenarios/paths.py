"""From a column of a scenario file, in a known unit, to the path of one series."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from riskcore.compute import Floats, Ints
from riskcore.messages import Remedy, RiskcoreError
from riskcore.readers.formats.ratios import (
    PERCENT_IN,
)
from riskcore.scenarios.baseline import MacroBaseline
from riskcore.scenarios.presets import History

Kind = Literal["index", "rate", "growth"]

# What a column can hold, by the kind of series that it feeds.
FORMS: dict[Kind, tuple[str, ...]] = {
    "index": (
        "level",
        "rebased",
        "growth",
        "yearly growth",
        "period growth",
        "total change",
        "fall",
        "total fall",
        "deviation",
    ),
    "rate": ("level", "rebased", "total change", "period change", "deviation"),
    "growth": ("growth", "annualised growth", "period growth", "level", "fall", "deviation"),
}
_ALIASES = {"index": "level", "change": "total change", "yoy": "yearly growth"}
_UNIT = re.compile(
    r"(?P<form>.*?)[ ,]*(?:from (?P<start>-?\d+\.?\d*))?[ ,]*(?:in )?"
    r"(?P<scale>percent|fraction|basis points)?s?"
)
_POSSIBLE = {  # in percent
    "unemployment": (0, 60),
    "market_rate": (-5, 100),
    "gdp": (-50, 50),
    "inflation": (-30, 1000),
}
_POSSIBLE_IN_A_YEAR = (0.25, 2.5)  # an index over its value a year before, or today's


@dataclass(frozen=True, eq=False, kw_only=True)
class Column:
    """A scenario's values, `months` from today, and the `start` before them if the file has it."""

    file: str
    name: str
    values: Floats
    months: Ints
    step: int  # months from one row to the next
    start: float | None
    percent_sign: bool
    unit: str = ""  # as the file words it

    @property
    def label(self) -> str:
        """Its name and its unit."""
        return f"{self.name} {self.unit}".strip()

    @property
    def where(self) -> str:
        """As a message names it."""
        return f"{self.file}, column '{self.name}'"

    @property
    def next_value(self) -> float:
        """The second, or the only one."""
        return float(self.values[:2][-1])


@dataclass(frozen=True, eq=False)
class Target:
    """One of the data's series. `past` has a value per month up to today, in percent if a rate."""

    name: str
    role: str
    kind: Kind
    point: float
    past: Floats
    history: History

    @classmethod
    def of(cls, portfolio: History, name: str) -> "Target":
        """The series as it was known in the portfolio's last period."""
        economy = portfolio.economy
        series = economy.series[name].until(portfolio.periods[-1])
        role = next((role for role, each in economy.roles.items() if each == name), "")
        kind: Kind = "growth" if role in ("gdp", "inflation") else "rate"
        past = np.repeat(series.values[0], portfolio.calendar.months) / series.point
        return cls(
            name, role, "index" if series.compounding else kind, series.point, past, portfolio
        )

    def baseline(self, months: Ints) -> Floats:
        """Its values so many months ahead, in the usual baseline."""
        calendar = self.history.calendar
        last = self.history.periods[-1]
        steps = np.arange(months[-1] // calendar.months + 2)
        economy, _ = MacroBaseline().forecast(
            self.history.economy, [self.name], calendar, last, len(steps)
        )
        values = economy.series[self.name].at(last + steps) / self.point
        return np.interp(months, steps * calendar.months, values)

    @property
    def today(self) -> float:
        """Its last value."""
        return float(self.past[-1])


@dataclass(frozen=True)
class Unit:
    """What a column holds. An empty `form` or `scale` is still to be decided.

    `start` is the column's own value today, from which a rebased path's changes are measured.
    """

    form: str = ""
    scale: str = ""
    start: float | None = None

    @classmethod
    def parse(cls, text: str, column: Column, target: Target) -> "Unit":
        """From such as "yearly growth", "fraction", "growth percent" or "rebased from 100"."""
        parts = _UNIT.fullmatch(text)
        form = _ALIASES.get(parts["form"], parts["form"]) if parts else text
        if (target.kind, form) in (("growth", "yearly growth"), ("index", "annualised growth")):
            form = "growth"
        if target.kind == "growth" and form == "rebased":
            form = "level"
        if parts is None or form not in ("", *FORMS[target.kind]):
            raise RiskcoreError(
                f"{column.where} feeds '{target.name}', and cannot have the unit '{text}'. Choose "
                f"from: {', '.join(FORMS[target.kind])}; add percent or fraction if needed."
            )
        if parts["start"]:
            return cls(
                "level" if target.kind == "growth" else "rebased",
                parts["scale"] or "",
                float(parts["start"]),
            )
        return cls(form, parts["scale"] or "")

    def __str__(self) -> str:
        start = "" if self.start is None else f" from {self.start:g}"
        return f"{self.form}{start}" + (f" in {self.scale}" if self.scale else "")


def path_of(column: Column, target: Target, unit: Unit, period_months: int) -> Floats:
    """The series' value in each period ahead, in straight lines from today through the rows."""
    convert = {"index": _index, "rate": _rate, "growth": _growth}[target.kind]
    with np.errstate(all="ignore"):  # an impossible column gives NaN, which is refused
        values = (_deviation if unit.form == "deviation" else convert)(column, target, unit)
        _check_possible(values, column, target, unit)
    ahead = np.arange(period_months, max(column.months[-1], period_months) + 1, period_months)
    return target.point * np.interp(ahead, [0, *column.months], [target.today, *values])


def _percent(column: Column, unit: Unit) -> Floats:
    sign = -1 if "fall" in unit.form else 1
    return sign * column.values * PERCENT_IN.get(unit.scale, 1)


def _index_start(column: Column, unit: Unit) -> float:
    """Where the file gives no starting value, its first change is carried back."""
    known = column.start if unit.start is None else unit.start
    return np.divide(column.values[0] ** 2, column.next_value) if known is None else known


def rate_start(column: Column, unit: Unit) -> float:
    """The same for a rate, in percent."""
    known = column.start if unit.start is None else unit.start
    start = 2 * column.values[0] - column.next_value if known is None else known
    return float(start * PERCENT_IN.get(unit.scale, 1))


def _deviation(column: Column, target: Target, unit: Unit) -> Floats:
    """From the baseline: in points for a rate, and otherwise in percent of the level."""
    baseline = target.baseline(column.months)
    if target.kind == "rate" or (target.kind, target.role) == ("growth", "inflation"):
        return baseline + _percent(column, unit)
    factors = 1 + _percent(column, unit) / 100
    if target.kind == "index":
        return baseline * factors
    year_before = np.interp(column.months - 12, [0, *column.months], [1, *factors])
    return (100 + baseline) * factors / year_before - 100


def _index(column: Column, target: Target, unit: Unit) -> Floats:
    factors = 1 + _percent(column, unit) / 100
    lengths = np.diff(column.months, prepend=0)
    match unit.form:
        case "level":
            return column.values
        case "rebased":
            return target.today * column.values / _index_start(column, unit)
        case "growth" | "fall":
            return target.today * np.cumprod(factors ** (lengths / 12))
        case "period growth":
            return target.today * np.cumprod(factors ** (lengths / column.step))
        case "total change" | "total fall":
            return target.today * factors
    # Growth over the same period a year before, which at first lies in the data.
    levels = list(target.past[-12:])
    months = list(range(1 - len(levels), 1))
    for month, factor in zip(column.months, factors, strict=True):
        levels.append(factor * np.interp(month - 12, months, levels))
        months.append(month)
    return np.array(levels[-len(factors) :])


def _rate(column: Column, target: Target, unit: Unit) -> Floats:
    values = _percent(column, unit)
    match unit.form:
        case "level":
            return values
        case "total change":
            return target.today + values
        case "period change":
            return target.today + values.cumsum()
    moved = target.today + values - rate_start(column, unit)
    return np.maximum(moved, 0) if np.nanmin(target.past) > 0 else moved


def _growth(column: Column, target: Target, unit: Unit) -> Floats:
    """The data's series is taken as growth over a year, which starts from today's."""
    values = _percent(column, unit)
    if unit.form in ("growth", "fall"):
        return values
    if unit.form == "level":
        start = np.log(_index_start(column, unit))
        months = [-12, 0, *column.months]
        logs = [start - np.log1p(target.today / 100), start, *np.log(column.values)]
        return 100 * np.expm1(np.log(column.values) - np.interp(column.months - 12, months, logs))
    rows = 12 // column.step
    if unit.form == "period growth":
        values = 100 * ((1 + values / 100) ** rows - 1)
    return np.convolve([*[target.today] * (rows - 1), *values], np.ones(rows) / rows, "valid")


def _check_possible(values: Floats, column: Column, target: Target, unit: Unit) -> None:
    if target.kind == "index":
        year_before = np.interp(column.months - 12, [0, *column.months], [target.today, *values])
        measure = values / year_before
        low, high = _POSSIBLE_IN_A_YEAR if target.role else (0, np.inf)
        impossible = ~((measure > low) & (measure < high))
    else:
        measure = values
        low, high = _POSSIBLE.get(target.role, (-np.inf, np.inf))
        impossible = ~((measure >= low) & (measure <= high))
    if not impossible.any():
        return
    row = int(impossible.argmax())
    effect = f"take '{target.name}' to {measure[row]:,.4g}%"
    if np.isnan(measure[row]):
        effect = f"leave '{target.name}' with no value"
    elif target.kind == "index":
        effect = f"move '{target.name}' by {measure[row] - 1:+,.0%} within a year"
    raise RiskcoreError(
        f"{column.where}: read as {unit}, the value {column.values[row]:g} would {effect}, which "
        "is impossible. Correct it, or state the column's unit.",
        Remedy("unit", f"{column.name}=UNIT"),
    )
