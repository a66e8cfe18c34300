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
from ...results.potts_fit import PottsFit, class_term
from ...results.record import ALL, POTTS
from .. import panels
from ..latent.assembly import require_information
from ..latent.fitting import data_notes, size_column
from ..latent.formula import Formula, parse
from ..latent.identification import first_dependent
from ..latent.running import conclude
from ..priors import Prior
from ..runs import long_runs
from ..runs.options import Options
from ..runs.progress import Progress
from . import diagnostics
from .priors import alpha_prior, choose_priors, potts_lattice, prior_tables

WARMUP, MOST_BYTES = 1000, 1.2e9
THREADED_SITES, MOST_GROUPS = 1500, 100
INTERCEPT = (("1", "literal"),)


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
    fixed: str | Sequence[str] | None = None,
    family: str = "poisson",
    trials: str | None = None,
    theta: float | None = None,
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
    fixed : list of str, optional
        Terms of the formula, or other columns, that have one coefficient for all areas and times.
    family, trials
        "poisson", or "binomial" with `trials` in place of `exposure`.
    theta : float, optional
        Fix the pull between neighbors, from 0 (none) to 2, instead of estimating it for each covariate and time.
    kappa : float, or one for each class from 0, optional
        The external field: a log prior weight for each class. One number is that of "no effect".
    edge_weights : DataFrame or libpysal.graph.Graph, optional
        Two areas and a weight in each row. Pairs of neighbors that are left out have 1, and all are then scaled to
        a mean of 1. They act on the classes only.
    min_effect : float
        The least size of α, per sd of the covariate. A class nearer to zero would only mimic "no effect".
    priors : dict, optional
        For `"alpha"` (by default `Normal(0, 1)`) and `"sigma"` (`HalfNormal(1)`), both per sd of the covariate;
        for `"theta"` (`Beta(1, 1)`, stretched to run from 0 to 2); and for the rest by their names, as in `al.fit`.
    sampler : {"joint", "plain"}
        Ours, or the slides', which has the same posterior and mixes far more slowly.
    chains, draws, warmup, thin : int, optional
        4 chains, each with 1,000 sweeps of warm-up, keep every 5th to 30th sweep, by size. With no `draws` they go on
        until 99% of the class probabilities have a Monte Carlo error under 0.025, up to 2,000 draws a chain or 1.2 GB.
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
    periods = list(panel.times.ids) if time_varying else [ALL]
    sites = count * areas * len(periods)
    thin = int(np.clip(np.sqrt(count * areas * years) / 12, 5, 30)) if thin is None else thin
    working = (
        16 * areas * years * (4 + count + shared.shape[1]),
        8 * areas * years * (20 + 4 * shared.shape[1] + 4 * count),
    )
    large = count * areas * years > THREADED_SITES
    plan = long_runs.plan(options, WARMUP, thin, folder, 2 * sites + areas + years, working, large, MOST_BYTES)

    effects = [f"leroux({area})", *[f"ar1({time})"] * (years > 1)]
    chosen = choose_priors(list(shared.columns), effects, theta, priors)
    lattice = potts_lattice(panel.graph, edge_weights, kappa, groups)
    on_grid = [
        np.reshape([panel.spread(x, 0).T for x in table.to_numpy().T], (-1, years, areas))
        for table in (varying / scales, shared.iloc[:, 1:])
    ]
    likelihood = panel.likelihood(FAMILIES[family], observations)
    model = Model(
        likelihood.kind,
        likelihood.rows.reshape(areas, years, -1).swapaxes(0, 1).copy(),
        np.ascontiguousarray(on_grid[0]),
        np.ascontiguousarray(on_grid[1]),
        scales.to_numpy(),
        lattice,
        prior_tables(chosen, effects, panel.graph, lattice, theta, options),
        alpha_prior(chosen["alpha"], min_effect),
        np.array([[chosen[name].mean for name in shared], [chosen[name].sd for name in shared]], float),
    )
    watched = diagnostics.watched_sites(panel, count, len(periods))
    run = long_runs.sample(
        plan,
        options,
        [POTTS, sampler, len(periods), watched, *lattice, *model._replace(lattice=None)],  # type: ignore[arg-type]
        lambda rng: Chain(model, len(periods), plan.schedule.warmup, sampler == "joint", watched, rng),
        lambda precise: diagnostics.shortfall(precise[..., -len(watched) :], groups),
    )

    labels, parameters = _parameters(
        run.precise, list(shared.columns), effects, list(varying), periods, groups, theta is None
    )
    posterior = Posterior(
        labels, parameters, run.field, shared.to_numpy(), _terms(panel, effects, varying, len(periods))
    )
    notes = [
        *data_notes(observations),
        *panel.notes,
        *([] if theta is None else [f"theta is fixed at {theta:g}."]),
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
        priors=chosen | {"kappa": lattice.field.tolist(), "min_effect": min_effect},
        notes=notes,
        fixed=fixed_terms,
        model=POTTS,
        options={
            "groups": int(groups),
            "varying": [[list(factor) for factor in term] for term in varying_terms],
            "theta": None if theta is None else float(theta),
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
    if taken := [name for name in (*varying, *shared) if name in ("theta", "alpha", "sigma")]:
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


def _parameters(
    precise: Array,
    shared: list[str],
    effects: list[str],
    varying: list[str],
    periods: list[Any],
    groups: int,
    free: bool,
) -> tuple[list[str], Array]:
    """Name what the chains report, leaving out what was not estimated."""
    maps = [(name, period) for name in varying for period in periods]
    reported = [
        *shared,
        *(effect and f"{effect}.{short}" for effect in [*effects, ""][:2] for short in ("sd", "rho")),
        *(indexed("theta", *each) * free for each in maps),
        *(indexed(kind, *each, group + 1) for kind in ("alpha", "sigma") for each in maps for group in range(groups)),
    ]
    return list(filter(None, reported)), precise[..., [place for place, name in enumerate(reported) if name]]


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
