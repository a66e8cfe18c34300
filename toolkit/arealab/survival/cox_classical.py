"""The classical Cox model for one cause, and its test of proportional hazards."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..errors import InputError, require_choice
from ..inputs.columns import covariates
from ..inputs.columns.follow_up import FollowUp, follow_up
from .newton import Maximum, maximize
from .rank_tests import chi_square
from .regression import Design, Regression, design, reported
from .risk_sets import RiskSets

# No formula can make a column with a backtick in its name, so these clash with none.
TIME, EVENT, ENTRY, STRATUM = "`time`", "`event`", "`entry`", "`stratum`"
TRANSFORMS = ("rank", "km", "identity", "log")


@dataclass(frozen=True, eq=False, repr=False)
class CoxRegression(Regression):
    """Log hazard ratios, from the partial likelihood with the rule for `ties` that was asked for."""

    _model: Design
    _best: Maximum
    _title = "Cox regression"

    def proportional_hazards(
        self, transform: str = "rank", *, terms: bool = False, overall: bool = False
    ) -> pd.DataFrame:
        """Test whether each log hazard ratio has a trend over time, by the score test of R's `cox.zph`.

        Parameters
        ----------
        transform : {"rank", "km", "identity", "log"}
            The scale of time on which the trend is a line. Ranks are among all the exits, and tied times share one.
            R's default is "km", which is one minus the Kaplan-Meier curve.
        terms : bool
            Test each term of the formula, such as a factor with all its levels, and not each coefficient.
        overall : bool
            Add the row `GLOBAL`, which tests all the coefficients at once.

        Returns
        -------
        DataFrame
            The χ² `statistic` and `p_value`. A small one means that the hazard ratio changes with time. They are NaN
            where the events cannot show a trend. With `terms` or `overall`, there is also the `df`.
        """
        require_choice("transform", transform, TRANSFORMS)
        point, matrix = self._best.point, self._model.matrix
        times = _transformed(self._model.people, point.sets.cases, transform)
        times = (times - times.mean()) / (np.ptp(times) or np.inf)
        # The score for covariate-by-time interactions, and its variance adjusted for the estimated coefficients.
        score, cross, square = times @ point.residuals, point.information(times), point.information(times**2)
        variance = square - cross @ np.linalg.solve(point.information(), cross)
        centered = point.sets.centered(matrix.to_numpy())
        lengths = np.linalg.norm((matrix - matrix.mean())[point.sets.components >= 0], axis=0)
        loadings = point.values.T @ centered / np.where(lengths > 0, lengths, np.inf) / np.sqrt(len(matrix))

        def test(names: Sequence[str]) -> tuple[float, int]:
            axes, sizes, _ = np.linalg.svd(loadings[:, matrix.columns.get_indexer(names)], full_matrices=False)
            axes = axes[:, sizes > 1e-10]
            return chi_square(score @ axes, axes.T @ variance @ axes, 1e-13 * len(matrix))

        tested = list(self._by_term().items()) if terms else [(name, [name]) for name in matrix]
        labels, columns = zip(*tested, *[("GLOBAL", matrix.columns)] * overall, strict=True)
        table = pd.DataFrame(map(test, columns), list(labels), ["statistic", "df"])
        table["p_value"] = stats.chi2.sf(table["statistic"], table["df"])
        return table if terms or overall else table.drop(columns="df")

    def _by_term(self) -> dict[str, pd.Index]:
        """Name each term's coefficients: those that it adds to the terms before it."""
        found, left = {}, self.coefficients.index
        terms = sorted(self._model.terms, key=lambda term: sum(way != "literal" for _, way in term))
        for count, term in enumerate(terms[1:], 2):
            own = left.isin(covariates.fixed_effects(terms[:count], self._model.table).columns)
            found[":".join(text for text, _ in term)], left = left[own], left[~own]
        return found

    @cached_property
    def fitter(self) -> Any:
        """The same model as a fitted `CoxPHFitter` of lifelines, for its residuals, curves and plots.

        It is made when first asked for, and starts from our estimate. lifelines has only Efron's rule for ties, so it
        has that rule whatever `ties` is.
        """
        from lifelines import CoxPHFitter
        from lifelines.exceptions import ConvergenceError

        people, code, matrix, strata = self._model[:4]
        table = matrix.reset_index(drop=True).assign(**{TIME: people.exit, EVENT: people.outcome == code})
        if people.entry.any():
            table[ENTRY] = people.entry - (people.entry == 0)  # so that an event at 0 counts
        if self._model.stratified_by:
            table[STRATUM] = strata
        options = {"entry_col": ENTRY if ENTRY in table else None, "strata": STRATUM if STRATUM in table else None}
        best = self._best if self.ties == "efron" else maximize(RiskSets(people, code, strata, "efron"), matrix)
        start = best.estimates * matrix.std().to_numpy() if np.isfinite(best.estimates).all() else None
        try:
            return CoxPHFitter().fit(table, TIME, EVENT, initial_point=start, **options)
        except ConvergenceError as error:
            raise InputError(
                "lifelines cannot fit this model. Center its covariates, and drop any whose estimate is infinite."
            ) from error


def _transformed(people: FollowUp, cases: np.ndarray, transform: str) -> np.ndarray:
    """Return the time of each event on another scale, which all the strata share."""
    times = people.exit[cases]
    if transform == "rank":
        return stats.rankdata(people.exit)[cases]
    if transform == "km":
        distinct, places, events = np.unique(times, return_inverse=True, return_counts=True)
        return 1 - np.append(1, np.cumprod(1 - events / people.at_risk(distinct)))[places]
    if transform == "log" and not times.all():
        raise InputError("There is an event at time 0, which has no log. Use transform='rank' or 'km'.")
    return np.log(times) if transform == "log" else times


def cox(
    formula: str,
    data: pd.DataFrame,
    time: str,
    event: str,
    cause: Any = None,
    *,
    entry: str | None = None,
    strata: str | Sequence[str] | None = None,
    censored: Any = None,
    ties: str = "efron",
) -> CoxRegression:
    """Regress the hazard of one cause on covariates, with the other causes censored.

    Parameters
    ----------
    formula : str
        The covariates, such as `"age + sex"`.
    data, time, event, entry, censored
        As in `kaplan_meier`.
    cause : optional
        By default the only one, or else the cause 1.
    strata : str or list of str, optional
        Columns whose groups each get a baseline of their own: the remedy for hazards that are not proportional.
    ties : {"efron", "breslow"}
        The rule for events at the same time. Efron's is the more accurate, and is R's default. Breslow's is Stata's
        and SAS's.
    """
    model = design(formula, data, follow_up(data, time, event, entry, censored), cause, strata, ties)
    best = maximize(RiskSets(model.people, model.code, model.strata, ties), model.matrix)
    return CoxRegression(**reported(model, best, np.linalg.inv(best.point.information())), _model=model, _best=best)
