"""The VAR's own view: fan charts and impulse responses."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from riskcore.data.economy import Series
from riskcore.data.history import history
from riskcore.forecast.projection import Projector
from riskcore.messages import Unsupported
from riskcore.scenarios.var import fit_var, levels

DEFAULT_RATE = "Default rate"
_QUANTILES = {"lowest": 0.05, "low": 0.25, "median": 0.5, "high": 0.75, "highest": 0.95}
_YEARS, _PATHS = 5, 2000


@dataclass(frozen=True, eq=False)
class Outlook:
    """`fan` has quantiles by series and step. `responses` follow a one-standard-deviation surprise,
    in percent for an index and in points for a rate.
    """

    lags: int
    fan: pd.DataFrame
    responses: pd.DataFrame
    notes: tuple[str, ...]


def outlook(projector: Projector, with_default_rate: bool = False, seed: int = 0) -> Outlook:
    """The default rate, if included, is per period, enters as log odds and is ordered last."""
    portfolio, calendar, names = projector.portfolio, projector.calendar, list(projector.series)
    known = portfolio.economy.until(projector.origin)
    if with_default_rate:
        record = history(portfolio)
        odds = logit((record["defaults"] + 0.5) / (record["at_risk"] + 1)).to_numpy()
        known = replace(
            known,
            series={**known.series, DEFAULT_RATE: Series(portfolio.periods[0], odds[None], False)},
        )
        names.append(DEFAULT_RATE)
    if not names:
        raise Unsupported(
            "The model uses no macro series. Load a macro file, or add one to the model."
        )
    var, steps = fit_var(known, names, calendar), _YEARS * calendar.per_year
    centre = var.forecast(steps)

    def values(place: int, paths: np.ndarray) -> np.ndarray:
        found = levels(known, names[place], paths[..., place])
        return 100 * expit(found) if names[place] == DEFAULT_RATE else found

    draws = np.random.default_rng(seed).standard_normal((_PATHS, steps, len(names)))
    paths, impulses = (
        centre + var.response(draws @ var.root.T),
        np.zeros((len(names), steps, len(names))),
    )
    impulses[:, 0] = var.root.T
    moved, fans, responses = centre + var.response(impulses), [], []
    for place, name in enumerate(names):
        about = {"series": name, "step": np.arange(1, steps + 1)}
        fans.append(
            pd.DataFrame(
                about
                | {k: np.quantile(values(place, paths), q, axis=0) for k, q in _QUANTILES.items()}
            )
        )
        after, before = values(place, moved), values(place, centre)
        change = 100 * (after / before - 1) if known.series[name].compounding else after - before
        responses += [
            pd.DataFrame({"impulse": impulse} | about | {"response": change[i]})
            for i, impulse in enumerate(names)
        ]
    return Outlook(
        len(var.coefficients),
        pd.concat(fans, ignore_index=True),
        pd.concat(responses, ignore_index=True),
        var.notes,
    )
