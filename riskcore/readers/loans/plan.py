"""What a loan file's first batch settles for all: its columns' roles and uses, and its shape."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from riskcore.data.columns import OUTCOMES
from riskcore.data.definitions import Definitions, Use
from riskcore.messages import Caution, Note, NotLoans, Remedy, RiskcoreError, listing
from riskcore.readers.formats import Table
from riskcore.readers.loans.batches import LoanFiles
from riskcore.readers.loans.outcomes import arrears_amounts
from riskcore.readers.loans.roles import column_uses, detect_roles, named_column
from riskcore.readers.loans.roles.detection import may_be_histories, unused_recoveries, unused_terms
from riskcore.readers.loans.roles.uses import restates_arrears
from riskcore.readers.loans.shapes import Shape, detect_shape

ONLY_LOANS_HAVE = (
    "id",
    "balance",
    "original_balance",
    "ltv",
    "original_ltv",
    "origination",
    "term",
)
_TERMS = ("first_reset", "reset_every", "margin", "rate_cap", "reset_cap", "interest_only")


@dataclass(frozen=True)
class Plan:
    """How each batch is read. The codes and units of a `published` layout need no checks."""

    definitions: Definitions
    published: bool
    roles: Mapping[str, str]
    uses: Mapping[str, Use]
    shape: Shape = "cross-section"
    notes: tuple[Note, ...] = ()

    @property
    def has_outcome(self) -> bool:
        """Whether any column says which loans defaulted."""
        return not self.roles.keys().isdisjoint(OUTCOMES)


def with_roles(table: Table, files: LoanFiles, definitions: Definitions) -> Plan:
    """The plan's first half, which can be shown even if the rest fails."""
    roles = detect_roles(table, definitions, files.roles)
    uses = column_uses(table.frame.columns, roles, definitions)
    if files.layout:  # its contracts' terms are blank for nearly all loans
        uses |= {roles[role]: "ignore" for role in _TERMS if role in roles}
    return Plan(definitions, bool(files.layout), roles, uses)


def with_shape(plan: Plan, table: Table) -> Plan:
    """The whole plan, with notes on it."""
    lacking = [] if plan.has_outcome else [_no_outcome(plan, table)]
    plan = replace(plan, shape=detect_shape(table, plan.roles, plan.definitions))
    notes = (
        *lacking,
        *_notes_on_roles(plan, table),
        *unused_recoveries(table.frame.columns, plan.roles),
        *unused_terms(list(plan.uses), plan.roles),
    )
    return _without_leaks(replace(plan, notes=notes))


def _no_outcome(plan: Plan, table: Table) -> Note:
    """Loans on one date can be scored without one. In a history, it must have been overlooked."""
    roles = plan.roles
    if name := named_column("default_date", table.frame.columns):
        raise RiskcoreError(
            f"{table.where(name)} is named as the date of default, but holds other things too. "
            "If a placeholder such as 0 stands for no date, declare it missing.",
            Remedy("missing", f"{name}=0"),
        )
    found = f"{table.name}: no column was recognised as default, arrears or an event"
    advice = (
        "give one column the role 'default' if it is a flag, 'delinquency' if it counts days or "
        "months late, or 'event' if it holds status words."
    )
    remedy = Remedy("role", "default=COLUMN")
    signs = ONLY_LOANS_HAVE if plan.definitions.frequency else ("id", "balance", "original_balance")
    to_score = roles.keys() & set(signs) and not may_be_histories(table, roles)
    if to_score or plan.definitions.roles.get("default") == "":
        text = (
            f"{found}, so all its loans count as up to date. A saved study can score them, but no "
            f"model can be fitted. If it has an outcome, {advice}"
        )
        return Caution(text, "assumption", table.name, remedy)
    raise (RiskcoreError if "id" in roles else NotLoans)(
        f"{found}, among {listing(table.frame.columns, 30)}. A file of default rates is for cohort "
        f"regressions. In a file of loans, {advice}",
        remedy,
    )


def _notes_on_roles(plan: Plan, table: Table) -> Iterator[Note]:
    roles = plan.roles
    loan = roles.get("id", "")
    if loan and "id" not in plan.definitions.roles and not named_column("id", [loan]):
        text = (
            f"'{loan}' is taken as the loan id, since each of its values runs through "
            "successive periods. If it is not, give the role to another column, or to none."
        )
        yield Caution(text, "reading", loan, Remedy("role", "id=COLUMN"))
    if plan.shape == "cross-section" and plan.has_outcome:
        text = "Each row is a loan with its outcome, and there is no history."
        yield Note(text, "reading", table.name)
        if "period" in roles and "id" not in roles:
            text = "If rows repeat loans, give the loan id its role."
            yield Caution(text, "reading", table.name, Remedy("role", "id=COLUMN"))
        elif "period" in roles and table.frame[roles["period"]].n_unique() == 1:
            text = (
                "All rows are of one period, and are read as loans with their outcomes. A PD "
                "is then the chance of that outcome, not over 12 months, and repaid loans "
                "still count. To read them as the book on that date, give the frequency."
            )
            yield Caution(text, "reading", table.name, Remedy("frequency"))
    elif (
        plan.shape != "cross-section"
        and "delinquency" not in roles
        and (amounts := arrears_amounts(table, plan.uses))
    ):
        text = (
            f"{listing(amounts)} holds amounts, which play no part in the default "
            "definition. For default at so many days past due, add days or months late."
        )
        yield Caution(text, "reading", listing(amounts))
    if plan.shape != "panel" and plan.definitions.gaps:
        yield Caution("Only a row per loan and period has gaps to skip or hold.", "no effect")
    if plan.definitions.forbearance == "excuse" and "forbearance" not in roles:
        text = "No column has the role 'forbearance', so no arrears are excused."
        yield Caution(text, "no effect")


def _without_leaks(plan: Plan) -> Plan:
    """With one row per loan, values that date from its end give the outcome away."""
    roles = plan.roles
    stated = {name.casefold() for name in plan.definitions.uses}
    free = [n for n, use in plan.uses.items() if use == "covariate" and n.casefold() not in stated]
    current = [roles.get(role) for role in ("balance", "ltv", "remaining")]
    if plan.shape == "survival" and (leaks := [name for name in free if name in current]):
        text = f"Taken at each loan's end, so not covariates: {listing(leaks)}."
        note = Note(text, "left out", listing(leaks))
    elif (
        plan.shape == "cross-section"
        and "delinquency" in roles
        and (leaks := list(filter(restates_arrears, free)))
    ):
        text = (
            "Kept out of models, as restating the arrears that define default: "
            f"{listing(leaks)}. If one was known beforehand, make it a covariate."
        )
        note = Note(text, "left out", listing(leaks), Remedy("role", f"covariate={leaks[0]}"))
    else:
        return plan
    uses: dict[str, Use] = {**plan.uses, **dict.fromkeys(leaks, "outcome")}
    return replace(plan, uses=uses, notes=(*plan.notes, note))
