"""Detecting monotone likelihood: directions along which the partial likelihood never stops rising.

A direction d is one of these exactly if every case has the highest x · d in its risk set. Those are linear
inequalities, so a linear program gives an exact answer, which no threshold on the size of a coefficient can.
"""

import numpy as np
from scipy import optimize

from .risk_sets import RiskSets

TOLERANCE = 1e-9  # values of x · d that are closer than this, in standard deviations, are equal
MOST_NEW_CONSTRAINTS = 200


class RecessionCone:
    """The directions of monotone likelihood. The columns `values` must be orthogonal, with unit variance."""

    def __init__(self, sets: RiskSets, values: np.ndarray) -> None:
        self._sets, self._values = sets, values
        self._pairs = np.empty((0, 2), int)  # (case, person at risk) constraints, added as they are violated

    def best_direction(self, objective: np.ndarray) -> np.ndarray | None:
        """Return the direction d in the cone that maximizes `objective` · d, or None if that is never positive."""
        values, cases, objective = self._values, self._sets.cases, objective / max(np.linalg.norm(objective), 1e-300)
        while True:
            gaps = values[self._pairs[:, 1]] - values[self._pairs[:, 0]]
            options = {"primal_feasibility_tolerance": 1e-10}
            direction = optimize.linprog(-objective, gaps, np.zeros(len(gaps)), bounds=(-1, 1), options=options).x
            if direction is None or objective @ direction < 1e-7:
                return None
            predictor = values @ direction
            highest = self._sets.highest(predictor)
            violations = predictor[highest] - predictor[cases]
            worst = np.argsort(-violations)[: min(MOST_NEW_CONSTRAINTS, np.sum(violations > TOLERANCE))]
            pairs = np.unique(np.vstack([self._pairs, np.column_stack([cases, highest])[worst]]), axis=0)
            if len(pairs) == len(self._pairs):
                return direction
            self._pairs = pairs

    def limit(self, objective: np.ndarray) -> float:
        """Return +inf or -inf if a coefficient diverges that way, or NaN if the likelihood leaves it undetermined."""
        rises, falls = (self.best_direction(sign * objective) is not None for sign in (1, -1))
        return np.nan if rises == falls else np.inf if rises else -np.inf


def tied_groups(predictor: np.ndarray) -> np.ndarray:
    """Group people by equal x · d. In the limit along d, a case is compared only with its own group."""
    values, places = np.unique(predictor, return_inverse=True)
    return np.append(0, np.cumsum(np.diff(values) > TOLERANCE))[places]
