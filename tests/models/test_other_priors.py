"""`Fit.with_priors` must give what a fresh fit gives, whether it reweights the draws or fits again."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import arealab as al
from arealab.models.latent import reweighting
from arealab.models.runs import calls
from arealab.priors import LKJ, PC, Beta, Flat, HalfNormal, InverseGamma, Normal, Wishart

pytestmark = pytest.mark.filterwarnings("ignore::arealab.FitWarning")
SD, PHI = "bym2(fips).sd", "bym2(fips).phi"


def fresh(sids, priors, **options):
    return al.fit("deaths ~ bym2(fips)", *sids, exposure="births", priors=priors, **{"seed": 1} | options)


def gap(one, other):
    """The largest difference of a mean, in posterior sds."""
    tables = [pd.concat([fit.summary(), fit.rates()]) for fit in (one, other)]
    return ((tables[0]["mean"] - tables[1]["mean"]) / tables[1]["sd"]).abs().max()


def was_reweighted(fit):
    return any("reweighted" in note for note in fit.notes)


@pytest.mark.parametrize(
    "priors", [{SD: PC(0.35, 0.01)}, {SD: Flat()}, {PHI: Beta(1, 1)}, {"Intercept": Normal(0, 1)}], ids=str
)
def test_a_small_change_reweights_the_draws_and_agrees_with_a_fresh_fit(sids, sids_fit, priors):
    changed, expected = sids_fit.with_priors(priors), fresh(sids, priors, seed=2)
    assert was_reweighted(changed) and gap(changed, expected) < 0.1 < gap(sids_fit, expected)
    assert changed._record.priors == expected._record.priors and changed.notes[:-1] == expected.notes
    # The fresh fit's criteria come from quadrature, which the draws alone would miss by about 0.5.
    assert changed.criteria()["lmpl"] == pytest.approx(expected.criteria()["lmpl"], abs=0.4)
    assert changed.criteria()["pareto_k_max"] == 0


def test_a_large_change_is_the_fresh_fit(sids, sids_fit):
    changed = sids_fit.with_priors({SD: PC(0.05, 0.01)})
    assert not was_reweighted(changed) and changed.shapes.equals(sids_fit.shapes)
    np.testing.assert_array_equal(changed.draws(), fresh(sids, {SD: PC(0.05, 0.01)}).draws())


def test_a_spike_beyond_the_draws_is_noticed(monkeypatch):
    # An sd of 0 is about e⁸ times less likely than the best, which a sharp enough spike makes up for.
    counts = np.round(100 + 14.7 * stats.norm.ppf((np.arange(40) + 0.5) / 40))
    data, spiked = pd.DataFrame({"area": range(40), "y": counts}), {"iid(area).sd": InverseGamma(1, 1e-5)}
    first = al.fit("y ~ iid(area)", data, priors={"iid(area).sd": InverseGamma(1, 0.004)}, seed=1)
    expected = al.fit("y ~ iid(area)", data, priors=spiked, seed=1)
    assert gap(first.with_priors(spiked), expected) == 0
    monkeypatch.setattr(reweighting, "MOST_UNSEEN", 1)  # the control: the weights alone look fine
    assert was_reweighted(careless := first.with_priors(spiked)) and gap(careless, expected) > 0.3


def test_changes_add_up_and_always_start_from_the_first_draws(sids_fit):
    both = sids_fit.with_priors({SD: HalfNormal(1), PHI: Beta(1, 1)})
    in_turn = (
        sids_fit.with_priors({SD: PC(0.5, 0.01)})
        .with_priors({PHI: Beta(1, 1)})
        .with_priors({"bym2( fips ).sd": HalfNormal(1)})
    )
    np.testing.assert_array_equal(in_turn.draws(), both.draws())
    np.testing.assert_array_equal(both.with_priors({}).draws(), both.draws())
    assert sids_fit.with_priors({SD: PC(1, 0.01)}).notes == sids_fit.notes
    assert not was_reweighted(sids_fit.with_priors({SD: HalfNormal(1)}, reuse=False))


def test_chains_are_reweighted_only_while_they_stay_converged(sids):
    long, short = (fresh(sids, None, method="mcmc", draws=draws) for draws in (1500, 100))
    changed = long.with_priors({SD: PC(0.5, 0.01)})
    assert was_reweighted(changed) and changed.diagnostics()["passed"].all()
    assert changed.diagnostics().loc["smallest ess", "value"] == changed.summary()["ess"].min()
    assert gap(changed, fresh(sids, {SD: PC(0.5, 0.01)})) < 0.15  # four Monte Carlo errors at an ESS of 700
    assert not was_reweighted(short.with_priors({SD: PC(0.5, 0.01)}))


@pytest.mark.parametrize("prior", [PC(0.5, 0.01), PC(0.05, 0.01)], ids=str)
def test_a_saved_fit_takes_other_priors(sids_fit, tmp_path, prior):
    sids_fit.save(tmp_path / "fit.nc")
    changed = al.load(tmp_path / "fit.nc").with_priors({SD: prior})
    np.testing.assert_array_equal(changed.draws(), sids_fit.with_priors({SD: prior}).draws())
    changed.save(tmp_path / "changed.nc")
    pd.testing.assert_series_equal(al.load(tmp_path / "changed.nc").criteria(), changed.criteria())


def test_a_file_cannot_make_it_run_code_or_write_a_folder(sids_fit, tmp_path):
    def loaded_with(**arguments):
        call = json.dumps(json.loads(sids_fit._record.call) | arguments)
        dataclasses.replace(sids_fit, _record=dataclasses.replace(sids_fit._record, call=call)).save(
            tmp_path / "fit.nc"
        )
        return al.load(tmp_path / "fit.nc")

    with pytest.raises(al.InputError, match="file"):
        loaded_with(formula=f"deaths ~ I(open({str(tmp_path / 'made')!r}, 'w').fileno())").with_priors({}, reuse=False)
    loaded_with(folder=str(tmp_path / "made")).with_priors({}, reuse=False)
    assert not (tmp_path / "made").exists()


def other_fitters():
    short = {"chains": 1, "warmup": 4, "draws": 8}
    data, graph, _, _ = al.simulate.stroke_belt(al.simulate.lattice(2, 2), years=2, seed=1)
    columns = "deaths", "population", "area", "age", "year"
    yield (
        al.fit_mstcar,
        (data, graph, *columns),
        short | {"rho": dict.fromkeys(data["age"].unique(), 0.8)},
        {"tau": InverseGamma(3, 0.1)},
    )
    data, graph, _, _ = al.simulate.potts_study(4, 2, seed=1)
    weights = graph.adjacency.reset_index().query("focal < neighbor")[:2].assign(weight=[2.0, 0.5])
    options = short | {"edge_weights": weights, "linked": True, "theta": (0.2, 0.5)}
    yield al.fit_potts, ("y ~ x1", data, graph, "expected", "area", "year"), options, {"sigma": HalfNormal(0.3)}
    rng = np.random.default_rng(1)
    people = pd.DataFrame(
        {"t": rng.exponential(size=200), "e": rng.integers(3, size=200), "psu": rng.integers(20, size=200)}
    )
    people = people.assign(y=people["e"] % 2, w=rng.uniform(1, 2, 200), g=rng.integers(5, size=200))
    options = {"time": "t", "event": "e", "cause": np.int64(2), "breaks": np.array([0.2, 1, 2]), "draws": 200}
    yield al.fit_cox, ("iid(g)", people), options, {"baseline.sd": InverseGamma(50, 100)}
    options = {"family": "binomial", "weights": "w", "clusters": "psu", "draws": 200}
    yield al.fit, ("y ~ iid(g)", people), options, {"iid(g).sd": PC(0.9, 0.01)}


@pytest.mark.parametrize("number", range(4), ids=["mstcar", "potts", "cox", "survey"])
def test_every_fitter_is_called_again_as_it_was(number):
    fitter, arguments, options, priors = list(other_fitters())[number]
    changed = fitter(*arguments, seed=3, **options).with_priors(priors)
    expected = fitter(*arguments, seed=3, priors=priors, **options)
    assert type(changed) is type(expected)
    pd.testing.assert_frame_equal(changed.summary(), expected.summary())


def test_mistakes_are_named(sids_fit):
    with pytest.raises(al.InputError, match=r"Did you mean 'bym2\(fips\).sd'"):
        sids_fit.with_priors({"bym2(fips).sdd": PC(1, 0.01)})
    with pytest.raises(al.InputError, match=r"must be al\.priors"):
        sids_fit.with_priors({SD: Beta(1, 1)})
    with pytest.raises(al.InputError, match="takes a dict"):
        sids_fit.with_priors(PC(1, 0.01))
    with pytest.raises(al.InputError, match="Call the fitter again"):
        al.load(Path(__file__).parents[1] / "results/saved/format_2.nc").with_priors({})


POSITIVE = st.floats(1e-6, 1e6)
PLAIN = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(max_size=5)
PRIORS = st.builds(LKJ, POSITIVE) | st.builds(Beta, POSITIVE, POSITIVE) | st.just(Wishart(3, [[2, 1], [1, 2]]))
KEYS = st.text(max_size=5) | st.integers(-9, 9)


@given(
    st.recursive(
        PLAIN | PRIORS, lambda inner: st.lists(inner) | st.tuples(inner) | st.dictionaries(KEYS, inner), max_leaves=6
    )
)
def test_an_argument_survives_being_written(value):
    assert calls.decode(calls.encode({"option": value, "stop": object()})) == {"option": value}
