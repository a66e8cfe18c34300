"""Stored values are from R's epitools 0.5-10.1: ageadjust.direct, ageadjust.indirect, pois.exact and binom.exact."""

import numpy as np
import pandas as pd
import pytest
from esda import smoothing
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import arealab as al

NAN = np.nan
BANDS = ["45-54", "55-64", "65-74", "75-84", "85+"]
PLACES = {
    "large": ([3, 11, 24, 61, 88], [5200, 4100, 2900, 1500, 420]),
    "none": ([0, 0, 0, 0, 0], [310, 260, 150, 90, 12]),
    "small": ([0, 0, 1, 0, 2], [310, 260, 150, 90, 12]),
}
TABLE = pd.concat(
    [pd.DataFrame({"place": name, "age": BANDS, "y": y, "n": n}) for name, (y, n) in PLACES.items()], ignore_index=True
)
COLUMNS = {"count": "y", "population": "n"}


def standardize(data=TABLE, **options):
    return al.standardize(data, **COLUMNS | {"age": "age", "by": "place", "per": 1} | options)


def test_direct_standardization_matches_epitools():
    """R was given the US 2000 standard million summed to these bands: 134834, 87247, 66037, 44841, 15508."""
    found, columns = standardize(TABLE.sample(frac=1, random_state=1)), ["crude", "rate", "lower", "upper"]
    large = [0.0132436260623, 0.0170208613865, 0.0146339788321, 0.0197001428313]
    small = [0.00364963503650, 0.00868063068622, 0.00206060172432, 0.02474068674264]
    assert found.loc["large", columns].tolist() == pytest.approx(large, rel=1e-9)
    assert standardize(level=0.9).loc["small", columns].tolist() == pytest.approx(small, rel=1e-9)
    assert found.loc["none", columns].tolist() == pytest.approx([0, 0, 0, 0.0136806695647])  # R's lower is NaN
    assert found["reliability"].tolist() == ["reliable", "unreliable", "unreliable"]


def test_crude_intervals_match_epitools():
    found = al.explore.crude_rates(TABLE, **COLUMNS, by="place", per=1)
    expected = [[0.011413403212090, 0.01528384802720], [0, 0.00448768832162], [0.000752641384281, 0.01066578660399]]
    np.testing.assert_allclose(found[["lower", "upper"]], expected, rtol=1e-4)  # R finds them by a rough search
    found = al.explore.crude_rates(pd.DataFrame({"y": [0, 3, 20], "n": 20}), **COLUMNS, per=1, family="binomial")
    expected = [[0, 0.168433470983], [0.0320709371855, 0.378926826545], [1 - 0.168433470983, 1]]
    np.testing.assert_allclose(found[["lower", "upper"]], expected, rtol=1e-9)


def test_indirect_standardization_matches_epitools():
    small, large = (TABLE[TABLE["place"] == name] for name in ("small", "large"))
    small = small.assign(expected=al.expected_counts(small, **COLUMNS, strata="age", reference=large))
    found = al.explore.smr(small, count="y", expected="expected", by="place").loc["small"]
    assert found[["expected", "smr"]].tolist() == pytest.approx([8.292072154086, 0.361791352542])
    assert stats.poisson.cdf(3, found["upper"] * found["expected"]) == pytest.approx(0.025)


def test_ids_that_look_like_one_age_stay_separate_areas():
    table = pd.DataFrame({"place": ["01", "1"], "y": [1, 9], "n": [100, 100]})
    expected = al.expected_counts(table, count="y", population="n", method="own", area="place")
    assert expected.tolist() == pytest.approx([1, 9])


def test_expected_counts_add_up_within_what_they_adjust_for():
    for options, within in (({"strata": "age"}, "age"), ({"method": "own", "area": "place"}, "place")):
        expected = al.expected_counts(TABLE, **COLUMNS, **options)
        np.testing.assert_allclose(expected.groupby(TABLE[within]).sum(), TABLE.groupby(within)["y"].sum())
    with pytest.raises(al.InputError, match="no reference rate for '85\\+'"):
        al.expected_counts(TABLE, **COLUMNS, strata="age", reference=TABLE[:4])


def test_zero_suppressed_missing_and_no_population_stay_apart():
    data = pd.DataFrame({"y": [0, NAN, NAN, 0, 25, 1, 9], "y_min": [NAN, 1] + [NAN] * 5, "n": [9, 9, 9, 0, 9, 9, 9]})
    found = al.explore.crude_rates(data.assign(y_max=9 * data["y_min"]), **COLUMNS)
    assert found["reliability"].tolist()[:5] == ["unreliable", "suppressed", "missing", "no population", "reliable"]
    assert found["rate"].isna().tolist()[:5] == [False, True, True, True, False]
    assert (found["lower"][1], found["upper"][1]) == (found["lower"][5], found["upper"][6])


def test_a_suppressed_band_widens_the_standardized_interval():
    hidden = TABLE.assign(y=TABLE["y"].mask(TABLE.index == 0), y_min=[0] + [NAN] * 14, y_max=[9] + [NAN] * 14)
    found, low, high = (standardize(data).loc["large"] for data in (hidden, *(hidden.fillna({"y": y}) for y in (0, 9))))
    assert np.isnan(found["rate"]) and (found["lower"], found["upper"]) == (low["lower"], high["upper"])


def test_the_standards_add_up_as_published():
    totals = {name: al.explore.standard_population(name).sum() for name in ("us2000", "who", "europe2013")}
    assert totals == {"us2000": 1_000_000, "who": 100_035, "europe2013": 100_000}


