"""The result of every Bayesian fitter."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import arealab

from ..engine.compiled import Array
from ..engine.families import FAMILIES, Family
from ..errors import FitWarning, InputError, as_in_formula, require_between, require_choice, unknown, warn
from ..inputs.columns import Observations
from . import by_area, card, criteria
from .posterior import Posterior
from .record import Areas, Record
from .summaries import summarize, warn_if_out_of_scale

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model. It never changes, and every table that it returns is the caller's own.

    Tables have the columns `mean, sd, lower, median, upper`, where lower and upper bound a 95%
    interval, and after MCMC also `ess` and `r_hat`. All are computed draw by draw.
    """

    _record: Record
    _posterior: Posterior
    _observations: Observations
    _index: pd.Index
    _areas: Areas | None

    @property
    def formula(self) -> str:
        """The formula as it was given."""
        return self._record.formula

    @property
    def family(self) -> str:
        """The name of the family."""
        return self._record.family

    @property
    def method(self) -> str:
        """Either "laplace" or "mcmc"."""
        return self._record.method

    @property
    def seed(self) -> int:
        """The seed that reproduces the draws, even if none was given."""
        return self._record.seed

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt the fit."""
        return self._record.warnings

    @property
    def notes(self) -> tuple[str, ...]:
        """How suppressed counts, islands and the like were treated."""
        return self._record.notes

    @property
    def simulated(self) -> bool:
        """Whether the data came from `al.simulate`."""
        return self._record.simulated

    @property
    def terms(self) -> list[str]:
        """The latent terms, by the names that `effect` takes."""
        return list(self._posterior.terms)

    @property
    def area(self) -> str | None:
        """The column that holds the areas, if the fit knows of one."""
        return None if self._areas is None else self._areas.levels.ids.name

    def row_areas(self) -> pd.Series | None:
        """Return the area of each row of the data, spelt as in the graph, or None if `area` is."""
        if self._areas is None:
            return None
        return pd.Series(self._areas.levels.ids[self._areas.levels.codes], self._index)

    def summary(self) -> pd.DataFrame:
        """Return the fixed effects and the hyperparameters, by name."""
        return self._summary.copy()

    def rates(self) -> pd.DataFrame:
        """Return the rate of each row of the data: the inverse link of the predictor, without exposure.

        That is cases per person if the exposure is a population, a relative risk if it is an expected
        count, and a probability for the binomial.
        """
        return self._rates.copy()

    def effect(self, term: str, plus: str | None = None, *, part: str | None = None) -> pd.DataFrame:
        """Return one latent term by its ids, on the scale of the link.

        Parameters
        ----------
        term : str
            As written in the formula, such as `"bym2(area)"`.
        plus : str, optional
            A fixed effect to add, draw by draw.
        part : {"structured", "unstructured"}, optional
            One of the two parts that add up to a `bym2` term.
        """
        posterior, term = self._posterior, self._term_name(term)
        added: Any = 0
        if plus is not None:
            require_choice("fixed effect", plus, posterior.fixed_names)
            added = posterior.parameters[..., [posterior.names.index(plus)]]
        if part is not None:
            require_choice(f"part of {term} named", part, posterior.terms[term].starts)
        ids = posterior.terms[term].levels.ids
        chunks = (posterior.effect(term, positions, part) + added for positions in posterior.chunks(len(ids)))
        return summarize(chunks, ids, self.method == "mcmc")

    def exceedance(self, threshold: float) -> pd.Series:
        """Return P(rate > threshold) for each row of the data, with the threshold in the units of `rates`."""
        require_between("The threshold", threshold, -np.inf, np.inf)
        shares, highest = [], 0.0
        for rates in self._rate_draws():
            shares.append(np.mean(rates > threshold, axis=(0, 1)))
            highest = max(highest, rates.mean(axis=(0, 1)).max())
        warn_if_out_of_scale(threshold, highest)
        return pd.Series(np.concatenate(shares), self._index, name="exceedance")

    def area_rates(self, thresholds: float | Sequence[float] = ()) -> pd.DataFrame:
        """Return what the map shows: one row for each area, pooled over its rows by exposure.

        Parameters
        ----------
        thresholds : float or sequence of float
            For each, a column of that name holds P(rate > threshold).

        Returns
        -------
        DataFrame
            The area's `name`, `count`, `size`, `raw` rate and whether it is `suppressed`, and then
            the summary of its smoothed rate.
        """
        areas = self._require_areas()
        levels = np.atleast_1d(thresholds).tolist()
        for threshold in levels:
            require_between("The threshold", threshold, -np.inf, np.inf)
        shares = []

        def tallied() -> Iterator[Array]:
            for rates in by_area.rate_draws(self._posterior, self._family, self._observations, areas.levels):
                above = [np.mean(rates > threshold, axis=(0, 1)) for threshold in levels]
                shares.append(np.where(np.isnan(rates[0, 0]), np.nan, np.reshape(above, (-1, rates.shape[2]))))
                yield rates

        table = by_area.observed(self._observations, areas.levels).join(summarize(tallied(), areas.levels.ids, False))
        table.insert(0, "name", areas.names)
        return table.join(pd.DataFrame(np.hstack(shares).T, table.index, levels))

    def criteria(self) -> pd.Series:
        """Return `dic, p_d, waic, lmpl, mspe, aic, bic`, with a warning where one is unreliable.

        Lower is better, except for `lmpl`. AIC and BIC count `n_parameters`: every fixed effect and
        every level of a latent term. `p_waic` and `pareto_k_max` go with WAIC and LMPL.
        """
        table, doubts = self._criteria
        for message in doubts:
            warn(message, FitWarning)
        return table.copy()

    def diagnostics(self) -> pd.DataFrame:
        """Return the checks made on the method: each one's value, its limit, and whether it passed."""
        return pd.DataFrame(self._record.checks, columns=["check", "value", "limit", "passed"]).set_index("check")

    def draws(self, name: str | None = None) -> Array:
        """Return draws, one in each row, of anything in `summary`, of a latent term, or by default of the rates."""
        posterior = self._posterior
        if name is None:
            return np.concatenate(np.concatenate(list(self._rate_draws()), axis=2))
        if name in posterior.names:
            return posterior.parameters[..., posterior.names.index(name)].flatten()
        term = self._term_name(name, others=posterior.names)
        return np.concatenate(posterior.effect(term, np.arange(len(posterior.terms[term].levels.ids))))

    def to_arviz(self, log_likelihood: bool = True) -> Any:
        """Return the draws for ArviZ, with the pointwise log-likelihood unless that is turned off."""
        from .to_arviz import convert

        observations = self._observations if log_likelihood else None
        return convert(self._record, self._posterior, observations, self._index)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole fit, with its shapes, to one netCDF file that `al.load` reads."""
        from .storage import write

        write(path, (self._record, self._posterior, self._observations, self._index, self._areas))

    def map(self, shapes: Any = None, id: str | None = None, **options: Any) -> "Figure":
        """Draw raw and smoothed rates, their uncertainty and their exceedance. See `al.plots.fit_maps`."""
        return arealab.plots.fit_maps(self, shapes, id, **options)

    def explore(self, shapes: Any = None, id: str | None = None, **options: Any) -> Any:
        """Show the same maps as a linked widget. See `al.widgets.explore`."""
        return arealab.widgets.explore(self, shapes, id, **options)

    @property
    def shapes(self) -> Any:
        """The polygons that the graph came from, indexed by id, or None."""
        return None if self._areas is None or self._areas.shapes is None else self._areas.shapes.copy()

    def __repr__(self) -> str:
        return card.as_text(self._record, self._summary, len(self._index), *self._posterior.parameters.shape[:2])

    def _repr_html_(self) -> str:
        return card.as_html(self._record, self._summary, len(self._index), *self._posterior.parameters.shape[:2])

    @property
    def _family(self) -> Family:
        return FAMILIES[self.family]

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return summarize([self._posterior.parameters], pd.Index(self._posterior.names), self.method == "mcmc")

    @cached_property
    def _rates(self) -> pd.DataFrame:
        return summarize(self._rate_draws(), self._index, self.method == "mcmc")

    @cached_property
    def _criteria(self) -> tuple[pd.Series, list[str]]:
        return criteria.compute(self._posterior, self._family, self._observations)

    def _rate_draws(self) -> Iterator[Array]:
        for rows in self._posterior.chunks(len(self._index)):
            yield self._family.inverse_link(self._posterior.predictor(rows))

    def _term_name(self, written: str, others: Sequence[str] = ()) -> str:
        name = as_in_formula(written, self._posterior.terms)
        if name is None:
            raise unknown("term", written, [*self._posterior.terms, *others])
        return name

    def _require_areas(self) -> Areas:
        if self._areas is None:
            raise InputError("This fit does not know which column holds the areas. Fit it again with area=.")
        return self._areas


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote, in this or any earlier release.

    Parameters
    ----------
    path : path-like
        The netCDF file. Nothing in it is run.
    """
    from .storage import read

    return Fit(*read(path))


def require_fit(fit: Any) -> None:
    """Raise an `InputError` unless this is a `Fit`."""
    if not isinstance(fit, Fit):
        raise InputError(f"Expected the result of al.fit, but got a {type(fit).__name__}.")
