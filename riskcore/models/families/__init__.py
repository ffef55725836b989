"""The model families, and the one table of what is known of each.

A family is a subclass of `Model` in a file of this folder, and a line of `FAMILIES`. Nothing here
loads a numerical library, so that the command line's help can list the families.
"""

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Literal

from riskcore.messages import unknown

if TYPE_CHECKING:
    from riskcore.models.model import Model


@dataclass(frozen=True)
class Family:
    """What the rest of riskcore needs to know of a family of models.

    title: its name on pages and in reports.
    module, class_name: the file in this folder, and the subclass of `Model` in it that fits it.
    ratio: what the exponential of an estimate is a ratio of. Under "time", a positive estimate
        lowers risk.
    settings: the fields of `Spec` that this family reads, and not every other.
    by_state: whether it has equations for each state of arrears, and so needs arrears.
    has_aic: whether it has a likelihood. If not, its lags are chosen by the logit's AIC.
    timed: whether it needs a history, and so cannot be fitted to a cross-section.
    """

    title: str
    module: str
    class_name: str
    ratio: Literal["odds", "hazard", "time"] = "odds"
    settings: tuple[str, ...] = ()
    by_state: bool = False
    has_aic: bool = True
    timed: bool = False


_PRIORS = ("priors", "prior_means")
FAMILIES = {
    "logit": Family("Logit", "binary", "LogitModel", settings=_PRIORS),
    "cloglog": Family("Cloglog", "binary", "CloglogModel", ratio="hazard", settings=_PRIORS),
    "transition": Family(
        "Arrears transitions",
        "transition",
        "TransitionModel",
        settings=("transition_link", *_PRIORS),
        by_state=True,
    ),
    "multinomial": Family("Multinomial logit", "multinomial", "MultinomialModel"),
    "fixed-horizon": Family(
        "Fixed-horizon logit",
        "fixed_horizon",
        "FixedHorizonModel",
        settings=("horizon",),
        timed=True,
    ),
    "linear": Family("Linear probability", "binary", "LinearModel"),
    "cox": Family("Cox", "cox", "CoxModel", ratio="hazard", settings=_PRIORS, timed=True),
    "loglogistic": Family(
        "Log-logistic lifetime", "lifetime", "LogLogisticModel", ratio="time", timed=True
    ),
    "weibull": Family("Weibull lifetime", "lifetime", "WeibullModel", ratio="time", timed=True),
    "boosted": Family("Boosted trees", "boosted", "BoostedModel", has_aic=False),
    "heterogeneity": Family(
        "Hidden borrower differences",
        "heterogeneity",
        "HeterogeneityModel",
        settings=("borrower_effect", "income"),
        timed=True,
    ),
    "latent-class": Family(
        "Latent classes", "latent", "LatentClassModel", settings=("classes",), timed=True
    ),
}
OWN_PD = "own-pd"
TYPED = "typed"
# These are given by the user, and not estimated.
STATED = {
    OWN_PD: Family("The file's own PD", "stated", "OwnPdModel", has_aic=False),
    TYPED: Family(
        "Typed coefficients",
        "stated",
        "TypedModel",
        settings=("coefficients", "coefficient_periods"),
        has_aic=False,
    ),
}
AUTOMATIC = "auto"  # a Spec's request that the family be chosen from the data


def family_titles() -> dict[str, str]:
    """Every family that is estimated, and the automatic choice, with its title."""
    return {AUTOMATIC: "Automatic"} | {name: family.title for name, family in FAMILIES.items()}


def traits_of(name: str) -> Family:
    """A family's line of the table, whether it is estimated or stated."""
    known = FAMILIES | STATED
    if name not in known:
        raise unknown("model", name, known)
    return known[name]


def model_class(name: str) -> "type[Model]":
    """A family's class. Only the table names modules, so a saved file cannot ask for another."""
    family = traits_of(name)
    return getattr(import_module(f"{__name__}.{family.module}"), family.class_name)
