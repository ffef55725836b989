"""A simulated economy with a boom, a bust and a recovery."""

from datetime import date

import numpy as np
import polars as pl

from riskcore.compute import Floats

FIRST_YEAR = 2000
MONTHS = 300
REPORTING_STARTS = 60  # loans are reported over the last 20 years


def simulate_economy(random: np.random.Generator, crisis: float) -> pl.DataFrame:
    """A row per month: house prices as an index, and the other series in percent.

    `crisis` scales the bust, which comes 7 to 9 years after reporting starts.
    """
    month = np.arange(MONTHS)
    turn = REPORTING_STARTS + random.integers(84, 108)
    depth = crisis * random.uniform(0.85, 1.15)

    def swell(peak: int, rise: int, fall: int) -> Floats:
        """A bell of height 1, `peak` months after the turn, with these widths in months."""
        distance = month - turn - peak
        return np.exp(-0.5 * (distance / np.where(distance < 0, rise, fall)) ** 2)

    def noise(spread: float, memory: float) -> Floats:
        """An AR(1) path with long-run standard deviation `spread` and coefficient `memory`."""
        path = random.normal(0, spread * np.sqrt(1 - memory**2), MONTHS)
        for step in range(1, MONTHS):
            path[step] += memory * path[step - 1]
        return path

    boom = swell(peak=-26, rise=20, fall=10)
    bust = depth * swell(peak=14, rise=8, fall=13)
    recovery = swell(peak=70, rise=14, fall=24)
    slack = depth * swell(peak=26, rise=11, fall=30)
    easing = swell(peak=40, rise=18, fall=30)
    contraction = swell(peak=12, rise=6, fall=9)
    demand = noise(1.0, 0.94)
    price_growth = 2.8 + 7 * boom - 16 * bust + 3 * recovery + 0.8 * demand + noise(1.5, 0.9)
    series = {
        "unemployment_rate": 5.2 - 0.9 * boom + 4.6 * slack - 0.2 * demand + noise(0.3, 0.98),
        "house_price_index": 100 * np.exp(np.cumsum(price_growth) / 1200),
        "mortgage_rate": 6.3 - month / 200 + 0.6 * boom - 1.4 * easing + noise(0.55, 0.97),
        "gdp_growth": 2.2 + boom - 5.5 * depth * contraction + 0.6 * demand + noise(0.3, 0.7),
        "inflation": 2.2 + 0.5 * boom - 0.9 * bust + noise(0.6, 0.95),
    }
    months = [date(FIRST_YEAR + step // 12, step % 12 + 1, 1) for step in range(MONTHS)]
    return pl.DataFrame({"month": months} | {name: path.round(3) for name, path in series.items()})
