import numpy as np
import pandas as pd
import pytest

import arealab as al
import oracles

GRAPH = al.neighbors(oracles.edge_list(oracles.paths(150, 20, 5)[0]))
QUIET = {"exposure": "n", "seed": 1, "warn": False}


def world(level):
    """The second part has one town and many hamlets, and a rate that is `level` times the rest."""
    data = al.simulate.bym2(GRAPH, population=1e5, sd=0.1, phi=0.9, seed=1).data
    data["n"] = np.where(data["area"].between(151, 169), 1, 400)
    data["apart"] = data["area"].between(150, 169)
    rates = np.exp(0.15 * np.sin(data["area"] / 5)) * np.where(data["apart"], level, 1)
    return data.assign(y=np.random.default_rng(1).poisson(data["n"] * rates))


def hamlets(fit):
    return np.log(fit.rates()["median"][151:170]).mean()


@pytest.mark.parametrize("method", ["laplace", "mcmc"])
@pytest.mark.parametrize("term", ["bym2(area{})", "besag(area{})", "besag(area{}) + iid(area)"])
def test_a_part_at_another_level_takes_it_as_a_fixed_effect_would(term, method):
    data = world(0.2)
    free, held = (
        al.fit("y ~ " + term.format(option), data, GRAPH, method=method, **QUIET)
        for option in ("", ", own_levels=False")
    )
    prior = {"apart": al.priors.Normal(0, 1)}
    marked = al.fit("y ~ apart + " + term.format(", own_levels=False"), data, GRAPH, priors=prior, **QUIET)
    assert abs(hamlets(free) - hamlets(marked)) < 0.03 < 0.5 < hamlets(held) - hamlets(marked)
    assert "the part that holds 150, since" in " ".join(free.notes) and "of its own" not in " ".join(held.notes)


@pytest.mark.parametrize(("level", "terms"), [(1, "bym2(area)"), (0.2, "apart + bym2(area)")])
def test_otherwise_each_part_sums_to_zero(level, terms):
    fit = al.fit(f"y ~ {terms}", world(level), GRAPH, **QUIET)
    assert abs(fit.effect("bym2(area)", part="structured")["mean"][150:170].sum()) < 1e-5


def test_every_part_can_be_freed_in_each_copy_and_the_fit_saved(tmp_path):
    data = pd.concat([world(0.2).assign(sex="f"), world(1).assign(sex="m")], ignore_index=True)
    found = al.fit("y ~ sex + besag(area, by=sex)", data, GRAPH, **QUIET)
    assert "holds ('f', 150), since" in " ".join(found.notes)
    asked = al.fit("y ~ sex + besag(area, by=sex, own_levels=True)", data, GRAPH, **QUIET)
    assert "holds ('f', 150), ('f', 170), ('m', 150), ('m', 170)." in " ".join(asked.notes)
    asked.save(tmp_path / "fit.nc")
    np.testing.assert_allclose(al.load(tmp_path / "fit.nc").predict(data[150:155]), asked.rates()[150:155], rtol=1e-5)


def test_a_cox_model_frees_a_part_too():
    rng = np.random.default_rng(1)
    people = pd.DataFrame({"area": rng.integers(0, 175, 4000), "event": rng.random(4000) < 0.8})
    people["time"] = rng.exponential(np.where(people["area"].between(150, 169), 3, 1))
    fit = al.fit_cox("besag(area)", people, GRAPH, time="time", event="event", breaks=3, seed=1, warn=False)
    assert fit.effect("besag(area)")["mean"][150:170].mean() == pytest.approx(-np.log(3), abs=0.2)
