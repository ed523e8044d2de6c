"""Add the effects of random terms and smooths to a model, in a form that has no funnel.

Effects u ~ Normal(0, σ²) mix badly if they are sampled as they are while the data are weak, and as
u / σ while the data are strong. Suppose the data give a precision λ along each of some axes. Then

    z = u √(1 + λσ²) / σ

has a posterior variance near 1 whatever σ is, and so is what the sampler moves. What the effects
have in common with the fixed terms, such as their mean, the data cannot tell from those. That part
counts as having no precision, and the coefficients are sampled with it added, which takes away
their ridge. None of this changes the model, so a rough λ costs only speed.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import sparse

from ptecol.parameters.linear import sparse_product
from ptecol.parameters.priors import POSITIVE
from ptecol.parameters.random_terms import GroupTerm, RandomTerm, Smooth, joint_basis
from ptecol.parameters.scope import Scope

# The variance of Logistic(0, 1), which is the prior on a standardised coefficient.
COEFFICIENT_VARIANCE = np.pi**2 / 3
# The prior standard deviation of a smooth's slope, per standard deviation of its covariate.
SLOPE_SD = 1.5
# A term with more effects than this keeps them as its axes, since turning them would cost too much.
MAX_TURNED = 120
# The standard deviation at which the other terms are taken to compete with a term.
TYPICAL_SD = 0.5


class RandomPart(NamedTuple):
    """The terms in the graph.

    Attributes
    ----------
    sd : shape (terms,)
    effects : shape (effects,), optional
        None if all the terms are of animals.
    values : shape (rows,), or 0
    offset : shape (fixed terms,), optional
        To be added to the standardised coefficients in what is sampled.
    """

    sd: TensorVariable
    effects: TensorVariable | None = None
    values: TensorVariable | float = 0.0
    offset: TensorVariable | None = None


def add_random_part(
    scope: Scope,
    name: str,
    terms: list[RandomTerm],
    table: pd.DataFrame,
    information: np.ndarray,
    fixed: np.ndarray,
    *,
    constants: np.ndarray | None = None,
) -> RandomPart:
    """Add ``<name>_sd`` and ``<name>_random_effects``.

    Parameters
    ----------
    information : ndarray, shape (rows,)
        Roughly, the precision that the data give to the linear predictor at each row of `table`.
    fixed : ndarray, shape (rows, terms)
        The columns of the standardised coefficients, if those can take an offset.
    constants : ndarray, shape (rows, sets), optional
        Marks rows to which a constant could be added without effect, since they have a level of
        their own or are normalised. Random intercepts then add up to zero.
    """
    dims = (scope.dimension([term.label for term in terms], f"{name}_random_term"),)
    widths = 1 / np.array([term.scale for term in terms])
    sd = scope.learn(f"{name}_sd", pm.HalfNormal.dist(widths), POSITIVE, dims)
    labels = [label for term in terms for label in term.labels]
    if not labels:
        return RandomPart(sd)
    term_of = np.repeat(np.arange(len(terms)), [len(term.labels) for term in terms])
    is_free = np.concatenate([np.arange(len(term.labels)) < term.free for term in terms])
    basis, shrunk = joint_basis(terms, table), term_of[~is_free]
    free = np.column_stack([fixed, basis[:, is_free].toarray()])
    beside = free if constants is None else np.column_stack([free, 100 * constants])
    typical = TYPICAL_SD * widths[shrunk]
    axes, precision, overlap = _geometry(basis[:, ~is_free], shrunk, typical, beside, information)
    if constants is not None:
        axes = _adding_to_zero(axes, shrunk, terms)

    own_sd = sparse_product(np.eye(len(terms))[shrunk], sd)
    width = pt.sqrt(1 + precision * own_sd**2)
    dims = (scope.dimension(range(len(shrunk)), f"{name}_random_axis"),)
    scores = scope.random(f"{name}_random_scores", pm.Normal.dist(0, width), dims)
    along_axes = own_sd / width * scores
    place = sparse.eye_array(len(labels), format="csr")
    effects, shear = sparse_product(place[:, ~is_free] @ axes, along_axes), overlap @ axes
    scope.internal.append(scores.name)
    if is_free.any():
        offset = sparse_product(shear[fixed.shape[1] : free.shape[1]], along_axes)
        dims = (scope.dimension(np.compress(is_free, labels), f"{name}_smooth_slope"),)
        slopes = scope.random(f"{name}_smooth_slopes", pm.Normal.dist(offset, SLOPE_SD), dims)
        effects += sparse_product(place[:, is_free], slopes - offset)
        scope.internal.append(slopes.name)
    dims = (scope.dimension(labels, f"{name}_random_effect"),)
    effects = scope.deterministic(f"{name}_random_effects", effects, dims)
    scope.internal.append(effects.name)
    offset = sparse_product(shear[: fixed.shape[1]], along_axes) if fixed.size else None
    return RandomPart(sd, effects, sparse_product(basis, effects), offset)


def _geometry(
    basis: sparse.csr_array,
    term_of: np.ndarray,
    typical: np.ndarray,
    fixed: np.ndarray,
    information: np.ndarray,
) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    """Each term's axes, the precision along each, and what the fixed terms make of each effect."""
    weighted = sparse.diags_array(information) @ basis
    prior = np.eye(fixed.shape[1]) / COEFFICIENT_VARIANCE
    cross = fixed.T @ weighted
    overlap = np.linalg.solve(fixed.T @ (information[:, None] * fixed) + prior, cross)
    gram = sparse.csr_array(basis.T @ weighted)
    is_small = np.bincount(term_of)[term_of] <= MAX_TURNED
    small = np.flatnonzero(is_small)
    joint = gram[small][:, small].toarray() - cross[:, small].T @ overlap[:, small]
    axes, precision = [], gram.diagonal() - (cross * overlap).sum(axis=0)
    for term in np.unique(term_of):
        if not (own := term_of[small] == term).any():
            axes.append(sparse.eye_array(np.count_nonzero(term_of == term)))
            continue
        between = joint[np.ix_(~own, own)]
        rivals = joint[np.ix_(~own, ~own)] + np.diag(typical[small][~own] ** -2.0)
        left = joint[np.ix_(own, own)] - between.T @ np.linalg.solve(rivals, between)
        precision[small[own]], directions = np.linalg.eigh(left)
        axes.append(sparse.csr_array(directions))
    return sparse.block_diag(axes, format="csr"), np.maximum(precision, 0), overlap