def test_standards_are_cut_and_pooled_to_the_tables_bands():
    own = dict(zip(BANDS, [14000, 12500, 10500, 6500, 2500], strict=True))
    spelt = TABLE.replace({"85+": "85 years and over"})
    pd.testing.assert_frame_equal(standardize(spelt, standard="europe2013"), standardize(standard=own))
    whole = standardize(by=None, standard="pooled")
    assert whole["rate"].item() == pytest.approx(whole["crude"].item())


def test_adjusting_for_sex_removes_a_difference_in_the_mix_of_sexes():
    rows = [
        (place, sex, n, n // ratio)
        for place, sizes in (("A", (900, 100)), ("B", (100, 900)))
        for sex, n, ratio in zip("fm", sizes, (100, 10), strict=True)
    ]
    data = pd.DataFrame(rows, columns=["place", "sex", "n", "y"]).assign(age="45+")
    assert standardize(data, strata="sex")["rate"].tolist() == pytest.approx([0.055, 0.055])
    assert standardize(data)["rate"].tolist() == pytest.approx([0.019, 0.091])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (TABLE.replace({"55-64": "54-64"}), "overlap at age 54"),
        (TABLE.replace({"55-64": "56-64"}), "none covers age 55"),
        (TABLE.drop(index=6), "'55-64' are missing where place = 'none'"),
        (TABLE.replace({"45-54": "47-54"}), "'47-54' does not line up"),
    ],
)
def test_bad_age_bands_are_named(data, message):
    with pytest.raises(al.InputError, match=message):
        standardize(data)


def test_an_empty_band_gives_no_rate():
    with pytest.warns(al.InputWarning, match="nobody in some age band: 'none'"):
        found = standardize(TABLE.assign(n=TABLE["n"].mask(TABLE.index == 9, 0)))
    assert found["rate"].isna().tolist() == [False, True, False]


@pytest.mark.parametrize("mean", [8, 40, 5000])
def test_funnel_limits_leave_out_the_stated_share(mean):
    lower, upper = mean * al.explore.funnel_limits(mean, 1).iloc[0]
    rng = np.random.default_rng(1)
    spread = rng.poisson(mean, 400_000) + rng.uniform(-0.5, 0.5, 400_000)
    assert [np.mean(spread < lower), np.mean(spread > upper)] == pytest.approx([0.025, 0.025], abs=0.001)


def test_empirical_bayes_matches_esda_where_the_variance_is_positive(sids):
    counties, graph = sids
    columns, arrays = {"count": "deaths", "population": "births", "per": 1}, counties[["deaths", "births"]].to_numpy().T
    found = al.explore.empirical_bayes(counties, **columns)
    np.testing.assert_allclose(found["rate"], smoothing.Empirical_Bayes(*arrays).r.ravel())
    weights = graph.to_W()
    weights.id_order = counties["fips"].tolist()
    found = al.explore.empirical_bayes(counties.sample(frac=1, random_state=1), graph, area="fips", **columns)
    np.testing.assert_allclose(
        found["rate"].sort_index(), smoothing.Spatial_Empirical_Bayes(*arrays, weights).r.ravel()
    )


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(1, 5000)), min_size=1, max_size=8))
def test_a_shrunk_rate_lies_between_its_raw_rate_and_the_mean(rows):
    for cells in (rows, [(0, 100), (10, 1000), (10, 1000)]):
        found = al.explore.empirical_bayes(pd.DataFrame(cells, columns=["y", "n"]), **COLUMNS)
        assert ((found["rate"] - found["raw"]) * (found["rate"] - found["prior"]) <= 1e-6).all()
    assert found["rate"].tolist() == pytest.approx([2e6 / 2100] * 3)


def test_simulated_risks_are_recovered_by_standardizing():
    data, _, _, truth = al.simulate.age_and_sex(al.simulate.lattice(5, 5), population=1e8, sd=0.2, aging=1, seed=1)
    found = al.standardize(data, count="cases", population="population", age="age", by="area")
    assert found.attrs["simulated"]
    assert (
        np.log(found["rate"] / truth["relative_risk"]).std()
        < 0.005
        < 0.1
        < np.log(found["crude"] / truth["relative_risk"]).std()
    )


def test_ids_in_the_index_tell_rows_apart_and_copies_are_refused():
    totals = pd.DataFrame({"state": "GA", "y": [3, 3, 8], "n": 50}, pd.Index(list("ABC"), name="area"))
    assert len(al.explore.crude_rates(totals, **COLUMNS)) == 3
    with pytest.raises(al.InputError, match="duplicate rows"):
        standardize(pd.concat([TABLE, TABLE[:1]]))


def test_cases_where_the_reference_has_none_still_count_in_the_smr():
    data = pd.DataFrame({"place": "A", "age": ["young", "old"], "y": [2, 4], "expected": [0, 3]})
    assert al.explore.smr(data, count="y", expected="expected", by="place")["smr"].item() == 2


def test_pooling_the_oldest_bands_is_warned_of():
    with pytest.warns(al.InputWarning, match="Pooled the age bands '85-89', '90\\+'"):
        standardize(pd.DataFrame({"place": "A", "age": ["85-89", "90+"], "y": [90, 30], "n": [900, 100]}))


def test_two_spellings_of_a_band_are_one_stratum():
    data = pd.DataFrame({"place": ["A", "B"], "age": ["65+", "65 years and over"], "y": [10, 30], "n": 100})
    assert al.expected_counts(data, **COLUMNS, strata="age").tolist() == [20, 20]
