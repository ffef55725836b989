"""What each column of a scenario file holds: levels or changes, in percent or in fractions.

A name suggests a form, and the cells must bear it out. Where two readings are plausible, the user
is asked. Dates play no part in a guess.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from riskcore.data.columns import plain_name
from riskcore.data.definitions import Definitions
from riskcore.data.macro_names import best_named
from riskcore.data.reading import Basis, Line
from riskcore.messages import Question, Remedy
from riskcore.readers.formats.ratios import (
    PERCENT_IN,
    SIZES,
    unit_in_label,
    unit_of_ratio,
)
from riskcore.readers.macro.observed import Observed
from riskcore.readers.scenarios.feeds import STAND_INS
from riskcore.readers.scenarios.paths import FORMS, Column, Target, Unit, rate_start

_FORM_IN_NAME = {
    "yearly growth": r"yoy|y_o_y|y_y|year_(on|over)_year|annual_(growth|change|pct|percent)|12_?m",
    "period growth": r"qoq|q_o_q|q_q|mom|m_m|(quarter|month)(_(on|over)_\w+|ly_growth)",
    "total change": r"cumul\w*|cum|total_change|from_(start|today)|since|(from|vs)_(19|20)\d\d\w*",
    "growth": r"growth|inflation|annuali[sz]ed|appreciation|hpa",
    "change": r"changes?|chg|delta|diff\w*|shock|deviation|rise|fall|increase"
    r"|drop|decline|decrease|trough|pp|ppt",
}
_EACH_ROW = {1: "monthly|per_month", 3: "quarterly|per_quarter"}
_FEDERAL_RESERVE = ("Real GDP growth", "CPI inflation rate")  # quarterly, at annual rates
_FEDERAL_LEVELS = re.compile(r"Unemployment rate|Mortgage rate|House Price Index \(Level\)")
_HIGHEST_GROWTH = 30  # percent; a column that stays above it holds levels
_LARGEST_FRACTION = 0.3
_SURELY_A_FRACTION = 0.1  # nobody writes a scenario of growth that never reaches 0.1%

# How far a path may be from today's value after its first quarter, and be on the data's base.
_DEEPEST_FIRST_FALL = 0.25
_STEEPEST_FIRST_RISE = 0.03  # beyond the file's own next rise
_SMOOTH_JOIN = 0.02
_WIDEST_NAMED_JOIN = 0.1
_FASTEST_FALL_IN_UNEMPLOYMENT = 1.5  # points
_DIP_IN_UNEMPLOYMENT = 0.5
_LEAP_IN_RATES = 1.0
_SAME_START = 0.15
_OTHER_SIZE = 20  # times


@dataclass(frozen=True)
class Guess:
    """A column's unit, the grounds for it, and a warning if another reading is conceivable."""

    unit: Unit
    basis: Basis
    reason: str = ""
    warning: str = ""


def units_of(
    columns: Mapping[str, Column],
    targets: Mapping[str, Target],
    definitions: Definitions,
    of_layout: Mapping[str, str],
    named: bool,
    moved: bool,
    of_file: set[str],
) -> dict[str, Guess]:
    """By column. A `named` scenario, such as a supervisor's, may be written for other data.

    It is `moved` if its dates do not follow the data's. `of_file` are all the file's columns.
    """
    federal = named and not of_file.isdisjoint(_FEDERAL_RESERVE)
    in_fractions = any(
        target.role == "unemployment" and _rate_scale(columns[name], target) == "fraction"
        for name, target in targets.items()
    )
    guesses = {}
    for name, column in columns.items():
        target = targets[name]
        stated = Unit.parse(definitions.unit_of(name), column, target)
        usual = Unit.parse(of_layout.get(name, ""), column, target)
        form = stated.form or usual.form or _published_form(column, target, federal, moved)
        given = Unit(form, stated.scale or usual.scale, stated.start)
        guess = _guess(column, target, given, named, in_fractions)
        if stated != Unit() and (stated.form or not guess.warning):
            guess = Guess(guess.unit, "stated")
        guesses[name] = guess
    if any(each.unit.form == "rebased" and each.warning for each in guesses.values()):
        for name, target in targets.items():
            if target.role == "unemployment" and guesses[name].basis != "stated":
                guesses[name] = _with_its_whole_rise(guesses[name], columns[name], target)
    return guesses


