"""The removal model: its factory and its results."""

import numpy as np
import pymc as pm

from ptecol.data.surveys import Counts
from ptecol.families.survey_model import Discrepancy, Units
from ptecol.grid.arguments import check_grid_latents, read_population, series_covariates
from ptecol.grid.counts import SeriesModel, label_visits
from ptecol.grid.draws import Rates
from ptecol.grid.integrated import add_first_captures
from ptecol.grid.population import add_population
from ptecol.grid.results import first_capture_misfit, first_catch_log_likelihood
from ptecol.grid.sampled import add_animals
from ptecol.parameters.occasions import find_strata
from ptecol.parameters.predictor import CONSTANT
from ptecol.parameters.priors import Priors
from ptecol.parameters.scope import open_scope
from ptecol.parameters.values import Keyword
from ptecol.trees import Tree


def removal(
    counts: Counts,
    *,
    entry: Keyword = None,
    survival: Keyword = None,
    capture: Keyword = CONSTANT,
    tree: Tree | None = None,
    priors: Priors = None,
    latents: str | None = None,
    name: str | None = None,
) -> pm.Model:
    """The size of a population from which every animal caught is removed.

    Parameters
    ----------
    counts : Counts
        Each series has its own size, and ``series`` serves as a covariate.
    entry, survival, capture, tree, priors, latents, name
        As in `jolly_seber`, but the population is closed until they open it: without `entry` all
        animals are there from the start, and without `survival` none leaves unless it is caught.

    Returns
    -------
    pymc.Model
        The model that is open, or a new one.

    Examples
    --------
    >>> counts, _ = ptecol.simulate.removal(random_seed=1)
    >>> model = ptecol.removal(counts)
    """
    covariates = series_covariates(counts)
    check_grid_latents(latents, counts.schedule)
    schedule, sampled = counts.schedule, ~np.isnan(counts.matrix)
    closed = {}
    if tree is None and entry is None:
        entry, closed["entry"] = np.eye(1, schedule.n_periods)[0], "none: all present at the start"
    if tree is None and survival is None:
        survival, closed["survival"] = 1.0, "certain: only capture removes animals"
    predictors = read_population(
        schedule, covariates, entry=entry, survival=survival, capture=capture, tree=tree
    )
    strata = find_strata(
        list(predictors.values()), covariates, sampled, always=["series"], catches=counts.matrix
    )

    with open_scope(name, priors) as scope:
        group = "series" if counts.series else None
        population = add_population(scope, schedule, strata, predictors, tree, group)
        scope.choices.update(closed)
        if latents == "sampled":
            grid = add_animals(population, removed=_by_first_and_last(counts))
            observed = grid.observe_captures(_removed_counts(counts))
        else:
            observed = add_first_captures(population, _removed_counts(counts)).observed
        Removal.finish(scope, observed, survey=counts, **population.fields())
    return scope.model


def _removed_counts(counts: Counts) -> np.ndarray:
    """Shape (series, occasions), with 0 for a missed visit."""
    return np.nan_to_num(counts.matrix).astype(np.int64)


def _by_first_and_last(counts: Counts) -> np.ndarray:
    """The removals by series, first capture and last capture, which are on one occasion."""
    return _removed_counts(counts)[:, :, None] * np.eye(counts.n_occasions, dtype=np.int64)


class Removal(SeriesModel):
    family = "removal"
    title = "Removal"
    unit = "an occasion's catch of animals to be removed"

    def units(self) -> Units:
        labels = label_visits(self.survey, "catch")
        return Units(np.arange(len(labels)), labels)

    def pointwise(self, rates: Rates, columns: slice) -> np.ndarray:
        catches = first_catch_log_likelihood(_removed_counts(self.survey), rates)
        return catches[:, ~np.isnan(self.survey.matrix)][:, columns]

    def misfits(self, rates: Rates, rng: np.random.Generator) -> list[Discrepancy]:
        caught = _removed_counts(self.survey)
        return [first_capture_misfit(caught, rates, self.group_of_stratum, rng)]

    def advice(self) -> dict[str, str]:
        return super().advice() | {
            "new catches": "Effort probably varied, the animals that are left are harder "
            'to catch, or others moved in. Try capture="~ effort" with an occasion covariate, '
            'or entry="constant".',
        }

    def captures(self, rates: Rates, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        removed = _by_first_and_last(self.survey)
        return np.zeros_like(removed), removed
