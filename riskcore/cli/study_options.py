"""The groups of options that change a study: its model, backtest, scenario and losses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import riskcore
from riskcore.cli.arguments import Edges, Exact, Fraction, names_in, override, pairs_of, parse_edges
from riskcore.cli.scenario_files import ScenarioFiles
from riskcore.messages import RiskcoreError, parse_number
from riskcore.models.families import FAMILIES, STATED, TYPED, family_titles

if TYPE_CHECKING:
    from riskcore import Analysis, Scenario, Spec, Study
    from riskcore.scenarios.presets import History

Family = Annotated[
    str | None,
    Option("--model", metavar="NAME", help=f"One of {', '.join([*family_titles(), *STATED])}."),
]


@dataclass(frozen=True)
class TermOptions:
    """Fields of `Spec`."""

    heading = "The model"

    covariates: Annotated[
        str | None,
        Option(metavar="A,B", help="Entered as they are; chosen automatically if omitted."),
    ] = None
    add: Annotated[
        str | None, Option(metavar="A,B", help="Covariates that the automatic model must keep.")
    ] = None
    remove: Annotated[
        str | None, Option(metavar="A,B", help="Covariates that it must leave out.")
    ] = None
    baseline: Annotated[
        str | None,
        Option(metavar="none|polynomial|spline|log|bins", help="How the hazard depends on age."),
    ] = None
    macro_lag: Annotated[int | None, Option(metavar="PERIODS", help="Lag of macro terms.")] = None
    behaviour_lag: Annotated[
        int | None, Option(metavar="PERIODS", help="Lag of arrears and other behaviour.")
    ] = None
    train_until: Annotated[str | None, Option(metavar="PERIOD", help="Last period to fit on.")] = (
        None
    )

    scope: Annotated[
        str | None, Option(metavar="all|loan|macro", help="Which covariates to keep.")
    ] = None
    selection: Annotated[str | None, Option(metavar="none|backward|forward|stepwise")] = None
    significance: Annotated[
        float | None, Option(metavar="FRACTION", help="Selection's level; 0.05 unless given.")
    ] = None
    reference: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=CLASS", help="What other classes are measured against; repeatable."),
    ] = None
    min_iv: Annotated[
        float | None, Option(help="The least Information Value; 0.02 unless given.")
    ] = None
    shape: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=SHAPE", help="spline, bins, segments or log; repeatable."),
    ] = None
    bins: Edges = None
    interaction: Annotated[list[str] | None, Option(metavar="A*B", help="Repeatable.")] = None
    standardise: Annotated[bool | None, Option(help="Terms in standard deviations.")] = None
    vintage_effects: Annotated[bool | None, Option(help="A class per year of origination.")] = None
    period_effects: Annotated[bool | None, Option(help="A class per calendar period.")] = None
    choose_lags: Annotated[bool | None, Option(help="By AIC.")] = None
    recalibrate: Annotated[bool | None, Option(help="Follow the common factor.")] = None
    priors: Annotated[
        bool | None, Option(help="Start from assumed effects, and shrink thin estimates.")
    ] = None
    prior: Annotated[
        list[str] | None,
        Option(metavar="ltv|unemployment=MEAN", help="Your own, in log odds a point; repeatable."),
    ] = None
    extraordinary: Annotated[
        str | None,
        Option(metavar="START..END|none|auto", help="When macro terms ignore a leap, as in 2020."),
    ] = None
    borrower_effect: Annotated[str | None, Option(metavar="none|plain|ltv")] = None
    income: Annotated[bool | None, Option(help="Integrate income out, from --survey.")] = None
    classes: Annotated[int | None, Option(help="Latent classes; by BIC unless given.")] = None
    transition_link: Annotated[str | None, Option(metavar="logit|cloglog")] = None
    coefficients: Annotated[
        str | None, Option(metavar="FILE", help="Terms and log odds, for the model 'typed'.")
    ] = None
    coefficient_periods: Annotated[
        int | None, Option(metavar="PERIODS", help="That those cover; a year unless given.")
    ] = None

    def spec(self, study: "Study", family: str | None, horizon: int | None = None) -> "Spec":
        """The study's spec with these options. `horizon` counts if the family is fitted to one."""
        saved = study.spec
        given: dict[str, Any] = vars(self) | {"family": family}
        edges = parse_edges(self.bins)
        shapes = dict(pairs_of(given.pop("shape"), "COLUMN=SHAPE"))
        pairs = (tuple(map(str.strip, text.split("*"))) for text in given.pop("interaction") or ())
        given["covariates"] = names_in(self.covariates)
        given["added"] = names_in(given.pop("add"))
        given["removed"] = names_in(given.pop("remove"))
        classes = pairs_of(given.pop("reference"), "COLUMN=CLASS")
        given["references"] = saved.references | {name: each.strip() for name, each in classes}
        given["interactions"] = (*saved.interactions, *pairs)
        means = pairs_of(given.pop("prior"), "ltv=MEAN or unemployment=MEAN")
        given["prior_means"] = saved.prior_means | {
            name: parse_number(mean, f"The prior for {name}") for name, mean in means
        }
        given["bins"] = saved.bins | edges
        given["shapes"] = saved.shapes | dict.fromkeys(edges, "bins") | shapes
        if self.coefficients:
            from riskcore.readers.coefficients import coefficients_from

            if family not in (None, TYPED):
                raise RiskcoreError(
                    f"--coefficients are a model of their own. Drop --model {family}."
                )
            given["coefficients"] = coefficients_from(self.coefficients)
            given["family"] = TYPED
        traits = FAMILIES.get(family or saved.family)
        if traits and "horizon" in traits.settings:
            given["horizon"] = horizon
        if periods := names_in(given.pop("extraordinary")):
            words: dict[tuple[str, ...], Any] = {("auto",): None, ("none",): ()}
            saved = replace(saved, extraordinary=words.get(periods, periods))
        return override(saved, **given)

    def applied(
        self, analysis: "Analysis", family: str | None, horizon: int | None = None
    ) -> "Analysis":
        """The analysis with that spec."""
        return analysis.with_choices(spec=self.spec(analysis.study, family, horizon))


