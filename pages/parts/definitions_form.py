"""The Data page's forms: roles, and definitions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import streamlit as st

from pages.parts.reading import load
from pages.parts.shell import guarded
from pages.parts.state import Desk
from pages.parts.widgets import pick
from riskcore import Definitions, Filter, Intervention, RiskcoreError
from riskcore.data.calendar import MONTHS
from riskcore.data.derived import DERIVATIONS, derived_names, unmet_needs
from riskcore.data.roles import LOAN_ROLES, MACRO_ROLES, ROLES, column_uses, detect_roles
from riskcore.messages import Question, silent

_WIDTH = 230
_FREQUENCIES = {None: "Detect"} | {name: name.capitalize() for name in MONTHS}
_KEPT_OUT = {"outcome": "Known only after the outcome", "ignore": "Ignored"}
_READING: dict[str, tuple[str, dict]] = {
    "day_first": ("Date order", {None: "Detect", True: "Day first", False: "Month first"}),
    "decimal_comma": (
        "Decimal mark",
        {None: "Detect", False: "Point: 1,234.5", True: "Comma: 1.234,5"},
    ),
}


def _found(desk: Desk) -> tuple[Sequence[str], Mapping[str, str], Mapping[str, str]]:
    """The columns, roles and uses to start from; none if the files do not even form a table."""
    if desk.pending is None:
        portfolio = desk.portfolio
        own = [name for role, name in portfolio.roles.items() if role in LOAN_ROLES]
        return list(dict.fromkeys([*own, *portfolio.uses])), portfolio.roles, portfolio.uses
    files, definitions = desk.draft()
    try:
        table = next(files.loans.batches(definitions, silent))
        roles = detect_roles(table, definitions, files.loans.roles)
    except RiskcoreError:
        return [], {}, {}
    return table.frame.columns, roles, column_uses(table.frame.columns, roles, definitions)


def _apply(desk: Desk, **choices: Any) -> None:
    files, definitions = desk.draft()
    load(desk, files, replace(definitions, **choices))


def roles_form(desk: Desk) -> None:
    _, definitions = desk.draft()
    columns, roles, uses = _found(desk)
    offered = {role: columns for role in LOAN_ROLES if columns}
    if not desk.pending and desk.portfolio.economy.series:
        offered |= {role: list(desk.portfolio.economy.series) for role in MACRO_ROLES}

    def role_boxes(wanted: list[str]) -> dict[str, str]:
        with st.container(horizontal=True):
            return {
                role: pick(
                    ROLES[role].label,
                    {"": "(none)"} | {name: name for name in offered[role]},
                    roles.get(role),
                    desk.key(role),
                    width=_WIDTH,
                )
                for role in wanted
            }

    with st.form(desk.key("roles"), border=False):
        choices = _reading_choices(desk, definitions)
        submitted = st.form_submit_button("Confirm roles and frequency", type="primary")
        chosen = role_boxes([role for role in offered if role in roles])
        with st.expander("Roles with no column", expanded=bool(desk.pending)):
            chosen |= role_boxes([role for role in offered if role not in roles])
        wanted: dict[str, Any] = dict.fromkeys(uses, "covariate")
        for use, label in _KEPT_OUT.items() if uses else ():
            start = [name for name in uses if uses[name] == use]
            wanted |= dict.fromkeys(
                st.multiselect(label, list(uses), start, key=desk.key(use)), use
            )
    if submitted:
        changed = {name: use for name, use in wanted.items() if use != uses[name]}
        with guarded():
            _apply(desk, roles=chosen, uses=definitions.uses | changed, **choices)


def _reading_choices(desk: Desk, definitions: Definitions) -> dict[str, Any]:
    frequency = definitions.frequency if desk.pending else desk.portfolio.calendar.frequency
    with st.container(horizontal=True):
        choices: dict[str, Any] = {
            "frequency": pick(
                "Frequency", _FREQUENCIES, frequency, desk.key("frequency"), width=_WIDTH
            ),
            "starts": st.text_input(
                "Date of the first period",
                definitions.starts or "",
                key=desk.key("starts"),
                placeholder="Only for numbered periods",
                width=_WIDTH,
            )
            or None,
        }
        for field, (label, options) in _READING.items():
            choices[field] = pick(
                label, options, getattr(definitions, field), desk.key(field), width=_WIDTH
            )
        if desk.pending and isinstance(question := desk.pending.error, Question):
            answer = pick(
                "Macro series to use", question.options, None, desk.key("select"), width=_WIDTH
            )
            choices["select"] = definitions.select | {question.key: answer}
    return choices


def definitions_form(desk: Desk) -> None:
    now, portfolio, key = desk.study.definitions, desk.portfolio, desk.key
    suspects = portfolio.quality.suspects
    codes = [
        (n, float(code)) for found in (now.missing, suspects) for n in found for code in found[n]
    ]
    with st.form(key("definitions"), border=False):
        with st.container(horizontal=True, vertical_alignment="bottom"):
            choices: dict[str, Any] = {
                "default_after": st.number_input(
                    "Default from (days past due)",
                    1,
                    None,
                    now.default_after,
                    30,
                    key=key("days"),
                    width=_WIDTH,
                ),
                "forbearance": pick(
                    "Arrears in forbearance",
                    {"count": "Count as default", "excuse": "Are excused"},
                    now.forbearance,
                    key("forborne"),
                    width=_WIDTH,
                ),
                "modification_defaults": st.toggle(
                    "A modification is a default", now.modification_defaults, key("mod")
                ),
                "reentry": st.toggle("Cured loans re-enter", now.reentry, key("reentry")),
            }
        possible = [name for name in DERIVATIONS if not unmet_needs(name, portfolio.roles)]
        derived = st.multiselect(
            "Derived covariates",
            possible,
            derived_names(now.derived),
            key=key("derived"),
            help="\n".join(f"- {name}: {each.meaning}" for name, each in DERIVATIONS.items()),
        )
        marked = st.multiselect(
            "Values that stand for missing",
            list(dict.fromkeys(codes)),
            [
                (name, code)
                for name, code in dict.fromkeys(codes)
                if code in now.missing.get(name, ())
            ],
            lambda pair: f"{pair[0]} = {pair[1]:g}",
            key("missing"),
        )
        left, right = st.columns(2)
        filters = left.text_area(
            "Filters, one a line",
            "\n".join(map(str, now.filters)),
            key=key("filters"),
            placeholder="region=North,South\ncredit_score>=620",
        )
        interventions = right.text_area(
            "Interventions, one a line",
            "\n".join(map(str, now.interventions)),
            key=key("interventions"),
            placeholder="Auction ban=2010-08\nMoratorium=2020-04..2021-06 if occupancy=Owner",
        )
        with st.container(horizontal=True):
            choices["alignment"] = pick(
                "Slower macro series",
                {"repeat": "Repeat the last known value", "interpolate": "Phase each value in"},
                now.alignment,
                key("alignment"),
                width=_WIDTH,
            )
            choices["price_volatility"] = st.number_input(
                "Volatility of one house's price",
                0.01,
                1.0,
                float(now.price_volatility),
                key=key("volatility"),
                width=_WIDTH,
            )
        submitted = st.form_submit_button("Apply the definitions", type="primary")
    if submitted:
        with guarded():
            _apply(
                desk,
                derived=tuple(derived),
                missing={name: tuple(c for n, c in marked if n == name) for name, _ in marked},
                filters=tuple(map(Filter.parse, _lines(filters))),
                interventions=tuple(map(Intervention.parse, _lines(interventions))),
                **choices,
            )


def _lines(text: str) -> list[str]:
    return [line.strip() for line in text.splitlines() if line.strip()]
