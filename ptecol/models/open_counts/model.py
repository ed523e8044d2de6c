"""The model of repeated counts: its factory and its results."""

from dataclasses import replace

import numpy as np
import pymc as pm

from ptecol.core.errors import ModelError
from ptecol.data.surveys import Counts
from ptecol.grid.arguments import check_sampled, read_population, series_covariates
from ptecol.grid.counts import CountedSeries
from ptecol.grid.population import add_population, season_curves
from ptecol.grid.sampled import add_animals
from ptecol.parameters.occasions import find_strata
from ptecol.parameters.predictor import CONSTANT, TIME, tied_uniforms
from ptecol.parameters.priors import POSITIVE, Priors
from ptecol.parameters.scope import open_scope
from ptecol.parameters.values import Keyword
from ptecol.trees import Centre, EntryExit, Forward, Replicate, Tree
from ptecol.trees.base import Hyperparameter


def open_counts(
    counts: Counts,
    *,
    entry: Keyword = None,
    survival: Keyword = None,
    capture: Keyword = CONSTANT,
    arrival_curve: Centre | None = None,
    departure_curve: Centre | None = None,
    concentration: Hyperparameter | None = None,
    tree: Tree | None = None,
    priors: Priors = None,
    latents: str | None = None,
    name: str | None = None,
) -> pm.Model:
    """When the animals of a population come and go, and how many they are, from counts alone.

    Counts say little of size: many animals seldom seen look like few seen often. Set a prior on
    capture or on intensity, as from `ptecol.elicit`.

    Parameters
    ----------
    counts : Counts
        Each series has its own size, and ``series`` serves as a covariate.
    entry, survival : str, array or TensorVariable, optional
        As in `jolly_seber`, whose default stands for the one left out. Without either, entry and
        exit follow a tree centred on Laplace curves.
    capture : str, array or TensorVariable
        The probability of counting an animal that is present, as in `jolly_seber`.
    arrival_curve, departure_curve : ptecol.trees.Centre, optional
        The curves on which that tree is centred, as from `ptecol.elicit.timing`.
    concentration : number or prior, optional
        How closely it follows them: see `ptecol.trees.Partition`. By default it is learnt.
    tree : ptecol.trees.GridTree, optional
        Any other prior on the grid, in place of all the keywords for entry and exit.
    priors : dict, optional
        As in `jolly_seber`, and for "concentration", "entry_location", "entry_scale",
        "exit_location", "exit_scale" and "exit_hazard" of the default tree.
    latents : {"sampled"}, optional
    name : str, optional
        A prefix for the variables, so that one model can hold several surveys.

    Returns
    -------
    pymc.Model
        The model that is open, or a new one.

    Examples
    --------
    >>> counts, _ = ptecol.simulate.open_counts(random_seed=1)
    >>> model = ptecol.open_counts(counts, priors={"capture": pm.Beta.dist(6, 14)})
    """
    covariates = series_covariates(counts)
    check_sampled(latents, counts.schedule)
    schedule = counts.schedule
    centred = entry is None and survival is None and tree is None and schedule.n_periods > 1
    shaping = (arrival_curve, departure_curve, concentration)
    if not centred and any(each is not None for each in shaping):
        raise ModelError(
            "arrival_curve=, departure_curve= and concentration= describe the default tree. They "
            "need two periods or more, and cannot go with entry=, survival= or tree=."
        )

    with open_scope(name, priors) as scope:
        if centred:
            curves = ("laplace" if x is None else x for x in (arrival_curve, departure_curve))
            entering, leaving = season_curves(scope, schedule.positions, *curves)
            if concentration is None:
                # Were lumps expected, smooth counts would be put down to animals that stay.
                prior = pm.LogNormal.dist(np.log(100), 2.3)
                concentration = scope.learn("concentration", prior, POSITIVE)
            exits = Replicate("time", Forward(leaving, concentration))
            tree = EntryExit(Forward(entering, concentration), exits, available_only=True)
        entry = TIME if entry is None else entry
        survival = CONSTANT if survival is None else survival
        predictors = read_population(
            schedule, covariates, entry=entry, survival=survival, capture=capture, tree=tree
        )
        predictors["capture"] = replace(predictors["capture"], joint_prior=tied_uniforms)
        sampled = ~np.isnan(counts.matrix)
        strata = find_strata(
            list(predictors.values()), covariates, sampled, always=["series"], catches=counts.matrix
        )
        group = "series" if counts.series else None
        population = add_population(scope, schedule, strata, predictors, tree, group)
        observed = add_animals(population).observe_series(counts.matrix)
        OpenCounts.finish(scope, observed, survey=counts, **population.fields())
    return scope.model


class OpenCounts(CountedSeries):
    family = "open_counts"
    title = "Counts of an open population"