def _published_form(column: Column, target: Target, federal: bool, moved: bool) -> str:
    """The Federal Reserve's files share a starting point, so their shapes must not decide it."""
    own_name = plain_name(column.name) == plain_name(target.name)
    if best_named(STAND_INS.get(target.role, ()), [column.name]) and not own_name:
        return "rebased"
    if not federal:
        return ""
    if column.name in _FEDERAL_RESERVE:
        annualised = target.kind == "growth" and not own_name and column.step < 12
        return "annualised growth" if annualised else ""
    if column.start is None and _FEDERAL_LEVELS.fullmatch(column.name) and target.kind != "growth":
        return "rebased" if moved or (target.kind == "index" and not own_name) else "level"
    return ""


def _with_its_whole_rise(guess: Guess, column: Column, target: Target) -> Guess:
    """In a file written for another starting point, a rise from a lower level keeps its size."""
    if guess.unit.form != "level" or column.start is not None:
        return guess
    start = rate_start(column, guess.unit)
    if column.next_value <= column.values[0] or start > target.today - _SAME_START:
        return guess
    warning = (
        f"rises from about {start:.3g}%, like the rest of the file from another starting point, so "
        f"its changes are added to the data's {target.today:.3g}%."
    )
    return Guess(
        replace(guess.unit, form="rebased"), "guessed", "the file starts elsewhere", warning
    )


def line_of(column: Column, target: Target, guess: Guess, observed: Observed) -> Line:
    """The column's line of the reading."""
    warning = guess.warning and f"{column.where} {guess.warning} If that is wrong, state its unit."
    if observed.regional:
        warning = f"{column.where} is averaged over its regions, which all follow it. {warning}"
    return Line(
        file=column.file,
        source="scenario",
        part="column",
        name=column.name,
        meaning=target.name,
        unit=str(guess.unit),
        basis=guess.basis,
        reason=guess.reason,
        alternatives=FORMS[target.kind],
        examples=tuple(f"{value:g}" for value in column.values[:3]),
        warning=warning.strip(),
        remedy=Remedy("unit", f"{column.name}={'|'.join(FORMS[target.kind])}"),
    )


def _guess(column: Column, target: Target, given: Unit, named: bool, in_fractions: bool) -> Guess:
    if not given.form and re.search(r"(?i)differen|deviat", column.unit):
        warning = f"is in '{column.unit}', so it is applied to riskcore's own baseline."
        unit = Unit("deviation", given.scale or unit_in_label(column.unit) or "percent")
        return Guess(unit, "guessed", "by its unit", warning)
    if not target.role and not given.form:
        return _as_written(column, target, given)
    if target.kind == "rate":
        scale = given.scale or _rate_scale(column, target, given.form)
        if given.form:
            return Guess(replace(given, scale=scale), "certain")
        return _rate_form(column, target, scale, named)
    guess = (
        Guess(given, "certain") if given.form else _level_or_growth(column, target, given, named)
    )
    if guess.unit.form in ("level", "rebased"):
        return replace(guess, unit=replace(guess.unit, scale=""))
    scale = given.scale or _growth_scale(column, guess.unit.form, in_fractions)
    basis = "guessed" if scale == "fraction" and not given.scale else guess.basis
    return replace(guess, unit=replace(guess.unit, scale=scale), basis=basis)


def _ask(column: Column, doubt: str, options: Sequence[str]) -> Question:
    cells = ", ".join(f"{value:g}" for value in column.values[:3])
    text = f"{column.where} begins {cells}: {doubt}. State its unit."
    return Question(text, column.name, options, "unit")


def _form_in_name(column: Column) -> str:
    plain = plain_name(column.label)
    forms = (
        form for form, words in _FORM_IN_NAME.items() if re.search(f"(^|_)({words})($|_)", plain)
    )
    form = next(forms, "")
    each_row = column.step in _EACH_ROW and re.search(_EACH_ROW[column.step], plain)
    if each_row and form in ("growth", "change") and not re.search("annual|saar", plain):
        return "period growth"
    return form


def _doubt_in_name(column: Column) -> str:
    """Why a name that speaks of change leaves its sign, or its starting point, open."""
    words = set(plain_name(column.name).split("_"))
    if words & {"fall", "drop", "decline", "decrease"} and np.median(column.values) > 0:
        return "its name speaks of a fall, so these may be falls written as positive numbers"
    if words & {"shock", "deviation", "trough"} and _form_in_name(column) == "change":
        return "these may be changes in each row, or from today"
    return ""


