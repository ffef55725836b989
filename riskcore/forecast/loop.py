"""The compiled loop over a model's tables. `tables.py` fills them, and says what each holds.

Each function takes one loan at a time, with short inner loops over its steps in single precision,
which the processor does several at once. Results are loans by steps, and zero after maturity.
Importing this module compiles it, or loads it from numba's cache.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

f32 = np.float32
_ARITHMETIC = {"contract", "arcp", "nsz", "reassoc"}  # may be reordered, but NaN keeps its meaning
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": _ARITHMETIC, "error_model": "numpy"}
_inline = numba.njit(inline="always", **_OPTIONS)
_helper = numba.njit(**_OPTIONS)


def _compiled(signature: str) -> Callable[[Any], Any]:
    def compile_now(function: Any) -> Any:
        try:
            return numba.njit(signature, cache=True, **_OPTIONS)(function)
        except (RuntimeError, OSError):  # no folder can be written to, so nothing is cached
            return numba.njit(signature, **_OPTIONS)(function)

    return compile_now


# The C library's exp and log take one number at a time. These polynomials are good to 2e-7.


@_inline
def _exp(x: Any) -> Any:
    x = min(max(x, f32(-80)), f32(35))
    power = np.floor(x * f32(1.442695041) + f32(0.5))
    r = f32(np.float64(x) - np.float64(power) * 0.6931471805599453)
    series = f32(1 / 24) + r * (f32(1 / 120) + r * (f32(1 / 720) + r * f32(1 / 5040)))
    series = f32(1) + r * (f32(1) + r * (f32(0.5) + r * (f32(1 / 6) + r * series)))
    return series * np.int32((np.int32(power) + 127) << 23).view(f32)


@_inline
def _log(x: Any) -> Any:
    bits = f32(x).view(np.int32)
    power = np.int32(bits - 0x3F3504F3) >> 23  # which leaves a mantissa from 0.71 to 1.41
    mantissa = np.int32(bits - (power << 23)).view(f32)
    z = (mantissa - f32(1)) / (mantissa + f32(1))
    q = z * z
    series = f32(2) + q * (f32(2 / 3) + q * (f32(2 / 5) + q * f32(2 / 7)))
    return z * series + f32(power) * f32(0.6931471806)


@_inline
def _principal_share(rate: float, payments: float) -> float:
    rate = rate if abs(rate) > 1e-12 else 1e-12
    return min(rate / math.expm1(math.log1p(rate) * payments), 1.0)


@_helper
def _follow_contract(loan: Any, market: Any, per_year: int, steps: int, path: Any) -> None:
    """From step 0: the rate, the balance as a share of today's, and the payment shock."""
    age, left, rate, next_reset, reset_every, margin, cap, floor, reset_cap = loan[:9]
    interest_only, balloon, level_principal, first_rate, first_reset, first_only = loan[9:15]
    term_at_change, first_instalment = loan[15], loan[16]
    rates, outstanding, shocks = path[0], path[1], path[2]
    rates[0], outstanding[0] = rate, 1
    share, principal, shock, periodic = 1.0, 0.0, 0.0, 0.0
    step = 1
    while step <= steps:
        if step >= next_reset:
            index = market[min(int(next_reset), len(market) - 1)]
            if not math.isnan(index):
                target = min(max(index + margin, floor), cap)
                rate = min(max(target, rate - reset_cap), rate + reset_cap)
            next_reset += reset_every
        # The terms now stand until the next reset, or the end of interest-only.
        until = min(steps + 1.0, next_reset)
        for change in (interest_only + 1 - age, first_only + 1 - age, first_reset - age):
            until = min(until, math.floor(change)) if step + 1 <= change < until else until
        periodic = rate / (100 * per_year)
        payments = max(left - step + 1, 1.0)
        principal = 1 / payments if level_principal else _principal_share(periodic, payments)
        principal *= share * (age + step > interest_only)
        growth = 1.0 if level_principal else 1 + periodic
        if first_instalment > 0:
            paying = periodic if age + step >= first_reset else first_rate
            repaying = _principal_share(paying, term_at_change) * (age + step > first_only)
            shock = max(100 * ((paying + repaying) / first_instalment - 1), 0.0)
        stop = max(math.ceil(until), step + 1)
        for each in range(step, stop):
            share -= principal
            principal *= growth
            rates[each], shocks[each] = rate, shock
            outstanding[each] = balloon + (1 - balloon) * max(share, 0.0) if each < left else 0
        step = stop


