"""How a batch-mark fit is analysed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from ptecol.core.draws import flat_draws
from ptecol.data.surveys import BatchMarks
from ptecol.families.discrepancy import Discrepancy
from ptecol.families.survey_model import Units
from ptecol.grid import draws as latents
from ptecol.grid.draws import Rates
from ptecol.grid.results import (
    PopulationModel,
    Results,
    first_capture_misfit,
    first_catch_log_likelihood,
    freeman_tukey,
    nothing_seen,
)
from ptecol.models.batch_mark.likelihood import batch_log_likelihoods, draw_last_recaptures

OWN_RESULTS = ("marked_abundance", "unmarked_abundance", "removal")


def batch_data(survey: BatchMarks) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Recaptures, earlier releases, and each batch's last occasion, as the kernels take them."""
    ends = np.append(survey.schedule.starts[1:], survey.n_occasions) - 1
    return survey.recaptures, survey.released_before, ends


def replicate_recaptures(
    survival: np.ndarray,
    capture: np.ndarray,
    released: np.ndarray,
    ends: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Expected and simulated recaptures given the releases, as (draws, batches, occasions)."""
    draws, occasions = capture.shape
    phi = survival[:, ends % survival.shape[1]]
    mean_present = np.zeros((draws, *released.shape))
    present = np.zeros(mean_present.shape, np.int64)
    for t in range(1, occasions):
        staying = np.where(t > ends, phi[:, :, t - 1], 1.0)
        new = released[:, t] - released[:, t - 1]
        mean_present[..., t] = (mean_present[..., t - 1] + new) * staying
        present[..., t] = rng.binomial(present[..., t - 1] + new, staying)
    return mean_present * capture[:, None], rng.binomial(present, capture[:, None])


@dataclass(frozen=True, kw_only=True)
class BatchMark(PopulationModel):
    family = "batch_mark"
    title = "Batch marks"
    unit = "an occasion's unmarked catch, or a batch's recaptures"

    survey: BatchMarks

    @cached_property
    def _data(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return batch_data(self.survey)

    @cached_property
    def _informative(self) -> np.ndarray:
        """The batches of which some animal could have been recaptured."""
        return (self.survey.released_before * self.survey.sampled).any(axis=1)

    def released(self) -> np.ndarray:
        return self.survey.marked[None] > 0

    def units(self) -> Units:
        labels = [f"catch {t + 1}" for t in np.flatnonzero(self.survey.sampled)]
        labels += [f"batch {k + 1}" for k in np.flatnonzero(self._informative)]
        return Units(np.arange(len(labels)), labels)

    def observations(self) -> list[np.ndarray]:
        survey = self.survey
        return [survey.unmarked, survey.marked, survey.recaptures, survey.sampled]

    def pointwise(self, rates: Rates, columns: slice) -> np.ndarray:
        catches = first_catch_log_likelihood(self.survey.unmarked, rates)[:, 0]
        batches = batch_log_likelihoods(rates.marked_survival, rates.capture, *self._data)
        return np.hstack([catches[:, self.survey.sampled], batches[:, self._informative]])[
            :, columns
        ]

    def misfits(self, rates: Rates, rng: np.random.Generator) -> list[Discrepancy]:
        recaptures, released, ends = self._data
        expected, replicated = replicate_recaptures(
            rates.marked_survival[:, 0], rates.capture[:, 0, 0], released, ends, rng
        )
        meaning = "the recaptures of the batches differ from what survival and capture predict"
        return [
            first_capture_misfit(self.survey.unmarked[None], rates, self.group_of_stratum, rng),
            freeman_tukey("recaptures", meaning, recaptures, replicated, expected),
        ]

    def advice(self) -> dict[str, str]:
        return super().advice() | {
            "recaptures": "Survival or capture probably changes with time, or some "
            'animals just pass through. Try capture="time", or survival="~ I(age > 0)".',
        }

    def captures(self, rates: Rates, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        # Nobody enters or leaves within a period, so a batch counts as marked at its end.
        ends, occasions = self._data[2], self.survey.n_occasions
        last = draw_last_recaptures(rates.marked_survival, rates.capture, *self._data, rng)
        released = np.zeros((len(rates), 1, occasions, occasions), np.int64)
        released[:, 0, ends] = last
        sizes = np.add.reduceat(self.survey.marked, self.survey.schedule.starts)
        released[:, 0, ends, ends] = sizes - last.sum(axis=2)
        return released, np.diag(self.survey.removed)[None]

    def sampled_margins(self, posterior: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        margins, unavailable = super().sampled_margins(posterior)
        marked = flat_draws(posterior, self.prefix + "marked_last_present")
        margins[:, 0, latents.LAST_PRESENT_MARKED] = marked
        return margins, unavailable

    def results(
        self, margins: np.ndarray, unavailable: np.ndarray, rng: np.random.Generator
    ) -> Results:
        results, survey = super().results(margins, unavailable, rng), self.survey
        change = survey.marked - margins[:, 0, latents.LAST_PRESENT_MARKED]
        marked = change.cumsum(axis=1) - change
        # Given the catch, removal is independent of all else, and conjugate to a uniform prior.
        removal = rng.beta(1 + survey.removed, 1 + survey.marked, marked.shape)
        return results | {
            "marked_abundance": (("occasion",), marked),
            "unmarked_abundance": (("occasion",), results["abundance"][1] - marked),
            "removal": (("occasion",), removal),
        }

    def headline(self) -> list[str]:
        return super().headline() + [self.prefix + name for name in OWN_RESULTS]

    def derived_names(self) -> list[str]:
        return super().derived_names() + [self.prefix + name for name in OWN_RESULTS]

    def details(self) -> list[str]:
        return super().details() + ([] if self.survey.removed.any() else [self.prefix + "removal"])

    def axis_labels(self) -> dict[str, str]:
        return {"removal": "Probability"}

    def findings(self, posterior: xr.Dataset) -> list[str]:
        return [] if self.survey.unmarked.any() else nothing_seen(self, ["the survey"])

    def confounded(self, posterior: xr.Dataset) -> dict[str, np.ndarray]:
        flags = super().confounded(posterior)
        if flags:
            by_occasion = flags[self.prefix + "abundance"]
            flags[self.prefix + "unmarked_abundance"] = by_occasion
            flags[self.prefix + "marked_abundance"] = by_occasion & self._data[1].any(axis=0)
        return flags
