"""What a user may choose from on a portfolio, for the boxes of a form."""

from riskcore.analysis import Analysis
from riskcore.data import single_loans
from riskcore.data.columns import VINTAGE as VINTAGE
from riskcore.data.columns import state_name
from riskcore.data.portfolio import Portfolio
from riskcore.explore import columns
from riskcore.explore.snapshot import score_name
from riskcore.forecast.collateral import ltv_name
from riskcore.forecast.limits import RATIO_NAMES, ratios
from riskcore.models.families import AUTOMATIC, OWN_PD, STATED, traits_of
from riskcore.models.families import family_titles as family_titles
from riskcore.models.families.transition import state_count
from riskcore.models.model import Model
from riskcore.models.terms.encoding import Binned, Categorical
from riskcore.readers.coefficients import coefficients_from as coefficients_from
from riskcore.readers.coefficients import parse_coefficients as parse_coefficients
from riskcore.screening.bins import OTHER
from riskcore.screening.segments import ALL_LOANS, segment_choices
from riskcore.validation.losses import COLUMNS
from riskcore.validation.moves import HELD_OUT, TRAINING
from riskcore.validation.opinions import suitable as suitable
from riskcore.validation.plan import GRADE, STATE

LOSS_COLUMNS = COLUMNS
SAMPLES = (HELD_OUT, TRAINING)
PRESET_TITLES = {
    "Baseline": "Baseline",
    "Mild": "Mild recession",
    "Severe": "Severe recession",
    "Replay": "Replay the worst years",
}
_MOST_LEVELS = 500


def family_settings(family: str) -> tuple[str, ...]:
    """The fields of `Spec` that only this family reads; none for the automatic choice."""
    return () if family == AUTOMATIC else traits_of(family).settings


def segments(portfolio: Portfolio) -> list[str]:
    """What results can be broken down by."""
    return segment_choices(portfolio)


def segments_or_all(portfolio: Portfolio) -> dict[str | None, str]:
    """As `segments`, after None for no breakdown."""
    return {None: ALL_LOANS} | {name: portfolio.title(name) for name in segments(portfolio)}


def backtest_segments(portfolio: Portfolio) -> list[str]:
    """What a backtest can be broken down by."""
    own = [GRADE, STATE] if portfolio.has_arrears else [GRADE]
    return own + segments(portfolio)


def starting_states(portfolio: Portfolio) -> dict[int | None, str]:
    """Months late short of default, with their names, after None for all."""
    return {None: "All"} | {state: state_name(state) for state in range(state_count(portfolio))}


def editable(portfolio: Portfolio, model: Model) -> list[str]:
    """The covariates that can be set on a loan, the model's own first."""
    names = single_loans.editable(portfolio)
    return list(dict.fromkeys([*(name for name in model.covariates if name in names), *names]))


def worth_editing(portfolio: Portfolio, model: Model) -> list[str]:
    """The values of a loan that bear on its PD or loss."""
    return single_loans.used_values(portfolio, model.covariates)


def levels(portfolio: Portfolio, name: str) -> list[str]:
    """Levels of a covariate that holds text."""
    return portfolio.partitions[0].levels(name)[:_MOST_LEVELS]


def pick_list(analysis: Analysis, name: str) -> dict[str, str]:
    """A column's values as a rule takes them, with their labels; none if it takes a range."""
    bands = analysis.with_choices(bands={}).bands(name)
    if bands.edges:
        return {}
    return {bands.rules(label)[0].values[0]: label for label in bands.labels}


def strata_columns(analysis: Analysis) -> list[str]:
    """What the book can be cut by, the usual ones first."""
    portfolio = analysis.portfolio
    known = analysis.columns()
    usual = (ltv_name(portfolio), portfolio.roles.get("original_ltv"), score_name(portfolio))
    return list(dict.fromkeys([*(name for name in usual if name in known), *known]))


def usual_strata(analysis: Analysis) -> list[str]:
    """The few cuts that a report shows: LTV, score, vintage, arrears and region."""
    portfolio = analysis.portfolio
    known = analysis.columns()
    regions = (series.by for series in portfolio.economy.series.values())
    usual = (ltv_name(portfolio), score_name(portfolio), VINTAGE, columns.ARREARS, *regions)
    return list(dict.fromkeys(name for name in usual if name and name in known)) or known[:1]


def shockable(analysis: Analysis) -> list[str]:
    """The columns by which a shock can be confined, those of text first."""
    known = analysis.portfolio.covariates
    names = [name for name in analysis.columns() if name in known]
    return sorted(names, key=lambda name: not known[name].categorical)


def cappable(portfolio: Portfolio) -> dict[str, str]:
    """The ratios that a lending limit can cap, with their names."""
    return {
        name: RATIO_NAMES[name][0].upper() + RATIO_NAMES[name][1:] for name in ratios(portfolio)
    }


def model_titles(portfolio: Portfolio) -> dict[str, str]:
    """The families, and the models that a user can state for this data."""
    usable = (name for name in STATED if name != OWN_PD or "pd" in portfolio.roles)
    known = {name: family_titles()[name] for name in (AUTOMATIC, *suitable(portfolio))}
    return known | {name: STATED[name].title for name in usable}


def trend_columns(analysis: Analysis) -> list[str]:
    """Those that are known in every period."""
    portfolio = analysis.portfolio
    return [name for name in analysis.columns() if not columns.is_modelled(portfolio, name)]


def migration_columns(analysis: Analysis) -> list[str]:
    """The classes between which loans move."""
    return [name for name in columns.CLASSES if name in analysis.columns()]


def addable(portfolio: Portfolio) -> list[str]:
    """All covariates but age, vintage and period, which have settings of their own."""
    apart = ("age", "vintage", "period") if portfolio.timed else ()
    names = (name for name, each in portfolio.covariates.items() if each.kind not in apart)
    return [name for name in names if name != VINTAGE or name in portfolio.uses]


def model_terms(portfolio: Portfolio, model: Model) -> list[str]:
    """Those of `addable` that the model has, in its order."""
    possible = addable(portfolio)
    return [name for name in model.covariates if name in possible]


def classes_of(model: Model) -> dict[str, list[str]]:
    """For each of the model's terms that has classes, those that can be its reference."""
    found = {}
    for each in model.encodings:
        if isinstance(each, Categorical):
            found[each.term.name] = sorted(
                level for level in each.levels if level and level != OTHER
            )
        elif isinstance(each, Binned):
            found[each.term.name] = list(each.labels)
    return found
