"""`al.fit_potts`: coefficients that vary over the map and the years, and are exactly zero where they can be."""

import os
import threading
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...engine.compiled import Array
from ...engine.latent.families import FAMILIES
from ...engine.potts.chain import Chain
from ...engine.potts.model import Model
from ...errors import InputError, listed, require_between, require_choice, require_whole
from ...inputs.columns import validation
from ...inputs.columns.cells import names
from ...inputs.columns.covariates import FixedTerms, fixed_effects, plain_terms
from ...results.parameter_names import indexed
from ...results.posterior import CLASS, Posterior, Slope, Term
from ...results.potts_fit import BY_MAP, PottsFit, class_term
from ...results.record import ALL, POTTS
from .. import panels
from ..latent.assembly import require_information
from ..latent.fitting import data_notes, size_column
from ..latent.formula import Formula, parse
from ..latent.identification import first_dependent
from ..latent.running import conclude
from ..priors import Beta, Prior
from ..runs import long_runs
from ..runs.calls import remembered
from ..runs.options import Options
from ..runs.progress import Progress
from . import diagnostics
from .priors import (
    P_LASTING,
    alpha_prior,
    chance_of_off,
    choose_priors,
    effect_scale,
    fixed_couplings,
    near_phase_change,
    potts_lattice,
    prior_tables,
    sets_lees_priors,
)

WARMUP, LINKED_WARMUP, MOST_BYTES = 1000, 400, 1.2e9
THREADED_SITES, MOST_GROUPS = 1500, 100
LEAST_SCALE = 0.1  # of the default priors for α and σ
INTERCEPT = (("1", "literal"),)


