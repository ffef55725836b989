"""Discrete-time hazards of default and prepayment."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from riskcore.compute import Floats
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import Progress
from riskcore.models.encoding import Encoding
from riskcore.models.equation import DEFAULT, PREPAYMENT, Equation, Estimate, Outcome, estimate
from riskcore.models.model import Model
from riskcore.models.selection import TermChooser
from riskcore.models.solver import Link
from riskcore.models.spec import Spec


@dataclass(frozen=True)
class Hazard:
    """Lagged arrears are known only `reach` periods ahead; `beyond` is fitted without them."""

    equation: Equation
    beyond: Equation | None = None
    reach: int = 0

    def chance(self, rows: Rows) -> Floats:
        if self.beyond is None or np.max(rows.ahead) <= self.reach:
            return self.equation.chance(rows)
        near, far = rows.split_steps(self.reach)
        return np.vstack([self.equation.chance(near), self.beyond.chance(far)])


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class HazardModel(Model):
    default: Hazard
    prepayment: Hazard | None

    def hazards(self, rows: Rows) -> tuple[Floats, Floats]:
        default = self.default.chance(rows)
        if self.prepayment is None:
            return default, np.zeros_like(default)
        return default, (1 - default) * self.prepayment.chance(rows)

    @property
    def encodings(self) -> Sequence[Encoding]:
        hazards = filter(None, (self.default, self.prepayment))
        return [encoding for hazard in hazards for encoding in hazard.equation.encodings]


def fit_hazards(portfolio: Portfolio, spec: Spec, progress: Progress) -> HazardModel:
    progress(0.0, "Choosing the terms")
    chooser = TermChooser(portfolio, spec)
    notes = chooser.notes
    progress(0.3, "Fitting the default equation")
    default, main = _fit_hazard(portfolio, DEFAULT, chooser.choose(DEFAULT), spec.family, notes)
    prepayment, tables = None, [main.table]
    exposed, prepaid = PREPAYMENT.size(portfolio)
    if 0 < prepaid < exposed:
        progress(0.7, "Fitting the prepayment equation")
        encodings = chooser.choose(PREPAYMENT)
        prepayment, second = _fit_hazard(portfolio, PREPAYMENT, encodings, spec.family, notes)
        tables.append(second.table)
    elif portfolio.timed:
        notes.append("The data gives no prepayment rate, so loans are projected never to prepay.")
    return HazardModel(
        spec=spec,
        table=pd.concat(tables, ignore_index=True),
        log_likelihood=main.log_likelihood,
        parameters=main.parameters,
        rows=portfolio.rows,
        events=portfolio.defaults,
        notes=tuple(dict.fromkeys(notes)),
        default=default,
        prepayment=prepayment,
    )


def _fit_hazard(
    portfolio: Portfolio,
    outcome: Outcome,
    encodings: Sequence[Encoding],
    link: Link,
    notes: list[str],
) -> tuple[Hazard, Estimate]:
    fitted = estimate(portfolio, outcome, encodings, link)
    notes.extend(fitted.notes)
    arrears = [e for e in encodings if portfolio.covariates[e.term.name].kind == "arrears"]
    reach = min((encoding.term.lag or 0 for encoding in arrears), default=0)
    if not reach:
        return Hazard(fitted.equation), fitted
    notes.append(
        f"Lagged arrears are known {portfolio.calendar.span(reach)} ahead. Further out, "
        "projections use the same equation fitted without them."
    )
    rest = [encoding for encoding in encodings if encoding not in arrears]
    beyond = estimate(portfolio, outcome, rest, link).equation
    return Hazard(fitted.equation, beyond, reach), fitted
