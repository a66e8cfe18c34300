"""When each class of a linked map acts: its *window*, one unbroken run of years.

A new drug or law starts in many areas at once. The map alone would pay the coupling in time in each of them, and so
would rather call it a weaker effect that was always there. A window pays once. Outside its window a class keeps its
place on the map, and acts as class 0. With probability `p_lasting` the window is every year. The shorter runs share
the rest by the squares of their lengths, since it is in a single year that a patch most often appears by chance.
"""

import math

import numpy as np

from ..compiled import Array, kernel
from .lattice import choose, gibbs
from .model import Model, couplings

ANNEALING_STEPS = 20


@kernel
def evidence_within(windows: Array, evidence: Array, years: int) -> Array:
    """Return a copy of the evidence in which each class has that of class 0 outside its window."""
    result, areas = evidence.copy(), evidence.shape[1] // years
    for each in range(1, len(windows)):
        for cell in range(evidence.shape[1]):
            if not windows[each, 0] * areas <= cell < windows[each, 1] * areas:
                result[each, cell] = evidence[0, cell]
    return result


@kernel
def apply_windows(windows: Array, latent: Array, classes: Array) -> None:
    """Set the classes that act: those of the map inside their windows, and 0 outside."""
    for year in range(len(latent)):
        for area in range(latent.shape[1]):
            own = latent[year, area]
            classes[year, area] = own if windows[own, 0] <= year < windows[own, 1] else 0


@kernel
def _log_prior(model: Model, length: int, years: int) -> float:
    if length == years:
        return math.log(model.p_lasting)
    total = years * (years + 1) ** 2 * (years + 2) / 12 - years**2  # of the squared lengths of all the shorter runs
    return math.log((1 - model.p_lasting) * length**2 / total)


@kernel
def update_windows(model: Model, evidence: Array, latent: Array, windows: Array, rng: np.random.Generator) -> None:
    """Draw each class's window given the map, from its prior × the members' evidence against class 0 in its years."""
    (years, areas), count = latent.shape, len(windows)
    gains = np.zeros((count, years))
    for year in range(years):
        for area in range(areas):
            own, cell = latent[year, area], year * areas + area
            gains[own, year] += evidence[own, cell] - evidence[0, cell]
    for each in range(1, count):
        odds = np.full(years * years, -np.inf)
        for first in range(years):
            total = 0.0
            for last in range(first, years):
                total += gains[each, last]
                odds[first * years + last] = total + _log_prior(model, last + 1 - first, years)
        chosen = choose(odds, rng.random())
        windows[each, 0], windows[each, 1] = chosen // years, chosen % years + 1


@kernel
def anneal_window(
    model: Model, evidence: Array, scores: Array, latent: Array, windows: Array, rng: np.random.Generator
) -> None:
    """Move one end of one window by a year, and that year's map with it.

    Given the map, a window hardly moves: inside it the map has adapted to the counts, and outside it has not. So the
    class's evidence in that year is faded in or out in steps, with a Gibbs sweep after each. The move is accepted by
    the weight of annealed importance sampling (Neal, 2001), which makes it exact.
    """
    (years, areas), count = latent.shape, len(windows)
    each, end, shift = 1 + int((count - 1) * rng.random()), int(2 * rng.random()), 1 - 2 * int(2 * rng.random())
    growth, length = shift * (2 * end - 1), windows[each, 1] - windows[each, 0]
    year = min(windows[each, end], windows[each, end] + shift)
    if not 0 <= year < years or length + growth == 0:
        return
    theta, theta_time, _ = couplings(model, scores[0], scores[1])
    odds, step, trial = np.empty((count, areas)), np.empty(areas), latent[year].copy()
    for area in range(areas):
        cell = year * areas + area
        step[area] = growth * (evidence[each, cell] - evidence[0, cell]) / ANNEALING_STEPS
        for own in range(count):
            odds[own, area] = evidence[own if windows[own, 0] <= year < windows[own, 1] else 0, cell]
        for other in (year - 1, year + 1):
            if 0 <= other < years:
                odds[latent[other, area], area] += theta_time
    gain = _log_prior(model, length + growth, years) - _log_prior(model, length, years)
    for done in range(ANNEALING_STEPS):
        if done:
            gibbs(model.lattice, theta, odds, trial, rng)
        for area in range(areas):
            gain += step[area] * (trial[area] == each)
            odds[each, area] += step[area]
    if gain > -rng.standard_exponential():
        windows[each, end] += shift
        for area in range(areas):
            latent[year, area] = trial[area]
