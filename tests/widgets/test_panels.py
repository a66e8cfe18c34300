import numpy as np
import pandas as pd
import pytest

import arealab as al
from arealab.widgets.controls import menu


def essence(result):
    if isinstance(result, al.Fit):
        return result.draws()
    if isinstance(result, pd.Series):
        return result
    if isinstance(result, dict):
        return [fit.draws("Intercept") for fit in result.values()]
    if isinstance(result, pd.DataFrame) and "Aalen-Johansen" in result:
        return result
    if isinstance(result, pd.DataFrame):
        return result[["raw", "rate", "truth"]]
    if isinstance(result, al.explore.Lisa):
        return result.table["p_adjusted"]
    if isinstance(result, al.explore.Comparison):
        return result.pairs["p_adjusted"]
    return result.truth["effect"] if isinstance(result, al.simulate.Simulation) else result.draws


@pytest.mark.filterwarnings("ignore::arealab.FitWarning")
@pytest.mark.parametrize(
    ("name", "moves"),
    [
        ("BYM2Fitter", {"data": "Simulated stroke, Georgia", "sd_bound": 0.1, "phi_prior": "Uniform", "seed": 4}),
        ("BYM2Prior", {"region": "Hawaii (mostly islands)", "sd": 0.75, "seed": 4}),
        ("ChainWalk", {"cases": 0, "start": 2, "seed": 4}),
        ("Shrinkage", {"sd": 0.1, "towards": "the neighbors", "seed": 4}),
        ("LisaExplorer", {"data": "Simulated noise, Georgia", "weights": "4 nearest", "fdr": False, "seed": 4}),
        ("ModelLadder", {"age": "a curve for each sex", "place": "bym2", "sd": 0.2, "seed": 4}),
        ("TrendPlayer", {"data": "Murders, North Carolina", "model": "One straight line", "held_back": 5, "seed": 4}),
        ("GroupPlayer", {"data": "Road deaths by state", "structure": "smooth", "show": "rates", "seed": 4}),
        ("PottsField", {"region": "Texas", "groups": 4, "kappa": 0.1, "seed": 4}),
        ("ClassFinder", {"pull": "none (θ = 0)", "groups": 1, "sigma": 1.0, "seed": 4}),
        ("SurveyExplorer", {"model": "1: people", "weights": "ignored", "seed": 4}),
        ("CompetingRisks", {"stroke": 0.1, "censoring": 0.2, "patients": 100, "seed": 4}),
        ("CoxExplorer", {"sex": "female", "sd": 0.2, "breaks": "15 equal intervals", "seed": 4}),
        ("PairGrid", {"sd": 0.06, "population": 30_000, "seed": 4}),
    ],
)
def test_the_code_reproduces_the_result_and_reset_restores_it(name, moves):
    panel = getattr(al.widgets, name)()
    first, first_code = essence(panel.result), panel.code
    for control, value in moves.items():
        panel.controls[control].value = value
    assert panel.wait(120)
    panel.view.frame = 4
    names = {}
    exec(panel.code, names)
    assert panel.code != first_code
    np.testing.assert_array_equal(essence(names["result"]), essence(panel.result))
    panel.reset()
    assert panel.wait(120)
    np.testing.assert_array_equal(essence(panel.result), first)


def test_mcmc_waits_for_the_button_and_the_scale_stays_fixed():
    panel = al.widgets.BYM2Fitter()
    before = panel.view.scene["panels"][1]
    panel.controls["method"].value = "mcmc"
    panel.controls["sd_bound"].value = 0.02
    assert panel.wait(0) and panel.result.method == "laplace"
    panel.refresh()
    assert panel.wait(120) and panel.result.method == "mcmc"
    after = panel.view.scene["panels"][1]
    assert (after["low"], after["high"]) == (before["low"], before["high"])
    assert np.ptp(after["frames"]) < np.ptp(before["frames"]) / 2


@pytest.mark.filterwarnings("ignore::arealab.FitWarning")
@pytest.mark.parametrize(
    ("name", "moves"),
    [
        ("GroupPlayer", {"length": "until converged", "data": "Road deaths by state"}),
        ("BYM2Fitter", {"method": "mcmc"}),
    ],
)
def test_the_code_of_a_stopped_run_gives_the_draws_that_it_had(name, moves):
    panel = getattr(al.widgets, name)()
    show = panel._progress

    def stop_after_a_few_draws(stage, done, total):
        show(stage, done, total)
        if stage == "Sampling" and done > 0.6 * total:
            panel.stop()

    panel._progress = stop_after_a_few_draws
    for control, value in moves.items():
        panel.controls[control].value = value
    panel.refresh()
    assert panel.wait(300) and "stopped early" in panel.result.warnings[0]
    names = {}
    exec(panel.code, names)
    np.testing.assert_array_equal(names["result"].draws(), panel.result.draws())


def test_too_few_permutations_are_said_in_the_widget():
    panel = al.widgets.LisaExplorer()
    panel.view.frame = 18
    panel.controls["permutations"].value = 99
    panel.controls["data"].value = "Simulated noise, Georgia"  # which has fewer frames
    assert panel.wait(120) and panel.view.frame == 9
    assert "no single area can be significant" in panel.to_html()


def test_a_menu_names_its_option_of_none():
    control = menu("Age", [("(none)", None), ("age", "age")])
    assert control.label == "(none)"
    control.value = "age"
    control.value = None
    assert (control.index, control.label, control.value) == (0, "(none)", None)
    control.options = [("sex", "sex"), ("(none)", None)]
    control.value = None
    assert control.index == 1


def test_an_error_is_shown_and_the_old_picture_stays(sids):
    data, graph = sids[0].rename(columns={"deaths": "all deaths"}), sids[1]
    panel = al.widgets.BYM2Fitter(data, graph, count="all deaths", area="fips", trials="births")
    scene = panel.view.scene
    assert panel.result.family == "binomial"
    data.loc[0, "all deaths"] = -1
    panel.refresh()
    assert panel.wait(120) and panel.view.scene is scene
    assert any("is negative in row 0" in getattr(child, "value", "") for child in panel.children)


def test_the_view_carries_the_fits_values_and_selects_by_id(sids_fit):
    view = sids_fit.explore(threshold=0.003)
    _, smoothed, _, exceedance = view.scene["panels"]
    np.testing.assert_allclose(smoothed["frames"][0], 1000 * sids_fit.rates()["mean"], rtol=1e-3)
    np.testing.assert_allclose(exceedance["frames"][view.frame], sids_fit.exceedance(0.003), rtol=1e-3)
    view.picked = [3]
    assert view.selected == ["37007"] and view.scene["names"][3] == "Anson (37007)"
    view.selected = pd.Series([37001, 37005]).tolist()
    assert view.picked == [0, 2]
