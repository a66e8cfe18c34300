import numpy as np
import pandas as pd
import pytest
from scipy import stats

import arealab as al
import oracles
import term_oracles
from arealab.results import posterior

GRAPH = al.neighbors(oracles.edge_list(term_oracles.ADJACENCY))
DATA = term_oracles.PANEL.assign(y=np.random.default_rng(1).negative_binomial(4, 0.3, 50), n=20)
DATA["kind"] = DATA["sex"].map({0: "f", 1: "m"})


def fit(terms, data=DATA, **options):
    return al.fit(f"y ~ {terms}", data, **{"graph": GRAPH, "exposure": "n", "seed": 1, "warn": False} | options)


def new_effects(result, new):
    """Draws of the predictor at new rows, for a model with no fixed effects."""
    return np.concatenate(result._rows(new).posterior.predictor(np.arange(len(new))))


def test_predicting_the_fitted_rows_gives_their_rates():
    result = fit("kind * center(t) + np.log(n + year) + bym2(area) + rw1(year, by=sex) + iid(area, slope=t)", draws=50)
    some = DATA.query("kind == 'm' and year > 1").sample(frac=1, random_state=1).drop(columns="y")
    pd.testing.assert_frame_equal(result.predict(some.astype({"area": str})), result.rates().loc[some.index], rtol=1e-5)


def walk_steps(order):
    """Return the precision of a walk on years -2 to 8 whose steps are those of the scaled walk on the fit's six."""
    differences = np.diff(np.eye(11), order, axis=0)
    own = np.diff(np.eye(6), order, axis=0)
    return differences.T @ differences / (own @ term_oracles.walk_covariance(6, order) @ own.T)[0, 0]


@pytest.mark.parametrize(
    "term",
    [
        "rw1(year)",
        "rw2(year, by=area)",
        "ar1(year)",
        "interaction(area, year, type=2)",
        "interaction(area, year, type=4)",
    ],
)
def test_forecasts_follow_the_priors_conditional(term):
    """Whitened by the dense conditional given each draw, the steps on both sides must be standard normal."""
    result, years = fit(f"0 + {term}"), np.arange(-2, 9)
    areas = [0, 1, 9] if "area" in term else [0]  # two neighbors and an island
    new = pd.MultiIndex.from_product([areas, years], names=["area", "year"]).to_frame(index=False)
    series = new_effects(result, new).reshape(-1, len(areas), len(years))
    seen, scores = (years >= 0) & (years < 6), []
    across = oracles.besag_covariance(term_oracles.ADJACENCY, term_oracles.MEMBERS) if "type=4" in term else np.eye(10)
    unmix = np.linalg.inv(np.linalg.cholesky(across[np.ix_(areas, areas)]))
    walk = walk_steps(2 if "rw2" in term else 1)
    rhos = result.draws(f"{term}.rho") if "ar1" in term else [None] * len(series)
    for values, sd, rho in zip(series, result.draws(f"{term}.sd"), rhos, strict=True):
        if sd > 1e-3:  # below this, single precision hides the steps
            precision = walk if rho is None else np.linalg.inv(rho ** np.abs(years[:, None] - years))
            root = np.linalg.cholesky(precision[np.ix_(~seen, ~seen)])
            scores.append((unmix @ np.linalg.solve(root, precision[~seen] @ values.T).T / sd).ravel())
    noise = np.sqrt(2 / len(scores))
    assert (
        len(scores) > 3000
        and np.abs(np.transpose(scores) @ scores / len(scores) - np.eye(5 * len(areas))).max() < 4.5 * noise
    )


@pytest.mark.parametrize("type", ["'ar1'", "4, scale=False"])
def test_an_interactions_next_year_is_a_map_of_innovations(type, tmp_path):
    term, new = f"interaction(area, year, type={type})", pd.DataFrame({"area": range(10), "year": 6})
    fit(f"0 + {term}").save(tmp_path / "fit.nc")
    result = al.load(tmp_path / "fit.nc")
    last, sds = result.draws(term).reshape(-1, 10, 6)[:, :, -1], result.draws(f"{term}.sd")[:, None]
    laplacian = np.diag(term_oracles.ADJACENCY.sum(axis=1)) - term_oracles.ADJACENCY
    if type == "'ar1'":
        steps = (new_effects(result, new) - result.draws(f"{term}.rho_time")[:, None] * last) / sds
        rhos = result.draws(f"{term}.rho")[:, None, None]
        scores = np.einsum("dji,dj->di", np.linalg.cholesky(rhos * laplacian + (1 - rhos) * np.eye(10)), steps)
        with pytest.raises(al.InputError, match="starts at 0, so it cannot predict earlier"):
            result.predict(new.assign(year=-1))
    else:
        spreads, axes = np.linalg.eigh(term_oracles.unscaled_covariance())
        scores = (new_effects(result, new) - last) / sds @ axes[:, 2:] / np.sqrt(spreads[2:])
    scores = scores[sds[:, 0] > 1e-3]
    assert np.abs(scores.T @ scores / len(scores) - np.eye(scores.shape[1])).max() < 4.5 * np.sqrt(2 / len(scores))


