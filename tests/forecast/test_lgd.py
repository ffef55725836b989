"""Workouts, however they are booked, and the LGD that is learnt from them."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lifelines import KaplanMeierFitter
from numpy.testing import assert_allclose

from riskcore import Analysis, LossAssumptions, Scenario, Shock, Spec, Study
from riskcore.forecast.lgd import fit_lgd
from riskcore.forecast.lgd_curves import fractional_logit
from riskcore.forecast.resolved import Resolved, censoring_weights
from riskcore.messages import Remedy, Unsupported
from tests.builders import all_rows, loan, read, says

PLAIN = Study(spec=Spec(family="logit", covariates=(), baseline="none"))
BOOKINGS = [
    "monthly", "cumulative", "cumulative, named so", "trailing zeros", "zeros for blanks",
    "negative", "with a recovery", "recoveries apart", "written off the balance",
]  # fmt: skip


def workout(name, start, months, owed, loss, booking="once"):
    """A loan that reaches 90 days at `start`, and is sold so many months later at a `loss`."""
    late = np.maximum(np.arange(1, start + months + 1) - start + 3, 0) * 30
    rows = loan(name, 1, start + months, days_past_due=late, balance=float(owed), interest_rate=6)
    rows = rows.drop(columns=["default", "prepaid"]).assign(current_ltv=60 + loss / owed * 90)
    rows["exit"] = [None] * (len(rows) - 1) + ["Foreclosed"]
    parts = np.full(len(rows), np.nan)
    parts[-1] = loss
    if booking in ("monthly", "written off the balance") or "cumulative" in booking:
        parts[-3:] = loss * np.array([0.5, 0.2, 0.3])
    if booking == "written off the balance":
        rows["balance"] -= np.nan_to_num(parts).cumsum()
    if "cumulative" in booking:
        parts[-3:] = parts[-3:].cumsum()
    if booking == "with a recovery":
        parts[-2:] = 1.2 * loss, -0.2 * loss
    if booking == "recoveries apart":
        parts[-1] += 500
        rows["recoveries"] = [0] * (len(rows) - 1) + [500]
    if booking == "negative":
        parts = -parts
    rows["realised_loss"] = np.nan_to_num(parts) if booking == "zeros for blanks" else parts
    if booking == "trailing zeros":
        zeros = rows.tail(1).assign(
            period=len(rows) + 1, balance=0, realised_loss=0, days_past_due=0
        )
        rows = pd.concat([rows, zeros.assign(exit=None)])
    names = {"cumulative, named so": "cumulative_loss", "recoveries apart": "write_off"}
    return rows.rename(columns={"realised_loss": names.get(booking, "realised_loss")})


def book(cases, booking="once", *more):
    today = {"balance": 100_000.0, "interest_rate": 6, "current_ltv": 90}
    living = [
        loan(name, 1, 40, days_past_due=late, **today).drop(columns=["default", "prepaid"])
        for name, late in (("good", 0), ("bad", np.maximum(np.arange(40) - 32, 0) * 30))
    ]
    sold = [
        workout(f"sold {n}", start, months, 1000 * size, round(1000 * size * share), booking)
        for n, (start, months, size, share) in enumerate(cases)
    ]
    return read(*sold, *living, *more)


case = st.tuples(st.integers(4, 20), st.integers(3, 15), st.integers(50, 500), st.floats(0.05, 0.7))


@pytest.mark.parametrize("booking", BOOKINGS)
@settings(max_examples=5)
@given(st.lists(case, min_size=12, max_size=20))
def test_every_way_of_booking_a_loss_is_read_as_that_loss(booking, cases):
    lgds = [round(1000 * size * share) / (1000 * size) / 1.005**t for _, t, size, share in cases]
    assert_allclose(sorted(Resolved.of(book(cases, booking)).table["lgd"]), sorted(lgds), rtol=1e-4)


@cache
def provisions_if_booked(booking):
    cases = [(4 + n, 3 + n * 5 % 12, 50 + 30 * n, 0.05 + n * 7 % 13 / 20) for n in range(14)]
    return Analysis(book(cases, booking), PLAIN).provisions()


@pytest.mark.parametrize("booking", BOOKINGS)
def test_ways_of_booking_the_same_losses_give_the_same_allowance(booking):
    once, other = map(provisions_if_booked, ("once", booking))
    assert once.by_loan["allowance"].min() > 0
    assert other.by_loan["stage"].tolist() == once.by_loan["stage"].tolist()
    assert_allclose(other.by_loan["allowance"], once.by_loan["allowance"], rtol=1e-4)


def test_losses_are_discounted_to_the_default_and_weighted_by_balance():
    resolved = Resolved.of(book([(5, 12, 300, 0.5), (8, 12, 100, 0.1)]))
    assert resolved.mean == pytest.approx((150 + 10) / 400 / 1.005**12)
    assert resolved.unresolved == 1


def test_a_partial_write_off_leaves_the_loan_in_stage_three():
    cases = [(5, 6, 100, 0.4)] * 12
    study = Study(spec=PLAIN.spec, loss=LossAssumptions(lgd_method="constant"))
    whole = workout("part", 30, 10, 100_000, 0).assign(exit=None, realised_loss=np.nan)
    part = whole.copy()
    part.loc[part["period"] >= 38, "balance"] -= 15_000
    part.loc[part["period"] == 38, "realised_loss"] = 15_000
    before, after = (
        Analysis(book(cases, "once", each), study)
        .provisions()
        .by_loan.set_index("loan")
        .loc["part"]
        for each in (whole, part)
    )
    assert (after["stage"], after["exposure"]) == (3, 85_000)
    assert after["allowance"] == pytest.approx(before["allowance"] - 15_000)


def test_weights_for_open_cases_give_kaplan_meiers_distribution():
    random = np.random.default_rng(0)
    lasts, followed = random.integers(1, 20, 300), random.integers(1, 40, 300)
    months, resolved = np.minimum(lasts, followed), lasts <= followed
    weights = censoring_weights(months, resolved) * resolved / len(months)
    curve = KaplanMeierFitter().fit(months, resolved)
    for time in (3, 10, 17):
        assert weights[months <= time].sum() == pytest.approx(1 - curve.predict(time))


def test_open_cases_keep_quick_sales_from_lowering_the_lgd():
    """Half of the cases end in 3 months at 10%, and half in 15 at 50%, whenever they began."""
    rows = [
        workout(f"{start} {months}", start, months, 1000, loss).assign(interest_rate=0)
        for start in range(4, 40)
        for months, loss in ((3, 100), (15, 500))
    ]
    resolved = Resolved.of(read(pd.concat(rows).query("period <= 40")))
    assert resolved.table["lgd"].mean() < 0.26
    assert resolved.mean == pytest.approx(0.3, abs=0.005)


def test_the_weighted_fractional_logit_equals_r():
    """m <- glm(y ~ log(ltv), quasibinomial, weights = w); sandwich::vcovHC(m, "HC0")"""
    n = np.arange(80)
    ltv = (50.0 + n) / 100
    shares = np.clip(ltv - 0.55 + n * 7 % 11 / 15, 0, 1)
    found = fractional_logit(shares, np.column_stack([n**0, np.log(ltv)]), 1.0 + n % 5)
    assert_allclose(found, [[1.263872203, 3.416280107], [0.151220683, 0.477505103]], rtol=1e-5)


def resolved_defaults(ltv, lgd, **more):
    table = {"id": np.arange(len(ltv)), "period": 2, "origination": 0, "current_ltv": ltv} | more
    before = pd.DataFrame(table | {"period": 1, "default": 0})
    return read(before, pd.DataFrame(table | {"default": 1, "lgd": lgd}))


def test_fitted_lgd_equals_a_fractional_logit_in_r():
    """s <- pmin(pmax(y, 0), 1); m <- glm(s ~ x, quasibinomial), where x is log(ltv / 100)

    trust <- 1 / (1 + sandwich::vcovHC(m, "HC0")[2, 2]); b <- trust * coef(m)[2] + (1 - trust) * 2.5
    glm(s ~ 1 + offset(b * x), quasibinomial). The scale is mean(y) / mean(s).
    """
    n = np.arange(80)
    ltv = 50.0 + n
    portfolio = resolved_defaults(ltv, ltv / 100 - 0.55 + n * 7 % 11 / 15)
    lgd = fit_lgd(portfolio, LossAssumptions(lgd_method="fitted"))
    for fall in (0, 0.25):
        log_odds = 1.235604226 + 3.394078995 * np.log(ltv / 100 / (1 - fall))
        expected = 1.033271601 / (1 + np.exp(-log_odds))
        assert_allclose(np.sort(lgd.of(all_rows(portfolio), fall)[1::2]), expected, rtol=1e-6)


def test_cures_and_other_drivers_are_recovered():
    random = np.random.default_rng(0)
    ltv, investor, noise = (
        random.uniform(0.5, 1.4, 3000),
        random.integers(0, 2, 3000),
        random.random(3000),
    )
    cure = 1 / (1 + np.exp(1 + 2 * np.log(ltv)))
    severity = 1 / (1 + np.exp(0.5 - 2 * np.log(ltv) - 0.8 * investor))
    cured = random.random(3000) < cure
    table = {"id": range(3000), "origination": 0, "current_ltv": 100 * ltv, "balance": 1000}
    rows = pd.DataFrame(table | {"investor": investor, "noise": noise})
    end = {"days_past_due": 120 * ~cured, "exit": np.where(cured, "Prepaid", "Foreclosed")}
    lost = np.where(cured, np.nan, 1000 * random.beta(8 * severity, 8 * (1 - severity)))
    portfolio = read(
        rows.assign(period=1, days_past_due=60),
        rows.assign(period=2, days_past_due=90),
        rows.assign(period=3, realised_loss=lost, **end),
    )
    lgd = fit_lgd(portfolio, LossAssumptions())
    assert [each.name for each in lgd.drivers] == ["investor"]
    history = all_rows(portfolio)
    order = np.argsort(history.own("current_ltv")[::2])
    truth = ((1 - cure) * severity)[np.argsort(ltv)]
    assert_allclose(lgd.of(history)[::2][order], truth, atol=0.03)


@pytest.mark.parametrize(
    ("ltv", "lgd"),
    [
        (np.full(60, 80.0), np.linspace(0.1, 0.5, 60)),
        (np.linspace(60, 120, 60), np.full(60, 0.3)),
        (np.linspace(60, 120, 60), np.linspace(0.5, 0.1, 60)),
    ],
)
def test_the_automatic_lgd_rises_with_ltv_whatever_the_cases(ltv, lgd):
    portfolio = resolved_defaults(ltv, lgd)
    found, rows = fit_lgd(portfolio, LossAssumptions()), all_rows(portfolio)
    assert (found.of(rows, fall=0.25) > 1.05 * found.of(rows)).all()
    assert found.of(rows).mean() == pytest.approx(0.3, abs=0.02)
    with pytest.raises(Unsupported, match="rises with LTV"):
        fit_lgd(portfolio, LossAssumptions(lgd_method="fitted"))


def test_the_automatic_lgd_goes_from_the_shortfall_to_the_files_losses():
    def at_100(cases):
        portfolio = resolved_defaults(np.full(max(cases, 1), 100.0), 0.8 if cases else np.nan)
        return fit_lgd(portfolio, LossAssumptions()).of(all_rows(portfolio))[0]

    houses = np.exp(np.random.default_rng(0).normal(-0.02, 0.2, 100_000))
    shortfall = np.maximum(1.1 - 0.75 * houses / 1.05**1.5, 0).mean()
    assert at_100(0) == pytest.approx(shortfall, abs=0.03)
    assert at_100(6) == pytest.approx((shortfall + 0.8) / 2, abs=0.04)
    assert at_100(600) == pytest.approx(0.8, abs=0.01)


def test_a_defaulter_owes_what_it_did_before_the_payment_that_it_missed():
    terms = {"balance": 1000, "current_ltv": 100, "interest_rate": 0, "maturity": 6}
    portfolio = read(
        loan("a", 1, 2, **terms), loan("b", 1, 2, "default", **terms), frequency="year"
    )
    study = Study(spec=PLAIN.spec, loss=LossAssumptions(lgd_method="collateral"))
    schedule = Analysis(portfolio, study).loan("a").schedule
    assert schedule["exposure"][:2].tolist() == pytest.approx([1000, 750])
    assert schedule["lgd"][:2].tolist() == pytest.approx([1.1 - 0.75, 1.1 - 1])


def test_an_assumed_lgd_is_a_warning_with_a_remedy():
    note = fit_lgd(read(loan("a", 1, 3, "default")), LossAssumptions()).note
    assert (note.severity, note.kind, note.remedy) == ("warning", "assumption", Remedy("lgd"))


def test_a_defaulted_loans_allowance_follows_its_collateral(sample):
    crash = Scenario("Crash", (Shock("house_prices", -0.4, True, ramp=1),))
    analysis = Analysis(sample, PLAIN)
    calm, crashed = (
        each.provisions().stages["allowance"][2]
        for each in (analysis, analysis.with_choices(scenarios=(crash,)))
    )
    assert crashed > 2 * calm


def test_a_longer_time_in_default_raises_the_allowance():
    """Quick cases end at 10% and slow ones at 50%, so a loan that has waited is a slow one."""
    cases = [(5, 3, 100, 0.1), (5, 15, 100, 0.5)] * 30
    waiting = [
        workout(name, start, 40 - start, 100_000, 0).assign(exit=None, realised_loss=np.nan)
        for name, start in (("new", 40), ("old", 30))
    ]
    study = Study(spec=PLAIN.spec, loss=LossAssumptions(lgd_method="constant"))
    held = Analysis(book(cases, "once", *waiting), study).provisions().by_loan.set_index("loan")
    assert held.loc["new", "allowance"] == pytest.approx(
        1e5 * (0.05 / 1.005**3 + 0.25 / 1.005**15), rel=0.03
    )
    assert held.loc["old", "allowance"] == pytest.approx(1e5 * 0.5 / 1.005**5, rel=0.03)


def test_defaults_that_the_file_drops_are_a_warning():
    dropped = workout("gone", 20, 1, 70_000, 0).assign(exit=None, realised_loss=np.nan)
    held = Analysis(book([(5, 6, 100, 0.4)] * 12, "once", dropped), PLAIN).provisions()
    assert says(held, "drops loans in default", "1 loan", "70,000")


def test_recoveries_beside_a_net_loss_are_not_taken_off_silently():
    rows = workout("a", 5, 6, 1000, 400).assign(recoveries=10)
    assert says(read(rows), "'realised_loss' is taken as net of 'recoveries'")
    assert not says(read(rows, roles={"recovery": "recoveries"}), "taken as net")


def test_a_liquidation_with_a_blank_loss_is_a_warning():
    blank = workout("blank", 5, 6, 1000, 0).assign(realised_loss=np.nan)
    assert says(book([(5, 6, 100, 0.4)], "once", blank), "no loss recorded", "1 loan")


def test_losses_in_thousands_are_not_taken_for_a_tiny_lgd():
    note = fit_lgd(book([(5, 6, 5000, 0.0004)] * 12), LossAssumptions()).note
    assert note.severity == "warning"
    assert "another unit" in note
