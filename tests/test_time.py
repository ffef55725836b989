"""The rules about time."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import riskcore
from riskcore import Spec
from riskcore.data import partition
from riskcore.data.rows import Rows
from riskcore.models.cycle import learn_factors, levels_at
from riskcore.models.families import family_titles
from tests.builders import all_rows, forecast_window, loan, random_loans, read, says


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = riskcore.simulate(tmp_path_factory.mktemp("loans"), loans=2500, seed=3)
    macro = pl.read_csv(folder / "macro.csv", try_parse_dates=True)
    return pl.read_parquet(folder / "loans.parquet"), macro


def scrambled_after(frame, month, keep):
    """Every other column shuffled, and every number rescaled, in later rows."""
    early, late = (
        frame.filter(side) for side in (pl.col("month") <= month, pl.col("month") > month)
    )
    changed = [name for name in frame.columns if name not in keep]
    late = late.with_columns(pl.col(name).shuffle(seed) for seed, name in enumerate(changed))
    return pl.concat([early, late.with_columns(pl.col(pl.Float64) * 1.7)])


SPECS = [
    *(
        Spec(family=family, classes=2)
        for family in list(family_titles())
        if family not in ("logit", "cloglog")
    ),
    Spec(family="logit", baseline="polynomial"),
    Spec(
        family="cloglog",
        covariates=("dti", "region", "current_ltv", "days_past_due", "Rate incentive", "inflation"),
        macro_lag=2,
    ),
]


@pytest.fixture(scope="module")
def worlds(simulated):
    loans, macro = simulated
    # The first origins fall within a leap in unemployment, whose end they cannot know.
    leap = pl.col("month").is_between(pl.date(2023, 3, 1), pl.date(2023, 9, 1))
    macro = macro.with_columns(pl.col("unemployment_rate") + 9 * leap)
    cut = pl.date(2023, 6, 1)
    return [
        riskcore.read(loans, macro),
        riskcore.read(
            scrambled_after(loans, cut, ["loan_id", "month"]),
            scrambled_after(macro, cut, ["month"]),
        ),
        riskcore.read(loans.filter(pl.col("month") <= cut), macro.filter(pl.col("month") <= cut)),
    ]


@pytest.mark.parametrize("spec", SPECS, ids=lambda spec: spec.family)
def test_nothing_after_an_origin_moves_its_forecast(worlds, spec):
    true, scrambled, truncated = (
        riskcore.backtest(world, spec, first_origin="2023-04", refit_every=24)
        .windows["predicted"]
        .tolist()
        for world in worlds
    )
    assert true[:3] == scrambled[:3] == truncated
    assert true[3] != scrambled[3]


def test_nothing_after_an_origin_moves_its_band_or_its_loss(worlds):
    columns = ["correlation", "predicted_low", "predicted_high", "predicted_loss"]
    true, scrambled, truncated = (
        riskcore.backtest(world, horizon=3, first_origin="2021-06").windows[columns]
        for world in worlds
    )
    assert true["correlation"][: len(truncated)].nunique() > 1
    assert_allclose(true[: len(truncated)], truncated, rtol=1e-9)
    assert_allclose(scrambled[: len(truncated)], truncated, rtol=1e-9)


def test_nothing_after_an_origin_moves_its_common_factor(worlds):
    last = worlds[-1].periods[-1]
    model = riskcore.fit(worlds[0].until(last - 6))
    factors = learn_factors(model, worlds[0].until(last - 6))
    true, scrambled, truncated = (
        levels_at(factors, model, each, [last, last + 1]) for each in worlds
    )
    assert true[0] == scrambled[0] == truncated[0]
    assert true[1] != scrambled[1]


def test_nothing_after_a_date_moves_the_range_of_that_date(worlds):
    last = worlds[-1].periods[-1]
    spreads = [riskcore.Analysis(world.until(last)).uncertainty() for world in worlds]
    assert len({(round(each.pd_low, 12), round(each.pd_high, 12)) for each in spreads}) == 1


def test_loans_are_at_risk_only_once_observed():
    early = [loan(n, 0, 2 if n < 2 else 8, "default" if n < 2 else None) for n in range(4)]
    late = [loan(n, 5, 8) for n in range(4, 8)]
    table = riskcore.hazard_curves(read(*early, *late)).set_index("age")
    assert table.loc[2, "hazard"] == 0.5
    assert table.loc[5, "at_risk"] == 6


def test_projected_covariates_equal_what_is_later_recorded(sample):
    """The simulator's loans follow their schedule, so the true macro path must give their rows."""
    part, origin = sample.partitions[0], sample.periods[100]
    later = part.active_at(origin + 18)
    start = part.earlier(later, 18)
    later, start = later[start >= 0], start[start >= 0]
    projected = Rows(sample, part, sample.economy, start, np.array([[18]]))
    recorded = Rows.history(sample, part, later)
    assert len(later) > 100
    for name in ("Loan age", "balance", "current_ltv", "Rate incentive", "gdp_growth"):
        for lag in (0, 3, 20):
            values = np.broadcast_to(projected.lagged(lag).values(name), projected.shape)[0]
            assert_allclose(values, recorded.lagged(lag).values(name), rtol=1e-4, atol=0.15)


