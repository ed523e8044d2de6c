"""Read from a model what bears on one grid."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from scipy import sparse

from custom_steps.backend.internals import extract_obs_data
from custom_steps.core.tensors import dist_params
from custom_steps.samplers.latent_grid.slices import Detections, Slices


@dataclass(frozen=True)
class GridTerms:
    """A grid and its observed variables: the terms of the density that the moves know."""

    model: pm.Model
    grid: Any

    @property
    def slices(self) -> Slices:
        return self.grid.tag.design.slices

    @cached_property
    def observed(self) -> list[Any]:
        tagged = (rv for rv in self.model.observed_RVs if hasattr(rv.tag, "detections"))
        return list(dict.fromkeys(rv for rv in tagged if dist_params(rv)[0] is self.grid))

    @property
    def detections(self) -> list[Detections]:
        return [rv.tag.detections for rv in self.observed]

    @property
    def expected(self) -> Any:
        return dist_params(self.grid)[0]

    @property
    def probabilities(self) -> list[Any]:
        return [dist_params(rv)[1] for rv in self.observed]

    @property
    def cells(self) -> int:
        return int(np.prod(self.expected.type.shape))

    @cached_property
    def rates(self) -> Any:
        """In the order that the moves take them."""
        chances = [probability.ravel() for probability in self.probabilities]
        return pt.concatenate([self.expected.ravel(), *chances, *(1 - p for p in chances)])

    @cached_property
    def detected(self) -> np.ndarray:
        values = (extract_obs_data(self.model.rvs_to_values[rv]).ravel() for rv in self.observed)
        return np.concatenate([np.empty(0, np.int64), *values]).astype(np.int64)

    @cached_property
    def is_count(self) -> np.ndarray:
        sizes = [len(each.detected) for each in self.detections]
        return np.repeat(np.array([each.is_count for each in self.detections], bool), sizes)

    @cached_property
    def at_risk(self) -> Any:
        """Sparse, detections by classes."""
        blocks = [each.at_risk.matrix(len(each.detected)) for each in self.detections]
        return sparse.vstack([sparse.csr_array((0, len(self.slices))), *blocks], format="csr")

    @cached_property
    def counted(self) -> np.ndarray:
        """For each slice, whether some count includes its animals."""
        return np.add.reduceat(self.is_count @ self.at_risk, self.slices.starts[:-1]) > 0

    def parents(self, graphs: Iterable[Any]) -> list[Any]:
        """The free variables from which graphs are computed directly, in the model's order."""
        found = set(ancestors(list(graphs), self.model.basic_RVs))
        return [rv for rv in self.model.free_RVs if rv in found]

    @cached_property
    def lineage(self) -> list[Any]:
        """The free variables on which the rates depend, directly or through priors."""
        found = set(ancestors([self.rates]))
        if self.grid in found:
            raise NotImplementedError(
                f"A probability of detection depends on {self.grid.name} itself, which "
                "LatentGridStep cannot sample. Observe it with one of PyMC's own distributions."
            )
        return [rv for rv in self.model.free_RVs if rv in found]
