import json
import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

import riskcore
from riskcore.cli import main

# For the test processes, which share the cores: these libraries' idle threads would spin on them.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")

REFERENCE = Path(__file__).parent / "reference"
SIMULATED = REFERENCE / "version_1" / "simulated"  # like the sample, and a seventh of its size

# The longest files, the longest first. They start first, so that both workers end together.
SLOW = """
    browser/ models/test_families pages/ test_docs readers/test_stores test_time test_properties
    cli/ forecast/test_uncertainty test_released scenarios/test_files test_analysis report/
    readers/test_statements readers/test_export_faults test_speed readers/test_saved_forms
    test_agreement models/test_real_economy validation/test_backtests test_study test_real_panel
    forecast/test_tables test_next_month data/test_book models/test_common_factor
    data/test_contracts explore/test_strata validation/test_losses forecast/test_staging
    models/test_mixtures screening/test_ranking readers/test_accounts readers/test_agency_files
    models/test_hazard_models
""".split()  # noqa: SIM905


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests share a worker, and so their fixtures. All browser tests share one."""

    def place(item):
        file = item.nodeid.removeprefix("tests/")
        return next((n for n, start in enumerate(SLOW) if file.startswith(start)), len(SLOW))

    items.sort(key=place)
    for item in items:
        group = item.path.parent.name + ("" if place(item) == 0 else f".{item.path.stem}")
        item.add_marker(pytest.mark.xdist_group(group))
        if place(item) < len(SLOW):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def sample():
    return riskcore.read()


@pytest.fixture(scope="session")
def sample_model(sample):
    return riskcore.fit(sample)


@pytest.fixture(scope="session")
def panel():
    """The simulated panel on which R's results are pinned."""
    return riskcore.read(REFERENCE / "panel.csv", REFERENCE / "macro.csv")


@pytest.fixture(scope="session")
def from_r():
    """Results from R 4.2; reference/make.R has the calls."""
    return json.loads((REFERENCE / "values.json").read_text())


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("RISKCORE_REAL_DATA")
    if not folder:
        pytest.skip("RISKCORE_REAL_DATA does not name a folder of real files")
    return Path(folder)


@pytest.fixture(scope="session")
def real_file(real_data):
    return real_data / "panel" / "us_rmbs_panel.csv"


@pytest.fixture(scope="session")
def real(real_file):
    return riskcore.read(real_file, frequency="quarter")


@pytest.fixture
def run(monkeypatch, capsys):
    def call(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["riskcore", *map(str, arguments)])
        monkeypatch.setenv("RISKCORE_DEBUG", "1")
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        assert stop.value.code == status, err
        return err if status else json.loads(out) if "--json" in arguments else out

    return call
