"""Putting macro series on a portfolio's calendar, without looking ahead."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from riskcore.data.calendar import MONTHS, Calendar
from riskcore.data.definitions import Alignment, Definitions
from riskcore.data.economy import Economy, Series
from riskcore.data.macro_names import MACRO_NAMES, best_named
from riskcore.data.reading import Line
from riskcore.messages import (
    Caution,
    Note,
    Question,
    Remedy,
    RiskcoreError,
    count,
    listing,
    match_name,
)
from riskcore.readers.loans.roles import MACRO_ROLES, match_roles
from riskcore.readers.macro.observed import Observed
from riskcore.readers.macro.rivals import are_rivals, of_one_country
from riskcore.readers.macro.units import is_index, with_units
from riskcore.scenarios.trends import trend_path

_ROUNDING = 1e-9
_USUAL_DELAY_MONTHS = 3


def aligned(observed: Observed, calendar: Calendar, how: Alignment, notes: list[Note]) -> Observed:
    """Faster series are averaged. A slower one's value is known only once its period is over."""
    source = observed.source
    frequency = observed.frequency
    if frequency is None:
        if calendar.dated:
            raise RiskcoreError(f"{source} is numbered, but the loans' periods are dated. Date it.")
        return observed
    if not calendar.dated:
        raise RiskcoreError(
            f"{source} is dated, but the loans' periods are numbered. "
            "Give the date of the loans' first period.",
            Remedy("starts"),
        )
    months = MONTHS[frequency]
    values = observed.values.sort_index()
    values = values.groupby(values.index // max(months, calendar.months)).mean()
    if months < calendar.months:
        text = f"{source} is averaged over each {calendar.frequency}."
        notes.append(Note(text, "changed", source))
    elif months > calendar.months:
        values = _spread(values, months // calendar.months, how)
        use = "repeated" if how == "repeat" else "phased in"
        text = (
            f"{source} has a value per {frequency}. Each is {use} from the end of its "
            f"{frequency}, when it is first known."
        )
        notes.append(Note(text, "changed", source))
    return replace(observed, values=values, frequency=None)


def _spread(values: pd.DataFrame, span: int, how: Alignment) -> pd.DataFrame:
    """Each slow value over `span` periods, starting in the last one that it covers."""
    values = values.reindex(range(values.index[0], values.index[-1] + 1))
    known_from = values.index * span + span - 1
    change = values.diff().fillna(0)
    steps = []
    for step in range(span):
        still_to_come = 1 - (step + 1) / span
        level = values - change * still_to_come if how == "interpolate" else values
        steps.append(level.set_axis(known_from + step))
    return pd.concat(steps).sort_index()


def build_economy(
    found: Sequence[Observed],
    calendar: Calendar,
    loans: range | None,
    levels: Mapping[str, Sequence[str]],
    definitions: Definitions,
    notes: list[Note],
    lines: list[Line],
) -> Economy:
    """The aligned series in `found`, with gaps filled, and roles and units given.

    `notes` and `lines` are added to.
    `loans` are the loans' periods, if there are loans, and `levels` their text columns' values.
    """
    series: dict[str, Series] = {}
    unused = []
    ends: dict[str, int] = {}
    ends_too_soon = min(loans[0], loans[-1] - calendar.per_year) if loans else 0
    found = _spliced(found)
    for observed in found:
        values = observed.values.dropna(how="all").sort_index()
        if values.empty or (
            loans and (values.index[0] > loans[-1] or values.index[-1] < ends_too_soon)
        ):
            unused.append(observed.name)
            continue
        compounding = is_index(observed, definitions)
        observed = replace(observed, values=values)
        series[observed.name] = _series(observed, compounding, calendar, loans, notes)
        ends[observed.name] = int(values.index[-1])
        if observed.regional and loans:
            notes += _regional_notes(observed, levels)
    if unused and loans:
        notes.append(
            Caution(
                f"Not used, as they have no value from {calendar.name(loans[0])} to "
                f"{calendar.name(loans[-1])}, when the loans run: {listing(unused)}. A future path "
                "is loaded as a scenario.",
                "left out",
                unused[0] if len(unused) == 1 else "",
            )
        )
    economy = _with_roles(series, found, definitions, lines)
    notes += [Caution(n.warning, "reading", n.file, n.remedy) for n in lines if n.warning]
    return _carried_forward(with_units(economy, found, definitions, notes, lines), ends, calendar)


def _carried_forward(economy: Economy, ends: Mapping[str, int], calendar: Calendar) -> Economy:
    """Series are published late. Up to the loans' last period, they follow the baseline."""
    series = dict(economy.series)
    for name, end in ends.items():
        if steps := series[name].end - end:
            known = economy.until(end)
            carried = known.series[name].continued(trend_path(known, name, calendar, steps))
            series[name] = replace(carried, observed_until=None)
    return replace(economy, series=series)


def _with_roles(
    series: dict[str, Series],
    found: Sequence[Observed],
    definitions: Definitions,
    lines: list[Line],
) -> Economy:
    """Where one file has rivals for a role, the user is asked."""

    def fits(role: str, name: str) -> bool:
        return role != "house_prices" or series[name].compounding

    chosen = {
        role: name and match_name("macro series", name, series)
        for role, name in definitions.roles.items()
        if role in MACRO_ROLES
    }
    # A regional series says more about a loan than a national one.
    names = sorted(series, key=lambda name: series[name].by is None)
    files = {each.name: each.source for each in found}
    for file, labelled in {each.source: each.labelled for each in found}.items():
        own = [name for name in names if files[name] == file]
        with suppress(RiskcoreError):  # the country that is stated may be another file's
            foreign = set(own) - set(of_one_country(file, own, definitions, labelled, lines))
            names = [name for name in names if name not in foreign]
    roles = match_roles(MACRO_ROLES, names, chosen, fits)
    for role, name in roles.items():
        alike = [n for n in names if (files[n], series[n].by) == (files[name], series[name].by)]
        rivals = best_named(MACRO_NAMES[role], [n for n in alike if fits(role, n)])
        if role not in chosen and are_rivals(rivals):
            text = f"{files[name]}: {listing(rivals, 10)} could each be '{role}'. Choose one."
            raise Question(text, role, rivals, "role")
    if name := roles.get("house_prices", ""):
        if np.nanmin(series[name].values) <= 0:
            raise RiskcoreError(
                f"'{name}' has values of zero or less, so it is no house price index. "
                "Give the role to a series of price levels."
            )
        series[name] = replace(series[name], compounding=True)
    return Economy(series, roles)


def _spliced(found: Sequence[Observed]) -> list[Observed]:
    """One series may come in several pieces, so long as they agree where they meet."""
    whole: dict[str, Observed] = {}
    for piece in found:
        if earlier := whole.get(piece.name):
            difference = (earlier.values - piece.values).abs().max().max()
            if earlier.regional != piece.regional or difference > _ROUNDING:
                raise RiskcoreError(
                    f"{earlier.source} and {piece.source} give different values for "
                    f"'{piece.name}'. Rename or remove one."
                )
            piece = replace(earlier, values=earlier.values.combine_first(piece.values))
        whole[piece.name] = piece
    return list(whole.values())


def _series(
    observed: Observed,
    compounding: bool,
    calendar: Calendar,
    loans: range | None,
    notes: list[Note],
) -> Series:
    """Gaps are filled with the last known value, never with a later one."""
    values = observed.values
    first = int(values.index[0])
    last = int(values.index[-1])
    loans = loans or range(first, last + 1)
    notes += _coverage_notes(observed, calendar, loans)
    filled = values.reindex(range(first, max(last, loans[-1]) + 1)).ffill()
    if not observed.regional:
        return Series(first, filled.to_numpy(float).T, compounding)
    # The mean of the regions' changes, so that a region that starts late causes no jump.
    level = np.log(filled) if compounding else filled
    national = level.iloc[0].mean() + level.diff().mean(axis=1).fillna(0).cumsum()
    if compounding:  # until its own index starts, a region moves with the nation
        filled = filled.fillna(np.exp(level.sub(national, axis=0).bfill().add(national, axis=0)))
    rows = np.vstack([np.exp(national) if compounding else national, filled.to_numpy(float).T])
    return Series(first, rows, compounding, tuple(map(str, filled.columns)), observed.by)


def _coverage_notes(observed: Observed, calendar: Calendar, loans: range) -> list[Note]:
    """On the loans' periods before a series starts, after it ends, and in its gaps."""
    name = observed.name
    periods = observed.values.index
    first = int(periods[0])
    last = int(periods[-1])
    covers = f"'{name}' covers {calendar.name(first)} to {calendar.name(last)}"
    notes: list[Note] = []
    if first > loans[0]:
        text = f"{covers}; in earlier periods it counts as missing."
        notes.append(Caution(text, "assumption", name))
    if last < loans[-1]:
        short = calendar.span(loans[-1] - last)
        text = f"{covers}; the baseline carries it forward for the remaining {short}."
        usual = loans[-1] - last <= calendar.periods_in(_USUAL_DELAY_MONTHS)
        notes.append((Note if usual else Caution)(text, "changed", name))
    if gaps := sorted(set(range(max(first, loans[0]), min(last, loans[-1]))) - set(periods)):
        text = (
            f"'{name}' has no value in {count(len(gaps), 'period')} "
            f"({listing(map(calendar.label, gaps), 3)}); the last known value is held."
        )
        notes.append(Note(text, "changed", name))
    return notes


def _regional_notes(observed: Observed, levels: Mapping[str, Sequence[str]]) -> list[Note]:
    if observed.by is None:
        return [
            Caution(
                f"No column of the loans matches the regions of '{observed.name}' "
                f"({listing(observed.values.columns, 3)}), so all loans get their average.",
                "assumption",
                observed.name,
            )
        ]
    offered = {str(region).lower() for region in observed.values.columns}
    lacking = [level for level in levels[observed.by] if level.lower() not in offered]
    rest = f" Loans in {listing(lacking)} get the average of all regions." if lacking else ""
    text = f"'{observed.name}' is joined to loans by '{observed.by}'.{rest}"
    return [Note(text, "reading", observed.name)]
