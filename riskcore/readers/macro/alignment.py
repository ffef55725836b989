"""Putting macro series on a portfolio's calendar, without looking ahead."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from riskcore.data.calendar import MONTHS, Calendar
from riskcore.data.columns import plain_name
from riskcore.data.definitions import Alignment, Definitions
from riskcore.data.economy import Economy, Series
from riskcore.messages import Caution, RiskcoreError, count, listing, match_name
from riskcore.readers.loans.roles import MACRO_ROLES, match_roles
from riskcore.readers.macro.observed import Observed

_NOT_AN_INDEX = re.compile(r"growth|change|rate|yield|pct|percent|inflation|volatility|vix|yoy")


def aligned(observed: Observed, calendar: Calendar, how: Alignment, notes: list[str]) -> Observed:
    """Faster series are averaged. A slower one's value is known only once its period is over."""
    values, frequency = observed.values.sort_index(), observed.frequency
    if (frequency is not None) != calendar.dated:
        remedy = "Give the date of the loans' first period (--starts)." if frequency else "Date it."
        kinds = ("numbered", "dated")
        raise RiskcoreError(
            f"{observed.source} is {kinds[bool(frequency)]}, but the loans' periods are "
            f"{kinds[calendar.dated]}. {remedy}"
        )
    if frequency is None:
        return observed
    span = MONTHS[frequency] // calendar.months
    values = values.groupby(values.index // max(MONTHS[frequency], calendar.months)).mean()
    if span == 0:
        notes.append(f"{observed.source} is averaged over each {calendar.frequency}.")
    if span > 1:
        values = values.reindex(range(values.index[0], values.index[-1] + 1))
        change = values.diff().fillna(0) * (how == "interpolate")
        steps = [
            (values - change * (1 - (step + 1) / span)).set_axis(
                values.index * span + span - 1 + step
            )
            for step in range(span)
        ]
        values = pd.concat(steps).sort_index()
        use = "repeated" if how == "repeat" else "phased in"
        notes.append(
            f"{observed.source} has a value per {frequency}. Each is {use} from the end of its "
            f"{frequency}, when it is first known."
        )
    return replace(observed, values=values, frequency=None)


def build_economy(
    found: Sequence[Observed],
    calendar: Calendar,
    loans: range | None,
    levels: Mapping[str, Sequence[str]],
    definitions: Definitions,
    notes: list[str],
) -> Economy:
    """`found` are aligned already. `loans` are the loans' periods, if there are loans."""
    series: dict[str, Series] = {}
    unused = []
    for observed in _spliced(found):
        values = observed.values.dropna(how="all").sort_index()
        if loans and (values.index[0] > loans[-1] or values.index[-1] < loans[0]):
            unused.append(observed.name)
            continue
        series[observed.name] = _series(replace(observed, values=values), calendar, loans, notes)
        if observed.regional and loans:
            notes += _regional_notes(observed, levels)
    if unused and loans:
        notes.append(
            Caution(
                f"Not used, as they have no value from {calendar.name(loans[0])} to "
                f"{calendar.name(loans[-1])}, when the loans run: {listing(unused)}. A future path "
                "is loaded as a scenario."
            )
        )
    chosen = {
        role: name and match_name("macro series", name, series)
        for role, name in definitions.roles.items()
        if role in MACRO_ROLES
    }
    # A regional series says more about a loan than a national one.
    names = sorted(series, key=lambda name: series[name].by is None)
    roles = match_roles(
        MACRO_ROLES, names, chosen, lambda r, n: r != "house_prices" or series[n].compounding
    )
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
            if (
                earlier.regional != piece.regional
                or (earlier.values - piece.values).abs().max().max() > 1e-9
            ):
                raise RiskcoreError(
                    f"{earlier.source} and {piece.source} give different values for "
                    f"'{piece.name}'. Rename or remove one."
                )
            piece = replace(earlier, values=earlier.values.combine_first(piece.values))
        whole[piece.name] = piece
    return list(whole.values())


def _series(
    observed: Observed, calendar: Calendar, loans: range | None, notes: list[str]
) -> Series:
    """Gaps and late ends are filled with the last known value, never with a later one."""
    name, values = observed.name, observed.values
    first, last = int(values.index[0]), int(values.index[-1])
    loans = loans or range(first, last + 1)
    covers = f"'{name}' covers {calendar.name(first)} to {calendar.name(last)}"
    if first > loans[0]:
        notes.append(Caution(f"{covers}; in earlier periods it counts as missing."))
    if last < loans[-1]:
        short = calendar.span(loans[-1] - last)
        notes.append(Caution(f"{covers}; its last value is held for the remaining {short}."))
    gaps = sorted(set(range(max(first, loans[0]), min(last, loans[-1]))) - set(values.index))
    if gaps:
        notes.append(
            f"'{name}' has no value in {count(len(gaps), 'period')} "
            f"({listing(map(calendar.label, gaps), 3)}); the last known value is held."
        )
    filled = values.reindex(range(first, max(last, loans[-1]) + 1)).ffill()
    compounding = _compounds(name, values)
    if not observed.regional:
        return Series(first, filled.to_numpy(float).T, compounding)
    # The mean of the regions' changes, so that a region that starts late causes no jump.
    level = np.log(filled) if compounding else filled
    national = level.iloc[0].mean() + level.diff().mean(axis=1).fillna(0).cumsum()
    rows = np.vstack([np.exp(national) if compounding else national, filled.to_numpy(float).T])
    return Series(first, rows, compounding, tuple(map(str, filled.columns)), observed.by)


def _regional_notes(observed: Observed, levels: Mapping[str, Sequence[str]]) -> list[str]:
    if observed.by is None:
        return [
            Caution(
                f"No column of the loans matches the regions of '{observed.name}' "
                f"({listing(observed.values.columns, 3)}), so all loans get their average."
            )
        ]
    offered = {str(region).lower() for region in observed.values.columns}
    lacking = [level for level in levels[observed.by] if level.lower() not in offered]
    rest = f" Loans in {listing(lacking)} get the average of all regions." if lacking else ""
    return [f"'{observed.name}' is joined to loans by '{observed.by}'.{rest}"]


def _compounds(name: str, values: pd.DataFrame) -> bool:
    plain = plain_name(name)
    if _NOT_AN_INDEX.search(plain) or values.min().min() <= 0:
        return False
    first, jumps = values.iloc[0].mean(), values.pct_change(fill_method=None).abs().mean().mean()
    return bool(first > 30 or (re.search(r"hpi|price|index|level", plain) and not jumps > 0.04))