def _adding_to_zero(
    axes: sparse.csr_array, term_of: np.ndarray, terms: list[RandomTerm]
) -> sparse.csr_array:
    """With many levels, the mean is near zero as it is."""
    blocks = []
    for k in np.unique(term_of):
        term, own = terms[k], np.flatnonzero(term_of == k)
        block = axes[own][:, own]
        if isinstance(term, GroupTerm) and term.slope is None and len(own) <= MAX_TURNED:
            block = sparse.csr_array(block.toarray() - block.mean(axis=0))
        blocks.append(block)
    return sparse.block_diag(blocks, format="csr")


def add_variance_explained(
    scope: Scope,
    name: str,
    terms: list[RandomTerm],
    table: pd.DataFrame,
    part: RandomPart,
    fixed: list[tuple[list[str], np.ndarray]],
) -> None:
    """Add ``<name>_variance_explained``, for each factor with random intercepts and covariates.

    Those are the covariates that have one value at each level. With V the variance among the
    levels of their joint effect, they explain V / (V + σ²). `fixed` has the variables and the
    values of each column of the design.
    """
    shares, starts = {}, np.cumsum([0, *(len(term.labels) for term in terms)])
    for k, term in enumerate(terms):
        if not (isinstance(term, GroupTerm) and term.levels is not None and term.slope is None):
            continue
        level = term.level_of(table)
        first = np.unique(level, return_index=True)[1]
        steady = {x for x in table if (table[x].to_numpy()[first][level] == table[x]).all()}
        named, effects = [], []
        if any(used := [bool(variables) and set(variables) <= steady for variables, _ in fixed]):
            design = np.column_stack([column[first] for _, column in fixed]) * used
            coefficients = scope.model.named_vars[f"{scope.prefix}{name}_coefficients"]
            effects.append(sparse_product(design - design.mean(axis=0), coefficients))
            named += [
                x for (each, _), is_used in zip(fixed, used, strict=True) if is_used for x in each
            ]
        for j, other in enumerate(terms):
            if isinstance(other, Smooth) and set(other.variables) <= steady:
                assert part.effects is not None
                curve = other.basis(table.iloc[first]).toarray()
                own = part.effects[starts[j] : starts[j + 1]]
                effects.append(sparse_product(curve - curve.mean(axis=0), own))
                named += other.variables
        if effects:
            variance = pt.square(pt.add(*effects)).sum() / (len(first) - 1)
            label = f"{' and '.join(dict.fromkeys(named))} among levels of {':'.join(term.factors)}"
            shares[label] = variance / (variance + part.sd[k] ** 2)
    if shares:
        dims = (scope.dimension(list(shares), f"{name}_explained_term"),)
        scope.deterministic(f"{name}_variance_explained", pt.stack(list(shares.values())), dims)
