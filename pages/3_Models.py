"""Models: the fitted hazards, and variants side by side."""

import streamlit as st

import riskcore
from pages.parts import widgets
from pages.parts.model_form import model_form
from pages.parts.shell import guarded, page
from pages.parts.state import Desk
from riskcore.report import tables, words
from riskcore.validation.comparison import usual_variants


def variants(desk: Desk) -> None:
    st.subheader("Variants side by side", anchor=False)
    portfolio, study = desk.portfolio, desk.study
    with st.container(horizontal=True):
        if (
            st.button("Keep this model for comparison")
            and study.spec not in study.variants.values()
        ):
            name = f"Kept {len(study.variants) + 1} ({study.spec.family})"
            desk.choose(variants=study.variants | {name: study.spec})
        if desk.study.variants:
            st.button("Forget kept models", on_click=lambda: desk.choose(variants={}))
    specs = usual_variants(portfolio, study.spec) | desk.study.variants
    result = desk.data.remember(
        "Comparing the variants",
        specs,
        lambda progress: riskcore.compare(portfolio, specs, progress=progress),
    )
    widgets.table(result.table, "Variants")
    st.caption(
        widgets.plain(" ".join(result.notes)) + " Lower AIC and Brier, and higher AUC, are better."
    )


def draw(desk: Desk) -> None:
    headline = st.container()
    with st.expander("Settings"):
        desk.choose(spec=model_form(desk))
    model = desk.model()
    with headline:
        widgets.answer(f"{words.model_summary(model)} It drives every other page.")
        widgets.warnings(model.notes)
    equations = tables.equations(model)
    for tab, (name, table) in zip(
        st.tabs([n.capitalize() for n in equations]), equations.items(), strict=True
    ):
        with tab:
            shown = [c for c in table.columns if c != "separated" or table[c].any()]
            widgets.table(table, f"Coefficients for {name}", shown)
    widgets.remarks(model.notes)
    with guarded():
        variants(desk)


page("Models", draw)
