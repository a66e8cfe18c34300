import esda
import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy import stats

import arealab as al

COLUMNS = "deaths", "population", "area", "age", "year"
AGES = ["65-74", "75-84", "85+"]


@pytest.fixture(scope="module")
def made():
    return al.simulate.stroke_belt(al.simulate.lattice(3, 4), population=80_000, years=3, suppress_below=4, seed=1)


def fitted(made, **options):
    short = {"chains": 2, "warmup": 50, "draws": 20, "thin": 1, "seed": 1, "warn": False}
    return al.fit_mstcar(made.data, made.graph, *COLUMNS, ["male"], **short, **options)


@pytest.fixture(scope="module")
def fit(made):
    return fitted(made)


@pytest.fixture(scope="module")
def rates(fit):
    """By draw, area, age and year."""
    return fit.draws().reshape(40, 12, 3, 3)


def test_the_terms_add_up_to_the_rates(made, fit, rates):
    fixed = [fit.draws(name).reshape(40, 1, 3, 3) for name in ("Intercept", "male")]
    rest = (fit.draws("field") + fit.draws("noise")).reshape(rates.shape)
    male = made.data["male"].to_numpy().reshape(12, 3, 3)
    np.testing.assert_allclose(np.exp(fixed[0] + fixed[1] * male + rest), rates, rtol=1e-5)
    np.testing.assert_allclose(fit.draws("male[85+, 2012]"), fixed[1][:, 0, 2, 1], atol=1e-6)
    np.testing.assert_allclose(fit.cell_rates(2012)["mean"], rates[..., 1].mean(axis=0).ravel(), rtol=1e-6)


def test_summaries_of_the_maps_are_made_draw_by_draw(made, fit, rates):
    falls = 100 * (1 - rates[..., 2] / rates[..., 1])
    table = fit.declines(2012, 2013)
    np.testing.assert_allclose(table["median"], np.median(falls, axis=0).ravel(), atol=1e-3)
    np.testing.assert_allclose(table["probability"], (falls > 0).mean(axis=0).ravel())
    one = rates[:, :, 1, 2]
    theirs = [esda.Moran(values, made.graph.to_W(), transformation="b", permutations=0).I for values in one]
    assert fit.moran()["mean"]["75-84", 2013] == pytest.approx(np.mean(theirs), abs=1e-5)
    ratios = [sum(sorted(values)[-2:]) / sum(sorted(values)[:2]) for values in one]
    assert fit.sextile_ratios()["mean"]["75-84", 2013] == pytest.approx(np.mean(ratios))
    adjusted = fit.standardize("age", ["area", "year"], standard=dict(zip(AGES, [5, 3, 2], strict=True)), per=1)
    np.testing.assert_allclose(adjusted["mean"], np.einsum("dakt,k->at", rates, [0.5, 0.3, 0.2]).ravel() / 40, 1e-6)


@pytest.mark.parametrize(
    "options", [{}, {"structure": "smooth"}, {"structure": "separable"}, {"structure": "independent", "rho": 0.7}]
)
def test_sigma_follows_the_recursion(made, options):
    fit, shared = fitted(made, **options), options.get("structure") == "separable"

    def covariance(one, other):
        rho = [options.get("rho") or fit.draws("rho" if shared else f"rho[{age}]") for age in (one, other)]
        first, second = (fit.draws(f"G_t[{'' if shared else f'{year}, '}{one}, {other}]") for year in (2011, 2012))
        return rho[0] * rho[1] * first + np.sqrt((1 - rho[0] ** 2) * (1 - rho[1] ** 2)) * second

    assert fit.variances()["mean"]["85+", 2012] == pytest.approx(covariance("85+", "85+").mean())
    expected = 0
    if "rho" not in options:
        expected = covariance("65-74", "85+") / np.sqrt(covariance("85+", "85+") * covariance("65-74", "65-74"))
    assert fit.correlations()["mean"]["65-74 and 85+", 2012] == pytest.approx(np.mean(expected))


