"""Every column of the tables that look ahead, against a plain loop over a few invented loans."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import toeplitz
from scipy.optimize import brentq
from scipy.special import expit, logit

import riskcore
from riskcore import (
    Analysis,
    LendingLimit,
    LossAssumptions,
    OptionTerms,
    Overlay,
    Scenario,
    Spec,
    Study,
)
from riskcore.report import tables
from tests.builders import loan, read
from tests.small_book import (
    LGD,
    MACRO,
    ROWS,
    SLUMP,
    STUDY,
    active,
    analysis,
    assert_columns,
    book,
    schedule,
    schedules,
)

PDS = ["pd", "lifetime_pd"]
AMOUNTS = ["exposure", "expected_loss", "lifetime_expected_loss"]


def nine_quarters(jobless):
    return schedules(jobless).query("step <= 9")["lost"].sum()


def headline(jobless):
    loans = active(jobless=jobless)
    rate = nine_quarters(jobless) / loans["balance"].sum()
    return {**loans[PDS].mean(), **loans[AMOUNTS[1:]].sum(), "stress_loss_rate": rate}


@pytest.mark.parametrize(("scenario", "jobless"), [(None, 7), (SLUMP, 10)])
def test_a_projection_has_each_loans_figures_and_their_totals(scenario, jobless):
    loans = active(jobless=jobless)
    result = analysis().projection(scenario)
    assert result.by_loan["loan"].tolist() == loans.index.tolist()
    assert_columns(result.by_loan, loans[["ltv", *PDS, *AMOUNTS]])
    assert_columns(tables.projections([result]), headline(jobless))
    valued = loans.dropna(subset="ltv")
    houses = (valued["balance"] / valued["ltv"]).sum()
    assert result.collateral_cover == pytest.approx(houses / valued["balance"].sum())
    assert result.lgd == pytest.approx(LGD)


def test_the_term_structure_is_the_mean_of_the_chances_and_the_sum_of_the_losses():
    sums = schedules().groupby(["step", "period"], as_index=False).sum(numeric_only=True)
    expected = sums[["step", "period", "expected_loss"]].assign(
        marginal_pd=sums["marginal_pd"] / 10,
        cumulative_pd=sums["marginal_pd"].cumsum() / 10,
        cumulative_prepayment=sums["prepayment"].cumsum() / 10,
        cumulative_expected_loss=sums["expected_loss"].cumsum(),
    )
    assert_columns(analysis().projection().term_structure, expected)


def test_a_projection_by_segment_has_mean_pds_and_summed_amounts():
    table = analysis().segments("region").set_index("segment").sort_index()
    groups = active().groupby("region")
    assert_columns(table, groups[PDS].mean().join(groups[AMOUNTS].sum()))
    assert table["loans"].to_dict() == groups.size().to_dict()


@pytest.mark.parametrize("discount_rate", [None, 0.1])
def test_a_loans_schedule_follows_its_annuity_and_its_hazards(discount_rate):
    steps = schedule(book().assign(score=600).loc["sound"], 7, discount_rate)
    expected = steps.drop(columns=["prepayment", "lost"]).assign(
        cumulative_pd=steps["marginal_pd"].cumsum(),
        cumulative_prepayment=steps["prepayment"].cumsum(),
        interest_rate=0.04,
        lgd=LGD,
    )
    chosen = analysis().with_choices(loss=LossAssumptions(lgd=LGD, discount_rate=discount_rate))
    result = chosen.loan("sound", changes={"score": 600})
    assert_columns(result.schedule, expected)
    assert [result.pd, result.lifetime_pd, result.lifetime_expected_loss] == pytest.approx(
        [*expected["cumulative_pd"].iloc[[3, -1]], steps["expected_loss"].sum()]
    )
    assert (result.grade, result.points) == ("G", points(result.pd))


def test_stages_and_their_triggers_hold_their_loans_and_overlays_go_on_top():
    def totals(groups):
        return groups[["exposure", "allowance"]].sum().assign(loans=groups.size())

    held = analysis().with_choices(overlays=(Overlay("Floods", 500),)).provisions()
    stages = totals(book().groupby("stage"))
    assert_columns(held.stages, stages.assign(coverage=stages["allowance"] / stages["exposure"]))
    reasons = {"slipped": "PD", "late": "late", "later": "late", "cured lately": "probation"}
    triggers = totals(book().groupby(reasons | {"defaulted": "default"}))
    assert_columns(held.triggers.set_index("trigger").sort_index(), triggers)
    assert held.ifrs9 == pytest.approx(book()["allowance"].sum() + 500)
    assert held.cecl == pytest.approx(book()["whole_loss"].sum() + 500)


def test_the_reconciliation_has_the_loans_and_balance_of_each_state():
    states = {
        "performing": ["old", "sound", "no ltv", "slipped", "caught up", "new"],
        "late": ["late", "later"],
        "cured": ["cured lately", "cured a year ago"],
        "defaulted": ["defaulted"],
    }
    lines = analysis().reconciliation().set_index("line")
    for state, names in states.items():
        assert lines.loc[f"of which {state}"].tolist() == [
            len(names),
            book()["balance"][names].sum(),
        ]


def points(pds):
    return np.round(600 + 20 * np.log2((1 - pds) / pds / 50))


def long_run(pds):
    """By the shift in log odds that takes today's mean PD to the long-run rate, as it is given."""
    rate = analysis().capital().by_loan["long_run_pd"].mean()
    shift = brentq(lambda by: expit(logit(active()["pd"]) + by).mean() - rate, -9, 9)
    return expit(logit(pds) + shift)


