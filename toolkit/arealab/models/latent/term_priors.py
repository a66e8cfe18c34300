"""The priors of a formula's fixed effects and terms, and the hyperparameters that they give the scores θ."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from ...engine.compiled import Array
from ...engine.latent.adaptive_correlated import sds_and_correlations
from ...engine.latent.blocks import Values
from ...engine.latent.families import DISPERSION
from ...engine.latent.terms import AR1, CORRELATED, Fields
from ...errors import InputError, as_in_formula
from ...results.parameter_names import indexed
from ...results.posterior import Term
from .. import hyperparameters as roles
from ..hyperparameters import Hyperparameter, Role
from ..priors import LKJ, Beta, InverseGamma, MixingOnMap, Normal, PCMixing, Prior, Wishart

_MATRICES = ("covariance", "precision")


class TermPriors:
    """Every prior of a model.

    Attributes
    ----------
    by_name : dict
        The priors, by the names that `priors=` takes.
    hyperparameters : list of Hyperparameter
        One for each entry of θ: those of each term in turn, and then any dispersion.
    reported_as_drawn : set of str
        Those that `summary` shows as they are. The others are turned into a covariance first.
    means, sds, vague
        Of the fixed effects' normal priors, and the names of those that have the default.
    """

    def __init__(
        self,
        fixed: Sequence[str],
        terms: Mapping[str, Term],
        dispersed: bool,
        fields: Fields,
        chosen: Mapping[str, Any] | None,
    ) -> None:
        own = {name: _roles(name, term) for name, term in terms.items()}
        wanted = {name: role for each in own.values() for name, role in each.items()}
        wanted |= {DISPERSION: roles.VARIANCE} if dispersed else {}
        if taken := [name for name in fixed if name in wanted or name in terms]:
            raise InputError(f"This model has a parameter named {taken[0]!r}. Rename the covariate.")
        wanted = dict.fromkeys(fixed, roles.FIXED) | wanted
        self.by_name = priors = roles.assign_priors(wanted, chosen)
        given = {as_in_formula(written, wanted) for written in chosen or ()}
        self.hyperparameters: list[Hyperparameter] = []
        self._terms = terms
        self._covariances: dict[str, _Covariance] = {}
        self._starts: dict[str, int] = {}
        for name, term in terms.items():
            if term.kind.has_covariance:
                self._covariances[name] = covariance = _Covariance(name, term.axes[0].ids, priors, given)
                self._starts[name] = len(self.hyperparameters)
                self.hyperparameters += covariance.hyperparameters
            for whole in (f"{name}.{short}" for short in term.kind.hyperparameters):
                if isinstance(prior := priors[whole], PCMixing):
                    priors[whole] = MixingOnMap(prior, fields.intrinsic(term.kind.shapes[-1]))
                self.hyperparameters.append(Hyperparameter(whole, priors[whole], wanted[whole]))
        if dispersed:
            self.hyperparameters.append(Hyperparameter(DISPERSION, priors[DISPERSION], roles.VARIANCE))
        mixed = {name for covariance in self._covariances.values() for name in covariance.mixed}
        self.reported_as_drawn = {item.name for item in self.hyperparameters} - mixed
        normals = [cast(Normal, priors[name]) for name in fixed]
        self.fixed, self.vague = list(fixed), [name for name in fixed if priors[name] is roles.FIXED.default]
        self.means, self.sds = np.array([(prior.mean, prior.sd) for prior in normals], dtype=float).reshape(-1, 2).T

    def described(self) -> dict[str, str]:
        """Return each prior as it would be written."""
        return {name: repr(prior) for name, prior in self.by_name.items()}

    def notes(self) -> list[str]:
        """Say what each truncated prior of phi comes to on this map."""
        return [
            f"On this map the prior of {name} puts {prior.probability_below(prior.nominal.u):.2f} below "
            f"{prior.nominal.u:g}, not the nominal {prior.nominal.alpha:g}, because it is cut off just short of 1, as "
            "in R-INLA."
            for name, prior in self.by_name.items()
            if isinstance(prior, MixingOnMap)
        ]

    def values(self, theta: Array) -> dict[str, Values]:
        """Return each term's hyperparameters by their short names."""
        found = (item.value(score) for item, score in zip(self.hyperparameters, theta, strict=True))
        values: dict[str, Values] = {}
        for name, term in self._terms.items():
            own = {}
            if covariance := self._covariances.get(name):
                own["root"] = covariance.root(np.array([next(found) for _ in covariance.hyperparameters]))
            values[name] = own | {short: next(found) for short in term.kind.hyperparameters}
        return values

    def reported(self, theta: Array) -> Array:
        """Return the hyperparameters as `summary` shows them, from scores along the last axis."""
        values = np.empty(theta.shape)
        for index, item in enumerate(self.hyperparameters):
            values[..., index] = item.value(theta[..., index])
        for name, covariance in self._covariances.items():
            own = values[..., self._starts[name] : self._starts[name] + len(covariance.hyperparameters)]
            root = covariance.root(own)
            own[:] = sds_and_correlations(root @ root.swapaxes(-1, -2))
        return values


