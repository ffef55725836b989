"""The roles that a column or a macro series can have, and the names that suggest each."""

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from riskcore.data.macro_names import MACRO_NAMES
from riskcore.readers.formats.cells import holds_numbers
from riskcore.readers.loans.outcomes import ZERO_BALANCE_NAME, is_event_column, is_flag, is_status
from riskcore.readers.loans.outcomes.recognition import is_repayment_method

ROWS_JUDGED = 50_000  # a file's first rows, from which its roles are told


@dataclass(frozen=True)
class Role:
    """`names` are patterns for a column's plain name, best first.

    The cells must be numbers if the role is `numeric`, and pass `check` if there is one.
    """

    label: str
    names: tuple[str, ...]
    check: Callable[[pl.Series], bool] | None = None
    numeric: bool = False

    def fits(self, column: pl.Series) -> bool:
        """Whether a column's cells bear the role out."""
        if self.numeric and not holds_numbers(column):
            return False
        return self.check is None or self.check(column)


_ORIGINAL = r"(orig|original|origination|initial|at_origination|start)"
_NOW = r"(current|curr|cur|actual|current_actual|outstanding|indexed|updated|mtm|end|closing)"
_WHEN = r"(date|dt|month|quarter|year|period|time)"
START_NAME = rf"start_?{_WHEN}"
BALANCE_NAME = r"(balance|bal|upb|principal|principal_balance|loan_balance|exposure|ead)"
LTV_NAME = r"(ltv|loan_to_value|ltv_ratio|loan_to_value_ratio)"
STATUS_NAME = (
    r"((loan|account|acct|contract|mortgage|current|mis)_)?(event|exit|termination|outcome|status)"
    r"(_(type|code|reason))?"
)
_RATE = r"(interest_rate|int_rate|note_rate|coupon|coupon_rate|contract_rate|loan_rate)"
_FLAG = r"(_(flag|flg|ind|indicator|event|status|dummy|yn))?"
_SO_FAR = r"((cum|cumulative)_)?"
WRITE_OFF_NAME = (
    rf"{_SO_FAR}(gross_)?(write_?offs?|written_off|charge_?offs?)(_(amount|amt|to_date))?"
)


def _either_order(first: str, second: str) -> str:
    return f"{first}_?{second}|{second}_?{first}"


def _holds_dates(column: pl.Series) -> bool:
    return column.head(ROWS_JUDGED).drop_nulls().n_unique() > 1 and not is_flag(column)


def _holds_amounts(column: pl.Series) -> bool:
    return not is_flag(column.alias("amount"))