def test_the_long_run_rate_is_the_mean_of_the_yearly_default_rates():
    """Of 10 loans, 2 default in the year after quarter 1. Of the 9 left at quarter 2, 3 do."""
    ends = [(2, "default"), (4, "default"), (6, "default"), (6, "default"), *[(6, None)] * 6]
    loans = (loan(n, 1, *end, balance=1000) for n, end in enumerate(ends))
    study = Study(spec=Spec(family="typed", coefficients={"Intercept": -3}), loss=STUDY.loss)
    table = Analysis(read(*loans, frequency="quarter"), study).capital().grades
    assert_columns(table, {"long_run_pd": (2 / 10 + 3 / 9) / 2})


def risk_weight(pds):
    """Basel's formula. The downturn LGD is taken as it is given, and has tests of its own."""
    (lgd,) = set(analysis().capital().by_loan["downturn_lgd"])
    normal = stats.norm
    stressed = normal.cdf((normal.ppf(pds) + 0.15**0.5 * normal.ppf(0.999)) / 0.85**0.5)
    return 12.5 * lgd * (stressed - pds)


def test_each_grade_has_its_mean_pds_and_a_risk_weight_by_exposure():
    loans = active().assign(long_run_pd=long_run(active()["pd"]), points=points(active()["pd"]))
    loans["risk_weighted_assets"] = risk_weight(loans["long_run_pd"]) * loans["exposure"]
    groups = loans.groupby(pd.cut(loans["pd"], [0.01, 0.025, 0.05, 0.15]), observed=True)
    sums = groups[["exposure", "risk_weighted_assets"]].sum()
    expected = sums.join(groups[["pd", "long_run_pd", "points"]].mean()).assign(
        loans=groups.size(), risk_weight=sums["risk_weighted_assets"] / sums["exposure"]
    )
    result = analysis().capital()
    assert result.grades["grade"].tolist() == ["E", "F", "G"]
    assert_columns(result.grades, expected)
    assert result.capital == pytest.approx(0.08 * sums["risk_weighted_assets"].sum())


def performing_after(year, jobless):
    """The slipped loan stays in stage 2, and as many are late for each default as today."""

    def from_then(steps):
        later = steps[steps["step"] > 4 * year]
        first = later.groupby("loan").first()
        near = later[later["step"] <= 4 * year + 4].groupby("loan").sum()
        return later.groupby("loan").sum(), first, near, near["marginal_pd"] / first["survival"]

    life, first, near, stressed = from_then(schedules(jobless))
    *_, calm = from_then(schedules())
    owed = first["survival"] * first["exposure"]
    growth = (1 + active()["interest_rate"][owed.index] / 400) ** (4 * year)
    late_per_default = 2 / (active()["pd"].sum() / 4)
    second = (late_per_default * first["hazard"]).clip(upper=1).mask(owed.index == "slipped", 1)
    return {
        "stage_1_exposure": owed @ (1 - second),
        "stage_2_exposure": owed @ second,
        "stage_1_allowance": (near["expected_loss"] * growth) @ (1 - second),
        "stage_2_allowance": (life["expected_loss"] * growth) @ second,
        "risk_weighted_assets": owed @ risk_weight(long_run(0.7 * calm + 0.3 * stressed)),
    }


@pytest.fixture(scope="module")
def slump_by_year():
    """Each quarter a sixth of what is in default is written off, as a sale takes 18 months."""
    defaults = schedules(10).groupby("step")["lost"].sum() / LGD
    in_default, rows = book()["balance"]["defaulted"], []
    for year in (1, 2, 3):
        new = defaults.loc[4 * year - 3 : 4 * year]
        opening = in_default
        for amount in new:
            in_default = in_default * 5 / 6 + amount
        stage_3 = {"stage_3_exposure": in_default, "stage_3_allowance": LGD * in_default}
        flows = {"defaults": new.sum(), "write_offs": LGD * (opening + new.sum() - in_default)}
        rows.append({"year": year} | performing_after(year, 10) | stage_3 | flows)
    table = pd.DataFrame(rows)
    table["allowance"] = table.filter(like="_allowance").sum(axis=1)
    change = np.diff(table["allowance"], prepend=book()["allowance"].sum())
    return table.assign(impairment=change + table["write_offs"])


