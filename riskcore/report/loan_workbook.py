"""One loan's PD and loss as a workbook of live formulas, for a reviewer to follow and change."""

import io
from collections.abc import Callable, Sequence

import numpy as np
from xlsxwriter import Workbook
from xlsxwriter.utility import xl_col_to_name

from riskcore.data import columns as c
from riskcore.forecast.adjustments import Adjustment, CommonFactor, CuredLoans, RollRates
from riskcore.forecast.collateral import ASSUMED_LTV, ltv_name
from riskcore.forecast.loan import LoanOutlook, LoanScore
from riskcore.forecast.loss import balance
from riskcore.forecast.projection import Projector
from riskcore.messages import Note
from riskcore.models.families.binary import Binary, State
from riskcore.models.model import Model
from riskcore.models.terms.encoding import INTERCEPT, column_names
from riskcore.report import words
from riskcore.report.cells import ByStep, Cells, Column, Formula, number
from riskcore.report.formulas import LoanFormulas, principal_share
from riskcore.report.sections import Section
from riskcore.report.workbook import section_as_workbook

_RESULTS = "PD and loss"
_GUIDE = (
    "Blue cells are inputs, and all others are formulas. Change a value here, a coefficient, a "
    "setting or the economy, and the results follow. The dates of resets and of maturity are fixed."
)
_VALUES_ONLY = (
    "These are values, not formulas: only the logit, complementary log-log and transition "
    "models, without lagged arrears, can be written as a spreadsheet."
)


