"""How far the defaults and losses that follow may be from a projection."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from riskcore.compute import Floats
from riskcore.data.rows import Rows
from riskcore.forecast.futures import Futures, moments
from riskcore.forecast.projection import Projector
from riskcore.messages import Note
from riskcore.models.cycle import Level, spread_over
from riskcore.models.terms.encoding import Numeric
from riskcore.scenarios.scenario import Scenario

CONFIDENCE = 0.95
# Standard deviations of the LGD's log odds: if it is fitted, and if it is assumed.
_LGD_MISSES = (0.4, 0.8)
_SHAPES = (1e6, 2.0)  # of the gamma law of what one default adds: to the count, and to the loss
_LEAST_LGD_ROOM = 0.3  # even an LGD near 1 can be wrong
_DRAWS = 40_000
_FAR = 2.0  # standard deviations, at which the economy's effect is measured


@dataclass(frozen=True)
class ModelError:
    """What the `estimates` add to the standard deviation of the log default rate, that of the
    LGD's log odds, and where the common factors stand.
    """

    estimates: float
    lgd: float
    levels: tuple[Level, ...]

    def parts(self, periods: int, lgd: float) -> dict[str, Floats]:
        """Standard deviations over so many periods, in logs: for defaults and for loss."""
        return {
            "The estimates": np.full(2, self.estimates),
            "The common factor": np.full(2, spread_over(self.levels, periods)),
            "LGD": np.array([0, self.lgd * np.clip(1 - np.nan_to_num(lgd), _LEAST_LGD_ROOM, 1)]),
        }


def model_error(projector: Projector) -> ModelError:
    """From the model's standard errors, the common factors and the LGD."""
    lgd = float(np.interp(projector.lgd.assumed, (0, 1), _LGD_MISSES))
    levels = projector.cycle
    if not projector.model.spec.follows_cycle:  # then the forecast misses by the factor's level
        levels = tuple(replace(each, variance=each.variance + each.value**2) for each in levels)
    return ModelError(_error_of_estimates(projector), lgd, levels)


def _error_of_estimates(projector: Projector) -> float:
    """The level rests on the number of defaults; a macro slope counts as far as today is unusual.

    Loans' own terms average out over a book. Covariances between terms are left out.
    """
    model = projector.model
    variance = 0.0 if model.is_stated else 1 / max(model.events, 1)
    errors = dict(zip(model.coefficients["term"], model.coefficients["std_error"], strict=True))
    part = projector.book.partitions[0]
    ahead = projector.origin - part.period[0] + np.arange(1, projector.calendar.per_year + 1)
    path = projector.baseline.national()
    rows = Rows(projector.book, part, path, np.zeros(1, int), ahead[:, None])
    for each in model.encodings:
        is_macro = projector.portfolio.covariates[each.term.name].is_macro
        if is_macro and isinstance(each, Numeric) and each.term.shape == "linear":
            unusual = (each.read(rows).mean() - each.fill) / (each.deviation or 1)
            variance += np.nan_to_num(errors.get(each.names[0], 0) * unusual) ** 2
    return float(np.sqrt(variance))


def outcomes(
    means: Floats, log_error: float, dispersion: float, place: int, random: np.random.Generator
) -> Floats:
    """Each mean times a log-normal error of mean 1, and then with chance in which loans default.

    Chance is a Poisson number of gamma amounts, whose sum has a variance of `dispersion` times
    the mean. `place` is 0 for defaults and 1 for loss.
    """
    means = means * random.lognormal(-(log_error**2) / 2, log_error, means.shape)
    shape = _SHAPES[place]
    scale = max(dispersion, 1e-9 * means.mean(), 1e-300) / (1 + shape)
    return random.gamma(shape * random.poisson(means / (shape * scale)), scale)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Where the share of loans that default, and their loss, fall 95 times in 100.

    `sources` has each source's standard deviation, as a share of the PD and of the loss.
    """

    pd_low: float
    pd_high: float
    expected_loss_low: float
    expected_loss_high: float
    sources: pd.DataFrame
    notes: tuple[Note, ...]


def uncertainty(
    projector: Projector, scenario: Scenario, horizon: int, error: ModelError
) -> Uncertainty:
    """Around a projection's PD and loss. Under a scenario, the economy is taken as given."""
    horizon = min(horizon, projector.steps)
    is_baseline = scenario.canonical == Scenario().canonical
    if is_baseline and projector.macro_drivers:
        futures = Futures(projector, horizon)
        centre = futures.baseline
        better, worse = _economy_either_way(futures)
    else:
        centre = moments(projector, projector.path(scenario), horizon)
        better = worse = np.zeros(2)
    parts = error.parts(horizon, centre.lgd)
    log_errors = np.linalg.norm(list(parts.values()), axis=0)
    divisors = np.where(centre.mean > 0, centre.mean, np.inf)
    random = np.random.default_rng(0)
    normals = random.standard_normal(_DRAWS)
    ranges = []
    loss = (
        centre.discounted_loss
        if projector.portfolio.roles.keys() & {"balance", "original_balance"}
        else np.nan
    )
    for place, figure in enumerate((centre.mean[0] / centre.loans, loss)):
        moved = np.exp(normals * np.where(normals > 0, worse[place], better[place]))
        dispersion = centre.variance[place] / divisors[place] ** 2
        drawn = outcomes(moved, log_errors[place], dispersion, place, random)
        low, high = np.quantile(drawn, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
        ranges.append((float(figure * min(low, 1)), float(figure * max(high, 1))))
    parts = {"The economy": (better + worse) / 2, **parts}
    parts["Which loans default"] = np.sqrt(np.maximum(centre.variance, 0)) / divisors
    sources = pd.DataFrame(
        [(name, *sizes) for name, sizes in parts.items()],
        columns=["source", "share_of_pd", "share_of_loss"],
    )
    if np.isnan(loss):
        sources["share_of_loss"] = np.nan
    (pd_low, pd_high), (loss_low, loss_high) = ranges
    notes = (_method(error, is_baseline),)
    return Uncertainty(pd_low, min(pd_high, 1.0), loss_low, loss_high, sources, notes)


def _economy_either_way(futures: Futures) -> tuple[Floats, Floats]:
    """How far the logs of defaults and of loss fall, and rise, per standard deviation."""
    basis = futures.basis
    directions = futures.steepest(np.zeros((basis.shape[1], futures.shape[1])))
    changes = np.zeros((2, 2))
    for place in np.flatnonzero(futures.baseline.mean * futures.scale > 0):
        for side, sign in enumerate((-1, 1)):
            reached = futures.expected(sign * _FAR * basis @ directions[place])[place]
            ratio = max(reached / futures.baseline.mean[place], 1e-6)
            changes[side, place] = sign * np.log(ratio) / _FAR
    better, worse = np.maximum(changes, 0)
    return better, worse


def _method(error: ModelError, is_baseline: bool) -> Note:
    economy = "the economy, " if is_baseline else ""
    given = "" if is_baseline else " It takes the scenario as given."
    text = (
        f"The {CONFIDENCE:.0%} range allows for {economy}the estimates, chance in which loans "
        f"default, and the common factor. LGD's log odds may miss by {error.lgd:.2f}.{given}"
    )
    return Note(text, "method")
