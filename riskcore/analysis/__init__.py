"""Every result of a study on a portfolio. Pages, commands and reports ask here, and only draw."""

from contextlib import suppress

from riskcore.analysis.exploring import Exploring
from riskcore.analysis.exploring import Overview as Overview
from riskcore.analysis.modelling import Modelling
from riskcore.analysis.stressing import Stressing
from riskcore.analysis.validating import Validating
from riskcore.explore.bands import Bands as Bands
from riskcore.explore.strata import Strata as Strata
from riskcore.messages import RiskcoreError
from riskcore.models.spec import Spec
from riskcore.scenarios.peaks import Peak as Peak
from riskcore.scenarios.scenario import Scenario
from riskcore.validation.comparison import Comparison as Comparison
from riskcore.validation.comparison import Split as Split
from riskcore.validation.moves import NextMoves as NextMoves
from riskcore.validation.opinions import family_specs
from riskcore.validation.review import Review as Review


class Analysis(Modelling, Validating, Exploring, Stressing):
    """A portfolio and a study, and every result that follows from the two.

    A result is worked out when it is first asked for, and kept: copy a table before changing it.
    Up to `most_results` are kept, and fewer for a large portfolio. Each result's notes start with
    the warnings of the data and the model that it rests on. All but screening, the model and the
    cohort regression are for the study's view.
    """

    def family_specs(self) -> dict[str, Spec]:
        """By title, the model in use and then its settings in each other kind of family."""
        return family_specs(self._model(), self.portfolio)

    def family_figures(self, spec: Spec, stress: Scenario | None) -> dict[str, float]:
        """One of those: its scores out of time, today's PD, and its lifetime loss in a stress."""
        own = self.with_spec(spec)
        figures = dict.fromkeys(("auc", "error"), float("nan"))
        figures["terms"] = own.model().parameters
        with suppress(RiskcoreError):  # a history may be too short to hold any of it out
            scores = own.comparison({"": spec}, split="date" if self.portfolio.timed else "loan")
            figures |= {"auc": scores.table["auc"][0], "error": scores.errors[""]}
        if self.portfolio.timed:
            figures["pd"] = own.projection().pd
            figures["stressed_loss"] = own.projection(stress).lifetime_expected_loss
        return figures
