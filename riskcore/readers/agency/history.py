"""What the agencies' monthly records have in common: statuses, exits and losses."""

from collections.abc import Sequence

import polars as pl

from riskcore.messages import Caution, Note, count
from riskcore.readers.agency import fields as f
from riskcore.readers.agency.fields import LOAN, PERIOD
from riskcore.readers.formats import Table
from riskcore.readers.loans.outcomes import CREDIT_EVENT_CODES
from riskcore.readers.loans.sequences import ByLoan

ROLES = {
    "id": LOAN,
    "period": PERIOD,
    "delinquency": "months_late",
    "event": "exit",
    "origination": "origination_month",
    "maturity": "maturity_month",
    "term": "term_months",
    "balance": "balance",
    "original_balance": "original_balance",
    "rate": "interest_rate",
    "original_rate": "original_rate",
    "first_reset": "first_reset_months",
    "reset_every": "reset_every_months",
    "margin": "margin",
    "rate_cap": "rate_cap",
    "reset_cap": "reset_cap",
    "interest_only": "interest_only_months",
    "original_ltv": "original_ltv",
    "region": "state",
    "forbearance": "forbearance",
    "modified": "modified",
    "loss": "realised_loss",
    "resolved": "resolution_month",
}
NOTES = (
    Note(
        "Zero balance codes 02, 03, 09, 15, 97 and 98, and REO, are credit events; 01 is a "
        "prepayment, as the agencies class it, even at maturity; all others are removals.",
        "reading",
        "exit",
    ),
    Note(
        "Masked balances are replaced by the loan's last balance or its original one, and the "
        "agency's placeholders count as missing.",
        "changed",
        "balance",
    ),
)

_EXITS = pl.Enum(["Credit event", "Liquidated", "Prepaid", "Removed"])
_PREPAID_CODE = 1
_SERVICING_FEE = 0.0035  # a year
_WORKING_COLUMNS = (
    "run",
    "code",
    "repossessed",
    "net_costs",
    "months_unpaid",
    "interest_free",
    "months_to_maturity",
    "loss_disagrees",
)


def status(delinquency: int, zero_balance: int) -> dict[str, pl.Expr]:
    """An unknown status stays unknown; it never becomes 'current'."""
    late = f.text(delinquency).cast(pl.Float32, strict=False)
    return {
        "months_late": pl.when(late >= 0).then(late),
        "repossessed": f.flag(delinquency, "R", "RA"),
        "code": f.whole(zero_balance, 0).cast(pl.Int8, strict=False),
    }


def to_panel(name: str, records: pl.DataFrame, notes: Sequence[Note]) -> Table:
    """Whole loans' monthly records as a panel with the columns that `ROLES` names."""
    records = records.sort(LOAN, PERIOD).with_columns(run=pl.col(LOAN).rle_id())
    loan = ByLoan(pl.col("run"))
    records = _carried_forward(records, loan)
    if "net_costs" in records.columns:
        records = records.with_columns(realised_loss=_loss_from_parts(loan))
    elif disagreeing := int(records["loss_disagrees"].sum()):
        text = (
            f"On {count(disagreeing, 'loan')} or more, the stated loss differs from its parts. "
            "The stated loss is used; check that the file's signs are as published."
        )
        notes = [*notes, Caution(text, "suspect data", "realised_loss")]
    credit_event = pl.col("code").is_in(CREDIT_EVENT_CODES)
    months = [each for each in records.columns if each == PERIOD or each.endswith("_month")]
    panel = records.with_columns(
        *(pl.date(pl.col(each) // 12, pl.col(each) % 12 + 1, 1).alias(each) for each in months),
        exit=_exit(credit_event),
        realised_loss=pl.when(credit_event).then("realised_loss"),
    )
    return Table(name, panel.drop(_WORKING_COLUMNS, strict=False), tuple(notes))


def _carried_forward(records: pl.DataFrame, loan: ByLoan) -> pl.DataFrame:
    """With blank and masked values filled from the loan's earlier months, or its origination."""
    if "months_to_maturity" in records.columns:
        stated = (pl.col(PERIOD) + pl.col("months_to_maturity")).cast(pl.Int32)
        records = records.with_columns(maturity_month=pl.coalesce(stated, "maturity_month"))
    return records.with_columns(
        loan.latest(pl.col("maturity_month")),
        loan.latest(pl.col("credit_score")),
        loan.latest(pl.col("balance")).fill_null(pl.col("original_balance")),
        loan.latest(pl.col("interest_rate")).fill_null(pl.col("original_rate")),
        loan.latest(pl.when("modified").then(True)).is_not_null().alias("modified"),
    )


def _loss_from_parts(loan: ByLoan) -> pl.Expr:
    """The balance, plus unpaid interest net of the servicing fee, plus expenses less proceeds."""
    bearing_interest = pl.col("balance") - loan.before(pl.col("interest_free")).fill_null(0)
    net_rate = pl.col("interest_rate") / 100 - _SERVICING_FEE
    accrued = (pl.col("months_unpaid") * net_rate / 12).fill_null(0)
    return pl.col("balance") + accrued * bearing_interest + pl.col("net_costs")


def _exit(credit_event: pl.Expr) -> pl.Expr:
    return (
        pl.when(credit_event)
        .then(pl.lit("Liquidated", _EXITS))
        .when("repossessed")
        .then(pl.lit("Credit event", _EXITS))
        .when(pl.col("code") == _PREPAID_CODE)
        .then(pl.lit("Prepaid", _EXITS))
        .when(pl.col("code").is_not_null())
        .then(pl.lit("Removed", _EXITS))
    )
