"""Effects that switch on in patches of the map, after Lee (2020), and draws from the Potts model itself."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from ..datasets import us_counties
from ..engine.latent.terms import Fields
from ..engine.potts.lattice import Lattice, run_prior
from ..errors import InputError, require_between, require_whole
from ..inputs.graphs.neighbors import Adjacency, adjacency, neighbors, to_graph
from .common import generator, one_draw, panel, suppress
from .maps import lattice
from .simulation import Simulation
from .townships import ESTIMATES

COVARIATES = tuple(name for group in ESTIMATES.values() for name in group)
# Those whose effects the slides map.
ACTIVE = ("statins", "thrombolysis", "diuretics", "antiplatelets", "anticoagulants", "indigenous")


def _discs(
    points: np.ndarray, centers: np.ndarray, radii: np.ndarray, drift: float, years: int, rng: Any
) -> np.ndarray:
    """Return classes by area and year: drifting discs, half of class 1 and half of class 2, in random order."""
    classes = np.zeros((len(points), years), int)
    for center, radius, own in zip(centers, radii, rng.permutation(1 + np.arange(len(radii)) % 2), strict=True):
        path = center + np.arange(years)[:, None] * rng.uniform(-drift, drift, 2)
        classes[np.linalg.norm(points[:, None] - path, axis=2) <= radius] = own
    return classes


def _counts(
    data: pd.DataFrame,
    found: Adjacency,
    classes: dict[str, np.ndarray],
    groups: tuple[np.ndarray, np.ndarray],
    leroux: dict[str, float],
    count: str,
    rng: np.random.Generator,
) -> Simulation:
    """Draw the coefficients, the other effects and the counts. `groups` has α and σ by covariate, year and class."""
    (areas, years), fields = next(iter(classes.values())).shape, Fields(found.matrix)
    times, coefficients = np.arange(years), {}
    for (name, own), means, sds in zip(classes.items(), *groups, strict=True):
        coefficients[name] = (rng.normal(means[times, own - 1], sds[times, own - 1]) * (own > 0)).ravel()
    walk = {"sd": 0.1 / np.sqrt(1 - 0.5**2), "rho": 0.5}  # innovations with an sd of 0.1
    by_area, by_year = one_draw("leroux", fields, areas, rng, **leroux), one_draw("ar1", fields, years, rng, **walk)
    predictor = np.add.outer(by_area, by_year).ravel() + sum(data[name] * each for name, each in coefficients.items())
    rates = pd.Series(np.exp(predictor), name="rate")
    data.insert(2, count, rng.poisson(np.minimum(data["expected"] * rates, 1e15)))
    calendar = pd.Index(data["year"][:years])
    index = pd.MultiIndex.from_product([list(classes), calendar, [1, 2]], names=["covariate", "year", "class"])
    truth: dict[str, Any] = {"Intercept": 0.0}
    for term, values in (("leroux(area)", leroux), ("ar1(year)", walk)):
        truth |= {f"{term}.{name}": value for name, value in values.items()}
    truth |= {
        "rate": rates,
        "classes": pd.DataFrame({name: own.ravel() for name, own in classes.items()}),
        "coefficients": pd.DataFrame(coefficients),
        "groups": pd.DataFrame({"alpha": groups[0].ravel(), "sigma": groups[1].ravel()}, index),
        "area_effect": pd.Series(by_area, found.ids.rename("area")),
        "year_effect": pd.Series(by_year, calendar),
    }
    return Simulation(data, to_graph(found), found.shapes, truth)


def potts_study(
    size: int = 20,
    years: int = 9,
    *,
    effects: bool = True,
    sigma: float | None = None,
    suppress_below: int | None = None,
    seed: int | None = None,
) -> Simulation:
    """Simulate the slides' study: two covariates on a square grid, each with an effect only inside four discs.

    From the slides: class means of +1 and −1, σ² ~ Gamma(1, 1), a Leroux variance ~ Gamma(1, 1) with ρ ~ U(0, 1), and
    an AR coefficient of 0.5. Ours: rook neighbors, x ~ N(0, 1), expected counts ~ U(20, 50), AR innovations with an sd
    of 0.1, and a disc in each quadrant, of radius U(3, 4.5), that drifts U(−0.2, 0.2) cells a year on each axis.

    Parameters
    ----------
    size, years : int
        The side of the grid, with which the discs scale, and the length of the panel.
    effects : bool
        If false, every coefficient is zero.
    sigma : float, optional
        The sd within every class, in place of a random one for each covariate, year and class.
    suppress_below, seed
        As in `stroke_belt`.

    Returns
    -------
    Simulation
        `data` has `area`, `year`, `y`, `expected`, `x1` and `x2`. Besides the parameters, `truth` has each row's
        `rate`, `classes` and `coefficients`, the α and σ of the `groups`, and the `area_effect` and `year_effect`.
    """
    require_whole("size", size, 2)
    rng, grid = generator(seed), lattice(size, size)
    found = adjacency(neighbors(grid, rule="rook"))
    data = panel(found.ids, 2004, years)
    data["expected"] = rng.uniform(20, 50, len(data))
    points, classes = _points(found) * 20 / size, {}
    for name in ("x1", "x2"):
        data[name] = rng.standard_normal(len(data))
        centers = points.mean(axis=0) + 5 * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
        classes[name] = _discs(points, centers, rng.uniform(3, 4.5, 4), 0.2, years, rng) * bool(effects)
    sds = np.sqrt(rng.gamma(1, size=(2, years, 2)))
    if sigma is not None:
        require_between("sigma", sigma, 0, 3, closed=True)
        sds[:] = sigma
    leroux = {"sd": np.sqrt(rng.gamma(1)), "rho": rng.uniform()}
    made = _counts(data, found, classes, (np.broadcast_to([1.0, -1.0], sds.shape), sds), leroux, "y", rng)
    suppress(data, "y", suppress_below)
    return made


def potts_townships(
    source: Any = None,
    id: str | None = None,
    *,
    years: int = 9,
    deaths: float = 20,
    effect: float = 0.3,
    covariates: int = 24,
    correlation: float = 0,
    start: int | None = None,
    seed: int | None = None,
) -> Simulation:
    """Simulate a panel like the slides' application: 24 covariates, of which six matter, each in two patches.

    Only the size and the names are the slides'. Each covariate has a mean of 0 and an sd of 1, and half of its
    variance is between areas. The other 18 have no effect anywhere.

    Parameters
    ----------
    source, id
        Polygons. By default the 354 counties of Georgia, North Carolina and Tennessee.
    years, deaths, seed
        As in `township_panel`.
    effect : float
        The class means are plus and minus this, and the sd within a class is a third of it.
    covariates : int
        From 6 to 24. The six that matter are always among them.
    correlation : float
        Between every two covariates.
    start : int, optional
        The first year with any effect. The panel begins in 2004.

    Returns
    -------
    Simulation
        `data` has `area`, `year`, `deaths`, `expected` and the covariates. `truth` is as in `potts_study`.
    """
    require_between("deaths", deaths, 0, 1e6)
    require_between("effect", effect, 0, 3)
    require_whole("covariates", covariates, len(ACTIVE))
    require_between("covariates", covariates, len(ACTIVE), len(COVARIATES), closed=True)
    require_between("correlation", correlation, 0, 0.99, closed=True)
    if start is not None:
        require_between("start", start, 2004, 2003 + years, closed=True)
    rng, found = generator(seed), adjacency(us_counties(["GA", "NC", "TN"]) if source is None else source, id)
    data, points, classes = panel(found.ids, 2004, years), _points(found), {}
    sizes = rng.lognormal(0, 0.7, len(points))
    data["expected"] = (deaths * sizes / sizes.mean()).repeat(years)

    def standard_normals() -> np.ndarray:
        return (rng.standard_normal(len(points)).repeat(years) + rng.standard_normal(len(data))) / np.sqrt(2)

    common, begun = standard_normals() if correlation else 0, 2004 + np.arange(years) >= (start or 0)
    dropped = [name for name in COVARIATES if name not in ACTIVE][covariates - len(ACTIVE) :]
    for name in (name for name in COVARIATES if name not in dropped):
        data[name] = np.sqrt(1 - correlation) * standard_normals() + np.sqrt(correlation) * common
        centers = rng.choice(points, 2, replace=False)
        radii = np.quantile(np.linalg.norm(points[:, None] - centers, axis=2), 0.2, axis=0)
        classes[name] = _discs(points, centers, radii, radii.mean() / 20, years, rng) * (name in ACTIVE) * begun
    means = np.broadcast_to([effect, -effect], (len(classes), years, 2))
    return _counts(data, found, classes, (means, np.abs(means) / 3), {"sd": 0.2, "rho": 0.8}, "deaths", rng)


def _points(found: Adjacency) -> np.ndarray:
    if found.shapes is None:
        raise InputError("Patches need a map. Give polygons, or a graph that was made from them.")
    return shapely.get_coordinates(shapely.centroid(found.shapes.geometry.reindex(found.ids).to_numpy()))


def potts_field(
    source: Any, id: str | None = None, *, theta: float, groups: int = 2, kappa: float = 0, seed: int | None = None
) -> pd.Series:
    """Draw one map of classes from the Potts prior, by 200 sweeps of Swendsen and Wang's method.

    Parameters
    ----------
    source, id
        Polygons or a graph.
    theta, groups, kappa, seed
        As in `al.fit_potts`. The classes run from 0 to `groups`, and `kappa` is the log prior weight of class 0.
    """
    require_between("theta", theta, 0, 10, closed=True)
    require_between("kappa", kappa, -50, 50, closed=True)
    require_whole("groups", groups, 1)
    require_between("groups", groups, 1, 100, closed=True)
    found = adjacency(source, id)
    classes = np.zeros((1, len(found.ids)), np.int8)
    run_prior(
        Lattice.of(found.matrix, np.append(kappa, np.zeros(groups))), float(theta), 0.0, 200, classes, generator(seed)
    )
    field = pd.Series(classes[0].astype(int), found.ids, name="class")
    field.attrs["simulated"] = True
    return field
