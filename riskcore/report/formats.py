"""How each column is named and written, for pages, the terminal and files alike."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from riskcore.screening.bins import short

BLANK = "n/a"
_SHORTENED_FROM = 10_000
_SUFFIXES = ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k"))


def percent(value: float, digits: int = 2) -> str:
    """A fraction as a percentage."""
    return BLANK if math.isnan(value) else f"{value:z.{digits}%}"


def value_name(value: float | str) -> str:
    """A covariate's level, or its number to four digits."""
    return value if isinstance(value, str) else short(float(f"{value:.4g}"))


def money(value: float) -> str:
    """In the file's own currency; from 10,000 on to three digits, with the suffixes of the axes."""
    if math.isnan(value):
        return BLANK
    if abs(value) < _SHORTENED_FROM:
        return f"{value:z,.0f}"
    rounded = float(f"{value:.3g}")
    size, suffix = next((size, suffix) for size, suffix in _SUFFIXES if abs(rounded) >= size)
    shown = rounded / size
    return f"{shown:,.{max(2 - int(math.log10(abs(shown))), 0)}f}{suffix}"


@dataclass(frozen=True)
class Style:
    """One way to write a number: as text, in a page's table (times `scale`), and in Excel."""

    text: Callable[[Any], str]
    printf: str
    excel: str
    scale: float = 1


COUNT = Style("{:z,.0f}".format, "%,.0f", "#,##0")
PERCENT = Style(percent, "%.2f%%", "0.00%", 100)
FINE_PERCENT = Style("{:z.3%}".format, "%.3f%%", "0.000%", 100)
TENTHS = Style("{:z,.1f}".format, "%,.1f", "#,##0.0")
WHOLE_PERCENT = Style("{:z.0%}".format, "%.0f%%", "0%", 100)
HUNDREDTHS = Style("{:z,.2f}".format, "%,.2f", "#,##0.00")
SCORE = Style("{:z.3f}".format, "%.3f", "0.000")
FINE_SCORE = Style("{:z.4f}".format, "%.4f", "0.0000")
SMALL_SCORE = Style("{:z.5f}".format, "%.5f", "0.00000")
TENTH_PERCENT = Style("{:z.1%}".format, "%.1f%%", "0.0%", 100)
NUMBER = Style("{:.5g}".format, "%.5g", "General")

