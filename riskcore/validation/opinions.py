"""Today's PD and loss by several families of model, side by side."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import pandas as pd

from riskcore.data.portfolio import Portfolio
from riskcore.forecast.projection import Projection
from riskcore.messages import Note, Progress, RiskcoreError
from riskcore.models.families import FAMILIES
from riskcore.models.model import Model
from riskcore.models.spec import Spec

# One of each kind. The others are near copies of these, are slow, or cannot be stressed.
_ASKED = ("transition", "logit", "multinomial", "cox", "weibull", "boosted")
_FIGURES = ("pd", "expected_loss", "lifetime_pd", "lifetime_expected_loss")


@dataclass(frozen=True, eq=False)
class Opinions:
    """`table` has a row per family, the model in use first."""

    table: pd.DataFrame
    notes: tuple[Note, ...]


def suitable(portfolio: Portfolio) -> list[str]:
    """The families that this kind of data can support."""
    return [
        name
        for name, family in FAMILIES.items()
        if (portfolio.timed or not family.timed) and (portfolio.has_arrears or not family.by_state)
    ]


def family_specs(model: Model, portfolio: Portfolio) -> dict[str, Spec]:
    """By title, the model in use and then its settings in each other kind of family."""
    specs = {f"{model.traits.title} (in use)": model.spec}
    for name in _ASKED:
        if name != model.family and name in suitable(portfolio):
            specs[FAMILIES[name].title] = replace(
                Spec() if model.is_stated else model.spec, family=name
            )
    return specs


def opinions(
    model: Model, portfolio: Portfolio, project: Callable[[Spec], Projection], progress: Progress
) -> Opinions:
    """A family that the data cannot support is left out, with a note."""
    specs = family_specs(model, portfolio)
    rows = []
    notes = []
    for done, (title, spec) in enumerate(specs.items()):
        progress(done / len(specs), f"Projecting with: {title}")
        try:
            result = project(spec)
        except RiskcoreError as error:
            notes.append(Note(f"{title} gives no figure. {error}", "unavailable", title))
        else:
            rows.append((title, *(getattr(result, name) for name in _FIGURES)))
    progress(1.0, "")
    return Opinions(pd.DataFrame(rows, columns=["model", *_FIGURES]), tuple(notes))
