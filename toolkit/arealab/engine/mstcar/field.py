"""The joint update of the field and the log-rates, over all the years and groups of an area at once.

The field must go on summing to zero in each part of the map. In the largest part an area can gain δ *alone*: the
part gives up δ/n everywhere, and the intercepts take that on, which leaves its other areas' rates as they were.
Elsewhere areas move in *pairs*, one gaining what the other loses. An island is free.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import Array, kernel, summing_kernel
from ..linalg import banded
from .log_rates import Cells, keep_area, marginal, try_area
from .model import Map, Model, State, add_roughness

LANES = 56  # a power of 2 would send every column to the same few lines of the cache
ALONE = -1


class Lift(NamedTuple):
    """What the intercepts take on from the lone moves in one `part`, by column.

    The `amount` changes their prior, and the noise θ − η in the other parts. That log density is a quadratic in it.
    """

    part: int
    amount: Array
    gradient: Array
    curvature: Array


def can_always_move_alone(model: Model) -> bool:
    """Return whether the largest part so outweighs the rest that lifting the intercepts hardly ever costs a move."""
    largest = model.map.sizes.max()
    return bool(model.shape[1] * (model.shape[0] - largest) < largest**2 / 40)


def update(
    model: Model,
    state: State,
    cells: Cells,
    band: Array,
    strides: Array,
    alone: bool,
    slack: float,
    rng: np.random.Generator,
) -> Array:
    """Move every area, those of the largest part `alone` or in pairs, and return whose moves were accepted."""
    graph, accepted = model.map, np.zeros(len(strides), bool)
    part = int(graph.sizes.argmax()) if alone and graph.sizes.max() > 1 else ALONE
    others, (amount, nothing) = np.flatnonzero(graph.parts != part), np.zeros((2, model.shape[1]))
    if len(others):
        # A small area could barely move against a large one, so partners are of much the same size.
        order = others[np.lexsort([cells.curvature[others].sum(axis=1), graph.parts[others]])]
        places = np.arange(len(order)) + (2 + graph.sizes[graph.parts[order]] / 8) * rng.standard_normal(len(order))
        pairs = _pair_up(graph, order[np.lexsort([places, graph.parts[order]])])
        accepted |= _make_moves(cells, graph, band, pairs, strides, Lift(ALONE, amount, nothing, nothing), slack, rng)
    if part != ALONE:
        prior, noise = model.priors.sds[0] ** -2.0, state.log_rates[others] - state.fixed[others] - state.field[others]
        gradient = noise.sum(axis=0) / cells.noise - prior * (state.coefficients[:, 0] - model.priors.means[0])
        lift = Lift(part, amount, gradient, len(others) / cells.noise + prior)
        lone = np.column_stack([np.flatnonzero(graph.parts == part), np.full(graph.sizes[part], ALONE)])
        accepted |= _make_moves(cells, graph, band, lone, strides, lift, slack, rng)
        _settle_lift(cells, graph, lift)
        state.coefficients[:, 0] += amount
    return accepted


@kernel
def _pair_up(graph: Map, order: Array) -> Array:
    """Pair areas as they come, part by part. The odd one out of a part joins the one before it."""
    pairs, count, place = np.empty((len(order), 2), np.int64), 0, 0
    while place < len(order):
        size = graph.sizes[graph.parts[order[place]]]
        for first in range(place, place + size, 2):
            second = first + 1 if first + 1 < place + size else first - 1
            pairs[count, 0], pairs[count, 1] = order[first], ALONE if size == 1 else order[second]
            count += 1
        place += size
    return pairs[:count]


@kernel
def _gather_batch(graph: Map, pairs: Array, first: int, claimed: Array) -> int:
    """Bring forward up to `LANES` pairs that do not touch one another, and return how many."""
    lanes = 0
    for place in range(first, len(pairs)):
        one, other = pairs[place, 0], pairs[place, 1]
        if claimed[one] == first or (other != ALONE and claimed[other] == first):
            continue
        for area in (one, other):
            if area != ALONE:
                claimed[area] = first
                for edge in range(graph.starts[area], graph.starts[area + 1]):
                    claimed[graph.neighbors[edge]] = first
        pairs[place, 0], pairs[place, 1] = pairs[first + lanes, 0], pairs[first + lanes, 1]
        pairs[first + lanes, 0], pairs[first + lanes, 1] = one, other
        lanes += 1
        if lanes == LANES:
            break
    return lanes


@summing_kernel
def _conditionals(cells: Cells, graph: Map, band: Array, batch: Array, precisions: Array, gradients: Array) -> None:
    """Fill in each lane's precision and gradient for δ."""
    width, columns = band.shape
    rough, prior, gradient, weight = np.empty(columns), np.empty(columns), np.empty(columns), np.empty(columns)
    stiffness, weights = np.zeros(len(batch)), np.zeros(columns)
    for lane in range(len(batch)):
        rough[:], weights[:] = 0, 0
        for side in range(1 if batch[lane, 1] == ALONE else 2):
            add_roughness(graph, cells.field, batch[lane, side], 2.0 * side - 1, rough)
        banded.multiply(band, rough, prior)
        for side in range(1 if batch[lane, 1] == ALONE else 2):
            area = batch[lane, side]
            stiffness[lane] += graph.degrees[area]
            for edge in range(graph.starts[area], graph.starts[area + 1]):
                stiffness[lane] += graph.neighbors[edge] == batch[lane, 1 - side]
            marginal(cells, area, gradient, weight)
            for column in range(columns):
                prior[column] += (1 - 2.0 * side) * gradient[column]
                weights[column] += weight[column]
        for column in range(columns):
            gradients[column, lane], precisions[column, 0, lane] = prior[column], weights[column]
    for column in range(columns):
        for lane in range(len(batch)):
            precisions[column, 0, lane] += stiffness[lane] * band[0, column]
        for offset in range(1, width):
            for lane in range(len(batch)):
                precisions[column, offset, lane] = stiffness[lane] * band[offset, column]


