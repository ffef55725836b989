"""The simulator and the shipped sample."""

import json

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import riskcore
from riskcore.data.history import history
from riskcore.resources import SAMPLE


def test_the_sample_is_what_the_simulator_writes(tmp_path):
    riskcore.simulate(tmp_path)
    assert_frame_equal(*(pl.read_parquet(f / "loans.parquet") for f in (tmp_path, SAMPLE)))
    assert json.loads((tmp_path / "truth.json").read_text()) == json.loads(
        (SAMPLE / "truth.json").read_text()
    )
    assert sum(file.stat().st_size for file in SAMPLE.iterdir()) < 8_000_000


def test_a_lender_would_recognise_the_sample(sample):
    record = history(sample).dropna()
    assert (sample.loans, len(sample.periods)) == (10_000, 240)
    assert 0.003 < record["default_rate"].min() < 0.012
    assert 0.03 < record["default_rate"].max() < 0.08
    assert record["prepayment_rate"].between(0.04, 0.35).all()
    assert riskcore.read(reentry=True).defaults > sample.defaults


def test_the_simulator_does_not_overwrite_real_files(tmp_path):
    (tmp_path / "macro.csv").write_text("mine")
    with pytest.raises(riskcore.RiskcoreError, match="not simulated"):
        riskcore.simulate(tmp_path, loans=5)
    assert (tmp_path / "macro.csv").read_text() == "mine"
