"""The date and the loans in view: their name, their controls, and their place in the address."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import streamlit as st

from pages.parts import widgets
from pages.parts.session import Session
from riskcore import RiskcoreError, Rule, View
from riskcore.messages import Unsupported
from riskcore.report import book_words, choices

_IN_ADDRESS = "view in the address"
_COLUMNS = "view columns"
_MOST_RULES = 20  # of a link


def follow_address(session: Session) -> None:
    """Take up the view of a link that has just been opened."""
    given = (st.query_params.get("as_of"), st.query_params.get_all("where")[:_MOST_RULES])
    if any(given) and given != st.session_state.get(_IN_ADDRESS):
        st.session_state[_IN_ADDRESS] = given
        try:
            view = View(given[0], given[1])  # type: ignore[arg-type]
            session.data.analysis.with_study(replace(session.study, view=view)).view_notes()
        except RiskcoreError as error:
            st.info(widgets.plain(f"The link's view does not suit this data. {error}"))
        else:
            session.choose(view=view)


def _write_address(view: View) -> None:
    wanted = {
        "as_of": [] if view.as_of is None else [str(view.as_of)],
        "where": [*map(str, view.where)],
    }
    for name, values in wanted.items():
        if not values:
            st.query_params.pop(name, None)
        elif st.query_params.get_all(name) != values:
            st.query_params[name] = values
    st.session_state[_IN_ADDRESS] = (next(iter(wanted["as_of"]), None), wanted["where"])


def show(session: Session, view: View) -> None:
    """Look at this view from now on."""
    session.choose(view=view)
    st.session_state[_COLUMNS] = []


def view_bar(session: Session, date_only: bool = False) -> None:
    """The view's name with a button that clears it, above its controls in a fold."""
    view = session.study.view
    _write_address(view)
    if date_only:
        return
    row = st.container(horizontal=True, vertical_alignment="center", gap="small")
    controls = row.popover("Change the view", icon=":material/tune:", key="view", on_change="rerun")
    if view != View():
        row.button("Clear the view", on_click=show, args=(session, View()), type="tertiary")
        try:
            name = book_words.view_summary(session.analysis)
        except Unsupported:
            name = str(view)
        row.markdown(f"View: {widgets.plain(name)}", width="content")
    if controls.open:
        with controls, st.container(width=420), widgets.guarded():
            _controls(session)


def _controls(session: Session) -> None:
    view = session.study.view
    portfolio = session.portfolio

    def control(
        draw: Callable[..., Any], label: str, change: Callable[[Any], View], **more: Any
    ) -> None:
        """Its key holds the view, so that it starts afresh when a click changes that."""
        key = session.key(f"{label} of {view!r}")

        def changed() -> None:
            session.choose(view=change(st.session_state[key]))

        draw(widgets.plain(label), key=key, on_change=changed, **more)

    def with_rules(column: str, relation: str, *rules: Rule) -> View:
        kept = (
            each for each in view.where if (each.column, each.relation[0]) != (column, relation)
        )
        return replace(view, where=(*kept, *rules))

    if portfolio.timed and len(portfolio.periods) > 1:
        labels = [str(portfolio.calendar.label(period)) for period in reversed(portfolio.periods)]
        now = labels[0] if view.as_of is None else str(view.as_of)
        control(
            st.selectbox,
            "Date",
            lambda date: replace(view, as_of=None if date == labels[0] else date),
            options=list(dict.fromkeys([*labels, now])),
            index=[*labels, now].index(now),
        )
    named = list(
        dict.fromkeys([*st.session_state.get(_COLUMNS, []), *(r.column for r in view.where)])
    )
    known = session.analysis.columns()
    named = [name for name in named if name in known or any(r.column == name for r in view.where)]

    def with_columns(names: list[str]) -> View:
        st.session_state[_COLUMNS] = names
        return replace(view, where=tuple(rule for rule in view.where if rule.column in names))

    options = list(dict.fromkeys([*known, *named]))
    control(
        st.multiselect, "Narrow by", with_columns, options=options, default=named, select_all=False
    )
    for name in (name for name in named if name in known):
        rules = {rule.relation[0]: rule for rule in view.where if rule.column == name}
        picked = list(rules["="].values) if "=" in rules else []
        levels = choices.pick_list(session.analysis, name)
        if levels or picked:
            control(
                st.multiselect,
                name,
                lambda chosen, name=name: with_rules(
                    name, "=", *([Rule(name, "=", chosen)] if chosen else [])
                ),  # type: ignore[misc]
                options=list(dict.fromkeys([*levels, *picked])),
                default=picked,
                format_func=lambda value, levels=levels: levels.get(value, value),
                placeholder="All",
                select_all=False,
            )
        if levels and not rules.keys() & {"<", ">"}:
            continue
        with st.container(horizontal=True):
            for side, words in (
                (">", {">=": "from", ">": "over"}),
                ("<", {"<=": "up to", "<": "under"}),
            ):
                relation: Any = rules[side].relation if side in rules else f"{side}="
                control(
                    st.text_input,
                    f"{name} {words[relation]}",
                    lambda text, name=name, relation=relation: _bounded(
                        session, with_rules(name, relation[0]), name, relation, text
                    ),  # type: ignore[misc]
                    value=rules[side].values[0] if side in rules else "",
                    placeholder="Any",
                )


def _bounded(session: Session, view: View, name: str, relation: Any, text: str) -> View:
    """With one end of a range, unless it is blank. What is no number leaves the view as it was."""
    if not text.strip():
        return view
    wanted = view.narrowed(Rule(name, relation, (text.strip(),)))
    try:
        session.analysis.with_view(wanted).view_notes()
    except RiskcoreError as error:
        st.toast(widgets.plain(error), icon=":material/error:")
        return session.study.view
    return wanted
