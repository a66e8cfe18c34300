"""The joint update of the field Z and the log-rates, over all the years and groups of an area at once.

Z must go on summing to zero in each connected part of the map, and there are two ways to keep it so. In the largest
part an area can move by δ *alone*: δ/n is then taken from all n areas of the part and added to the intercepts, which
leaves the other areas' rates as they were. Elsewhere areas move in *pairs*, one by δ and the other by −δ. An island has
no constraint.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import Array, kernel, summing_kernel
from ..linalg import banded
from .log_rates import Cells, keep_area, marginal_derivatives, try_area
from .model import Map, Model, State, add_structure_row

LANES = 56  # a power of 2 would send every column to the same few lines of the cache
ALONE = -1


class InterceptShift(NamedTuple):
    """What the lone moves in one `part` have added to the intercepts, by column.

    The `amount` changes the intercepts' log prior, and that of θ − η in the other parts. Their sum is a quadratic in
    it.
    """

    part: int
    amount: Array
    gradient: Array
    curvature: Array


def can_always_move_alone(model: Model) -> bool:
    """Return whether the largest part holds so nearly all the areas that a lone move is hardly ever rejected."""
    largest = model.map.sizes.max()
    return bool(model.shape[1] * (model.shape[0] - largest) < largest**2 / 40)


def update_field_with_log_rates(
    model: Model,
    state: State,
    cells: Cells,
    band: Array,
    strides: Array,
    alone: bool,
    slack: float,
    rng: np.random.Generator,
) -> Array:
    """Draw each area's Z given its neighbors', with θ integrated out, and return whose moves were accepted.

    The conditional is Gaussian, and `_make_moves` gives its precision. Areas of the largest part move `alone` or in
    pairs.
    """
    graph, accepted = model.map, np.zeros(len(strides), bool)
    part = int(graph.sizes.argmax()) if alone and graph.sizes.max() > 1 else ALONE
    others, (amount, nothing) = np.flatnonzero(graph.parts != part), np.zeros((2, model.shape[1]))
    if len(others):
        # A small area could barely move against a large one, so partners are of much the same size.
        order = others[np.lexsort([cells.curvature[others].sum(axis=1), graph.parts[others]])]
        places = np.arange(len(order)) + (2 + graph.sizes[graph.parts[order]] / 8) * rng.standard_normal(len(order))
        pairs = _pair_up(graph, order[np.lexsort([places, graph.parts[order]])])
        accepted |= _make_moves(
            cells, graph, band, pairs, strides, InterceptShift(ALONE, amount, nothing, nothing), slack, rng
        )
    if part != ALONE:
        prior, tau2 = model.priors.sds[0] ** -2.0, state.log_rates[others] - state.fixed[others] - state.field[others]
        gradient = tau2.sum(axis=0) / cells.tau2 - prior * (state.coefficients[:, 0] - model.priors.means[0])
        shift = InterceptShift(part, amount, gradient, len(others) / cells.tau2 + prior)
        lone = np.column_stack([np.flatnonzero(graph.parts == part), np.full(graph.sizes[part], ALONE)])
        accepted |= _make_moves(cells, graph, band, lone, strides, shift, slack, rng)
        _apply_shift(cells, graph, shift)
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
            add_structure_row(graph, cells.field, batch[lane, side], 2.0 * side - 1, rough)
        banded.multiply(band, rough, prior)
        for side in range(1 if batch[lane, 1] == ALONE else 2):
            area = batch[lane, side]
            stiffness[lane] += graph.degrees[area]
            for edge in range(graph.starts[area], graph.starts[area + 1]):
                stiffness[lane] += graph.neighbors[edge] == batch[lane, 1 - side]
            marginal_derivatives(cells, area, gradient, weight)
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
    shift: InterceptShift,
    slack: float,
    rng: np.random.Generator,
) -> Array:
    """Propose each δ, let θ follow, and accept by the remainder and the shift of the intercepts.

    Under the quadratic, δ is N(μ, P⁻¹), with the banded P = R_ii Σ⁻¹ + diag(s_i d_i) for a lone area,
    and (R_ii + R_jj − 2R_ij) Σ⁻¹ + diag(s_i d_i + s_j d_j) for a pair.
    The proposal is hμ + √(h(2 − h)) P^(−1/2) ε, which is reversible for any *stride* h between 0 and 2. At 1 it is
    a Gibbs draw. A longer one overshoots the mean, and so carries broad patterns across the map sooner.
    """
    width, columns = band.shape
    workspace = min(LANES, len(pairs))
    precisions, moves, stride = (
        np.empty((columns, width, workspace)),
        np.empty((columns, workspace)),
        np.empty(workspace),
    )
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
            share = (part == shift.part) / graph.sizes[part]
            for column in range(columns):
                step = share * cells.change[0, column]
                gains[column] += step * (
                    shift.gradient[column] - shift.curvature[column] * (shift.amount[column] + step / 2)
                )
            if gains.sum() + slack > -rng.standard_exponential():
                for column in range(columns):
                    shift.amount[column] += share * cells.change[0, column]
                for side in range(sides):
                    area = batch[lane, side]
                    keep_area(cells, area, side, everything)
                    accepted[area] = True
                    for column in range(columns):
                        cells.field[area, column] += cells.change[side, column]
        first += lanes
    return accepted


@summing_kernel
def _apply_shift(cells: Cells, graph: Map, shift: InterceptShift) -> None:
    """Move the shift from the field to the intercepts."""
    for area in range(len(cells.field)):
        inside = graph.parts[area] == shift.part
        for column in range(len(shift.amount)):
            cells.fixed[area, column] += shift.amount[column]
            cells.field[area, column] -= inside * shift.amount[column]
