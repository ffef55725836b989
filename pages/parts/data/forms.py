"""The Data page's forms: how dates and numbers are written, and definitions."""

from dataclasses import replace
from typing import Any

import streamlit as st

from pages.parts.data.remedies import GAPS
from pages.parts.session import Session
from pages.parts.widgets import guarded, pick
from riskcore import Filter, Intervention
from riskcore.data.calendar import MONTHS
from riskcore.data.covariates import DERIVATIONS, derived_names, unmet_needs

_WIDTH = 230
_SPELLINGS: dict[str, tuple[str, dict[Any, str]]] = {
    "day_first": ("Date order", {True: "Day first", False: "Month first"}),
    "decimal_comma": ("Decimal mark", {False: "Point: 1,234.5", True: "Comma: 1.234,5"}),
    "gaps": ("Periods with no row", GAPS),
}


def _apply(session: Session, **choices: Any) -> None:
    session.redefine(replace(session.draft()[1], **choices))
    st.rerun()


def periods_form(session: Session) -> None:
    """The length of a period, and how dates and numbers are written."""
    _, definitions = session.draft()
    key = session.key
    frequency = definitions.frequency if session.pending else session.portfolio.calendar.frequency
    with st.form(key("periods"), border=False):
        with st.container(horizontal=True):
            choices: dict[str, Any] = {
                "frequency": pick(
                    "Frequency",
                    {None: "Detect"} | {name: name.capitalize() for name in MONTHS},
                    frequency,
                    key("frequency"),
                    width=_WIDTH,
                )
            }
            starts = st.text_input(
                "Date of the first period",
                definitions.starts or "",
                key=key("starts"),
                placeholder="Only for numbered periods",
                width=_WIDTH,
            )
            for field, (label, options) in _SPELLINGS.items():
                now = getattr(definitions, field)
                choices[field] = pick(
                    label, {None: "Detect"} | options, now, key(field), width=_WIDTH
                )
        submitted = st.form_submit_button("Confirm the frequency")
    if submitted:
        with guarded():
            _apply(session, starts=starts or None, **choices)


def definitions_form(session: Session) -> None:
    """What counts as default, derived covariates, filters and interventions."""
    now = session.study.definitions
    portfolio = session.portfolio
    key = session.key
    suspects = portfolio.quality.suspects
    codes = [
        (n, code if isinstance(code, str) else float(code))
        for found in (now.missing, suspects)
        for n in found
        for code in found[n]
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
            lambda pair: f"{pair[0]} = {pair[1]}".removesuffix(".0"),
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
