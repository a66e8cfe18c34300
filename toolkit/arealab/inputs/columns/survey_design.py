"""A survey's design: its weights, strata and clusters, and the variance that they give a weighted mean."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, listed
from .cells import cell_codes, names
from .ids import distinct, loose_spelling, spelling
from .validation import column, numbers, refuse_empty, refuse_rows


class Design(NamedTuple):
    """Each row's weight and cluster, and each cluster's stratum."""

    weights: np.ndarray
    clusters: np.ndarray
    strata: np.ndarray

    def variances(self, scores: np.ndarray, domains: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the variance of each domain's total score, and its degrees of freedom.

        Clusters are taken as drawn with replacement within strata, and one with no row in a domain counts as 0 there.
        """
        pairs = cell_codes([domains, self.clusters], len(scores))
        firsts, totals = np.unique(pairs, return_index=True)[1], np.bincount(pairs, scores)
        domains, strata = domains[firsts], self.strata[self.clusters[firsts]]
        cells = cell_codes([domains, strata], len(firsts))
        firsts = np.unique(cells, return_index=True)[1]
        sizes = np.bincount(self.strata)[strata[firsts]]
        by_stratum = (np.bincount(cells, totals**2) - np.bincount(cells, totals) ** 2 / sizes) * sizes / (sizes - 1)
        degrees = np.bincount(domains, minlength=count) - np.bincount(domains[firsts], minlength=count)
        return np.bincount(domains[firsts], np.maximum(by_stratum, 0), count), degrees


def read_weights(data: pd.DataFrame, weights: str | None) -> np.ndarray:
    """Return checked weights, which are 1 if there is no column."""
    if weights is None:
        return np.ones(len(data))
    values = numbers(data, weights)
    fix = "A weight is how many people a row stands for. Correct these."
    refuse_rows(data[weights], values < 0, "is negative", fix)
    refuse_rows(data[weights], ~np.isfinite(values), "is empty or infinite", "Fill it in, or drop those rows.")
    if not values.any():
        raise InputError(f"Every weight in {weights!r} is 0. Check that it is the right column.")
    return values


def _id_codes(data: pd.DataFrame, name: Any) -> np.ndarray:
    """Return codes for strata or clusters. Where files were joined, 1, 1.0, "1" and "01" are one id."""
    values = column(data, name)
    refuse_empty(values)
    codes, ids = distinct(values, f"Column {name!r}")
    if len({isinstance(each, str) for each in data[name].unique()}) == 1:
        return codes
    return pd.factorize(ids.map(spelling).map(loose_spelling))[0][codes]


def _first_stage(stratum_codes: np.ndarray, stages: dict[Any, np.ndarray]) -> np.ndarray:
    """Return codes for the primary sampling units. The variance between them includes that of the later stages."""
    within = {name: cell_codes([stratum_codes, codes], len(stratum_codes)) for name, codes in stages.items()}
    # A column that only repeats the strata is no stage.
    first, *later = [name for name, codes in within.items() if codes.max() > stratum_codes.max()] or list(within)
    units = within[first]
    for name in later:
        if within[name].max() < units.max() == cell_codes([units, within[name]], len(units)).max():
            raise InputError(
                f"Each {first!r} lies within one {name!r}, so clusters= seems to list the stages in the wrong order. "
                f"Put {name!r} first, or leave it out if it is only a number within each {first!r}."
            )
    return units


def read_design(data: pd.DataFrame, weights: str | None, strata: Any, clusters: Any) -> Design:
    """Read the design. Clusters are the primary sampling units, nested in strata. With none, each row is a cluster."""
    stratum_codes = cell_codes([_id_codes(data, name) for name in names(strata)], len(data))
    stages = {name: _id_codes(data, name) for name in names(clusters)}
    units = _first_stage(stratum_codes, stages) if stages else np.arange(len(data))
    firsts = np.unique(units, return_index=True)[1]
    if (lonely := np.bincount(stratum_codes[firsts])[stratum_codes] == 1).any():
        unit = "cluster" if names(clusters) else "row"
        if not names(strata):
            raise InputError(f"The survey has only one {unit}, so its variance cannot be estimated.")
        labels = data[names(strata)][lonely].drop_duplicates().astype(str).agg(", ".join, axis=1)
        raise InputError(
            f"Each of the strata {listed(labels)} has only one {unit}, so its variance cannot be estimated. Merge it "
            "with a similar stratum. To study part of a survey, keep the whole table, and empty the other outcomes."
        )
    return Design(read_weights(data, weights), units, stratum_codes[firsts])
