"""The default rate of the loans read so far, to show while a large file is read."""

import numpy as np
import pandas as pd

from riskcore.data.calendar import Calendar
from riskcore.data.history import trailing_rate
from riskcore.data.partition import Partition
from riskcore.messages import Interim, Progress, count


class RateSoFar:
    """Adds a chart to the reports of progress, and renews it each time the loans have doubled."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._counts = pd.DataFrame()
        self._loans = 0
        self._loans_drawn = 0
        self._rates: pd.DataFrame | None = None

    def add(self, part: Partition, calendar: Calendar) -> None:
        """Count a partition's rows at risk and defaults by period."""
        first = int(part.period.min())
        place = part.period - first
        counts = pd.DataFrame(
            {"at_risk": np.bincount(place), "defaults": np.bincount(place, part.default)}
        )
        self._counts = counts.set_axis(counts.index + first).add(self._counts, fill_value=0)
        self._loans += len(part.starts)
        if self._loans >= 2 * self._loans_drawn:
            periods = range(self._counts.index.min(), self._counts.index.max() + 1)
            rate = trailing_rate(self._counts.reindex(periods, fill_value=0), "defaults", calendar)
            self._rates = rate.rename(calendar.position).to_frame("Default rate")
            self._loans_drawn = self._loans

    def report(self, share: float, doing: str) -> None:
        """A `Progress` that passes the rate on."""
        if self._rates is not None:
            loans = count(self._loans_drawn, "loan")
            title = f"Default rate over the past year, among the first {loans} read"
            doing = Interim(doing, self._rates, title)
        self._progress(share, doing)
