"""The sandwich correction, which gives a weighted fit's draws the variance that the survey's design implies.

The weighted likelihood has curvature H, and so assumes that its score has variance H. Under the design that variance is
J, which is far larger than H for a prevalence, and about equal to it for a contrast within clusters. With a prior of
precision P, the estimate has the sandwich variance (P + H)⁻¹(P + J)(P + H)⁻¹.

J is estimated from the clusters' scores, as in R's svyglm. That estimate is useless for a parameter that rests on one
or two clusters, or on a few cases. There a working variance W is used instead, from a model with binomial answers and a
random effect for each cluster. Because W is stable, it also sets the weight of the data against the prior.

All the algebra is in coordinates where the posterior precision P + H is the identity.
"""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse, stats

from ...engine.compiled import Array
from ...engine.draws import Draws
from ...engine.laplace.mode import initial_gaussian
from ...engine.latent.gaussian import Gaussian, color, whiten
from ...engine.latent.likelihoods import BINOMIAL
from ...engine.latent.model import LatentModel
from ...inputs.columns.survey_design import Design
from ...inputs.columns.validation import Observations
from ...results.fit import Fit
from ...results.posterior import CHUNK_VALUES, Posterior
from ..hyperparameters import SD
from ..runs.options import one_blas_thread
from .assembly import Assembly

MOST_EFFECTS = 400  # the latent effects that are corrected one by one; the rest follow by their correlation with those
PROBES = 200  # random directions that measure leverage in a larger model
EQUAL_WEIGHT_DF = 4  # the degrees of freedom at which the clusters' scores and the working variance count equally
MOST_VARIANCE = 2.0  # of a logit. Past this a cell has hardly a case, and its posterior is nothing like a Gaussian
NORMAL_DF = 30  # from here on, Student's t is taken as normal


class SurveyAssembly(Assembly):
    """An `Assembly` that keeps its last model and representative hyperparameters, for the correction to use."""

    def model_of(self, *arguments: Any, **options: Any) -> LatentModel:
        """Return the model for the engine."""
        self._model = super().model_of(*arguments, **options)
        return self._model

    def posterior(self, draws: Draws, *arguments: Any) -> Posterior:
        """Attach names to the engine's draws."""
        # The correction needs one θ: the median, but the 97.5% quantile for an sd. Too small an sd would shrink
        # the effects and hide their error, while too large a one costs little.
        middle, high = np.quantile(np.concatenate(draws.theta), [0.5, 0.975], axis=0)
        self._theta = middle + (high - middle) * np.array([item.role is SD for item in self.hyperparameters])
        self._gibbs_parameters = (
            np.zeros(0) if draws.gibbs_parameters is None else draws.gibbs_parameters.mean(axis=(0, 1))
        )
        return super().posterior(draws, *arguments)

    def typical_gaussian(self) -> Gaussian:
        """Return the Gaussian at the mode of the effects, given those hyperparameters."""
        model = copy.copy(self._model)
        model.start, model.gibbs_parameters = self._theta, self._gibbs_parameters
        return initial_gaussian(model)


