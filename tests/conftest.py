from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest
from hypothesis import settings

import arealab as al

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    # Calibration spreads over all the cores by itself, so at the end it leaves none idle.
    items.sort(key=lambda item: item.path.name == "test_calibration.py")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "reference").is_dir():
        pytest.skip("needs the real exports and reference results in ../shared, which cannot be redistributed")
    return folder


@pytest.fixture(scope="session")
def sids():
    counties = al.datasets.nc_sids()
    return counties, al.neighbors(counties, id="fips")


@pytest.fixture(scope="session")
def sids_fit(sids):
    counties, graph = sids
    return al.fit("deaths ~ bym2(fips)", counties, graph=graph, exposure="births", seed=1)
