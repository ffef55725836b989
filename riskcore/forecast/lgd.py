"""Loss given default: a constant, from the collateral, or fitted to resolved defaults."""

from dataclasses import dataclass

import numpy as np

from riskcore.compute import Floats
from riskcore.data import columns as c
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.forecast.loss import LgdMethod, LossAssumptions, discount_rate
from riskcore.messages import Caution, Note, Remedy, Unsupported, count, listing

ASSUMED_LGD = 0.35
COLLATERAL_FIELDS = ("haircut", "costs", "months_to_sale", "insurance", "cure_rate")
_ASSUMED_LTV = 0.8
_LEAST_LTV = 1e-3  # keeps the logarithm of a repaid loan's LTV finite
_LEAST_FOR_A_MEAN = 10
_LEAST_FOR_A_FIT = 50
_HIGHEST_CREDIBLE_MEAN = 1.5
_ROUNDING = 1e-6  # a spread of ln LTV, or a slope, below this is none


def ltv_name(portfolio: Portfolio) -> str | None:
    """The covariate that holds the current LTV, reported or indexed, if there is one."""
    kinds = ("ltv", "indexed ltv")
    return next((name for name, each in portfolio.covariates.items() if each.kind in kinds), None)


def ltv_of(rows: Rows) -> Floats:
    """As a fraction; NaN where it is unknown."""
    name = ltv_name(rows.portfolio)
    return rows.values(name) * (1 / rows.portfolio.ltv_unit) if name else np.full(1, np.nan)


@dataclass(frozen=True)
class Lgd:
    """A fitted LGD is `level` times a logistic curve in ln LTV; a constant one is `level`.

    `curve` is the intercept and the slope. `note` is a Note that says where the LGD comes from; it
    is annotated as text so that a saved one can be validated.
    """

    method: LgdMethod
    assumptions: LossAssumptions
    level: float
    note: str
    curve: tuple[float, float] = (0.0, 0.0)

    def of(self, rows: Rows, fall: float = 0.0) -> Floats:
        """For a default in each period, with house prices lower by `fall`."""
        if self.method == "constant":
            return np.full(1, self.level)
        ltv = ltv_of(rows)
        if np.isnan(ltv).any():
            ltv = np.where(np.isnan(ltv), _ASSUMED_LTV, ltv)
        ltv = np.maximum(ltv, _LEAST_LTV)
        if self.method == "fitted":
            return self._on_curve(ltv, fall)
        return self._shortfall(rows, ltv, fall)

    def _on_curve(self, ltv: Floats, fall: float) -> Floats:
        intercept, slope = self.curve
        stressed_intercept = intercept - slope * np.log1p(-fall)  # LTV becomes LTV / (1 - fall)
        with np.errstate(over="ignore"):  # far down a steep curve, the LGD is zero
            return self.level / (1 + np.exp(-stressed_intercept - slope * np.log(ltv)))

    def _shortfall(self, rows: Rows, ltv: Floats, fall: float) -> Floats:
        """What a forced sale leaves unpaid, as a share of exposure."""
        terms = self.assumptions
        wait = round(terms.months_to_sale / rows.portfolio.calendar.months)
        proceeds = (1 - terms.haircut) * (1 - fall) / ltv / (1 + discount_rate(rows, terms)) ** wait
        if prices := rows.economy.roles.get("house_prices"):
            end = rows.economy.series[prices].end
            at_default = rows.macro(prices, np.minimum(rows.period, end))
            at_sale = rows.macro(prices, np.minimum(rows.period + wait, end))
            proceeds = proceeds * np.nan_to_num(at_sale / at_default, nan=1.0)
        return (1 - terms.cure_rate) * np.maximum(1 + terms.costs - terms.insurance - proceeds, 0)


@dataclass(frozen=True, eq=False)
class _Resolved:
    """The defaults with a recorded loss: each one's LGD and LTV, as fractions."""

    losses: Floats
    ltv: Floats
    unresolved: int

    @classmethod
    def of(cls, portfolio: Portfolio) -> "_Resolved":
        def gather(part: Partition) -> Floats:
            rows = Rows.history(portfolio, part, np.flatnonzero(np.isfinite(part.numbers(c.LGD))))
            return np.array([rows.own(c.LGD), np.broadcast_to(ltv_of(rows), rows.shape)])

        losses, ltv = np.concatenate(portfolio.map(gather), axis=1)
        return cls(losses, ltv, portfolio.defaults - len(losses))

    @property
    def mean(self) -> float:
        return float(self.losses.mean()) if len(self.losses) else 0.0

    @property
    def usable(self) -> bool:
        return len(self.losses) >= _LEAST_FOR_A_MEAN and 0 <= self.mean <= _HIGHEST_CREDIBLE_MEAN

    @property
    def description(self) -> str:
        return (
            f"{count(len(self.losses), 'resolved default')} with a mean LGD of {self.mean:.1%}, "
            f"cures included, leaving out {self.unresolved:,} not yet resolved"
        )

    @property
    def why_unusable(self) -> str:
        if len(self.losses) < _LEAST_FOR_A_MEAN:
            return "The data has too few resolved losses to estimate it."
        return (
            f"The data's losses average {self.mean:.0%} of exposure, which suggests another unit "
            "or sign."
        )


