"""What a reader should know about a projection."""

import numpy as np

from riskcore.data import columns as c
from riskcore.data.economy import Economy
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import ASSUMED_LEAST_YEARS_LEFT, ASSUMED_TERM_YEARS, Rows
from riskcore.messages import Caution, listing
from riskcore.models.model import Model
from riskcore.models.terms.encoding import Categorical, Numeric


def way_forward(portfolio: Portfolio, name: str) -> str:
    """How a covariate is carried into projected periods."""
    covariate = portfolio.covariates[name]
    prices = " and with house prices" if covariate.series else "; there is no house price index"
    if covariate.is_macro:
        return "taken from the scenario"
    if covariate.kind == "recorded":
        return "held at its last value" if name in portfolio.changing else "fixed"
    return {
        "arrears": "used only as far ahead as its lag",
        "spread": "fixed",
        "schedule": "unchanged, since instalments are paid as scheduled from now on",
        "vintage": "fixed",
        "period": "the last period's effect is held",
        "real original": "fixed",
        "real balance": "amortised, and deflated by the scenario",
        "policy": "as dated, unless the scenario switches it",
        "age": "counted on",
        "remaining": "counted down",
        "balance": "amortised",
        "incentive": "the loan's rate less the scenario's market rate",
    }.get(covariate.kind, f"moves with the scheduled balance{prices}")


def loan_caveats(model: Model, portfolio: Portfolio, whole: Portfolio) -> list[str]:
    """Active loans that the model or the data cannot fully describe."""
    origin = portfolio.periods[-1]

    def tally(part: Partition) -> dict[str, np.ndarray]:
        rows = Rows.history(portfolio, part, part.active_at(origin))
        found = {
            f"have no maturity; they are given {ASSUMED_TERM_YEARS} years from origination, and at "
            f"least {ASSUMED_LEAST_YEARS_LEFT} from now": np.isnan(rows.own(c.REMAINING)),
            "are at or past maturity; they are projected for one period": rows.own(c.REMAINING) < 1,
            "have no balance; they add nothing to exposure or loss": np.isnan(rows.own(c.BALANCE)),
            "have no interest rate; it is taken as zero": np.isnan(rows.own(c.RATE)),
        }
        for encoding in model.encodings:
            name = encoding.term.name
            if isinstance(encoding, Categorical):
                text = f"have a level of '{name}' unseen in training; they get the average effect"
                found[text] = encoding.read(rows) == len(encoding.levels)
            elif not encoding.has_missing and encoding.term.shape != "bends":
                text = f"lack '{name}', as no training row did; they get the training mean"
                found[text] = np.isnan(encoding.read(rows))
            if isinstance(encoding, Numeric) and name == c.LOAN_AGE and encoding.limits:
                oldest = encoding.limits[1]
                text = (
                    f"outlive the ages the baseline was fitted to ({oldest:.0f} "
                    f"{portfolio.calendar.frequency}s); it is held level from there"
                )
                found[text] = rows.own(c.AGE) + rows.periods_left > oldest
        return found

    parts = portfolio.map(tally)
    totals = {text: sum(int(part[text].sum()) for part in parts) for text in parts[0]}
    notes = [f"Of the active loans, {n:,} {text}." for text, n in totals.items() if n]
    if held := [name for name in model.covariates if name in whole.changing]:
        notes.append(f"Held at the last reported value: {listing(held, 10)}.")
    return notes


def path_caveats(
    model: Model, portfolio: Portfolio, part: Partition, path: Economy, steps: int
) -> list[str]:
    """Macro terms that leave the range on which the model was trained. `part` is any partition."""
    ahead = portfolio.periods[-1] - part.period[0] + np.arange(1, steps + 1)[:, None]
    rows = Rows(portfolio, part, path.national(), np.zeros(1, int), ahead)
    notes: dict[str, str] = {}
    for encoding in model.encodings:
        if isinstance(encoding, Numeric) and portfolio.covariates[encoding.term.name].is_macro:
            values, (low, high) = encoding.read(rows), encoding.seen
            beyond = np.nan_to_num(np.maximum(low - values, values - high), nan=-1)
            if beyond.max() > 0.02 * (high - low):
                extreme = values.ravel()[beyond.argmax()]
                notes[encoding.term.name] = Caution(
                    f"'{encoding.term.name}' reaches {extreme:.4g}, outside the range seen in "
                    f"training ({low:.4g} to {high:.4g}). The result is an extrapolation."
                )
    prices, origin = path.roles.get("house_prices", ""), portfolio.periods[-1]
    if prices in path.series and path.series[prices].end > origin:
        # A saved model may be scoring a file too short to show what it was trained on.
        short = len(portfolio.periods) <= portfolio.calendar.per_year
        first = path.series[prices].start if short else portfolio.periods[0]
        seen, coming = (
            _deepest_fall(path, prices, *span)
            for span in ((first, origin), (origin, origin + steps))
        )
        if coming > seen + 0.02:
            notes[prices] = Caution(
                f"House prices fall by {coming:.0%}, outside the range seen in the data (at most "
                f"{seen:.0%}). The result is an extrapolation."
            )
    return list(notes.values())


def baseline_caveats(baseline: Economy, origin: int) -> list[str]:
    prices = baseline.roles.get("house_prices", "")
    fall = prices and _deepest_fall(baseline, prices, origin, baseline.series[prices].end)
    if not fall or fall < 0.05:
        return []
    return [
        f"The baseline itself has a downturn, with house prices {fall:.0%} below their peak, as "
        "the VAR carries on the history's swings. Lifetime figures depend on it."
    ]


def _deepest_fall(economy: Economy, name: str, first: int, last: int) -> float:
    prices = economy.series[name].at(np.arange(first, last + 1))
    return float(np.nanmax(1 - prices / np.fmax.accumulate(prices)))