def test_the_table_by_year_runs_the_book_off_and_writes_its_defaults_off(slump_by_year):
    table = analysis().years(SLUMP).table
    assert_columns(table[1:], slump_by_year)
    lines = tables.by_year(table).set_index("line")
    assert_columns(lines.T[1:], {"Impairment charge": slump_by_year["impairment"]})


def test_a_saved_study_keeps_each_scenarios_key_figures_and_the_books_totals(slump_by_year):
    weighted = analysis().with_choices(scenarios=(Scenario(weight=3), SLUMP), scenario=SLUMP)
    results = riskcore.with_results(weighted).results
    calm, slump = book(), book(jobless=10)
    allowance = (0.75 * calm["allowance"] + 0.25 * slump["allowance"]).sum()
    assets = risk_weight(long_run(active()["pd"])) @ active()["balance"]
    totals = dict(results.totals)
    assert sum(totals.pop(f"stage_{stage}") for stage in (1, 2, 3)) == pytest.approx(allowance)
    assert totals == pytest.approx(
        {
            "loans": 11,
            "exposure": calm["balance"].sum(),
            "ifrs9": allowance,
            "cecl": (0.75 * calm["whole_loss"] + 0.25 * slump["whole_loss"]).sum(),
            "capital": 0.08 * assets,
        }
    )
    expected = headline(10) | {
        "scenario_weight": 0.25,
        "three_year_impairment": slump_by_year["allowance"].iloc[-1]
        - allowance
        + slump_by_year["write_offs"].sum(),
        "highest_risk_weighted_assets": max(assets, *slump_by_year["risk_weighted_assets"]),
    }
    del expected["lifetime_pd"]
    assert results.scenarios["Slump"] == pytest.approx(expected)
    assert list(results.history.values()) == [tuple(MACRO["unemployment"][4:])]
    assert list(results.paths["Slump"].values()) == [(10,) * 20]


@pytest.mark.parametrize("exempt", [0, 0.1])
def test_each_cap_takes_out_the_loans_over_it_that_were_made_since_it_began(exempt):
    covered = active()["origination"] >= 9
    lent = active()["original_balance"]

    def under(cap):
        over = covered & (active()["original_ltv"] > cap)
        refused = over * max(1 - exempt * lent[covered].sum() / max(lent[over].sum(), 1), 0)
        lost = refused @ active()["balance"]
        row = {"loans_over": over.sum(), "lending_lost": lost}
        for name, loans in (("baseline", active()), ("stress", active(jobless=10))):
            losses = loans["lifetime_expected_loss"]
            row[f"{name}_pd"] = np.average(loans["pd"], weights=1 - refused)
            row[f"{name}_loss"] = losses @ (1 - refused)
            row[f"{name}_avoided_per_unit"] = losses @ refused / (lost or np.nan)
        return row | {"cap": cap, "share_lost": lost / active()["balance"].sum()}

    limit = LendingLimit(cap=72, since=9, exempt=exempt)
    result = analysis().with_choices(limit=limit).lending_limits(SLUMP)
    caps = [np.nan, 100, 95, 90, 85, 80, 75, 72, 70, 60]
    assert_columns(result.table, pd.DataFrame(map(under, caps)))
    assert tables.limits(result)["limit"].tolist()[:2] == ["None", "100%"]


def test_the_tornado_has_the_loss_with_each_series_lower_and_higher():
    size = 2 * MACRO["unemployment"].diff(4).std(ddof=0)
    lower, higher = (
        schedules(7 + sign * size * np.arange(1, 5) / 4)["expected_loss"].sum() for sign in (-1, 1)
    )
    assert_columns(analysis().tornado(), {"loss_if_lower": lower, "loss_if_higher": higher})


def test_the_waterfall_adds_what_each_driver_costs():
    calm, slump = (active(jobless=each)["lifetime_expected_loss"].sum() for each in (7, 10))
    expected = {"added_loss": [calm, slump - calm], "lifetime_expected_loss": [calm, slump]}
    assert_columns(analysis().waterfall(SLUMP), expected)


def test_expected_shortfall_is_the_mean_of_the_worst_outcomes():
    result = analysis().loss_distribution(20)
    worst_first = np.sort(result.losses)[::-1]
    tails = [worst_first[: round(share * len(worst_first))] for share in (0.5, 0.1, 0.05, 0.01)]
    expected = {
        "confidence": [0.5, 0.9, 0.95, 0.99],
        "value_at_risk": [each[-1] for each in tails],
        "expected_shortfall": [each.mean() for each in tails],
    }
    assert_columns(result.table, expected, rtol=0.01)
    assert result.baseline == pytest.approx(nine_quarters(7))


