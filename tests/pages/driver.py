"""Running pages with Streamlit's own test harness, which needs no browser."""

import base64
import json
import re
from dataclasses import asdict

import numpy as np
from streamlit.testing.v1 import AppTest

from pages.parts import session
from pages.parts.shell import PAGES
from riskcore.cli.data_options import DataOptions
from riskcore.opening import START_VARIABLE
from riskcore.resources import APP

TAB_KEYS = {
    "Data": "data_tab",
    "Explore": "explore_tab",
    "Hazard curves": "curve_tab",
    "Backtests": "backtest_tab",
    "Scenarios": "scenario_tab",
    "Screening": "iv_tab",
    "Models": "model_tab",
    "Provisions": "provision_tab",
    "Loan": "loan_tab",
}


def unescaped(markdown):
    return re.sub(r"\\(.)", r"\1", markdown).replace("\u2060", "")


class Dashboard:
    """One visitor of `riskcore app`, started with these options."""

    def __init__(self, monkeypatch, **options):
        monkeypatch.setenv(
            START_VARIABLE, json.dumps(asdict(DataOptions(**options).opening), default=str)
        )
        session._start.cache_clear()
        self.app = AppTest.from_file(str(APP), default_timeout=300)
        self.title = "Overview"

    def go(self, title, tab=None, *folds):
        self.folds = folds
        self.title = title
        self.app.switch_page(PAGES[title])
        self.tab = tab
        return self.run()

    def run(self):
        """Run the page with the widgets as they were set. The harness forgets what is open."""
        if self.tab:
            self.app.session_state[TAB_KEYS[self.title]] = self.tab
        for label in self.folds:
            self.app.session_state[f"fold {label}"] = True
        self.app.run()
        assert not self.app.exception
        return self

    def widget(self, kind, label):
        return next(each for each in getattr(self.app, kind) if unescaped(each.label) == label)

    def set(self, kind, label, value):
        self.widget(kind, label).set_value(value)
        return self.run()

    def press(self, label):
        self.widget("button", label).click()
        return self.run()

    def upload(self, label, *files):
        contents = [(file.name, file.read_bytes(), "application/octet-stream") for file in files]
        box = self.widget("file_uploader", label)
        box.set_value(contents if box.accept_multiple_files else contents[0])
        return self.run()

    @property
    def tabs(self):
        return [tab.label for tab in self.app.tabs]

    @property
    def text(self):
        parts = [*self.app.main.markdown, *self.app.main.caption, *self.app.main.info]
        return "\n".join(unescaped(each.value) for each in parts)

    @property
    def errors(self):
        return [unescaped(each.value) for each in self.app.error]

    @property
    def warnings(self):
        return [unescaped(each.value) for each in self.app.warning]

    @property
    def metrics(self):
        return {each.label: each.value for each in self.app.metric}

    def table(self, column):
        """The first table that has this column. Rates are in percent."""
        return next(each.value for each in self.app.dataframe if column in each.value)

    @property
    def charts(self):
        """For each chart, the y values of its traces."""
        figures = (json.loads(each.proto.spec) for each in self.app.get("plotly_chart"))
        return [[_values(trace.get("y")) for trace in figure["data"]] for figure in figures]


def _values(data):
    if isinstance(data, dict):
        return np.frombuffer(base64.b64decode(data["bdata"]), data["dtype"]).tolist()
    return data
