"""The Models page's families side by side, each of which can be adopted."""

import math
from collections.abc import Callable
from dataclasses import replace

import streamlit as st

from pages.parts import widgets
from pages.parts.session import Session
from riskcore import RiskcoreError
from riskcore.analysis.ahead import MOST_ROWS_FOR_ALL_FAMILIES
from riskcore.messages import silent
from riskcore.report.formats import BLANK, money, percent


def families(session: Session) -> None:
    """A row for each, drawn as soon as it is worked out."""
    portfolio = session.portfolio
    analysis = session.analysis.with_study(session.study, silent)
    stress = session.study.with_stress(portfolio).scenario if portfolio.timed else None
    columns: dict[str, tuple[str, Callable[[float], str]]]
    columns = {"terms": ("Terms", str), "auc": ("AUC", "{:.3f}".format)}
    how = "Each is fitted to 70% of the loans, and scored on the rest."
    if stress:
        columns |= {
            "error": ("Error out of time", lambda error: percent(error, 0)),
            "pd": ("12-month PD, baseline", percent),
            "stressed_loss": (f"Lifetime loss, {stress.name}", money),
        }
        how = (
            "The AUC and the error are of 12-month forecasts in the last 30% of the periods, by a "
            "fit to the first 70%. The error is the mean miss, as a share of the default rate. "
            "Today's PD and loss are by a fit to all periods."
        )
    widths = [2.2, *[1.2] * len(columns), 1.2]
    titles = ["Family", *(title for title, _ in columns.values())]
    for cell, title in zip(st.columns(widths, vertical_alignment="bottom"), titles, strict=False):
        cell.caption(widgets.plain(title))
    specs = list(analysis.family_specs().items())
    rows = [st.container(key=f"family {place}") for place in range(len(specs))]
    st.caption(how)
    if portfolio.rows > MOST_ROWS_FOR_ALL_FAMILIES and not st.toggle(
        "Fit the other families", key=session.key("all")
    ):
        specs = specs[:1]
    for row, (title, spec) in zip(rows, specs, strict=False):
        name, *cells, last = row.columns(widths, vertical_alignment="center")
        name.markdown(widgets.plain(title))
        try:
            with cells[0], st.spinner("Fitting"):
                found = analysis.family_figures(spec, stress)
        except RiskcoreError as error:
            row.caption(widgets.plain(f"It gives no figures. {error}"))
            continue
        for cell, (figure, (_, write)) in zip(cells, columns.items(), strict=True):
            cell.markdown(BLANK if math.isnan(found[figure]) else write(found[figure]))
        if spec != session.study.spec:
            adopted = replace(session.study, spec=spec)
            last.button("Use it", f"use {title}", on_click=session.replace_study, args=(adopted,))
