"""A visitor's own simulated portfolio."""

from dataclasses import replace
from tempfile import TemporaryDirectory
from typing import Any

import streamlit as st

import riskcore
from pages.parts.progress import working
from pages.parts.session import Session
from pages.parts.widgets import pick
from riskcore.readers.portfolios import open_files
from riskcore.simulation.exercises import TITLES

_MOST_LOANS = 25_000  # few enough to be read whole before their folder goes


def simulate(session: Session) -> None:
    """A form that draws a new simulated book and loads it."""
    st.caption(
        "Draw loans from known parameters. On Models, under Diagnostics, Truth sets the "
        "estimates beside them."
    )
    with st.form("simulate", border=False):
        with st.container(horizontal=True):
            loans = st.number_input("Loans", 500, _MOST_LOANS, 10_000, 500)
            crisis = st.number_input(
                "Crisis depth", 0.0, 3.0, 1.0, 0.25, help="0 is none; the sample has 1."
            )
            hidden = st.number_input(
                "Hidden heterogeneity",
                0.0,
                3.0,
                0.0,
                0.25,
                help="The standard deviation of a borrower effect that is in no file.",
            )
            contracts = st.number_input(
                "Other contracts",
                0.0,
                1.0,
                0.0,
                0.1,
                help="The share of adjustable, interest-only, level-principal and balloon loans.",
            )
            seed = st.number_input("Seed", 0, 10**6, 1)
        exercise = pick("Workshop file", {None: "None"} | TITLES, None, "exercise", width=340)
        if not st.form_submit_button("Simulate"):
            return
    recipe: dict[str, Any] = {
        "loans": loans,
        "seed": seed,
        "crisis": crisis,
        "heterogeneity": hidden,
    }
    recipe |= {"contracts": contracts} if contracts else {}
    recipe |= {"exercise": exercise} if exercise else {}
    with TemporaryDirectory() as folder, working("Simulating loans") as progress:
        riskcore.simulate(folder, **recipe, progress=progress)
        files = open_files(folder)
    name = f"Simulated loans (crisis {crisis:g}, heterogeneity {hidden:g}, seed {seed})"
    if exercise:
        name = f"Simulated loans ({TITLES[exercise].lower()}, seed {seed})"
    files = replace(files, loans=replace(files.loans, name=name), sources={"simulation": recipe})

    def load(session: Session) -> None:
        session.choose(fitted=None)
        session.take_new(files)

    session.replace_book(name, load)
    st.rerun()
