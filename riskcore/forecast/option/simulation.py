"""Simulated loans whose borrowers use their option."""

import numpy as np
import pandas as pd

from riskcore.compute import Floats, Ints
from riskcore.forecast.option.lattice import Lattice
from riskcore.forecast.option.terms import OptionTerms

_HOUSE_VALUE = 250_000


def simulate_option_loans(terms: OptionTerms, loans: int, seed: int = 0) -> pd.DataFrame:
    """A simulated panel of borrowers who follow the lattice's rule, each on a path of its own."""
    lattice = Lattice(terms)
    exits = lattice.decide().exits
    top_level = exits.shape[-1] - 1
    random = np.random.default_rng(seed)
    first_rate, first_level = lattice.start
    alive = np.arange(loans)
    rate = np.full(loans, first_rate)
    level = np.full(loans, first_level)

    def draw(moves: Floats, rates: Ints) -> Ints:
        """A column of `moves` for each loan, with the chances in the row of its rate."""
        uniform = random.random((len(rates), 1))
        return (moves.cumsum(axis=1)[rates, :-1] < uniform).sum(axis=1)

    tables = []
    for month in range(1, terms.months + 1):
        jump = draw(lattice.level_moves, rate) - lattice.longest_jump
        level = np.clip(level + jump, 0, top_level)
        rate = draw(lattice.rate_moves, rate)
        default_chance, prepayment_chance = exits[month - 1][:, rate, level]
        uniform = random.random(len(alive))
        defaulted = uniform < default_chance
        ended = uniform < default_chance + prepayment_chance
        owed = lattice.balances[month - 1]
        columns = {
            "loan": alive,
            "month": month,
            "origination": 0,
            "maturity": terms.months,
            "balance": round(_HOUSE_VALUE * owed),
            "interest_rate": 100 * terms.rate,
            "current_ltv": (100 * owed / lattice.prices(month)[rate, level]).round(2),
            "rate_gap": (100 * (terms.rate - lattice.rates[rate])).round(3),
            "default": defaulted.astype(int),
            "prepaid": (ended & ~defaulted).astype(int),
        }
        tables.append(pd.DataFrame(columns))
        alive = alive[~ended]
        rate = rate[~ended]
        level = level[~ended]
    table = pd.concat(tables).sort_values(["loan", "month"], ignore_index=True)
    table.insert(0, "loan_id", table.pop("loan").map("SIM-{:07d}".format))
    return table
