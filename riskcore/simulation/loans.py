"""Simulated loans, month by month."""

import numpy as np
import polars as pl

from riskcore.compute import Flags, Floats, Ints
from riskcore.data.amortisation import share_outstanding
from riskcore.simulation.economy import MONTHS, REPORTING_STARTS
from riskcore.simulation.truth import TRUTH, Equation, Truth

_CATEGORIES = {
    "region": {"North": 0.2, "South": 0.25, "East": 0.2, "West": 0.2, "Central": 0.15},
    "occupancy": {"Owner": 0.85, "Investor": 0.15},
    "purpose": {"Purchase": 0.55, "Refinance": 0.27, "Cash-out": 0.18},
    "channel": {"Branch": 0.5, "Broker": 0.3, "Online": 0.2},
}
_DEFAULT_MONTHS_LATE = 3


def _originate(numbers: Ints, economy: pl.DataFrame, random: np.random.Generator) -> pl.DataFrame:
    n = len(numbers)
    # Fewer early loans: those are the ones still on the book when reporting starts.
    volume = np.where(np.arange(MONTHS - 1) < REPORTING_STARTS, 0.6, 1.0)
    born = random.choice(MONTHS - 1, n, p=volume / volume.sum())
    bought_later = random.integers(2, 25, n) * (random.random(n) < 0.12)
    score = random.normal(722, 52, n).clip(520, 840).round()
    ltv = np.where(random.random(n) < 0.25, 80, random.normal(76, 13, n).clip(30, 97).round())
    spread = 0.25 + 0.004 * (720 - score) + 0.005 * (ltv - 75) + random.normal(0, 0.3, n)
    prices = economy["house_price_index"].to_numpy()[born]
    return pl.DataFrame(
        {
            "loan_id": [f"SIM-{number:07d}" for number in numbers],
            "born": born,
            "enters": np.clip(born + 1 + bought_later, REPORTING_STARTS, MONTHS - 1),
            "origination_month": economy["month"].gather(born),
            "term_months": random.choice([180, 240, 360], n, p=[0.12, 0.08, 0.8]),
            "original_balance": (random.lognormal(7.2, 0.42, n) * prices).round(-3),
            "interest_rate": ((economy["mortgage_rate"].to_numpy()[born] + spread) * 8).round() / 8,
            "original_ltv": ltv,
            "credit_score": score,
            "dti": np.where(
                random.random(n) < 0.08, np.nan, random.normal(35, 9, n).clip(8, 60).round()
            ),
            "property_age": random.integers(0, 80, n),
        }
        | {
            name: random.choice(list(shares), n, p=list(shares.values()))
            for name, shares in _CATEGORIES.items()
        }
    )


def _payment(balance: Floats, months_left: Ints) -> Floats:
    """Roughly, and in the order by which surveys are matched to loans."""
    return 1.7 * np.maximum(balance, 1000) / np.maximum(months_left, 1)


def log_income(payment: Floats, random: np.random.Generator) -> Floats:
    income = TRUTH.income
    return random.normal(
        income["Intercept"] + income["log payment"] * np.log(payment), income["spread"]
    )


def simulate_survey(
    loans: pl.DataFrame, random: np.random.Generator, households: int = 300
) -> pl.DataFrame:
    """Each year, so many households that pay what the year's loans pay."""
    shuffled = loans[random.permutation(loans.height)].with_columns(year=pl.col("month").dt.year())
    drawn = (
        shuffled.group_by("year", maintain_order=True)
        .head(households)
        .sort("year", maintain_order=True)
    )
    age = ((drawn["month"] - drawn["origination_month"]).dt.total_days() / 30.44).round()
    payment = _payment(drawn["balance"].to_numpy(), (drawn["term_months"] - age).to_numpy())
    income = np.exp(log_income(payment, random))
    return pl.DataFrame(
        {
            "year": drawn["year"],
            "income": income.round().astype(int),
            "payment": payment.round().astype(int),
        }
    )


