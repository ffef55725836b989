"""The answers of screening, models and backtests, in a sentence or two."""

import math

from riskcore.data.portfolio import Portfolio
from riskcore.messages import count, listing
from riskcore.models.model import Model
from riskcore.report.formats import percent
from riskcore.screening.ranking import Ranking
from riskcore.validation.backtests import Backtest
from riskcore.validation.comparison import Comparison
from riskcore.validation.monitoring import Monitoring
from riskcore.validation.moves import HELD_OUT, NextMoves
from riskcore.validation.review import Review
from riskcore.validation.rivals import LAST_YEAR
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


def ranking_summary(ranking: Ranking, portfolio: Portfolio) -> str:
    """How many covariates pass, and the strongest."""
    if ranking.table.empty:
        return "The file has no covariates to screen."
    outcome = " for the next move" if ranking.of_next_move else ""
    best = (
        f"{portfolio.title(row.name)} ({row.iv:.2f})" for row in ranking.table.head(3).itertuples()
    )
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
    test = ""
    if not math.isnan(p_value):
        test = f" (p = {p_value:.2g})" if p_value >= 0.001 else " (p < 0.001)"
    if not p_value < 0.05:
        return (
            f"No model ranks loans clearly best: {best['model']} has an AUC of {best['auc']:.3f}, "
            f"and {second['model']} {second['auc']:.3f}, which is within noise{test}."
        )
    return (
        f"{best['model']} ranks loans best, with an AUC of {best['auc']:.3f}; its lead over "
        f"{second['model']} ({second['auc']:.3f}) is more than noise{test}."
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


def monitoring_summary(found: Monitoring) -> str:
    """Whether to refit, in a sentence."""
    checks = found.checks
    since = found.review.windows["origin"].iloc[0]
    red, amber = (
        listing(each[0].lower() + each[1:] for each in checks["check"][checks["light"] == colour])
        for colour in ("red", "amber")
    )
    if found.should_refit:
        return f"Refit: since {since}, the saved model has a red light for {red}."
    if red or amber:
        watched = ", ".join(filter(None, (red, amber)))
        return f"Keep the saved model, but watch these since {since}: {watched}."
    return f"Keep the saved model: since {since}, all its lights are green."


def backtest_verdict(review: Review) -> list[str]:
    """The verdict against last year's rate, and then where the model held and where it failed."""
    result = review.result
    calendar = review.portfolio.calendar
    name = calendar.horizon_name(result.horizon)
    if math.isnan(result.error):
        return [f"No complete {name} window has a default. Choose an earlier first origin."]
    done = result.complete
    whose = (
        "The saved model, never refitted,"
        if result.as_saved
        else "Refitted as time went on, the model"
    )
    with_hindsight = result.plan.macro_path == "actual"
    hindsight = " with the macro path that really followed" if with_hindsight else ""
    verdict = f"{whose} missed the {name} default rate by {result.error:.0%}{hindsight}"
    errors = review.side_by_side.set_index("model")["error"].dropna()
    if LAST_YEAR in errors:
        ours, naive = round(100 * errors.iloc[0]), round(100 * errors[LAST_YEAR])
        side = "better than" if ours < naive else "worse than" if ours > naive else "the same as"
        same = (
            ""
            if ours == round(100 * result.error)
            else f", to the model's {ours}% on the same windows"
        )
        verdict += f", which is {side} last year's rate ({naive}%{same})"
    margin = "" if math.isnan(result.ratio_margin) else f" (give or take {result.ratio_margin:.2f})"
    worst = done.loc[(done["predicted"] - done["observed"]).abs().idxmax()]
    origin = worst["origin"] if calendar.dated else calendar.name(worst["origin"])
    macro_missed_more = abs(worst["miss_from_macro"]) > abs(worst["miss_from_model"])
    cause = "the macro forecast" if macro_missed_more and not with_hindsight else "the credit model"
    green, amber, red = ((done["light"] == each).sum() for each in ("green", "amber", "red"))
    low = (done["predicted_low"] / done["predicted"]).median()
    high = (done["predicted_high"] / done["predicted"]).median()
    sentences = [
        f"{verdict}.",
        f"Over {count(len(done), 'complete window')}, forecasts averaged {result.ratio:.2f} times "
        f"the observed default rate{margin}, with a mean AUC of {result.mean_auc:.3f}.",
        f"The light was green in {green} windows, amber in {amber} and red in {red}. A window is "
        f"green if defaults are about {low:.1f} to {high:.1f} times the forecast.",
        f"The largest miss was from {origin}, with {percent(worst['predicted'])} predicted and "
        f"{percent(worst['observed'])} observed, mostly due to {cause}.",
    ]
    for row in review.worst_segments.head(1).itertuples():
        if abs(row.z) > _TELLING_Z:
            sentences.append(
                f"It did worst for {review.portfolio.title(row.name)} {row.segment}: "
                f"{row.defaults:,.0f} defaults against {row.expected:,.0f} expected."
            )
    if losses := loss_backtest_summary(result):
        sentences.append(losses)
    return sentences
