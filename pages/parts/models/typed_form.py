"""The controls of a model whose coefficients are typed or uploaded."""

from dataclasses import replace

import streamlit as st

from pages.parts import widgets
from pages.parts.data.study_file import divert_studies
from pages.parts.session import Session
from riskcore import Spec
from riskcore.report.choices import coefficients_from, parse_coefficients

_HINT = (
    "Log odds of default, in the file's own units. Write a level as 'region: North = 0.3', and a "
    "logarithm as 'ln income = -0.2'."
)


def typed_model(session: Session, family: str) -> Spec:
    """The typed spec. Until it has coefficients, the model in use stays."""
    spec = session.study.spec
    key = session.key
    left, right = st.columns(2)
    text = left.text_area(
        "Terms and coefficients, one a line",
        "\n".join(f"{term} = {value:.12g}" for term, value in spec.coefficients.items()),
        key=key("coefficients"),
        height=200,
        placeholder="Intercept = -4.5\ncurrent_ltv = 0.03",
        help=_HINT,
    )
    with right:
        file = st.file_uploader("Or a table of them", key=key("coefficient file"))
        periods = None
        if session.portfolio.timed:
            label = f"They cover ({session.portfolio.calendar.frequency}s)"
            periods = widgets.optional_number(
                label, 1, 600, spec.coefficient_periods, key("covered"), placeholder="A year"
            )
    typed = replace(spec, family=family, coefficient_periods=periods)
    if file:
        divert_studies(session, file)
        typed = replace(typed, coefficients=coefficients_from(file))
        session.replace_study(replace(session.study, spec=typed))
        st.rerun()
    lines = (line.rpartition("=") for line in text.splitlines() if line.strip())
    coefficients = parse_coefficients([(term or value, value) for term, _, value in lines])
    if not coefficients:
        st.info("The model in use stays until there are coefficients.")
        return spec
    return replace(typed, coefficients=coefficients)
