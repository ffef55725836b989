"""Screening: which covariates tell defaulting loans from the rest."""

from dataclasses import replace

import streamlit as st

import riskcore
from pages.parts import widgets
from pages.parts.shell import page
from pages.parts.state import Desk
from riskcore.report import tables, words
from riskcore.report.figures import portfolio as figures


def draw(desk: Desk) -> None:
    portfolio, spec = desk.portfolio, desk.study.spec
    headline = st.container()
    with st.expander("Settings"):
        threshold = st.number_input(
            "Least Information Value for the automatic model", 0.0, None, float(spec.min_iv), 0.01,
            key=desk.key("least iv"),
        )  # fmt: skip
    desk.choose(spec=replace(spec, min_iv=threshold))
    ranking = desk.data.remember(
        "Screening the covariates", (), lambda _: riskcore.screen(portfolio)
    )
    ranking = replace(ranking, threshold=threshold)
    with headline:
        widgets.answer(words.ranking_summary(ranking))
    if not ranking.table.empty:
        left, right = st.columns(2)
        with left:
            widgets.chart(figures.information_values(ranking), "Information Value by covariate")
            st.caption("Under 0.02 is useless, to 0.1 weak, to 0.3 medium, and above that strong.")
            widgets.table(ranking.table, "Information Value")
        with right:
            name = widgets.pick("Covariate", list(ranking.table["name"]), None, desk.key("woe"))
            widgets.chart(
                figures.weight_of_evidence(name, ranking.bins[name]), "Weight of evidence"
            )
            st.caption("Each bar is labelled with its bin's default rate.")
            widgets.table(ranking.bins[name], "Bins")
    if ranking.excluded:
        st.subheader("Kept out", anchor=False)
        widgets.table(tables.excluded(ranking), "Kept out")
    widgets.remarks(ranking.notes)


page("Screening", draw)
