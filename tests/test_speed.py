"""What saves time leaves the answers alone, or says that it is a sample."""

import io
import shutil
import threading
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import riskcore
from riskcore import Analysis, Scenario, Shock, Spec, Study
from riskcore.analysis.ahead import likely_next
from riskcore.background import Background
from riskcore.cache import Cache
from riskcore.compute import map_parts
from riskcore.data.rows import Rows
from riskcore.messages import Interim
from riskcore.models.spec import Term
from riskcore.models.terms.encoding import Numeric
from riskcore.readers.formats import open_sources
from riskcore.readers.formats.binary import parquet_in_pieces
from tests.builders import says
from tests.conftest import SIMULATED

SPEC = Spec(
    family="transition", covariates=("credit_score", "current_ltv", "region"), recalibrate=True
)
PLAN = {"first_origin": "2021-01", "refit_every": 24}
SOON = 10  # seconds, by which a thread that is free to run has done so


@pytest.fixture(scope="module")
def rows():
    return pd.read_parquet(SIMULATED / "loans.parquet")


@pytest.fixture
def many_partitions(monkeypatch):
    monkeypatch.setattr("riskcore.data.partition.PARTITION_ROWS", 4000)


@pytest.fixture
def as_if_large(monkeypatch, many_partitions):
    monkeypatch.setattr("riskcore.data.portfolio._ROWS_TO_REFIT", 20_000)
    monkeypatch.setattr("riskcore.data.portfolio._DEFAULTS_TO_REFIT", 30)


def read(rows):
    return riskcore.read(rows, SIMULATED / "macro.csv")


def test_stacking_partitions_and_leaving_out_unread_rows_changes_nothing(rows, request):
    def results():
        portfolio = read(rows)
        spec = replace(SPEC, covariates=(*SPEC.covariates, riskcore.Term("balance", 12)))
        analysis = Analysis(portfolio, Study(spec=spec))
        windows = riskcore.backtest(portfolio, spec, first_origin="2023-01").windows
        loans = analysis.provisions().by_loan.sort_values("loan")
        return portfolio, windows.select_dtypes("number"), loans.select_dtypes("number")

    whole, *expected = results()
    request.getfixturevalue("many_partitions")
    split, *found = results()
    assert len(whole.partitions) == 1 and len(split.partitions) > 8
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-3)


def test_a_large_books_backtest_is_sampled_said_so_and_exact_on_request(rows, as_if_large):
    portfolio = read(rows)
    quick, exact = (
        riskcore.backtest(portfolio, SPEC, exact=each, **PLAN) for each in (False, True)
    )
    assert says(quick, "one loan in 2", "quarter's end") and not says(exact, "seeded sample")
    assert max(exact.models.values(), key=lambda model: model.rows).rows > 1.7 * max(
        model.rows for model in quick.models.values()
    )
    shared = exact.windows.set_index("origin").loc[quick.windows["origin"]]
    assert {origin[-2:] for origin in shared.index} == {"03", "06", "09", "12"}
    assert_allclose(quick.windows[["loans", "observed"]], shared[["loans", "observed"]])
    assert quick.ratio == pytest.approx(exact.ratio, rel=0.2)
    assert len(quick.kept) == len(exact.kept)
    for wanted in (False, True):
        compared = riskcore.compare(portfolio, {"Ours": SPEC}, exact=wanted)
        assert says(compared, "seeded sample") != wanted


def test_nothing_after_an_origin_moves_a_sampled_forecast(rows, as_if_large):
    whole = riskcore.backtest(read(rows), SPEC, **PLAN)
    short = riskcore.backtest(read(rows[pd.to_datetime(rows["month"]) < "2022-01"]), SPEC, **PLAN)
    assert says(short, "seeded sample")
    assert_allclose(short.windows["predicted"], whole.windows["predicted"][:4], rtol=1e-6)


def test_what_is_worked_out_ahead_is_what_the_pages_ask_for(rows):
    tasks = []
    study = Study(spec=SPEC, plan=riskcore.BacktestPlan(first_origin="2023-01"))
    analysis = Analysis(read(rows), study, progress=lambda _, task: tasks.append(task))
    ahead = likely_next(analysis)
    for task in ahead.values():
        task(lambda *_: None)
    asked = analysis.with_study(study.with_stress(analysis.portfolio))
    asked.comparison(split="loan", repeats=1)
    asked.backtest(12, also=[12, 3])
    asked.years(asked.study.scenario)
    assert tasks == []
    assert likely_next(analysis) == {}
    moved = likely_next(
        analysis.with_choices(scenario=Scenario(shocks=(Shock("unemployment", 1),)))
    )
    assert {name.split()[0] for name in moved} == {"stress", "by", "movement"}


class Job:
    """Work in endless parts, until it is told to finish."""

    def __init__(self):
        self.parts = 0
        self.running, self.finish, self.ended = (threading.Event() for _ in range(3))

    def __call__(self, progress):
        try:
            while not self.finish.wait(0.005):
                self.parts += sum(map_parts(np.sign, [1, 1]))
                self.running.set()
        finally:
            self.ended.set()
        return "done"

    def goes_on(self):
        """Whether it starts another part, once those in hand have ended."""
        self.finish.wait(0.1)
        self.running.clear()
        return self.running.wait(0.3)