@_helper
def _chances(
    log_odds: Any, multiplier: Any, complementary: bool, steps: int
) -> None:  # fmt: skip
    """In place, from an equation's predictor to its chance, with its odds times the factor's."""
    if complementary:
        for t in range(steps):
            x = _exp(log_odds[t])
            small = x * (f32(1) + x * (f32(0.5) + x * (f32(1 / 6) + x * f32(1 / 24))))
            odds = (small if x < f32(0.05) else _exp(x) - f32(1)) * multiplier[t]
            log_odds[t] = odds / (f32(1) + odds)
    else:
        for t in range(steps):
            odds = _exp(log_odds[t]) * multiplier[t]
            log_odds[t] = odds / (f32(1) + odds)


@_inline
def _moves(chances: Any, first: int, t: int) -> tuple[float, float, float, float]:
    """From one state: a loan may roll on; if not, prepay; if not, cure; and otherwise it stays."""
    rolls = np.float64(chances[first, t])
    prepays = (1 - rolls) * chances[first + 1, t]
    cures = (1 - rolls - prepays) * chances[first + 2, t]
    return rolls, prepays, cures, 1 - rolls - prepays - cures


@_helper
def _through_states(
    chances: Any, lands: Any, start: int, steps: int, default: Any, prepayment: Any
) -> None:
    """The hazards of a loan that is in one of three states today, and may pass through all."""
    current, one, two = 1.0 * (start == 0), 1.0 * (start == 1), 1.0 * (start == 2)
    _, to_one, to_two, at_once = lands[0]
    one_on, one_out, two_back, two_down = lands[1, 2], lands[1, 3], lands[2, 0], lands[2, 1]
    for t in range(steps):
        rolls_0, prepays_0, _, stays_0 = _moves(chances, 0, t)
        rolls_1, prepays_1, cures_1, stays_1 = _moves(chances, 3, t)
        rolls_2, prepays_2, cures_2, stays_2 = _moves(chances, 6, t)
        share = 1 / (current + one + two + 1e-300)
        defaults = current * rolls_0 * at_once + one * rolls_1 * one_out + two * rolls_2
        default[t] = share * defaults
        prepayment[t] = share * (current * prepays_0 + one * prepays_1 + two * prepays_2)
        current, one, two = (
            current * stays_0 + one * cures_1 + two * (cures_2 * two_back),
            current * (rolls_0 * to_one) + one * stays_1 + two * (cures_2 * two_down),
            current * (rolls_0 * to_two) + one * (rolls_1 * one_on) + two * stays_2,
        )


