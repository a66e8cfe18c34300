"""Finding the directions along which a partial likelihood rises for ever.

It does so along d exactly if every case has the highest x · d in its risk set. Those are linear inequalities, so a
linear program settles what no threshold on the size of a coefficient can.
"""

import numpy as np
from scipy import optimize

from .risk_sets import RiskSets

TOLERANCE = 1e-9  # values of x · d that are closer than this, in standard deviations, are equal
MOST_NEW_CONSTRAINTS = 200


class RecessionCone:
    """The cone of those directions, for columns that are orthogonal and have unit variance."""

    def __init__(self, sets: RiskSets, values: np.ndarray) -> None:
        self._sets, self._values = sets, values
        self._pairs = np.empty((0, 2), int)  # of the many pairs of a case and a rival, those that have mattered

    def best_direction(self, objective: np.ndarray) -> np.ndarray | None:
        """Return the direction that goes farthest toward `aim`, or None if none goes that way at all."""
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
        """Return the infinity that a coefficient goes to, or NaN if the likelihood is as high with any value."""
        rises, falls = (self.best_direction(sign * objective) is not None for sign in (1, -1))
        return np.nan if rises == falls else np.inf if rises else -np.inf


def tied_groups(predictor: np.ndarray) -> np.ndarray:
    """Code the people by their x · d. Far along d, a case is compared only with those on its own level."""
    values, places = np.unique(predictor, return_inverse=True)
    return np.append(0, np.cumsum(np.diff(values) > TOLERANCE))[places]
