"""The Data page's forms: roles, and definitions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import streamlit as st

from pages.parts.data.uploads import load
from pages.parts.session import Session
from pages.parts.shell import guarded
from pages.parts.widgets import pick
from riskcore import Definitions, Filter, Intervention, RiskcoreError
from riskcore.data.calendar import MONTHS
from riskcore.data.covariates import DERIVATIONS, derived_names, unmet_needs
from riskcore.messages import Question, silent
from riskcore.readers.loans.roles import LOAN_ROLES, MACRO_ROLES, ROLES, column_uses, detect_roles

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


def _found(session: Session) -> tuple[Sequence[str], Mapping[str, str], Mapping[str, str]]:
    """The columns, roles and uses to start from; none if the files do not even form a table."""
    if session.pending is None:
        portfolio = session.portfolio
        own = [name for role, name in portfolio.roles.items() if role in LOAN_ROLES]
        return list(dict.fromkeys([*own, *portfolio.uses])), portfolio.roles, portfolio.uses
    files, definitions = session.draft()
    try:
        table = next(files.loans.batches(definitions, silent))
        roles = detect_roles(table, definitions, files.loans.roles)
    except RiskcoreError:
        return [], {}, {}
    return table.frame.columns, roles, column_uses(table.frame.columns, roles, definitions)


def _apply(session: Session, **choices: Any) -> None:
    files, definitions = session.draft()
    load(session, files, replace(definitions, **choices))


def roles_form(session: Session) -> None:
    """Each role's column, the frequency, and how dates and numbers are written."""
    _, definitions = session.draft()
    columns, roles, uses = _found(session)
    offered = {role: columns for role in LOAN_ROLES if columns}
    if not session.pending and session.portfolio.economy.series:
        offered |= {role: list(session.portfolio.economy.series) for role in MACRO_ROLES}

    def role_boxes(wanted: list[str]) -> dict[str, str]:
        with st.container(horizontal=True):
            return {
                role: pick(
                    ROLES[role].label,
                    {"": "(none)"} | {name: name for name in offered[role]},
                    roles.get(role),
                    session.key(role),
                    width=_WIDTH,
                )
                for role in wanted
            }

    with st.form(session.key("roles"), border=False):
        choices = _reading_choices(session, definitions)
        submitted = st.form_submit_button("Confirm roles and frequency", type="primary")
        chosen = role_boxes([role for role in offered if role in roles])
        with st.expander("Roles with no column", expanded=bool(session.pending)):
            chosen |= role_boxes([role for role in offered if role not in roles])
        wanted: dict[str, Any] = dict.fromkeys(uses, "covariate")
        for use, label in _KEPT_OUT.items() if uses else ():
            start = [name for name in uses if uses[name] == use]
            wanted |= dict.fromkeys(
                st.multiselect(label, list(uses), start, key=session.key(use)), use
            )
    if submitted:
        changed = {name: use for name, use in wanted.items() if use != uses[name]}
        with guarded():
            _apply(session, roles=chosen, uses=definitions.uses | changed, **choices)


def _reading_choices(session: Session, definitions: Definitions) -> dict[str, Any]:
    frequency = definitions.frequency if session.pending else session.portfolio.calendar.frequency
    with st.container(horizontal=True):
        choices: dict[str, Any] = {
            "frequency": pick(
                "Frequency", _FREQUENCIES, frequency, session.key("frequency"), width=_WIDTH
            ),
            "starts": st.text_input(
                "Date of the first period",
                definitions.starts or "",
                key=session.key("starts"),
                placeholder="Only for numbered periods",
                width=_WIDTH,
            )
            or None,
        }
        for field, (label, options) in _READING.items():
            choices[field] = pick(
                label, options, getattr(definitions, field), session.key(field), width=_WIDTH
            )
        if session.pending and isinstance(question := session.pending.error, Question):
            answer = pick(
                "Macro series to use", question.options, None, session.key("select"), width=_WIDTH
            )
            choices["select"] = definitions.select | {question.keys[0]: answer}
    return choices


def definitions_form(session: Session) -> None:
    """What counts as default, derived covariates, filters and interventions."""
    now = session.study.definitions
    portfolio = session.portfolio
    key = session.key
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
                session,
                derived=tuple(derived),
                missing={name: tuple(c for n, c in marked if n == name) for name, _ in marked},
                filters=tuple(map(Filter.parse, _lines(filters))),
                interventions=tuple(map(Intervention.parse, _lines(interventions))),
                **choices,
            )


def _lines(text: str) -> list[str]:
    return [line.strip() for line in text.splitlines() if line.strip()]
