"""Building the engine's arrays from fixed effects, latent terms and a graph."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy import sparse

from ...engine.compiled import Array
from ...engine.draws import Draws
from ...engine.latent import blocks
from ...engine.latent.adaptive_correlated import GibbsTerm
from ...engine.latent.families import Family
from ...engine.latent.likelihoods import Likelihood
from ...engine.latent.model import LatentModel
from ...engine.latent.terms import (
    ADAPTIVE,
    BESAG,
    CORRELATED,
    PART_LEVEL_VARIANCE,
    STRUCTURED,
    UNSCALED,
    Fields,
    Part,
)
from ...errors import InputError, counted, listed
from ...inputs.columns.cells import cell_codes
from ...inputs.columns.validation import Observations
from ...results.posterior import BASELINE, LAMBDAS, Posterior, Term
from ..priors import Wishart
from .identification import require_identified
from .levels import Geography
from .size_limits import require_few_constraints, require_few_levels, require_small_terms
from .splitting import choose_split
from .term_priors import TermPriors, covariance_names

CACHE_SIZE = 64
_ONE = np.ones(1)  # the weight of the fixed effects


class _Component(NamedTuple):
    """One part of a latent term, such as BYM2's structured part, with its block of the prior precision."""

    term: str
    part: Part
    block: blocks.Block
    gibbs: GibbsTerm | None = None


class _Scale(NamedTuple):
    """A part's variance, precision weights and log-determinant at one value of the hyperparameters θ.

    `weights` is empty for a Gibbs term, whose weights also depend on the Gibbs parameters.
    """

    variance: float
    weights: Array
    log_determinant: float