@pytest.mark.parametrize(
    "term", ["iid(year)", "interaction(area, year, type=1)", "interaction(area, year, type=3)", "leroux(area, by=year)"]
)
def test_a_new_year_is_a_new_draw_from_the_prior(term):
    result, new = fit(f"0 + {term}", area="area"), pd.DataFrame({"area": [0, 1, 0], "year": [7, 7, 8]})
    drawn, names = new_effects(result, new), term_oracles.hyperparameters(term)
    like = new.assign(year=[0, 0, 1])
    values = [
        dict(zip(names, each, strict=True))
        for each in zip(*(result.draws(f"{term}.{name}") for name in names), strict=True)
    ]
    expected = np.array([term_oracles.covariance(term, each, like) for each in values[:1500]])
    excess = (drawn[:1500, :, None] * drawn[:1500, None] - expected) / expected[:, :1, :1]
    assert np.abs(excess.mean(axis=0) / stats.sem(excess)).max() < 4


def test_a_forecast_does_not_depend_on_what_else_is_asked():
    result, new = fit("rw1(year)"), pd.DataFrame({"year": [6, 9, -1]})
    pd.testing.assert_frame_equal(result.predict(new[1:2]), result.predict(new)[1:2])
    assert not result.predict(new, seed=2).equals(result.predict(new))


@pytest.mark.parametrize("family", ["poisson", "negative-binomial", "binomial"])
def test_missing_and_suppressed_counts_are_predicted(family):
    data = DATA.assign(y=DATA["y"].mask(DATA.index < 2), y_min=np.nan, y_max=np.nan, n=40)
    data.loc[1, ["y_min", "y_max"]] = 2, 7
    size = {"exposure": None, "trials": "n"} if family == "binomial" else {}
    result = fit("1", data, family=family, draws=20_000, **size)
    counts, rates = result.predict(what="count"), result.draws()[:, 0]
    spread = result.draws("dispersion") if family == "negative-binomial" else None
    chances = np.array([oracles.probability(family, count, count, 40, rates, spread) for count in range(41)])
    inside = chances[2:8] / chances[2:8].sum(axis=0)
    assert counts["mean"].tolist() == pytest.approx(
        [40 * rates.mean(), np.arange(2, 8) @ inside.mean(axis=1)], abs=4 * counts["sd"][0] / 140
    )
    assert counts["sd"][0] == pytest.approx(
        np.sqrt((np.arange(41) - 40 * rates.mean()) ** 2 @ chances.mean(axis=1)), rel=0.03
    )
    assert counts["lower"][1] >= 2 and counts["upper"][1] <= 7
    pd.testing.assert_frame_equal(result.predict(), result.rates()[:2])


@pytest.mark.parametrize(
    ("terms", "change", "message"),
    [
        ("C(year)", {"year": 9}, "levels that the fit never saw"),
        ("kind", {"kind": "x"}, "'kind' has a level that the fit never saw"),
        ("t", {"t": "high"}, "held numbers in the fit"),
        ("t", {"t": None}, "'t' is empty"),
        ("besag(area)", {"area": 77}, "1 id that the graph lacks: 77"),
        ("rw1(year)", {"year": 6.5}, "falls between"),
        ("rw1(year)", {"year": 2020}, "over 1,000 steps"),
        ("rw1(year, by=sex)", {"sex": 3}, "no series for 3"),
        ("1", {"n": None}, "is empty in row"),
        ("1", {"n": -1}, "'n' is negative"),
    ],
)
def test_rows_that_cannot_be_predicted_are_named(terms, change, message):
    with pytest.raises(al.InputError, match=message):
        fit(terms, draws=20).predict(DATA[:3].assign(**change), "count")


@pytest.mark.parametrize("chunk", [10**6, 700])
def test_regions_and_standardized_rates_are_pooled_draw_by_draw(monkeypatch, chunk):
    monkeypatch.setattr(posterior, "CHUNK_VALUES", chunk)
    data, graph, _, _ = al.simulate.norway_incidence(seed=1)
    data = data.sample(frac=1, random_state=1)
    result = al.fit("cases ~ sex + rw2(age) + iid(area)", data, graph, exposure="person_years", draws=100, seed=1)
    standard, each = dict(zip(data["age"].cat.categories, range(11, 0, -1), strict=True)), []
    for rates in result.draws():
        # Counts in the billions make the rounding to whole cases negligible.
        exact = data.assign(people=1e9 * data["person_years"], cases=(1e9 * data["person_years"] * rates).round())
        each.append(
            al.standardize(
                exact, count="cases", population="people", age="age", by="region", standard=standard, strata="sex"
            )
        )
    for found, name in [
        (result.standardize("age", "region", standard=standard, strata="sex"), "rate"),
        (result.aggregate("region", per=100_000), "crude"),
    ]:
        draws = pd.concat([table[name] for table in each], axis=1)
        np.testing.assert_allclose(
            found[["mean", "sd", "upper"]].T,
            [draws.mean(axis=1), draws.std(axis=1), draws.quantile(0.975, axis=1)],
            rtol=1e-6,
        )
        assert found.index.equals(draws.index) and found.attrs["simulated"]


def test_a_total_count_has_the_uncertainty_of_both_rate_and_chance():
    result, future = fit("rw1(year)"), DATA[DATA["year"] == 5].assign(year=7)
    rate, count = (result.aggregate(None, what, new=future).loc["all"] for what in ("rate", "count"))
    assert count["mean"] == pytest.approx(200 * rate["mean"], abs=4 * np.sqrt(count["mean"] / 4000))
    assert count["sd"] ** 2 == pytest.approx((200 * rate["sd"]) ** 2 + 200 * rate["mean"], rel=0.1)
