"""Finding a visitor's session again after a reload, by a secret in a cookie. All is in memory."""

import secrets
import threading
import time
from collections import OrderedDict
from dataclasses import replace

import streamlit as st

from pages.parts.session import Session, starting_point, working

_MOST_SESSIONS = 100
_MOST_ROWS = 30_000_000
_HOURS_KEPT = 2
_OWN_DATA = "own"

_kept: OrderedDict[tuple[str, str], tuple[float, Session]] = OrderedDict()
_lock = threading.Lock()


def current_session(user: str) -> Session:
    """This visitor's session: the one in use, the one from before a reload, or a new one."""
    state = st.session_state
    cookie = f"riskcore{st.get_option('server.port')}"
    if "session" not in state:
        secret, _, held = str(st.context.cookies.get(cookie, "")).partition(".")
        with _lock:
            _expire()
            earlier = _kept.get((user, secret))
        if earlier:
            state["session"] = replace(earlier[1])
            state["secret"] = secret
        else:
            with working("Reading the loans"):
                state["session"] = Session(*starting_point())
                state["secret"] = secrets.token_hex(24)
            if held == _OWN_DATA:
                st.warning(
                    "The files you loaded are no longer held: the server has restarted, or let "
                    f"them go after {_HOURS_KEPT} hours or to make room. Load them again on "
                    "the Data page.",
                    icon=":material/history:",
                )
    session = state["session"]
    secret = state["secret"]
    with _lock:
        _kept[user, secret] = (time.monotonic(), session)
        _kept.move_to_end((user, secret))
        _expire()
    value = f"{secret}.{_OWN_DATA if _own_rows(session) else ''}"
    st.sidebar.html(
        f"<script>document.cookie = '{cookie}={value}; path=/; SameSite=Strict'"
        " + (location.protocol == 'https:' ? '; Secure' : '')</script>",
        unsafe_allow_javascript=True,
    )
    return session


def _own_rows(session: Session) -> int:
    return 0 if session.data.shared else session.portfolio.rows


def _expire() -> None:
    """The session used last stays, however large."""
    while _kept:
        used, _ = next(iter(_kept.values()))
        rows = sum(_own_rows(session) for _, session in _kept.values())
        crowded = len(_kept) > _MOST_SESSIONS or (rows > _MOST_ROWS and len(_kept) > 1)
        if not crowded and time.monotonic() - used < 3600 * _HOURS_KEPT:
            return
        _kept.popitem(last=False)
