"""Spreadsheet formulas for one loan's contract, covariates and terms, period by period.

Each mirrors a function of the core, which is named beside it. A test recalculates them.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import pairwise, product

import numpy as np

from riskcore.data import columns as c
from riskcore.data.contracts import Contracts, Instalments
from riskcore.data.rows import Rows
from riskcore.models.spec import Term
from riskcore.models.terms.encoding import Binned, Categorical, Encoding, Numeric, Product, Simple
from riskcore.report.cells import ByStep, Cells, Formula, number

_UNSEEN = "(not seen in training)"


def principal_share(rate: str, payments: str) -> str:
    """`amortisation.principal_share`."""
    return f"IF({rate}=0,1/{payments},MIN({rate}/((1+{rate})^{payments}-1),1))"


class LoanFormulas:
    """Cells for a loan as it is `today`, in its economy. Each is written when first asked for."""

    def __init__(self, cells: Cells, today: Rows, furthest: int) -> None:
        self.cells = cells
        self.today = today
        self.per_year = today.portfolio.calendar.per_year
        self.furthest = furthest
        self.market: ByStep | None = None
        self.series = cache(self._series)
        self.covariate = cache(self._covariate)
        self.columns = cache(self._columns)
        if today.portfolio.timed:
            self._follow_contract()

    def by_role(self, role: str) -> ByStep | None:
        """The macro series that has a role, if one does."""
        name = self.today.economy.roles.get(role)
        return self.series(name, None) if name else None

    def _series(self, name: str, ordinary: Rows | None) -> ByStep:
        """As the loan's region has it. Its last value holds."""
        rows = ordinary or self.today
        steps = np.arange(self.cells.first_step, self.furthest + 1)
        periods = np.minimum(rows.origin + steps, rows.economy.series[name].end)
        title = f"{name}, without extraordinary periods" if ordinary else name
        return self.cells.macro(title, rows.macro(name, periods[:, None]).ravel().tolist())

    def _follow_contract(self) -> None:
        """`Contracts.rates` and `Contracts.outstanding`."""
        cells, today = self.cells, self.today
        terms = Contracts.of(today)
        self.age = cells.input("Age, in periods", terms.age[0])
        self.left = number(terms.periods_left[0])
        self.rate = rate = cells.column("Loan by period", "Interest rate, percent")
        first = cells.input("Interest rate, percent", terms.rate[0])
        if name := today.economy.roles.get("market_rate"):
            level, point = self.series(name, None), today.economy.point(name)
            self.market = lambda t: f"{level(t)}/{number(point)}" if point != 1 else level(t)
        resets: list[int] = []
        if (market := self.market) and math.isfinite(terms.next_reset[0]):
            steps = np.arange(terms.next_reset[0], cells.steps + 1, terms.reset_every[0])
            resets = np.ceil(steps).astype(int).tolist()
            given = {
                "Margin": terms.margin_over(today.market_path(np.zeros((1, 1), int))[0]),
                "Lowest rate": np.nan_to_num(terms.floor),
                "Highest rate": np.nan_to_num(terms.cap, nan=100),
                "Largest change at a reset": np.nan_to_num(terms.reset_cap, nan=100),
            }
            margin, floor, cap, most = (cells.input(k, v[0]) for k, v in given.items())

        def rate_in(t: int) -> str:
            if not market or t not in resets:
                return rate(t - 1)
            target = f"MIN(MAX({market(t)}+{margin},{floor}),{cap})"
            return f"MEDIAN({rate(t - 1)}-{most},{target},{rate(t - 1)}+{most})"

        rate.fill(rate_in, Formula(first))
        amortising = cells.column("Loan by period", "Share left of the part that amortises")

        def left_after(t: int) -> str:
            payments = f"MAX({self.left}-{t - 1},1)"
            repaid = principal_share(f"({self.periodic(t)})", payments)
            if terms.level_principal[0] > 0:
                repaid = f"1/{payments}"
            if terms.age[0] + t <= terms.interest_only[0]:
                repaid = "0"
            return f"{amortising(t - 1)}*(1-{repaid})"

        amortising.fill(left_after, 1)
        balloon = cells.input("Balloon, as a share of the balance", terms.balloon_share[0])
        self.outstanding = cells.column(
            "Loan by period", "Share of today's balance still owed"
        ).fill(lambda t: f"IF({t}<{self.left},{balloon}+(1-{balloon})*{amortising(t)},0)", 1)

    def periodic(self, t: int) -> str:
        """The loan's rate as a fraction per period."""
        return f"{self.rate(t)}/{100 * self.per_year}"

    def _covariate(self, name: str) -> ByStep:
        """`derivation.derive`, for a number that is the loan's own. A blank is a missing value."""
        today, cells = self.today, self.cells
        kind = today.portfolio.covariates[name].kind if today.portfolio.timed else "recorded"
        prices, market = self.by_role("house_prices"), self.market
        column = cells.column("Loan by period", name)
        if kind == "incentive" and market and not math.isnan(today.own(c.RATE)[0]):
            return column.fill(lambda t: f"{self.rate(t)}-{market(t)}", from_today=True)
        if kind == "payment shock":
            return column.fill(self._payment_shock(), from_today=True)
        if kind == "age":
            return column.fill(lambda t: f"{self.age}+{t}", from_today=True)
        moves: dict[str, Callable[[int], str]] = {
            "ltv": lambda t: (
                f"*{self.outstanding(t)}" + (f"*{prices(0)}/{prices(t)}" if prices else "")
            ),
            "balance": lambda t: f"*{self.outstanding(t)}",
            "remaining": lambda t: f"-{t}",
            **dict.fromkeys(("recorded", "arrears", "vintage", "schedule", "spread"), lambda t: ""),
        }
        moves["indexed ltv"] = moves["ltv"]
        if kind not in moves:
            return column.hold([self._value(name, t) for t in range(cells.steps + 1)])
        now = cells.input(name, self._value(name, 0))
        return column.fill(
            lambda t: f'IF(ISNUMBER({now}),{now}{moves[kind](t)},"")', from_today=True
        )

    def _value(self, name: str, step: int) -> float:
        ahead = np.array([[step]]) if step > 0 else step
        return float(np.ravel(replace(self.today, ahead=ahead).values(name))[0])

    def _payment_shock(self) -> ByStep:
        """`Instalments.shock`."""
        first = Instalments.of(self.today)
        age = self.today.own(c.AGE)[0]

        def shock(t: int) -> str:
            if not (first.may_change[0] and first.instalment[0] > 0):
                return "0"
            rate = (
                f"({self.periodic(t)})"
                if age + t >= first.first_reset[0]
                else number(first.rate[0])
            )
            repaying = principal_share(rate, number(first.term_left[0]))
            now = rate if age + t <= first.interest_only[0] else f"({rate}+{repaying})"
            return f"MAX(100*({now}/{number(first.instalment[0])}-1),0)"

        return shock

    def _read(self, encoding: Numeric | Binned) -> ByStep:
        """`values_of`: the cell of a term's covariate, at its lag."""
        term, lag = encoding.term, encoding.term.lag or 0
        covariate = self.today.portfolio.covariates[term.name]
        if covariate.is_macro:
            calm = self.today.in_ordinary_times(encoding.extraordinary)
            source = covariate.source
            own = calm.economy.series[source] is self.today.economy.series[source]
            level = self.series(source, None if own else calm)
            trend = {"growth": "100*({0}/{1}-1)", "change": "{0}-{1}", "macro": "{0}"}[
                covariate.kind
            ]
            return self.cells.column("Loan by period", term.label).fill(
                lambda t: trend.format(level(t - lag), level(t - lag - self.per_year))
            )
        unlagged = self.covariate(term.name)
        if not lag:
            return unlagged
        return self.cells.column("Loan by period", term.label).hold(
            [
                Formula(unlagged(t - lag)) if t >= lag else self._value(term.name, t - lag)
                for t in range(self.cells.steps + 1)
            ]
        )

    def design(self, encoding: Encoding) -> list[ByStep]:
        """A formula for each of a term's `names`."""
        if not isinstance(encoding, Product):
            return self.columns(
                replace(encoding, prior=None) if isinstance(encoding, Numeric) else encoding
            )

        def times(left: ByStep, right: ByStep) -> ByStep:
            return lambda t: f"({left(t)})*({right(t)})"

        return [
            times(*pair) for pair in product(*map(self.design, (encoding.left, encoding.right)))
        ]

    def _columns(self, encoding: Simple) -> list[ByStep]:
        """Each encoding's `columns`."""
        if isinstance(encoding, Categorical):
            return self._indicators(encoding)
        value, label = self._read(encoding), encoding.term.label
        fill = self.cells.setting(f"{label}: if missing", encoding.fill)
        held = f"IF(ISNUMBER({{0}}),{{0}},{fill})"
        if isinstance(encoding, Binned):
            ends = [-1e300, *encoding.edges, 1e300]
            shapes = [f"IF(AND(@>{number(a)},@<={number(b)}),1,0)" for a, b in pairwise(ends)]
            del shapes[encoding.reference]
            if encoding.has_missing:
                held = "IF(ISNUMBER({0}),{0},-1E+301)"
        else:
            shapes = _basis(encoding)
            if encoding.limits:
                low, high = encoding.limits
                floor = self.cells.setting(f"{label}: floor", low)
                held = f"MEDIAN({floor},{held},{self.cells.setting(f'{label}: cap', high)})"
        used = self.cells.column("Loan by period", f"{label}, as the term takes it")
        used.fill(lambda t: held.format(value(t)))

        def shaped(shape: str) -> ByStep:
            return lambda t: shape.replace("@", used(t))

        blank: list[ByStep] = [lambda t: f"IF(ISNUMBER({value(t)}),0,1)"] * encoding.has_missing
        return [*map(shaped, shapes), *blank][: len(encoding.names)]

    def _indicators(self, encoding: Categorical) -> list[ByStep]:
        cells, lag = self.cells, encoding.term.lag or 0
        names = [*(level or "(missing)" for level in encoding.levels), _UNSEEN]
        unlagged = replace(encoding, term=Term(encoding.term.name))

        def class_in(step: int) -> str:
            return names[int(np.ravel(unlagged.read(replace(self.today, ahead=step)))[0])]

        now = cells.input(encoding.term.name, class_in(0), choices=names)
        value = cells.column("Loan by period", encoding.term.label).hold(
            [Formula(now) if t >= lag else class_in(t - lag) for t in range(cells.steps + 1)]
        )

        def indicator(name: str, share: float) -> ByStep:
            level = cells.setting(f"{encoding.term.label}: a class", name)
            otherwise = f'IF({{0}}="{_UNSEEN}",{number(share)},0)'
            return lambda t: f"IF(EXACT({value(t)},{level}),1,{otherwise.format(value(t))})"

        return list(map(indicator, names[1:-1], encoding.shares[1:]))


def _basis(encoding: Numeric) -> list[str]:
    """`Numeric._basis`, with @ for the value."""
    knots = list(map(number, encoding.knots))
    match encoding.term.shape:
        case "polynomial":
            return ["@", "@^2", "LN(MAX(@,1))", "LN(MAX(@,1))^2"]
        case "spline" if len(knots) > 2:
            return [
                f"{number(level)}+{number(slope)}*(@-{knots[0]})"
                + "".join(
                    f"+{number(b)}*MAX(@-{k},0)^3" for b, k in zip(bends, knots, strict=False)
                )
                for level, slope, *bends in encoding.spline_powers().T.tolist()
            ]
        case "segments" if knots:
            inner = [f"MEDIAN({low},@,{high})-{low}" for low, high in pairwise(knots)]
            return [f"MIN(@,{knots[0]})", *inner, f"MAX(@-{knots[-1]},0)"]
        case "bends" if knots:
            return [f"MAX(@-{knot},0)" for knot in knots]
        case "log":
            return ["LN(@)"]
    if encoding.deviation:
        return [f"(@-{number(encoding.fill)})/{number(encoding.deviation)}"]
    return ["@"]
