"""Building the engine's arrays from a formula, a table and a graph."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import sparse

from ..engine.compiled import Array
from ..engine.draws import Draws
from ..engine.families import Family
from ..engine.intrinsic import IntrinsicField
from ..engine.model import LatentModel
from ..errors import InputError, counted
from ..inputs.columns import Observations
from ..results.posterior import Posterior, Term
from . import terms
from .formula import Formula
from .hyperparameters import FIXED_PRIOR, Hyperparameter, assign_priors
from .levels import Geography
from .priors import MixingOnMap, Normal, Prior


class Assembly:
    """One model, laid out as x = (fixed effects, then each part of each term)."""

    def __init__(
        self, formula: Formula, fixed: pd.DataFrame, geography: Geography, priors: Mapping[str, Any] | None
    ) -> None:
        self.fixed = fixed
        self.kinds = [terms.TERMS[call.kind] for call in formula.terms]
        graph = geography.graph if any(kind.spatial for kind in self.kinds) else None
        self.field = None if graph is None else IntrinsicField(graph.matrix)
        defaults: dict[str, Prior] = dict.fromkeys(fixed.columns, FIXED_PRIOR)
        for call, kind in zip(formula.terms, self.kinds, strict=True):
            defaults |= {f"{call.name}.{name}": terms.DEFAULT_PRIORS[name] for name in kind.hyperparameters}
        self.priors = assign_priors(defaults, priors, self.field)
        self.hyperparameters = [Hyperparameter(*item) for item in list(self.priors.items())[fixed.shape[1] :]]
        normals = [cast(Normal, self.priors[name]) for name in fixed.columns]
        self.prior_means = np.array([prior.mean for prior in normals], dtype=float)
        self.prior_sds = np.array([prior.sd for prior in normals], dtype=float)

        self.terms: dict[str, Term] = {}
        self.structures = [terms.independent(self.prior_sds**2)]
        first = 0
        for call, kind in zip(formula.terms, self.kinds, strict=True):
            levels, starts = geography.levels[call.column], {}
            for part in kind.parts:
                starts[part], first = first, first + len(levels.ids)
                if part == terms.STRUCTURED and self.field is not None:
                    self.structures.append(terms.intrinsic(self.field))
                else:
                    self.structures.append(terms.independent(np.ones(len(levels.ids))))
            self.terms[call.name] = Term(levels, starts)
        self.size = first + fixed.shape[1]

    @cached_property
    def _ranks(self) -> Array:
        return np.array([structure.rank for structure in self.structures])

    def _weights(self, theta: Array) -> tuple[Array, float]:
        values = (float(item.value(score)) for item, score in zip(self.hyperparameters, theta, strict=True))
        variances = [1.0]
        for kind in self.kinds:
            variances += kind.variances(*[next(values) for _ in kind.hyperparameters])
        return 1 / np.array(variances), -float(self._ranks @ np.log(variances))

    def latent_model(self, family: Family, observations: Observations) -> LatentModel:
        """Return the model for the engine, with the rows in an order that their content decides."""
        rows = np.flatnonzero(observations.informative)
        covariates = self.fixed.to_numpy()
        keys = [*covariates.T, *observations, *(term.levels.codes for term in self.terms.values())]
        rows = rows[np.lexsort([key[rows] for key in keys])]
        blocks = [sparse.csr_array(covariates[rows])]
        for term in self.terms.values():
            entries = (np.ones(len(rows)), (np.arange(len(rows)), term.levels.codes[rows]))
            blocks += [sparse.csr_array(entries, shape=(len(rows), len(term.levels.ids)))] * len(term.starts)
        edges = np.cumsum([0] + [block.shape[1] for block in blocks])
        placements = [
            sparse.eye_array(block.shape[1], self.size, k=edge) for block, edge in zip(blocks, edges, strict=False)
        ]
        placed = list(zip(self.structures, placements, edges, strict=False))
        start, steps = np.array([item.start_and_step() for item in self.hyperparameters]).reshape(-1, 2).T
        lower, upper, size = (values[rows] for values in observations)
        return LatentModel(
            design=sparse.hstack(blocks, format="csr"),
            # The engine's field has mean zero, so the prior means of fixed effects go in the offset.
            likelihood=family.likelihood(lower, upper, size, covariates[rows] @ self.prior_means),
            matrices=[place.T @ structure.matrix @ place for structure, place, _ in placed],
            weights=self._weights,
            constraints=sparse.vstack([structure.constraints @ place for structure, place, _ in placed]),
            grounds=np.concatenate([structure.grounds + edge for structure, _, edge in placed]),
            start=start,
            steps=steps,
        )

    def parameters(self, draws: Draws) -> Array:
        """Return the fixed effects and hyperparameters, by chain and draw."""
        values = [item.value(draws.theta[..., [index]]) for index, item in enumerate(self.hyperparameters)]
        return np.concatenate([draws.precise + self.prior_means, *values], axis=-1)

    def posterior(self, draws: Draws) -> Posterior:
        """Attach names to the engine's draws."""
        return Posterior(list(self.priors), self.parameters(draws), draws.field, self.fixed.to_numpy(), self.terms)

    def notes(self) -> list[str]:
        """Say what the user would not guess about the graph and the priors."""
        notes = []
        if self.field is not None and len(self.field.sizes) > 1:
            notes.append(
                f"The graph has {counted(len(self.field.grounds), 'connected part')} and "
                f"{counted(np.sum(self.field.sizes == 1), 'island')}. The spatial effect sums to zero in each part, "
                "and an island is smoothed towards the overall mean."
            )
        for name, prior in self.priors.items():
            if isinstance(prior, MixingOnMap):
                u, alpha = prior.nominal.u, prior.nominal.alpha
                notes.append(
                    f"On this map the prior of {name} puts {prior.probability_below(u):.2f} below {u:g}, not the "
                    f"nominal {alpha:g}, because it is cut off just short of 1, as in R-INLA."
                )
        return notes


def require_information(observations: Observations, count: str) -> None:
    """Refuse a table in which no row says anything."""
    if not observations.informative.any():
        raise InputError(f"No row has both a count in {count!r} and a population above 0, so there is nothing to fit.")
