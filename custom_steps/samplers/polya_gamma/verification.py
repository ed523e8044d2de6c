"""Holds what the step takes a term to be against the model itself."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from custom_steps.core.tensors import INTERPRETED
from custom_steps.samplers.polya_gamma.likelihood import Likelihood
from custom_steps.samplers.polya_gamma.terms import Terms, Unsuitable

_SCALES = (1e-3, 0.03, 0.3, 1.0)


def check_softmaxes(terms: Terms) -> None:
    flat, rng = terms.reading.flat, np.random.default_rng(0)
    places = flat.places_of(terms.coefficients)
    for form in terms.multinomials:
        function = flat.compile([form.probabilities, form.logits], mode=INTERPRETED)
        for position in _around(flat.start, places, rng):
            probabilities, logits = function(position)
            if not np.allclose(probabilities, special.softmax(logits, axis=-1), equal_nan=True):
                raise Unsuitable("A softmax must be taken over the classes: give it axis=-1.")


class Declaration:
    """What `declare_logits` said of one variable."""

    def __init__(self, terms: Terms, variable: Any) -> None:
        flat = terms.reading.flat
        parts = [part for form in terms.declared[variable] for part in form]
        density = terms.reading.densities[variable].sum()
        self._function = flat.compile([density, *parts], mode=INTERPRETED)
        self._name = variable.name
        self._places = flat.places_of([*terms.coefficients, *terms.collapsed])

    def check(self, position: np.ndarray) -> None:
        """The rest of the term must not change as the step's variables do."""
        rest, error = self._rest(position)
        for moved in _around(position, self._places, np.random.default_rng(0)):
            moved_rest, moved_error = self._rest(moved)
            if abs(moved_rest - rest) > error + moved_error:
                raise Unsuitable(
                    f"The logits declared for {self._name} do not account for its density, which "
                    f"changed by {moved_rest - rest:.3g} more than they say. Coefficients and "
                    "collapsed hyperparameters may enter it through those logits only."
                )

    def _rest(self, position: np.ndarray) -> tuple[float, float]:
        """The density less its declared part, and how much of that rounding could explain."""
        density, *parts = self._function(position)
        triples = [np.broadcast_arrays(*parts[k : k + 3]) for k in range(0, len(parts), 3)]
        successes, trials, logits = (
            np.concatenate(each, axis=None, dtype=float) for each in zip(*triples, strict=True)
        )
        if (trials < 0).any():
            raise Unsuitable(f"The trials declared for {self._name} must not be negative.")
        declared = Likelihood(successes, trials, ()).log_density(logits)
        # A density that is computed from probabilities loses the digits of an unlikely outcome,
        # and may lose it altogether.
        unlikely = np.abs(np.where(logits > 0, trials - successes, successes))
        lost = 1e-15 * np.exp(np.abs(logits[unlikely > 0])) @ unlikely[unlikely > 0]
        if not np.isfinite(density):
            return density - declared, np.inf if lost > 1e-9 else 0.0
        return density - declared, 1e-6 + 1e-10 * (abs(declared) + abs(density)) + lost


def _around(
    position: np.ndarray, places: np.ndarray, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    for scale in _SCALES:
        moved = position.copy()
        moved[places] += scale * rng.normal(size=len(places))
        yield moved
