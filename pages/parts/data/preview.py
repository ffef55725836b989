"""The files as they were understood, and the controls that overrule that."""

from dataclasses import replace
from typing import Any

import pandas as pd
import streamlit as st

from pages.parts import widgets
from pages.parts.data.remedies import STATUS_OPTIONS, status_label
from pages.parts.session import Session
from riskcore import Definitions
from riskcore.data.reading import Line, Reading
from riskcore.readers.loans.roles import LOAN_ROLES, MACRO_ROLES
from riskcore.readers.loans.units import DATE_ROLES, units_for

_USES = {"covariate": "Covariate", "outcome": "Known only after the outcome", "ignore": "Ignored"}
_LOAN_MEANINGS = {role: each.label for role, each in LOAN_ROLES.items()} | _USES
_MACRO_MEANINGS = {"macro": "Macro series"} | {
    role: each.label for role, each in MACRO_ROLES.items()
}
_MEANINGS = _LOAN_MEANINGS | _MACRO_MEANINGS
_GUESS = "background-color: rgba(230, 159, 0, 0.3)"
_SETTLED = "background-color: rgba(128, 128, 128, 0.12)"
_WIDTH = 230


def _reading(session: Session) -> Reading:
    return session.pending.reading if session.pending else session.portfolio.reading


def _send(session: Session, definitions: Definitions) -> None:
    with widgets.guarded():
        session.redefine(definitions)
        st.rerun()


def preview(session: Session) -> None:
    """The first rows under each column's role and unit, and a row of boxes to change one."""
    columns = _reading(session).where(part="column")
    if not columns:
        return
    cells = (session.pending or session.portfolio).first_rows
    own = list(columns.where(source="loans"))
    clicked = st.dataframe(
        _headed(own, cells),
        key=session.key("preview"),
        on_select="rerun",
        selection_mode="single-column",
        column_config={line.name: st.column_config.Column(width=_width(line)) for line in own},
        row_height=28,
        placeholder="",
        alt="The loan file, with each column's role and unit",
    ).selection.columns
    if session.draft()[0].stored:
        st.caption(
            "A store was read when it was imported. To read it another way, import it again."
        )
        return
    st.caption("Guesses are shaded amber and marked ?. Click a column, or choose it, to change it.")
    _at_a_glance(session, list(columns))
    _column_editor(session, list(columns), clicked[0] if clicked else None)


def _at_a_glance(session: Session, lines: list[Line]) -> None:
    """Every column with its meaning, the guesses first, and a button that confirms them all."""
    guesses = [line for line in lines if line.basis == "guessed" and line.source == "loans"]
    with st.container(horizontal=True, gap="xsmall"):
        for line in [*guesses, *(line for line in lines if line not in guesses)]:
            meaning = ", ".join(filter(None, [_MEANINGS[line.meaning], line.unit]))
            st.badge(
                widgets.plain(f"{line.name}: {meaning}"),
                color="orange" if line in guesses else "gray",
            )
    if guesses and st.button("Confirm all guesses"):
        _, definitions = session.draft()
        for line in guesses:
            codes = ",".join(map(_written, definitions.missing.get(line.name, ())))
            definitions = _restated(definitions, line, line.meaning, line.unit, codes)
        _send(session, definitions)


def _width(line: Line) -> int:
    """In pixels. Left to itself, the table would cut off the role and its mark."""
    longest = max(map(len, [line.name, _MEANINGS[line.meaning] + " ?", line.unit, *line.examples]))
    return 24 + 7 * min(longest, 34)


def _headed(lines: list[Line], cells: Any) -> Any:
    """With no cells, as from a store, each column's examples stand in."""
    table = {}
    for line in lines:
        mark = " ?" if line.basis == "guessed" else ""
        rows = line.examples if cells is None else cells[line.name].to_list()
        table[line.name] = pd.Series(
            [_MEANINGS[line.meaning] + mark, line.unit, *rows], dtype=object
        )
    frame = pd.DataFrame(table).fillna("")
    frame.index = pd.Index(["Role", "Unit", *map(str, range(1, len(frame) - 1))])
    shades = pd.DataFrame("", frame.index, frame.columns)
    for line in lines:
        shades.loc[["Role", "Unit"], line.name] = _GUESS if line.basis == "guessed" else _SETTLED
    return frame.style.apply(lambda _: shades, axis=None)


