"""Whether a macro series is an index or a rate, and the unit of a rate. Each is decided once."""

import re
from collections.abc import Sequence
from dataclasses import replace

from riskcore.data.columns import plain_name
from riskcore.data.definitions import Definitions
from riskcore.data.economy import Economy, Series, point_of
from riskcore.data.reading import Basis, Line
from riskcore.messages import Caution, Note, Remedy, RiskcoreError
from riskcore.readers.loans.roles import MACRO_ROLES, match_roles
from riskcore.readers.macro.observed import Observed

POINT = {"percent": 1.0, "fraction": 0.01, "basis points": 100.0}
_UNITS = ("index", *POINT, "level", "growth")
_NOT_AN_INDEX = re.compile(r"growth|change|rate|yield|pct|percent|inflation|volatility|vix|yoy")
_AN_INDEX = re.compile(r"hpi|price|index|level")
_HIGHEST_RATE = 30  # a series that starts above this is an index
_MOST_INDEX_MOVE = 0.04  # on average, from one period to the next
_HIGH_AS_FRACTION = 0.15  # a typical rate of this size may as well be in percent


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
            point = 1.0 if observed.percent_sign else point_of(role, series[name].values[0])
            series[name] = replace(series[name], point=POINT.get(stated, point))
            if series[name].point < 1 and stated not in POINT:
                notes.append(_fraction_note(observed))
        lines.append(_line(observed, series.get(name), role, definitions))
    return replace(economy, series=series)


def _fraction_note(observed: Observed) -> Note:
    name = observed.name
    typical = observed.values.abs().median().median()
    severity = Caution if typical > _HIGH_AS_FRACTION else Note
    text = (
        f"'{name}' is read as a fraction, so it is typically {typical:.1%}. If not, state its unit."
    )
    return severity(text, "reading", name, Remedy("unit", f"{name}=percent|fraction"))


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
