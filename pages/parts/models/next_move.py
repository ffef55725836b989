"""The Models page's scores of the next move from each state of arrears."""

import streamlit as st

from pages.parts import widgets
from pages.parts.models.comparison import exact_switch, hold_out
from pages.parts.session import Session
from riskcore.report import choices, model_words
from riskcore.report.figures import models as figures


def next_move(session: Session) -> None:
    """The transition model's variants, in training and held out, for one starting state."""
    headline = st.container()
    controls = st.container(horizontal=True, vertical_alignment="bottom")
    with controls:
        options = hold_out(session, " of moves")
    result = session.analysis.next_moves(**options)
    with headline:
        widgets.answer(model_words.next_move_summary(result))
    with controls:
        states = list(result.table["state"].unique())
        state = widgets.pick("Starting state", states, None, session.key("from"), width=170)
        sample = widgets.pick("Curves for", choices.SAMPLES, None, session.key("sample"), width=150)
        cut_off = widgets.optional_number(
            "Cut-off (%)",
            0.0,
            100.0,
            None,
            session.key("move cut"),
            placeholder="The roll rate",
            width=170,
            persist_state="session",
        )
    widgets.chart(figures.move_curves(result, state, sample), "ROC curves of the next move")
    shown = {
        "Scores": result.table,
        "Confusion at the cut-off": result.confusion(None if cut_off is None else cut_off / 100),
    }
    if result.by_split["split"].max() > 1:
        shown["Split by split"] = result.by_split
    widgets.titled_tables({title: rows[rows["state"] == state] for title, rows in shown.items()})
    exact_switch(session, result.notes)
    widgets.warnings(result.notes)
    widgets.remarks(result.notes, "How they were scored", expanded=True)
