"""Scenarios: changes to the baseline macro path."""

import math
import re
import zlib
from dataclasses import dataclass, field, replace

import numpy as np

from riskcore.compute import Floats
from riskcore.data.calendar import Calendar
from riskcore.data.economy import Confined, Economy, Series
from riskcore.data.reading import Reading
from riskcore.data.rules import Rule
from riskcore.messages import Caution, Note, RiskcoreError, listing, match_name
from riskcore.scenarios.footing import Footing
from riskcore.scenarios.trends import Method, surprises
from riskcore.scenarios.var import levels, stationary

CHANGED = ", changed"  # ends the name of a scenario that is no longer as it came
_REJOIN_MONTHS = 36
_FOR_GOOD = 2**30  # a period that no projection reaches


@dataclass(frozen=True)
class Shock:
    """Adds `change` to a series, or with `relative` scales it by 1 + `change`.

    The shock builds up over `ramp` periods and stays for `hold` periods, then fades over `fade`.
    With `hold` None it stays for good. With `where`, only the loans that meet that rule feel it.
    """

    series: str
    change: float
    relative: bool = False
    ramp: int = 1
    hold: int | None = None
    fade: int = 1
    where: Rule | None = None

    def __post_init__(self) -> None:
        if isinstance(self.where, str):
            object.__setattr__(self, "where", Rule.parse(self.where))
        if not math.isfinite(self.change) or (self.relative and self.change <= -1):
            raise RiskcoreError(f"The shock to '{self.series}' must be a number above -100%.")
        if min(self.ramp, self.fade) < 1 or (self.hold or 0) < 0:
            raise RiskcoreError("A shock takes at least one period to build up and to fade.")

    @classmethod
    def parse(cls, text: str) -> "Shock":
        """From SERIES=CHANGE, where a change that ends in % is relative.

        " if " and a rule may follow, as in house_prices=-30% if region=North.
        """
        text, _, rule = text.partition(" if ")
        match = re.fullmatch(r"(.+)=\s*([+-]?(?:\d+\.?\d*|\.\d+))\s*(%?)\s*", text)
        if match is None:
            raise RiskcoreError(
                f"'{text}' is not a shock. Write SERIES=CHANGE, such as unemployment=3 or "
                "house_prices=-30%."
            )
        series, number, percent_sign = match.groups()
        change = float(number) / 100 if percent_sign else float(number)
        return cls(
            series.strip(), change, bool(percent_sign), where=Rule.parse(rule) if rule else None
        )

    def strength(self, steps: int) -> Floats:
        """The share of the change that is in force, from 0 to 1, in each step ahead."""
        ahead = np.arange(1, steps + 1)
        rising = np.minimum(ahead / self.ramp, 1)
        if self.hold is None:
            return rising
        return rising * np.clip(1 - (ahead - self.ramp - self.hold) / self.fade, 0, 1)


