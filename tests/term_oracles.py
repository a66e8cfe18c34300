"""Each term's covariance between the rows of a small panel, from its textbook definition, by dense algebra."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import linalg, stats

import oracles

ADJACENCY, MEMBERS = oracles.paths(5, 3, 1, 1)
ADJACENCY[0, 3] = ADJACENCY[3, 0] = 1
AREAS, YEARS = len(ADJACENCY), 6
# Year 3 is a gap.
PANEL = pd.MultiIndex.from_product([range(AREAS), [0, 1, 2, 4, 5]], names=["area", "year"]).to_frame(index=False)
PANEL["sex"] = (PANEL["area"] + PANEL["year"] // 2) % 2
PANEL["cause"] = (PANEL["area"] + PANEL["year"]) % 3
PANEL["t"] = (PANEL["year"] - 2.5) / 2


def _sum_to_zero(precision):
    covariance = np.linalg.inv(precision)
    sums = covariance.sum(axis=1)
    return covariance - np.outer(sums, sums) / sums.sum()


def walk_covariance(length, order, scaled=True):
    differences = np.diff(np.eye(length), order, axis=0)
    covariance = np.linalg.pinv(differences.T @ differences, hermitian=True, rtol=1e-10)
    return covariance / stats.gmean(np.diag(covariance)) if scaled else covariance


def unscaled_covariance():
    degrees = ADJACENCY.sum(axis=1)
    return np.linalg.pinv(np.diag(np.maximum(degrees, 1)) - ADJACENCY, hermitian=True, rtol=1e-10)


@cache
def _scaled_covariance():
    return oracles.besag_covariance(ADJACENCY, MEMBERS)


def leroux_ar1_covariance(values):
    """By area and then year: the first year is a Leroux field, and each later one adds another to ρ × the last."""
    leroux = values["rho"] * (np.diag(ADJACENCY.sum(axis=1)) - ADJACENCY) + (1 - values["rho"]) * np.eye(AREAS)
    innovations = np.eye(YEARS) - values["rho_time"] * np.eye(YEARS, k=-1)
    return values["sd"] ** 2 * _sum_to_zero(np.kron(leroux, innovations.T @ innovations))


def _along(function, length, values, scaled):
    sd, rho, phi = values.get("sd"), values.get("rho"), values.get("phi")
    degrees, same, steps = ADJACENCY.sum(axis=1), np.eye(length), np.arange(length) - (length - 1) / 2
    besag = _scaled_covariance() if scaled else unscaled_covariance()
    return {
        "iid": lambda: sd**2 * same,
        "rw1": lambda: sd**2 * walk_covariance(length, 1, scaled),
        "rw2": lambda: sd**2 * walk_covariance(length, 2, scaled) + values.get("line", 1000) * np.outer(steps, steps),
        "ar1": lambda: sd**2 * linalg.toeplitz(rho ** np.arange(length)),
        "besag": lambda: sd**2 * besag,
        "bym": lambda: values["sd_spatial"] ** 2 * besag + values["sd_iid"] ** 2 * same,
        "dean": lambda: sd**2 * (phi * besag + (1 - phi) * same),
        "bym2": lambda: sd**2 * (phi * besag + (1 - phi) * same),
        "leroux": lambda: sd**2 * _sum_to_zero(rho * (np.diag(degrees) - ADJACENCY) + (1 - rho) * same),
        "car": lambda: sd**2 * _sum_to_zero(np.diag(np.maximum(degrees, 1)) - rho * ADJACENCY),
    }[function]()


def covariance(term, values, rows=PANEL):
    """Return the covariance that a term, as written in a formula, gives the rows' predictors."""
    function, inside = term.rstrip(")").split("(")
    column, *rest = inside.split(", ")
    options = dict(part.split("=") for part in rest if "=" in part)
    scaled = options.get("scale", str(function not in ("bym", "dean"))) == "True"

    def between(function, column, values):
        length = {"area": AREAS, "year": YEARS, "sex": 2, "cause": 3}[column]
        return _along(function, length, values, scaled)[np.ix_(rows[column], rows[column])]

    if options.get("type") == "'ar1'":
        cells = rows["area"] * YEARS + rows["year"]
        return leroux_ar1_covariance(values)[np.ix_(cells, cells)]
    if "correlated" in options:
        groups = (values["root"] @ values["root"].T)[np.ix_(rows[options["by"]], rows[options["by"]])]
        return groups * between(function, column, values | {"sd": 1})
    if function == "interaction":
        space, time = {"1": ("iid", "iid"), "2": ("iid", "rw1"), "3": ("besag", "iid"), "4": ("besag", "rw1")}[
            options["type"]
        ]
        result = between(space, "area", values) * between(time, "year", {"sd": 1})
    else:
        result = between(function, column, values)
    if "by" in options:
        result = result * between("iid", options["by"], {"sd": 1})
    return result * np.outer(rows[options["slope"]], rows[options["slope"]]) if "slope" in options else result


def hyperparameters(term):
    if "'ar1'" in term:
        return ["sd", "rho", "rho_time"]
    extra = {"ar1": ["rho"], "leroux": ["rho"], "car": ["rho"], "dean": ["phi"], "bym2": ["phi"]}
    return (
        ["sd_spatial", "sd_iid"]
        if term.startswith("bym(")
        else [*["sd"] * ("correlated" not in term), *extra.get(term.split("(")[0], [])]
    )
