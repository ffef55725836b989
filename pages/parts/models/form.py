"""The Models page's settings."""

from dataclasses import replace
from itertools import combinations
from typing import Any

import streamlit as st

from pages.parts.models.typed_form import typed_model
from pages.parts.session import Session
from pages.parts.widgets import optional_number, pick
from riskcore import Spec, Term
from riskcore.report.choices import family_settings, family_titles, model_titles

_WHEN = {None: "If chosen automatically", True: "Yes", False: "No"}
_PRIORS_HELP = "Effects start from assumed ones, which the data overrules as it grows."
_CHOICES: dict[str, tuple[str, dict]] = {
    "scope": ("Covariates to keep", {"all": "All", "loan": "Loan only", "macro": "Macro only"}),
    "selection": (
        "Selection",
        {
            None: "Automatic",
            "none": "None",
            "backward": "Backward",
            "forward": "Forward",
            "stepwise": "Stepwise",
        },
    ),
    "recalibrate": ("Follow the common factor", _WHEN),
    "baseline": (
        "Age baseline",
        {
            "spline": "Spline",
            "polynomial": "Four terms (t, t², ln t, ln² t)",
            "log": "ln t",
            "bins": "Bins",
            "none": "None",
        },
    ),
}
_SWITCHES = {
    "choose_lags": "Choose lags by AIC",
    "standardise": "Standardise",
    "vintage_effects": "Vintage classes",
    "period_effects": "Period effects",
}
_OF_HISTORIES = ("recalibrate", "baseline", "choose_lags", "vintage_effects", "period_effects")
_LEVELS = (0.001, 0.01, 0.05, 0.1, 0.15, 0.2)
_SHAPES = {"spline": "As splines", "bins": "In bins"}