@dataclass(frozen=True)
class Scenario:
    """`paths` replace the baseline from the first projected period; `shocks` come on top.

    A series is named as in the data or by its role, such as "house_prices".
    follow: the series it leaves alone move with the others, as they have in the past.
    policies: interventions switched on or off from the first projected period.
    weight: its share when scenarios are averaged, relative to the others'.
    reading: how its file was understood, if it came from one.
    footing: by series, what it sets out from. With one, it makes the same changes on any data;
        with none, its paths are levels.
    source: the name of the preset or file that it came from, and a digest of it as it came.
    """

    name: str = "Baseline"
    shocks: tuple[Shock, ...] = ()
    paths: dict[str, tuple[float, ...]] = field(default_factory=dict)
    follow: bool = False
    policies: dict[str, bool] = field(default_factory=dict)
    weight: float = 1.0
    reading: Reading = field(default=Reading(), compare=False, repr=False)
    footing: dict[str, Footing] = field(default_factory=dict, compare=False)
    source: tuple[str, int] | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "shocks", tuple(self.shocks))
        if not 0 <= self.weight < math.inf:
            raise RiskcoreError(f"The weight of '{self.name}' must be zero or more.")
        if self.source and self.name.removesuffix(CHANGED) == self.source[0]:
            object.__setattr__(self, "name", self.source[0] + CHANGED * bool(self.changed_from))

    @property
    def changed_from(self) -> str | None:
        """The preset or file that it came from, if it is no longer as it came."""
        return self.source[0] if self.source and self.source[1] != self._digest else None

    @property
    def _digest(self) -> int:
        paths = {name: [f"{value:.9g}" for value in path] for name, path in self.paths.items()}
        shocks = [shock for shock in self.shocks if shock.change]
        return zlib.crc32(
            repr((sorted(paths.items()), shocks, self.follow, self.policies)).encode()
        )

    def as_source(self) -> "Scenario":
        """From now on, any change to it shows, under whatever name it is saved."""
        return replace(self, source=(self.name, self._digest))

    @property
    def canonical(self) -> "Scenario":
        """Without what leaves the numbers alone: its name, its weight and sliders at rest."""
        shocks = tuple(shock for shock in self.shocks if shock.change)
        return replace(self, name="", weight=1.0, shocks=shocks, reading=Reading(), source=None)

    @property
    def notes(self) -> tuple[Note, ...]:
        """The warnings on its file, and which column feeds which series."""
        notes: list[Note] = [
            Caution(line.warning, "scenario reading", line.name, line.remedy)
            for line in self.reading
            if line.warning
        ]
        columns = self.reading.where(part="column")
        fed = [line for line in columns if line.meaning != "ignore"]
        if fed:
            feeds = "; ".join(f"'{line.name}' feeds {line.meaning} as {line.unit}" for line in fed)
            ignored = listing(f"'{line.name}'" for line in columns.where(meaning="ignore"))
            text = f"{fed[0].file}: {feeds}." + (f" Ignored: {ignored}." if ignored else "")
            notes.append(Note(text, "scenario reading", fed[0].file))
        return tuple(notes)

    def series(self, economy: Economy) -> list[str]:
        """The series it changes."""
        named = [*self.paths, *(shock.series for shock in self.shocks if shock.change)]
        return list(dict.fromkeys(series_name(economy, name) for name in named))

    def in_segments(self) -> list["Scenario"]:
        """As each shocked segment feels it, with no shock confined. The largest comes last."""
        confined = sorted((s for s in self.shocks if s.where), key=lambda shock: abs(shock.change))

        def felt_under(rule: Rule | None) -> tuple[Shock, ...]:
            return tuple(replace(s, where=None) for s in self.shocks if s.where in (None, rule))

        return [replace(self, shocks=felt_under(shock.where)) for shock in confined]

    def on(self, known: Economy, calendar: Calendar) -> "Scenario":
        """Making the same changes from the end of an economy, in its names, units and periods.

        A series that the economy lacks is left out.
        """
        paths: dict[str, tuple[float, ...]] = {}
        shocks: list[tuple[int, Shock]] = []
        footing = {}
        for given in dict.fromkeys([*self.paths, *(shock.series for shock in self.shocks)]):
            path = self.paths.get(given, ())
            own = [shock for shock in self.shocks if shock.series == given]
            was = self.footing.get(given)
            if not (was or path or any(shock.change for shock in own)):
                continue
            name = was.series_in(known, given) if was else series_name(known, given)
            if name is None or not known.series[name].values.size:
                continue
            steps = was.periods(len(path), calendar) if was and path else len(path)
            unmoved = was is None or was.is_that_of(known, name, calendar)
            now = was if was and was.point and unmoved else Footing.of(known, name, calendar, steps)
            if was and not unmoved:
                path = (was if was.today is not None else now).moved(path, now) if path else ()
                own = [_shock_on(shock, was, now, calendar) for shock in own]
            key = given if given in (name, known.role_of(name)) or not was else name
            footing[key] = now
            paths |= {key: path} if path else {}
            places = (place for place, shock in enumerate(self.shocks) if shock.series == given)
            shocks += zip(places, (replace(shock, series=key) for shock in own), strict=True)
        if self.footing and not footing:
            raise RiskcoreError(
                f"The scenario '{self.name}' changes {listing(self.footing)}, and the data has no "
                "such series. Load a macro file, or give its series their roles."
            )
        ordered = tuple(shock for _, shock in sorted(shocks, key=lambda each: each[0]))
        placed = replace(self, paths=paths, shocks=ordered, footing=footing, source=None)
        if not self.source or placed._digest == self._digest:
            return replace(placed, source=self.source)
        return replace(placed, source=(self.source[0], 0 if self.changed_from else placed._digest))

    def left_out(self, economy: Economy) -> list[Note]:
        """A warning of the series that `on` would leave out."""
        lacking = [name for name, each in self.footing.items() if not each.series_in(economy, name)]
        text = f"'{self.name}' changes {listing(lacking)} too, for which the data has no series."
        return [Caution(text, "left out", self.name)] if lacking else []

    def apply(
        self, baseline: Economy, calendar: Calendar, origin: int, method: Method = "robust"
    ) -> Economy:
        """Change the periods after the origin, in the series that have any.

        `method` is the baseline's, and says how other series follow.
        """
        given = [name for name in self.series(baseline) if baseline.series[name].end > origin]
        changed = dict(baseline.series)
        for name in given:
            ahead = self._values_ahead(baseline, name, calendar, origin)
            _check_values(baseline, name, ahead)
            changed[name] = baseline.series[name].until(origin).continued(ahead)
        if self.follow and given:
            changed |= _with_followers(baseline, changed, given, calendar, origin, method)
        for shock in (each for each in self.shocks if each.where and each.change):
            if self.follow:
                raise RiskcoreError(
                    "Other series cannot follow a shock to one segment. Switch that off, and shock "
                    "them in the segment too."
                )
            if (name := series_name(baseline, shock.series)) in given:
                changed[name] = _confined(replace(baseline, series=changed), name, shock, origin)
        return replace(baseline, series=changed, policies=self._switched(baseline, origin))

    def _values_ahead(
        self, baseline: Economy, name: str, calendar: Calendar, origin: int
    ) -> Floats:
        """One series' national values after the origin: its path, and then its shocks."""
        series = baseline.series[name]
        ahead = series.at(np.arange(origin + 1, series.end + 1))
        paths = {series_name(baseline, each): path for each, path in self.paths.items()}
        if name in paths:
            ahead = _splice(series, ahead, np.array(paths[name]), calendar)
        for shock in self.shocks:
            if series_name(baseline, shock.series) == name and not shock.where:
                size = shock.change * shock.strength(len(ahead))
                ahead = ahead * (1 + size) if shock.relative else ahead + size
        return ahead

    def _switched(self, baseline: Economy, origin: int) -> dict[str, tuple[range, ...]]:
        """The periods in which each intervention is in force. Its past stays as it was."""
        policies = dict(baseline.policies)
        for given_name, in_force in self.policies.items():
            name = match_name("intervention", given_name, policies)
            spans = [range(span.start, min(span.stop, origin + 1)) for span in policies[name]]
            if in_force:
                spans.append(range(origin + 1, _FOR_GOOD))
            policies[name] = tuple(spans)
        return policies


