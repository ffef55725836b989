"""The results that a study keeps, so that it can be reviewed without its loans."""

from dataclasses import asdict, dataclass, field, replace

from riskcore.fitted import checksum

Figures = dict[str, float | None]
Paths = dict[str, tuple[float, ...]]


@dataclass(frozen=True, kw_only=True)
class Results:
    """Totals of the whole book in its last period, as they were when the study was saved.

    choices: the checksum of the study that gave them.
    data, backtest: each in a few sentences. warnings: all of them, without any loan's id.
    totals: the book's size, its allowances and its capital.
    scenarios, descriptions: each one's key figures, and its economy in a sentence.
    history, paths: the last five years of each series, and by scenario the next five.
    years: by scenario, the rows of the table by year.
    checksum: of all the rest, from version 6. It finds accidents, and not fraud.
    """

    choices: str
    date: str
    data: str
    backtest: str = ""
    warnings: tuple[str, ...] = ()
    totals: Figures = field(default_factory=dict)
    scenarios: dict[str, Figures] = field(default_factory=dict)
    descriptions: dict[str, str] = field(default_factory=dict)
    history: Paths = field(default_factory=dict)
    paths: dict[str, Paths] = field(default_factory=dict)
    years: dict[str, tuple[Figures, ...]] = field(default_factory=dict)
    checksum: str = ""

    def sealed(self) -> "Results":
        """With the checksum of what it now holds."""
        return replace(self, checksum=checksum(asdict(replace(self, checksum=""))))
