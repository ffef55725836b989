import json
import os
from pathlib import Path

import pytest
from hypothesis import settings

import riskcore

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")

REFERENCE = Path(__file__).parent / "reference"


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
