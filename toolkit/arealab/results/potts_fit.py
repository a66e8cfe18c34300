"""The `Fit` of a model with Potts selection: which class each coefficient is in."""

import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse, special

import arealab

from ..engine.compiled import Array
from ..engine.potts.predictive import log_marginals
from ..errors import InputError, listed, require_between
from ..inputs.columns.validation import require_table
from . import criteria
from .criteria import Criteria
from .panel_fit import PanelFit
from .parameter_names import indexed
from .pooling import Rows
from .posterior import CLASS, Levels
from .record import ALL

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SIGNS = ("no effect", "positive", "negative")
BY_MAP = ("theta", "theta_time", "alpha", "sigma")  # the parameters that each covariate has of its own
MOST_COMBINATIONS = 27


def class_term(covariate: str) -> str:
    """Name the term that holds a covariate's classes."""
    return f"{covariate}.{CLASS}"


class PottsFit(PanelFit):
    """A `Fit` from `al.fit_potts`.

    `effect` takes a varying covariate, and gives its coefficient by area and time. `map` and `explore` show
    where each has a positive effect, a negative one, or none. Tables are on the index of the data.
    """

    @property
    def varying(self) -> list[str]:
        """The covariates whose coefficients vary."""
        return [name for name, term in self._posterior.terms.items() if term.slope is not None]

    @property
    def groups(self) -> int:
        """The number of classes that have an effect."""
        return self._record.options["groups"]

    @property
    def linked(self) -> bool:
        """Whether each covariate has one space-time map of classes."""
        return self._record.options.get("linked", False)

    def matters(self, share: float = 0.0) -> pd.Series:
        """Return the probability that each covariate has an effect anywhere.

        Parameters
        ----------
        share : float
            Count only effects that cover more than this share of the areas at some time. With `p_off=0` a few
            stray cells nearly always have an effect, so ask for a share such as 0.05.
        """
        require_between("share", share, 0, 1, closed=True)
        found = [np.mean(self._extents[name][1:].sum(axis=0).max(axis=1) > share) for name in self.varying]
        return self._marked(pd.Series(found, pd.Index(self.varying, name="covariate"), name="p_matters"))

    def class_probabilities(self) -> pd.DataFrame:
        """Return P(γ = class), with a column for each covariate and class."""
        return self._by_row(self._shares[0], pd.RangeIndex(self.groups + 1, name="class"))

    def classes(self) -> pd.DataFrame:
        """Return the likeliest class, with a column for each covariate: 0 is no effect, and 1 has the highest mean."""
        return self._by_row(self._shares[0].argmax(axis=-1))

    def inclusion(self) -> pd.DataFrame:
        """Return the probability that each coefficient is in a class with an effect."""
        return self._by_row(1 - self._shares[0][..., 0])

    def sign_probabilities(self) -> pd.DataFrame:
        """Return the probabilities of "no effect", and of a class whose mean is "positive" or "negative"."""
        return self._by_row(self._shares[1], pd.Index(SIGNS, name="sign"))

    def signs(self) -> pd.DataFrame:
        """Return the likeliest of those three, as 0, 1 or −1."""
        return self._by_row(np.array([0, 1, -1])[self._shares[1].argmax(axis=-1)])

    def accuracy(self, truth: pd.DataFrame) -> pd.DataFrame:
        """Return the share of rows that `classes` gets right (the ACA), by time, for each covariate and for "all".

        Parameters
        ----------
        truth : DataFrame
            Like `classes`, such as a simulation's `truth["classes"]`.
        """
        right = self.classes() == self._true_classes(truth)
        table = right.groupby(self._time_axis.codes).mean().set_axis(self.times)
        table.insert(len(self.varying), "all", table.mean(axis=1), allow_duplicates=True)
        return self._marked(table)

    def map(self, shapes: Any = None, id: str | None = None, **options: Any) -> "Figure":
        """Draw the sign of each covariate's effect, by time. See `al.plots.effect_maps`."""
        return arealab.plots.effect_maps(self, shapes, id, **options)

    def explore(self, shapes: Any = None, id: str | None = None, **options: Any) -> Any:
        """Show the same with a slider for time. See `al.widgets.explore_effects`."""
        return arealab.widgets.explore_effects(self, shapes, id, **options)

    @property
    def _time_axis(self) -> Levels:
        walks = [term.axes[0] for term in self._posterior.terms.values() if term.function == "ar1"]
        return walks[0] if walks else Levels(pd.Index([ALL]), np.zeros(len(self._index), int))

    @property
    def _headline(self) -> list[str]:
        return [name for name in self._posterior.names if name.partition("[")[0] not in BY_MAP]

    @property
    def _periods(self) -> list[Any]:
        return list(self.times) if self._class_years > 1 and not self.linked else [ALL]

    @property
    def _class_years(self) -> int:
        """The number of classes that an area has for each covariate: one for each time, or one for all."""
        return len(self.times) if len(self._posterior.terms[self.varying[0]].axes) > 1 else 1

    def _true_classes(self, truth: pd.DataFrame) -> pd.DataFrame:
        if not isinstance(truth, pd.DataFrame) or not set(self.varying) <= set(truth):
            raise InputError(f"The truth must be a table of classes with the columns {listed(self.varying)}.")
        if not truth.index.equals(self._index):
            if not truth.index.is_unique or not self._index.isin(truth.index).all():
                raise InputError("The truth must have the index of the data, with one row for each of its rows.")
            truth = truth.loc[self._index]
        return truth[self.varying]

    def _by_class(self, kind: str, covariate: str) -> Array:
        """Return α or σ by draw, period and class, with 0 for class 0."""
        places = {name: place for place, name in enumerate(self._posterior.names)}
        classes = range(1, self.groups + 1)
        wanted = [[places[indexed(kind, covariate, period, each)] for each in classes] for period in self._periods]
        return np.pad(np.concatenate(self._posterior.parameters[..., wanted]), [(0, 0), (0, 0), (1, 0)])

    def _class_draws(self, covariate: str, cells: Array) -> tuple[Array, Array, Array]:
        """Return where in `_by_class` to find some cells: the draw, the period and the class."""
        classes = np.concatenate(self._posterior.effect(class_term(covariate), cells)).astype(int)
        return np.arange(len(classes))[:, None], cells % len(self._periods), classes

    @cached_property
    def _extents(self) -> dict[str, Array]:
        """For each covariate, the share of the areas that are in each class, by class, draw and time."""
        years, extents = self._class_years, dict.fromkeys(self.varying, np.zeros(1))
        for covariate in self.varying:
            cells = len(self._posterior.terms[covariate].levels.ids)
            for chunk in self._posterior.chunks(cells):
                classes, by_time = self._class_draws(covariate, chunk)[2], np.eye(years)[chunk % years]
                extents[covariate] = extents[covariate] + [
                    (classes == each) @ by_time for each in range(self.groups + 1)
                ]
        return {name: counts / counts.sum(axis=0) for name, counts in extents.items()}

    @cached_property
    def _shares(self) -> tuple[Array, Array]:
        """The probability of each class, and of each of `SIGNS`, by covariate and cell of the grid."""

        def tallies(covariate: str) -> Iterator[Array]:
            means = self._by_class("alpha", covariate)
            for cells in self._posterior.chunks(len(self._posterior.terms[covariate].levels.ids)):
                places = self._class_draws(covariate, cells)
                events = [*(places[2] == each for each in range(self.groups + 1)), places[2] == 0]
                yield np.mean([*events, means[places] > 0, means[places] < 0], axis=1).T

        shares = np.array([np.vstack(list(tallies(covariate))) for covariate in self.varying])
        return shares[..., : -len(SIGNS)], shares[..., -len(SIGNS) :]

    def _by_row(self, values: Array, inner: pd.Index | None = None) -> pd.DataFrame:
        codes, outer = self._posterior.terms[self.varying[0]].levels.codes, pd.Index(self.varying, name="covariate")
        columns = outer if inner is None else pd.MultiIndex.from_product([outer, inner])
        return self._marked(pd.DataFrame(values.swapaxes(0, 1)[codes].reshape(len(codes), -1), self._index, columns))

    @cached_property
    def _criteria(self) -> Criteria:
        posterior, shares = self._posterior, self._shares[0]
        others = sum(len(term.levels.ids) for term in posterior.row_terms.values() if term.slope is None)
        count = len(posterior.fixed_names) + others + np.sum(1 - shares[..., 0])
        left_out = self._log_marginals if self._class_years == len(self.times) else None
        return criteria.compute(posterior, self._observations, self._log_likelihood, self._moments, count, left_out)

    def _log_marginals(self, rows: Array, predictors: Array) -> Array:
        """Return some rows' log-likelihood with their own coefficients and classes integrated out.

        The sum over classes grows exponentially, so it covers only the covariates that most often have an effect.
        """
        count, terms = self.groups + 1, self._posterior.terms
        summed = self.inclusion().mean().nlargest(max(int(np.log(MOST_COMBINATIONS + 0.5) / np.log(count)), 1)).index
        means, variances, choices = predictors.copy(), np.zeros_like(predictors), []
        for name in self.varying:
            slope, cells = terms[name].slope, terms[name].levels.codes[rows]
            assert slope is not None
            draws, periods, classes = self._class_draws(name, cells)
            means -= slope.values[rows] * np.concatenate(self._posterior.effect(name, cells))
            tables = self._by_class("alpha", name), self._by_class("sigma", name)
            if name in summed:
                shifts, sds = (np.moveaxis(table[:, periods], -1, 0) * slope.values[rows] for table in tables)
                choices.append(list(zip(self._log_priors(name, cells), shifts, sds**2, strict=True)))
            else:
                means += slope.values[rows] * tables[0][draws, periods, classes]
                variances += (slope.values[rows] * tables[1][draws, periods, classes]) ** 2
        likelihood, total = self._family.likelihood(*(values[rows] for values in self._observations)), -np.inf
        for combination in itertools.product(*choices):
            prior, shift, spread = map(sum, zip(*combination, strict=True))
            values = log_marginals(
                likelihood, predictors.mean(axis=0), (means + shift).T.copy(), (variances + spread).T.copy()
            )
            total = np.logaddexp(total, prior + values.T)
        return total + likelihood.levels * (likelihood.rows[:, 0] == likelihood.rows[:, 1]) + likelihood.constants()

    def _log_priors(self, covariate: str, cells: Array) -> Array:
        """Return the log probability of each class given the neighbors' classes, by class, draw and cell."""
        options, years, adjacency = self._record.options, self._class_years, self._require_areas().adjacency
        assert adjacency is not None
        weights = adjacency.astype(float).sorted_indices()
        weights.data[:] = options["weights"] or 1
        graphs = {"theta": sparse.kron(weights, sparse.eye_array(years), "csr")}
        if self.linked:
            adjacent = sparse.eye_array(years, k=1) + sparse.eye_array(years, k=-1)
            graphs["theta_time"] = sparse.kron(sparse.eye_array(weights.shape[0]), adjacent, "csr")
        odds = np.array(options["kappa"])[:, None, None]
        for kind, graph in graphs.items():
            links = sparse.csc_array(graph[cells])
            around = np.flatnonzero(np.diff(links.indptr))
            classes, pull = self._class_draws(covariate, around)[2], options[kind]
            if pull is None:
                by_period = [self.draws(indexed(kind, covariate, each)) for each in self._periods]
                pull = np.column_stack(by_period)[:, cells % len(by_period)]
            odds = odds + [pull * ((classes == each) @ links[:, around].T) for each in range(self.groups + 1)]
        if self.linked:  # a class that no area has at some time is outside its window
            odds[1:][self._extents[covariate][1:, :, cells % years] == 0] = -np.inf
        return special.log_softmax(odds, axis=0)

    def _rows(self, new: pd.DataFrame | None = None, sized: bool = False, seed: int | None = None) -> Rows:
        if new is None:
            return super()._rows()
        require_table(new)
        self._require_known_times(new)
        slopes = dict(term.slope for term in self._posterior.terms.values() if term.slope is not None)
        columns = self._new_covariates(self._record.options["varying"], new, pd.DataFrame(slopes))
        known = {str(name): values.to_numpy() for name, values in columns.items()}
        return super()._rows(new.assign(**known), sized, seed)._replace(table=new)
