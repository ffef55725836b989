"""Simulated loans, month by month."""

from typing import NamedTuple

import numpy as np
import polars as pl

from riskcore.compute import Flags, Floats, Ints
from riskcore.data.amortisation import share_outstanding
from riskcore.simulation.contracts import schedules, with_contracts
from riskcore.simulation.economy import MONTHS, REPORTING_STARTS
from riskcore.simulation.truth import TRUTH, Equation, Truth

_CATEGORIES = {
    "region": {"North": 0.2, "South": 0.25, "East": 0.2, "West": 0.2, "Central": 0.15},
    "occupancy": {"Owner": 0.85, "Investor": 0.15},
    "purpose": {"Purchase": 0.55, "Refinance": 0.27, "Cash-out": 0.18},
    "channel": {"Branch": 0.5, "Broker": 0.3, "Online": 0.2},
}
_DEFAULT_MONTHS_LATE = 3
_UNEMPLOYMENT_LAG = 3
_DAYS_PER_INSTALMENT = 30
_DAYS_PER_MONTH = 30.44
_PAYMENT_OVER_PRINCIPAL = 1.7
_LEAST_BALANCE = 1000

# While loans are simulated, an exit is its place in this list.
_EXITS = [None, "Prepaid", "Matured", "Foreclosed"]

_Covariates = dict[str, np.ndarray]


class _Moves(NamedTuple):
    """What each live loan does in a month. `cures` also holds those that prepay or mature."""

    rolls: Flags
    cures: Flags
    prepays: Flags
    matures: Flags
    sold: Flags