def _says_percent(column: Column) -> bool:
    return column.percent_sign or unit_in_label(column.label) == "percent"


def _as_written(column: Column, target: Target, given: Unit) -> Guess:
    """A series with no role is fed only by a column of its own name, or one that was stated."""
    if given.scale:
        return Guess(replace(given, form="level"), "stated")
    ours = np.nanmedian(np.abs(target.past))
    theirs = np.median(np.abs(column.values))
    if ours and theirs and not 1 / _OTHER_SIZE < theirs / ours < _OTHER_SIZE:
        largest = np.nanmax(np.abs(target.past))
        if target.kind == "index" or theirs > _OTHER_SIZE * largest:
            doubt = f"the data's '{target.name}' is typically {ours:.4g}, far from that"
            raise _ask(column, doubt, FORMS[target.kind])
        warning = f"is taken as written, though the data's series is typically {ours:.4g}."
        return Guess(Unit("level"), "guessed", "as written", warning)
    return Guess(Unit("level"), "certain", "as the data's series of this name")


def _rate_scale(column: Column, target: Target, form: str = "") -> str:
    largest = np.abs(column.values).max()
    scale = unit_of_ratio(column.values, SIZES[target.role], column.label, column.percent_sign)[0]
    if scale.value != "fraction":
        return scale.value
    changes = "change" in form or form == "deviation"
    if largest and (changes or (target.role != "unemployment" and target.today < 1)):
        options = [f"{form} {scale}".strip() for scale in ("percent", "fraction")]
        raise _ask(column, "these may be percentages or fractions", options)
    return "fraction"


def _growth_scale(column: Column, form: str, in_fractions: bool) -> str:
    largest = np.abs(column.values).max()
    if column.percent_sign or largest >= 1 or not largest:
        return "percent"
    if in_fractions or (largest < _SURELY_A_FRACTION and not _says_percent(column)):
        return "fraction"
    if _says_percent(column) and largest >= _LARGEST_FRACTION:
        return "percent"
    doubt = f"{largest:g} may be {largest:g}% or {largest:.0%}"
    raise _ask(column, doubt, [f"{form} percent", f"{form} fraction"])


def _rate_form(column: Column, target: Target, scale: str, named: bool) -> Guess:
    """A rate is taken as written, unless the path evidently starts from somewhere else."""
    values = column.values * PERCENT_IN[scale]
    form = _form_in_name(column)
    if form == "total change" and not _doubt_in_name(column):
        return Guess(Unit(form, scale), "guessed", "by its name")
    if form or (target.role == "unemployment" and values.min() < 0 < np.abs(values).max() < 10):
        doubt = "these may be levels, changes from today, or changes from the row before"
        raise _ask(column, doubt, ["level", "total change", "period change", "deviation"])
    basis: Basis = "certain" if scale == "percent" else "guessed"
    level = Guess(Unit("level", scale), basis, "as written")
    today = f"the data's {target.today:.3g}%"
    if column.start is not None:
        start = column.start * PERCENT_IN[scale]
        if abs(start - target.today) < _SAME_START:
            return level
        warning = f"starts from {start:.3g}%, so its changes from there are added to {today}."
        return Guess(Unit("rebased", scale), "guessed", "its history ends elsewhere", warning)
    if not _starts_elsewhere(values, column, target):
        return level
    if not named:
        doubt = (
            f"that does not follow on from {today}. It may hold levels, a "
            "path from another starting point, or changes from today"
        )
        raise _ask(column, doubt, ["level", "rebased", "total change"])
    warning = f"does not join {today}, so its changes are added to that, the first carried back."
    return Guess(Unit("rebased", scale), "guessed", "it does not join the data", warning)


def _starts_elsewhere(values: np.ndarray, column: Column, target: Target) -> bool:
    """Unemployment can leap up, but not down. Rates can do either, but seldom turn at once."""
    leap = values[0] - target.today
    if target.role == "unemployment":
        dips = leap < -_DIP_IN_UNEMPLOYMENT and values.max() > values[0] + _DIP_IN_UNEMPLOYMENT
        return bool(dips or leap < -_FASTEST_FALL_IN_UNEMPLOYMENT * np.sqrt(column.step / 3))
    goes_on = (np.sign(leap) * (values - values[0]) > -_SAME_START).all()
    turns = not goes_on and np.sign(leap) * (column.next_value - column.values[0]) <= 0
    return bool(abs(leap) > _LEAP_IN_RATES and turns and column.name != target.name)


