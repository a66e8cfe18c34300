import dataclasses
import json
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import arealab as al
from arealab import memory
from arealab.results import labels, netcdf, storage

SAVED = Path(__file__).parent / "saved"


@pytest.mark.filterwarnings("ignore::arealab.FitWarning")
@pytest.mark.parametrize(("formula", "method"), [("cases ~ 0 + bym2(area)", "mcmc"), ("cases ~ 1", "laplace")])
def test_a_saved_fit_opens_whole(tmp_path, formula, method):
    data, graph, _, _ = al.simulate.bym2(al.datasets.us_counties("HI"), suppress_below=9, seed=1)
    fit = al.fit(formula, data, graph, exposure="expected", area="area", method=method, draws=50, seed=1)
    fit.save(tmp_path / "fit.nc")
    loaded = al.load(tmp_path / "fit.nc")
    for verb in ("summary", "rates", "area_rates", "diagnostics"):
        pd.testing.assert_frame_equal(getattr(loaded, verb)(), getattr(fit, verb)(), check_exact=True)
    pd.testing.assert_series_equal(loaded.criteria(), fit.criteria())
    assert loaded._repr_html_() == fit._repr_html_()
    assert loaded.shapes.equals(fit.shapes) and loaded.shapes.crs == fit.shapes.crs


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(2, 8, 2, name="row"),
        pd.Index(["01", 2, 3.5, None, ("a", 1)], tupleize_cols=False),
        pd.Index([1, None], dtype="Int64"),
        pd.date_range("2020-03-28", periods=3, tz="Europe/Oslo"),
        pd.period_range("2020-01", periods=2, freq="M"),
        pd.to_timedelta([1, 2], unit="D"),
        pd.CategoricalIndex(pd.cut([1, 7], [0, 5, 10])),
        pd.MultiIndex.from_product([["01", "02"], [2001, 2002]], names=["area", None]),
    ],
)
def test_labels_survive_json(index):
    pd.testing.assert_index_equal(labels.decode(json.loads(json.dumps(labels.encode(index)))), index)


@pytest.mark.filterwarnings("ignore::arealab.FitWarning")
@pytest.mark.parametrize("version", range(1, storage.FORMAT_VERSION + 1))
def test_every_format_version_still_opens(version):
    fit = al.load(SAVED / f"format_{version}.nc")
    expected = json.loads((SAVED / f"format_{version}.json").read_text())
    found = {
        "summary": fit.summary()["mean"],
        "rates": fit.rates()["upper"],
        "effect": fit.effect("bym2(area)", part="structured")["sd"],
        "criteria": fit.criteria()[["dic", "waic"]],
    }
    if version > 1:
        future = fit.data.query("year == 2003").assign(year=2005, x=1.0)
        found |= {"forecast": fit.predict(future)["median"], "by year": fit.aggregate("year")["mean"]}
    for name, values in found.items():
        assert values.rename(str).to_dict() == pytest.approx(expected[name])
    assert fit.simulated and list(fit.notes) == expected["notes"]
    assert fit.map().axes[1].collections[0].get_array().count() == 6


def test_a_fit_from_format_1_says_why_it_cannot_predict_and_can_be_saved_again(tmp_path):
    al.load(SAVED / "format_1.nc").save(tmp_path / "again.nc")
    fit = al.load(tmp_path / "again.nc")
    pd.testing.assert_frame_equal(fit.rates(), al.load(SAVED / "format_1.nc").rates())
    with pytest.raises(al.InputError, match="saved without its table"):
        fit.predict(pd.DataFrame({"area": [1]}))


def test_the_table_terms_and_graph_survive(tmp_path):
    data, graph, _, _ = al.simulate.norway_incidence(seed=1)
    data = data.assign(
        old=data["age"] > "70-74",
        small=np.float32(0.1),
        day=pd.Timestamp("2020-03-28", tz="Europe/Oslo"),
        some=pd.array([1, None] * 231, "Int64"),
        text=pd.array(["a", None] * 231, "string"),
        mixed=["a", 1] * 231,
        lists=[[1]] * 462,
    )
    formula = "cases ~ C(sex) + rw2(age, by=sex) + leroux(area, slope=old)"
    fit = al.fit(formula, data, graph, "negative-binomial", exposure="person_years", draws=50, seed=1, warn=False)
    fit.save(tmp_path / "fit.nc")
    loaded = al.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.data, data.drop(columns="lists"))
    for verb in (
        lambda fit: fit.effect("rw2(age, by=sex)"),
        lambda fit: fit.predict(data[:30], "count"),
        lambda fit: fit.standardize("age", "region", standard="pooled"),
        lambda fit: al.checks.residual_moran(fit, seed=1).table,
    ):
        pd.testing.assert_frame_equal(verb(loaded), verb(fit), check_exact=True)


@pytest.mark.parametrize(
    "code",
    [
        "open('{}', 'w')",
        "np.save('{}', x)",
        "x.to_csv('{}')",
        "C(x, contrasts=exec)",
        "I([open('{}', 'w') for _ in x])",
        "I('`' + str(open('{}', 'w')) + '`')",
    ],
)
def test_predicting_from_a_file_runs_none_of_its_code(tmp_path, code):
    data = pd.DataFrame({"x": [1.0, 2, 3], "y": [1, 4, 9]})
    fit = al.fit("y ~ np.log(x + 1)", data, seed=1, warn=False)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(al.load(tmp_path / "fit.nc").predict(data), fit.rates())
    record = dataclasses.replace(fit._record, fixed=[[[code.format((tmp_path / "ran.npy").as_posix()), "python"]]])
    dataclasses.replace(fit, _record=record).save(tmp_path / "fit.nc")
    with pytest.raises(al.InputError, match="code from a file is never run"):
        al.load(tmp_path / "fit.nc").predict(data)
    assert not (tmp_path / "ran.npy").exists()


