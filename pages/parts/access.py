"""Who may see a page."""

import streamlit as st

from pages.parts.widgets import plain
from riskcore.hosting import LOOPBACK, Access


def admit() -> str:
    """The visitor's address, or nothing where there is no login. Stops the page for others."""
    access = Access.from_environment()
    if not access.allowed:
        if st.get_option("server.address") not in LOOPBACK and not access.open_workshop:
            st.error(
                "This server listens beyond its own machine with no login. Start it with "
                "'riskcore app' and --allow or --open-workshop."
            )
            st.stop()
        return ""
    logged_in = st.user.get("is_logged_in")
    if not logged_in or access.lapsed(st.user.get("iat")):
        st.title("riskcore", anchor=False)
        if logged_in:
            st.info(f"A login lasts {access.hours:g} hours. Log in again to go on.")
        st.button("Log in", on_click=st.login, type="primary")
        st.stop()
    email = str(st.user.get("email") or "")
    if not access.admits(email, st.user.get("email_verified")):
        st.title("riskcore", anchor=False)
        st.error(
            f"{plain(email or 'This account')} is not verified, or not on the allow-list. Ask "
            "whoever runs this server."
        )
        st.button("Log out", on_click=st.logout)
        st.stop()
    return email
