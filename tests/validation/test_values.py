"""Every column of backtests, comparisons and curves, from the file's rows and statsmodels."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from scipy.special import expit
from sklearn.metrics import log_loss, roc_auc_score

import riskcore
from riskcore import Analysis, BacktestPlan, LossAssumptions, Spec, Study
from riskcore.report import tables
from riskcore.report.model_words import break_summary
from riskcore.validation.curves import pooled_hazards
from tests import small_book
from tests.builders import random_loans, read, until_exit
from tests.small_book import assert_columns

ROWS = random_loans(500, 16).assign(
    kind=lambda rows: np.where(rows["id"] % 3, "house", "flat"),
    rooms=lambda rows: 1 + rows["id"] % 7,
    lgd=lambda rows: (0.2 + rows["id"] % 5 / 10).where(rows["default"] == 1),
)
SPEC = Spec(family="logit", covariates=("score",), baseline="none")
CORRELATION = 0.03
ORIGINS = [8, 12]  # of the complete windows that do not overlap


@cache
def analysis():
    study = Study(
        spec=SPEC,
        loss=LossAssumptions(lgd=0.3, exposure="interest-only"),
        plan=BacktestPlan(first_origin=8, by="kind", correlation=CORRELATION),
    )
    return Analysis(read(ROWS, frequency="quarter"), study)


@cache
def fitted(until, term="score"):
    known = ROWS[ROWS["period"] <= until]
    default = smf.logit(f"default ~ {term}", known).fit(disp=0)
    return default, smf.logit(f"prepaid ~ {term}", known[known["default"] == 0]).fit(disp=0)


@cache
def window(origin, until=None, term="score", steps=4):
    """The loans active at an origin, with their chances by the yearly refit, and their fates."""
    loans = ROWS.query(f"period == {origin} and default + prepaid == 0").set_index("id")
    default, prepay = (each.predict(loans) for each in fitted(until or origin // 4 * 4, term))
    prepay *= 1 - default
    periods_at_risk = (1 - (1 - default - prepay) ** steps) / (default + prepay)
    later = ROWS[ROWS["period"].between(origin + 1, origin + steps)].groupby("id")
    return loans[["origination", "score", "balance", "kind"]].assign(
        pd=default * periods_at_risk,
        prepay=prepay * periods_at_risk,
        bad=later["default"].max(),
        prepaid=later["prepaid"].max(),
        lost=later["lgd"].sum() * loans["balance"],
    )


def at_least(defaults, loans):
    """The binomial tail, averaged over Vasicek's common shock by Gauss and Hermite's rule."""
    shocks, weights = np.polynomial.hermite_e.hermegauss(60)
    probit = stats.norm.ppf(loans["pd"].mean()) + CORRELATION**0.5 * shocks
    rates = stats.norm.cdf(probit / (1 - CORRELATION) ** 0.5)
    return np.average(stats.binom.sf(defaults - 1, len(loans), rates), weights=weights)


def jeffreys(events, trials):
    return stats.beta(events + 0.5, trials - events + 0.5)


def delong_variance(loans, *scores):
    """Of the AUC of one score, or of the difference between two, from every pair of loans."""
    bad = loans["bad"].to_numpy() == 1
    wins = [np.sign(each.to_numpy()[bad, None] - each.to_numpy()[~bad]) / 2 for each in scores]
    pairs = wins[0] - sum(wins[1:])
    return sum(pairs.mean(axis).var(ddof=1) / pairs.shape[1 - axis] for axis in (0, 1))


def scored(loans):
    defaults, predicted, owed = loans["bad"].sum(), loans["pd"].mean(), loans["balance"].sum()
    low, high = jeffreys(defaults, len(loans)).interval(0.95)
    probit = stats.norm.ppf(predicted)
    by_chance = predicted * (1 - predicted) / len(loans) / stats.norm.pdf(probit) ** 2
    band = stats.norm(probit, (CORRELATION + by_chance) ** 0.5).interval(0.95)
    band = stats.norm.cdf(np.array(band) / (1 - CORRELATION) ** 0.5)
    return {
        "loans": len(loans),
        "defaults": defaults,
        "predicted": predicted,
        "predicted_low": band[0],
        "predicted_high": band[1],
        "predicted_prepayment": loans["prepay"].mean(),
        "observed": loans["bad"].mean(),
        "observed_low": low,
        "observed_high": high,
        "observed_prepayment": loans["prepaid"].mean(),
        "auc": roc_auc_score(loans["bad"], loans["pd"]),
        "brier": ((loans["bad"] - loans["pd"]) ** 2).mean(),
        "p_value": min(2 * at_least(defaults, loans), 2 - 2 * at_least(defaults + 1, loans), 1),
        "predicted_loss": 0.3 * loans["pd"] @ loans["balance"] / owed,
        "predicted_lgd": 0.3,
        "observed_loss": loans["lost"].sum() / owed,
        "observed_lgd": loans["lost"].sum() / (loans["bad"] @ loans["balance"]),
        "open_share": 0,
    }


@cache
def complete_windows():
    return pd.DataFrame(scored(window(origin)) for origin in range(8, 13))


def test_each_window_and_each_of_its_segments_has_the_figures_of_its_loans():
    result = analysis().backtest().result
    dates = {"origin": range(8, 13), "until": range(12, 17), "trained_until": [8, 8, 8, 8, 12]}
    assert_columns(result.complete, complete_windows().assign(**dates), rtol=1e-4)
    segments = result.segments.query("origin == 10").sort_values("segment")
    expected = pd.DataFrame(scored(loans) for _, loans in window(10).groupby("kind"))
    assert segments["segment"].tolist() == ["flat", "house"]
    assert_columns(segments, expected, rtol=1e-4)


def test_the_summaries_are_those_of_the_complete_windows():
    done = complete_windows()
    review = analysis().backtest()
    expected = {
        "error": (done["predicted"] - done["observed"]).abs().sum() / done["observed"].sum(),
        "ratio": done["predicted"].sum() / done["observed"].sum(),
        "auc": done["auc"].mean(),
        "brier": done["brier"].mean(),
        "green_share": (done["p_value"] >= 0.05).mean(),
    }
    assert_columns(review.side_by_side[:1], expected, rtol=1e-4)
    forecast, lost = done["predicted_loss"], done["observed_loss"]
    assert [review.result.loss_error, review.result.loss_ratio] == pytest.approx(
        [(forecast - lost).abs().sum() / lost.sum(), forecast.sum() / lost.sum()], rel=1e-4
    )


def test_the_textbook_rival_chains_a_logit_with_four_terms_of_age_and_no_prepayment():
    rows = ROWS.query("period <= 12").eval("age = period - origination")
    formula = "default ~ score + age + I(age**2) + np.log(age) + I(np.log(age)**2)"
    fit = smf.logit(formula, rows).fit(disp=0)
    loans = window(12)
    ages = [
        (12 + step - loans["origination"]).clip(upper=rows["age"].max()) for step in (1, 2, 3, 4)
    ]
    survival = np.prod([1 - fit.predict(loans.assign(age=age)) for age in ages], axis=0)
    found = analysis().backtest().windows.set_index("origin")["Textbook logit"]
    assert found[12] == pytest.approx(1 - survival.mean(), rel=1e-5)


def one_sided(loans):
    size, defaults, predicted = len(loans), loans["bad"].sum(), loans["pd"].mean()
    return {
        "loans": size,
        "defaults": defaults,
        "predicted": predicted,
        "observed": defaults / size,
        "jeffreys_p": jeffreys(defaults, size).cdf(predicted),
        "binomial_p": stats.binom.sf(defaults - 1, size, predicted),
        "correlated_p": at_least(defaults, loans),
    }


def test_the_tests_by_grade_are_of_the_latest_complete_window():
    loans = window(12)
    grades = pd.cut(loans["pd"], [0.005, 0.01, 0.025, 0.05, 0.15, 1], labels=[*"DEFGH"])
    groups = dict(list(loans.groupby(grades, observed=True))) | {"All": loans}
    table = analysis().backtest().tests["Tests by grade, latest complete window"]
    assert table["grade"].tolist() == list(groups)
    assert_columns(table, pd.DataFrame(map(one_sided, groups.values())), rtol=1e-4)


def test_the_tests_by_window_are_of_its_level_its_calibration_and_its_ranking():
    before = window(4, until=8)
    initial = roc_auc_score(before["bad"], before["pd"])

    def tested(loans):
        auc = roc_auc_score(loans["bad"], loans["pd"])
        groups = loans.groupby(pd.qcut(loans["pd"], int(loans["pd"].sum() / 5)), observed=True)
        expected = groups["pd"].sum()
        terms = (groups["bad"].sum() - expected) ** 2 / expected / (1 - groups["pd"].mean())
        return {name: one_sided(loans)[name] for name in ("jeffreys_p", "correlated_p")} | {
            "hosmer_lemeshow_p": stats.chi2.sf(terms.sum(), len(terms)),
            "auc": auc,
            "auc_decline_p": stats.norm.cdf(
                auc, initial, delong_variance(loans, loans["pd"]) ** 0.5
            ),
        }

    expected = pd.DataFrame(tested(window(origin)) for origin in ORIGINS).assign(origin=ORIGINS)
    assert_columns(analysis().backtest().tests["Tests by window"], expected, rtol=1e-4)


def test_misses_by_period_and_by_segment_set_defaults_against_those_expected():
    loans = pd.concat(window(origin).assign(origin=origin) for origin in ORIGINS)

    def misses(by):
        groups = loans.assign(variance=loans["pd"] * (1 - loans["pd"])).groupby(by)
        defaults, expected, variance = (groups[name].sum() for name in ("bad", "pd", "variance"))
        counts = {"loans": groups.size(), "defaults": defaults, "expected": expected}
        return counts | {"ratio": defaults / expected, "z": (defaults - expected) / variance**0.5}

    worst, over_time = analysis().backtest().misses.values()
    assert_columns(over_time[:2], misses("origin"), rtol=1e-4)
    assert worst["z"].abs().is_monotonic_decreasing
    kinds = worst[worst["name"] == "kind"].set_index("segment")
    assert_columns(kinds, pd.DataFrame(misses("kind")).loc[kinds.index], rtol=1e-4)


def test_the_drift_has_each_refits_estimates():
    expected = pd.concat(
        pd.DataFrame({"estimate": fit.params, "std_error": fit.bse, "trained_until": until})
        for until in (8, 12, 16)
        for fit in fitted(until)[:1]
    )
    assert_columns(analysis().backtest().drift, expected, rtol=1e-5)


def test_a_past_book_runs_off_as_forecast_then_and_as_it_fared():
    means = [
        window(8, steps=step)[["pd", "prepay", "bad", "prepaid"]].mean() for step in range(1, 9)
    ]
    names = ["predicted_default", "predicted_prepayment", "observed_default", "observed_prepayment"]
    expected = pd.DataFrame(means).set_axis(names, axis=1).assign(step=range(1, 9))
    assert_columns(analysis().backtest().run_off(8), expected, rtol=1e-5)


def test_a_comparison_by_date_scores_the_last_year_by_a_fit_to_the_first_eleven_quarters():
    terms = ("score", "rooms")
    specs = {term: Spec(family="logit", covariates=(term,), baseline="none") for term in terms}
    result = analysis().comparison(specs, split="date")
    best = window(12, 11)

    def compared(term):
        loans = window(12, 11, term)
        bad, pds = loans["bad"], loans["pd"]
        auc = roc_auc_score(bad, pds)
        low, high = stats.norm.interval(0.95, auc, delong_variance(loans, pds) ** 0.5)
        gap = roc_auc_score(bad, best["pd"]) - auc
        error = delong_variance(loans, pds, best["pd"]) ** 0.5 or np.nan
        return {
            "terms": 2,
            "aic": fitted(11, term)[0].aic,
            "auc": auc,
            "auc_low": low,
            "auc_high": high,
            "gini": 2 * auc - 1,
            "p_against_best": 2 * stats.norm.sf(gap / error),
            "ks": stats.ks_2samp(pds[bad == 1], pds[bad == 0]).statistic,
            "brier": ((bad - pds) ** 2).mean(),
            "base_brier": bad.var(ddof=0),
            "log_loss": log_loss(bad, pds),
        }

    assert_columns(result.table, pd.DataFrame(map(compared, terms)), rtol=1e-5)
    cells = pd.crosstab(best["pd"] < 0.1, best["bad"])
    assert_columns(
        result.confusion("score", 0.1), {"defaulted": cells[1], "did_not_default": cells[0]}
    )
    fits = [fitted(16, term)[0] for term in terms]
    expected = pd.concat(
        pd.DataFrame({"estimate": fit.params, "std_error": fit.bse, "p_value": fit.pvalues})
        for fit in fits
    )
    assert_columns(analysis().estimates(specs), expected, rtol=1e-5)


def test_the_life_table_has_each_ages_hazards_their_bands_and_what_the_model_expected():
    rows = small_book.AT_RISK.merge(small_book.MACRO)
    rows["hazard"] = expit(2 - 0.01 * rows["score"] + 0.1 * rows["unemployment"])
    ages = rows.groupby(rows["quarter"] - rows["origination"])
    size, exits, fitted = ages.size(), ages[["default", "prepaid"]].sum(), ages["hazard"].mean()
    hazards = exits.div(size, axis=0)
    survival = (1 - hazards.sum(axis=1)).cumprod()
    fitted_prepayment = (1 - fitted) * small_book.PREPAYMENT
    fitted_survival = (1 - fitted - fitted_prepayment).cumprod()
    expected = {
        "age": size.index,
        "at_risk": size,
        "defaults": exits["default"],
        "prepayments": exits["prepaid"],
        "survival": survival,
        "cumulative_prepayment": (survival.shift(fill_value=1) * hazards["prepaid"]).cumsum(),
        "fitted_hazard": fitted,
        "fitted_prepayment_hazard": fitted_prepayment,
        "fitted_survival": fitted_survival,
        "fitted_kaplan_meier": (1 - fitted).cumprod(),
        "fitted_cumulative_default": (fitted_survival.shift(fill_value=1) * fitted).cumsum(),
    }
    for name, exit in (("hazard", "default"), ("prepayment_hazard", "prepaid")):
        low, high = jeffreys(exits[exit], size).interval(0.95)
        expected |= {
            name: hazards[exit],
            f"{name}_low": low * (exits[exit] > 0),
            f"{name}_high": high,
        }
    table = small_book.analysis().curves()
    assert_columns(table, expected)

    gone = exits.sum(axis=1)
    greenwood = (gone / size / (size - gone)).cumsum()[survival < 1]
    power = np.exp(1.959964 * greenwood**0.5 / -np.log(survival[greenwood.index]))
    limits = {"survival_low": survival**power, "survival_high": survival ** (1 / power)}
    assert_columns(table.set_index("age").loc[power.index], pd.DataFrame(limits).loc[power.index])


def test_until_the_first_prepayment_cumulative_default_has_greenwoods_band():
    """Of 40 loans, 4 default at age 1 and 6 at age 2."""
    rows = pd.DataFrame({"id": np.arange(40).repeat(2), "period": [1, 2] * 40, "origination": 0})
    rows = rows.assign(default=1 * (rows["id"] < 6 * rows["period"] - 2), prepaid=0)
    table = riskcore.hazard_curves(read(until_exit(rows)))
    share = np.array([0.1, 0.25])
    power = np.exp(1.959964 * (share * (1 - share) / 40) ** 0.5 / share / -np.log(share))
    limits = {
        "cumulative_default_low": share**power,
        "cumulative_default_high": share ** (1 / power),
    }
    assert_columns(table, limits)


def test_the_typical_loans_curve_at_each_quintile_chains_that_values_hazard():
    middles = window(16)["score"].quantile([0.1, 0.3, 0.5, 0.7, 0.9], interpolation="nearest")
    assert analysis().what_if_curves("score")["value"].unique() == pytest.approx(middles, abs=1)
    table = small_book.analysis().what_if_curves("score")
    default = expit(2.7 - 0.01 * table["value"])
    leaves = default + (1 - default) * small_book.PREPAYMENT
    assert_columns(table, {"cumulative_pd": default / leaves * (1 - (1 - leaves) ** table["step"])})


def test_pds_by_period_are_laid_out_once_a_year_back_from_the_last():
    analysed = small_book.analysis()
    long = pd.DataFrame({"value": [600.0] * 6 + [700.0] * 6, "period": [*range(1, 7)] * 2})
    table = tables.by_period(long.assign(pd=np.arange(12) / 100), analysed.portfolio.calendar)
    expected = {"period": [2, 6], "PD at 600": [0.01, 0.05], "PD at 700": [0.07, 0.11]}
    assert table.to_dict("list") == expected


@cache
def arrears():
    """Monthly rows in which a low score rolls on more often, each with the state that it left."""
    random = np.random.default_rng(0)
    score, late, months = random.normal(700, 50, 200).round(), np.zeros(200, int), []
    for period in range(1, 21):
        rolls = random.random(200) < expit(np.where(late, 0, -2.5) - (score - 700) / 50)
        state = {
            "before": late,
            "late": np.where(rolls, late + 1, late * random.integers(0, 2, 200)),
        }
        months.append(pd.DataFrame({"id": range(200), "period": period, "score": score} | state))
        late = state["late"]
    rows = pd.concat(months).sort_values(["id", "period"], ignore_index=True)
    rows["default"] = 1 * (rows["late"] == 3)
    rows["prepaid"] = 1 * ((rows["late"] == 0) & (random.random(len(rows)) < 0.02))
    rows = until_exit(rows).assign(origination=0, pd=lambda rows: expit(12 - rows["score"] / 50))
    file = rows.assign(days_past_due=30 * rows["late"]).drop(columns=["before", "late", "default"])
    rows["rolled"] = rows["late"] > rows["before"]
    return rows, Analysis(read(file), Study(spec=SPEC))


def test_roll_rates_and_the_scores_of_movers_and_stayers_are_a_cross_table():
    rows, analysed = arrears()
    shares = pd.crosstab(
        rows["before"], rows["late"].mask(rows["prepaid"] == 1, 4), normalize="index"
    )
    ends = ["current", "1_month_late", "2_months_late", "default", "prepaid"]
    shares.columns = [f"rate_to_{end}" for end in ends]
    assert_columns(analysed.roll_rates(), shares.assign(rows=rows.groupby("before").size()))
    scores = rows.groupby(["rolled", "before"])["score"]
    expected = {"movers": scores.mean()[True], "stayers": scores.mean()[False]}
    expected |= {"movers_sd": scores.std()[True], "stayers_sd": scores.std()[False]}
    assert_columns(analysed.movers_and_stayers(), expected)


def test_the_next_move_counts_its_rows_and_cuts_off_at_the_roll_rate_in_training():
    rows, analysed = arrears()
    result = analysed.next_moves(split="date")
    training, held_out = (
        rows[rows["period"].between(*span)].groupby("before")["rolled"]
        for span in ((1, 14), (15, 20))
    )
    table = result.table.query("model == 'Logit' and sample == 'held out'")
    expected = {
        "rows": held_out.size(),
        "moves": held_out.sum(),
        "base_brier": held_out.var(ddof=0),
    }
    assert_columns(table, expected)
    confusion = result.confusion().query("model == 'Logit' and sample == 'held out'")
    assert_columns(confusion, {"cut_off": training.mean()})


def test_a_comparison_by_state_scores_the_loans_that_were_so_late_at_the_origin():
    rows, analysed = arrears()
    loans = rows.query("period == 14 and default + prepaid == 0")
    loans = loans.assign(bad=loans["id"].isin(rows.query("default == 1")["id"]))
    typed = Spec(
        family="typed", coefficients={"Intercept": 12, "score": -0.02}, coefficient_periods=6
    )
    expected = pd.DataFrame(
        {
            "loans": len(each),
            "observed": each["bad"].mean(),
            "predicted": each["pd"].mean(),
            "auc": roc_auc_score(each["bad"], each["pd"]),
            "brier": ((each["bad"] - each["pd"]) ** 2).mean(),
        }
        for _, each in loans.groupby("late")
    )
    result = analysed.comparison({"Typed": typed}, horizon=6, split="date")
    assert_columns(result.by_state, expected, rtol=1e-5)


def test_a_break_is_dated_where_the_default_rate_leaps():
    calm = (ROWS["period"] <= 11) & (ROWS["id"] % 4 > 0)
    leaping = read(ROWS.assign(default=ROWS["default"].mask(calm, 0)), frequency="quarter")
    found = Analysis(
        leaping, Study(spec=SPEC, plan=BacktestPlan(first_origin=12))
    ).structural_break()
    assert found.period == pytest.approx(11, abs=1)  # only the deciles of the defaults are tried
    assert f"most clearly after period {found.period}" in break_summary(found)


def test_many_ages_are_pooled_by_their_loans_at_risk():
    ages = np.arange(1, 81)
    at_risk, defaults = np.where(ages % 2, 300, 100), np.where(ages % 2, 3, 5)
    counts = {"age": ages, "at_risk": at_risk, "defaults": defaults, "prepayments": 0}
    table = pd.DataFrame({"segment": "All", **counts, "hazard": defaults / at_risk})
    pooled = pooled_hazards(table.assign(fitted_hazard=np.where(ages % 2, 0.02, 0.06)))
    assert len(pooled) == 40
    first = pooled.loc[0, ["age", "at_risk", "hazard", "fitted_hazard"]].tolist()
    assert first == pytest.approx([1.2, 400, 8 / 400, 12 / 400])
    assert pooled["hazard_low"][0] < 0.02 < pooled["hazard_high"][0] < 0.04
    pd.testing.assert_frame_equal(pooled_hazards(table.head(40)), table.head(40))