def _roles(name: str, term: Term) -> dict[str, Role]:
    """List the priors that a term takes."""
    rho = roles.CORRELATION if term.kind.shapes[-1] == AR1 else roles.DEPENDENCE
    special_roles = {"phi": roles.SHARE, "rho": rho, "rho_time": roles.DEPENDENCE}
    found = {}
    if term.function in CORRELATED:
        matrix = Role("a matrix", (Wishart,), Wishart(term.lengths[0] + 1, 10))
        found["precision"] = matrix
        if term.kind.has_covariance:
            found |= dict.fromkeys(["sd", *(indexed("sd", group) for group in term.axes[0].ids)], roles.SD)
            found |= {"cor": Role("a correlation matrix", (LKJ,), LKJ(1)), "covariance": matrix}
    found |= {short: special_roles.get(short, roles.SD) for short in term.kind.hyperparameters}
    return {f"{name}.{short}": role for short, role in found.items()}


def covariance_names(name: str, groups: pd.Index) -> list[str]:
    """Name what `sds_and_correlations` returns."""
    pairs = itertools.combinations(groups, 2)
    return [indexed(f"{name}.sd", group) for group in groups] + [indexed(f"{name}.cor", *pair) for pair in pairs]


@dataclass(frozen=True, repr=False)
class _Chi(Prior):
    df: float

    def from_score(self, score: Any) -> Array:
        return 1 / InverseGamma(self.df / 2, 1 / 2).from_score(-score)


class _Covariance:
    """A covariance between groups, as independent hyperparameters: an sd each, and partial correlations.

    Under LKJ the partial correlations have beta priors. A Wishart matrix whose scale is the identity has LKJ
    correlations and chi sds, and any other is a linear map of that one. Unused priors are taken out of `priors`.
    """

    def __init__(self, name: str, groups: pd.Index, priors: dict[str, Prior], given: set[str | None]) -> None:
        self._count = count = len(groups)
        names = covariance_names(name, groups)
        shared, matrices = f"{name}.sd", [f"{name}.{kind}" for kind in _MATRICES]
        apart = [*names[:count], f"{name}.cor"]
        wishart = [each for each in matrices if each in given]
        if len(wishart) + bool(given & {shared, *apart}) > 1:
            raise InputError(f"Give {name} priors on .sd and .cor, or on .covariance, or on .precision: not a mixture.")
        self._scale, self._inverted = None, wishart == matrices[1:]
        if wishart:
            prior = cast(Wishart, priors[wishart[0]])
            self._scale = np.linalg.cholesky(prior.matrix(count))
            sds, eta = [cast(Prior, _Chi(prior.df))] * count, (prior.df - count + 1) / 2
        else:
            priors |= {each: priors[shared] for each in names[:count] if each not in given}
            sds, eta = [priors[each] for each in names[:count]], cast(LKJ, priors[apart[-1]]).eta
        for unused in {shared, *matrices, *apart} - set(wishart or apart):
            del priors[unused]
        self.mixed = names if wishart else names[count:]
        shapes = eta + (count - 2 - np.triu_indices(count, 1)[0]) / 2
        kinds = [(prior, roles.SD) for prior in sds] + [(Beta(shape, shape), roles.CORRELATION) for shape in shapes]
        self.hyperparameters = [Hyperparameter(each, *kind) for each, kind in zip(names, kinds, strict=True)]

    def root(self, values: Array) -> Array:
        """Return the covariance's Cholesky factor, from the hyperparameters along the last axis."""
        count = self._count
        columns, rows = np.triu_indices(count, 1)
        partial = np.zeros((*values.shape[:-1], count, count))
        partial[..., rows, columns] = values[..., count:]
        unexplained = np.cumprod(np.roll(1 - partial**2, 1, axis=-1), axis=-1)
        root = values[..., :count, None] * (partial + np.eye(count)) * np.sqrt(unexplained)
        if self._scale is None:
            return root
        root = self._scale @ root
        if not self._inverted:
            return root
        upper = np.linalg.qr(np.linalg.inv(root)).R  # without squaring the condition number
        return upper.swapaxes(-1, -2) * np.sign(np.diagonal(upper, 0, -2, -1))[..., None, :]
