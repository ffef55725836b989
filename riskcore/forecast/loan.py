"""One loan's outlook, beside that of its book."""

from dataclasses import dataclass, replace

import pandas as pd

from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.data.single_loans import Values, unusual_values, what_if
from riskcore.forecast import breakdown
from riskcore.forecast.capital import GRADES, grade_of, points
from riskcore.forecast.projection import Projection, Projector, Table
from riskcore.forecast.reasons import one_loans_reasons, today_of
from riskcore.messages import Note, carried
from riskcore.models.model import Model


@dataclass(frozen=True, eq=False)
class LoanOutlook:
    """`loan` is None for the typical loan. `pd`, `grade` and `points` cover 12 months.

    `drivers` add up to the gap between `pd` and that of a loan with typical values. `bridge` leads
    from the equations' PD to `pd`. `single` projects the loan alone, from `today`.
    """

    loan: str | None
    changed: bool
    schedule: pd.DataFrame
    drivers: pd.DataFrame
    book: Projection
    pd: float
    lifetime_pd: float
    lifetime_expected_loss: float
    grade: str
    points: float
    notes: tuple[Note, ...]
    bridge: Table
    single: Projector
    today: Rows

    @property
    def model(self) -> Model:
        """The one that gave these figures."""
        return self.single.model


def loan_outlook(
    projector: Projector, book: Projection, loan: str | None, changes: Values, typical: Values
) -> LoanOutlook:
    """Under the scenario of `book`, whose warnings bear on each of its loans too."""
    schedule = breakdown.schedule(projector, book.scenario, loan, changes)
    cumulative_pd = schedule["cumulative_pd"]
    yearly_pd = float(cumulative_pd.head(projector.calendar.per_year).iloc[-1])
    single = projector.of(what_if(projector.book, [changes], loan))
    return LoanOutlook(
        loan=loan,
        changed=bool(changes),
        schedule=schedule,
        drivers=breakdown.drivers(projector, book.scenario, loan, changes, typical),
        book=book,
        pd=yearly_pd,
        lifetime_pd=float(cumulative_pd.iloc[-1]),
        lifetime_expected_loss=float(schedule["expected_loss"].sum()),
        grade=list(GRADES)[int(grade_of(yearly_pd))],
        points=float(points(yearly_pd)),
        notes=(*unusual_values(projector.book, changes), *carried(book.notes)),
        bridge=single.bridge(book.scenario),
        single=single,
        today=replace(today_of(single.book), economy=single.path(book.scenario)),
    )


@dataclass(frozen=True, eq=False)
class LoanScore:
    """A loan of a cross-section. `pd` is the chance of the file's outcome, over whatever time."""

    loan: str | None
    changed: bool
    drivers: pd.DataFrame
    pd: float
    default_rate: float  # of the whole file
    model: Model
    today: Rows
    notes: tuple[Note, ...] = ()


def loan_score(model: Model, portfolio: Portfolio, loan: str | None, changes: Values) -> LoanScore:
    """The loan's PD, and what each of the model's terms adds to the typical loan's."""
    own = what_if(portfolio, [changes], loan)
    drivers = one_loans_reasons(model, None, own, what_if(portfolio, [{}]))
    today = today_of(own)
    chance = float(model.hazards(today)[0][0])
    rate = portfolio.defaults / portfolio.rows
    notes = tuple(unusual_values(portfolio, changes))
    return LoanScore(loan, bool(changes), drivers, chance, rate, model, today, notes)