def loan_workbook(result: LoanOutlook | LoanScore) -> bytes:
    """The file's content: formulas where the model is additive, and otherwise values."""
    single = result.single if isinstance(result, LoanOutlook) else None
    model, today = result.model, result.today
    summary = words.loan_answer(result)
    if not model.as_chain():
        tables = {"Reasons": result.drivers}
        if isinstance(result, LoanOutlook):
            tables |= {"From the equations to the PD": result.bridge, "By period": result.schedule}
        return section_as_workbook(
            Section("Loan", summary, [Note(_VALUES_ONLY, "method")], tables=tables)
        )
    calendar = today.portfolio.calendar
    steps = single.steps if single else 1
    longest_lag = max((each.term.lag or 0 for each in model.encodings), default=0)
    content = io.BytesIO()
    with Workbook(content, {"in_memory": True}) as book:
        first_step = -longest_lag - calendar.per_year
        cells = Cells(book, steps, first_step, lambda t: str(calendar.label(today.origin[0] + t)))
        prose = book.add_format({"text_wrap": True, "valign": "top"})
        for text in (summary, _GUIDE):
            cells.sheets["Loan"].merge_range(
                cells.used["Loan"], 0, cells.used["Loan"], 3, "", prose
            )
            cells.sheets["Loan"].set_row(cells.used["Loan"], 15 * (2 + len(text) // 100))
            cells.line("Loan", text, look=prose)
        cells.line("Loan", "Result", "By the formulas", "By riskcore", look=cells.heading)
        first_result = cells.used["Loan"]
        cells.used["Loan"] += 5
        cells.line("Loan", "The loan today", "Value", look=cells.heading)
        wait = single.lgd.periods_to_sale(calendar) if single else 0
        loan = LoanFormulas(cells, today, steps + wait)
        adjustments = single.adjustments if single else ()
        late = ""
        if today.portfolio.has_arrears:
            late = cells.input("Months late today", np.nan_to_num(today.optional(c.MONTHS_LATE)[0]))
        hazards = _hazards(cells, _chances(loan, model, adjustments), model.as_chain(), late or "0")
        for each in adjustments:
            if isinstance(each, CuredLoans):
                hazards = _cured(loan, each, late or "0", *hazards)
            elif isinstance(each, RollRates):
                hazards = _rolled(cells, each, late, *hazards)
        found = {"PD": (hazards[0](1), result.pd)}
        if isinstance(result, LoanOutlook):
            defaults, loss = _flows_and_loss(loan, result.single, *hazards)
            year = calendar.per_year
            first_year = result.schedule["expected_loss"].head(year).sum()
            found = {
                "12-month PD": (defaults.total(year), result.pd),
                "Lifetime PD": (defaults.total(), result.lifetime_pd),
                "12-month expected loss": (loss.total(year), first_year),
                "Lifetime expected loss": (loss.total(), result.lifetime_expected_loss),
            }
        for row, (name, (formula, ours)) in enumerate(found.items(), first_result):
            look = book.add_format({"num_format": "0.0000%" if "PD" in name else "#,##0.00"})
            for place, value in enumerate((name, Formula(formula), ours)):
                cells.write("Loan", row, place, value, look)
    return content.getvalue()


def _chances(loan: LoanFormulas, model: Model, adjustments: Sequence[Adjustment]) -> list[ByStep]:
    """State by state, those of a roll, a prepayment and a cure."""
    cells = loan.cells
    states = model.as_chain()
    moves = [move for state in states for move in (state.roll, state.prepay, state.cure)]
    titles = [
        f"{c.state_name(s)}: {m}" for s in range(len(states)) for m in ("roll", "prepay", "cure")
    ]
    if not model.traits.by_state:
        titles = ["default", "prepayment", "cure"]
    equations = {
        title: each for title, each in zip(titles, moves, strict=True) if isinstance(each, Binary)
    }
    terms: dict[str, ByStep] = {INTERCEPT: lambda t: "1"}
    for encoding in (each for equation in equations.values() for each in equation.encodings):
        terms |= dict(zip(encoding.names, loan.design(encoding), strict=True))
    first, *rest = (cells.column("Terms", name).fill(formula) for name, formula in terms.items())
    last = (rest or [first])[-1]
    cells.line("Coefficients", "Term", *equations, look=cells.heading)
    known = [
        dict(zip(column_names(e.encodings), e.estimates, strict=True)) for e in equations.values()
    ]
    for name in terms:
        cells.line("Coefficients", name, *(each.get(name, 0.0) for each in known))
    factors = {3 * each.step: each for each in adjustments if isinstance(each, CommonFactor)}

    def chance(place: int) -> ByStep:
        title, move = titles[place], moves[place]
        if not isinstance(move, Binary):
            constant = cells.setting(f"Chance of '{title}'", move) if move else "0"
            return lambda t: constant
        letter = xl_col_to_name(list(equations).index(title) + 1)
        slopes = f"Coefficients!${letter}$2:${letter}${len(terms) + 1}"
        predictor = cells.column(_RESULTS, f"Terms times coefficients, '{title}'").fill(
            lambda t: f"SUMPRODUCT(MMULT({first(t)}:{last(t).partition('!')[2]},{slopes}))"
        )
        log_odds = "{0}" if move.link == "logit" else "LN(EXP(MIN(EXP({0}),500))-1+1E-300)"
        if factor := factors.get(place):
            level = cells.setting(f"Common factor today, '{title}'", factor.level.value)
            kept = cells.setting("Its share left after a period", factor.level.sizes.persistence)
            log_odds += f"+{level}*{kept}^{{1}}"
        return cells.column(_RESULTS, f"Chance of '{title}'").fill(
            lambda t: f"1/(1+EXP(-({log_odds.format(predictor(t), t)})))"
        )

    return list(map(chance, range(len(moves))))


def _hazards(
    cells: Cells, chances: Sequence[ByStep], states: Sequence[State], late: str
) -> tuple[ByStep, ByStep]:
    """`TransitionModel.shifted`. A hazard model is a chain of one state."""
    size = len(states)

    def move(start: int, end: int, t: int) -> str:
        roll, prepay, cure = (each(t) for each in chances[3 * start : 3 * start + 3])
        if end > size:
            return f"(1-{roll})*{prepay}"
        if end == start:
            return f"(1-{roll})*(1-{prepay})*(1-{cure})"
        share = number(states[start].lands[end])
        return f"{share}*{roll}" if end > start else f"{share}*(1-{roll})*(1-{prepay})*{cure}"

    return _chain(cells, "By the equations", size, late, move)


def _chain(
    cells: Cells, title: str, size: int, late: str, move: Callable[[int, int, int], str]
) -> tuple[ByStep, ByStep]:
    """The hazards of a loan that moves among so many states, and then default and prepaid."""
    held = [cells.column(_RESULTS, f"{title}: still {c.state_name(s)}") for s in range(size)]

    def reaching(end: int) -> ByStep:
        return lambda t: "+".join(f"{held[s](t - 1)}*{move(s, end, t)}" for s in range(size))

    def hazard(end: int, name: str) -> ByStep:
        return cells.column(_RESULTS, f"{title}: hazard of {name}").fill(
            lambda t: f"({reaching(end)(t)})/({'+'.join(each(t - 1) for each in held)}+1E-300)"
        )

    for state, column in enumerate(held):
        column.fill(reaching(state), Formula(f"IF(MIN({late},{size - 1})={state},1,0)"))
    return hazard(size, "default"), hazard(size + 1, "prepayment")


def _cured(
    loan: LoanFormulas, cured: CuredLoans, late: str, default: ByStep, prepayment: ByStep
) -> tuple[ByStep, ByStep]:
    """`CuredLoans.apply`."""
    cells = loan.cells
    was = cells.input(
        "Cured after a default (1 or 0)", float(loan.today.optional(c.SINCE_CURE)[0] >= 0)
    )
    factor = cells.setting("Cured loans' factor", cured.factor)

    def raised(t: int) -> str:
        power = f"IF(AND({was}=1,{t}>IF({late}>=1,{cured.states},0)),{factor},1)"
        return f"MIN(1-(1-{default(t)})^{power},1-{prepayment(t)})"

    return cells.column(_RESULTS, "After a cure: hazard of default").fill(raised), prepayment


def _rolled(
    cells: Cells, rolling: RollRates, late: str, default: ByStep, prepayment: ByStep
) -> tuple[ByStep, ByStep]:
    """`RollRates.apply`: a late loan moves at the observed rates until it is current."""
    size = len(rolling.rates)
    ends = [*map(c.state_name, range(size)), "default", "prepaid"]
    rates = {
        (start, end): cells.setting(f"Roll rate: {ends[start]} to {ends[end]}", rate)
        for start in range(1, size)
        for end, rate in enumerate(rolling.rates[start])
    }
    share = cells.column(_RESULTS, "Build-up of a current loan's hazard")
    share.hold([np.nan, *rolling.build_up(cells.steps)])

    def move(start: int, end: int, t: int) -> str:
        falls = f"{share(t)}*{default(t)}"
        of_current = {0: f"(1-{falls}-{prepayment(t)})", size: falls, size + 1: prepayment(t)}
        return rates[start, end] if start else of_current.get(end, "0")

    return _chain(cells, "With arrears", size, late, move)


def _flows_and_loss(
    loan: LoanFormulas, single: Projector, default: ByStep, prepayment: ByStep
) -> tuple[Column, Column]:
    """`engine.chain` and `Run.losses`: the marginal PD, and the discounted loss."""
    cells, terms = loan.cells, single.loss
    alive = cells.column(_RESULTS, "Survival")
    alive.fill(lambda t: f"{alive(t - 1)}*(1-{default(t)}-{prepayment(t)})", 1)
    marginal = cells.column(_RESULTS, "Marginal PD").fill(lambda t: f"{alive(t - 1)}*{default(t)}")
    owed = cells.input("Balance", balance(loan.today)[0])
    own_rate = rate = f"({loan.periodic(0)})"
    if terms.discount_rate is not None:
        rate = f"({cells.setting('Discount rate', terms.discount_rate)}/{loan.per_year})"

    def exposed(t: int) -> str:
        if terms.exposure != "instalments":
            return f"{owed}*{loan.outstanding(t - 1)}"
        return f"{owed}*({own_rate}+{principal_share(own_rate, loan.left)})*({loan.left}-{t - 1})"

    exposure = cells.column(_RESULTS, "Exposure").fill(exposed)
    lgd = cells.column(_RESULTS, "LGD")
    lgd.fill(_lgd(loan, single, rate))
    discount = cells.column(_RESULTS, "Discount factor").fill(lambda t: f"(1+{rate})^(-{t})")
    return marginal, cells.column(_RESULTS, "Discounted expected loss").fill(
        lambda t: f"{marginal(t)}*{exposure(t)}*{lgd(t)}*{discount(t)}"
    )


def _lgd(loan: LoanFormulas, single: Projector, rate: str) -> ByStep:
    """`Lgd.of`."""
    cells, lgd, portfolio = loan.cells, single.lgd, loan.today.portfolio
    if lgd.method == "constant":
        level = cells.setting("LGD", lgd.level)
        return lambda t: level
    name, prices = ltv_name(portfolio), loan.by_role("house_prices") or (lambda t: "1")
    ltv = loan.covariate(name) if name else (lambda t: '""')
    wait = lgd.periods_to_sale(portfolio.calendar)
    unknown = cells.setting("LTV in the LGD, if missing", ASSUMED_LTV)
    at_default = cells.column(_RESULTS, "LTV at default").fill(
        lambda t: (
            f"MAX(IF(ISNUMBER({ltv(0)}),{ltv(t - 1)}/{number(portfolio.ltv_unit)}"
            f"*{prices(t - 1)}/{prices(t)},{unknown}),0.001)"
        )
    )
    at_sale = cells.column(_RESULTS, f"LTV at the sale, {wait} periods later").fill(
        lambda t: f"{at_default(t)}*{prices(t)}/{prices(t + wait)}"
    )
    if lgd.method == "collateral":
        haircut, costs, insurance, cures = (
            cells.setting(f"LGD: {each.replace('_', ' ')}", getattr(lgd.assumptions, each))
            for each in ("haircut", "costs", "insurance", "cure_rate")
        )
        proceeds = f"(1-{haircut})/(1+{rate})^{wait}"
        return lambda t: f"(1-{cures})*MAX(1+{costs}-{insurance}-{proceeds}/{at_sale(t)},0)"
    highest, *curves = lgd.as_curves(loan.today)
    loss, cure = (
        f"{cells.setting(f'{title}: intercept, with drivers', np.ravel(each.intercept)[0])}"
        f"+{cells.setting(f'{title}: slope on ln LTV', each.slope)}*LN({{0}})"
        for title, each in zip(("Loss without a cure", "Cure"), curves, strict=True)
    )
    level = cells.setting("Loss without a cure: at most", highest)
    return lambda t: (
        f"{level}/(1+EXP(-({loss.format(at_sale(t))})))/(1+EXP({cure.format(at_default(t))}))"
    )