@summing_kernel
def _make_moves(
    cells: Cells,
    graph: Map,
    band: Array,
    pairs: Array,
    strides: Array,
    lift: Lift,
    slack: float,
    rng: np.random.Generator,
) -> Array:
    """Propose each δ, let θ follow, and accept by the remainder and the lift.

    Under the quadratic, δ is N(μ, P⁻¹), with the banded P = R_ii Σ⁻¹ + diag(s_i d_i) for a lone area,
    and (R_ii + R_jj − 2R_ij) Σ⁻¹ + diag(s_i d_i + s_j d_j) for a pair.
    The proposal is hμ + √(h(2 − h)) P^(−1/2) ε, which is reversible for any *stride* h between 0 and 2. At 1 it is
    a Gibbs draw. A longer one overshoots the mean, and so carries broad patterns across the map sooner.
    """
    width, columns = band.shape
    room = min(LANES, len(pairs))
    precisions, moves, stride = np.empty((columns, width, room)), np.empty((columns, room)), np.empty(room)
    gains, everything = np.empty(columns), np.ones(columns, np.bool_)
    claimed, accepted, first = np.full(len(strides), -1), np.zeros(len(strides), np.bool_), 0
    while first < len(pairs):
        lanes = _gather_batch(graph, pairs, first, claimed)
        batch = pairs[first : first + lanes]
        _conditionals(cells, graph, band, batch, precisions, moves)
        banded.factorize(precisions, lanes)
        banded.solve_lower(precisions, moves, lanes)
        for lane in range(lanes):
            one, other = batch[lane, 0], batch[lane, 1]
            stride[lane] = strides[one] if other == ALONE else min(strides[one], strides[other])
        for column in range(columns):
            for lane in range(lanes):
                spread = math.sqrt(stride[lane] * (2 - stride[lane]))
                moves[column, lane] = stride[lane] * moves[column, lane] + spread * rng.standard_normal()
        banded.solve_upper(precisions, moves, lanes)
        for lane in range(lanes):
            sides, gains[:] = 1 if batch[lane, 1] == ALONE else 2, 0
            for side in range(sides):
                for column in range(columns):
                    cells.change[side, column] = (1 - 2 * side) * moves[column, lane]
                try_area(cells, batch[lane, side], side, gains)
            part = graph.parts[batch[lane, 0]]
            share = (part == lift.part) / graph.sizes[part]
            for column in range(columns):
                step = share * cells.change[0, column]
                gains[column] += step * (
                    lift.gradient[column] - lift.curvature[column] * (lift.amount[column] + step / 2)
                )
            if gains.sum() + slack > -rng.standard_exponential():
                for column in range(columns):
                    lift.amount[column] += share * cells.change[0, column]
                for side in range(sides):
                    area = batch[lane, side]
                    keep_area(cells, area, side, everything)
                    accepted[area] = True
                    for column in range(columns):
                        cells.field[area, column] += cells.change[side, column]
        first += lanes
    return accepted


@summing_kernel
def _settle_lift(cells: Cells, graph: Map, lift: Lift) -> None:
    """Move the lift from the field to the intercepts."""
    for area in range(len(cells.field)):
        inside = graph.parts[area] == lift.part
        for column in range(len(lift.amount)):
            cells.fixed[area, column] += lift.amount[column]
            cells.field[area, column] -= inside * lift.amount[column]
