"""The ways in which pages show text, tables and charts."""

import logging
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, TypeVar, cast

import pandas as pd
import plotly.graph_objects as go
import streamlit as st

from riskcore.messages import Caution, Note, Remedy, RiskcoreError, Unsupported, parse_numbers
from riskcore.report.formats import as_csv, describe

Option = TypeVar("Option")
Look = Literal["primary", "secondary", "tertiary"]

# Only marks that mean something to Markdown where they stand, as screen readers speak a backslash.
_MARKS = re.compile(r"[#$&*<>\[\\\]`{|}~]|^[-+=]|:(?=\S)|-(?=[->])|(?<![^\W_])_|_(?![^\W_])")
_NONE = "\0"
_WARNED = "warnings shown"
_CONTROL = "remedy control"
_MOST_ROWS_SHOWN = 2000
_MOST_ROWS_UNSCROLLED = 15
_MOST_COLUMNS_UNSCROLLED = 5


def plain(text: object) -> str:
    """Text that Markdown leaves as it is: no emphasis, links, images, emoji or formulas."""
    escaped = _MARKS.sub(r"\\\g<0>", " ".join(str(text).split()))
    escaped = re.sub(r"^(\d+)([.)])", r"\1\\\2", escaped)
    # Streamlit finds addresses and :name: codes after unescaping; a word joiner breaks them up.
    return re.sub(r"(:(?=\S)|@|www(?=\.))", "\\1\u2060", escaped, flags=re.IGNORECASE)


def answer(text: str) -> None:
    """The sentence that a page or a part of it leads with."""
    st.markdown(f"**{plain(text)}**")


def start_page(remedy_control: Callable[[Remedy, str], None]) -> None:
    """Forget which warnings the last run showed. The control is drawn beside each with a remedy."""
    st.session_state[_WARNED] = set()
    st.session_state[_CONTROL] = remedy_control


def warnings(notes: Iterable[Note]) -> None:
    """The warnings among some notes, but for those that stand on the page already."""
    shown = st.session_state[_WARNED]
    for note in notes:
        if note.kind == "view":
            continue  # the bar at the top of the page names it
        if isinstance(note, Caution) and note not in shown:
            shown.add(note)
            if note.remedy is None or note.kind == "scenario reading":  # it has its own controls
                st.warning(plain(note), icon=":material/warning:")
                continue
            text, beside = st.columns([4, 1], vertical_alignment="center")
            text.warning(plain(note), icon=":material/warning:")
            with beside:
                st.session_state[_CONTROL](note.remedy, f"remedy {zlib.crc32(note.encode())}")


@contextmanager
def guarded() -> Iterator[None]:
    """Turn a failure into a message, and let the rest of the page go on."""
    try:
        yield
    except Unsupported as lack:
        st.info(plain(lack), icon=":material/info:")
    except RiskcoreError as error:
        st.error(plain(error), icon=":material/error:")
        key = f"mend {zlib.crc32(str(error).encode())}"
        if error.remedy and key not in (shown := st.session_state.get(_WARNED, {key})):
            shown.add(key)
            st.session_state[_CONTROL](error.remedy, key)
    except Exception:
        logging.getLogger("riskcore").exception("A page failed")
        st.error(
            "riskcore failed to work this out. Your data and choices are kept; try other "
            "settings. The details to report are in the server's log.",
            icon=":material/bug_report:",
        )


def remarks(
    notes: Iterable[Note], title: str = "Notes and assumptions", expanded: bool = False
) -> None:
    """The notes that are not warnings, in a fold."""
    lines = [f"- {plain(note)}" for note in dict.fromkeys(notes) if not isinstance(note, Caution)]
    if lines:
        st.expander(title, expanded).markdown("\n".join(lines))


def chart(figure: go.Figure, name: str) -> None:
    """A figure, with `name` as its text for screen readers."""
    st.plotly_chart(figure, key=f"chart {name}", config={"displaylogo": False}, alt=name)


def preload_charts() -> None:
    """Have the browser load Plotly, which takes it seconds, while the server is still at work.

    If Streamlit renames that script, nothing is found, and the first chart loads it as usual.
    """
    for script in (Path(st.__file__).parent / "static").glob("static/js/PlotlyChart.*.js"):
        load = f"<script>import('./static/js/{script.name}')</script>"
        st.sidebar.html(load, unsafe_allow_javascript=True)


def small_charts(figures: Iterable[go.Figure], name: str, tiny: bool = False) -> None:
    """Side by side where there is room. The page's style gives them their least width."""
    size = "tiny" if tiny else "small"
    with st.container(horizontal=True):
        for number, figure in enumerate(figures, 1):
            with st.container(key=f"{size}-chart {name} {number}"):
                chart(figure, f"{name} {number}")


def clickable_chart(figure: go.Figure, name: str, key: str, clicked: Callable[[int], None]) -> None:
    """A figure whose bars each stand for a row, which is the first of their `customdata`."""

    def selected() -> None:
        for point in st.session_state[key].selection.points[:1]:
            data = point["customdata"]
            clicked(int(data["0"] if isinstance(data, Mapping) else data[0]))

    config = {"displayModeBar": False}
    st.plotly_chart(
        figure, key=key, on_select=selected, selection_mode="points", config=config, alt=name
    )