def _originate(numbers: Ints, economy: pl.DataFrame, random: np.random.Generator) -> pl.DataFrame:
    """A row per loan. `born` and `enters` are its months of origination and of first report."""
    n = len(numbers)
    # Fewer early loans: those are the ones still on the book when reporting starts.
    volume = np.where(np.arange(MONTHS - 1) < REPORTING_STARTS, 0.6, 1.0)
    born = random.choice(MONTHS - 1, n, p=volume / volume.sum())
    delay = random.integers(2, 25, n)
    bought_later = np.where(random.random(n) < 0.12, delay, 0)
    score = random.normal(722, 52, n).clip(520, 840).round()
    ltv = np.where(random.random(n) < 0.25, 80, random.normal(76, 13, n).clip(30, 97).round())
    spread = 0.25 + 0.004 * (720 - score) + 0.005 * (ltv - 75) + random.normal(0, 0.3, n)
    prices = economy["house_price_index"].to_numpy()[born]
    rate = economy["mortgage_rate"].to_numpy()[born] + spread
    return pl.DataFrame(
        {
            "loan_id": [f"SIM-{number:07d}" for number in numbers],
            "born": born,
            "enters": np.clip(born + 1 + bought_later, REPORTING_STARTS, MONTHS - 1),
            "origination_month": economy["month"].gather(born),
            "term_months": random.choice([180, 240, 360], n, p=[0.12, 0.08, 0.8]),
            "original_balance": (random.lognormal(7.2, 0.42, n) * prices).round(-3),
            "interest_rate": (rate * 8).round() / 8,  # in eighths of a point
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
    return (
        _PAYMENT_OVER_PRINCIPAL * np.maximum(balance, _LEAST_BALANCE) / np.maximum(months_left, 1)
    )


def log_income(payment: Floats, random: np.random.Generator) -> Floats:
    """A draw of log monthly income: normal, about a line in the log payment."""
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
    age = ((drawn["month"] - drawn["origination_month"]).dt.total_days() / _DAYS_PER_MONTH).round()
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
        self.random = random
        self.truth = truth
        self.macro = {name: economy[name].to_numpy() for name in economy.columns[1:]}
        varied = "repayment_type" in loans.columns
        self.schedules = schedules(loans, self.macro["mortgage_rate"]) if varied else None
        self.fixed = {
            name: loans[name].to_numpy() for name in loans.select(pl.selectors.numeric()).columns
        }
        self.fixed["dti (missing)"] = np.isnan(self.fixed["dti"])
        self.fixed["dti"] = np.nan_to_num(self.fixed["dti"], nan=TRUTH.centres["dti"])
        for name, shares in _CATEGORIES.items():
            self.fixed |= {
                f"{name}: {level}": (loans[name] == level).to_numpy() for level in shares
            }
        self.fixed["Borrower effect"] = random.normal(size=loans.height)
        self.late = np.zeros(loans.height, dtype=int)
        self.payments = self.fixed["enters"] - self.fixed["born"] - 1
        self.defaulted = np.zeros(loans.height, dtype=bool)
        self.gone = np.zeros(loans.height, dtype=bool)

    def step(self, month: int) -> pl.DataFrame:
        """Move the book on by a month, and give a row for each loan that was on it."""
        live = np.flatnonzero((self.fixed["enters"] <= month) & ~self.gone)
        late = self.late[live]
        age = month - self.fixed["born"][live]
        in_default = late >= _DEFAULT_MONTHS_LATE
        self.payments[live] = np.where(in_default, self.payments[live], age)
        x = self._covariates(live, month)
        moves = self._moves(x, late, age)

        late = np.where(moves.cures, 0, late + (moves.rolls | in_default))
        self.late[live] = late
        self.defaulted[live] |= late >= _DEFAULT_MONTHS_LATE
        self.gone[live] = moves.prepays | moves.matures | moves.sold
        balance = x["balance"].round()
        loss = self._loss(balance, x["current_ltv"])
        return pl.DataFrame(
            {
                "loan": live,
                "step": np.full(len(live), month),
                "balance": balance.astype(np.int32),
                "current_ltv": x["current_ltv"],
                "days_past_due": (_DAYS_PER_INSTALMENT * late).astype(np.int16),
                "exit": np.select(
                    [moves.prepays, moves.matures, moves.sold],
                    [_EXITS.index(name) for name in ("Prepaid", "Matured", "Foreclosed")],
                ),
                "realised_loss": np.where(moves.sold, loss, np.nan),
                "rate_now": x["interest_rate"],
            }
        )

    def _covariates(self, live: Ints, month: int) -> _Covariates:
        """The live loans' values this month, under the names that the true equations use."""
        x = {name: values[live] for name, values in self.fixed.items()}
        paid = self.payments[live]
        share = share_outstanding(x["interest_rate"] / 1200, x["term_months"], paid)
        if self.schedules:
            age = np.minimum(month - x["born"], x["term_months"])
            share = self.schedules.share[live, np.minimum(paid, x["term_months"])]
            x["interest_rate"] = self.schedules.rate[live, age]
            x["Payment shock"] = self.schedules.shock[live, age]
        balance = x["original_balance"] * share
        prices = self.macro["house_price_index"]
        unemployment = self.macro["unemployment_rate"][month - _UNEMPLOYMENT_LAG]
        return x | {
            "Intercept": np.ones(len(live)),
            "balance": balance,
            "current_ltv": (x["original_ltv"] * share * prices[x["born"]] / prices[month]).round(1),
            "log age": np.log(month - x["born"]),
            "log income": log_income(_payment(balance, x["term_months"] - paid), self.random),
            "Rate incentive": x["interest_rate"] - self.macro["mortgage_rate"][month],
            "unemployment_rate (lag 3)": np.full(len(live), unemployment),
            "Previously defaulted": self.defaulted[live],
        }

    def _moves(self, x: _Covariates, late: Ints, age: Ints) -> _Moves:
        """The order of the draws is part of what a seed means."""
        in_default = late >= _DEFAULT_MONTHS_LATE
        matures = ~in_default & (age >= x["term_months"])
        rolls = self._draw_by_state("roll", x, late) & ~matures
        prepays = self._draw_by_state("prepay", x, late) & ~rolls & ~matures
        recovers = in_default & self._draw(TRUTH.in_default["cure"], x)
        catches_up = self._draw_by_state("cure", x, late) & ~rolls
        cures = catches_up | recovers | prepays | matures
        may_be_sold = ~cures & (late >= TRUTH.sale["earliest_months_late"])
        sold = may_be_sold & self._draw(TRUTH.in_default["foreclose"], x)
        return _Moves(rolls, cures, prepays, matures, sold)

    def _draw_by_state(self, move: str, x: _Covariates, late: Ints) -> Flags:
        happens = np.zeros(len(late), dtype=bool)
        for months_late, equations in enumerate(self.truth.transitions.values()):
            if move in equations:
                happens |= (late == months_late) & self._draw(equations[move], x)
        return happens

    def _draw(self, equation: Equation, x: _Covariates) -> Flags:
        """True with probability 1 / (1 + exp(-log odds))."""
        log_odds = sum(
            coefficient * (x[term] - TRUTH.centres.get(term, 0))
            for term, coefficient in equation.items()
        )
        return self.random.logistic(size=len(x["Intercept"])) < log_odds

    def _loss(self, balance: Floats, ltv: Floats) -> Floats:
        """The balance and costs, less what a forced sale fetches; never below 0."""
        luck = self.random.lognormal(0, TRUTH.sale["price_spread"], len(ltv))
        cover = 100 / np.maximum(ltv, 1) * (1 - TRUTH.sale["discount"]) * luck
        return (balance * np.maximum(1 + TRUTH.sale["costs"] - cover, 0)).round()


def simulate_loans(
    numbers: Ints,
    economy: pl.DataFrame,
    random: np.random.Generator,
    truth: Truth,
    contracts: float = 0.0,
) -> pl.DataFrame:
    """A row per loan and reported month, in that order. `numbers` become the loans' ids.

    `contracts` is the share of loans that are not level payments at a fixed rate.
    """
    loans = _originate(numbers, economy, random)
    if contracts:
        loans = with_contracts(loans, contracts, random)
    book = _Book(loans, economy, random, truth)
    history = pl.concat([book.step(month) for month in range(REPORTING_STARTS, MONTHS)])
    history = history.sort("loan", "step")
    exits = {code: name for code, name in enumerate(_EXITS) if name}
    return (
        loans[history["loan"]]
        .drop("born", "enters")
        .insert_column(1, economy["month"].gather(history["step"]))
        .hstack(history.drop("loan", "step", "rate_now"))
        .with_columns(interest_rate=history["rate_now"])
        .with_columns(pl.col("exit").replace_strict(exits, default=None))
        .fill_nan(None)
    )