class Sample(NamedTuple):
    """The rows with positive weight: their design matrix, answers, weights and clusters, and the clusters' strata."""

    matrix: sparse.csr_array
    cases: Array
    sizes: Array
    weights: Array
    clusters: Array
    strata: Array
    drawn: Array  # how many clusters each stratum has, with those that gave no answer

    @property
    def df(self) -> int:
        """The design's degrees of freedom."""
        return len(self.strata) - len(self.drawn)

    def totals(self, values: Array, matrix: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Add up the rows of a matrix, each times its value, by cluster and by stratum."""
        by_cluster = sparse.csr_array((values, (self.clusters, np.arange(len(values))))) @ matrix
        places = self.strata, np.arange(len(self.strata))
        return by_cluster, sparse.csr_array((np.ones(len(self.strata)), places)) @ by_cluster

    def variance(self, scores: Array, matrix: sparse.csr_array, axes: Array) -> Array:
        """Return the design's variance of the total score along some axes."""
        by_cluster, by_stratum = self.totals(scores, matrix)
        scales = self.drawn / (self.drawn - 1)
        return _outer_product_sum(by_cluster, scales[self.strata], axes) - _outer_product_sum(
            by_stratum, scales / self.drawn, axes
        )


def _outer_product_sum(rows: sparse.csr_array, weights: Array, axes: Array) -> Array:
    """Return the weighted sum of the rows' outer products, along some axes."""
    if rows.shape[0] * axes.shape[1] > CHUNK_VALUES:
        return axes.T @ ((rows.T @ sparse.diags_array(weights) @ rows) @ axes)
    along = rows @ axes
    return along.T * weights @ along


def _sample(assembly: Assembly, observations: Observations, design: Design) -> Sample:
    """Sort the rows, clusters and strata by value, so that round-off does not depend on the input order."""
    rows, drawn = np.flatnonzero(design.weights > 0), np.bincount(design.strata)
    content = pd.DataFrame(dict(enumerate(assembly.sort_keys(*observations, design.weights)))).iloc[rows]
    keys = [pd.util.hash_pandas_object(content, index=False).to_numpy()]
    clusters = design.clusters[rows]
    for codes in (clusters, design.strata[clusters]):
        marks = pd.Series(pd.util.hash_array(keys[-1])).groupby(codes).transform("sum")
        keys += [codes, marks.to_numpy()]
    rows = rows[np.lexsort([*keys, drawn[design.strata[clusters]]])]
    clusters, seen = pd.factorize(design.clusters[rows])
    strata, layers = pd.factorize(design.strata[seen])
    answers = observations.lower[rows], observations.size[rows], design.weights[rows]
    return Sample(assembly.reported_design(rows)[0], *answers, clusters, strata, drawn[layers])


def _leverages(sample: Sample, curvatures: Array, root: Array) -> Array:
    """Return each predictor's variance, its leverage from its own cluster, and that leverage's excess.

    The excess is over the stratum's average cluster. `root` times its transpose is the posterior covariance.
    """
    (by_cluster, by_stratum), found = sample.totals(curvatures, sample.matrix), []
    for rows in np.array_split(np.arange(len(curvatures)), 1 + len(curvatures) * root.shape[1] // CHUNK_VALUES):
        own, clusters = sample.matrix[rows] @ root, sample.clusters[rows]
        # The rows are sorted, so their clusters and strata are each one stretch.
        projections = [
            (totals[codes[0] : codes[-1] + 1] @ root)[codes - codes[0]]
            for totals, codes in ((by_cluster, clusters), (by_stratum, sample.strata[clusters]))
        ]
        found.append([np.einsum("ij,ij->i", own, other) for other in (own, *projections)])
    variances, shares, strata = np.hstack(found)
    return np.array([variances, shares, shares - strata / sample.drawn[sample.strata[sample.clusters]]])


def _axes(gaussian: Gaussian, chosen: sparse.csr_array) -> tuple[Array, Array]:
    """Return whitened axes that span the `chosen` combinations of effects, and the map from a draw to those axes."""
    model = gaussian.model
    projections = whiten(gaussian.root._replace(design=model.readout), chosen.toarray())
    sds = np.linalg.norm(projections, axis=1).clip(1e-100)
    left, lengths, right = np.linalg.svd(projections / sds[:, None], full_matrices=False)
    free = lengths > 1e-9  # the others are the constraints
    axes = model.read_out(color(gaussian.root, np.ascontiguousarray(right[free]))).T
    return axes, chosen.T @ (left[:, free] / sds[:, None] / lengths[free])


def _corrected_effects(sample: Sample, curvatures: Array, fixed: int) -> sparse.csr_array:
    """Return what to correct: the fixed effects, the best-informed latent effects, and the overall level."""
    information = (sample.matrix**2).T @ curvatures
    latent = fixed + np.argsort(-information[fixed:], kind="stable")[: np.count_nonzero(information[fixed:])]
    rows = sparse.eye_array(len(information), format="csr")[np.append(np.arange(fixed), latent[:MOST_EFFECTS])]
    return sparse.vstack([rows, sparse.csr_array((curvatures @ sample.matrix)[None])], format="csr")


def _t_inflation(df: int) -> float:
    """Return the factor on a variance that gives a normal 95% interval the width of Student's."""
    return 1.0 if df >= NORMAL_DF else (stats.t.ppf(0.975, max(df, 1)) / stats.norm.ppf(0.975)) ** 2


def _score_variances(
    sample: Sample, risks: Array, slopes: Array, curvatures: Array, root: Array, axes: Array
) -> tuple[Array, Array, Array]:
    """Return W − H, J − H, and how far both fall below Kish's approximation when cases have small weights.

    `slopes` is the derivative of the logit of the risk with respect to the linear predictor.
    """
    matrix, cases, sizes, weights = sample[:4]
    variances, shares, excess = _leverages(sample, curvatures, root)
    variances, left = variances * slopes**2, 1 - excess.clip(0, 0.9)  # 1 − leverage
    residuals, student = weights * (cases - sizes * risks), _t_inflation(sample.df)

    exposed = weights * sizes * risks * (1 - risks)  # how a cluster's effect on the logit moves a residual
    seen = np.sum(weights**2 * (cases * (1 - risks) ** 2 + (sizes - cases) * risks**2))
    binomial = weights * exposed * seen / max(weights @ exposed, 1e-300)  # weights may be related to the outcome
    total = sample.variance(residuals, sparse.csr_array(np.ones((len(left), 1))), np.ones((1, 1))).item()
    shared = float(np.sum(np.bincount(sample.clusters, exposed * np.sqrt(left)) ** 2))
    between = max(student * total - left @ binomial, 0) / max(shared, 1e-300)

    def working(parts: Array) -> Array:
        by_cluster = sample.totals(np.sqrt(parts) * slopes * exposed, matrix)[0]
        independent = _outer_product_sum(matrix, parts * slopes**2 * binomial, axes)
        return independent + _outer_product_sum(by_cluster, np.full(len(sample.strata), between), axes)

    # A row's estimate has as many degrees of freedom as it has clusters behind it, but at most twice its cases.
    noise = np.abs(shares) * len(sample.strata) / max(sample.df, 1e-9) + weights * variances / 2
    empirical_share = 1 / (1 + (EQUAL_WEIGHT_DF * noise) ** 2)
    damping = MOST_VARIANCE / np.maximum(np.maximum(weights, 1) * variances, MOST_VARIANCE)
    assumed = _outer_product_sum(matrix, damping * curvatures, axes)
    own = student * sample.variance(np.sqrt(damping * empirical_share / left) * slopes * residuals, matrix, axes)
    gain = _outer_product_sum(matrix, damping * slopes**2 * np.maximum(weights * exposed - binomial, 0), axes)
    return working(damping) - assumed, own + working(damping * (1 - empirical_share)) - assumed, gain


def _sandwich(curvature: Array, working: Array, design: Array) -> tuple[Array, Array]:
    """Return the matrix that maps the score to the shift of the mode, and the sandwich variance there.

    The arguments are H, W − H and J − H. The score is reweighted by HW⁻¹, and its variance is taken from J.
    """
    one = np.eye(len(curvature))
    # HW⁻¹, or 1 in directions where the data carry no information.
    discount = one - np.linalg.solve(curvature + working + 1e-6 * one, working).T
    bread = np.linalg.inv(one - curvature + discount @ curvature)
    meat = one - curvature + discount @ (curvature + design) @ discount.T
    return bread @ (discount - one), bread @ meat @ bread.T


def _adjustments(
    deviations: Array, variance: Array, link_curvature: Array, level: Array, rng: np.random.Generator
) -> Array:
    """Return what to add to draws that have unit variance about the mode, to give them this variance.

    Rescaling the draws would also magnify their skew. So directions that must widen get added noise. Directions that
    must narrow are shrunk as more data would shrink them: the skew falls with the variance, and noise makes up the
    rest.

    The link is nonlinear, so a variance V raises the mean risk as if tr(link_curvature · V) / 2 were added to every
    predictor. The draws lie that far below the mode, along `level`, and the new ones are shifted to do the same.
    """
    values, vectors = np.linalg.eigh(variance)
    kept = values.clip(0, 1)
    noise = rng.standard_normal(deviations.shape) @ vectors * np.sqrt(np.maximum(values - kept**2, 0))
    mean_correction = (np.trace(link_curvature) * kept - np.sum(link_curvature * variance)) / 2 * (level @ vectors)
    return (deviations @ vectors * (kept - 1) + noise + mean_correction) @ vectors.T


def _adjusted(
    posterior: Posterior, mode: Array, measure: Array, axes: Array, move: Callable[[Array], Array]
) -> Posterior:
    """Measure where each draw lies along the axes, and move it."""
    parameters, field, fixed = posterior.parameters.copy(), posterior.field.copy(), len(posterior.fixed_names)
    # Views, without the hyperparameters that follow the effects in each.
    effects = [
        values.reshape(posterior.size, -1)[:, :count]
        for values, count in ((parameters, fixed), (field, len(mode) - fixed))
    ]
    chunks = np.array_split(np.arange(posterior.size), 1 + posterior.size * len(mode) // CHUNK_VALUES)
    moves = move(np.vstack([(np.hstack([each[rows] for each in effects]) - mode) @ measure for rows in chunks]))
    for rows in chunks:
        for values, change in zip(effects, np.hsplit(moves[rows] @ axes.T, [fixed]), strict=True):
            values[rows] += change
    return Posterior(posterior.names, parameters, field, posterior.covariates, posterior.terms)


def corrected(fit: Fit, assembly: SurveyAssembly, observations: Observations, design: Design) -> Fit:
    """Return the fit with its fixed and latent effects as uncertain as the design makes them."""
    rng, fixed, family = np.random.default_rng([fit.seed, 1]), assembly.fixed.shape[1], assembly.family
    sample = _sample(assembly, observations, design)
    with one_blas_thread():
        gaussian = assembly.typical_gaussian()
        model, matrix = gaussian.model, sample.matrix
        mode = model.read_out(gaussian.mean[None])[0]
        mode[:fixed] += assembly.prior_means
        predictor, cases, ones = matrix @ mode, sample.weights * sample.cases, np.ones(len(sample.cases))
        _, scores, curvatures = family.likelihood(cases, cases, sample.weights * sample.sizes).expand(predictor)
        case_score = family.likelihood(ones, ones, ones).expand(predictor).gradient
        noncase_score = family.likelihood(0 * ones, 0 * ones, ones).expand(predictor).gradient
        risks = family.inverse_link(predictor)

        axes, measure = _axes(gaussian, _corrected_effects(sample, curvatures, fixed))
        root = axes
        if len(mode) > fixed + MOST_EFFECTS:
            root = model.read_out(color(gaussian.root, rng.standard_normal((PROBES, model.size)))).T / PROBES**0.5
        working, own, gain = _score_variances(sample, risks, case_score - noncase_score, curvatures, root, axes)
        score, level = scores @ matrix, curvatures @ matrix @ axes
        # Latent effects keep Kish's larger variance, since their intervals also depend on an imperfect prior.
        latent = np.eye(len(level)) - linalg.pinv(named := np.vstack([axes[:fixed], level])) @ named
        gain = latent @ gain @ latent
        response, variance = _sandwich(_outer_product_sum(matrix, curvatures, axes), working + gain, own + gain)
        shift = response @ (score[fixed:] @ axes[fixed:])
        # W is larger where risks are high, so it would shrink those areas most, and lower the overall prevalence.
        shift += response @ (score[:fixed] @ axes[:fixed]) - level * (level @ shift) / max(level @ level, 1.0)

        link_curvatures = (1 - 2 * risks * (family.kind == BINOMIAL)) * curvatures / max(curvatures.sum(), 1.0)
        curve = _outer_product_sum(matrix, link_curvatures, axes), level
        posterior = _adjusted(
            fit._posterior, mode, measure, axes, lambda at: shift + _adjustments(at, variance, *curve, rng)
        )
    return replace(fit, _posterior=posterior)
