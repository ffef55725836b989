"""Small tables that pages, the terminal and reports share."""

from collections.abc import Sequence

import pandas as pd

from riskcore.data.calendar import Calendar
from riskcore.data.economy import Economy
from riskcore.data.portfolio import Portfolio
from riskcore.forecast.caveats import way_forward
from riskcore.forecast.projection import Projection
from riskcore.models.model import Model
from riskcore.screening.ranking import Ranking


def roles(portfolio: Portfolio) -> pd.DataFrame:
    return pd.DataFrame(portfolio.roles.items(), columns=["role", "column"])


def covariates(portfolio: Portfolio) -> pd.DataFrame:
    rows = [(name, way_forward(portfolio, name)) for name in portfolio.covariates]
    return pd.DataFrame(rows, columns=["name", "in_a_forecast"])


def macro(economy: Economy, calendar: Calendar) -> pd.DataFrame:
    roles = {name: role for role, name in economy.roles.items()}
    return pd.DataFrame(
        {
            "series": name,
            "role": roles.get(name, ""),
            "kind": "index" if series.compounding else "rate",
            "from": str(calendar.label(series.start)),
            "to": str(calendar.label(series.end)),
            "regions": len(series.regions),
            "last_value": series.values[0, -1],
        }
        for name, series in economy.series.items()
    )


def excluded(ranking: Ranking) -> pd.DataFrame:
    return pd.DataFrame(ranking.excluded.items(), columns=["column", "reason"])


def equations(model: Model) -> dict[str, pd.DataFrame]:
    groups = model.table.groupby("equation", sort=False)
    return {name: table.drop(columns="equation") for name, table in groups}


def projections(results: Sequence[Projection]) -> pd.DataFrame:
    figures = ("pd", "expected_loss", "lifetime_pd", "lifetime_expected_loss")
    return pd.DataFrame(
        {"scenario": result.scenario.name} | {name: getattr(result, name) for name in figures}
        for result in results
    )
