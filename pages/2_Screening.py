"""Screening: which covariates tell defaulting loans from the rest."""

from dataclasses import replace

import streamlit as st

from pages.parts import widgets
from pages.parts.session import Session
from pages.parts.shell import page
from riskcore.report import choices, model_words, tables
from riskcore.report.figures import portfolio as figures

_BINNINGS: dict = {
    "auto": "Monotone, or one turn",
    "monotone": "Monotone",
    "quantile": "Ten quantiles",
}


def settings(session: Session) -> None:
    """The threshold, the binning, the horizon and the starting state."""
    portfolio = session.portfolio
    spec = session.study.spec
    key = session.key
    with st.expander("Settings"), st.container(horizontal=True):
        threshold = st.number_input(
            "Least Information Value",
            0.0,
            None,
            float(spec.min_iv),
            0.01,
            key=key("least iv"),
            help="The automatic model chooses among the covariates that reach it.",
        )
        binning = widgets.pick("Bins", _BINNINGS, spec.binning, key("binning"))
        horizon = widgets.optional_number(
            f"Horizon ({portfolio.calendar.frequency}s)",
            1,
            None,
            session.study.screening_horizon,
            key=key("horizon of iv"),
            placeholder="A year",
            disabled=not portfolio.timed,
        )
        state = widgets.pick(
            "Starting state",
            choices.starting_states(portfolio),
            session.study.screening_state,
            key("state"),
            disabled=not portfolio.has_arrears,
            help="With a horizon of 1, the outcome is the next move from this state.",
        )
    session.choose(
        spec=replace(spec, min_iv=threshold, binning=binning),
        screening_horizon=horizon,
        screening_state=state,
    )


def evidence(session: Session) -> None:
    """One covariate's bins, whose edges can be typed."""
    ranking = session.analysis.ranking()
    name = widgets.pick(
        "Covariate",
        {name: session.portfolio.title(name) for name in ranking.table["name"]},
        None,
        session.key("woe"),
    )
    widgets.chart(figures.weight_of_evidence(name, ranking.bins[name]), "Weight of evidence")
    spec = session.study.spec
    if not session.portfolio.covariates[name].categorical:
        edges = widgets.numbers(
            "Your own bin edges",
            spec.bins.get(name, ()),
            session.key(f"edges {name}"),
            placeholder="Such as 620 680 740",
            help="Where the model has this covariate, it then enters in these bins.",
        )
        if edges != spec.bins.get(name, ()):
            bins = {n: e for n, e in (spec.bins | {name: edges}).items() if e}
            shapes = {n: shape for n, shape in spec.shapes.items() if n != name}
            shapes |= {name: "bins"} if edges else {}
            session.choose(spec=replace(spec, bins=bins, shapes=shapes))
            st.rerun()
        if edges:
            how = "in these bins" if spec.shapes.get(name) == "bins" else "in another shape"
            used = name in session.analysis.model().covariates
            st.caption(f"The model takes it {how}." if used else "The model does not use it.")
    widgets.table(ranking.bins[name], "Bins")


def draw(session: Session) -> None:
    """The ranking, beside one covariate's weight of evidence."""
    headline = st.container()
    settings(session)
    analysis = session.analysis
    ranking = analysis.ranking()
    with headline:
        widgets.answer(model_words.ranking_summary(ranking, session.portfolio))
        widgets.warnings(ranking.notes)
    if not ranking.table.empty:
        left, right = st.columns([2, 3])
        with left:
            widgets.chart(figures.information_values(ranking), "Information Value by covariate")
            st.caption("Under 0.02 is useless, to 0.1 weak, to 0.3 medium, and above that strong.")
        with right:
            evidence(session)
    for tab in widgets.open_tab(["Ranking", "Correlation", "Macro series", "Kept out"], "iv_tab"):
        if tab == "Kept out" and not ranking.excluded and not ranking.leaks:
            st.info("No column is kept out.")
        elif tab == "Macro series" and not (
            session.portfolio.timed and session.portfolio.economy.series
        ):
            st.info("Macro series are tested against a history of defaults, and need a macro file.")
        elif ranking.table.empty and tab in ("Ranking", "Correlation"):
            st.info("The file has no covariates.")
        elif tab == "Ranking":
            widgets.table(ranking.table, "Information Value")
        elif tab == "Correlation":
            widgets.chart(
                figures.correlation(ranking.correlation), "Correlation between covariates"
            )
        elif tab == "Kept out":
            widgets.table(tables.excluded(ranking), "Kept out")
        else:
            st.caption(
                "Each series against the next period's default rate, or the starting state's "
                "roll rate, with Newey-West errors."
            )
            widgets.table(analysis.macro_tests(), "Macro tests")
    widgets.remarks(ranking.notes)


page("Screening", draw)
