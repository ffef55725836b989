"""What a reader should know about how a model has learned from the economy."""

from dataclasses import replace

import numpy as np
import pandas as pd

from riskcore.data.extraordinary import episodes, ordinary
from riskcore.data.portfolio import Portfolio
from riskcore.messages import Caution, Note, Remedy, listing
from riskcore.models.model import Model
from riskcore.models.terms.encoding import Numeric
from riskcore.screening.bins import short

DOWNTURN = "downturn_seen"  # its key among a model's statistics
# A downturn, in points: a rise in unemployment, or a fall in house prices.
_DOWNTURN = {"unemployment": 2.0, "house_prices": -10.0}


def extraordinary_periods(model: Model, portfolio: Portfolio) -> pd.DataFrame:
    """Those of the series that the model has terms for."""
    covariates = [portfolio.covariates[name] for name in model.covariates]
    used = {each.source for each in covariates if each.is_macro}
    known = portfolio.economy.until(portfolio.periods[-1])
    table = episodes(known, portfolio.calendar, model.spec.extraordinary)
    # A yearly change looks back a year before the loans start.
    recent = range(portfolio.periods[0] - portfolio.calendar.per_year, portfolio.periods[-1] + 1)
    felt = table["last"].isin([portfolio.calendar.label(period) for period in recent])
    return table[table["series"].isin(used) & felt].reset_index(drop=True)


def macro_notes(model: Model, portfolio: Portfolio, leaps: pd.DataFrame) -> list[Note]:
    """On extraordinary periods, priors, and a history with no downturn."""
    notes: list[Note] = []
    for leap in leaps.itertuples():
        text = (
            f"From {leap.first} to {leap.last}, '{leap.series}' is extraordinary. It reached "
            f"{leap.furthest:.4g}, which the model counts as {leap.counted_as:.4g}. If borrowers "
            "felt all of it, state the extraordinary periods, or that there are none."
        )
        found = model.spec.extraordinary is None
        severity = Caution if found else Note
        notes.append(severity(text, "changed", leap.series, Remedy("extraordinary")))
    if model.spec.extraordinary:
        unaided = replace(model, spec=replace(model.spec, extraordinary=None))
        for leap in extraordinary_periods(unaided, portfolio).itertuples():
            if not (leaps["furthest"] == leap.furthest).any():
                text = (
                    f"'{leap.series}' leaps to {leap.furthest:.4g} between {leap.first} and "
                    f"{leap.last}, and the model follows it, since the stated periods do not hold "
                    "it. State periods from just before the leap to its end."
                )
                notes.append(Caution(text, "assumption", leap.series, Remedy("extraordinary")))
    numbers = [each for each in model.encodings if isinstance(each, Numeric)]
    with_prior = [each.term.label for each in numbers if each.prior]
    if with_prior:
        source = "stated" if model.spec.prior_means else "assumed"
        text = (
            f"The estimates for {listing(dict.fromkeys(with_prior))} start from {source} ones, "
            "which the data overrules as it grows. The table of priors has both."
        )
        notes.append(Note(text, "assumption"))
    return [*notes, *_no_downturn(model, portfolio, bool(with_prior))]


def downturns(model: Model, portfolio: Portfolio) -> dict[str, float]:
    """By role, the worst move that the loans lived through, where 1 is just a downturn."""
    economy = ordinary(portfolio.economy, portfolio.calendar, model.spec.extraordinary)
    depths = {}
    for role, downturn in _DOWNTURN.items():
        if role in economy.roles and portfolio.timed:
            series = economy.series[economy.roles[role]].until(portfolio.periods[-1])
            first = max(portfolio.periods[0] - series.start, 0)
            rows = [0]
            if series.by:  # then the loans' own regions count, and the hardest hit teaches most
                rows = list(series.rows_of(portfolio.partitions[0].levels(series.by)))
            lived = series.in_points[rows, first:] / downturn
            depths[role] = float(np.nanmax(lived - np.fmin.accumulate(lived, axis=1), initial=0))
    return depths


def _no_downturn(model: Model, portfolio: Portfolio, with_priors: bool) -> list[Note]:
    roles = [role for role, depth in downturns(model, portfolio).items() if depth < 1]
    if not roles:
        return []
    words = {
        "unemployment": "unemployment never rose by {} points, leaps apart",
        "house_prices": "house prices never fell by {}%",
    }
    never = "; ".join(words[role].format(short(abs(_DOWNTURN[role]))) for role in roles)
    text = f"The loans have seen no full downturn: {never}. "
    if with_priors:
        text += "So a stress is an extrapolation, and may be too mild. Try a higher prior."
        return [Caution(text, "extrapolation", remedy=Remedy("prior", "unemployment=0.19"))]
    text += "So a stress may be far too mild. Switch the priors on, or add history."
    return [Caution(text, "extrapolation", remedy=Remedy("priors"))]
