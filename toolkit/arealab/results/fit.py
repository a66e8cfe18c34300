"""The result of every Bayesian fitter."""

import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

import arealab

from ..engine.compiled import Array
from ..engine.latent.families import FAMILIES, Family
from ..engine.latent.terms import Fields
from ..errors import (
    FitWarning,
    InputError,
    as_in_formula,
    require_between,
    require_choice,
    require_whole,
    unknown,
    warn,
)
from ..inputs.columns import covariates, validation
from ..inputs.columns.validation import Observations
from . import by_area, criteria, display, forecast, pooling, reliability
from .criteria import Criteria
from .grouping import Source, Standard
from .pooling import Rows
from .posterior import Levels, Posterior
from .ranks_and_changes import Verbs
from .record import Areas, Record
from .summaries import summarize, summarize_with_events, warn_if_out_of_scale

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Verbs):
    """A fitted model. It never changes, and every table that it returns is the caller's own.

    Tables have the columns `mean, sd, lower, median, upper`, where lower and upper bound a 95%
    interval, and after MCMC also `ess` and `r_hat`. All are computed draw by draw.
    """

    _record: Record
    _posterior: Posterior
    _observations: Observations
    _table: pd.DataFrame
    _areas: Areas | None
    _from_file: bool = False
    _origin: "Fit | None" = None  # the fit whose draws these are, if they were reweighted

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

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the table that was fitted, without any shapes."""
        return self._marked(self._table.copy())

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
        return self._marked(self._rates.copy())

    def effect(self, term: str, plus: str | None = None, *, part: str | None = None) -> pd.DataFrame:
        """Return one latent term by its ids, on the scale of the link.

        With `by=` the index is the group and then the id, and for an interaction the area and then the time.

        Parameters
        ----------
        term : str
            As written in the formula, such as `"bym2(area)"`.
        plus : str, optional
            A fixed effect to add, draw by draw: for a term with `slope=trend`, `"trend"` gives each area's whole trend.
        part : {"structured", "unstructured"}, optional
            One of the two parts that add up to a `bym`, `dean` or `bym2` term.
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
        return self._marked(summarize(chunks, ids, self.method == "mcmc"))

    def exceedance(self, threshold: float) -> pd.Series:
        """Return P(rate > threshold) for each row of the data, with the threshold in the units of `rates`."""
        require_between("The threshold", threshold, -np.inf, np.inf)
        shares, highest = [], 0.0
        for rates in self._rate_draws():
            shares.append(np.mean(rates > threshold, axis=(0, 1)))
            highest = max(highest, rates.mean(axis=(0, 1)).max())
        warn_if_out_of_scale(threshold, highest)
        return pd.Series(np.concatenate(shares), self._index, name="exceedance")

    def area_rates(
        self, thresholds: float | Sequence[float] = (), age: str | None = None, standard: Standard = "us2000"
    ) -> pd.DataFrame:
        """Return what the map shows: one row for each area, pooled over its rows by exposure.

        Parameters
        ----------
        thresholds : float or sequence of float
            For each, a column of that name holds P(rate > threshold).
        age, standard : optional
            A column of bands, and a standard as in `standardize`. The rates are then age-adjusted, and still per
            person. So is `raw`, which is empty where a band has no rows, no people or a suppressed count.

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
        chunks = ((rates, [rates > level for level in levels]) for rates in self._area_draws(age, standard))
        smoothed = summarize_with_events(chunks, areas.levels.ids, levels)
        table = by_area.observed(self._area_observations, areas.levels).join(smoothed)
        if age is not None:
            table["raw"] = by_area.directly_adjusted(self._rows(), areas.levels, age, standard)
        table.insert(0, "name", areas.names)
        return self._marked(table)

    def predict(self, new: pd.DataFrame | None = None, what: str = "rate", *, seed: int | None = None) -> pd.DataFrame:
        """Predict rows that have no count: missing cells, or future years.

        Past its last year a time term goes on by its own rule, with new random steps in every draw, so the
        intervals widen. A new level of `iid` or of `by=` is drawn from the term's prior.

        Parameters
        ----------
        new : DataFrame, optional
            With every column on the right of the formula. By default, the fit's own rows whose count is
            missing or suppressed.
        what : {"rate", "count"}
            The underlying rate, as in `rates`, or the count that would be seen, which also needs the exposure or
            trials. Only the second includes chance, so it is the one to check against what happened. The fit's
            own suppressed counts stay within their bounds.
        seed : int, optional
            By default the fit's.

        Returns
        -------
        DataFrame
            On the index of the rows.
        """
        require_choice("outcome", what, pooling.OUTCOMES)
        if what == "count" or new is None:
            self._require_counts("Predicting counts or missing cells")
        rows, rng = self._rows(new, what == "count", seed), np.random.default_rng(self._seed(seed))
        wanted = np.flatnonzero(np.isnan(rows.observations.counts))
        if len(wanted) == 0:
            raise InputError("Every row of the fit has a count. Give the rows to predict, or use rates().")
        pieces = (wanted[chunk] for chunk in rows.posterior.chunks(len(wanted)))
        draws = (rows.rates(piece) if what == "rate" else rows.counts(piece, rng, True) for piece in pieces)
        return self._marked(summarize(draws, rows.table.index[wanted], self.method == "mcmc"))

    def aggregate(
        self,
        by: str | Sequence[str] | None = None,
        what: str = "rate",
        *,
        new: pd.DataFrame | None = None,
        population: str | None = None,
        per: float = 1,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Pool rows into larger groups, such as regions or years, draw by draw.

        Parameters
        ----------
        by : str or list of str, optional
            Columns of the table, whether or not the model uses them. By default, all rows together.
        what : {"rate", "count"}
            The mean of the rates, weighted by exposure, or the posterior predictive total of the counts.
        new, seed
            Rows to pool in place of the fit's own, as in `predict`.
        population : str, optional
            A column to weigh the rates by, in place of the exposure.
        per : float
            Give rates per this many.
        """
        self._require_counts("aggregate")
        rows = self._rows(new, population is None or what == "count", seed)
        return self._marked(pooling.aggregate([rows], by, what, population, per, self._seed(seed)))

    def standardize(
        self,
        age: str,
        by: str | Sequence[str] | None = None,
        *,
        standard: Standard = "us2000",
        strata: str | Sequence[str] | None = None,
        new: pd.DataFrame | None = None,
        population: str | None = None,
        per: float = 100_000,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Return age-adjusted rates, standardized in every draw. The fit's exposure should be a population.

        Parameters
        ----------
        age, by, standard, strata, per
            As in `al.standardize`. A band with nobody in it is no obstacle, since the model gives it a rate.
            A band that a group has no row for is predicted. If the model cannot do that, the group has no rate.
        new, population, seed
            As in `aggregate`.
        """
        self._require_counts("standardize")
        source = Source({(): self}, [self._rows(new, population is None, seed)], population=population, seed=seed)
        return self._marked(source.standardize(age, by, standard, strata, per))

    def criteria(self) -> pd.Series:
        """Return `dic, p_d, waic, lmpl, mspe, aic, bic`, with a warning where one is unreliable.

        Lower is better, except for `lmpl`. AIC and BIC count `n_parameters`: every fixed effect and
        every level of a latent term, once where terms share their levels.
        `p_waic` and `pareto_k_max` go with WAIC and LMPL.
        """
        table, doubts, _ = self._criteria
        for message in doubts.values():
            warn(message, FitWarning)
        return table.copy()

    def with_priors(
        self,
        priors: Mapping[str, Any],
        *,
        reuse: bool = True,
        workers: int | None = None,
        progress: bool | Callable[[str, int, int], None] = True,
        stop: threading.Event | None = None,
        warn: bool = True,
    ) -> "Fit":
        """Return the same model under other priors, reusing the work done.

        If the posterior moves only a little, the draws are reweighted, and a note says so. Otherwise the model is
        fitted afresh, with the same options and seed.

        Parameters
        ----------
        priors : dict
            As in `al.fit`, such as `{"bym2(area).sd": al.priors.PC(0.2, 0.01)}`. The other priors stay as they are.
        reuse : bool
            If false, always fit afresh.
        workers, progress, stop, warn
            As in `al.fit`.
        """
        change = import_module("arealab.models.other_priors").with_priors
        return cast(Fit, change(self, priors, reuse, workers=workers, progress=progress, stop=stop, warn=warn))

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
        return convert(self._record, self._posterior, observations, self._index, self._log_likelihood)

    def save(self, path: str | os.PathLike[str], *, minimal: bool | None = None) -> None:
        """Write the whole fit, with its table and shapes, to one netCDF file that `al.load` reads.

        A save that fails raises an `OSError`, and leaves any old file as it was.

        Parameters
        ----------
        path : path-like
            The file.
        minimal : bool, optional
            If true, leave out the table's index and the columns that the model does not use. If false, keep them.
            By default they are kept, with a warning if the rows are people.
        """
        from .privacy import to_write
        from .storage import write

        fit = to_write(self, minimal)
        write(path, (fit._record, fit._posterior, fit._observations, fit._table, fit._areas))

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
        return self._card(display.as_text)

    def _repr_html_(self) -> str:
        return self._card(display.as_html)

    def _card(self, write: Callable[..., str]) -> str:
        chains, draws = self._posterior.parameters.shape[:2]
        return write(self._record, self._summary.loc[self._headline], len(self._index), chains, draws)

    @property
    def _headline(self) -> list[str]:
        """The rows of the summary that the card shows."""
        return self._posterior.names

    @property
    def _family(self) -> Family:
        return FAMILIES[self.family]

    @property
    def _index(self) -> pd.Index:
        return self._table.index

    def _seed(self, seed: int | None) -> int:
        if seed is not None:
            require_whole("seed", seed, 0)
        return self.seed if seed is None else seed

    def _rows(self, new: pd.DataFrame | None = None, sized: bool = False, seed: int | None = None) -> Rows:
        """Return the fit's own rows, or `new` ones. The exposure of new rows is read only if `sized`."""
        if new is None:
            return Rows(self._posterior, self._family, self._table, self._observations)
        validation.require_table(new)
        record = self._record
        if record.fixed is None:
            raise InputError("This fit was saved without its table, so it cannot predict new rows. Fit it again.")
        known = pd.DataFrame(self._posterior.covariates, columns=self._posterior.fixed_names)
        fixed = self._new_covariates(record.fixed, new, known).to_numpy()
        fields = Fields(None if self._areas is None else self._areas.adjacency)
        posterior = forecast.extend(self._posterior, new, fixed, fields, self.area, self._seed(seed))
        size = record.size if sized else None
        empty = pd.DataFrame(
            {record.count: np.nan} | ({size: validation.column(new, size).array} if size else {}), new.index
        )
        observations = validation.observations(empty, record.count, size, self._family.bounded)
        return Rows(posterior, self._family, new, observations)

    def _new_covariates(self, terms: covariates.FixedTerms, new: pd.DataFrame, known: pd.DataFrame) -> pd.DataFrame:
        """Build the design matrix of new rows, with the same columns as `known`, that of the fit's own rows."""
        if self._from_file:
            covariates.require_harmless(terms, self._table.columns)
        return covariates.new_fixed_effects(terms, self._table, new, known if self._from_file else None)[known.columns]

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return summarize([self._posterior.parameters], pd.Index(self._posterior.names), self.method == "mcmc")

    @cached_property
    def _rates(self) -> pd.DataFrame:
        chunks = self._posterior.chunks(len(self._index), small=True)
        return summarize(chunks, self._index, self.method == "mcmc", self._rows().rates)

    @cached_property
    def _criteria(self) -> Criteria:
        family = FAMILIES.get(self.family)  # a Cox model has none
        return criteria.compute(self._posterior, self._observations, self._log_likelihood, self._moments, family=family)

    def _require_counts(self, what: str) -> None:
        """Do nothing here. A Cox fit overrides this to refuse `what`, which makes sense only for counts."""

    def _log_likelihood(self, rows: Array, predictors: Array, at_mean: bool = False) -> Array:
        """Return some rows' log-likelihood in each draw. With `at_mean`, other parameters are at their means."""
        dispersion = np.mean(self._posterior.dispersion) if at_mean else self._posterior.dispersion
        return criteria.pointwise(self._family, self._observations, rows, predictors, dispersion)

    def _moments(self, rows: Array, predictors: Array) -> tuple[Array, Array]:
        """Return the posterior mean of some rows' expected counts, and the variance of a count there."""
        rates = self._family.inverse_link(predictors).reshape(-1, len(rows)).mean(axis=0)
        sizes = self._observations.size[rows]
        return rates * sizes, self._family.variance(rates, sizes, np.mean(self._posterior.dispersion))

    def _source(self, what: str) -> Source:
        self._require_counts(what)
        return Source({(): self}, [self._rows()])

    def _area_levels(self) -> Levels:
        return self._require_areas().levels

    def _area_draws(self, age: str | None = None, standard: Standard = "us2000") -> Iterator[Array]:
        if age is None:
            return by_area.rate_draws(self._rows(), self._area_levels())
        return super()._area_draws(age, standard)

    def _sizes(self) -> Array:
        return np.nan_to_num(self._area_observations.size)

    @property
    def _fewest_people(self) -> float:
        return reliability.FEWEST_PEOPLE * reliability.has_populations(self._record, self._observations)

    def _row_flags(self, min_population: float, min_precision: float) -> pd.DataFrame:
        return reliability.flags(self._rates, self._small_rows(min_population), min_precision)

    def _small_rows(self, min_population: float) -> Array:
        return self._observations.size < min_population

    @property
    def _area_observations(self) -> Observations:
        return self._observations

    def _rate_draws(self) -> Iterator[Array]:
        return map(self._rows().rates, self._posterior.chunks(len(self._index)))

    def _term_name(self, written: str, others: Sequence[str] = ()) -> str:
        name = as_in_formula(written, self._posterior.terms)
        if name is None:
            raise unknown("term", written, [*self._posterior.terms, *others])
        return name

    def _require_areas(self) -> Areas:
        if self._areas is None:
            raise InputError("This fit does not know which column holds the areas. Fit it again with area=.")
        return self._areas


def require_fit(fit: Any) -> None:
    """Raise an `InputError` unless this is a `Fit`."""
    if not isinstance(fit, Fit):
        raise InputError(f"Expected a Fit, from al.fit or one of its relatives, but got a {type(fit).__name__}.")
