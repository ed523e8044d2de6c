"""A start of its own for each chain, so that chains that fail to mix will disagree.

PyMC jitters its starts only where NUTS samples every variable.
"""

import functools
import itertools
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pymc as pm
import pytensor

from custom_steps.core.tensors import UNCOMPILED
from custom_steps.mcmc.flat_model import Point
from custom_steps.mcmc.guard import allow_new_values

# How far continuous values move in each try: at first as far as under PyMC's own jitter.
WIDTHS = (1, 1, 1, 1, 1 / 2, 1 / 4, 1 / 16, 1 / 64)


class Scatter:
    """Moves the start of a chain to a random point at which the model's density is positive."""

    def __init__(self, model: pm.Model) -> None:
        self.model = model

    def __call__(
        self,
        point: Point,
        jittered: Collection[Any],
        guess: Callable[[Point], Point],
        rng: np.random.Generator,
    ) -> Point:
        """Jitter some value variables. A step's own `guess` replaces starts that no user set."""
        for is_guessed, width in itertools.product((True, False), WIDTHS):
            moved = dict(point)
            for name in (value.name for value in jittered):
                shift = rng.uniform(-width, width, np.shape(point[name]))
                moved[name] = np.asarray(point[name] + shift, point[name].dtype)
            for name, value in (guess(point) if is_guessed else {}).items():
                if not np.allclose(value, point[name]) and self._is_default(name, point):
                    moved[name] = np.asarray(value, point[name].dtype)
            allow_new_values()  # We ask only whether the density is positive.
            with np.errstate(all="ignore"):
                if np.isfinite(self._logp(moved)):
                    return moved
        return point

    def __getstate__(self) -> dict[str, Any]:
        # A spawned process knows no density of a `CustomDist`, so its graphs are built here.
        return vars(self) | {"_defaults": self._defaults, "_logp": self._logp}

    def _is_default(self, name: str, point: Point) -> bool:
        return name in self._defaults and np.allclose(point[name], self._defaults[name])

    @functools.cached_property
    def _defaults(self) -> Point:
        model = self.model
        with pytensor.config.change_flags(mode=UNCOMPILED):
            point = model.initial_point(0)
        unset = (rv for rv in model.free_RVs if model.rvs_to_initial_values[rv] is None)
        return {name: point[name] for name in (model.rvs_to_values[rv].name for rv in unset)}

    @functools.cached_property
    def _logp(self) -> Any:
        model = self.model
        options = {"mode": UNCOMPILED, "on_unused_input": "ignore"}
        return model.compile_fn(model.logp(), inputs=model.value_vars, **options)
