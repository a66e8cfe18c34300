"""What a user sees of a term that is large enough to be split into maps."""

import threading

import numpy as np
import pandas as pd
import pytest

import arealab as al
from arealab import memory
from arealab.engine.draws import Stopped
from arealab.engine.kronecker import mode

TERM = "interaction(area, year, type=4)"
FORMULA = f"deaths ~ bym2(area) + rw1(year) + {TERM}"
SHORT = {"method": "mcmc", "chains": 2, "warmup": 30, "draws": 10}


@pytest.fixture(scope="module")
def world():
    return al.simulate.space_time(al.simulate.lattice(8, 8), population=200_000, years=25, drift=0.02, seed=1)


def fit(world, formula=FORMULA, data=None, **options):
    options = {"exposure": "population", "seed": 1, "warn": False} | options
    return al.fit(formula, world.data if data is None else data, world.graph, **options)


@pytest.mark.slow
def test_the_default_samples_it_says_so_and_recovers_the_truth(world, tmp_path):
    found = fit(world, draws=1001)
    assert found.method == "mcmc" and f"{TERM} is too large to factorize whole" in found.notes[0]
    assert found.diagnostics()["passed"].all() and found.draws().shape == (1001, 1600)
    rates, effects = found.rates(), found.draws(TERM).reshape(-1, 64, 25)
    # The errors of neighboring cells are correlated, so the 1,600 are worth a few hundred.
    assert 0.91 < world.truth["rate"].between(rates["lower"], rates["upper"]).mean() < 0.99
    assert max(np.abs(effects.sum(axis=axis)).max() for axis in (1, 2)) < 1e-5
    found.save(tmp_path / "fit.nc")
    future = pd.DataFrame({"area": world.data["area"].iloc[0], "year": [2019, 2020, 2025]})
    pd.testing.assert_frame_equal(al.load(tmp_path / "fit.nc").predict(future), found.predict(future))
    assert (found.predict(future).eval("upper / lower").diff().dropna() > 0).all()


def test_threads_and_the_order_of_the_rows_change_nothing(world):
    one, other = (
        fit(world, workers=1, **SHORT),
        fit(world, data=world.data.sample(frac=1, random_state=1), workers=3, **SHORT),
    )
    pd.testing.assert_frame_equal(one.rates(), other.rates().sort_index(), check_exact=True)


def test_it_shows_progress_and_can_be_stopped(world):
    stop, stages = threading.Event(), []

    def watch(stage, done, total):
        stages.append(stage)
        if stage == "Sampling" and done > 2 * 45:
            stop.set()

    found = fit(world, progress=watch, stop=stop, **SHORT | {"draws": 1000})
    assert list(dict.fromkeys(stages)) == ["Finding the mode", "Warming up", "Sampling"]
    assert "stopped early" in found.warnings[0] and len(found.draws()) < 200
    with pytest.raises(Stopped):
        fit(world, stop=stop)


def test_too_little_memory_is_said_before_any_work(world, monkeypatch):
    monkeypatch.setattr(memory, "free_memory", lambda: 1e6)
    with pytest.raises(al.InputError, match=r"Fitting 1,754 values would take 0.00\d+ GB of memory"):
        fit(world, progress=lambda *_: pytest.fail("It had started."))


def test_rates_that_mix_slowly_are_found_and_warned_of(world, monkeypatch):
    monkeypatch.setattr(mode, "MOST_DIRECTIONS", 0)  # as if more were missing than the split can allow for
    monkeypatch.setattr(mode, "MOST_TURNS", 1)
    data = world.data.assign(population=world.data["population"] * 200, deaths=world.data["deaths"] * 200.0)
    data.loc[(data["area"] == data["area"].iloc[0]) & (data["year"] > 2000), "deaths"] = np.nan
    found = fit(world, data=data, **SHORT | {"draws": 150})
    assert any("Some rates have an ESS of only" in text for text in found.warnings)
    assert found.rates()["ess"].idxmin() in data.index[data["deaths"].isna()]


def test_a_detached_part_that_is_lower_gets_its_own_level():
    counties = al.datasets.us_counties(["NV", "VT"])
    world = al.simulate.space_time(counties, population=300_000, years=45, phi=1, seed=1)
    data = world.data.assign(deaths=world.data["deaths"] // np.where(world.data["area"] > "50", 3, 1))
    lower, level = (fit(world, f"deaths ~ besag(area) + {TERM}", each, **SHORT).notes for each in (data, world.data))
    assert "was split" in lower[0] and any("a level of its own is added" in note for note in lower)
    assert not any("a level of its own" in note for note in level)
