"""Find the variables that are conjugate to a grid, however the model computes with them.

A variable is conjugate if every rate is a product of whole powers of its atoms, times something
that does not depend on it. The powers are read off a few evaluations and confirmed at random
points. Functions without a kink that agree at random points agree everywhere, and `eligibility`
passes over the variables behind a kink.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from custom_steps.core.tensors import INTERPRETED
from custom_steps.mcmc.flat_model import FlatModel, Point
from custom_steps.samplers.latent_grid.eligibility import INTENSITY
from custom_steps.samplers.latent_grid.moves.state import LOGIT, RELIABLE, SHARE, SIMPLEX
from custom_steps.samplers.latent_grid.terms import GridTerms

PROBES = 4
TOLERANCE = 1e-6
# The ranges of the atoms' logarithms at which powers are confirmed: splits, then intensities.
RANGES = [((-1, 1), (-1, 1))] * 2 + [((-4, 4), (3, 12)), ((-7, 7), (12, 27)), ((-7, 7), (-9, 0))]


@dataclass(frozen=True)
class Conjugate:
    """A conjugate variable.

    Attributes
    ----------
    form : int
        How it holds its splits, or `INTENSITY`.
    shape : tuple
        Its splits or intensities, and the atoms in each.
    powers : sparse array, shape (rates, atoms)
    """

    variable: Any
    form: int
    shape: tuple[int, int]
    powers: Any = None

    def neutral(self) -> np.ndarray:
        return np.full(self.shape, 1 / self.shape[1])

    def random(self, rng: np.random.Generator, ranges: Any = RANGES[0]) -> np.ndarray:
        low, high = ranges[self.form == INTENSITY]
        atoms = np.exp(rng.uniform(low, high, self.shape))
        return atoms if self.form == INTENSITY else atoms / atoms.sum(axis=1, keepdims=True)

    def value(self, atoms: np.ndarray) -> np.ndarray:
        """The variable's own value, flattened."""
        if self.form == LOGIT:
            return np.log(atoms[:, 0] / atoms[:, 1])
        return atoms[:, 0] if self.form == SHARE else atoms.ravel()


