"""Finding a visitor's desk again after a reload, by a secret in a cookie. All is in memory."""

import secrets
import threading
import time
from collections import OrderedDict
from dataclasses import replace

import streamlit as st

from pages.parts.state import Desk, starting_point, working

_MOST_DESKS = 100
_MOST_ROWS = 30_000_000
_HOURS_KEPT = 2
_OWN_DATA = "own"

_kept: OrderedDict[tuple[str, str], tuple[float, Desk]] = OrderedDict()
_lock = threading.Lock()


def current_desk(user: str) -> Desk:
    state, cookie = st.session_state, f"riskcore{st.get_option('server.port')}"
    if "desk" not in state:
        secret, _, held = str(st.context.cookies.get(cookie, "")).partition(".")
        with _lock:
            _expire()
            earlier = _kept.get((user, secret))
        if earlier:
            state["desk"], state["secret"] = replace(earlier[1]), secret
        else:
            with working("Reading the loans"):
                state["desk"], state["secret"] = Desk(*starting_point()), secrets.token_hex(24)
            if held == _OWN_DATA:
                st.warning(
                    "The files you loaded are no longer held: the server has restarted, or let "
                    f"them go after {_HOURS_KEPT} hours or to make room. Load them again on "
                    "the Data page.",
                    icon=":material/history:",
                )
    desk, secret = state["desk"], state["secret"]
    with _lock:
        _kept[user, secret] = (time.monotonic(), desk)
        _kept.move_to_end((user, secret))
        _expire()
    value = f"{secret}.{_OWN_DATA if _own_rows(desk) else ''}"
    st.sidebar.html(
        f"<script>document.cookie = '{cookie}={value}; path=/; SameSite=Strict'"
        " + (location.protocol == 'https:' ? '; Secure' : '')</script>",
        unsafe_allow_javascript=True,
    )
    return desk


def _own_rows(desk: Desk) -> int:
    return 0 if desk.data.shared else desk.portfolio.rows


def _expire() -> None:
    """The desk used last stays, however large."""
    while _kept:
        used, _ = next(iter(_kept.values()))
        rows = sum(_own_rows(desk) for _, desk in _kept.values())
        crowded = len(_kept) > _MOST_DESKS or (rows > _MOST_ROWS and len(_kept) > 1)
        if not crowded and time.monotonic() - used < 3600 * _HOURS_KEPT:
            return
        _kept.popitem(last=False)
