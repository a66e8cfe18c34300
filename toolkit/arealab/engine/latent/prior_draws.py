"""Drawing from a term's prior: whole, to simulate, or one step past its end, to forecast."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ..compiled import Array
from .blocks import Block, Values, walk_scale
from .gaussian import Gaussian, color
from .likelihoods import POISSON, counts
from .model import LatentModel
from .quadratic_expansion import quadratic_at
from .terms import AR1, STARTED_AR1, UNSCALED_SHAPES, WALK_ORDERS, Fields, TermKind


class PriorSampler:
    """Draws from one block, as the posterior of a model with no data."""

    def __init__(self, block: Block) -> None:
        nothing = np.zeros(0)
        self._model = model = LatentModel(
            design=sparse.csr_array((0, block.size)),
            likelihood=counts(POISSON, nothing, nothing, nothing),
            matrices=block.matrices,
            weights=lambda rho, _: (np.array(block.weigh({"rho": rho[0]})[0]), 0.0),
            constraints=block.constraints,
            grounds=block.grounds,
            start=nothing,
            steps=nothing,
            readout=block.basis,
        )
        self._quadratics = quadratic_at(model, nothing, model.likelihood.expand(nothing))

    def draw(self, rhos: Array, rng: np.random.Generator) -> Array:
        """Return one field for each ρ, in rows."""
        fields = rng.standard_normal((len(rhos), self._model.size))
        for rho in np.unique(rhos):
            root = Gaussian(self._model, self._quadratics, np.array([rho])).root
            fields[rhos == rho] = color(root, fields[rhos == rho])
        return self._model.read_out(fields)


def draw_term(
    kind: TermKind, fields: Fields, lengths: Sequence[int], values: Values, rng: np.random.Generator
) -> Array:
    """Draw a term once for each set of hyperparameters. The result has the term's axes after the first."""
    count = len(next(iter(values.values())))
    total = np.zeros((count, int(np.prod(lengths))))
    for part in kind.parts:
        unit = PriorSampler(fields.block(part.shapes, lengths)).draw(values.get("rho", np.zeros(count)), rng)
        total += np.sqrt(np.broadcast_to(part.variance(values), count))[:, None] * unit
    return total.reshape(count, *lengths)


def continue_series(
    kind: TermKind, fields: Fields, length: int, before: Array, last: Array, values: Values, rng: np.random.Generator
) -> Iterator[Array]:
    """Yield the steps that follow a series of `length` steps, given its last two by draw and copy.

    A walk's next step does not depend on its level or trend, so its constraints play no part. A
    walk or a stationary AR(1) looks the same backwards, so its second and first steps give those before the start.
    """
    (count, copies), shape = last.shape, kind.shapes[-1]
    across = dict.fromkeys(part.shapes[:-1] for part in kind.parts)
    samplers = [PriorSampler(fields.block(shapes, [copies])) for shapes in across if shapes]
    rhos = values["rho"] if shape == STARTED_AR1 else np.zeros(count)
    sd = values["sd"][:, None] / np.sqrt(walk_scale(length, WALK_ORDERS[shape]) if shape in UNSCALED_SHAPES else 1)
    while True:
        shock = sd * (sum(each.draw(rhos, rng) for each in samplers) if samplers else rng.standard_normal((count, 1)))
        if shape == AR1:
            rho = values["rho"][:, None]
            following = rho * last + np.sqrt(1 - rho**2) * shock
        elif shape == STARTED_AR1:
            following = values["rho_time"][:, None] * last + shock
        else:
            following = (last if WALK_ORDERS[shape] == 1 else 2 * last - before) + shock
        before, last = last, following
        yield following
