"""Showing how far long work has got, and its results so far."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from uuid import uuid4

import streamlit as st

from pages.parts.widgets import plain
from riskcore.messages import Interim, Progress
from riskcore.report.figures.portfolio import so_far


class ProgressBar:
    """Appears where the page has got to when work starts, and goes when the work is done."""

    def __init__(self) -> None:
        self._bar: Any = None
        self._chart: Any = None
        self._rates: object = None

    def __call__(self, share: float, doing: str) -> None:
        """Show how far the work is; a share of 1 clears the bar."""
        if share >= 1:
            self._clear()
            return
        self._bar = self._bar or st.empty()
        self._bar.progress(share, plain(doing))
        if isinstance(doing, Interim) and doing.rates is not self._rates:
            self._rates = doing.rates
            self._chart = self._chart or st.empty()
            with self._chart.container():
                st.caption(plain(doing.about))
                # One run draws it many times, and may not use a key twice.
                st.plotly_chart(so_far(doing.rates), key=uuid4().hex, alt=doing.about)

    def _clear(self) -> None:
        for shown in filter(None, (self._bar, self._chart)):
            shown.empty()
        self._bar = self._chart = self._rates = None


@contextmanager
def working(task: str) -> Iterator[Progress]:
    """A progress bar for work that is not the analysis's own, such as reading files."""
    bar = ProgressBar()
    bar(0.0, task)
    try:
        yield bar
    finally:
        bar(1.0, task)
