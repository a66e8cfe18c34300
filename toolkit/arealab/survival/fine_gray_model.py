"""Fine and Gray's regression of the risk of one cause.

It is Cox's model with one change: somebody who has another cause at T stays in the risk set, with the weight
G(t) / G(T), where G is the chance of being under observation: having entered, and not yet being censored.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listed
from ..explore.totals import groups, members
from ..inputs.columns import covariates
from ..inputs.columns.follow_up import FollowUp, follow_up
from ..inputs.columns.ids import spelling
from ..inputs.columns.validation import require_table
from .groups import asked_times
from .newton import Point, maximize
from .regression import Design, Regression, design, reported
from .risk_sets import RiskSets, Shares


@dataclass(frozen=True, eq=False, repr=False)
class FineGray(Regression):
    """Log ratios of the subdistribution hazard. A positive one means a higher cumulative incidence."""

    _model: Design
    _slopes: np.ndarray  # the coefficients, with large numbers for infinite ones
    _baselines: list[pd.Series]  # by stratum: the log cumulative hazard at each event, at the covariates' means
    _title = "Fine-Gray regression"

    def predict(self, new: pd.DataFrame, times: Any) -> pd.DataFrame:
        """Return the cumulative incidence of each row of `new`, with a column for each time.

        If the model has strata, `new` needs their columns too.
        """
        require_table(new)
        model, asked = self._model, asked_times(times)
        matrix = covariates.new_fixed_effects(model.terms, model.table, new)[model.matrix.columns]
        own = model.people.own_times(asked)
        logs = np.array([np.append(-np.inf, each)[each.index.searchsorted(own, "right")] for each in self._baselines])
        logs = logs[self._strata_of(new)] + ((matrix - model.matrix.mean()).to_numpy() @ self._slopes)[:, None]
        with np.errstate(over="ignore"):
            return pd.DataFrame(-np.expm1(-np.exp(logs)), new.index, asked)

    def _strata_of(self, new: pd.DataFrame) -> np.ndarray:
        def spelt(labels: pd.Index) -> list[tuple[str, ...]]:
            return [tuple(map(spelling, label if isinstance(label, tuple) else [label])) for label in labels]

        (codes, labels), known = groups(new, self._model.stratified_by), self._model.stratum_labels
        places = {label: place for place, label in enumerate(spelt(known))}
        found = np.array([places.get(label, -1) for label in spelt(labels)])
        if (found < 0).any():
            raise InputError(
                f"The fit has no baseline for the strata {listed(labels[found < 0])}: only {listed(known)}."
            )
        return found[codes]


def fine_gray(
    formula: str,
    data: pd.DataFrame,
    time: str,
    event: str,
    cause: Any = None,
    *,
    entry: str | None = None,
    strata: str | Sequence[str] | None = None,
    censored: Any = None,
    ties: str = "breslow",
) -> FineGray:
    """Regress the cumulative incidence of one cause on covariates (Fine and Gray 1999).

    Censoring and entry are assumed not to depend on the covariates. The result is that of `crr` in R's cmprsk, whose
    sandwich errors allow for the censoring having been estimated. That has no strata, delayed entry or Efron's ties.
    With any of them, the result is that of `finegray` and `coxph` in R's survival, whose sandwich errors take the
    weights as known.

    Parameters
    ----------
    formula, data, time, event, cause, entry, censored
        As in `al.survival.cox`.
    strata : str or list of str, optional
        Columns whose groups each get a baseline of their own, and their own estimate of the censoring.
    ties : {"breslow", "efron"}
        The rule for events at the same time.
    """
    model = design(formula, data, follow_up(data, time, event, entry, censored), cause, strata, ties)
    people, log_g = model.people, np.zeros(len(model.strata))
    as_cmprsk = ties == "breslow" and not model.strata.any() and not people.entry.any()
    for rows in members(model.strata):
        log_g[rows] = _log_uncensored(people) if as_cmprsk else _log_observed(people.of(rows), model.code)
    sets = RiskSets(people, model.code, model.strata, ties, log_g)
    best = maximize(sets, model.matrix)
    scores = _score_residuals(best.point) + (_censoring_correction(best.point) if as_cmprsk else 0)
    influence = np.linalg.solve(best.point.information(), scores.T)
    fields = reported(model, best, influence @ influence.T)
    return FineGray(**fields, _model=model, _slopes=best.reached, _baselines=_baselines(model, sets, best.reached))


def _censoring(people: FollowUp) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each person's place among the times of exit, and at those the number at risk and the share censored."""
    times, places = np.unique(people.exit, return_inverse=True)
    at_risk = people.at_risk(times)
    return places, at_risk, people.tally(times)[0] / at_risk


