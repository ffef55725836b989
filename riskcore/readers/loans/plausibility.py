"""Whether what was read is possible for a lender, however it was read.

A break that could move a headline figure is a warning, and an absurd result is a question.
"""

from collections.abc import Iterator

import polars as pl

from riskcore.data import columns as c
from riskcore.data.calendar import Calendar
from riskcore.data.definitions import ANSWERS
from riskcore.messages import Caution, Note, Question, Remedy, count, listing
from riskcore.readers.formats import Table
from riskcore.readers.formats.cells import as_text
from riskcore.readers.formats.ratios import unit_remedy
from riskcore.readers.loans.accounts import MATERIAL
from riskcore.readers.loans.batches import Memo
from riskcore.readers.loans.outcomes import columns
from riskcore.readers.loans.outcomes.statements import stated_cells
from riskcore.readers.loans.plan import Plan
from riskcore.readers.loans.sequences import BY_LOAN, EXITS

_MANY = 20  # loans or events; with fewer, chance explains anything
_ABSURD = 0.6  # as a share of loans in default, or of time with no row
_MOST_CODES = 12
_RECENT_PERIODS = 13
_OTHER_UNIT = 10  # times; units are a hundred times apart
_period = pl.col(c.PERIOD)


def counts_of(at_risk: pl.DataFrame, workouts: pl.DataFrame) -> pl.DataFrame:
    """Sums by period. A loan has `ended` if it has no later row and no exit."""
    followed = pl.col(c.LOAN).to_physical().is_in(workouts[c.LOAN].to_physical().unique().implode())
    skipped = (_period - BY_LOAN.before(_period) - 1) * ~BY_LOAN.before(EXITS)
    # Nothing happens on most rows, so only the others are grouped.
    notable = at_risk.select(
        _period,
        c.LOAN,
        c.BALANCE,
        defaults=c.DEFAULT,
        exits=EXITS,
        ended=BY_LOAN.last & ~EXITS,
        skipped=skipped,
    ).filter(pl.col("exits") | pl.col("ended") | (pl.col("skipped") > 0))
    ended = pl.col("ended") & ~followed
    sums = notable.group_by(c.PERIOD).agg(
        pl.col("defaults", "exits", "skipped").sum(),
        ended=ended.sum(),
        gaps=(pl.col("skipped") > 0).sum(),
        owed=(pl.col(c.BALANCE) * ended).sum(),
    )
    pds = pl.col(c.OWN_PD)
    rated = {"pd": pds.sum(), "rated": pds.count()} if c.OWN_PD in at_risk.columns else {}
    rows = at_risk.group_by(c.PERIOD).agg(rows=pl.len(), **rated)
    return rows.join(sums, c.PERIOD, "left").fill_null(0)


def ask_if_most_default(cells: pl.DataFrame, table: Table, plan: Plan) -> None:
    """If most loans start in default, ask what the codes in the column that says so mean."""
    role = next((role for role in ("event", "delinquency", "default") if role in plan.roles), None)
    first = cells.select(pl.col(c.MARKED).filter(BY_LOAN.first)).to_series()
    absurd = len(first) >= _MANY and first.sum() > _ABSURD * len(first)
    if not role or not absurd or plan.shape not in ("panel", "cross-section"):
        return
    codes = as_text(table.frame[plan.roles[role]]).drop_nulls().unique().sort()
    stated = stated_cells(codes, role, plan.roles, plan.definitions.statuses)
    if 0 < len(codes) <= _MOST_CODES and not stated:
        text = (
            f"{table.where(codes.name)}: as it is read, {first.sum():,} of {len(first):,} loans "
            "are in default on their first row. Say what each value means: "
            f"{listing(codes, _MOST_CODES)}."
        )
        raise Question(text, codes[0], columns.ANSWERS, "status", codes[1:])


def _gaps(counts: pl.DataFrame, plan: Plan) -> tuple[float, str]:
    """The share of time at risk that has no row, unless the user has said what that means."""
    skipped, gaps, rows = counts.select("skipped", "gaps", "rows").sum().row(0)
    is_open = plan.shape == "panel" and not plan.definitions.gaps and gaps >= _MANY
    share = skipped / (skipped + rows) if is_open else 0
    return share, (
        f"Between their first and last rows, loans have no row or no status for {share:.0%} of the "
        "time. If those periods are skipped, the default rate may be too high. Say whether each "
        "row holds until the loan's next, or the periods are to be skipped."
    )