@_compiled(
    "void(f8[:, ::1], i8[:, ::1], f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[:, :, ::1], f4[:, ::1],"
    " f4[:, ::1], f4[:, :, ::1], f4[:, ::1], f4[:, :, ::1], f4[:, ::1], f8[:, ::1], b1, i8,"
    " f4[:, :, ::1])"
)
def hazards(
    contracts: Any, places: Any, static: Any, today: Any, by_age: Any, by_period: Any, prices: Any,
    market: Any, slopes: Any, multipliers: Any, others: Any, constants: Any, lands: Any,
    complementary: bool, per_year: int, results: Any,
) -> None:  # fmt: skip
    """Into `results`: the hazards of default and prepayment, and the share outstanding."""
    equations, most = static.shape[1], results.shape[2]
    path = np.zeros((3, most + places[:, 3].max() + 1), f32)
    moving = np.zeros((4, most), f32)
    chances = np.zeros((9, most), f32)
    for equation in range(equations):
        chances[equation] = constants[0, equation]
    for loan in range(len(static)):
        group, age, state, elapsed, steps = places[loan]
        steps = min(steps, most)
        _follow_contract(contracts[loan], market[group], per_year, elapsed + steps, path)
        rates, outstanding = path[0, elapsed + 1 :], path[1, elapsed + 1 :]
        shocks, values = path[2, elapsed + 1 :], today[loan]
        last = prices.shape[1] - 1
        for t in range(steps):
            moving[0, t] = values[0] * outstanding[t] / prices[group, min(t + 1, last)]
            moving[1, t] = rates[t] - market[group, min(t + 1, last)]
        for t in range(steps):
            moving[2, t], moving[3, t] = shocks[t], values[3] * outstanding[t]
            results[2, loan, t] = outstanding[t]
        for equation in range(equations):
            if not math.isnan(constants[0, equation]):
                continue
            log_odds, own = chances[equation], static[loan, equation]
            ages, periods = by_age[equation, age:], by_period[group, equation]
            changing = min(steps, len(periods))
            for t in range(changing):
                log_odds[t] = own + ages[t] + periods[t]
            for t in range(changing, steps):
                log_odds[t] = own + ages[t] + periods[changing - 1]
            for place in range(4):
                slope, low, high = slopes[equation, place]
                if slope != 0 and not math.isnan(values[place]):
                    for t in range(steps):
                        log_odds[t] += slope * min(max(moving[place, t], low), high)
            if others.size:
                for t in range(steps):
                    log_odds[t] += others[equation, loan, t]
            _chances(log_odds, multipliers[equation], complementary, steps)
        _through_states(chances, lands, state, steps, results[0, loan], results[1, loan])


@_compiled("void(i8[::1], f4[:, ::1], f4[:, ::1], f4[:, ::1])")
def chain(left: Any, default: Any, prepayment: Any, survival: Any) -> None:
    """In place, from hazards to the chances of each exit. No loan exits after its maturity."""
    for loan in range(len(left)):
        alive = 1.0
        for t in range(default.shape[1]):
            hazard, other = (
                (default[loan, t], prepayment[loan, t]) if t < left[loan] else (f32(0), f32(0))
            )
            default[loan, t], prepayment[loan, t] = alive * hazard, alive * other
            alive *= 1.0 - hazard - other
            survival[loan, t] = alive


@_compiled(
    "void(i8[:, ::1], f4[:, ::1], f4[:, :, ::1], f4[::1], f4[:, ::1], f4[:, ::1], f4[:, :, ::1])"
)
def losses(
    places: Any, loans: Any, by_period: Any, curve: Any, default: Any, outstanding: Any,
    results: Any,
) -> None:  # fmt: skip
    """Into `results`: the exposure that defaults, the loss on it, and that loss discounted."""
    level, loss_slope, cure_slope, assumed_ltv = curve
    opening = np.ones(default.shape[1] + 1, f32)
    for loan in range(len(loans)):
        balance, ltv, loss_odds, cure_odds, force = loans[loan]
        group, steps = places[loan, 0], min(places[loan, 4], default.shape[1])
        prices, until_sale = by_period[group, 0], by_period[group, 1]
        defaulted, lost, discounted = results[0, loan], results[1, loan], results[2, loan]
        for t in range(steps):
            opening[t + 1] = outstanding[loan, t]
        known = not math.isnan(ltv)
        for t in range(steps):
            log_ltv = _log(max(ltv * opening[t] / prices[t] if known else assumed_ltv, f32(1e-3)))
            against_loss = _exp(-loss_odds - loss_slope * (log_ltv - until_sale[t]))
            for_cure = _exp(cure_odds + cure_slope * log_ltv)
            lost[t] = level / ((f32(1) + against_loss) * (f32(1) + for_cure))
        for t in range(steps):
            defaulted[t] = default[loan, t] * balance * opening[t]
        for t in range(steps):
            lost[t] *= defaulted[t]
            discounted[t] = lost[t] * _exp(-force * f32(t + 1))