class _Book:
    """The loans' state as the months pass."""

    def __init__(
        self, loans: pl.DataFrame, economy: pl.DataFrame, random: np.random.Generator, truth: Truth
    ) -> None:
        self.random, self.truth = random, truth
        self.macro = {name: economy[name].to_numpy() for name in economy.columns[1:]}
        self.fixed = {
            name: loans[name].to_numpy() for name in loans.select(pl.selectors.numeric()).columns
        }
        self.fixed["dti (missing)"] = np.isnan(self.fixed["dti"])
        self.fixed["dti"] = np.nan_to_num(self.fixed["dti"], nan=TRUTH.centres["dti"])
        for name, shares in _CATEGORIES.items():
            self.fixed |= {f"{name}: {k}": (loans[name] == k).to_numpy() for k in shares}
        self.fixed["Borrower effect"] = random.normal(size=loans.height)
        self.late = np.zeros(loans.height, dtype=int)
        self.payments = self.fixed["enters"] - self.fixed["born"] - 1
        self.defaulted = np.zeros(loans.height, dtype=bool)
        self.gone = np.zeros(loans.height, dtype=bool)

    def step(self, month: int) -> pl.DataFrame:
        live = np.flatnonzero((self.fixed["enters"] <= month) & ~self.gone)
        x = {name: values[live] for name, values in self.fixed.items()}
        late, age = self.late[live], month - x["born"]
        in_default = late >= _DEFAULT_MONTHS_LATE
        paid = self.payments[live] = np.where(in_default, self.payments[live], age)
        share = share_outstanding(x["interest_rate"] / 1200, x["term_months"], paid)
        prices = self.macro["house_price_index"]
        ltv = (x["original_ltv"] * share * prices[x["born"]] / prices[month]).round(1)
        x |= {
            "Intercept": np.ones(len(live)),
            "current_ltv": ltv,
            "log age": np.log(age),
            "log income": log_income(
                _payment(x["original_balance"] * share, x["term_months"] - paid), self.random
            ),
            "Rate incentive": x["interest_rate"] - self.macro["mortgage_rate"][month],
            "unemployment_rate (lag 3)": np.full(
                len(live), self.macro["unemployment_rate"][month - 3]
            ),
            "Previously defaulted": self.defaulted[live],
        }

        def by_state(move: str) -> Flags:
            happens = np.zeros(len(live), dtype=bool)
            for state, equations in enumerate(self.truth.transitions.values()):
                if move in equations:
                    happens |= (late == state) & self._draw(equations[move], x)
            return happens

        matures = ~in_default & (age >= x["term_months"])
        rolls = by_state("roll") & ~matures
        prepays = by_state("prepay") & ~rolls & ~matures
        recovers = in_default & self._draw(TRUTH.in_default["cure"], x)
        cures = (by_state("cure") & ~rolls) | recovers | prepays | matures
        sold = ~cures & (late >= TRUTH.sale["earliest_months_late"])
        sold &= self._draw(TRUTH.in_default["foreclose"], x)
        late = np.where(cures, 0, late + (rolls | in_default))
        self.late[live] = late
        self.defaulted[live] |= late >= _DEFAULT_MONTHS_LATE
        self.gone[live] = prepays | matures | sold
        balance = (x["original_balance"] * share).round()
        return pl.DataFrame(
            {
                "loan": live,
                "step": np.full(len(live), month),
                "balance": balance.astype(np.int32),
                "current_ltv": ltv,
                "days_past_due": (30 * late).astype(np.int16),
                "exit": prepays + 2 * matures + 3 * sold,
                "realised_loss": np.where(sold, self._loss(balance, ltv), np.nan),
            }
        )

    def _draw(self, equation: Equation, x: dict[str, np.ndarray]) -> Flags:
        odds = sum(b * (x[term] - TRUTH.centres.get(term, 0)) for term, b in equation.items())
        return self.random.logistic(size=len(x["Intercept"])) < odds

    def _loss(self, balance: Floats, ltv: Floats) -> Floats:
        luck = self.random.lognormal(0, TRUTH.sale["price_spread"], len(ltv))
        cover = 100 / np.maximum(ltv, 1) * (1 - TRUTH.sale["discount"]) * luck
        return (balance * np.maximum(1 + TRUTH.sale["costs"] - cover, 0)).round()


def simulate_loans(
    numbers: Ints, economy: pl.DataFrame, random: np.random.Generator, truth: Truth
) -> pl.DataFrame:
    loans = _originate(numbers, economy, random)
    book = _Book(loans, economy, random, truth)
    history = pl.concat([book.step(month) for month in range(REPORTING_STARTS, MONTHS)])
    history = history.sort("loan", "step")
    exits = {1: "Prepaid", 2: "Matured", 3: "Foreclosed"}
    return (
        loans[history["loan"]]
        .drop("born", "enters")
        .insert_column(1, economy["month"].gather(history["step"]))
        .hstack(history.drop("loan", "step"))
        .with_columns(pl.col("exit").replace_strict(exits, default=None))
        .fill_nan(None)
    )