@dataclass(frozen=True)
class PlanOptions:
    """Fields of `BacktestPlan`."""

    heading = "The backtest"

    first_origin: Annotated[str | None, Option(metavar="PERIOD", help="As the file writes it.")] = (
        None
    )
    refit_every: Annotated[int | None, Option(metavar="PERIODS", help="A year unless given.")] = (
        None
    )
    window: Annotated[int | None, Option(metavar="PERIODS", help="A rolling training window.")] = (
        None
    )
    macro_path: Annotated[str | None, Option(metavar="forecast|actual")] = None
    weighting: Annotated[str | None, Option(metavar="count|balance")] = None
    by: Annotated[
        str | None, Option(metavar="COLUMN", help="Or Vintage, Grade, 'Starting state'.")
    ] = None
    correlation: Annotated[float | None, Option(help="Of defaults; estimated unless given.")] = None
    exact: Exact = None


@dataclass(frozen=True)
class ScenarioOptions:
    """A scenario to start from, and shocks to add to it."""

    heading = "The scenario"

    scenario: Annotated[
        str | None,
        Option(
            metavar="FILE|NAME",
            help="A table of future values, or mild, severe, replay, or one of the study's.",
        ),
    ] = None
    shock: Annotated[
        list[str] | None,
        Option(
            metavar="SERIES=CHANGE",
            help="Add, or scale with %; ' if RULE' confines it; repeatable.",
        ),
    ] = None
    ramp: Annotated[int, Option(metavar="PERIODS", help="Over which shocks build up.")] = 1
    hold: Annotated[int | None, Option(metavar="PERIODS", help="For good unless given.")] = None
    fade: Annotated[int, Option(metavar="PERIODS", help="Over which shocks then recover.")] = 1
    follow: Annotated[bool | None, Option(help="Whether other series follow those changed.")] = None
    policy: Annotated[
        list[str] | None, Option(metavar="NAME=on|off", help="Switch an intervention.")
    ] = None

    def chosen(self, study: "Study", portfolio: "History", files: ScenarioFiles) -> "Scenario":
        """The scenario that these options describe; with none, the study's."""
        from riskcore.scenarios.presets import from_today
        from riskcore.scenarios.scenario import marked

        if not self.shock and (self.ramp, self.hold, self.fade) != (1, None, 1):
            raise RiskcoreError("--ramp, --hold and --fade time a --shock. Add one, or drop them.")
        if self.fade != 1 and self.hold is None:
            raise RiskcoreError(
                "A shock stays for good unless --hold ends it. Add --hold to --fade."
            )
        start = files.find(self.scenario, study, portfolio) if self.scenario else study.scenario
        start = start or riskcore.Scenario("Shocked" if self.shock or self.policy else "Baseline")
        if self.shock and start.footing:
            start = from_today(start, portfolio)  # the shocks are in this data's units and periods
        shocks = (
            replace(riskcore.Shock.parse(text), ramp=self.ramp, hold=self.hold, fade=self.fade)
            for text in self.shock or ()
        )
        switches = dict(pairs_of(self.policy, "NAME=on or NAME=off"))
        if not set(switches.values()) <= {"on", "off"}:
            raise RiskcoreError("An intervention is switched with NAME=on or NAME=off.")
        policies = start.policies | {name: state == "on" for name, state in switches.items()}
        changed = override(
            start, shocks=(*start.shocks, *shocks), follow=self.follow, policies=policies
        )
        return marked(changed, start) if self.scenario or study.scenario else changed