def _column_editor(session: Session, lines: list[Line], clicked: str | None) -> None:
    by_name = {line.name: line for line in lines}
    first_guess = next((line.name for line in lines if line.basis == "guessed"), None)
    _, definitions = session.draft()
    with st.container(horizontal=True, vertical_alignment="bottom"):
        name = widgets.pick(
            "Column",
            list(by_name),
            clicked or first_guess,
            session.key(f"column {clicked}"),
            width=_WIDTH,
        )
        line = by_name[name]
        key = session.key(f"column {name}")
        is_series = line.meaning in _MACRO_MEANINGS or line.source == "macro"
        meanings = _LOAN_MEANINGS
        if is_series:
            meanings = _MACRO_MEANINGS | (_USES if line.source == "loans" else {})
        meaning = widgets.pick("Role", meanings, line.meaning, f"{key} role", width=_WIDTH)
        offered = line.alternatives
        if meaning != line.meaning and not is_series:
            offered = units_for(meaning if meaning in LOAN_ROLES else None)
        shown = line.unit if meaning == line.meaning or line.unit in offered else ""
        unit = st.selectbox(
            "Unit",
            list(dict.fromkeys([shown, "", *offered])),
            format_func=lambda each: each or "Detect",
            key=f"{key} unit {meaning}",
            accept_new_options=True,
            help="If it changes partway, type, say: fraction until 2015-06, percent",
            width=_WIDTH,
        )
        codes = ",".join(map(_written, definitions.missing.get(name, ())))
        missing = st.text_input(
            "Stands for missing", codes, key=f"{key} missing", placeholder="999,ND5", width=_WIDTH
        )
        form = definitions.date_formats.get(name, "")
        if meaning in DATE_ROLES:
            form = st.text_input(
                "Date format", form, key=f"{key} format", placeholder="%y%m%d", width=_WIDTH
            )
        pressed = st.button("Apply to the column", type="primary")
    if line.reason:
        st.caption(widgets.plain(f"{line.basis.capitalize()}: {line.reason}."))
    if pressed:
        definitions = replace(definitions, date_formats=definitions.date_formats | {name: form})
        _send(session, _restated(definitions, line, meaning, unit or "", missing))


def _written(code: float | str) -> str:
    return code if isinstance(code, str) else f"{code:.15g}"


def _restated(
    definitions: Definitions, line: Line, meaning: str, unit: str, missing: str
) -> Definitions:
    """With what was said of this column replaced. Applying a guess unchanged confirms it."""
    name = line.name
    formats = {column: form for column, form in definitions.date_formats.items() if form}
    definitions = replace(definitions.without(name), date_formats=formats)
    roles = dict(definitions.roles)
    if line.meaning in MACRO_ROLES and meaning != line.meaning:
        roles[line.meaning] = ""  # or its name would win the role back
    definitions = replace(definitions, roles=roles)
    if meaning != "macro":
        definitions = definitions.stating("role", f"{meaning}={name}")
    if unit:
        definitions = replace(definitions, units=definitions.units | {name: unit})
    return definitions.stating("missing", f"{name}={missing}") if missing.strip() else definitions


def words_and_choices(session: Session) -> None:
    """What each status word means, which sheets are read, and what is picked from macro files."""
    reading = _reading(session)
    words = list(reading.where(part="word"))
    choices = list(reading.where(part="choice"))
    sheets = [
        line for line in reading.where(part="sheet") if line.meaning == "read" or not line.reason
    ]
    if session.draft()[0].stored or not (words or choices or len(sheets) > 1):
        return
    changes: list[tuple[str, str]] = []
    with st.form(session.key("words"), border=False):
        with st.container(horizontal=True):
            for line in words:
                label = f"{line.name}: {line.word}" + (" ?" if line.basis == "guessed" else "")
                status = st.selectbox(
                    widgets.plain(label),
                    list(dict.fromkeys([line.meaning, *STATUS_OPTIONS])),
                    format_func=status_label,
                    key=session.key(f"word {line.name} {line.word}"),
                    accept_new_options=True,
                    width=_WIDTH,
                )
                if status != line.meaning or line.basis == "guessed":
                    changes.append(("status", f"{line.name}:{line.word}={status}"))
            for line in choices:
                key = session.key(f"choice {line.file} {line.name}")
                label = widgets.plain(line.name)
                value = widgets.pick(label, line.alternatives, line.meaning, key, width=_WIDTH)
                changes.append(("select", f"{line.name}={value}"))
        if len(sheets) > 1:
            read = [line.name for line in sheets if line.meaning == "read"]
            names = list(dict.fromkeys(line.name for line in sheets))
            chosen = st.multiselect("Sheets to read", names, read, key=session.key("sheets"))
            if chosen != read:
                changes.append(("select", f"sheet={','.join(chosen)}"))
        submitted = st.form_submit_button("Confirm these meanings")
    if submitted:
        with widgets.guarded():
            _, definitions = session.draft()
            for setting, text in changes:
                definitions = definitions.stating(setting, text)
            _send(session, definitions)
