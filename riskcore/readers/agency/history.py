"""What the agencies' monthly records have in common: statuses, exits and losses."""

import polars as pl

from riskcore.messages import Caution, count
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
    "original_ltv": "original_ltv",
    "region": "state",
    "forbearance": "forbearance",
    "modified": "modified",
    "loss": "realised_loss",
    "resolved": "resolution_month",
}
NOTES = (
    "Zero balance codes 02, 03, 09, 15, 97 and 98, and REO, are credit events; 01 is a prepayment, "
    "as the agencies class it, even at maturity; all others are removals.",
    "Masked balances are replaced by the loan's last balance or its original one, and the agency's "
    "placeholders count as missing.",
)

_EXITS = pl.Enum(["Credit event", "Prepaid", "Removed"])
_SERVICING_FEE = 0.0035


def status(delinquency: int, zero_balance: int) -> dict[str, pl.Expr]:
    """An unknown status stays unknown; it never becomes 'current'."""
    late = f.text(delinquency).cast(pl.Float32, strict=False)
    return {
        "months_late": pl.when(late >= 0).then(late),
        "repossessed": f.flag(delinquency, "R", "RA"),
        "code": f.whole(zero_balance, 0).cast(pl.Int8, strict=False),
    }


def to_panel(name: str, records: pl.DataFrame, notes: list[str]) -> Table:
    records = records.sort(LOAN, PERIOD).with_columns(run=pl.col(LOAN).rle_id())
    loan, column = ByLoan(pl.col("run")), pl.col
    if "months_to_maturity" in records.columns:
        stated = (column(PERIOD) + column("months_to_maturity")).cast(pl.Int32)
        records = records.with_columns(maturity_month=pl.coalesce(stated, "maturity_month"))
    records = records.with_columns(
        *(loan.latest(column(name)) for name in ("maturity_month", "credit_score")),
        loan.latest(column("balance")).fill_null(column("original_balance")),
        loan.latest(column("interest_rate")).fill_null(column("original_rate")),
        loan.latest(pl.when("modified").then(True)).is_not_null().alias("modified"),
    )
    credit_event = column("code").is_in(CREDIT_EVENT_CODES)
    if "net_costs" in records.columns:
        bearing = column("balance") - loan.before(column("interest_free")).fill_null(0)
        interest = column("months_unpaid") * (column("interest_rate") / 100 - _SERVICING_FEE) / 12
        loss = column("balance") + interest.fill_null(0) * bearing + column("net_costs")
        records = records.with_columns(realised_loss=loss)
    elif disagreeing := int(records["loss_disagrees"].sum()):
        notes = [
            *notes,
            Caution(
                f"On {count(disagreeing, 'loan')} or more, the stated loss differs from its parts. "
                "The stated loss is used; check that the file's signs are as published."
            ),
        ]
    names = [pl.lit(word, _EXITS) for word in _EXITS.categories]
    exit_ = (
        pl.when(credit_event | column("repossessed"))
        .then(names[0])
        .when(column("code") == 1)
        .then(names[1])
        .when(column("code").is_not_null())
        .then(names[2])
    )
    dates = [name for name in records.columns if name == PERIOD or name.endswith("_month")]
    working = "run code repossessed net_costs months_unpaid interest_free "
    working += "months_to_maturity loss_disagrees"
    panel = records.with_columns(
        *(pl.date(column(name) // 12, column(name) % 12 + 1, 1).alias(name) for name in dates),
        exit=exit_,
        realised_loss=pl.when(credit_event).then("realised_loss"),
    )
    return Table(name, panel.drop(working.split(), strict=False), tuple(notes))
