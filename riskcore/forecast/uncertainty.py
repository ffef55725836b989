"""How far the defaults and losses that follow may be from a projection."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from riskcore.compute import Floats
from riskcore.data.rows import Rows
from riskcore.forecast.futures import Futures, moments
from riskcore.forecast.projection import Projector
from riskcore.messages import Note, count
from riskcore.models.correction import outturns_by_period
from riskcore.models.macro_notes import DOWNTURN
from riskcore.models.terms.encoding import Numeric
from riskcore.scenarios.scenario import Scenario

CONFIDENCE = 0.95
# Usual misses, as standard deviations: of the log default rate, and of the log odds of the LGD.
_USUAL_MISSES = (0.2, 0.4)
_USUAL_MISSES_IF_UNTRIED = (0.3, 0.8)  # of a model that has seen no downturn
_USUAL_MISS_YEARS = 3  # the years of record that weigh as much
_SHAPES = (1e6, 2.0)  # of the gamma law of what one default adds: to the count, and to the loss
_LEAST_LGD_ROOM = 0.3  # even an LGD near 1 can be wrong
_RECORD_YEARS = 15
_DRAWS = 40_000
_FAR = 2.0  # standard deviations, at which the economy's effect is measured


@dataclass(frozen=True)
class ModelError:
    """Standard deviations: of the log default rate over a year, and of the LGD's log odds.

    `misses` pools so many `years` of record with the `usual` miss.
    """

    estimates: float
    misses: float
    lgd: float
    usual: float
    years: int

    def parts(self, years_ahead: float, lgd: float) -> dict[str, Floats]:
        """In logs, for defaults and for loss. A level wanders, so misses grow beyond a year."""
        misses = self.misses * np.sqrt(max(years_ahead, 1))
        return {
            "The estimates": np.full(2, self.estimates),
            "Past misses": np.full(2, misses),
            "LGD": np.array([0, self.lgd * np.clip(1 - np.nan_to_num(lgd), _LEAST_LGD_ROOM, 1)]),
        }


def model_error(projector: Projector) -> ModelError:
    """From the model's standard errors, and its record year by year given the economy."""
    tried = projector.model.statistics.get(DOWNTURN, 0) >= 1
    usual, of_lgd = _USUAL_MISSES if tried else _USUAL_MISSES_IF_UNTRIED
    misses, years = _past_misses(projector, usual)
    return ModelError(_error_of_estimates(projector), misses, of_lgd, usual, years)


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


def _past_misses(projector: Projector, usual: float) -> tuple[float, int]:
    """The spread of ln(observed / expected) by year beyond chance, pooled with the usual miss.

    A year counts for less the more of its miss chance could explain.
    """
    portfolio = projector.portfolio
    year = projector.calendar.per_year
    years = min(len(portfolio.periods) // year, _RECORD_YEARS)
    if not years or not portfolio.defaults:
        return usual, 0
    span = (projector.origin - years * year + 1, projector.origin)
    by_period = outturns_by_period(projector.model, portfolio, [span])
    # A half is added to each count, so that none is zero.
    observed, expected = (each.reshape(-1, years, year).sum(axis=-1) + 0.5 for each in by_period)
    squares = np.log(observed / expected).sum(axis=0) ** 2
    chance = (1 / expected).sum(axis=0)
    weights = (usual**2 / (usual**2 + chance)) ** 2
    beyond_chance = max(weights @ (squares - chance), 0)
    pooled = beyond_chance + _USUAL_MISS_YEARS * usual**2
    return float(np.sqrt(pooled / (weights.sum() + _USUAL_MISS_YEARS))), years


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
    parts = error.parts(horizon / projector.calendar.per_year, centre.lgd)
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
        f"default, and the model's misses in {count(error.years, 'year')}, pooled with a usual "
        f"miss of {error.usual:.0%}. LGD's log odds are assumed to miss by {error.lgd:g}.{given}"
    )
    return Note(text, "method")