_COLUMNS: dict[str, tuple[str, Style | None]] = {
    "name": ("Covariate", None),
    "iv": ("Information Value", SCORE),
    "woe": ("Weight of evidence", SCORE),
    "count": ("Observations", COUNT),
    "std_error": ("Standard error", NUMBER),
    "clustered_std_error": ("Clustered by loan", NUMBER),
    "effect": ("Effect", SCORE),
    "effect_std_error": ("Standard error", SCORE),
    "effect_ratio": ("Ratio", HUNDREDTHS),
    "effect_ratio_low": ("Ratio (low)", HUNDREDTHS),
    "effect_ratio_high": ("Ratio (high)", HUNDREDTHS),
    "against_one_year": ("Against an age of one year", HUNDREDTHS),
    "ratio": ("Ratio", HUNDREDTHS),
    "green_share": ("Green", WHOLE_PERCENT),
    "discount_factor": ("Discount factor", SCORE),
    "moves": ("Rolled on", COUNT),
    "rows": ("Rows", COUNT),
    "cut_off": ("Cut-off", PERCENT),
    "movers_sd": ("Movers' standard deviation", NUMBER),
    "stayers_sd": ("Stayers' standard deviation", NUMBER),
    "p_value": ("p-value", FINE_SCORE),
    "aic": ("AIC", TENTHS),
    "auc": ("AUC", SCORE),
    "brier": ("Brier", SMALL_SCORE),
    "base_brier": ("Brier of the base rate", SMALL_SCORE),
    "auc_low": ("AUC (low)", SCORE),
    "auc_high": ("AUC (high)", SCORE),
    "gini": ("Gini", SCORE),
    "ks": ("KS", SCORE),
    "psi": ("PSI", SCORE),
    "vif": ("Variance inflation", TENTHS),
    "wald": ("Wald chi-square", TENTHS),
    "t": ("t", TENTHS),
    "log_loss": ("Log loss", FINE_SCORE),
    "p_against_best": ("p against the best", SCORE),
    "ltv": ("LTV", PERCENT),
    "lgd": ("LGD", PERCENT),
    "predicted_loss": ("Predicted loss", PERCENT),
    "observed_loss": ("Realised loss", PERCENT),
    "predicted_lgd": ("Predicted LGD", PERCENT),
    "observed_lgd": ("Realised LGD", PERCENT),
    "open_share": ("Still open", PERCENT),
    "staging_pd": ("PD for staging", PERCENT),
    "foreseen_pd": ("PD expected at origination", PERCENT),
    "instalment": ("Instalment", HUNDREDTHS),
    "balance": ("Balance", COUNT),
    "downturn_lgd": ("Downturn LGD", PERCENT),
    "long_run_pd": ("Long-run PD", PERCENT),
    "pd_added": ("PD added", PERCENT),
    "stress_loss_rate": ("Nine-quarter loss rate", PERCENT),
    "risk_weighted_assets": ("Risk-weighted assets", COUNT),
    "risk_weight": ("Risk weight", PERCENT),
    "value_at_risk": ("Value at risk", COUNT),
    "jeffreys_p": ("Jeffreys p", FINE_SCORE),
    "binomial_p": ("Binomial p", FINE_SCORE),
    "correlated_p": ("Correlated p", FINE_SCORE),
    "hosmer_lemeshow_p": ("Hosmer-Lemeshow p", FINE_SCORE),
    "initial_auc": ("Initial AUC", SCORE),
    "auc_decline_p": ("AUC decline p", FINE_SCORE),
    "error": ("Mean miss", PERCENT),
    "expected": ("Expected", TENTHS),
    "z": ("Standard deviations", TENTHS),
    "marginal_prepayment": ("Marginal prepayment", FINE_PERCENT),
    "boundary": ("Default boundary", PERCENT),
    "aic_above_best": ("AIC above the best", TENTHS),
    "bic": ("BIC", TENTHS),
    "log_likelihood": ("Log-likelihood", TENTHS),
    "robust_std_error": ("Robust standard error", NUMBER),
    "share_of_pd": ("Spread of the PD", WHOLE_PERCENT),
    "share_of_loss": ("Spread of the loss", WHOLE_PERCENT),
    "baseline_miss": ("The baseline's miss", HUNDREDTHS),
    "no_change_miss": ("No change's miss", HUNDREDTHS),
    "relative_miss": ("Ratio", HUNDREDTHS),
    "lowest_forecast": ("Lowest forecast", TENTHS),
    "highest_forecast": ("Highest forecast", TENTHS),
    "correlation": ("Correlation", FINE_SCORE),
    "weighted_ltv": ("Weighted LTV", PERCENT),
    "weighted_interest_rate": ("Weighted rate", PERCENT),
    "score": ("Score", COUNT),
    "weighted_score": ("Weighted score", COUNT),
    "age_in_years": ("Age (years)", TENTHS),
    "late_share": ("Late", PERCENT),
    "defaulted_share": ("In default", PERCENT),
    "share_of_expected_loss": ("Share of loss", PERCENT),
    "share_of_risk": ("Share of risk", PERCENT),
    "stressed_loss": ("Stressed lifetime loss", COUNT),
    "pd_before": ("PD a year before", PERCENT),
    "pd_change": (
        "PD's change in a year",
        Style("{:+.2%}".format, "%+.2f%%", "+0.00%;-0.00%", 100),
    ),
    "1_month_late": ("1 month late", PERCENT),
    "2_months_late": ("2 months late", PERCENT),
    "3_months_late": ("3 or more months late", PERCENT),
    "in_default": ("In default", PERCENT),
    "amount_lent": ("Amount lent", COUNT),
    "defaulted_so_far": ("Defaulted so far", PERCENT),
    "early_default_rate": ("Yearly default rate, first 3 years", PERCENT),
    "stage_1": ("Stage 1", COUNT),
    "stage_2": ("Stage 2", COUNT),
    "stage_3": ("Stage 3", COUNT),
    "year_0": ("Today", COUNT),
    **{f"year_{year}": (f"Year {year}", COUNT) for year in (1, 2, 3)},
    "write_offs": ("Write-offs", COUNT),
    "impairment": ("Impairment charge", COUNT),
    "scenario_weight": ("Weight", TENTH_PERCENT),
    "three_year_impairment": ("Impairment, 3 years", COUNT),
    "highest_risk_weighted_assets": ("Highest risk-weighted assets", COUNT),
    "limit": ("Cap", None),
    "loans_over": ("Loans over it", COUNT),
    "lending_lost": ("Lending lost", COUNT),
    "share_lost": ("Share lost", PERCENT),
    "baseline_pd": ("Baseline PD", PERCENT),
    "stress_pd": ("Stress PD", PERCENT),
    "baseline_avoided_per_unit": ("Avoided per unit, baseline", PERCENT),
    "stress_avoided_per_unit": ("Avoided per unit, stress", PERCENT),
    "total": ("Total", COUNT),
    "loans": ("Loans", COUNT),
    "until": ("Window ends", None),
    "step": ("Periods ahead", COUNT),
    "pd": ("PD", PERCENT),
    "lifetime_pd": ("Lifetime PD", PERCENT),
    "marginal_pd": ("Marginal PD", FINE_PERCENT),
    "cumulative_pd": ("Cumulative PD", PERCENT),
    "kaplan_meier": ("Kaplan-Meier", PERCENT),
}
_STYLE_BY_WORD = {
    "ratio": NUMBER,
    "hazard": FINE_PERCENT,
    **dict.fromkeys(["exposure", "loss", "defaults", "allowance", "points", "shortfall"], COUNT),
    **dict.fromkeys(
        [
            "rate",
            "share",
            "coverage",
            "confidence",
            "importance",
            "observed",
            "predicted",
            "survival",
            "cumulative",
            "meier",
        ],
        PERCENT,
    ),
}


