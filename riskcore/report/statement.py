"""The whole way from a model's equations to a loan's loss, in words and figures to rebuild it."""

from collections.abc import Iterator, Sequence

import pandas as pd

from riskcore.data.calendar import Calendar
from riskcore.data.columns import state_name
from riskcore.forecast.adjustments import Adjustment, CommonFactor, CuredLoans
from riskcore.forecast.collateral import ASSUMED_LTV
from riskcore.forecast.lgd import Lgd
from riskcore.forecast.loss import LossAssumptions
from riskcore.models.families.binary import Binary
from riskcore.models.model import Model
from riskcore.models.terms.encoding import Categorical, Numeric

Step = tuple[str, str]
STATEMENT = "From the equations to a loan's loss"

_COVARIATES = (
    "Period t is t periods after the book's date. Age is the periods from origination to t. LTV is "
    "today's, times the share of the balance left after period t, times today's house prices over "
    "those of t. Rate incentive is the loan's rate less the market rate of t. Payment shock is the "
    "percentage rise of the instalment over the first. Other values of the loan stay as they are. "
    "A lag of k reads period t - k. Yearly growth is in percent, and a yearly change in points. A "
    "region keeps today's distance from the national path. The report's workbook has every "
    "scenario's path."
)
_EXPOSURES = {
    "level": "the balance at the start of t. It follows the contract, by level payments of "
    "today's balance over the periods left, unless the file says otherwise; an adjustable rate "
    "resets to the market rate plus its margin",
    "interest-only": "today's balance",
    "instalments": "the sum of the instalments still due",
}


def statement(
    model: Model,
    adjustments: Sequence[Adjustment],
    lgd: Lgd | None,
    loss: LossAssumptions,
    calendar: Calendar,
) -> pd.DataFrame:
    """A row per `part`, with its `rule`, in the order in which they are applied."""
    rate = "loan's own rate" if loss.discount_rate is None else f"rate of {loss.discount_rate:.2%}"
    steps = [
        ("Covariates", _COVARIATES),
        *_terms(model),
        *_chain(model),
        *map(_adjustment, adjustments),
        (
            "PD",
            "Survival S(t) is S(t - 1) times 1 less both hazards, from S(0) = 1. The marginal PD "
            "is S(t - 1) times the hazard of default. A PD is its sum over the horizon, or to "
            "maturity.",
        ),
        *(_lgd(lgd, calendar) if lgd else ()),
        (
            "Expected loss",
            "The sum of marginal PD times exposure times LGD, over (1 + r)^t, where r is the "
            f"{rate} divided by {calendar.per_year}. Exposure is {_EXPOSURES[loss.exposure]}.",
        ),
    ]
    return pd.DataFrame(steps, columns=["part", "rule"]).drop_duplicates()


def _terms(model: Model) -> Iterator[Step]:
    """What the table of estimates does not say of each."""
    for each in model.encodings:
        if isinstance(each, Categorical):
            rule = f"'{each.levels[0] or 'missing'}' is the reference, with no estimate."
            if each.pooled:
                rule += " A class that is not listed counts as Other."
        else:
            rule = f"A missing value counts as {each.fill:.6g}."
        if isinstance(each, Numeric) and each.limits:
            rule += f" It is held from {each.limits[0]:.6g} to {each.limits[1]:.6g}."
        if isinstance(each, Numeric) and each.deviation:
            rule += f" It enters less {each.fill:.6g}, over {each.deviation:.6g}."
        if isinstance(each, Numeric) and each.term.shape == "spline" and len(each.knots) > 2:
            rule += (
                " Its effect is the natural cubic spline through 0 at the first knot and the "
                f"estimates at the others. Knots: {', '.join(f'{k:.6g}' for k in each.knots)}."
            )
        yield f"Term: {each.term.label}", rule


