"""Every result of a study on a portfolio. Pages, commands and reports ask here, and only draw."""

from riskcore.analysis.exploring import Exploring
from riskcore.analysis.exploring import Overview as Overview
from riskcore.analysis.modelling import Modelling
from riskcore.analysis.stressing import Stressing
from riskcore.analysis.validating import Validating
from riskcore.explore.bands import Bands as Bands
from riskcore.explore.strata import Strata as Strata
from riskcore.scenarios.peaks import Peak as Peak
from riskcore.validation.comparison import Comparison as Comparison
from riskcore.validation.comparison import Split as Split
from riskcore.validation.moves import NextMoves as NextMoves
from riskcore.validation.review import Review as Review


class Analysis(Modelling, Validating, Exploring, Stressing):
    """A portfolio and a study, and every result that follows from the two.

    A result is worked out when it is first asked for, and kept: copy a table before changing it.
    Up to `most_results` are kept, and fewer for a large portfolio. Each result's notes start with
    the warnings of the data and the model that it rests on. All but screening, the model and the
    cohort regression are for the study's view.
    """
