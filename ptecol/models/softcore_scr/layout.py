"""A survey in the model's own frame: in trap spacings, from the traps' lower left corner."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from custom_steps.likelihoods.traps.layout import COUNT, SCATTER, TrapData, trap_data
from ptecol.data.surveys import SpatialCaptures
from ptecol.data.surveys.spatial_captures import ANIMAL


def trap_spacing(survey: SpatialCaptures) -> float:
    """The median distance to the second nearest trap, which a pair of cameras does not upset."""
    places = np.unique(survey.places, axis=0)
    return float(np.median(KDTree(places).query(places, [min(3, len(places))])[0]))


@dataclass(frozen=True)
class Layout:
    survey: SpatialCaptures
    spacing: float

    @cached_property
    def origin(self) -> np.ndarray:
        return self.survey.places.min(axis=0)

    def inward(self, places: np.ndarray) -> np.ndarray:
        # Rounded, so that metres and kilometres agree to the last bit on a regular grid.
        return ((places - self.origin) / self.spacing).round(9)

    def outward(self, places: np.ndarray) -> np.ndarray:
        return self.origin + self.spacing * places

    @cached_property
    def places(self) -> np.ndarray:
        return self.inward(self.survey.places)

    @cached_property
    def captures(self) -> np.ndarray:
        """Animal, occasion and trap, all from 0."""
        table = self.survey.captures
        animal = (~table.duplicated(ANIMAL)).cumsum() - 1
        trap = pd.Index(self.survey.traps["trap"]).get_indexer(table["trap"])
        return np.column_stack([animal, table["occasion"] - 1, trap])

    @cached_property
    def species(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.survey.species)), self.survey.caught)

    @cached_property
    def is_lost(self) -> np.ndarray:
        """For each capture."""
        return self.survey.captures["lost"].to_numpy()

    @cached_property
    def last(self) -> np.ndarray:
        """The last occasion on which each animal could be caught."""
        last = np.full(len(self.species), self.survey.occasions - 1)
        animal, occasion, _ = self.captures[self.is_lost].T
        last[animal] = occasion
        return last

    @cached_property
    def history(self) -> np.ndarray:
        """Equal for animals of one species with the same captures and fate."""
        parts = np.split(self.captures[:, 1:], np.flatnonzero(np.diff(self.captures[:, 0])) + 1)
        keys = zip(self.species, self.last, (each.tobytes() for each in parts), strict=True)
        return pd.factorize(pd.Series(list(keys)))[0]

    def catches(self, scale: float) -> TrapData:
        """`scale` is a guess at σ, which sets only the speed."""
        given = (self.places, self.survey.usage, self.captures, self.species, self.last)
        return trap_data(*given, compete=self.survey.detector == "multi", band=2 * scale)

    @cached_property
    def animals(self) -> np.ndarray:
        """`TrapData.animals`, which is the same at any scale."""
        return self.catches(1.0).animals

    @cached_property
    def ranging(self) -> np.ndarray:
        """By species, the root pooled spatial variance: a σ that the traps' edge makes too low."""
        scatter, spare = (np.bincount(self.species, self.animals[:, k]) for k in (SCATTER, COUNT))
        return np.sqrt(scatter / 2 / np.maximum(spare - self.survey.caught.to_numpy(), 1))