def _shock_on(shock: Shock, was: Footing, now: Footing, calendar: Calendar) -> Shock:
    return replace(
        shock,
        change=shock.change * (1 if shock.relative else was.in_unit_of(now)),
        ramp=was.periods(shock.ramp, calendar),
        hold=shock.hold and was.periods(shock.hold, calendar),
        fade=was.periods(shock.fade, calendar),
    )


def marked(scenario: Scenario, start: Scenario) -> Scenario:
    """A scenario under the name of the one that it started from, marked if the two differ."""
    if scenario.canonical == start.canonical:
        return replace(scenario, name=start.name)
    return replace(scenario, name=start.name.removesuffix(CHANGED) + CHANGED)


def series_name(economy: Economy, name: str) -> str:
    """The data's name for a series that is given by its name, in any case, or by its role."""
    if name in economy.series:
        return name
    if name in economy.roles:
        return economy.roles[name]
    return match_name("macro series", name, economy.series)


def _confined(economy: Economy, name: str, shock: Shock, origin: int) -> Series:
    series = economy.series[name]
    periods = np.arange(origin + 1, series.end + 1)
    assert shock.where is not None
    changes = shock.change * shock.strength(len(periods))
    confined = Confined(shock.where, origin + 1, changes, shock.relative)
    _check_values(economy, name, confined.applied(series.at(periods), periods, np.ones(1, bool)))
    return replace(series, confined=(*series.confined, confined))


def _check_values(baseline: Economy, name: str, ahead: Floats) -> None:
    if not np.isfinite(ahead).all() or (baseline.series[name].compounding and ahead.min() <= 0):
        raise RiskcoreError(
            f"The scenario takes '{name}' to zero or below, or leaves it blank. "
            f"Give an index a change in percent, such as {name}=-30%."
        )
    if baseline.role_of(name) == "unemployment" and ahead.min() < -baseline.point(name) / 2:
        raise RiskcoreError(f"The scenario takes '{name}' below zero. Give a smaller fall.")
    if baseline.point(name) < 1 and np.abs(ahead).max() > 1:
        raise RiskcoreError(
            f"'{name}' is written in fractions, and the scenario takes it beyond 100%. "
            f"Write three points as {name}=0.03."
        )


def _splice(series: Series, baseline: Floats, path: Floats, calendar: Calendar) -> Floats:
    """After the path, an index grows as in the baseline, and a rate drifts back to it."""
    given = min(len(path), len(baseline))
    if not given:
        return baseline
    last = given - 1
    rest = baseline[given:]
    if series.compounding:
        return np.concatenate([path[:given], rest * path[last] / baseline[last]])
    fading = np.clip(1 - np.arange(1, len(rest) + 1) / calendar.periods_in(_REJOIN_MONTHS), 0, 1)
    return np.concatenate([path[:given], rest + (path[last] - baseline[last]) * fading])


def _with_followers(
    baseline: Economy,
    changed: dict[str, Series],
    given: list[str],
    calendar: Calendar,
    origin: int,
    method: Method,
) -> dict[str, Series]:
    """The other forecast series, moved by the most likely surprises that give the given ones."""
    names = [name for name, series in baseline.series.items() if series.end > origin]
    known = baseline.until(origin)
    var = surprises(known, names, calendar, method)
    steps = baseline.series[names[0]].end - origin
    distances = {
        names.index(name): (stationary(changed[name]) - stationary(baseline.series[name]))[-steps:]
        for name in given
    }
    followers = {}
    for name, distance in zip(names, var.implied(distances).T, strict=True):
        path = stationary(baseline.series[name])[-steps:] + distance
        followers[name] = known.series[name].continued(levels(known, name, path))
    return {name: series for name, series in followers.items() if name not in given}