def ask_if_mostly_gaps(counts: pl.DataFrame, file: str, plan: Plan) -> None:
    """As in a file with a row only when a loan's status changes."""
    share, text = _gaps(counts, plan)
    if share > _ABSURD:
        raise Question(f"{file}: b{text[1:]}", "", ANSWERS["gaps"], "gaps")


def warnings(batches: pl.DataFrame, calendar: Calendar, plan: Plan, memo: Memo) -> Iterator[Note]:
    """From the counts of all the batches."""
    counts = batches.group_by(c.PERIOD).sum().sort(c.PERIOD)
    opening = memo.quality.accounts[0]
    if opening.loans >= _MANY and (opening.defaults or 0) > opening.loans / 2:
        text = (
            f"Most loans default: {opening.defaults:,} of {opening.loans:,}. Check the roles of "
            "the columns that say so, and what their values mean."
        )
        yield Caution(text, "suspect data", remedy=Remedy("role"))
    share, text = _gaps(counts, plan)
    if share > MATERIAL:
        yield Caution(text, "assumption", remedy=Remedy("gaps", "hold|skip"))
    if plan.shape == "panel":
        last = max(memo.decisions["last period"], counts[c.PERIOD][-1])
        yield from _vanished(counts.filter(_period < last), plan.roles["period"], calendar)
    if plan.shape != "cross-section":
        yield from _quiet_start(counts, plan, calendar)
    name = plan.roles.get("pd", "")
    if name and plan.has_outcome and counts["rated"].sum() and memo.units[name].basis != "stated":
        yield from _against_record(
            counts, name, 1 if plan.shape == "cross-section" else calendar.per_year
        )


def _vanished(counts: pl.DataFrame, name: str, calendar: Calendar) -> Iterator[Note]:
    """Forecasts start from the last period, so a cut-off export or a mistyped date shrinks them."""
    recent = counts.tail(_RECENT_PERIODS).sort("ended")
    if recent.is_empty():
        return
    period, ended, rows, owed = recent.select(c.PERIOD, "ended", "rows", "owed").row(-1)
    usual = rows * recent[:-1]["ended"].sum() / max(recent[:-1]["rows"].sum(), 1)
    if ended - usual >= max(MATERIAL * rows, _MANY / 2, 3 * usual):
        rule = f"{name}<={calendar.label(period)}"
        owing = f", owing {owed:,.0f}" if owed else ""
        text = (
            f"{ended / rows:.0%} of the loans of {calendar.name(period)} ({ended:,}{owing}) have "
            "no later row and no exit, so forecasts leave them out. If the export was cut off or "
            f"a date is mistyped, correct it, or add the filter {rule}."
        )
        yield Caution(text, "suspect data", name, Remedy("filter", rule))


def _quiet_start(counts: pl.DataFrame, plan: Plan, calendar: Calendar) -> Iterator[Note]:
    """Time at risk before the lender's records begin can hold no exit."""
    quiet = counts.filter(pl.col("exits").cum_sum() == 0)
    rows, exits = counts.select("rows", "exits").sum().row(0)
    share = int(quiet["rows"].sum()) / rows
    if quiet.height > calendar.per_year and share > MATERIAL and share * exits > _MANY:
        first = counts[c.PERIOD][quiet.height]
        remedy = Remedy("role", "entry=COLUMN")
        advice = "give the date on which each loan's record starts the role 'entry'"
        if plan.shape == "panel":
            remedy = Remedy("filter", f"{plan.roles['period']}>={calendar.label(first)}")
            advice = f"add the filter {remedy.value}"
        text = (
            f"No loan defaults or is repaid before {calendar.name(first)}, in "
            f"{share:.0%} of the time at risk, so the default rate may be too low. "
            f"If the file has only loans that lasted until then, {advice}."
        )
        yield Caution(text, "suspect data", remedy=remedy)


def _against_record(counts: pl.DataFrame, name: str, per_year: int) -> Iterator[Note]:
    """The lender's own PD, against the defaults in the same file."""
    total, rated, rows, defaults = counts.select("pd", "rated", "rows", "defaults").sum().row(0)
    mean = total / rated
    expected = mean * rows / per_year
    if expected > _OTHER_UNIT * (defaults + 3) or defaults > _OTHER_UNIT * (expected + 1):
        text = (
            f"As it is read, '{name}' averages {mean:.2%}, which would give {expected:,.0f} where "
            f"the file has {count(defaults, 'default')}. State its unit."
        )
        yield Caution(text, "suspect data", name, unit_remedy(name))
