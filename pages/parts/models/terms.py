"""The Models page's controls that start from the fitted model: its terms and reference classes."""

from dataclasses import replace

import streamlit as st

from pages.parts import widgets
from pages.parts.session import Session
from riskcore import Model
from riskcore.report import choices


def automatic_terms(session: Session, model: Model) -> None:
    """The covariates that were chosen automatically, where one can be added or removed."""
    spec = session.study.spec
    if not spec.is_automatic or model.is_stated:
        return
    shown = choices.model_terms(session.portfolio, model)
    key = session.key(f"terms {shown} {spec.added} {spec.removed}")

    def changed() -> None:
        now = st.session_state[key]
        new = [name for name in now if name not in shown]
        gone = [name for name in shown if name not in now]
        latest = session.study.spec
        added = tuple(dict.fromkeys(n for n in (*latest.added, *new) if n not in gone))
        removed = tuple(dict.fromkeys(n for n in (*latest.removed, *gone) if n not in new))
        session.choose(spec=replace(latest, added=added, removed=removed))

    def forget() -> None:
        session.choose(spec=replace(session.study.spec, added=(), removed=()))

    st.multiselect(
        "Its covariates",
        list(dict.fromkeys([*shown, *choices.addable(session.portfolio)])),
        shown,
        session.portfolio.title,
        key=key,
        on_change=changed,
        help="One that you add is always kept, and one that you remove stays out. The rest are "
        "chosen again around them.",
    )
    if spec.added or spec.removed:
        with st.container(horizontal=True, vertical_alignment="center"):
            used = model.covariates
            changes = {
                "Added": [name for name in spec.added if name in used],
                "Not possible in this family": [name for name in spec.added if name not in used],
                "Removed": [name for name in spec.removed if name not in used],
                "Still in an interaction": [name for name in spec.removed if name in used],
            }
            said = (f"{word}: {', '.join(names)}." for word, names in changes.items() if names)
            st.caption(widgets.plain(" ".join(said)), width="content")
            st.button("Undo these changes", on_click=forget, type="tertiary")


def reference_classes(session: Session, model: Model) -> None:
    """A box for each term that has classes."""
    stated = session.study.spec.references

    def changed(name: str, key: str) -> None:
        spec = session.study.spec
        classes = spec.references | {name: st.session_state[key]}
        session.choose(spec=replace(spec, references={n: c for n, c in classes.items() if c}))

    with st.container(horizontal=True):
        for name, classes in choices.classes_of(model).items():
            key = session.key(f"reference {name}")
            now = stated.get(name, "")
            options = {"": "Automatic"} | {each: each for each in (*classes, now) if each}
            label = f"Reference for {widgets.plain(name)}"
            widgets.pick(label, options, now, key, width=220, on_change=changed, args=(name, key))
