"""Whether a macro series is an index or a rate, and the unit of a rate. Each is decided once."""

import re
from collections.abc import Sequence
from dataclasses import replace

from riskcore.data.columns import plain_name
from riskcore.data.definitions import Definitions
from riskcore.data.economy import Economy, Series
from riskcore.data.reading import Basis, Line
from riskcore.messages import Note, RiskcoreError
from riskcore.readers.formats.ratios import PERCENT_IN, SIZES, unit_of_ratio
from riskcore.readers.loans.roles import MACRO_ROLES, match_roles
from riskcore.readers.macro.observed import Observed

POINT = {unit: 1 / size for unit, size in PERCENT_IN.items()}
_UNITS = ("index", *POINT, "level", "growth")
_NOT_AN_INDEX = re.compile(r"growth|change|rate|yield|pct|percent|inflation|volatility|vix|yoy")
_AN_INDEX = re.compile(r"hpi|price|index|level")
_HIGHEST_RATE = 30  # a series that starts above this is an index
_MOST_INDEX_MOVE = 0.04  # on average, from one period to the next


def is_index(observed: Observed, definitions: Definitions) -> bool:
    """Whether a series is a level that grows: as stated, or by its name, size and moves."""
    name = observed.name
    values = observed.values.dropna(how="all").sort_index()
    positive = values.min().min() > 0
    stated = definitions.unit_of(name)
    if stated and stated not in _UNITS:
        raise RiskcoreError(
            f"{observed.source}: the series '{name}' cannot have the unit '{stated}'. Choose from: "
            f"{', '.join(_UNITS)}."
        )
    named_as_rate = match_roles(MACRO_ROLES, [name], {}).keys() & {"unemployment", "market_rate"}
    if stated == "index" or (stated == "level" and not named_as_rate):
        if not positive:
            raise RiskcoreError(f"'{name}' has values of zero or less, so it is no index.")
        return True
    plain = plain_name(name)
    if (
        stated
        or observed.percent_sign
        or "%" in name
        or _NOT_AN_INDEX.search(plain)
        or not positive
    ):
        return False
    if values.iloc[0].mean() > _HIGHEST_RATE:
        return True
    jumpy = values.pct_change(fill_method=None).abs().mean().mean() > _MOST_INDEX_MOVE
    return bool(_AN_INDEX.search(plain)) and not jumpy


def with_units(
    economy: Economy,
    found: Sequence[Observed],
    definitions: Definitions,
    notes: list[Note],
    lines: list[Line],
) -> Economy:
    """With each rate's unit settled. `notes` and `lines` are added to."""
    role_of = {name: role for role, name in economy.roles.items()}
    series = dict(economy.series)
    for observed in found:
        name = observed.name
        role = role_of.get(name, "")
        stated = definitions.unit_of(name)
        if name in series and not series[name].compounding:
            values = series[name].values[0]
            unit, doubts = unit_of_ratio(values, SIZES[role], name, observed.percent_sign)
            series[name] = replace(series[name], point=POINT.get(stated, POINT[unit.value]))
            notes += [] if stated in POINT else doubts
        lines.append(_line(observed, series.get(name), role, definitions))
    return replace(economy, series=series)


def _line(observed: Observed, series: Series | None, role: str, definitions: Definitions) -> Line:
    unit = ""
    reason = "" if series else "it has no value in the loans' periods"
    if series:
        rate_units = {point: unit for unit, point in POINT.items()}
        unit = "index" if series.compounding else rate_units[series.point]
    basis: Basis = "guessed" if unit == "fraction" or (series and not role) else "certain"
    if definitions.unit_of(observed.name) or role in definitions.roles:
        basis = "stated"
    return Line(
        file=observed.source,
        source="loans" if observed.in_loans else "macro",
        part="column",
        name=observed.name,
        meaning=role or ("macro" if series else "ignore"),
        unit=unit,
        basis=basis,
        reason="equal for all loans in a period" if observed.in_loans else reason,
        alternatives=("index", *POINT),
        examples=observed.examples,
    )
