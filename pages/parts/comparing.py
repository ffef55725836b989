"""The Models page's comparison."""

from dataclasses import replace

import streamlit as st

import riskcore
from pages.parts import widgets
from pages.parts.state import Desk
from riskcore import Spec
from riskcore.report import words
from riskcore.report.figures import models as figures
from riskcore.validation.comparison import Comparison, Split, usual_variants

_SPLITS: dict[Split, str] = {"loan": "By loan, 70/30", "date": "By date, 70/30"}


def with_families(desk: Desk, label: str, key: str) -> dict[str, Spec]:
    """The current model's settings in the other families that the visitor picks."""
    families = [family for family in words.FAMILY_NAMES if family != "auto"]
    chosen = st.multiselect(
        label,
        families,
        format_func=words.FAMILY_NAMES.__getitem__,
        key=desk.key(key),
        persist_state="session",
    )
    return {
        words.FAMILY_NAMES[family]: replace(desk.study.spec, family=family) for family in chosen
    }


def _settings(desk: Desk) -> tuple[dict[str, Spec], dict]:
    study = desk.study
    with st.container(horizontal=True, vertical_alignment="bottom"):
        added = with_families(desk, "Add families", "rivals")
        split = widgets.pick("Hold out", _SPLITS, None, desk.key("split"), width=170)
        repeats = st.number_input(
            "Splits", 1, 20, 1, key=desk.key("repeats"), width=120, persist_state="session"
        )
        if (
            st.button("Keep this model for comparison")
            and study.spec not in study.variants.values()
        ):
            name = f"Kept {len(study.variants) + 1} ({study.spec.family})"
            desk.choose(variants=study.variants | {name: study.spec})
        if desk.study.variants:
            st.button("Forget kept models", on_click=lambda: desk.choose(variants={}))
    specs = usual_variants(desk.portfolio, study.spec) | desk.study.variants | added
    return specs, {"split": split, "repeats": repeats}


def _details(desk: Desk, result: Comparison, specs: dict[str, Spec]) -> None:
    left, right = st.columns(2)
    with left:
        widgets.chart(figures.roc_curves(result), "ROC curves")
        name = widgets.pick("Model", list(specs), None, desk.key("detail"))
        chosen = replace(desk.study, spec=specs[name])
        st.button(
            "Use this model on the other pages",
            on_click=desk.replace_study,
            args=(chosen,),
            disabled=chosen.spec == desk.study.spec,
        )
        cut_off = st.slider(
            "Cut-off (PD, %)", 0.0, 100.0, 5.0, 0.5, key=desk.key("cut"), persist_state="session"
        )
    with right:
        widgets.chart(figures.calibration_curves(result), "Calibration")
        widgets.table(result.confusion(name, cut_off / 100), "Confusion table")
    if not result.by_state.empty:
        st.subheader("By starting state", anchor=False)
        widgets.table(result.by_state, "Scores by starting state")


def comparison(desk: Desk) -> None:
    st.subheader("Models side by side", anchor=False)
    specs, options = _settings(desk)
    result = desk.data.remember(
        "Comparing the models",
        (specs, options),
        lambda progress: riskcore.compare(desk.portfolio, specs, progress=progress, **options),
    )
    widgets.answer(words.comparison_summary(result))
    widgets.table(result.table, "Comparison")
    st.caption(widgets.plain(" ".join(result.notes)))
    _details(desk, result, specs)