def test_a_reverse_stress_is_as_far_away_as_the_surprises_that_give_its_path():
    target = 1.3 * nine_quarters(7)
    found = analysis().reverse_stress(target, 20)
    path = np.array(found.scenario.paths["unemployment"])
    assert nine_quarters(path) == pytest.approx(target, rel=1e-5)
    response = analysis().outlook().responses["response"].to_numpy()
    surprises = np.linalg.solve(np.tril(toeplitz(response[:9])), path[:9] - 7)
    assert found.distance == pytest.approx(np.linalg.norm(surprises))
    assert found.chance == pytest.approx(stats.t(5, scale=0.6**0.5).sf(found.distance))


def test_a_collateral_lgd_follows_house_prices_to_the_sale():
    """An interest-only loan at 4%. A sale takes two quarters, at 25% below value."""
    loss = LossAssumptions(
        lgd_method="collateral", months_to_sale=6, costs=0.3, exposure="interest-only"
    )
    portfolio = riskcore.read(ROWS, MACRO.assign(hpi=100), frequency="quarter")
    bust = Scenario(paths={"hpi": (100, 95, 90, 80, 70)})
    table = Analysis(portfolio, replace(STUDY, loss=loss)).loan("new", bust).schedule
    proceeds = 0.75 * np.array([0.9, 0.8, 0.7]) / book()["ltv"]["new"] / 1.01**2
    assert_columns(table[:3], {"lgd": 1.3 - proceeds})


def test_other_families_give_the_same_closed_form_when_there_are_no_terms():
    """Each month 1 in 40 defaults and 2 prepay. The loan that is left has 90 months to go."""
    exits = ["default", "prepaid", "prepaid", None]
    portfolio = read(
        *(loan(n, 1, 10, exit, balance=1000, maturity=100) for n, exit in enumerate(exits))
    )
    study = Study(
        spec=Spec(family="logit", covariates=(), baseline="none"),
        loss=LossAssumptions(lgd=LGD, exposure="interest-only", discount_rate=0),
    )
    table = Analysis(portfolio, study).opinions().table
    year, life = (1 - (37 / 40) ** np.array([12, 90])) / 3
    expected = dict(zip(PDS + AMOUNTS[1:], [year, life, 400 * year, 400 * life], strict=True))
    assert table["model"][:2].tolist() == ["Logit (in use)", "Multinomial logit"]
    assert_columns(table[:2], expected, rtol=1e-5)


def test_a_borrower_who_never_chooses_to_leave_repays_only_after_trigger_events():
    terms = OptionTerms(rate=0.12, months=3, default_cost=9, refinancing_cost=1, trigger=0.4)
    payment = 0.8 * 0.01 / (1 - 1.01**-3)
    stays = 0.6 ** (np.array([0, 1, 2, 2]) / 12)  # the last payment is no prepayment
    expected = {
        "month": [1, 2, 3],
        "balance_share": [payment / 1.01 + payment / 1.01**2, payment / 1.01, 0],
        "marginal_prepayment": -np.diff(stays),
        "cumulative_prepayment": 1 - stays[1:],
    }
    assert_columns(analysis().borrower_option(terms).by_month, expected, rtol=1e-5)
    table = analysis().option_sensitivity(terms).query("input == 'trigger'")
    triggers = np.array([0.37, 0.43])
    expected = {"value": triggers, "cumulative_prepayment": 1 - (1 - triggers) ** (2 / 12)}
    assert_columns(table, expected, rtol=1e-5)


def test_with_one_payment_left_a_borrower_defaults_below_it_less_the_cost_of_default():
    def chance(ltv):
        spread = 0.4 / 12**0.5
        return stats.lognorm(spread, scale=np.exp(-(spread**2) / 2)).cdf(ltv * 1.005 - 0.05)

    terms = OptionTerms(ltv=1, months=1, volatility=0.4, growth=0, default_cost=0.05, refinement=8)
    table = analysis().borrower_option(terms).by_month
    assert_columns(table, {"boundary": 0.955, "marginal_pd": chance(1)}, atol=0.002)
    table = analysis().option_sensitivity(terms).query("input == 'ltv'")
    ltvs = np.array([0.9, 1.1])
    assert_columns(table, {"value": ltvs, "lifetime_pd": chance(ltvs)}, atol=0.02)


def test_the_option_starts_from_the_loans_own_terms():
    terms = analysis().option_terms("sound")
    assert [terms.ltv, terms.rate, terms.months] == pytest.approx(
        [book()["ltv"]["sound"], 0.04, 42]
    )