@remembered
def fit_potts(
    formula: str,
    data: pd.DataFrame,
    graph: Any,
    exposure: str | None = None,
    area: str | None = None,
    time: str | None = None,
    groups: int = 2,
    time_varying: bool = True,
    *,
    linked: bool = False,
    fixed: str | Sequence[str] | None = None,
    family: str = "poisson",
    trials: str | None = None,
    theta: float | tuple[float, float] | None = None,
    p_off: float | None = None,
    kappa: float | Sequence[float] = 0,
    edge_weights: Any = None,
    min_effect: float = 0.1,
    priors: Mapping[str, Prior] | None = None,
    sampler: str = "joint",
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    folder: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    progress: Progress = True,
    stop: threading.Event | None = None,
    warn: bool = True,
) -> PottsFit:
    """Fit Lee's (2020) varying coefficients with Potts selection, by MCMC.

    Each coefficient is exactly zero, or comes from one of several normal groups, and neighbors tend to be in the
    same class. The model also has an intercept, `leroux(area)` and `ar1(time)`.

    Parameters
    ----------
    formula : str
        The count and the covariates, such as `"deaths ~ statins + income"`. Center each covariate first.
    data : DataFrame
        With at most one row for each area and time. Suppressed and missing counts are as in `al.fit`.
    graph : libpysal.graph.Graph
        From `neighbors`.
    exposure, area, time : str
        Its columns. Leave out `time` if there is only one. Times must be evenly spaced.
    groups : int
        The number of classes that have an effect.
    time_varying : bool
        Whether an area has a new coefficient at each time, or one for all.
    linked : bool
        Give each covariate one map over space and time, in which an area tends to keep its class from one time to the
        next. This model is ours, not Lee's. It finds more of an effect that lasts, and still sees one begin or end.
    fixed : list of str, optional
        Terms of the formula, or other columns, that have one coefficient for all areas and times.
    family, trials
        "poisson", or "binomial" with `trials` in place of `exposure`.
    theta : float, optional
        Fix the pull between neighbors, from 0 (none) to 2, instead of estimating it for each map. With `linked`, give a
        pair: that pull, and the pull between one time and the next, from 0 to 5.
    p_off : float, optional
        The prior probability that a covariate has no positive effect anywhere, and likewise no negative one. By default
        its odds are the square root of the number of varying covariates: 0.5 for one, and 0.83 for 24. In Lee's model
        it is 0 if you fix `theta`, give a prior for it, α or σ, or use the plain sampler.
    kappa : float, or one for each class from 0, optional
        The external field: a log prior weight for each class. One number is that of "no effect".
    edge_weights : DataFrame or libpysal.graph.Graph, optional
        Two areas and a weight in each row. Pairs of neighbors that are left out have 1, and all are then scaled to
        a mean of 1. They act on the classes only.
    min_effect : float
        The least size of α, per sd of the covariate. A class nearer to zero would only mimic "no effect".
    priors : dict, optional
        For `"alpha"` (by default `Normal(0, s)`) and `"sigma"` (`HalfNormal(s / 2)`), both per sd of the covariate,
        where s is the sd of the log rates that area, time and chance leave unexplained; for `"theta"` (a `Beta` on 0 to
        2, near the graph's phase change, or flat if `p_off` is 0); for `"theta_time"` (`Beta(2, 2)` on 0 to 5); and for
        the rest by their names, as in `al.fit`.
    sampler : {"joint", "plain"}
        Ours, or the slides', which needs `p_off=0`, then has the same posterior, and mixes far more slowly.
    chains, draws, warmup, thin : int, optional
        4 chains, each with 1,000 sweeps of warm-up (400 if `linked`), keep every 5th to 30th sweep, by size. With no
        `draws` they go on until 99% of the class probabilities have a Monte Carlo error under 0.025, up to 2,000 draws
        a chain or 1.2 GB. A `linked` fit also waits for its parameters to have an ESS of 200 and an R-hat under 1.05.
    folder, seed, workers, progress, stop, warn
        As in `al.fit_mstcar`.

    Returns
    -------
    PottsFit

    Examples
    --------
    >>> import arealab as al
    >>> data, graph, _, truth = al.simulate.potts_study(size=12, years=2, seed=1)
    >>> fit = al.fit_potts("y ~ x1 + x2", data, graph, "expected", "area", "year", seed=1, warn=False)
    >>> fit.classes().shape
    (288, 2)
    """
    options = Options("mcmc", chains, draws, warmup, seed, workers, progress, stop, warn)
    require_choice("family for Potts selection named", family, ("poisson", "binomial"))
    require_choice("sampler", sampler, ("joint", "plain"))
    require_choice("value of time_varying=", time_varying, (True, False))
    require_choice("value of linked=", linked, (True, False))
    require_whole("groups", groups, 1)
    require_between("groups", groups, 1, MOST_GROUPS, closed=True)
    validation.require_table(data)
    parsed, size = parse(formula), size_column(family, exposure=exposure, trials=trials)
    panel = panels.lay_out(data, graph, area, None, time, "time=")
    observations = validation.observations(data, parsed.response, size, family == "binomial", data[area])
    require_information(observations, parsed.response)
    varying_terms, fixed_terms = _split(parsed, names(fixed), data)
    varying, shared = fixed_effects(varying_terms, data).iloc[:, 1:], fixed_effects(fixed_terms, data)
    scales = _scales(varying, shared, observations.informative)

    (areas, years), count = panel.shape, varying.shape[1]
    if linked and not (time_varying and years > 1 and sampler == "joint"):
        raise InputError(
            "linked=True ties each area's classes together over time. It needs time= with two or more times, "
            "time_varying=True and the default sampler."
        )
    periods, class_years = list(panel.times.ids) if time_varying and not linked else [ALL], years if time_varying else 1
    sites = count * areas * class_years
    thin = int(np.clip(np.sqrt(count * areas * years) / (30 if linked else 12), 5, 30)) if thin is None else thin
    working = (
        16 * areas * years * (4 + count + shared.shape[1]),
        8 * areas * years * (20 + 4 * shared.shape[1] + 4 * count),
    )
    large = count * areas * years > THREADED_SITES
    usual_warmup = LINKED_WARMUP if linked else WARMUP
    plan = long_runs.plan(options, usual_warmup, thin, folder, 2 * sites + areas + years, working, large, MOST_BYTES)

    effects = [f"leroux({area})", *[f"ar1({time})"] * (years > 1)]
    couplings = fixed_couplings(theta, linked)
    require_between("min_effect", min_effect, 0, np.inf, closed=True)
    lattice = potts_lattice(panel.graph, edge_weights, kappa, groups)
    p_off = chance_of_off(p_off, sampler, not linked and sets_lees_priors(theta, priors), count)
    likelihood = panel.likelihood(FAMILIES[family], observations)
    scale = max(effect_scale(likelihood, panel.shape), 2 * min_effect, LEAST_SCALE)
    # With no switch, θ must be free to freeze a map at "no effect".
    default_theta = None if couplings else near_phase_change(lattice, options) if p_off else Beta(1, 1)
    chosen = choose_priors(list(shared.columns), effects, scale, default_theta, linked, priors)
    on_grid = [
        np.reshape([panel.spread(x, 0).T for x in table.to_numpy().T], (-1, years, areas))
        for table in (varying / scales, shared.iloc[:, 1:])
    ]
    model = Model(
        likelihood.kind,
        likelihood.rows.reshape(areas, years, -1).swapaxes(0, 1).copy(),
        np.ascontiguousarray(on_grid[0]),
        np.ascontiguousarray(on_grid[1]),
        scales.to_numpy(),
        lattice,
        *prior_tables(chosen, effects, panel.graph, lattice, couplings, class_years // len(periods), options),
        alpha_prior(chosen["alpha"], min_effect),
        np.array([[chosen[name].mean for name in shared], [chosen[name].sd for name in shared]], float),
        p_off,
        P_LASTING,
    )
    watched, layout = diagnostics.watched_sites(panel, count, class_years), (class_years, len(periods))
    kinds = ["theta"] * (not couplings) + ["theta_time"] * (linked and not couplings)
    places = _parameter_places(list(shared.columns), effects, list(varying), periods, groups, kinds)
    run = long_runs.sample(
        plan,
        options,
        [POTTS, sampler, layout, watched, *lattice, *model._replace(lattice=None)],  # type: ignore[arg-type]
        lambda rng: Chain(model, layout, plan.schedule.warmup, sampler == "joint", watched, rng),
        lambda precise: diagnostics.shortfall(
            precise[..., -len(watched) :], groups, precise[..., list(places.values())] if linked else None
        ),
    )

    parameters, terms = run.precise[..., list(places.values())], _terms(panel, effects, varying, class_years)
    posterior = Posterior(list(places), parameters, run.field, shared.to_numpy(), terms)
    notes = [
        *data_notes(observations),
        *panel.notes,
        *([] if theta is None else [f"theta is fixed at {listed(names(theta))}."]),
        *["Classes are linked across times. This model is arealab's extension of Lee's (2020)."] * linked,
        "A blank map may mean no effect, or one too small to find. al.checks.potts_power tells which.",
        f"The {sampler} sampler kept 1 sweep in {thin}. summary() also has every theta, alpha and sigma.",
    ]
    return conclude(
        PottsFit,
        posterior,
        diagnostics.diagnose(run, posterior, len(watched), varying, scales, periods, groups, min_effect),
        panel.geography,
        data,
        observations,
        options,
        formula=formula,
        family=family,
        count=parsed.response,
        size=size,
        seed=run.seed,
        priors=chosen | {"kappa": lattice.field.tolist(), "min_effect": min_effect, "p_off": p_off},
        notes=notes,
        fixed=fixed_terms,
        model=POTTS,
        options={
            "groups": int(groups),
            "varying": [[list(factor) for factor in term] for term in varying_terms],
            "theta": couplings and couplings[0],
            "theta_time": couplings and couplings[1],
            "linked": linked,
            "kappa": lattice.field.tolist(),
            "weights": None if edge_weights is None else lattice.weights.tolist(),
        },
    )


def _split(parsed: Formula, fixed: list[Any], data: pd.DataFrame) -> tuple[FixedTerms, FixedTerms]:
    """Return the terms that vary and those that do not. Each has the intercept, so that factors are coded for it."""
    if parsed.terms or INTERCEPT not in parsed.fixed:
        raise InputError(
            "This model always has an intercept, a Leroux effect and an AR(1) effect. Put only the count and the "
            "covariates in the formula, such as 'deaths ~ statins + income'."
        )
    written = {":".join(text for text, _ in term): term for term in parsed.fixed if term != INTERCEPT}
    if not (varying := [term for name, term in written.items() if name not in fixed]):
        raise InputError("No covariate is left to vary. Add one to the formula, or fit this model with al.fit.")
    others = plain_terms([name for name in dict.fromkeys(fixed) if name not in written], data)[1:]
    return [INTERCEPT, *varying], [INTERCEPT, *(term for name, term in written.items() if name in fixed), *others]


def _scales(varying: pd.DataFrame, shared: pd.DataFrame, counted_rows: Array) -> pd.Series:
    """Return the sd of each varying covariate, and refuse any that the counts could not tell from the rest."""
    if taken := [name for name in (*varying, *shared) if name in BY_MAP]:
        raise InputError(f"The name {listed(taken)} is taken by a part of the model. Rename that covariate.")
    both = pd.concat([shared, varying], axis=1)[counted_rows]
    if constant := [name for name, values in both.iloc[:, 1:].items() if np.ptp(values) <= 1e-12 * abs(values).max()]:
        raise InputError(
            f"{listed(constant)} is the same in every row with a count, so its effect cannot be told from the "
            "intercept. Drop it."
        )
    if len(both) >= both.shape[1] and (repeated := first_dependent(both, tolerance=panels.COLLINEAR)):
        raise InputError(f"{repeated[0]!r} follows from the other covariates, {listed(repeated[1])}. Drop it.")
    # Sorted, so that the order of the rows cannot change the last digit.
    return pd.Series(np.sort(varying[counted_rows].to_numpy(), axis=0).std(axis=0), varying.columns)


def _parameter_places(
    shared: list[str], effects: list[str], varying: list[str], periods: list[Any], groups: int, kinds: list[str]
) -> dict[str, int]:
    """Map each parameter's name to its place in what a chain reports. `kinds` lists the optional ones to include."""
    maps = [(name, period) for name in varying for period in periods]
    reported = [
        *shared,
        *(effect and f"{effect}.{short}" for effect in [*effects, ""][:2] for short in ("sd", "rho")),
        *(indexed(kind, *each) * (kind in kinds) for kind in ("theta", "theta_time") for each in maps),
        *(indexed(kind, *each, group + 1) for kind in ("alpha", "sigma") for each in maps for group in range(groups)),
    ]
    return {name: place for place, name in enumerate(reported) if name}


def _terms(panel: panels.Panel, effects: list[str], varying: pd.DataFrame, periods: int) -> dict[str, Term]:
    """Describe the field of the draws, so that a row's predictor is a sum of terms as in any other fit."""
    areas, years = panel.shape
    terms = {effects[0]: Term("leroux", None, (panel.areas,), None, {"structured": 0})}
    terms |= {name: Term("ar1", None, (panel.times,), None, {"structured": areas}) for name in effects[1:]}
    axes, start = (panel.areas, panel.times)[: 1 + (periods > 1)], areas + years
    for number, (name, values) in enumerate(varying.items()):
        first, last = (start + (number + skipped) * areas * periods for skipped in (0, varying.shape[1]))
        terms[str(name)] = Term(POTTS, None, axes, Slope(str(name), values.to_numpy()), {"whole": first})
        terms[class_term(str(name))] = Term(CLASS, None, axes, None, {"whole": last})
    return terms