LOAN_ROLES: dict[str, Role] = {
    "id": Role(
        "Loan id",
        (
            r"(loan|mortgage|account|acct|contract|facility)_?"
            r"(id|identifier|number|no|nr|nbr|num|key|ref|reference|sequence_number)",
            r"id(_loan)?|account|contract",
        ),
    ),
    "period": Role(
        "Period",
        (
            rf"(monthly_)?(report|reporting|as_?of|snapshot|observation|obs|cut_?off|calendar"
            rf"|activity|act|performance)_?{_WHEN}|as_?of",
            r"period|date|time|month|quarter|t|yyyymm|year_?month|month_end",
            r"year",
        ),
    ),
    "default": Role(
        "Default flag",
        (
            rf"(is_|in_)?(loan_)?(default|defaulted|def|dflt|bad){_FLAG}",
            rf"(is_)?(npl|npe|non_?performing|(charged?|writ(e|ten))_?off){_FLAG}",
            r"target|y|event|outcome|status",
        ),
        is_flag,
    ),
    "prepaid": Role(
        "Prepayment flag",
        (
            r"(is_)?(prepaid|prepay|prepayment|pay_?off|paid_off|redeemed|repaid"
            rf"|early_repayment){_FLAG}",
        ),
        is_flag,
    ),
    "delinquency": Role(
        "Arrears (days, months or words)",
        (
            r"(current_)?(dpd|mia|(days|months|payments)_?"
            r"(past_due|late|in_arrears|delinquent|overdue|behind))",
            r"(current_)?(loan_)?(delinquency|delinq|dlq|dq|dpd|arrears)_?"
            r"(status|bucket|state|months|days)|delinquency|arrears|dlq|bucket",
        ),
        is_status,
    ),
    "event": Role(
        "Event or status code",
        (
            STATUS_NAME,
            ZERO_BALANCE_NAME,
            r"state",
        ),
        is_event_column,
    ),
    "event_date": Role(
        "Event or end date",
        (
            r"(event|end|exit|termination|stop|outcome|status|last_observed|clos(e"
            rf"|ure))_?{_WHEN}|t?stop|end",
        ),
        _holds_dates,
    ),
    "default_date": Role("Default date", (rf"(first_)?default_?{_WHEN}",), _holds_dates),
    "prepaid_date": Role(
        "Prepayment date",
        (rf"(prepaid|prepay|prepayment|pay_?off|redemption|repayment)_?{_WHEN}",),
        _holds_dates,
    ),
    "duration": Role(
        "Time to the event",
        (r"(duration|time_to_(event|default)|survival)(_(months|quarters|years))?",),
        numeric=True,
    ),
    "entry": Role(
        "Start of observation", (rf"(entry|from|first_observed)_?{_WHEN}|entry|t?start",)
    ),
    "origination": Role(
        "Origination date",
        (
            rf"(orig|origination|originated)(_?{_WHEN})?",
            rf"(issue|open|funding|disbursement|completion)_?{_WHEN}",
            START_NAME,
            r"vintage",
        ),
    ),
    "maturity": Role("Maturity date", (rf"(mat|maturity)(_?{_WHEN})?",)),
    "term": Role(
        "Original term",
        (rf"({_ORIGINAL}_)?(loan_)?(term|tenor)(_(in_)?(months|quarters|years))?",),
        numeric=True,
    ),
    "remaining": Role(
        "Remaining term",
        (
            r"(remaining|rem)_(term|months|maturity)(_months|_years)?"
            r"|(remaining_)?months_to_maturity",
        ),
        numeric=True,
    ),
    "age": Role(
        "Loan age", (r"loan_?age(_months)?|months_on_books?|mob|seasoning", r"age"), numeric=True
    ),
    "balance": Role(
        "Current balance",
        (
            _either_order(_NOW, BALANCE_NAME),
            BALANCE_NAME,
            r"outstanding(_amount)?|amount_outstanding",
        ),
        numeric=True,
    ),
    "original_balance": Role(
        "Original balance",
        (_either_order(_ORIGINAL, rf"({BALANCE_NAME}|amount)"), r"loan_?(amount|amt|size)|amount"),
        numeric=True,
    ),
    "rate": Role(
        "Interest rate",
        (_either_order(_NOW, rf"({_RATE}|rate)"), _RATE, r"rate", _either_order(_ORIGINAL, _RATE)),
        numeric=True,
    ),
    "original_rate": Role(
        "Original interest rate", (_either_order(_ORIGINAL, rf"({_RATE}|rate)"),), numeric=True
    ),
    "first_reset": Role(
        "First reset (age or date)",
        (
            rf"((first|next|rate)_)+(reset|adjustment)(_({_WHEN}|months|years|age))?|reset_date"
            r"|(initial_)?fixed(_rate)?_(period|months|years)(_months|_years)?"
            r"|(fixed_rate|fixed|fixation|teaser)_(end|expiry|until)(_date)?|reversion_date",
        ),
    ),
    "reset_every": Role(
        "Time between resets",
        (r"(rate_)?(reset|adjustment)_(every|frequency|interval)(_months)?",),
        numeric=True,
    ),
    "margin": Role(
        "Margin over the market rate",
        (r"((arm|rate|gross|mortgage)_)?margin(_bps?)?", r"spread"),
        numeric=True,
    ),
    "rate_cap": Role(
        "Highest rate",
        (r"((lifetime|life)_)?((interest_)?rate_)?(cap|ceiling)|max(imum)?_(interest_)?rate",),
        numeric=True,
    ),
    "rate_floor": Role(
        "Lowest rate",
        (r"(lifetime|life|(interest_)?rate)_floor|min(imum)?_(interest_)?rate", r"floor"),
        numeric=True,
    ),
    "reset_cap": Role(
        "Most change at a reset", (r"(periodic|reset|annual)_(rate_)?cap",), numeric=True
    ),
    "interest_only": Role(
        "Interest-only (time, end date or flag)",
        (rf"(is_)?(interest_?only|io)(_(months|years|term|period|until|end|end_date))?{_FLAG}",),
    ),
    "balloon": Role(
        "Balloon amount", (r"balloon(_(amount|amt|payment|share))?",), _holds_amounts, numeric=True
    ),
    "repayment": Role(
        "Repayment method",
        (r"(repayment|amorti[sz]ation|redemption)(_(type|method))?|payment_type|contract_type",),
        is_repayment_method,
    ),
    "origination_pd": Role(
        "PD at origination",
        (
            _either_order(_ORIGINAL, r"(lifetime_)?pd(_12m?)?"),
            r"(origination_pd|pd_at_origination)_bps?",
        ),
        numeric=True,
    ),
    "pd": Role(
        "The lender's own 12-month PD",
        (r"((own|bank|internal|current|model|irb|pit|ttc|ifrs_?9)_)?pd(_?(12m?|1y))?(_bps?)?",),
        _holds_amounts,
        numeric=True,
    ),
    "ltv": Role("Current LTV", (_either_order(_NOW, LTV_NAME), LTV_NAME), numeric=True),
    "original_ltv": Role(
        "Original LTV", (_either_order(_ORIGINAL, LTV_NAME), r"oltv"), numeric=True
    ),
    "region": Role(
        "Region", (r"(property_)?(region|state|province|geo|country)(_orig|_code|_name)?",)
    ),
    "forbearance": Role(
        "In forbearance",
        (rf"((in|is)_)?(forbearance|forborne|fb|payment_holiday|moratorium)({_FLAG}|_type|_code)",),
    ),
    "modified": Role("Modified", (rf"(is_)?(modified|modification|mod|restructured){_FLAG}",)),
    "loss": Role(
        "Realised loss",
        (
            rf"{_SO_FAR}((realised|realized|net|actual|credit)_)?loss(es)?(_(amount|amt|to_date))?",
            WRITE_OFF_NAME,
        ),
        numeric=True,
    ),
    "recovery": Role(
        "Recoveries after a write-off",
        (rf"{_SO_FAR}recov(ery|eries|ered)?(_(amount|amt|to_date))?",),
        numeric=True,
    ),
    "lgd": Role(
        "Realised LGD", (r"((realised|realized|actual)_)?(lgd|(loss_)?severity)",), numeric=True
    ),
    "resolved": Role("Resolution date", (rf"(res|resolution|resolved|disposition)_?{_WHEN}",)),
}

_MACRO_LABELS = {
    "house_prices": "House price index",
    "unemployment": "Unemployment",
    "gdp": "GDP",
    "inflation": "Consumer prices or inflation",
    "market_rate": "Market mortgage rate",
}
MACRO_ROLES = {role: Role(label, MACRO_NAMES[role]) for role, label in _MACRO_LABELS.items()}
ROLES = LOAN_ROLES | MACRO_ROLES
