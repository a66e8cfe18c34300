"""The `Fit` of a Cox model, whose rows are people followed over time and not counts."""

import dataclasses
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..engine.compiled import Array
from ..engine.latent.cox_hazards import Timeline, timeline
from ..engine.latent.families import FAMILIES, Family
from ..errors import InputError
from ..inputs.columns.validation import Observations, numbers
from .fit import Fit
from .grouping import Standard
from .posterior import BASELINE
from .summaries import summarize


class CoxFit(Fit):
    """A `Fit` from `al.fit_cox`.

    `rates` and `predict` give each person's hazard where the baseline is at its average. `area_rates`, `map` and
    `explore` show each area's hazard ratio, its *frailty*, beside its observed over expected events, and `ranks`
    orders the areas by it.
    `criteria` takes one person as one observation.
    """

    @property
    def cause(self) -> Any:
        """The cause whose hazard this is."""
        return self._record.cause

    @property
    def edges(self) -> Array:
        """The edges of the baseline's intervals."""
        return np.array(self._record.edges)

    def hazard_ratios(self) -> pd.DataFrame:
        """Return the exponential of each fixed effect but the intercept."""
        names = pd.Index(self._posterior.fixed_names)
        ratios = np.exp(self._posterior.parameters[..., : len(names)])
        return self._marked(summarize([ratios], names, self.method == "mcmc").drop("Intercept"))

    def baseline(self, profile: pd.DataFrame | None = None) -> pd.DataFrame:
        """Return the hazard in each interval of time.

        Parameters
        ----------
        profile : DataFrame, optional
            One row of covariates, in which the area may be left out. By default a typical person: one whose
            log hazard is the average of everybody's.
        """
        if profile is None:
            people = np.flatnonzero(self._observations.informative)
            level = np.exp(self._posterior.mean_predictor(people)).reshape(-1, 1)
        elif not isinstance(profile, pd.DataFrame) or len(profile) != 1:
            raise InputError("profile must be a table of one row, such as data.iloc[[0]].")
        else:
            level = self._profile_draws(profile)
        hazards = (level * self._baseline_draws()).reshape(*self._posterior.parameters.shape[:2], -1)
        intervals = pd.IntervalIndex.from_breaks(self.edges, name=self._record.size)
        return self._marked(summarize([hazards], intervals, self.method == "mcmc"))

    @property
    def _family(self) -> Family:
        return FAMILIES["poisson"]

    def _require_counts(self, what: str) -> None:
        raise InputError(
            f"{what} is for counts, and this is a Cox model. For risks, use al.survival.predict_incidence. "
            "To compare groups or years, put them in the formula and use hazard_ratios()."
        )

    def _baseline_draws(self) -> Array:
        """Return the baseline's multiplier, by draw and interval."""
        if BASELINE not in self._posterior.terms:
            return np.ones((np.prod(self._posterior.parameters.shape[:2]), 1))
        return np.exp(self.draws(BASELINE))

    def _profile_draws(self, profiles: pd.DataFrame) -> Array:
        """Return each profile's hazard at the average baseline, by draw and profile."""
        fit = self
        if self.area is not None and self.area not in profiles:
            terms = {
                name: term for name, term in self._posterior.terms.items() if self.area not in term.levels.ids.names
            }
            fit = dataclasses.replace(self, _posterior=dataclasses.replace(self._posterior, terms=terms))
        return np.concatenate(fit._rows(profiles).rates(np.arange(len(profiles))))

    @cached_property
    def _timeline(self) -> Timeline:
        exits = numbers(self._table, self._record.size)
        entries = np.maximum(exits - self._observations.size, 0)
        return timeline(entries, exits, self._observations.lower == 1, self.edges)

    def _log_likelihood(self, rows: Array, predictors: Array, at_mean: bool = False) -> Array:
        baseline = np.log(self._baseline_draws())
        baseline = baseline.mean(axis=0, keepdims=True) if at_mean else baseline
        values = self._timeline.of(rows).log_likelihood(predictors.reshape(-1, len(rows)), baseline)
        return values.reshape(predictors.shape)

    def _moments(self, rows: Array, predictors: Array) -> tuple[Array, Array]:
        expected = self._timeline.of(rows).expected(predictors.reshape(-1, len(rows)), np.log(self._baseline_draws()))
        return expected.mean(axis=0), expected.mean(axis=0)

    def _frailty(self, positions: Array) -> Array:
        """Return draws of the log hazard ratio of some areas."""
        area, terms = self._require_areas().levels.ids, self._posterior.terms
        own = [name for name, term in terms.items() if term.levels.ids.name == area.name and term.slope is None]
        own = [name for name in own if terms[name].levels.ids.equals(area)]
        if not own:
            raise InputError(f"The model has no effect of place to map. Add a term such as bym2({area.name}).")
        return np.sum([self._posterior.effect(name, positions) for name in own], axis=0)

    def _area_draws(self, age: str | None = None, standard: Standard = "us2000") -> Iterator[Array]:
        if age is not None:
            raise InputError(
                "A Cox model's areas have hazard ratios, which are already adjusted for whatever is in the formula. "
                "Leave out age=, and put age in the formula."
            )
        return (np.exp(self._frailty(chunk)) for chunk in self._posterior.chunks(len(self._require_areas().levels.ids)))

    @cached_property
    def _area_observations(self) -> Observations:
        """Each person's events, and those that they would be expected to have in an average area."""
        codes, expected = self._require_areas().levels.codes, []
        for rows in self._posterior.chunks(len(codes)):
            expected.append(self._moments(rows, self._posterior.predictor(rows) - self._frailty(codes[rows]))[0])
        return self._observations._replace(size=np.concatenate(expected) * self._observations.informative)
