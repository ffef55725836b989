"""The controls of loss, staging and capital assumptions."""

from dataclasses import replace
from functools import partial
from typing import Any

import streamlit as st

from pages.parts import widgets
from pages.parts.session import Session
from riskcore import LossAssumptions

_LGD_METHODS = {
    "auto": "Automatic",
    "constant": "Constant",
    "collateral": "From the collateral",
    "fitted": "Fitted to resolved defaults",
}
_EXPOSURES = {
    "level": "By each loan's contract",
    "interest-only": "Interest only",
    "instalments": "Instalments still due",
}
_STAGE_RULES = {"lifetime": "Lifetime PD", "12-month": "12-month PD"}
_COLLATERAL = {
    "haircut": "Haircut",
    "costs": "Costs",
    "insurance": "Insurance",
    "cure_rate": "Cures",
}


def _share(session: Session, field: str, label: str, blank: str | None = None) -> float | None:
    value = getattr(session.study.loss, field)
    start = None if value is None else round(100.0 * value, 8)
    box = (f"{label} (%)", 0.0, 100.0, start)
    if blank:
        given = widgets.optional_number(*box, session.key(field), step=1.0, placeholder=blank)
    else:
        given = st.number_input(*box, 1.0, key=session.key(field))
    if given == start:
        return value
    return None if given is None else given / 100


def loss_assumptions(session: Session) -> LossAssumptions:
    """The study's loss assumptions, as the widgets now describe them."""
    loss = session.study.loss
    key = session.key
    share = partial(_share, session)
    if not (fold := widgets.fold("Loss assumptions")).open:
        return loss
    with fold:
        choices: dict[str, Any] = {
            "lgd_method": widgets.pick("LGD", _LGD_METHODS, loss.lgd_method, key("lgd method"))
        }
        # Boxes that are not shown must not keep a value.
        hidden = ("lgd", "months_to_sale", *_COLLATERAL)
        choices |= {name: getattr(LossAssumptions(), name) for name in hidden}
        if choices["lgd_method"] in ("auto", "constant"):
            choices["lgd"] = share("lgd", "Constant LGD", "From the data")
        if choices["lgd_method"] in ("auto", "collateral"):
            choices |= {field: share(field, label) for field, label in _COLLATERAL.items()}
            choices["months_to_sale"] = st.number_input(
                "Months to sale", 0, 120, loss.months_to_sale, key=key("sale")
            )
        choices["exposure"] = widgets.pick("Exposure", _EXPOSURES, loss.exposure, key("exposure"))
        choices["discount_rate"] = share("discount_rate", "Discount rate", "Each loan's rate")
    return replace(loss, **choices)


def staging_assumptions(session: Session) -> LossAssumptions:
    """The same, for what only stages and capital read."""
    loss = session.study.loss
    key = session.key
    share = partial(_share, session)
    if not (fold := widgets.fold("Staging and capital assumptions")).open:
        return loss
    choices: dict[str, Any] = {}
    with fold, st.container(horizontal=True):
        choices["stage_rule"] = widgets.pick(
            "Stage 2: compare", _STAGE_RULES, loss.stage_rule, key("stage rule")
        )
        choices["stage_ratio"] = st.number_input(
            "Stage 2: PD multiple", 1.0, None, float(loss.stage_ratio), 0.5, key=key("ratio")
        )
        choices["stage_rise"] = share("stage_rise", "Stage 2: least PD rise")
        choices["probation_months"] = st.number_input(
            "Probation after a cure (months)", 0, None, loss.probation_months, key=key("probation")
        )
        choices["stage_3_months"] = st.number_input(
            "Of which in stage 3 (months)", 0, None, loss.stage_3_months, key=key("stage 3")
        )
        choices["downturn_fall"] = share("downturn_fall", "Downturn fall in prices")
    return replace(loss, **choices)