def test_dic_by_group_uses_each_groups_own_rows(made, fit):
    data, means = made.data, fit.draws() * made.data["population"].to_numpy()

    def deviance(expected):
        known = stats.poisson.logpmf(data["deaths"].to_numpy(float), expected)
        return -2 * np.where(data["deaths"].isna(), stats.poisson.logcdf(3, expected), known)

    by_row = pd.Series(2 * deviance(means).mean(axis=0) - deviance(stats.gmean(means)))
    expected = [*by_row.groupby(data["age"], observed=True).sum(), by_row.sum()]
    np.testing.assert_allclose(fit.dic_by_group()["dic"], expected, rtol=1e-6)


def test_reliability_and_synthetic_tables(made, fit):
    data, flags = made.data, fit.reliability(min_population=1400, min_precision=1.5)
    small = data.groupby(["area", "age"], observed=True)["population"].transform("min") < 1400
    assert flags["small"].equals(small.rename("small")) and 0 < small.mean() < 1
    assert flags["reliable"].equals((~small & (flags["precision"] >= 1.5)).rename("reliable"))
    copies = fit.synthetic(30)
    assert list(copies) == ["copy", "area", "age", "year", "population", "deaths", "synthetic"]
    assert copies["deaths"].sum() / 30 == pytest.approx((fit.rates()["mean"] * data["population"]).sum(), rel=0.04)
    filled, hidden = fit.synthetic(suppressed_only=True), data["deaths"].isna()
    assert (
        hidden.any()
        and filled["deaths"][hidden].between(0, 3).all()
        and filled["synthetic"].equals(hidden.rename("synthetic"))
    )
    assert (filled["deaths"][~hidden] == data["deaths"][~hidden]).all()


def test_it_fills_in_but_does_not_forecast(made, fit):
    rows = made.data.iloc[[7, 50]].drop(columns="deaths")
    np.testing.assert_allclose(fit.predict(rows)["mean"], fit.rates()["mean"].iloc[[7, 50]])
    with pytest.raises(al.InputError, match="cannot forecast"):
        fit.predict(rows.assign(year=2014))
    with pytest.raises(al.InputError, match="earlier and a later"):
        fit.declines(2013, 2011)


@pytest.mark.filterwarnings("ignore::arealab.FitWarning")
@pytest.mark.parametrize("structure", ["nonseparable", "smooth"])
def test_it_is_saved_whole(made, structure, tmp_path):
    fit = fitted(made, structure=structure)
    fit.save(tmp_path / "fit.nc")
    back = al.load(tmp_path / "fit.nc")
    for verb in ("summary", "rates", "variances", "moran", "declines", "dic_by_group", "synthetic"):
        pd.testing.assert_frame_equal(getattr(back, verb)(), getattr(fit, verb)())
    assert repr(back) == repr(fit) and "tau[85+]" in fit._repr_html_()
    assert fit.to_arviz().posterior["field"].shape[:2] == (2, 20)


def test_maps_widget_and_animation_carry_the_fits_values(fit, tmp_path):
    medians = 1000 * fit.rates()["median"].to_numpy().reshape(12, 3, 3)
    drawn = {ax.get_title(): ax for ax in fit.map(per=1000).axes}
    np.testing.assert_allclose(drawn["85+, 2012"].collections[0].get_array(), medians[:, 2, 1], rtol=1e-5)
    np.testing.assert_allclose(drawn["85+, decline"].collections[0].get_array(), fit.declines()["median"][2::3])
    np.testing.assert_allclose(fit.explore(per=1000).scene["panels"][1]["frames"], medians[:, 1].T, rtol=1e-3)
    with Image.open(al.plots.animate(fit, tmp_path / "years.gif")) as film:
        assert film.n_frames == 3
    with pytest.raises(al.InputError, match="saved as a GIF"):
        al.plots.animate(fit, tmp_path / "years.mp4")