def _log_uncensored(people: FollowUp) -> np.ndarray:
    """Return log G just before each person's exit, by Kaplan and Meier's method with censoring as the event."""
    places, _, hazard = _censoring(people)
    return np.append(0, np.log1p(-hazard[:-1]).cumsum())[places]


def _log_observed(people: FollowUp, code: int) -> np.ndarray:
    """Return log G under delayed entry, up to a constant, from: number at risk ∝ survival × G (Geskus 2011)."""
    times, places = np.unique(people.exit, return_inverse=True)
    at_risk, exits = people.at_risk(times), people.tally(times)
    events = exits[1:].sum(axis=0)
    emptied = events == at_risk
    # Estimated survival is then 0, so later entrants cannot be weighted against those with a competing event.
    broken = emptied & (np.cumsum(events - exits[code]) > 0) & (exits[code].cumsum() < exits[code].sum())
    if broken.any():
        raise InputError(
            f"Everybody at risk at {times[broken][-1]:g} in one stratum or the whole cohort had an event then, so "
            "those who enter later cannot be weighted. Start later: drop the exits up to that time, and raise the "
            "earlier entries to it. Or use fewer strata."
        )
    log_alive = np.log1p(-events / at_risk * ~emptied).cumsum()
    return (np.log(at_risk) - np.append(0, log_alive[:-1]))[places]


def _compensators(point: Point, shares: Shares) -> np.ndarray:
    """Sum each person's covariates minus the risk set's mean over events, weighted by their share of the hazard."""
    return shares.expected(np.ones(len(point.means)))[:, None] * point.values - shares.expected(point.means)


def _score_residuals(point: Point) -> np.ndarray:
    """Return each person's score residual, treating the censoring weights as known."""
    cases, scores = point.sets.cases, -_compensators(point, point.shares)
    tied = [point.sets.strata[cases], point.sets.people.exit[cases]]  # they share Efron's several means equally
    scores[cases] += point.values[cases] - pd.DataFrame(point.means).groupby(tied).transform("mean").to_numpy()
    return scores


def _censoring_correction(point: Point) -> np.ndarray:
    """Return each person's extra term in the score from estimating G: ψ in Fine and Gray (1999).

    A censoring at time u lowers the weights, from u on, of everyone who had a competing event before u.
    """
    people, competing = point.sets.people, point.sets.after_competing_event(point.shares)
    places, at_risk, hazard = _censoring(people)
    changes = np.zeros((len(at_risk), point.values.shape[1]))
    np.add.at(changes, places, _compensators(point, competing))
    passed = competing.means(point.values) - competing.means(np.ones(len(places)))[:, None] * point.means
    np.subtract.at(changes, places[point.sets.cases], passed)
    per_loss = (changes.cumsum(axis=0) - changes) / at_risk[:, None]
    return (people.outcome == 0)[:, None] * per_loss[places] - (per_loss * hazard[:, None]).cumsum(axis=0)[places]


def _baselines(model: Design, sets: RiskSets, slopes: np.ndarray) -> list[pd.Series]:
    """Return each stratum's log cumulative baseline hazard, by Breslow's estimator."""
    steps = -sets.shares((model.matrix - model.matrix.mean()).to_numpy() @ slopes).log_totals
    times = model.people.exit[sets.cases]
    by_stratum = members(model.strata[sets.cases], len(model.stratum_labels))
    return [pd.Series(np.logaddexp.accumulate(steps[rows]), times[rows]) for rows in by_stratum]