def contents(path):
    record, posterior, observations, table, areas = storage.read(path)
    arrays = posterior.parameters, posterior.field, posterior.covariates, *observations, areas.adjacency.toarray()
    codes = [axis.codes for term in posterior.terms.values() for axis in term.axes]
    return record, posterior.names, table.to_csv(), areas.shapes.to_json(), [a.tobytes() for a in (*arrays, *codes)]


@pytest.fixture(scope="module")
def whole():
    return (SAVED / "format_3.nc").read_bytes(), contents(SAVED / "format_3.nc")


@settings(max_examples=300)
@given(st.randoms(use_true_random=True), st.sampled_from(["zeroed", "flipped", "cut"]))
def test_any_damage_is_refused_or_changes_nothing(whole, tmp_path_factory, random, damage):
    content, path = bytearray(whole[0]), tmp_path_factory.getbasetemp() / "damaged.nc"
    start = random.randrange(len(content))
    stretch = slice(start, start + int(2 ** random.uniform(0, 14)))
    if damage == "zeroed":
        content[stretch] = bytes(len(content[stretch]))
    elif damage == "flipped":
        content[start] ^= 1 << random.randrange(8)
    else:
        del content[start:]
    path.write_bytes(content)
    try:
        assert contents(path) == whole[1]
    except al.InputError as error:
        assert "damaged" in str(error)


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize("change", ["value", "type", "shape", "text", "no checksum", "no graph"])
def test_no_version_number_turns_the_checksum_off(whole, tmp_path, version, change):
    (path := tmp_path / "fit.nc").write_bytes(whole[0])
    with h5py.File(path, "r+") as file:
        file.attrs["arealab_format"] = version
        if change == "value":
            file["field"][0, 0, 0] = 0
        elif change == "text":
            file["about"][:] = np.frombuffer(file["about"][:].tobytes().replace(b"2003", b"2004"), np.uint8)
        elif change in ("type", "shape"):
            field = file.pop("field")[:]
            file["field"] = field.view(np.int32) if change == "type" else field.reshape(2, -1, field.shape[2])
        else:
            del file["checksum" if change == "no checksum" else "neighbors"]
    with pytest.raises(al.InputError, match="damaged: it does not match its checksum"):
        al.load(path)


def test_an_old_file_with_wild_codes_is_refused_before_a_kernel_sees_them(tmp_path):
    (path := tmp_path / "fit.nc").write_bytes((SAVED / "format_2.nc").read_bytes())
    with h5py.File(path, "r+") as file:
        file["term_0_0"][0] = -(2**40)
    with pytest.raises(al.InputError, match="damaged"):
        al.load(path)


def test_a_saved_fit_is_ordinary_netcdf_and_can_be_repacked(sids_fit, tmp_path):
    sids_fit.save(tmp_path / "fit.nc")
    with xr.open_dataset(tmp_path / "fit.nc") as dataset:
        assert dataset["field"].dims == ("chain", "draw", "node") and dataset.attrs["arealab_format"] == 3
        np.testing.assert_array_equal(dataset["parameters"][0, :, 0], sids_fit.draws("Intercept"))
        dataset.assign_attrs(title="SIDS").to_netcdf(tmp_path / "packed.nc", encoding={"field": {"zlib": True}})
    assert contents(tmp_path / "packed.nc") == contents(tmp_path / "fit.nc")


@pytest.mark.parametrize("slab", [2**12, 2**18])
def test_draws_in_another_order_are_written_without_a_copy(tmp_path, monkeypatch, slab):
    monkeypatch.setattr(netcdf, "SLAB_BYTES", slab)
    field = np.random.default_rng(1).random((500, 2, 3001), np.float32).swapaxes(0, 1)
    tracemalloc.start()
    netcdf.write(tmp_path / "fit.nc", {"field": (("chain", "draw", "node"), field)}, {})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < field.nbytes / 4
    np.testing.assert_array_equal(xr.load_dataset(tmp_path / "fit.nc")["field"], field)


def test_a_fit_too_large_to_load_is_not_called_damaged(monkeypatch):
    monkeypatch.setattr(memory, "free_memory", lambda: 1000)
    with pytest.raises(al.InputError, match=r"^The fit in format_3.nc would take .* of memory"):
        al.load(SAVED / "format_3.nc")


def test_other_files_are_refused(tmp_path):
    good, path = (SAVED / "format_1.nc").read_bytes(), tmp_path / "fit.nc"
    for content in (b"area,y\n", good[: len(good) // 2]):
        path.write_bytes(content)
        with pytest.raises(al.InputError, match="not a fit"):
            al.load(path)
    path.write_bytes(good)
    with h5py.File(path, "r+") as file:
        file.attrs["arealab_format"] = np.int64(99)
    with pytest.raises(al.InputError, match="newer arealab"):
        al.load(path)


@pytest.mark.parametrize("model", ["mstcar", "potts"])
def test_each_model_with_its_own_layout_still_opens(model):
    fit = al.load(SAVED / f"{model}.nc")
    for verb, expected in json.loads((SAVED / f"{model}.json").read_text()).items():
        np.testing.assert_allclose(getattr(fit, verb)()["mean"], expected, atol=1e-7)
