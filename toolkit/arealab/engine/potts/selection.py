"""The updates of each map of classes and of its couplings, with the coefficients integrated out."""

import math

import numpy as np

from ..compiled import Array, kernel
from . import sites as by_site
from .cells import Cells
from .class_parameters import members_of, random_step, update_class_parameters
from .lattice import agreement, gibbs, gibbs_over_years, swendsen_wang
from .model import Model, State, couplings
from .sites import Sites, log_densities
from .windows import anneal_window, apply_windows, evidence_within, update_windows

ANNEALED = 0.3  # the share of a linked map's updates that try `anneal_window`
PASSES = 3  # over one year's classes, for each time that their evidence is worked out


@kernel
def update_couplings(model: Model, classes: Array, scores: Array, rng: np.random.Generator) -> None:
    """Draw the scores of θ and θ_time given a map, by Metropolis on their prior × exp(θS + θ_time S_time) / Z."""
    (agreed, kept), current, linked = agreement(model.lattice, classes), -np.inf, len(classes) > 1
    for step in range(20 if linked else 7):
        score = scores[0] + random_step(2 / math.sqrt(classes.shape[1]), 2.0, rng) * (step > 0)
        time_score = scores[1] + (random_step(0.02, 1.0, rng) if linked and step > 0 else 0.0)
        theta, theta_time, log_normalizer = couplings(model, score, time_score)
        proposed = theta * agreed + theta_time * kept - log_normalizer - (score**2 + time_score**2) / 2
        if proposed - current > -rng.standard_exponential():
            scores[0], scores[1], current = score, time_score, proposed


@kernel
def update_classes(model: Model, evidence: Array, scores: Array, classes: Array, rng: np.random.Generator) -> None:
    """Draw a map of classes from its Potts prior × the evidence, cluster by cluster and area by area."""
    theta, theta_time, _ = couplings(model, scores[0], scores[1])
    by_cluster = rng.random() < 0.5
    if by_cluster:
        swendsen_wang(model.lattice, theta, theta_time, evidence, classes, rng)
    if len(classes) > 1:
        gibbs_over_years(model.lattice, theta, theta_time, evidence, classes, rng)
    else:
        for _ in range(PASSES - by_cluster):
            gibbs(model.lattice, theta, evidence, classes[0], rng)


@kernel
def update_scores(
    sites: Sites, classes: Array, means: Array, sds: Array, slack: float, rng: np.random.Generator
) -> None:
    """Draw each area's score z given its class. Propose from N(0, 1), or sometimes by a random walk."""
    members, starts = members_of(classes, len(means))
    trial, old = by_site.reordered(sites, members), sites.own.score
    score, densities, fresh = trial.own.score, np.empty((2, len(old))), slack > 0 or rng.random() < 0.7
    for moved in range(2):
        for position in range(len(score) * moved):
            score[position] = rng.standard_normal() if fresh else score[position] + 2 * rng.standard_normal()
        for each in range(len(means)):
            log_densities(trial, starts[each], starts[each + 1], means[each], sds[each], densities[moved])
    for position, area in enumerate(members):
        gain = densities[1, position] - densities[0, position] + fresh * (score[position] ** 2 - old[area] ** 2) / 2
        if gain + slack > -rng.standard_exponential():
            old[area] = score[position]


@kernel
def update_maps(
    model: Model,
    state: State,
    cells: Cells,
    due: Array,
    by_year: bool,
    learn: bool,
    slack: float,
    rng: np.random.Generator,
) -> None:
    """Draw each map of the covariates that are `due`, then its couplings and windows and, if `learn`, its α and σ."""
    (_, years, areas), (_, periods, count) = state.classes.shape, state.means.shape
    evidence = np.empty((count, years // periods * areas))
    for period in range(periods):
        for each in due:
            at = each, period
            by_year_and_area = state.classes[each].reshape(periods, -1, areas)[period]
            classes, means, sds = by_year_and_area.reshape(-1), state.means[at], state.sds[at]
            sites = by_site.take(model, state, cells, each, period, period + 1, by_year, rng)
            if each == due[0] or not by_year:
                update_scores(sites, classes, means, sds, slack, rng)
            for own in range(count):
                # A literal 0 would have the kernel compiled twice.
                log_densities(sites, np.int64(0), len(classes), means[own], sds[own], evidence[own])  # type: ignore[arg-type]
            linked, windows = periods < years, state.windows[each]
            latent = state.latent[each] if linked else by_year_and_area
            acting = evidence_within(windows, evidence, years) if linked else evidence
            update_classes(model, acting, state.theta_scores[at], latent, rng)
            update_couplings(model, latent, state.theta_scores[at], rng)
            if linked:
                if slack == 0:  # a greedy start keeps every window open, until the map has taken shape
                    update_windows(model, evidence, latent, windows, rng)
                    if rng.random() < ANNEALED and np.any(means):
                        anneal_window(model, evidence, state.theta_scores[at], latent, windows, rng)
                apply_windows(windows, latent, by_year_and_area)
            if learn:
                update_class_parameters(model, state, at, sites, evidence, classes, latent.reshape(-1), rng)
            if linked:  # the classes may have been renumbered
                apply_windows(windows, latent, by_year_and_area)
            by_site.put_back(sites, state, each, period, period + 1, by_year)