def _level_or_growth(column: Column, target: Target, given: Unit, named: bool) -> Guess:
    """For an index, or for the growth of one."""
    values = column.values
    form = _form_in_name(column)
    yearly = column.step == 12
    steady = values.min() > 0 and (np.abs(np.diff(np.log(values))) < _DEEPEST_FIRST_FALL).all()
    large = values.min() > _HIGHEST_GROWTH
    growths = [each for each in FORMS[target.kind] if each not in ("level", "rebased")]
    own_name = plain_name(column.name) == plain_name(target.name)
    if doubt := _doubt_in_name(column):
        raise _ask(column, doubt, growths)
    if form and large and target.role != "inflation":
        raise _ask(
            column, "its name speaks of change, but these look like levels", FORMS[target.kind]
        )
    if target.kind == "growth":
        if not form and large and not given.scale:
            return Guess(Unit("level"), "guessed", "too large for growth rates")
        if not form and steady and not own_name and not given.scale and not _says_percent(column):
            raise _ask(column, "these may be growth rates or an index", ["growth", "level"])
        if form == "total change":
            raise _ask(column, "a cumulative change cannot feed a growth rate", growths)
        if form == "period growth":
            return Guess(Unit(form), "guessed", "by its name")
        return Guess(Unit("growth"), "certain" if form or own_name else "guessed", "as written")
    if form in growths:
        return Guess(Unit(form), "guessed", "by its name")
    changes = (
        form
        or given.scale
        or _says_percent(column)
        or (values.min() <= 0 and values.max() < _HIGHEST_GROWTH)
    )
    if not changes and (large or values.max() >= _HIGHEST_GROWTH or _joins(column, target)):
        return _base_of_index(column, target, named)
    if yearly and (changes or not steady):
        warning = "is read as growth in each year, and not as the change from today."
        return Guess(Unit("growth"), "guessed", "these are no levels", warning)
    doubt = (
        "these may be growth at a yearly rate, over a year before or over the row before, or the "
        "change from today"
    )
    raise _ask(column, doubt, growths if changes else FORMS["index"])


def _first_moves(column: Column, target: Target) -> tuple[float, float]:
    """In logs: from today to the first value, and from that to the next."""
    first = column.values[0]
    return float(np.log(first / target.today)), float(np.log(column.next_value / first))


def _joins(column: Column, target: Target) -> bool:
    """Whether the first value is a plausible step from today's, on the way that the path goes."""
    first, second = _first_moves(column, target)
    reach = np.sqrt(max(column.step, 3) / 3)
    turns = first > _SMOOTH_JOIN / 4 and second < -_SMOOTH_JOIN * reach
    highest = max(second, 0) + _STEEPEST_FIRST_RISE * reach
    return -_DEEPEST_FIRST_FALL * reach < first < highest and not turns


def _base_of_index(column: Column, target: Target, named: bool) -> Guess:
    if column.start is not None:
        return Guess(Unit("rebased"), "certain", "from the file's own last actual value")
    if column.values.min() <= 0:
        return Guess(Unit("level"), "guessed")  # which is then refused
    first, second = _first_moves(column, target)
    gap = abs(first - second)
    joins = _joins(column, target)
    if joins and gap < _SMOOTH_JOIN:
        return Guess(Unit("level"), "certain", "it joins the data")
    today = f"the data's {target.today:.5g}"
    if joins and (not named or gap < _WIDEST_NAMED_JOIN):
        warning = (
            f"is taken on the data's base: its first row is {np.expm1(first):+.1%} on {today}."
        )
        return Guess(Unit("level"), "guessed", "it could join the data", warning)
    if named and not joins:
        warning = (
            f"is on another base than {today}, so its changes are applied to that, the first "
            "carried back."
        )
        return Guess(Unit("rebased"), "guessed", "it does not join the data", warning)
    doubt = (
        f"that is {np.expm1(first):+.0%} on {today}, so its base is in doubt. It may be on the "
        "data's base (level), or on its own: with its first change carried back (rebased), or "
        "from a value that you give for today"
    )
    start = 100 if abs(column.values[0] - 100) < 100 * _DEEPEST_FIRST_FALL else column.values[0]
    raise _ask(column, doubt, ["level", "rebased", f"rebased from {start:g}"])