class Prober:
    """Evaluates a grid's rates at chosen atoms, and at random values of all other variables."""

    def __init__(self, terms: GridTerms, point: Point, forms: Mapping[Any, int]) -> None:
        self.terms, self.rng = terms, np.random.default_rng(0)
        self._flat = FlatModel(terms.model, point, forms)
        self._rates = self._flat.compile(self._flat.in_values([terms.rates]), mode=INTERPRETED)
        self._candidates = [self._candidate(rv, form) for rv, form in forms.items()]
        self._start = self._flat.start.copy()
        for each in self._candidates:
            self._start[self._flat.places[each.variable].ravel()] = each.value(each.neutral())

    def conjugates(self) -> list[Conjugate]:
        """Splits first, then intensities."""
        found: list[Conjugate] = []
        for candidate in sorted(self._candidates, key=lambda each: each.form == INTENSITY):
            powers = self._powers(candidate)
            if powers is not None:
                trial = [*found, replace(candidate, powers=powers)]
                found = trial if self._confirmed(trial) else found
        return found

    def scattered(self, conjugates: Sequence[Conjugate]) -> list[np.ndarray]:
        """Log-rates at random points, with these atoms neutral."""
        return [self._log_rates(self._random_position(conjugates)) for _ in range(PROBES)]

    def _candidate(self, variable: Any, form: int) -> Conjugate:
        place = self._flat.places[variable]
        if form == SIMPLEX:
            return Conjugate(variable, form, (place.size // place.shape[-1], place.shape[-1]))
        return Conjugate(variable, form, (place.size, 1 if form == INTENSITY else 2))

    def _log_rates(self, position: np.ndarray, *settings: tuple[Conjugate, np.ndarray]) -> Any:
        position = position.copy()
        for each, atoms in settings:
            position[self._flat.places[each.variable].ravel()] = each.value(atoms)
        with np.errstate(all="ignore"):
            return np.log(self._rates(position)[0])

    def _random_position(self, conjugates: Sequence[Conjugate]) -> np.ndarray:
        """It comes closer to the start until the rates there are valid."""
        shift = self.rng.uniform(-1, 1, len(self._start))
        for rv, place in self._flat.places.items():
            shift[place] *= rv.dtype.startswith("float")
        neutral = [each.variable for each in conjugates]
        for each in self._candidates:
            place = self._flat.places[each.variable].ravel()
            atoms = each.neutral() if each.variable in neutral else each.random(self.rng)
            shift[place] = each.value(atoms) - self._start[place]
        for _ in range(20):
            if not np.isnan(self._log_rates(self._start + shift)).any():
                break
            shift /= 2
        return self._start + shift

    def _powers(self, candidate: Conjugate) -> Any:
        base, neutral = self._log_rates(self._start), candidate.neutral()
        groups, size = candidate.shape
        # Doubling each atom in turn gives as many equations as there are powers.
        doubled = neutral[0] * (1 + np.eye(size))
        if candidate.form != INTENSITY:
            doubled /= doubled.sum(axis=1, keepdims=True)
        blocks = []
        for group in range(groups):
            chosen = np.arange(groups)[:, None] == group
            settings = [(candidate, np.where(chosen, atoms, neutral)) for atoms in doubled]
            logs = np.array([self._log_rates(self._start, setting) for setting in settings])
            with np.errstate(invalid="ignore"):
                changes = np.where((logs == -np.inf) & (base == -np.inf), 0, logs - base)
                powers = np.linalg.pinv(np.log(doubled / neutral[0])) @ changes
                whole = abs(powers - powers.round()) < 1e-3
            if not (whole & (powers > -0.5)).all():
                return None
            blocks.append(sparse.csr_array(powers.round()))
        return sparse.vstack(blocks).T.tocsr()

    def _confirmed(self, conjugates: Sequence[Conjugate]) -> bool:
        """The powers predict the rates, and no split changes what an intensity multiplies."""
        slices = self.terms.slices
        cells = slices.cell[slices.open]
        owners = intensity_powers(conjugates, self.terms)[cells]
        if (owners.sum(axis=1) > 1).any() or (owners.sum(axis=0) == 0).any():
            return False
        owner = intensity_of(conjugates, self.terms)[cells]
        for ranges in RANGES:
            position = self._random_position(conjugates)
            settings = [(each, each.random(self.rng, ranges)) for each in conjugates]
            base, actual = self._log_rates(position), self._log_rates(position, *settings)
            shifts = [each.powers @ np.log(x / each.neutral()).ravel() for each, x in settings]
            predicted = base + sum(shifts)
            compared = ~(np.maximum(actual, predicted) < RELIABLE)
            by_splits = sum(
                s for s, c in zip(shifts, conjugates, strict=True) if c.form != INTENSITY
            )
            totals = [np.bincount(owner, np.exp(x[cells])) for x in (base, base + by_splits)]
            if not (
                (abs(actual[compared] - predicted[compared]) < TOLERANCE).all()
                and np.allclose(totals[0], totals[1], rtol=1e-9, atol=0)
            ):
                return False
        return True


def intensity_powers(conjugates: Sequence[Conjugate], terms: GridTerms) -> Any:
    """Sparse, cells by intensities."""
    blocks = [each.powers[: terms.cells] for each in conjugates if each.form == INTENSITY]
    return sparse.hstack([sparse.csr_array((terms.cells, 0)), *blocks], format="csr")


def intensity_of(conjugates: Sequence[Conjugate], terms: GridTerms) -> np.ndarray:
    """The intensity that multiplies each cell, or their number where none does."""
    powers = intensity_powers(conjugates, terms).tocoo()
    owner = np.full(terms.cells, powers.shape[1])
    owner[powers.row] = powers.col
    return owner
