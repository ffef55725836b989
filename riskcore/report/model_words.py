"""The answers of screening, models and backtests, in a sentence or two."""

import math

from riskcore.messages import count, listing
from riskcore.models.model import Model
from riskcore.report.formats import percent
from riskcore.screening.ranking import Ranking
from riskcore.validation.backtests import Backtest
from riskcore.validation.comparison import Comparison
from riskcore.validation.moves import HELD_OUT, NextMoves
from riskcore.validation.review import Review
from riskcore.validation.stability import Break

TRUTH_CAPTION = (
    "The transition model with the simulator's own terms. Most estimates should lie within two "
    "standard errors of the truth. A hidden borrower effect is in no file: it pulls the estimates "
    "for current loans towards zero, most of all that of age."
)
ESTIMATES_CAPTION = (
    "Each model is fitted to all loans. Estimates are in the covariates' own units, with standard "
    "errors in brackets; stars mark p-values under 0.05, 0.01 and 0.001."
)
_TELLING_Z = 3


def ranking_summary(ranking: Ranking) -> str:
    """How many covariates pass, and the strongest."""
    if ranking.table.empty:
        return "The file has no covariates to screen."
    outcome = " for the next move" if ranking.of_next_move else ""
    best = (f"{row.name} ({row.iv:.2f})" for row in ranking.table.head(3).itertuples())
    return (
        f"{len(ranking.selected)} of {count(len(ranking.table), 'covariate')} reach an Information "
        f"Value of {ranking.threshold:g}{outcome}. The strongest: {listing(best)}."
    )


def model_summary(model: Model) -> str:
    """The family, its size and its training data."""
    if model.is_stated:
        return f"{model.traits.title}, taken as given and not fitted."
    return (
        f"{model.traits.title}, with {count(model.parameters, 'term')}, fitted to "
        f"{count(model.rows, 'row')} with {count(model.events, 'default')}."
    )


def equation_title(name: str) -> str:
    """What an equation gives the chance of, such as "A current loan falls behind"."""
    state, _, move = name.rpartition(": ")
    moves = {"roll": "falls further behind", "prepay": "is prepaid", "cure": "catches up"}
    if not state or move not in moves:
        return name[:1].upper() + name[1:]
    if state == "current":
        return f"A current loan {moves[move].replace(' further', '')}"
    return f"A loan {state} {moves[move]}"


def comparison_summary(result: Comparison) -> str:
    """The best model by AUC, and whether its lead is more than noise."""
    table = result.table.dropna(subset="auc").sort_values("auc", ascending=False, kind="stable")
    if table.empty:
        return "The held-out loans have no default, so the models cannot be ranked."
    best = table.iloc[0]
    if len(table) == 1:
        return f"{best['model']} has an AUC of {best['auc']:.3f} on held-out loans."
    second = table.iloc[1]
    p_value = table.iloc[1]["p_against_best"]
    gap = "more than noise" if p_value < 0.05 else "within noise"
    test = ""
    if not math.isnan(p_value):
        test = f" (p = {p_value:.2g})" if p_value >= 0.001 else " (p < 0.001)"
    return (
        f"{best['model']} ranks loans best, with an AUC of {best['auc']:.3f}; its lead over "
        f"{second['model']} ({second['auc']:.3f}) is {gap}{test}."
    )


def next_move_summary(result: NextMoves) -> str:
    """From each state, the best AUC on held-out rows."""
    table = result.table.dropna(subset="auc")
    held_out = table[table["sample"] == HELD_OUT]
    if held_out.empty:
        return "No held-out loan falls further behind, so the next move cannot be scored."
    best = held_out.loc[held_out.groupby("state", sort=False)["auc"].idxmax()]
    states = (f"{row.auc:.3f} from {row.state} ({row.model})" for row in best.itertuples())
    return f"The best held-out AUC for falling further behind is {'; '.join(states)}."


def break_summary(found: Break) -> str:
    """Whether, and when, the coefficients change."""
    if found.p_value >= 0.05:
        return f"There is no sign of a structural break (p = {found.p_value:.2f})."
    return (
        f"The coefficients change over time, most clearly after period {found.period} (p = "
        f"{found.p_value:.3f})."
    )


def loss_backtest_summary(result: Backtest) -> str:
    """The error and bias of the forecasts of loss; "" if no window's loss is known."""
    if math.isnan(result.loss_error):
        return ""
    return (
        f"Over the {count(len(result.with_losses), 'window')} whose losses are known, forecasts of "
        f"loss averaged {result.loss_ratio:.2f} times the realised and missed it by "
        f"{result.loss_error:.0%}."
    )


def backtest_verdict(review: Review) -> list[str]:
    """A few plain sentences on where the model held and where it failed."""
    result = review.result
    calendar = review.portfolio.calendar
    name = calendar.horizon_name(result.horizon)
    if math.isnan(result.error):
        return [f"No complete {name} window has a default. Choose an earlier first origin."]
    done = result.complete
    margin = "" if math.isnan(result.ratio_margin) else f" (give or take {result.ratio_margin:.2f})"
    with_hindsight = result.plan.macro_path == "actual"
    hindsight = " with the macro path that really followed" if with_hindsight else ""
    worst = done.loc[(done["predicted"] - done["observed"]).abs().idxmax()]
    origin = worst["origin"] if calendar.dated else calendar.name(worst["origin"])
    macro_missed_more = abs(worst["miss_from_macro"]) > abs(worst["miss_from_model"])
    cause = "the macro forecast" if macro_missed_more and not with_hindsight else "the credit model"
    lights = done["light"].value_counts()
    low = (done["predicted_low"] / done["predicted"]).median()
    high = (done["predicted_high"] / done["predicted"]).median()
    sentences = [
        f"Over {count(len(done), 'complete window')}, {name} forecasts{hindsight} averaged "
        f"{result.ratio:.2f} times the observed default rate{margin} and missed it by "
        f"{result.error:.0%}; mean AUC {result.mean_auc:.3f}.",
        f"The light was green in {lights.get('green', 0)} windows and red in "
        f"{lights.get('red', 0)}. The largest miss was from {origin}, with "
        f"{percent(worst['predicted'])} predicted and {percent(worst['observed'])} observed, "
        f"mostly due to {cause}.",
        f"Green typically takes in {low:.1f} to {high:.1f} times the forecast.",
    ]
    errors = review.side_by_side.set_index("model")["error"].dropna()
    if len(errors) > 1:
        misses = "; ".join(f"{model} {error:.0%}" for model, error in errors.items())
        sentences.append(f"On the same windows, the misses were: {misses}.")
    for row in review.worst_segments.head(1).itertuples():
        if abs(row.z) > _TELLING_Z:
            sentences.append(
                f"It did worst for {row.name} {row.segment}: {row.defaults:,.0f} defaults "
                f"against {row.expected:,.0f} expected."
            )
    if losses := loss_backtest_summary(result):
        sentences.append(losses)
    return sentences
