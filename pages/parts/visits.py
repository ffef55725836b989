"""Finding a visitor's session again after a reload, by a secret in a cookie. All is in memory."""

import secrets
import threading
import time
from collections import OrderedDict
from dataclasses import replace

import streamlit as st

from pages.parts import widgets
from pages.parts.progress import working
from pages.parts.session import Session, starting_point

_MOST_SESSIONS = 100
_MOST_ROWS = 30_000_000
_HOURS_KEPT = 2
_OWN_DATA = "own"
_LEFT = "left"
_kept: OrderedDict[tuple[str, str], tuple[float, Session]] = OrderedDict()
_lock = threading.Lock()
# A browser's tabs share their cookies, so each writes its own secret as it is about to reload.
_WRITE_COOKIE = """<script>{{
  const write = mark => document.cookie = '{name}={value}.' + mark + '; path=/; SameSite=Strict'
    + (location.protocol == 'https:' ? '; Secure' : '');
  write('');
  window.onfocus = () => write('');
  window.onpagehide = () => write('{left}');
}}</script>"""


def current_session(user: str) -> Session:
    """This tab's session: the one in use, the one from before a reload, or a new one."""
    state = st.session_state
    cookie = f"riskcore{st.get_option('server.port')}"
    if "session" not in state:
        state["session"], state["secret"] = _resume(user, str(st.context.cookies.get(cookie, "")))
    session = state["session"]
    secret = state["secret"]
    with _lock:
        _kept[user, secret] = (time.monotonic(), session)
        _kept.move_to_end((user, secret))
        _expire()
    value = f"{secret}.{'' if session.data.shared else _OWN_DATA}"
    script = _WRITE_COOKIE.format(name=cookie, value=value, left=_LEFT)
    st.sidebar.html(script, unsafe_allow_javascript=True)
    return session


def _resume(user: str, cookie: str) -> tuple[Session, str]:
    """A tab that reloads takes up its own work. A new one starts from a copy of the latest."""
    secret, *marks = cookie.split(".")
    with _lock:
        _expire()
        earlier = _kept.get((user, secret))
    if earlier:
        return replace(earlier[1]), secret if _LEFT in marks else secrets.token_hex(24)
    widgets.preload_charts()
    with working("Reading the loans") as progress:
        session = Session(*starting_point(progress))
    if session.data.studies:
        session.review(session.data.studies)
    if _OWN_DATA in marks:
        st.warning(
            "The files you loaded are no longer held: the server has restarted, or let them go "
            f"after {_HOURS_KEPT} hours or to make room. Load them again on the Data page.",
            icon=":material/history:",
        )
    return session, secrets.token_hex(24)


def _expire() -> None:
    """The session used last stays, however large."""
    while _kept:
        used, _ = next(iter(_kept.values()))
        books = {session.data for _, session in _kept.values()}
        books |= {step.data for _, session in _kept.values() for step in session.steps}
        uploads = [each for each in books if not each.shared]
        rows = sum(each.analysis.portfolio.rows for each in uploads)
        crowded = len(_kept) > _MOST_SESSIONS or (rows > _MOST_ROWS and len(_kept) > 1)
        if not crowded and time.monotonic() - used < 3600 * _HOURS_KEPT:
            return
        _kept.popitem(last=False)