def test_indexed_ltv_follows_balance_and_prices():
    rows = loan("a", 1, 2, "default", original_ltv=80, original_balance=100, balance=[90, 50])
    portfolio = read(rows, macro=pd.DataFrame({"period": [0, 1, 2], "hpi": [100, 120, 80]}))
    assert_allclose(all_rows(portfolio).values("Indexed LTV"), [60, 50])


def test_a_lag_counts_periods_and_stays_within_the_loan():
    gappy = loan("b", 1, 4, x=[5, 6, 7, 8]).query("period != 2")
    rows = all_rows(read(loan("a", 1, 2, "default", x=[1, 2]), gappy))
    assert_allclose(rows.lagged(1).values("x"), [np.nan, 1, np.nan, np.nan, 7])


def test_arrears_are_lagged_and_never_held(sample):
    model = riskcore.fit(sample, family="logit", covariates=["days_past_due"], baseline="none")
    assert "Months late (lag 12)" in model.coefficients["term"].tolist()
    assert says(model, "fitted without them")
    part = sample.partitions[0]
    ahead = np.arange(1, 25)[:, None]
    rows = Rows(sample, part, sample.economy, part.active_at(sample.periods[-1]), ahead)
    default, _ = model.hazards(rows)
    assert np.ptp(default[11]) > 0
    assert_allclose(default[12:], sample.defaults / sample.rows)


def test_windows_past_the_data_are_incomplete_and_not_summarised(panel):
    result = riskcore.backtest(panel, Spec(covariates=("score",)), horizon=4, first_origin=33)
    windows = result.windows.set_index("origin")
    assert windows["complete"].tolist() == [True] * 4 + [False] * 4
    assert windows.loc[37:, "observed"].isna().all()
    done = windows.loc[:36]
    assert result.ratio == pytest.approx(done["predicted"].sum() / done["observed"].sum())


def test_hold_outs_split_whole_loans(panel):
    parts = [set(side.partitions[0].column("__loan")) for side in panel.split_loans(0.7)]
    assert not parts[0] & parts[1]
    assert len(parts[0]) + len(parts[1]) == 600
    assert 0.63 < len(parts[0]) / 600 < 0.77


def test_training_can_end_early(panel):
    model = riskcore.fit(panel, covariates=["score"], train_until=20)
    assert model.rows == (panel.partitions[0].period <= 20).sum()


def test_partitioning_changes_no_result(monkeypatch):
    def results():
        portfolio = read(random_loans(1500))
        model = riskcore.fit(portfolio)
        window = forecast_window(model, portfolio, 10, 6, "forecast")
        return len(portfolio.partitions), [
            model.table[["estimate", "std_error", "clustered_std_error"]],
            riskcore.screen(portfolio).table["iv"],
            riskcore.project(model, portfolio).by_loan["lifetime_expected_loss"],
            riskcore.hazard_curves(portfolio, model, by="score")["fitted_survival"],
            np.sort(window.predicted),
        ]

    one, whole = results()
    monkeypatch.setattr(partition, "PARTITION_ROWS", 2000)
    many, parted = results()
    assert (one, many) == (1, 8)
    for a, b in zip(whole, parted, strict=True):
        assert_allclose(a, b, rtol=1e-5)
