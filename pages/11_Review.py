"""Review: a study without its loans, or two of them compared."""

from collections.abc import Mapping

import streamlit as st

from pages.parts import widgets
from pages.parts.session import Session
from pages.parts.shell import PAGES, page
from pages.parts.widgets import guarded
from riskcore import Study, review, with_results
from riskcore.report.sections import Section

_IN_HAND = "The work in hand, on the loaded loans"


def section(part: Section, names: Mapping[str, str]) -> None:
    """Its answer, warnings, charts and tables. Two studies' columns get their `names`."""
    widgets.answer(part.answer)
    widgets.warnings(part.notes)
    if part.title in ("Scenarios", "Results"):
        for note in (each for each in part.notes if each.severity == "note"):
            st.write(widgets.plain(note))
    widgets.small_charts(part.figures, f"{part.title} of the study")
    widgets.titled_tables(
        {title: table.rename(columns=names) for title, table in part.tables.items() if len(table)}
    )
    if part.title not in ("Scenarios", "Results"):
        widgets.remarks(part.notes)


def draw(session: Session) -> None:
    """A box for studies, and what the chosen one holds."""
    key, before = session.key("studies"), len(session.reviewed)
    if files := st.file_uploader("Studies", accept_multiple_files=True, key=key):
        for file in files:
            with guarded():
                session.review({file.name: Study.from_json(file.getvalue(), file.name)})
        session.to_review = False
        session.revision += 1  # which empties the box, so that a damaged file blocks no other
        if len(session.reviewed) == before + len(files):
            st.rerun()
    names = list(session.reviewed)
    if not names:
        widgets.answer("Drop in a study to read it without its loans, or two to compare them.")
        st.caption("A study is saved on the Report page. It holds totals, and no loan rows.")
        return
    with st.container(horizontal=True, vertical_alignment="bottom"):
        name = widgets.pick("Study", names, names[-2:][0], session.key("first"))
        others = {None: "Nothing"} | {each: each for each in [*names, _IN_HAND] if each != name}
        against = widgets.pick("Compared with", others, names[-1], session.key(f"beside {name}"))
        wanted = st.button(widgets.plain(f"Use it on {session.portfolio.name}"))
    study = session.reviewed[name]
    if wanted:
        with guarded():
            session.adopt(session.data.files, study)
            st.switch_page(PAGES["Overview"])
    other = with_results(session.analysis) if against == _IN_HAND else None
    parts = {
        each.title: each for each in review(study, other or session.reviewed.get(against or ""))
    }
    st.caption("All below is as the study was saved. Nothing is worked out from loans.")
    for title in widgets.open_tab(list(parts), "comparison_tab" if against else "review_tab"):
        section(parts[title], {"first": f"In {name}", "second": f"In {against}"})


page("Review", draw)
