"""The smoothed hazard and the distributions of the time to default, with late entry."""

import numpy as np
import pandas as pd
import pytest

import riskcore
from riskcore.validation.lifetimes import lifetime_distributions, smoothed_hazard
from tests.builders import estimates, loan, read
from tests.conftest import REFERENCE

# R 4.2 on reference/panel.csv. With S(t) = 1 - psurvreg(t, b[1], exp(b[2]), dist), and
# q = S(age) / S(age - 1):
#   optim(c(3, 0), function(b) sum(log(ifelse(default == 1, 1 - q, q))),
#         control = list(fnscale = -1, reltol = 1e-14))
# The log-likelihood, then S at ages 4, 12 and 24.
FROM_R = {
    "Weibull": [-1090.02809131, 0.87271495, 0.61451270, 0.33686750],
    "Log-normal": [-1101.36737761, 0.86590314, 0.58970352, 0.37118393],
    "Log-logistic": [-1095.68198903, 0.88029051, 0.60418080, 0.36145033],
}


@pytest.mark.parametrize("name", FROM_R)
def test_a_distribution_and_its_curve_equal_r(panel, name):
    likelihood, *survival = FROM_R[name]
    result = lifetime_distributions(panel)
    assert result.table.set_index("distribution")["aic"][name] == pytest.approx(
        4 - 2 * likelihood, abs=1e-3
    )
    curve = result.curves[result.curves["distribution"] == name].set_index("age")
    assert list(curve["survival"][[4, 12, 24]]) == pytest.approx(survival, abs=2e-4)
    assert (1 - curve["hazard"]).cumprod().to_numpy() == pytest.approx(curve["survival"])


def test_the_exponential_is_defaults_over_periods_at_risk_and_the_best_comes_first(panel):
    result = lifetime_distributions(panel)
    rate = panel.defaults / panel.rows
    table = result.table.set_index("distribution")
    assert table["log_likelihood"]["Exponential"] == pytest.approx(
        panel.defaults * np.log(rate) + (panel.rows - panel.defaults) * np.log1p(-rate)
    )
    assert list(table.index) == ["Weibull", "Exponential", "Log-logistic", "Log-normal"]
    gap = 2 * (FROM_R["Weibull"][0] - FROM_R["Log-normal"][0])
    assert table["aic_above_best"]["Log-normal"] == pytest.approx(gap, abs=1e-3)


@pytest.mark.parametrize("book", ["sample", "real"])
def test_the_distributions_reach_the_maximum_that_the_families_do(book, request):
    portfolio = request.getfixturevalue(book)
    found = lifetime_distributions(portfolio).table.set_index("distribution")["log_likelihood"]
    for name, family in (("Weibull", "weibull"), ("Log-logistic", "loglogistic")):
        own = riskcore.fit(portfolio, family=family, covariates=[], prepayment=False)
        assert found[name] == pytest.approx(own.log_likelihood, abs=0.01)


def test_a_constant_hazard_on_yearly_data_shows_no_seasoning():
    """Each year 4% default, and 15% prepay."""
    rows, living = [], np.arange(3000)
    for year in range(1, 9):
        fate = np.arange(len(living)) * 100 // len(living)
        exits = {"default": (fate < 4) * 1, "prepaid": (fate >= 85) * 1}
        rows.append(pd.DataFrame({"id": living, "period": year, "origination": 0} | exits))
        living = living[(fate >= 4) & (fate < 85)]
    book = read(*rows, frequency="year")
    assert lifetime_distributions(book).table["distribution"][0] == "Exponential"
    model = riskcore.fit(book, family="weibull", covariates=[])
    assert estimates(model)["ln scale"] == pytest.approx(0, abs=0.01)
    assert riskcore.project(model, book).pd == pytest.approx(0.04, rel=0.02)


def test_a_segment_with_few_defaults_is_named():
    rows = pd.read_csv(REFERENCE / "panel.csv")
    rows.loc[rows["id"] <= 12, "kind"] = "rare"
    result = lifetime_distributions(riskcore.read(rows, frequency="quarter"), "kind")
    assert "rare" not in set(result.table["segment"])
    assert [note.kind for note in result.notes if "rare" in note] == ["unavailable"]


def test_the_smoothed_hazard_by_hand_with_late_entry_and_a_gap():
    """Hazards of 2/20 at age 1, 0/18 at age 2, none seen at 3, and 5/10 at age 4."""
    early = [loan(f"a{n}", 1, 1 if n < 2 else 2, "default" if n < 2 else None) for n in range(20)]
    late = [loan(f"b{n}", 4, 4, "default" if n < 5 else None) for n in range(10)]
    table = smoothed_hazard(read(*early, *late), bandwidth=3).table.set_index("age")
    # The kernel's weights at distances of 0, 1 and 2 are as 9, 8 and 5.
    expected = [0.9 / 17, (0.8 + 2.5) / 22, 4.5 / 14]
    assert list(table["smoothed_hazard"][[1, 2, 4]]) == pytest.approx(expected)
    error = 9 / 17 * np.sqrt(0.1 * 0.9 / 20)
    limits = expected[0] * np.exp(np.array([-1.959964, 1.959964]) * error / expected[0])
    assert list(table.loc[1, ["smoothed_hazard_low", "smoothed_hazard_high"]]) == pytest.approx(
        limits
    )


def test_the_band_covers_a_level_hazard_at_the_ends_too():
    random = np.random.default_rng(1)
    entry = random.integers(-1, 20, 45_000)
    life = random.geometric(0.03, len(entry))
    seen = np.minimum(life, 30 - entry)
    rows = pd.DataFrame({"id": np.repeat(np.arange(len(entry)), seen)})
    step = rows.groupby("id").cumcount()
    rows = rows.assign(
        period=entry[rows["id"]] + step + 10,
        origination=10,
        default=(step + 1 == life[rows["id"]]) * 1,
    )
    covered = []
    for _, book in rows.groupby(rows["id"] % 30):
        table = smoothed_hazard(riskcore.read(book, frequency="month"), bandwidth=4).table
        inside = (table["smoothed_hazard_low"] < 0.03) & (table["smoothed_hazard_high"] > 0.03)
        covered.append(inside.to_numpy())
    assert 0.92 < np.mean(covered) < 0.98
    assert np.mean(covered, axis=0)[[0, -1]].min() > 0.8


def test_ages_with_no_default_nearby_have_a_band_from_zero():
    table = smoothed_hazard(read(*(loan(n, 1, 3) for n in range(100))), bandwidth=1000).table
    assert list(table["smoothed_hazard"]) == list(table["smoothed_hazard_low"]) == [0, 0, 0]
    assert list(table["smoothed_hazard_high"]) == pytest.approx([3.688879 / 300] * 3)
