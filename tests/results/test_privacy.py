import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import arealab as al

pytestmark = pytest.mark.filterwarnings("error::arealab.InputWarning", "ignore::arealab.FitWarning")
RNG, COUNT = np.random.default_rng(1), 240
SHAPES = al.simulate.lattice(2, 3).assign(area=list("abcdef"), name=[f"Town {letter}" for letter in "abcdef"])
PEOPLE = pd.DataFrame(
    {
        "name": [f"SECRET {number}" for number in range(COUNT)],
        "area": RNG.choice(list("abcdef"), COUNT),
        "age": RNG.uniform(40, 80, COUNT),
        "sex": RNG.choice(["f", "m"], COUNT),
        "years": RNG.exponential(3, COUNT),
        "died": RNG.integers(2, size=COUNT),
        "weight": RNG.uniform(1, 2, COUNT),
        "one": 1,
        "SECRET column": 987654.25,
    },
    pd.Index([f"SECRET-{number}" for number in range(COUNT)], name="SECRET record"),
)
OPTIONS = {"graph": al.neighbors(SHAPES, id="area"), "draws": 100, "seed": 1, "warn": False}
RIGHT = "center(age) + besag(area)"
KINDS = {
    "cox": (al.fit_cox, {"formula": RIGHT, "time": "years", "event": "died", "breaks": 3}, ["years", "died"]),
    "survey": (al.fit, {"formula": f"died ~ {RIGHT}", "family": "binomial", "weights": "weight"}, ["died", "weight"]),
    "binary": (al.fit, {"formula": f"died ~ {RIGHT}", "family": "log-binomial"}, ["died"]),
    "one trial": (al.fit, {"formula": f"died ~ {RIGHT}", "family": "binomial", "trials": "one"}, ["died", "one"]),
}


@pytest.fixture(scope="module", params=KINDS)
def case(request):
    fitter, options, columns = KINDS[request.param]
    return fitter(data=PEOPLE, **options, **OPTIONS), ["area", "age", *columns]


def leaks(path):
    content = path.read_bytes()
    if path.suffix == ".xlsx":
        with zipfile.ZipFile(path) as book:
            content = b"".join(map(book.read, book.namelist()))
    return b"SECRET" in content or np.float64(987654.25).tobytes() in content


def write(fit, path, **options):
    return fit.save(path, **options) if path.suffix == ".nc" else al.export(fit, path, **options)


def test_a_minimal_fit_has_only_the_models_columns_and_still_works(case, tmp_path):
    fit, columns = case
    fit.save(tmp_path / "fit.nc", minimal=True)
    loaded = al.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.data, PEOPLE[columns].reset_index(drop=True))
    pd.testing.assert_frame_equal(loaded.predict(PEOPLE[:5]), fit.predict(PEOPLE[:5]))
    pd.testing.assert_series_equal(loaded.criteria(), fit.criteria())
    pd.testing.assert_frame_equal(loaded.area_rates(), fit.area_rates().assign(name=SHAPES["name"].to_numpy()))
    assert loaded.map().axes[1].collections[0].get_array().count() == 6
    pd.testing.assert_frame_equal(fit.data, PEOPLE)
    loaded.save(tmp_path / "again.nc")  # with no warning


@pytest.mark.parametrize("ending", [".nc", ".csv", ".xlsx"])
def test_peoples_rows_are_written_with_a_warning_unless_the_user_has_chosen(case, tmp_path, ending):
    path = tmp_path / f"fit{ending}"
    with pytest.warns(al.InputWarning, match="a row for each person.*'name'.*minimal=True"):
        write(case[0], path)
    assert leaks(path)
    for minimal in (True, False):
        write(case[0], path, minimal=minimal)
        assert leaks(path) != minimal


@pytest.mark.parametrize("ending", [".gpkg", ".html"])
def test_no_area_goes_out_under_a_persons_name(case, tmp_path, ending):
    al.export(case[0], path := tmp_path / f"fit{ending}")
    assert b"Town a" in path.read_bytes() and not leaks(path)


@pytest.mark.parametrize("model", ["format_2", "mstcar", "potts"])
def test_counts_of_areas_are_not_warned_of_and_can_be_minimal_too(tmp_path, model):
    fit = al.load(Path(__file__).parent / f"saved/{model}.nc")
    fit.save(tmp_path / "fit.nc")
    fit.save(tmp_path / "fit.nc", minimal=True)
    loaded = al.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(loaded.predict(fit.data, "count"), fit.predict(fit.data, "count"))
    pd.testing.assert_series_equal(loaded.criteria(), fit.criteria())


def test_a_folder_of_strata_warns_once_and_can_be_made_minimal_without_fitting_again(tmp_path):
    fitted = []

    def fitter(data, **options):
        fitted.append(len(data))
        return al.fit_cox(data=data, **options)

    def run(**options):
        with ThreadPoolExecutor(1) as pool:
            return al.fit_by(fitter, PEOPLE, "sex", pool, tmp_path, **KINDS["cox"][1], **OPTIONS, **options)

    with pytest.warns(al.InputWarning, match="a row for each person") as caught:
        first = run()
    assert len(caught) == 1 and list(map(leaks, tmp_path.iterdir())) == [True, True]
    for _ in range(2):
        again = run(minimal=True)
        pd.testing.assert_frame_equal(again.rates(), first.rates())
        pd.testing.assert_frame_equal(again["f"].data, first["f"].data)
    assert len(fitted) == 2 and list(map(leaks, tmp_path.iterdir())) == [False, False]


def test_minimal_is_refused_where_it_could_not_be_honored(sids_fit, tmp_path):
    with pytest.raises(al.InputError, match="needs a Fit"):
        al.export(PEOPLE, tmp_path / "people.csv", minimal=True)
    with pytest.raises(al.InputError, match="True, False or None"):
        sids_fit.save(tmp_path / "fit.nc", minimal="no")
    assert not list(tmp_path.iterdir())