def table(data: pd.DataFrame, name: str, shown: Sequence[str] | None = None, **more: Any) -> Any:
    """A result table, with all its rows and columns in the download under it.

    `more` goes to `st.dataframe`, whose selection is the result.
    """
    if data.empty:
        st.caption(f"{plain(name)}: there is nothing to list.")
        return None
    view = data[list(shown or data.columns)].head(_MOST_ROWS_SHOWN).copy()
    config = {}
    for column in view.columns:
        label, style = describe(column, view[column])
        # The first column says what a row is, so it stays in sight when the others are scrolled.
        pinned = column == view.columns[0] and len(view.columns) > _MOST_COLUMNS_UNSCROLLED
        config[column] = st.column_config.Column(label, pinned=pinned)
        if style:
            view[column] = view[column] * style.scale
            config[column] = st.column_config.NumberColumn(
                label, format=style.printf, pinned=pinned, alignment="right"
            )
    selection = st.dataframe(
        view.style.map(_shade_of_light, subset="light") if "light" in view else view,
        height="content" if len(view) <= _MOST_ROWS_UNSCROLLED else "auto",
        hide_index=True,
        column_config=config,
        placeholder="",
        alt=name,
        **more,
    )
    if len(data) > len(view):
        st.caption(f"The first {len(view):,} of {len(data):,} rows; the download has all.")
    download(lambda: as_csv(data), "Download CSV", f"{name}.csv")
    return selection


def _shade_of_light(light: object) -> str:
    shade = {"green": "#009E7355", "amber": "#E69F0066", "red": "#D52B0077"}.get(str(light))
    return f"background-color: {shade}" if shade else ""


def titled_tables(tables: Mapping[str, pd.DataFrame]) -> None:
    """Each table under its title."""
    for title, data in tables.items():
        st.subheader(plain(title), anchor=False)
        table(data, title)


def download(
    content: Callable[[], bytes | str], label: str, file_name: str, look: Look = "tertiary"
) -> None:
    """A button whose `content` is worked out only when it is pressed."""
    st.download_button(
        label,
        content,
        re.sub(r"[^\w.]+", "_", file_name.lower()),
        key=f"download {file_name}",
        on_click="ignore",
        type=look,
        icon=":material/download:",
    )


def metrics(values: Mapping[str, str | tuple[str, str]], neutral: Sequence[str] = ()) -> None:
    """A row of headline figures; a pair is a figure and its change. Up is bad, or `neutral`."""
    with st.container(horizontal=True):
        for label, value in values.items():
            figure, change = value if isinstance(value, tuple) else (value, None)
            st.metric(
                label,
                figure,
                change,
                "off" if label in neutral else "inverse",
                border=True,
            )


def pick(
    label: str,
    options: Mapping[Option, str] | Sequence[Option],
    current: Any,
    key: str,
    **more: Any,
) -> Option:
    """A select box that starts from `current` and keeps its value across pages."""
    names = options if isinstance(options, Mapping) else {option: str(option) for option in options}
    # Streamlit takes None for no selection when it restores a box, so another value stands in.
    shown: dict[Any, str] = {
        _NONE if value is None else value: name for value, name in names.items()
    }
    # A box that no choice of the study stands behind starts from where it was before a reload.
    kept = st.session_state["session"].picked
    current = kept.get(key) if current is None else current
    index = list(names).index(current) if current in list(names) else 0
    chosen = kept[key] = st.selectbox(
        label, list(shown), index, shown.__getitem__, key, persist_state="session", **more
    )
    return cast(Option, None if chosen == _NONE else chosen)


def optional_number(label: str, low: Any, high: Any, current: Any, key: str, **more: Any) -> Any:
    """A number box that starts from `current`. Only one declared as empty can be emptied again."""
    st.session_state.setdefault(key, current)
    return st.number_input(label, low, high, None, key=key, **more)


def numbers(label: str, current: Sequence[float], key: str, **more: Any) -> tuple[float, ...]:
    """A box for several numbers, which shows what it understood. A mistake leaves `current`."""
    text = st.text_input(
        plain(label), " ".join(f"{each:.12g}" for each in current), key=key, **more
    )
    with guarded():
        found = parse_numbers(text, label)
        if found:
            st.caption(f"Read as {' | '.join(f'{each:,.12g}' for each in found)}", width="content")
        return found
    return tuple(current)


def from_address(name: str) -> str | None:
    """A value in the address that the page did not put there: from a link, or from going back."""
    given = st.query_params.get(name)
    return given if given != st.session_state.get(f"{name} in the address") else None


def to_address(name: str, value: str | None) -> None:
    """Keep a value in the address, so that a reload or a link comes back to it."""
    st.session_state[f"{name} in the address"] = value
    if value is None:
        st.query_params.pop(name, None)
    elif st.query_params.get(name) != value:
        st.query_params[name] = value


def open_tab(names: list[str], key: str) -> Iterator[str]:
    """Draws tabs, and yields the open one's name from inside it, so that only it is worked out.

    The address names the open tab, and a link to it opens that tab.
    """
    if key not in st.session_state and st.query_params.get("tab") in names:
        st.session_state[key] = st.query_params["tab"]
    for tab, name in zip(st.tabs(names, key=key, on_change="rerun"), names, strict=True):
        if tab.open:
            with tab:
                yield name
            if st.query_params.get("tab", names[0]) != name:
                st.query_params["tab"] = name


def fold(label: str) -> Any:
    """An expander that tells whether it is `open`, so that a redraw can skip what it hides."""
    return st.expander(label, key=f"fold {label}", on_change="rerun")


def open_folds(views: Mapping[str, Callable[[], None]]) -> None:
    """A fold for each view, which is worked out only while its fold is open."""
    for label, draw in views.items():
        if (box := fold(label)).open:
            with box, guarded():
                draw()
