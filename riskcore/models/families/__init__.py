"""The model families, and the one table of what is known of each.

Nothing here loads a numerical library, so that the command line's help can list the families.
"""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Family:
    """What the rest of riskcore needs to know of a family of models.

    title: its name on pages and in reports.
    module: the file in this folder that fits it.
    ratio: what the exponential of an estimate is a ratio of.
    settings: the fields of `Spec` that only this family reads.
    by_state: whether it has equations for each state of arrears, and so needs arrears.
    """

    title: str
    module: str
    ratio: Literal["odds", "hazard", "time"] = "odds"
    settings: tuple[str, ...] = ()
    by_state: bool = False


FAMILIES = {
    "logit": Family("Logit", "binary"),
    "cloglog": Family("Cloglog", "binary", ratio="hazard"),
    "transition": Family(
        "Arrears transitions", "transition", settings=("transition_link",), by_state=True
    ),
    "multinomial": Family("Multinomial logit", "multinomial"),
    "fixed-horizon": Family("Fixed-horizon logit", "fixed_horizon", settings=("horizon",)),
    "linear": Family("Linear probability", "binary"),
    "cox": Family("Cox", "cox", ratio="hazard"),
    "loglogistic": Family("Log-logistic lifetime", "lifetime", ratio="time"),
    "weibull": Family("Weibull lifetime", "lifetime", ratio="time"),
    "boosted": Family("Boosted trees", "boosted"),
    "heterogeneity": Family(
        "Hidden borrower differences", "heterogeneity", settings=("borrower_effect", "income")
    ),
    "latent-class": Family("Latent classes", "latent", settings=("classes",)),
}
AUTOMATIC = "auto"  # a Spec's request that the family be chosen from the data


def family_titles() -> dict[str, str]:
    """Every value of `Spec.family`, with its title."""
    return {AUTOMATIC: "Automatic"} | {name: family.title for name, family in FAMILIES.items()}