@pytest.fixture
def background():
    started = Background()
    started.start()
    return started


def test_the_background_gives_way_and_drops_what_nobody_wants(background):
    first, second = Job(), Job()
    background.plan("visitor", {"first": first})
    assert first.running.wait(SOON)
    with background.giving_way():
        assert not first.goes_on()
    assert first.running.wait(SOON)
    background.plan("visitor", {"second": second})
    assert first.ended.wait(SOON) and second.running.wait(SOON)
    second.finish.set()


def test_a_page_that_waits_for_the_background_does_not_pause_it(background):
    cache, job = Cache(2), Job()
    background.plan("visitor", {"job": lambda progress: cache.once("key", lambda: job(progress))})
    assert job.running.wait(SOON)
    with background.giving_way():
        assert not job.goes_on()
        paused_at = job.parts

        def waiting():
            background.awaited()
            if job.parts > paused_at + 4:
                job.finish.set()

        assert cache.once("key", pytest.fail, waiting) == "done"


def test_work_paused_in_the_background_holds_nothing_that_a_page_needs(background, rows):
    portfolio = read(rows)
    counted = []
    with background.giving_way():
        background.plan("visitor", {"count": lambda _: replace(portfolio).rows})
        time.sleep(0.2)
        page = threading.Thread(target=lambda: counted.append(replace(portfolio).rows), daemon=True)
        page.start()
        page.join(SOON)
        assert counted


def test_reading_and_backtesting_show_their_rates_as_they_come(rows, tmp_path, monkeypatch):
    monkeypatch.setattr("riskcore.data.partition.PARTITION_ROWS", 40_000)
    monkeypatch.setattr("riskcore.readers.loans.streaming._MOST_ROWS_AT_ONCE", 1000)
    monkeypatch.setattr("riskcore.readers.loans.streaming._LEAST_BYTES", 0)
    shown = []

    def watch(_, doing):
        if isinstance(doing, Interim):
            shown.append(doing.rates)

    portfolio = riskcore.read(SIMULATED / "loans.parquet", SIMULATED / "macro.csv", progress=watch)
    whole = Analysis(portfolio).history()["default_rate"]
    assert shown[0] is not shown[-1]
    assert shown[-1]["Default rate"].mean() == pytest.approx(whole.mean(), rel=0.3)
    shown.clear()
    result = riskcore.backtest(portfolio, SPEC, progress=watch, **PLAN)
    assert len(shown[0]) < len(shown[-1])
    assert_allclose(shown[-1], result.complete[["observed", "predicted"]])


@pytest.mark.parametrize("lag", [0, 3])
@pytest.mark.parametrize("foreseen", [False, True])
@pytest.mark.parametrize("name", ["house_price_index", "house_price_index (yearly growth)"])
def test_a_term_worked_out_once_per_economy_is_that_of_every_loan(name, foreseen, lag):
    portfolio = riskcore.read(SIMULATED)
    part = portfolio.partitions[0]
    national = portfolio.economy.series["house_price_index"]
    regions = tuple(portfolio.levels("region")[1:])  # the first takes the national series
    walks = np.random.default_rng(0).normal(0, 0.01, (len(regions) + 1, national.values.shape[1]))
    regional = replace(
        national, values=national.values * np.exp(walks.cumsum(1)), regions=regions, by="region"
    )
    economy = replace(
        portfolio.economy, series=portfolio.economy.series | {"house_price_index": regional}
    )
    index = part.active_at(portfolio.periods[-40])
    elapsed = part.numbers("__age")[index].astype(float) if foreseen else None
    rows = Rows(portfolio, part, economy, index, np.arange(1, 25)[:, None], elapsed)
    term = Numeric(Term(name, lag), (), None, (0, 1), fill=0, has_missing=False)
    direct = np.broadcast_to(term.read(rows), rows.shape)
    assert len(np.unique(direct[0])) == len(regions) + 1
    assert_allclose(term.columns(rows)[0], direct)
    assert_allclose(term.effect(rows, np.array([2.0])), 2 * direct)


@pytest.mark.parametrize("form", ["file", "upload", "zip"])
def test_a_parquet_file_in_pieces_is_the_whole_file(form, tmp_path, monkeypatch):
    monkeypatch.setattr("riskcore.readers.formats.binary._PIECE_ROWS", 7000)
    monkeypatch.setattr("riskcore.readers.formats.binary._ROWS_DECODED", 20_000)
    source = file = SIMULATED / "loans.parquet"
    if form == "upload":
        source = io.BytesIO(file.read_bytes())
    elif form == "zip":
        source = shutil.make_archive(tmp_path / "loans", "zip", SIMULATED, file.name)
    (blob,) = open_sources([source])
    assert pl.concat(each.frame for each in parquet_in_pieces(blob)).equals(pl.read_parquet(file))
