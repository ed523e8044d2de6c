"""From `SiteCaptures` to the arrays and the unit of time that the kernels take."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from custom_steps.likelihoods.stopover.layout import Sightings
from ptecol.data.surveys import SiteCaptures
from ptecol.data.surveys.site_captures import ANIMAL, visit_index


@dataclass(frozen=True)
class Catch:
    """Attributes
    ----------
    history : ndarray, shape (animals,)
        The distinct history of each animal, in order of site, year and first capture.
    labels : list of str
        Of those animals.
    """

    sightings: Sightings
    history: np.ndarray
    labels: list[str]

    @classmethod
    def of(cls, survey: SiteCaptures, cells: np.ndarray, origin: float, unit: float) -> "Catch":
        """`cells` has the capture probability of each of the survey's visits."""
        visits, captures = survey.visits, survey.captures
        year, site = np.searchsorted(survey.years, visits["year"]), site_numbers(survey)
        order = np.argsort(year, kind="stable")
        rows = np.argsort(order)[visit_index(visits).get_indexer(visit_index(captures))]
        animal, keys = pd.MultiIndex.from_frame(captures[ANIMAL]).factorize()
        caught: list[list[int]] = [[] for _ in keys]
        for number, row in zip(animal.tolist(), rows.tolist(), strict=True):
            caught[number].append(row)
        distinct = {each: k for k, each in enumerate(sorted(set(map(tuple, caught))))}
        times = (survey.season_times - origin) / unit
        sightings = Sightings(
            year[order],
            site[order],
            times[order],
            cells[order],
            np.repeat(np.arange(len(distinct)), [len(each) for each in distinct]),
            np.concatenate(list(distinct)),
        )
        labels = [f"{individual} at {place} in {when}" for place, when, individual in keys]
        return cls(sightings, np.array([distinct[tuple(each)] for each in caught]), labels)

    @property
    def counts(self) -> np.ndarray:
        return np.bincount(self.history)


def site_numbers(survey: SiteCaptures) -> np.ndarray:
    """Of each visit, counted from 0."""
    return pd.Index(survey.sites).get_indexer(survey.visits["site"])