class Assembly:
    """A latent Gaussian model whose vector x holds the fixed effects, then each part of each term.

    Attributes
    ----------
    rows : ndarray
        Once the model is built, the row of the table behind each factor of the likelihood.
    split : Split or None
        The term that is held as one map for each time. Its parts are then not in x.
    """

    def __init__(
        self,
        fixed: pd.DataFrame,
        geography: Geography,
        family: Family,
        priors: Mapping[str, Any] | None,
        may_split: bool = False,
    ) -> None:
        self.fixed, self.family = fixed, family
        self.fields = Fields(None if geography.graph is None else geography.graph.matrix)
        require_few_levels(geography.terms)
        self.split = choose_split(geography.terms, self.fields) if may_split else None
        require_small_terms(geography.terms, None if self.split is None else self.split.name)
        self.term_priors = TermPriors(list(fixed), geography.terms, family.dispersed, self.fields, priors)
        self.priors, self.hyperparameters = self.term_priors.by_name, self.term_priors.hyperparameters
        self.prior_means, self.prior_sds = self.term_priors.means, self.term_priors.sds
        self.terms: dict[str, Term] = {}
        self._parts: list[_Component] = []
        self._reported = 0
        self._counted: tuple[Array, Observations, Array] | None = None  # rows, counts, and their places in `pointwise`
        self._scale_cache: dict[bytes, list[_Scale]] = {}
        for name, term in geography.terms.items():
            starts = {}
            for part in term.kind.parts:
                if self.split is None or self.split.name != name or part not in self.split.parts:
                    self._parts.append(self._place(name, term, part))
                elif (level := self.split.level(part)) is not None:
                    self._parts.append(_Component(name, part, level))
                if part.name not in starts:
                    starts[part.name] = self._reported
                    self._reported += len(term.levels.ids)
            self.terms[name] = dataclasses.replace(term, starts=starts)
        self._freed: dict[str, sparse.csc_array] = {}
        for name, term in self.terms.items():
            if term.own_levels and (members := self.detached_parts(name)).shape[1]:
                self._free(name, members)

    def detached_parts(self, name: str) -> sparse.csc_array:
        """Return an indicator column over a term's levels for each connected component of the map but the largest.

        Islands are left out. With `by=`, each copy of the map has its own columns.
        """
        term = self.terms[name]
        field = self.fields.intrinsic(term.kind.shapes[-1])
        sizes = field.sizes[field.sizes > 1]
        detached = field.constraints[np.delete(np.arange(len(sizes)), sizes.argmax() if len(sizes) else [])]
        return sparse.csc_array(sparse.kron(sparse.eye_array(int(np.prod(term.lengths[:-1]))), detached.T))

    def _free(self, name: str, members: sparse.csc_array) -> None:
        part = Part(STRUCTURED, (), lambda values: PART_LEVEL_VARIANCE)
        self._parts.append(_Component(name, part, blocks.independent(np.ones(members.shape[1]), members)))
        self._freed[name], self._scale_cache = members, {}

    def with_own_levels(self, name: str, members: sparse.csc_array, model: LatentModel) -> LatentModel:
        """Give a term an intercept for each of these columns of `detached_parts`, and rebuild the model."""
        self._free(name, members)
        rebuilt = self.model_of(self.rows, model.likelihood, self._intervals)
        rebuilt.guess, rebuilt.exact, rebuilt.pooled = model.guess, model.exact, model.pooled
        return rebuilt

    def _place(self, name: str, term: Term, part: Part) -> _Component:
        if not term.kind.needs_gibbs:
            return _Component(name, part, self.fields.block(part.shapes, term.lengths))
        if part.shapes[-1] == ADAPTIVE and not self.fields.adjacency.count_nonzero():  # type: ignore[union-attr]
            raise InputError(f"No area in the graph has a neighbor, so {name} has no meaning. Check it, or use iid.")
        prior = cast(Wishart | None, self.priors.get(f"{name}.precision"))
        numbers = None if prior is None else (prior.df, prior.matrix(term.lengths[0]))
        gibbs = self.fields.gibbs_term(part.shapes[-1], term.lengths, numbers)
        return _Component(name, part, gibbs.block, gibbs)

    def _split(self, gibbs_parameters: Any) -> dict[str, tuple[GibbsTerm, Array]]:
        """Return each Gibbs term with its own values, from the last axis of the Gibbs parameters."""
        found, start = {}, 0
        for name, _, _, gibbs in self._parts:
            if gibbs:
                end = start + len(gibbs.start)
                found[name], start = (gibbs, gibbs_parameters[..., start:end]), end
        return found

    def _scales(self, theta: Array) -> list[_Scale]:
        """Return each part's scale. They are cached, since Newton's method and the Gibbs steps reuse one θ."""
        if (scales := self._scale_cache.get(key := theta.tobytes())) is not None:
            return scales
        values, scales = self.term_priors.values(theta), []
        for term, part, block, gibbs in self._parts:
            variance = float(part.variance(values[term]))
            weighed = (_ONE[:0], -block.rank * np.log(variance)) if gibbs else block.weigh_at(variance, values[term])
            scales.append(_Scale(variance, *weighed))
        if len(self._scale_cache) >= CACHE_SIZE:
            self._scale_cache = {}
        self._scale_cache[key] = scales
        return scales

    def _weights(self, theta: Array, gibbs_parameters: Array) -> tuple[Array, float]:
        """Return the weights, and the log-determinant less the part that only the Gibbs parameters change."""
        own_values, weights, log_determinant = self._split(gibbs_parameters), [_ONE], 0.0
        for placed, scale in zip(self._parts, self._scales(theta), strict=True):
            gibbs = placed.gibbs
            weights.append(gibbs.weights(own_values[placed.term][1]) / scale.variance if gibbs else scale.weights)
            log_determinant += scale.log_determinant
        return np.concatenate(weights), log_determinant

    def _redraw(self, theta: Array, gibbs_parameters: Array, field: Array, rng: np.random.Generator) -> Array:
        own_values, start, drawn = self._split(gibbs_parameters), self.fixed.shape[1], []
        for (term, _, block, gibbs), scale in zip(self._parts, self._scales(theta), strict=True):
            if gibbs:
                scaled = field[start : start + block.size] / math.sqrt(scale.variance)
                drawn.append(gibbs.update(own_values[term][1], scaled, rng))
            start += block.size
        return np.concatenate(drawn)

    def latent_model(self, observations: Observations, collapse: bool = False) -> LatentModel:
        """Return the model for the engine, with the rows sorted by value so that their input order is irrelevant.

        With `collapse`, uncensored counts are added up over rows with the same covariates and levels.
        """
        rows = np.flatnonzero(observations.informative)
        rows = rows[np.lexsort([key[rows] for key in self.sort_keys(*observations)])]
        self.require_identified(rows)
        used = Observations(*(values[rows] for values in observations))
        # The engine's field has mean zero, so the prior means of fixed effects go in the offset.
        offset = self.fixed.to_numpy()[rows] @ self.prior_means
        self._counted = rows, used, np.arange(len(rows))
        if not collapse:
            return self.model_of(rows, self.family.likelihood(*used, offset))
        alone = np.where(used.censored, np.arange(len(rows)), -1)
        cells = cell_codes([alone, *(key[rows] for key in self.sort_keys())], len(rows))
        firsts = np.unique(cells, return_index=True)[1]
        model = self.model_of(rows[firsts], self.family.likelihood(*used.add_up(cells), offset[firsts]))
        if (used.size == 1).all():
            kinds = cell_codes([cells, used.lower], len(rows))
            firsts, self._counted = np.unique(kinds, return_index=True)[1], (rows, used, kinds)
            model.pooled = self.family.likelihood(*(values[firsts] for values in (*used, offset))), cells[firsts]
        else:
            self._counted = None
        return model

    def sort_keys(self, *outcomes: Array) -> list[Array]:
        """Return the sort keys of the rows: slopes, covariates, any `outcomes`, and each term's levels."""
        slopes = [term.slope.values for term in self.terms.values() if term.slope is not None]
        return [*slopes, *self.fixed.to_numpy().T, *outcomes, *(term.levels.codes for term in self.terms.values())]

    def require_identified(self, rows: Array) -> None:
        """Raise an `InputError` unless the model is identifiable from these rows."""
        terms = {name: term for name, term in self.terms.items() if name != BASELINE}
        require_identified(self.fixed, self.term_priors.vague, terms, rows)

    def reported_design(self, rows: Array) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Return the maps from a reported draw to these rows' predictors, and to the baseline in each interval."""
        count = self.fixed.shape[1]
        width = count + self._reported
        design = sparse.csr_array(self.fixed.to_numpy()[rows]) @ sparse.eye_array(count, width)
        baseline = sparse.csr_array((1, width))
        for name, term in self.terms.items():
            for start in term.starts.values():
                place = sparse.eye_array(len(term.levels.ids), width, k=count + start, format="csr")
                if name == BASELINE:
                    baseline = place
                else:
                    design = design + term.design(rows) @ place
        return design, baseline

    def model_of(self, rows: Array, likelihood: Likelihood, intervals: Array | None = None) -> LatentModel:
        """Return the model with one likelihood factor for each of `rows`. A Cox model also gives their `intervals`."""
        self.rows, self._intervals = rows, intervals
        count = self.fixed.shape[1]
        fields = [blocks.independent(self.prior_sds**2), *(placed.block for placed in self._parts)]
        designs = [sparse.csr_array(self.fixed.to_numpy())[rows]]
        readouts = [sparse.eye_array(count + self._reported, count)]
        for name, part, block, _ in self._parts:
            term = self.terms[name]
            designs.append(
                sparse.csr_array(block.basis)[intervals] if name == BASELINE else term.design(rows) @ block.basis
            )
            below = -(count + term.starts[part.name])
            readouts.append(sparse.eye_array(count + self._reported, len(term.levels.ids), k=below) @ block.basis)
        matrices, constraints, grounds = blocks.side_by_side(fields)
        require_few_constraints(*constraints.shape)
        start, steps = np.array([item.start_and_step() for item in self.hyperparameters]).reshape(-1, 2).T
        model = LatentModel(
            design=sparse.hstack(designs, format="csr"),
            likelihood=likelihood,
            matrices=matrices,
            weights=self._weights,
            constraints=constraints,
            grounds=grounds,
            start=start,
            steps=steps,
            dispersion=self._dispersion if self.family.dispersed else None,
            readout=sparse.hstack(readouts, format="csr"),
            numbered=np.flatnonzero(
                [False] + [bool(each.gibbs) for each in self._parts for _ in each.block.matrices]
            ).tolist(),
            gibbs_parameters=np.concatenate([[], *(each.gibbs.start for each in self._parts if each.gibbs)]),
            redraw=self._redraw,
        )
        if (split := self.split) is None:
            return model
        term, values = self.terms[split.name], self.term_priors.values
        return cast(LatentModel, split.model(model, term, rows, count, lambda theta: values(theta)[split.name]))

    def _dispersion(self, theta: Array) -> float:
        return float(self.hyperparameters[-1].value(theta[-1]))

    @property
    def names(self) -> list[str]:
        """The fixed effects and the hyperparameters, in the order of `parameters`."""
        names = [*self.fixed.columns, *(item.name for item in self.hyperparameters)]
        for name, term in self.terms.items():
            if term.function in CORRELATED and term.kind.needs_gibbs:
                names += covariance_names(name, term.axes[0].ids)
            names += [f"{name}.lambda"] * (ADAPTIVE in term.kind.shapes)
        return names

    def parameters(self, draws: Draws) -> Array:
        """Return the fixed effects and hyperparameters, by chain and draw."""
        values = [gibbs.report(own) for gibbs, own in self._split(draws.gibbs_parameters).values()]
        return np.concatenate([draws.precise + self.prior_means, self.term_priors.reported(draws.theta), *values], -1)

    def posterior(self, draws: Draws, observations: Observations) -> Posterior:
        """Attach names to the engine's draws. Each area's λ is kept as a term of its own."""
        terms, field = dict(self.terms), draws.field
        for name, (gibbs, own) in self._split(draws.gibbs_parameters).items():
            if gibbs.adaptive:
                terms[f"{name}.{LAMBDAS}"] = Term(LAMBDAS, None, terms[name].axes[-1:], None, {"whole": field.shape[2]})
                field = np.concatenate([field, gibbs.lambdas(own)], axis=-1, dtype=np.float32)
        pointwise = self._by_row(draws.pointwise, observations)
        return Posterior(self.names, self.parameters(draws), field, self.fixed.to_numpy(), terms, pointwise)

    def _by_row(self, pointwise: Array | None, observations: Observations) -> Array | None:
        """Put the engine's pointwise values in the table's order, or return None if they are for other counts."""
        if pointwise is None or self._counted is None:
            return None
        rows, used, places = self._counted
        if not np.array_equal(used, [values[rows] for values in observations]):  # a design effect has tempered them
            return None
        by_row = np.full((len(self.fixed), len(pointwise)), np.nan)
        by_row[rows] = pointwise.T[places]
        by_row[rows, 0] += self.fixed.to_numpy()[rows] @ self.prior_means
        return by_row

    def notes(self) -> list[str]:
        """Return notes on a split term, disconnected parts of the graph, and the truncated prior of phi."""
        notes = []
        if self.split is not None:
            notes.append(
                f"{self.split.name} is too large to factorize whole, so it was split into small maps and sampled by "
                "MCMC. The draws are exact, up to Monte Carlo error."
            )
        shapes = [shape for term in self.terms.values() for shape in term.kind.shapes if shape in (BESAG, UNSCALED)]
        if shapes and len((field := self.fields.intrinsic(shapes[0])).sizes) > 1:
            notes.append(
                f"The graph has {counted(len(field.grounds), 'connected part')} and "
                f"{counted(np.sum(field.sizes == 1), 'island')}. The spatial effect sums to zero in each part, "
                "and an island is smoothed towards the overall mean."
            )
        for name, members in self._freed.items():
            term = self.terms[name]
            firsts = term.levels.ids[members.argmax(axis=0)]
            added = f"In {name}, a level of its own is added to that sum in the part that holds {listed(firsts)}"
            reason = ", since it is higher or lower as a whole. own_levels=False prevents that."
            notes.append(added + ("." if term.own_levels else reason))
        return notes + self.term_priors.notes()


def require_information(observations: Observations, count: str) -> None:
    """Raise an `InputError` unless some row has both a count and a population above 0."""
    if not observations.informative.any():
        raise InputError(f"No row has both a count in {count!r} and a population above 0, so there is nothing to fit.")
