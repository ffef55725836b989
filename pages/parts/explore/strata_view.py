"""Where the risk is: the book by one column, and a heat map of two."""

import streamlit as st

from pages.parts import widgets
from pages.parts.session import Session
from pages.parts.view_bar import show
from riskcore import Scenario
from riskcore.analysis import Bands, Strata
from riskcore.report import book_words as words
from riskcore.report import choices
from riskcore.report.figures import book as figures
from riskcore.report.formats import describe

_FIRST_COLUMNS = ("loans", "exposure", "share", "pd", "expected_loss", "coverage", "stressed_loss")
_HEAT_MEASURES = (
    "pd",
    "default_rate",
    "share",
    "share_of_expected_loss",
    "expected_loss",
    "coverage",
    "late_share",
    "stressed_loss",
    "exposure",
    "loans",
)


def strata_view(session: Session) -> None:
    """The answer, a chart to click on, and the table."""
    headline = st.container()
    names = {
        name: session.portfolio.title(name) for name in choices.strata_columns(session.analysis)
    }
    with st.container(horizontal=True):
        by = [widgets.pick("By", names, None, session.key("by"), width=180)]
        others = {None: "Nothing else"} | names
        second = widgets.pick("And by", others, None, session.key("and by"), width=180)
        by += [second] if second not in (None, by[0]) else []
        measure = st.container(width=180) if len(by) == 2 else None
        for name in by:
            _edit_bands(session, session.analysis.bands(name))
    stress = (
        session.study.with_stress(session.portfolio).scenario if session.portfolio.timed else None
    )
    if stress and stress.canonical == Scenario().canonical:
        stress = None
    result = session.analysis.strata(*by, stress=stress)
    with headline:
        widgets.answer(words.strata_summary(result, session.portfolio))
    if measure:
        known = {
            name: describe(name, result.table[name])[0]
            for name in _HEAT_MEASURES
            if name in result.table and result.table[name].notna().any()
        }
        with measure:
            shown = widgets.pick("Colour by", known, None, session.key(f"heat {list(known)}"))
        figure = figures.heat_map(result, shown, session.portfolio)
    else:
        figure = figures.shares(result, session.portfolio)
    key = session.key(f"strata {by} {session.study.view!r}")
    widgets.clickable_chart(
        figure, "The book by segment", key, lambda row: _narrow(session, result, row)
    )
    st.caption(
        widgets.plain(f"Click to look at one segment alone. {words.concentration_summary(result)}")
    )
    table = result.with_total
    if not session.portfolio.has_arrears:
        table = table.drop(columns="late_share", errors="ignore")
    first = [*result.columns, *(name for name in _FIRST_COLUMNS if name in table)]
    shown_columns = table[[*first, *table.columns.drop(first)]].dropna(axis=1, how="all").columns
    widgets.table(table, "Stratification", list(shown_columns))
    text = "LTV, rate, score, age and arrears are weighted by balance. PD is a mean over loans."
    if session.portfolio.timed:
        text += (
            " PD and expected loss are for loans not in default, over 12 months of the baseline."
        )
    if stress and "stressed_loss" in result.table:
        text += f" The stressed loss is of all loans, under '{stress.name}'."
    st.caption(widgets.plain(text))
    widgets.warnings(result.notes)
    widgets.remarks(result.notes)


def _narrow(session: Session, result: Strata, row: int) -> None:
    labels = result.table.loc[row, list(result.columns)]
    rules = [
        rule
        for bands, label in zip(result.bands, labels, strict=True)
        for rule in bands.rules(label)
    ]
    show(session, session.study.view.within(*rules))


def _edit_bands(session: Session, bands: Bands) -> None:
    """A box for a number's edges. Emptied, it goes back to the usual ones."""
    name = bands.column
    covariate = session.portfolio.covariates.get(name)
    if covariate is None or covariate.categorical:
        return
    own = session.study.bands.get(name, ())
    with st.container(width=220):
        edges = widgets.numbers(
            f"Bands of {session.portfolio.title(name)}",
            own,
            session.key(f"bands {name}"),
            placeholder=" ".join(f"{edge:,.12g}" for edge in bands.edges) or "Each value",
            help="The upper ends of the bands, with spaces between them.",
        )
    others = {key: each for key, each in session.study.bands.items() if key != name}
    session.choose(bands=others | ({name: edges} if edges else {}))