def fit_lgd(portfolio: Portfolio, assumptions: LossAssumptions) -> Lgd:
    """The LGD by the method that was asked for. `LossAssumptions` says how "auto" chooses."""
    resolved = _Resolved.of(portfolio)
    method = assumptions.lgd_method
    if method == "collateral":
        return _collateral(portfolio, resolved, assumptions)
    if method == "constant" or (method == "auto" and assumptions.lgd is not None):
        return _constant(resolved, assumptions)
    if fitted := _fitted(resolved, assumptions):
        return fitted
    if method == "fitted":
        raise Unsupported(
            f"A fitted LGD needs {_LEAST_FOR_A_FIT} resolved defaults whose loss rises with LTV. "
            f"The data has {resolved.description}. Choose a constant or collateral-based LGD."
        )
    if ltv_name(portfolio) and not resolved.usable:
        return _collateral(portfolio, resolved, assumptions)
    return _constant(resolved, assumptions)


def _constant(resolved: _Resolved, assumptions: LossAssumptions) -> Lgd:
    if assumptions.lgd is not None:
        level = assumptions.lgd
        note = Note(f"LGD is set to {level:.1%}.", "assumption", "lgd")
    elif resolved.usable:
        level = resolved.mean
        text = f"LGD is the same in every scenario, from {resolved.description}."
        note = Note(text, "method", "lgd")
    else:
        level = ASSUMED_LGD
        text = f"An LGD of {level:.0%} is assumed. {resolved.why_unusable} Set your own figure."
        note = Caution(text, "assumption", "lgd", Remedy("lgd"))
    return Lgd("constant", assumptions, level, note)


def _collateral(portfolio: Portfolio, resolved: _Resolved, terms: LossAssumptions) -> Lgd:
    if not ltv_name(portfolio):
        raise Unsupported(
            "A collateral-based LGD needs a column with the role 'ltv' or 'original_ltv'."
        )
    text = (
        f"LGD assumes a sale after {terms.months_to_sale} months at {terms.haircut:.0%} below "
        f"value, costs of {terms.costs:.0%}, insurance of {terms.insurance:.0%} and "
        f"{terms.cure_rate:.0%} cures. A missing LTV counts as {_ASSUMED_LTV:.0%}."
    )
    note = Note(text, "assumption", "lgd")
    if terms.lgd_method == "auto":
        note = Caution(f"{text} {resolved.why_unusable}", "assumption", "lgd")
    return Lgd("collateral", terms, resolved.mean, note)


def _fitted(resolved: _Resolved, assumptions: LossAssumptions) -> Lgd | None:
    """A fractional logit (Papke and Wooldridge, 1996), or None unless loss rises with LTV.

    It maximises the sum of y ln(m) + (1 - y) ln(1 - m), where logit(m) = a + b ln(LTV) and y is
    the loss cut to 0 to 1. It is then scaled, so that what was cut keeps its part in the mean.
    """
    has_ltv = resolved.ltv > 0
    losses = resolved.losses[has_ltv]
    log_ltv = np.log(resolved.ltv[has_ltv])
    shares = losses.clip(0, 1)
    if not resolved.usable or len(losses) < _LEAST_FOR_A_FIT:
        return None
    # With one LTV, statsmodels would split the intercept between the terms and show a slope.
    if np.ptp(log_ltv) < _ROUNDING or np.ptp(shares) == 0:
        return None

    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_linear_model import GLM

    design = np.column_stack([np.ones(len(log_ltv)), log_ltv])
    with np.errstate(over="ignore"):  # where LTV separates full losses from none
        intercept, slope = GLM(shares, design, Binomial()).fit().params.tolist()
    if slope < _ROUNDING:
        return None
    scale = float(losses.mean() / shares.mean())
    note = Note(f"LGD rises with LTV, as fitted to {resolved.description}.", "method", "lgd")
    return Lgd("fitted", assumptions, scale, note, (intercept, slope))


def unused_assumptions(assumptions: LossAssumptions, lgd: Lgd) -> list[Note]:
    """A warning if settings were changed that the LGD in use does not read."""
    usual = LossAssumptions()
    settings = {"constant": ("lgd",), "collateral": COLLATERAL_FIELDS}
    unused = [
        name
        for method, names in settings.items()
        for name in names
        if method != lgd.method and getattr(assumptions, name) != getattr(usual, name)
    ]
    if not unused:
        return []
    text = (
        f"The LGD method is '{lgd.method}', so these settings have no effect: {listing(unused)}. "
        "To use them, choose the method they belong to."
    )
    return [Caution(text, "no effect", ", ".join(unused), Remedy("lgd-method"))]
