"""What a reader should know about a projection."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from riskcore.compute import Flags
from riskcore.data import columns as c
from riskcore.data.economy import Economy
from riskcore.data.extraordinary import episodes, starts_in_a_leap
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import ASSUMED_LEAST_YEARS_LEFT, ASSUMED_TERM_YEARS, Rows
from riskcore.data.rules import Rule
from riskcore.forecast.adjustments import Adjustment, CommonFactor
from riskcore.messages import Caution, Kind, Note, Remedy, listing
from riskcore.models.model import Model
from riskcore.models.terms.encoding import Categorical, Numeric
from riskcore.scenarios.scenario import Scenario, series_name

OF_SCENARIO = "scenario"  # the subject of a note that is to be led by its scenario's name
_RANGE_MARGIN = 0.02  # the share of its training range by which a term may leave it
_FALL_MARGIN = 0.02  # how much further than in the data house prices may fall
_DOWNTURN_FALL = 0.05
_SLIGHT_SHOCK = 0.1  # points; less is likely to be a fraction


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
        "house value": "moves with house prices",
        "payment shock": "follows the contract, under the scenario's market rate",
        "incentive": "the loan's rate less the scenario's market rate",
    }.get(covariate.kind, f"moves with the scheduled balance{prices}")


class _Gap(NamedTuple):
    """Something that is amiss with some loans. `text` follows their number in a note."""

    text: str
    kind: Kind
    subject: str


def loan_caveats(model: Model, portfolio: Portfolio, whole: Portfolio) -> list[Note]:
    """Active loans that the model or the data cannot fully describe."""
    origin = portfolio.periods[-1]

    def tally(part: Partition) -> dict[_Gap, int]:
        rows = Rows.history(portfolio, part, part.active_at(origin))
        gaps = [*_contract_gaps(rows), *_covariate_gaps(model, rows)]
        return {gap: int(flags.sum()) for gap, flags in gaps}

    totals: Counter[_Gap] = Counter()
    for counts in portfolio.map(tally):
        totals.update(counts)
    notes = [
        Note(f"Of the active loans, {loans:,} {gap.text}.", gap.kind, gap.subject)
        for gap, loans in totals.items()
        if loans
    ]
    if held := [name for name in model.covariates if name in whole.changing]:
        text = f"Held at the last reported value: {listing(held, 10)}."
        notes.append(Note(text, "assumption", subject=", ".join(held)))
    return notes


def _contract_gaps(rows: Rows) -> Iterator[tuple[_Gap, Flags]]:
    remaining = rows.own(c.REMAINING)
    text = (
        f"have no maturity; they are given {ASSUMED_TERM_YEARS} years from origination, and at "
        f"least {ASSUMED_LEAST_YEARS_LEFT} from now"
    )
    yield _Gap(text, "assumption", "maturity"), np.isnan(remaining)
    text = "are past maturity with a balance; they count as late, and are projected for a year"
    yield _Gap(text, "assumption", "maturity"), remaining < 1
    adjustable = rows.optional(c.FIRST_RESET) > 0
    if "market_rate" in rows.economy.roles:
        text = "have adjustable rates, which reset to the market rate plus their margin"
        yield _Gap(text, "method", "first_reset"), adjustable
        text = "have an adjustable rate and no margin; they keep today's distance from the market"
        yield _Gap(text, "assumption", "margin"), adjustable & np.isnan(rows.optional(c.MARGIN))
    else:
        text = "have adjustable rates, which stay as they are, since there is no market rate"
        yield _Gap(text, "assumption", "first_reset"), adjustable
    text = "have no balance; they add nothing to exposure or loss"
    yield _Gap(text, "left out", "balance"), np.isnan(rows.own(c.BALANCE))
    text = "have no interest rate; it is taken as zero"
    yield _Gap(text, "assumption", "rate"), np.isnan(rows.own(c.RATE))


def _covariate_gaps(model: Model, rows: Rows) -> Iterator[tuple[_Gap, Flags]]:
    for encoding in model.encodings:
        name = encoding.term.name
        if isinstance(encoding, Categorical):
            text = f"have a level of '{name}' unseen in training; they get the average effect"
            yield _Gap(text, "extrapolation", name), encoding.read(rows) == len(encoding.levels)
        elif not encoding.has_missing and encoding.term.shape != "bends":
            text = f"lack '{name}', as no training row did; they get the training mean"
            yield _Gap(text, "assumption", name), np.isnan(encoding.read(rows))
        if isinstance(encoding, Numeric) and name == c.LOAN_AGE and encoding.limits:
            oldest = encoding.limits[1]
            text = (
                f"outlive the ages the baseline was fitted to ({oldest:.0f} "
                f"{rows.portfolio.calendar.frequency}s); it is held level from there"
            )
            yield _Gap(text, "extrapolation", name), rows.own(c.AGE) + rows.periods_left > oldest


def path_caveats(
    model: Model, portfolio: Portfolio, part: Partition, paths: list[Economy], steps: int
) -> list[Note]:
    """One warning of all that leaves the range seen in training. `part` is any partition."""
    ahead = portfolio.periods[-1] - part.period[0] + np.arange(1, steps + 1)[:, None]
    beyond: dict[str, str] = {}
    for path in paths:  # the last is the harshest
        rows = Rows(portfolio, part, path.national(), np.zeros(1, int), ahead)
        beyond |= _fall_beyond_history(model, portfolio, path, steps) | _beyond_training(
            model, rows
        )
    text = (
        f"The economy goes beyond what the model has seen, so the result is an extrapolation. "
        f"{' '.join(beyond.values())} Set it beside other models' answers."
    )
    return [Caution(text, "extrapolation", OF_SCENARIO)] if beyond else []


def _beyond_training(model: Model, rows: Rows) -> dict[str, str]:
    found = {}
    for encoding in model.encodings:
        name = encoding.term.name
        if isinstance(encoding, Numeric) and rows.portfolio.covariates[name].is_macro:
            values = encoding.read(rows)
            low, high = encoding.seen
            beyond = np.nan_to_num(np.maximum(low - values, values - high))
            if beyond.max() > _RANGE_MARGIN * (high - low):
                extreme = values.ravel()[beyond.argmax()]
                held = float(np.clip(extreme, *encoding.limits or (-np.inf, np.inf)))
                stops = f"; its effect stops growing at {held:.3g}" if held != extreme else ""
                found[name] = (
                    f"{rows.portfolio.title(name)} reaches {extreme:.3g}, outside the range seen "
                    f"in training ({low:.3g} to {high:.3g}){stops}."
                )
    return found


def _fall_beyond_history(
    model: Model, portfolio: Portfolio, path: Economy, steps: int
) -> dict[str, str]:
    prices = path.roles.get("house_prices", "")
    origin = portfolio.periods[-1]
    if prices not in path.series or path.series[prices].end <= origin:
        return {}
    # A saved model may be scoring a file too short to show what it was trained on.
    saved = any(note.kind == "other data" for note in model.notes)
    first = path.series[prices].start if saved else portfolio.periods[0]
    seen = _deepest_fall(path, prices, first, origin)
    coming = _deepest_fall(path, prices, origin, origin + steps)
    text = f"House prices fall by {coming:.0%}, where the data has a fall of {seen:.0%} at most."
    return {prices: text} if coming > seen + _FALL_MARGIN else {}


def baseline_caveats(baseline: Economy, portfolio: Portfolio, own_view: bool) -> Iterator[Note]:
    """If the forecast starts amid a leap, or house prices fall markedly with no scenario at all."""
    origin = portfolio.periods[-1]
    leaps = episodes(baseline, portfolio.calendar)
    for name in leaps["series"][leaps["last"] == portfolio.calendar.label(origin)]:
        if baseline.series[name].end > origin and not own_view:
            text = (
                f"'{name}' is in the middle of an extraordinary move, so any forecast is fragile. "
                "State your own view as the baseline."
            )
            yield Caution(text, "extrapolation", subject=name)
    if starts_in_a_leap(baseline, portfolio.calendar):
        name = baseline.roles["unemployment"]
        text = (
            f"The history of '{name}' starts at a peak, which passes for ordinary and distorts the "
            "model and the baseline. Load a macro history that starts earlier."
        )
        yield Caution(text, "suspect data", subject=name)
    prices = baseline.roles.get("house_prices")
    if prices:
        fall = _deepest_fall(baseline, prices, origin, baseline.series[prices].end)
        if fall >= _DOWNTURN_FALL:
            text = (
                f"The baseline itself has a downturn, with house prices {fall:.0%} below their "
                "peak. Lifetime figures depend on it."
            )
            yield Note(text, "assumption", subject=prices)


def cycle_notes(adjustments: Sequence[Adjustment]) -> Iterator[Note]:
    """Where the common factor of each step to default stands."""
    if factors := [each for each in adjustments if isinstance(each, CommonFactor)]:
        sizes = listing(f"{np.exp(each.level.value):.2f} for '{each.equation}'" for each in factors)
        text = (
            "The common factor is the part of the credit cycle that the model's terms do not "
            f"explain. Today it multiplies the odds by {sizes}; half of that fades in six years."
        )
        yield Note(text, "method")


def scenario_caveats(
    model: Model, portfolio: Portfolio, scenario: Scenario, path: Economy, drivers: list[str]
) -> list[Note]:
    """Changes in a scenario that cannot reach the result. `drivers` move PD or LGD."""
    notes: list[Note] = []
    changed = scenario.series(path)
    if changed and "horizon" in model.traits.settings:
        text = (
            "The fixed-horizon logit reads its covariates once per horizon, so its first "
            "horizon's PD is the same in every scenario. Stress with another family."
        )
        notes.append(Caution(text, "no effect"))
    for shock in scenario.shocks:
        name = series_name(path, shock.series)
        series = path.series[name]
        text = ""
        if not shock.relative and 0 < abs(shock.change) < 1 and series.compounding:
            text = (
                f"The shock moves '{shock.series}' by {shock.change:g} of an index point. For a "
                f"share of its level, write {100 * shock.change:g}%."
            )
        elif path.role_of(name) in ("unemployment", "market_rate") and not shock.relative:
            if 0 < abs(shock.change) < _SLIGHT_SHOCK * series.point:
                text = (
                    f"The shock moves '{name}' by only {shock.change:g} of a point. Check its unit."
                )
            elif series.values[0, portfolio.periods[-1] - series.start :].min() < 0:
                text = f"The shock takes '{name}' below zero. Check its size."
        notes += [Caution(text, "assumption", shock.series)] if text else []
    unused = [] if scenario.follow else [name for name in changed if name not in drivers]
    felt = {each for name in model.default_covariates for each in portfolio.covariates[name].series}
    # A recession that defaults do not feel must not pass for a stress test.
    for role in ("unemployment", "house_prices"):
        name = path.roles.get(role, "")
        if name in changed and name not in felt:
            text = (
                f"The model's PD does not depend on '{name}', except through prepayment, so this "
                "scenario's change in it is barely felt. Add a term for it to the model."
            )
            notes.append(Caution(text, "no effect", name, Remedy("covariates")))
            unused = [each for each in unused if each != name]
    unused += [name for name in scenario.policies if name not in model.covariates]
    if unused:
        text = f"The model does not use {listing(unused)}, so changing it has no effect."
        severity = Note if set(changed) & set(drivers) else Caution
        notes.append(severity(text, "no effect", subject=", ".join(unused)))
    return notes


def segment_caveats(scenario: Scenario, book: Portfolio) -> Iterator[Note]:
    """How many loans each confined shock reaches."""

    def inside(rule: Rule, part: Partition) -> Flags:
        return Rows.history(book, part, part.active_at(book.periods[-1])).in_segment(rule)

    for shock in scenario.shocks:
        if shock.where and shock.change:
            reached = np.concatenate(book.map(partial(inside, shock.where)))
            text = (
                f"The shock to '{shock.series}' is confined to {shock.where.words}: "
                f"{reached.sum():,} of {len(reached):,} active loans. The paths shown are those "
                "of the others."
            )
            yield Note(text, "method") if reached.any() else Caution(text, "no effect")


def _deepest_fall(economy: Economy, name: str, first: int, last: int) -> float:
    """The largest fall from an earlier peak between two periods, as a fraction."""
    prices = economy.series[name].at(np.arange(first, last + 1))
    return float(np.nanmax(1 - prices / np.fmax.accumulate(prices)))
