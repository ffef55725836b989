"""What a user may choose from on a portfolio, for the boxes of a form."""

from riskcore.data import single_loans
from riskcore.data.columns import VINTAGE as VINTAGE
from riskcore.data.portfolio import Portfolio
from riskcore.models.families import FAMILIES
from riskcore.models.families import family_titles as family_titles
from riskcore.models.families.transition import state_count, state_name
from riskcore.models.model import Model
from riskcore.screening.segments import ALL_LOANS, segment_choices
from riskcore.validation.losses import COLUMNS
from riskcore.validation.plan import GRADE, STATE

LOSS_COLUMNS = COLUMNS
PRESET_TITLES = {
    "Baseline": "Baseline",
    "Mild": "Mild recession",
    "Severe": "Severe recession",
    "Replay": "Replay the worst years",
}
_MOST_LEVELS = 500


def family_settings(family: str) -> tuple[str, ...]:
    """The fields of `Spec` that only this family reads; none for the automatic choice."""
    return FAMILIES[family].settings if family in FAMILIES else ()


def segments(portfolio: Portfolio) -> list[str]:
    """What results can be broken down by."""
    return segment_choices(portfolio)


def segments_or_all(portfolio: Portfolio) -> dict[str | None, str]:
    """As `segments`, after None for no breakdown."""
    return {None: ALL_LOANS} | {name: name for name in segments(portfolio)}


def backtest_segments(portfolio: Portfolio) -> list[str]:
    """What a backtest can be broken down by."""
    own = [GRADE, STATE] if portfolio.has_arrears else [GRADE]
    return own + segments(portfolio)


def starting_states(portfolio: Portfolio) -> dict[int | None, str]:
    """Months late short of default, with their names, after None for all."""
    return {None: "All"} | {state: state_name(state) for state in range(state_count(portfolio))}


def editable(portfolio: Portfolio, model: Model) -> list[str]:
    """The covariates that can be set on a loan, the model's own first."""
    return sorted(single_loans.editable(portfolio), key=lambda name: name not in model.covariates)


def worth_editing(portfolio: Portfolio, model: Model) -> list[str]:
    """The values of a loan that bear on its PD or loss."""
    return single_loans.used_values(portfolio, model.covariates)


def levels(portfolio: Portfolio, name: str) -> list[str]:
    """Levels of a covariate that holds text."""
    return portfolio.partitions[0].levels(name)[:_MOST_LEVELS]
