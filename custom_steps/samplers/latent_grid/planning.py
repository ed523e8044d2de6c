"""Decide how each variable is moved, and lay that out as a `Plan`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from custom_steps.core.tensors import dist_params
from custom_steps.mcmc.flat_model import FlatModel
from custom_steps.samplers.latent_grid.conjugacy import Conjugate, intensity_powers
from custom_steps.samplers.latent_grid.eligibility import INTENSITY
from custom_steps.samplers.latent_grid.moves.state import (
    ATOMS,
    SIMPLEX,
    STAYING,
    TOGETHER,
    Atoms,
    Classes,
    Lattice,
    Parameters,
)
from custom_steps.samplers.latent_grid.terms import GridTerms

# Of each dial, in a sweep.
TURNS = 5


def _integers(values: Any) -> np.ndarray:
    return np.array(values, np.int64, order="C")


def lay_out_classes(terms: GridTerms) -> Classes:
    slices, runs = terms.slices, [each.at_risk for each in terms.detections]
    offsets = np.cumsum([0, *(len(each.detected) for each in terms.detections)])[:-1, None]
    shape = (len(runs), len(slices))
    return Classes(
        cell=_integers(slices.cell),
        joins=_integers(slices.joins),
        starts=_integers(slices.starts),
        open=_integers(slices.open[slices.starts[:-1]]),
        counted=_integers(terms.counted),
        first=_integers(np.reshape([run.first for run in runs], shape) + offsets),
        stop=_integers(np.reshape([run.stop for run in runs], shape) + offsets),
        detected=_integers(terms.detected),
        is_count=_integers(terms.is_count),
        cells=terms.cells,
    )


def all_powers(terms: GridTerms, conjugates: Sequence[Conjugate]) -> Any:
    """Sparse, rates by atoms."""
    none = sparse.csr_array((terms.cells + 2 * len(terms.detected), 0))
    return sparse.hstack([none, *(each.powers for each in conjugates)], format="csr")


def lay_out_atoms(
    powers: Any,
    cells: int,
    flat: FlatModel,
    conjugates: Sequence[Conjugate],
    prior_rates: np.ndarray,
) -> Atoms:
    splits = [each for each in conjugates if each.form != INTENSITY]
    counts = [each.shape[0] for each in splits]
    places = (
        np.repeat(flat.places[each.variable].ravel(), 1 if each.form == SIMPLEX else each.shape[1])
        for each in conjugates
    )
    previous = sparse.eye_array(powers.shape[0], k=-1, format="csr") @ powers
    follows = np.diff((powers - previous).indptr) < np.diff(powers.indptr)
    follows[cells:] = False
    runs = powers - sparse.diags_array(follows.astype(float), format="csr") @ previous
    return Atoms(
        follows=_integers(follows),
        starts=_integers(runs.indptr),
        atom=_integers(runs.indices),
        power=runs.data.astype(float),
        neutral=np.log(np.concatenate([[], *(each.neutral().ravel() for each in conjugates)])),
        place=_integers(np.concatenate([[], *places])),
        splits=_integers(np.r_[0, np.repeat([each.shape[1] for each in splits], counts).cumsum()]),
        form=_integers(np.repeat([each.form for each in splits], counts)),
        prior_rate=prior_rates,
    )


def lay_out_parameters(
    terms: GridTerms,
    flat: FlatModel,
    conjugates: Sequence[Conjugate],
    free: Sequence[Any],
    atoms: Atoms,
    lattice: Lattice,
) -> Parameters:
    """The ridges that turnover moves and dials follow are those of counts alone."""

    def places(variables: Sequence[Any]) -> list[int]:
        return [place for rv in variables for place in flat.places[rv].ravel().tolist()]

    splits = [each.variable for each in conjugates if each.form != INTENSITY]
    in_priors = flat.sources([x for variable in splits for x in dist_params(variable)])
    in_detection, in_expected = flat.sources(terms.probabilities), flat.sources([terms.expected])
    direct = [rv for rv in free if rv not in in_priors]
    hyper = [rv for rv in free if rv in in_priors and rv not in [*in_detection, *in_expected]]
    ordered = places(hyper) + places([rv for rv in free if rv not in hyper])
    powers = all_powers(terms, conjugates)
    counts_alone = terms.slices.open.all() and terms.counted.all() and terms.is_count.all()
    turnover: list[int] = []
    if counts_alone and lattice.markov and lattice.grids.shape[1] > 2:
        turnover = places([rv for rv in direct if rv in in_expected and rv not in in_detection])
        turnover += places(hyper)
        turnover += [ATOMS] if _shares_exit(terms, powers, lattice) else []
    detecting: list[int] = []
    groups = np.zeros((0, len(atoms.place)))
    exposed = (
        terms.at_risk @ intensity_powers(conjugates, terms)[terms.slices.cell]
    ).toarray().T > 0
    if counts_alone and len(atoms.prior_rate):
        detecting = places([rv for rv in direct if rv in in_detection])
        groups = _conjugate_dials(powers, terms.cells, atoms, exposed)
    weights = exposed * (terms.detected + 0.1)
    dials = detecting * TURNS if len(detecting) < 2 else detecting + [TOGETHER] * TURNS
    groups = np.tile(groups, (TURNS, 1))
    return Parameters(
        free=_integers(ordered),
        hyper=len(places(hyper)),
        turnover=_integers(turnover),
        dials=_integers(dials + [ATOMS] * len(groups)),
        dial_atoms=_integers(np.vstack([np.zeros((len(dials), len(atoms.place))), groups])),
        in_detection=_integers(np.isin(ordered, detecting)),
        dial_weights=np.ascontiguousarray(weights / weights.sum(axis=1, keepdims=True).clip(1e-9)),
    )


def _shares_exit(terms: GridTerms, powers: Any, lattice: Lattice) -> bool:
    """Whether some atom decides exit in more than one interval, as constant survival does."""
    plus, minus = (
        terms.slices.cell[x.reshape(len(lattice.grids), 4, -1)[:, STAYING, 1:-1].ravel()]
        for x in (lattice.plus, lattice.minus)
    )
    return bool((((powers[plus] - powers[minus]) > 0).sum(axis=0) > len(lattice.grids)).any())


def _conjugate_dials(powers: Any, cells: int, atoms: Atoms, exposed: np.ndarray) -> np.ndarray:
    """Each set of intensities with the Beta variables of its detection, as a mask of atoms."""
    first, in_cells = atoms.splits[:-1], powers[:cells].sum(axis=0) > 0
    able = (np.diff(atoms.splits) == 2) & ~in_cells[first] & ~in_cells[atoms.splits[1:] - 1]
    detecting = powers[cells : cells + exposed.shape[1]][:, first].toarray()
    concerns = (exposed @ detecting > 0).T & able[:, None]
    kinds = np.unique(concerns[concerns.any(axis=1)], axis=0)
    masks = np.zeros((len(kinds), len(atoms.place)))
    masks[:, first] = (concerns[None] == kinds[:, None]).all(axis=2)
    masks[:, atoms.splits[-1] :] = kinds
    return masks