def _chain(model: Model) -> Iterator[Step]:
    states = model.as_chain()
    if not states:
        yield "Hazards", f"As the manual gives them for this family: {model.traits.title}."
        return
    complementary = any(getattr(each, "link", "") == "cloglog" for each in model.equations)
    link = "1 - exp(-exp(x))" if complementary else "1 / (1 + exp(-x))"
    yield "Chances", f"Each equation gives {link}, where x is the sum of terms times estimates."
    if len(states) == 1:
        yield "Hazards", "Of default, d. Of prepayment, 1 - d times its equation's chance."
        return
    yield (
        "Hazards",
        "From its state, a loan rolls with chance r, is prepaid with (1 - r) p, cures with "
        "(1 - r) (1 - p) c, and otherwise stays. It starts in today's state. The hazards of a "
        "period are the shares that reach default and prepayment, of what was in any state at its "
        "start.",
    )
    ends = [*map(state_name, range(len(states))), "default"]
    for place, state in enumerate(states):
        shares = (
            f"{share:.4%} of {'rolls' if to > place else 'cures'} end at {ends[to]}"
            for to, share in enumerate(state.lands)
            if share
        )
        moves = {"r": state.roll, "p": state.prepay, "c": state.cure}
        fixed = (f" {k} is {v:.6g}." for k, v in moves.items() if not isinstance(v, Binary))
        yield f"From {ends[place]}", f"{'; '.join(shares)}.{''.join(fixed)}"


def _adjustment(each: Adjustment) -> Step:
    if isinstance(each, CommonFactor):
        return (
            f"Common factor: {each.equation}",
            f"{each.level.value:.6f} times {each.level.sizes.persistence:.6g}^t is added to the "
            "log odds.",
        )
    if isinstance(each, CuredLoans):
        return (
            "Cured loans",
            f"A loan that has defaulted before has the hazard 1 - (1 - d)^{each.factor:.6g} in "
            f"place of d; if it is late today, only after {each.states} periods.",
        )
    rates = (
        f"from {state_name(state)}: {', '.join(f'{rate:.6g}' for rate in row)}"
        for state, row in enumerate(each.rates)
    )
    return (
        "Arrears",
        "A late loan moves at the observed rates until it is current, and then follows the model. "
        "A current loan's hazard of default is scaled by that of these rates' chain in period t, "
        "over its long-run one. The rates to each state, to default and to prepaid are "
        f"{'; '.join(rates)}.",
    )


def _lgd(lgd: Lgd, calendar: Calendar) -> Iterator[Step]:
    if lgd.method == "constant":
        yield "LGD", f"{lgd.level:.4%}."
        return
    wait, terms = lgd.periods_to_sale(calendar), lgd.assumptions
    source = "as assumed" if lgd.method == "collateral" else "as the fit found from the cases"
    yield (
        "Collateral",
        "L is the LTV as a fraction, from the balance at the start of t and the house prices of t; "
        f"if missing, {ASSUMED_LTV}. The house is sold {calendar.span(wait)} later, {source}. M is "
        "L at the house prices of that sale.",
    )
    if lgd.method == "collateral":
        yield (
            "LGD",
            f"{1 - terms.cure_rate:g} times the larger of 0 and "
            f"{1 + terms.costs - terms.insurance:g} - {1 - terms.haircut:g} / (M (1 + r)^{wait}).",
        )
        return
    curves = {"a": (lgd.curve, "M", lgd.drivers), "b": (lgd.cure, "L", lgd.cure_drivers)}
    lines = (
        f"{name} = {curve[0]:.6g} {curve[1]:+.6g} ln {ltv}"
        + "".join(
            f" {d.slope:+.6g} ({d.name}, held from {d.limits[0]:.6g} to {d.limits[1]:.6g}, less "
            f"{d.centre:.6g})"
            for d in drivers
        )
        for name, (curve, ltv, drivers) in curves.items()
        if curve
    )
    cures = ", times the chance of no cure, 1 / (1 + exp(b))" if lgd.cure else ""
    yield "LGD", f"{lgd.level:.6g} / (1 + exp(-a)){cures}, where {' and '.join(lines)}."