def describe(name: str, values: pd.Series) -> tuple[str, Style | None]:
    """A result column's heading and number style."""
    if name in _COLUMNS:
        label, style = _COLUMNS[name]
        # A column of the file may have one of our names, and hold its segments.
        if pd.api.types.infer_dtype(values) == "string":
            return "Step" if name == "step" else label, None
        return label, style
    if name.startswith("Series "):
        return name, NUMBER  # in the file's own unit, even if it is called a rate
    if name.startswith(("PD at ", "Change since ")):
        return name, PERCENT if name.startswith("PD") else COUNT
    label = re.sub(r"_(low|high)$", r" (\1)", name).replace("_", " ")
    label = (label[:1].upper() + label[1:]).replace("kaplan meier", "Kaplan-Meier")
    label = re.sub(
        r"\b(ltv|dti|pd|lgd)\b", lambda word: word[0].upper(), label, flags=re.IGNORECASE
    )
    if values.dtype.kind not in "iuf" or name in ("period", "origin", "trained_until"):
        return label, None
    styles = (style for word, style in _STYLE_BY_WORD.items() if word in name.split("_"))
    return label, next(styles, COUNT if values.dtype.kind in "iu" else NUMBER)


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Every cell written out, under readable headings."""

    def write(value: Any, style: Style | None) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        return BLANK if pd.isna(value) else style.text(value) if style else str(value)

    described = {name: describe(name, table[name]) for name in table.columns}
    return pd.DataFrame(
        {
            label: [write(v, style) for v in table[name]]
            for name, (label, style) in described.items()
        }
    )


def as_csv(table: pd.DataFrame) -> bytes:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if risky else cell

    safe = table.rename(columns=inert)
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        safe[name] = safe[name].map(inert)
    return safe.to_csv(index=False, lineterminator="\n").encode("utf-8")