@dataclass(frozen=True)
class MethodOptions:
    """The one field of `MacroBaseline` that also serves past origins."""

    heading = "The baseline economy"

    macro_baseline: Annotated[
        str | None, Option(metavar="robust|var", help="How the economy is forecast.")
    ] = None

    def with_method(self, analysis: "Analysis") -> "Analysis":
        """The analysis with that method."""
        baseline = override(analysis.study.baseline, method=self.macro_baseline)
        return analysis.with_choices(baseline=baseline)


@dataclass(frozen=True)
class BaselineOptions(MethodOptions):
    """Fields of `MacroBaseline`."""

    long_run: Annotated[
        list[str] | None,
        Option(metavar="SERIES=LEVEL", help="Or an index's growth in percent a year; repeatable."),
    ] = None
    long_run_years: Annotated[
        float | None, Option(metavar="YEARS", help="To reach long-run levels; 5 unless given.")
    ] = None
    baseline_scenario: Annotated[
        str | None, Option(metavar="FILE|NAME", help="A scenario to serve as the baseline.")
    ] = None
    older_paths: Annotated[
        str | None,
        Option(metavar="changes|levels", help="What an older study's paths are."),
    ] = None

    def applied(self, analysis: "Analysis", files: ScenarioFiles) -> "Analysis":
        """The analysis with that baseline."""
        from riskcore.scenarios.older import answered

        if paths := self.older_paths:
            analysis = analysis.with_study(
                analysis.study.with_scenarios(lambda s: answered(s, paths))
            )
        study = self.with_method(analysis).study
        levels = {
            name: parse_number(level, f"The long-run level of {name}", percent=1)
            for name, level in pairs_of(self.long_run, "SERIES=LEVEL")
        }
        own = self.baseline_scenario
        baseline = override(
            study.baseline,
            long_run=study.baseline.long_run | levels,
            years=self.long_run_years,
            scenario=files.find(own, study, analysis.portfolio) if own else None,
        )
        return analysis.with_choices(baseline=baseline)


@dataclass(frozen=True)
class LossOptions:
    """Fields of `LossAssumptions`."""

    heading = "Losses"

    lgd: Annotated[float | None, Option(metavar="FRACTION", help="A constant LGD.")] = None
    lgd_method: Annotated[str | None, Option(metavar="auto|constant|collateral|fitted")] = None
    haircut: Fraction = None
    costs: Fraction = None
    months_to_sale: int | None = None
    insurance: Fraction = None
    cure_rate: Fraction = None
    exposure: Annotated[str | None, Option(metavar="level|interest-only|instalments")] = None
    discount_rate: Annotated[
        float | None, Option(metavar="FRACTION", help="Each loan's own rate if omitted.")
    ] = None

    def applied(self, analysis: "Analysis") -> "Analysis":
        """The analysis with these loss assumptions."""
        return analysis.with_choices(loss=override(analysis.study.loss, **vars(self)))