def model_form(session: Session) -> Spec:
    """The study's spec, as the widgets now describe it."""
    spec = session.study.spec
    portfolio = session.portfolio
    key = session.key
    titles = model_titles(portfolio)
    family = pick(
        "Model",
        titles | {spec.family: titles.get(spec.family, spec.family)},
        spec.family,
        key("family"),
        width=300,
    )
    if "coefficients" in family_settings(family):
        return typed_model(session, family)
    if family not in family_titles():
        return replace(spec, family=family)
    choices: dict[str, Any] = {"family": family}
    st.markdown("**Which covariates, and in what shape**")
    with st.container(horizontal=True):
        for field, (label, options) in _CHOICES.items():
            if portfolio.timed or field not in _OF_HISTORIES:
                choices[field] = pick(label, options, getattr(spec, field), key(field))
        levels = {level: f"{100 * level:g}%" for level in sorted({*_LEVELS, spec.significance})}
        choices["significance"] = pick(
            "Significance level", levels, spec.significance, key("level")
        )
    terms = {(t.name if isinstance(t, Term) else t): t for t in spec.covariates or ()}
    names = st.multiselect(
        "Name all covariates yourself",
        list(dict.fromkeys([*portfolio.covariates, *terms])),
        list(terms),
        key=key("covariates"),
        placeholder="Chosen automatically",
        help="Those you name enter linearly and in their own units, unless shaped below.",
    )
    if names != list(terms):
        choices["covariates"] = tuple(terms.get(name, name) for name in names) or None
        choices |= {"added": (), "removed": ()}
    offered = names or list(portfolio.covariates)[:40]
    numeric = [
        n for n in offered if n in portfolio.covariates and not portfolio.covariates[n].categorical
    ]
    choices["shapes"] = {name: shape for name, shape in spec.shapes.items() if shape not in _SHAPES}
    with st.container(horizontal=True):
        for shape, label in _SHAPES.items():
            now = [name for name, each in spec.shapes.items() if each == shape]
            chosen = st.multiselect(
                label, list(dict.fromkeys([*numeric, *now])), now, key=key(shape)
            )
            choices["shapes"] |= dict.fromkeys(chosen, shape)
        pairs = list(dict.fromkeys([*combinations(offered, 2), *spec.interactions]))
        chosen_pairs = st.multiselect(
            "Interactions", pairs, list(spec.interactions), " \u00d7 ".join, key("pairs")
        )
        choices["interactions"] = tuple(chosen_pairs)
    st.markdown("**Time, priors and the family's own settings**")
    with st.container(horizontal=True, vertical_alignment="bottom"):
        own = family_settings(choices["family"])
        periods = {"macro_lag": "Macro lag", "behaviour_lag": "Behaviour lag"}
        if "horizon" in own:
            periods["horizon"] = "Horizon"
        for field, label in periods.items() if portfolio.timed else ():
            choices[field] = optional_number(
                f"{label} ({portfolio.calendar.frequency}s)",
                1 if field == "horizon" else 0,
                600,
                getattr(spec, field),
                key=key(field),
                placeholder="Automatic",
                width=170,
            )
        if portfolio.timed:
            labels = [*map(portfolio.calendar.label, portfolio.periods), spec.train_until]
            ends = {None: "The last period"} | {str(x): str(x) for x in labels if x is not None}
            until = None if spec.train_until is None else str(spec.train_until)
            if (end := pick("Train until", ends, until, key("train until"), width=170)) != until:
                choices["train_until"] = end
        if portfolio.timed and ("priors" in own or choices["family"] == "auto"):
            choices["priors"] = pick(
                "Priors", _WHEN, spec.priors, key("priors"), width=220, help=_PRIORS_HELP
            )
            means = {
                name: optional_number(
                    label,
                    0.0,
                    1.0,
                    spec.prior_means.get(name),
                    key=key(f"prior {name}"),
                    placeholder="The usual",
                    help="Log odds of default per point.",
                    step=0.01,
                    format="%.3f",
                    width=190,
                )
                for name, label in (
                    ("ltv", "Prior for LTV"),
                    ("unemployment", "Prior for unemployment"),
                )
            }
            choices["prior_means"] = {
                name: mean for name, mean in means.items() if mean is not None
            }
        if portfolio.timed and portfolio.economy.roles.keys() & {"unemployment", "gdp"}:
            choices["extraordinary"] = _extraordinary(session)
        if "transition_link" in own:
            choices["transition_link"] = pick(
                "Link", ["logit", "cloglog"], spec.transition_link, key("link"), width=130
            )
        if "borrower_effect" in own:
            effects = {"plain": "Lasting", "ltv": "Scaled by initial LTV", "none": "None"}
            choices["borrower_effect"] = pick(
                "Borrower effect", effects, spec.borrower_effect, key("effect"), width=200
            )
            choices["income"] = pick(
                "Income",
                {None: "If there is a survey", False: "Left out"},
                spec.income,
                key("income"),
                width=200,
            )
        if "classes" in own:
            choices["classes"] = optional_number(
                "Classes", 1, 8, spec.classes, key=key("classes"), placeholder="By BIC", width=150
            )
        if portfolio.timed:
            choices["prepayment"] = st.toggle(
                "Loans can prepay",
                spec.prepayment,
                key("prepayment"),
                help="The transition model and the stated ones always let them.",
            )
        for field, label in _SWITCHES.items():
            if portfolio.timed or field not in _OF_HISTORIES:
                choices[field] = st.toggle(label, getattr(spec, field), key(field))
    return replace(spec, **choices)


def _extraordinary(session: Session) -> tuple[str, ...] | None:
    """The periods in which macro terms do not follow a leap: found, none, or typed."""
    stated = session.study.spec.extraordinary
    ways = {"found": "Found from the past", "none": "None", "stated": "As I state"}
    current = "found" if stated is None else "stated" if stated else "none"
    way = pick("Extraordinary periods", ways, current, session.key("extraordinary"), width=220)
    if way != "stated":
        return None if way == "found" else ()
    text = st.text_input(
        "From..to",
        ", ".join(stated or ()),
        key=session.key("extraordinary periods"),
        placeholder="2020-03..2021-09",
        width=220,
    )
    return tuple(filter(None, map(str.strip, text.split(",")))) or None
