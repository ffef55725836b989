"""The Models page's comparison."""

from collections.abc import Sequence
from dataclasses import replace

import streamlit as st

from pages.parts import widgets
from pages.parts.session import Session
from riskcore import Spec
from riskcore.analysis import Comparison, Split
from riskcore.messages import Note, Remedy
from riskcore.report import model_words
from riskcore.report.choices import family_titles, suitable
from riskcore.report.figures import models as figures

_SPLITS: dict[Split, str] = {"loan": "By loan, 70/30", "date": "By date, 70/30"}


def with_families(session: Session, label: str, key: str) -> dict[str, Spec]:
    """The current model's settings in the other families that the visitor picks."""
    families = suitable(session.portfolio)
    chosen = st.multiselect(
        label,
        families,
        format_func=family_titles().__getitem__,
        key=session.key(key),
        persist_state="session",
    )
    return {
        family_titles()[family]: replace(session.study.spec, family=family) for family in chosen
    }


def exact_switch(session: Session, notes: Sequence[Note]) -> None:
    """Where a large book was sampled to save time: that, and a switch for the exact run."""
    plan = session.study.plan
    sampled = [note for note in notes if note.remedy == Remedy("exact")]
    if sampled or plan.exact:
        with st.container(horizontal=True, vertical_alignment="center"):
            exact = st.toggle("Exact run", plan.exact, session.key("exact"))
            st.caption(widgets.plain(" ".join(sampled) or "Models are fitted to all loans."))
        if exact != plan.exact:
            session.choose(plan=replace(plan, exact=exact))
            st.rerun()


def hold_out(session: Session, of: str) -> dict:
    """What is held out, and how often."""
    splits = {
        each: title for each, title in _SPLITS.items() if each == "loan" or session.portfolio.timed
    }
    split = widgets.pick("Hold out", splits, None, session.key(f"split{of}"), width=170)
    key = session.key(f"repeats{of}")
    repeats = st.number_input("Splits", 1, 20, 1, key=key, width=120, persist_state="session")
    return {"split": split, "repeats": repeats}


def _settings(session: Session) -> tuple[dict[str, Spec], dict]:
    study = session.study
    with st.container(horizontal=True, vertical_alignment="bottom"):
        added = with_families(session, "Add families", "rivals")
        options = hold_out(session, "")
        if (
            st.button("Keep this model for comparison")
            and study.spec not in study.variants.values()
        ):
            name = f"{session.analysis.model().traits.title}, kept {len(study.variants) + 1}"
            session.choose(variants=study.variants | {name: study.spec})
        if session.study.variants:
            st.button("Forget kept models", on_click=lambda: session.choose(variants={}))
    specs = session.analysis.compared_specs() | added
    return specs, options


def _details(session: Session, result: Comparison, specs: dict[str, Spec]) -> None:
    left, right = st.columns(2)
    with left:
        widgets.chart(figures.roc_curves(result), "ROC curves")
        name = widgets.pick("Model", list(specs), None, session.key("detail"))
        chosen = replace(session.study, spec=specs[name])
        st.button(
            "Use this model on the other pages",
            on_click=session.replace_study,
            args=(chosen,),
            disabled=chosen.spec == session.study.spec,
        )
        cut_off = st.slider(
            "Cut-off (PD, %)", 0.0, 100.0, 5.0, 0.5, key=session.key("cut"), persist_state="session"
        )
    with right:
        widgets.chart(figures.calibration_curves(result), "Calibration")
        widgets.table(result.confusion(name, cut_off / 100), "Confusion table")
    if not result.by_state.empty:
        st.subheader("By starting state", anchor=False)
        widgets.table(result.by_state, "Scores by starting state")


def comparison(session: Session) -> None:
    """The usual variants, the kept models and any picked families, on held-out loans."""
    headline = st.container()
    specs, options = _settings(session)
    with headline:
        result = session.analysis.comparison(specs, **options)
        widgets.answer(model_words.comparison_summary(result))
        widgets.table(result.table, "Comparison")
        exact_switch(session, result.notes)
    widgets.warnings(result.notes)
    widgets.remarks(result.notes, "How they were compared", expanded=True)
    _details(session, result, specs)