@dataclass(frozen=True)
class AllowanceOptions:
    """The scenarios' weights, overlays, and the rules of staging."""

    heading = "The allowance"

    weight: Annotated[
        list[str] | None,
        Option(metavar="SCENARIO=WEIGHT", help="Such as baseline=0.7 or severe=0.3; repeatable."),
    ] = None
    overlay: Annotated[
        list[str] | None,
        Option(
            metavar="REASON=AMOUNT",
            help="Money, or with %; it replaces one of that reason; repeatable.",
        ),
    ] = None
    stage_rule: Annotated[
        str | None, Option(metavar="lifetime|12-month", help="The PD that stage 2 compares.")
    ] = None
    probation_months: Annotated[
        int | None, Option(help="For which a cured loan stays in stage 2; 12 unless given.")
    ] = None
    stage_3_months: Annotated[
        int | None, Option(help="For which it first stays in stage 3; none unless given.")
    ] = None
    stage_ratio: Annotated[float | None, Option(help="The PD multiple that triggers stage 2.")] = (
        None
    )
    stage_rise: Fraction = None
    downturn_fall: Fraction = None

    @property
    def scenarios(self) -> list[str]:
        """The names or files that are given a weight."""
        return [name for name, _ in pairs_of(self.weight, "SCENARIO=WEIGHT")]

    def applied(self, analysis: "Analysis", files: ScenarioFiles) -> "Analysis":
        """The analysis with these. Unless named, the baseline takes the weight that is left."""
        study = analysis.study
        scenarios = [
            replace(
                files.find(name, study, analysis.portfolio),
                weight=parse_number(share, f"The weight of {name}", percent=0.01),
            )
            for name, share in pairs_of(self.weight, "SCENARIO=WEIGHT")
        ]
        baseline = riskcore.Scenario()
        rest = 1 - sum(each.weight for each in scenarios)
        if scenarios and rest > 1e-9 and all(each.name != baseline.name for each in scenarios):
            scenarios.insert(0, replace(baseline, weight=rest))
        given = [*map(riskcore.Overlay.parse, self.overlay or ())]
        standing = (each for each in study.overlays if each.reason not in [o.reason for o in given])
        staging = {
            name: value for name, value in vars(self).items() if name not in ("weight", "overlay")
        }
        return analysis.with_choices(
            scenarios=tuple(scenarios) or study.scenarios,
            overlays=(*standing, *given),
            loss=override(study.loss, **staging),
        )


@dataclass(frozen=True)
class SaveOptions:
    """Saving the study."""

    heading = "The study"

    save: Annotated[
        Path | None, Option(metavar="FILE", help="Save the study, with its model and results.")
    ] = None
    approve: Annotated[
        str | None, Option(metavar="TEXT", help="Who approved the model, and when; with --save.")
    ] = None

    def check(self, inputs: Sequence[Path]) -> None:
        """Refuse, before any work is done, a study that could not or must not be written."""
        from riskcore.report.files import check_study_target

        if self.save:
            check_study_target(self.save, inputs)
        elif self.approve is not None:
            raise RiskcoreError("An approval is kept in a study. Add --save FILE.")

    def applied(self, analysis: "Analysis") -> "Analysis":
        """The analysis with any approval."""
        if self.approve is None:
            return analysis
        return analysis.with_study(analysis.fitted_study().with_approval(self.approve))

    def write(self, analysis: "Analysis", backtest: bool = False) -> None:
        """Save the study, if that was asked for."""
        if self.save:
            riskcore.with_results(analysis, backtest).save(self.save)


@dataclass(frozen=True)
class LoansInView:
    """The rules of a `View`."""

    heading = "The view"

    where: Annotated[
        list[str] | None,
        Option(metavar="RULE", help="Look at these loans only: Vintage=2006, ltv>80; repeatable."),
    ] = None

    def of(self, analysis: "Analysis", as_of: str | None = None) -> "Analysis":
        """The analysis with these rules, and that date, in place of its study's."""
        where = [] if self.where == ["all"] else self.where
        return analysis.with_view(override(analysis.study.view, where=where, as_of=as_of))


@dataclass(frozen=True)
class ViewOptions(LoansInView):
    """Fields of `View`."""

    as_of: Annotated[
        str | None, Option(metavar="PERIOD", help="Look at the book on this date; no refit.")
    ] = None

    def applied(self, analysis: "Analysis") -> "Analysis":
        """The analysis with that view."""
        return self.of(analysis, self.as_of)
