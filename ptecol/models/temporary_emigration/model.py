"""The factory for temporary emigration."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm

from custom_steps import KnownVisitsLikelihood, LatentVisits, RandomMixture, VisitsLikelihood
from ptecol.core.arguments import as_integer
from ptecol.core.errors import ModelError
from ptecol.data.surveys import Histories
from ptecol.grid.arguments import check_histories, check_latents
from ptecol.mixtures.building import distinct_histories
from ptecol.mixtures.components import COMPONENT
from ptecol.models.temporary_emigration.rates import Rates
from ptecol.models.temporary_emigration.results import TemporaryEmigration
from ptecol.models.temporary_emigration.season import day_numbers, on_every_day, with_days_closed
from ptecol.parameters.predictor import add_setting
from ptecol.parameters.scope import open_scope


def temporary_emigration(
    histories: Histories,
    *,
    components: int | None = None,
    closed: Any = None,
    arrival: Any = "component",
    departure: Any = "component",
    capture: Any = "component",
    extra_components: Any = None,
    weight_shape: Any = None,
    weight_rate: Any = None,
    max_components: int = 50,
    priors: Mapping[str, Any] | None = None,
    latents: str | None = None,
    name: str | None = None,
) -> pm.Model:
    """Animals that visit again and again, in clusters that differ in how often and how long.

    Parameters
    ----------
    histories : Histories
        Of one season. Unequal `times` must fit a common step, and the days between are closed.
        Groups are counted together, and animals' covariates play no part.
    components : int, optional
        By default their number is learnt.
    closed : list, optional
        Times at which nothing could be caught, which by default count from 1. Or a flag for each
        occasion. An occasion that the histories mark as not sampled is closed too.
    arrival, departure : "component", "constant", float or TensorVariable
        The probabilities q₁ that a visit begins on a day, and q₀ that it ends.
    capture : str, float, array or TensorVariable
        Of an animal that is present. As above, or a value for each occasion. "component+time" or a
        formula such as "~ rain" adds effects of the day to the logit of each component's own.
    extra_components, weight_shape, weight_rate : float or TensorVariable, optional
        Λ, η and ζ. There are 1 + Poisson(Λ) components, and each expects Gamma(η, ζ) animals. By
        default each is learnt, under a Gamma(0.1, 0.1) prior.
    max_components : int
        A ceiling on a number that is learnt. `fit` warns if the posterior reaches it.
    priors : dict, optional
        By the name of a variable. See `ptecol.elicit.visits` and `ptecol.elicit.visit_length`.
    latents : {"integrated", "sampled"}, optional
        Whether the visits are summed out, which is the default and far faster, or are a variable
        for `ChangepointStep`. The posterior is the same.
    name : str, optional
        A prefix for the variables, so that one model can hold several surveys.

    Returns
    -------
    pymc.Model
        The model that is open, or a new one.
    """
    check_histories(histories)
    check_latents(latents)
    is_learnt = components is None
    keyword, most = ("max_components", max_components) if is_learnt else ("components", components)
    most = as_integer(keyword, most)
    if not is_learnt and extra_components is not None:
        raise ModelError("extra_components is for a number of components that is learnt.")
    histories = with_days_closed(histories, closed)
    days = day_numbers(histories.schedule)
    season = on_every_day(histories, days)

    with open_scope(name, priors) as scope:
        scope.choices["components"] = "learnt" if is_learnt else str(most)
        rates = Rates(scope, histories, days, most, is_learnt)
        dims = {COMPONENT: rates.dimension}
        rates.add("arrival", arrival)
        rates.add("departure", departure)
        rates.add_capture(capture)
        if not rates.own:
            raise ModelError("At least one of arrival, departure and capture must be 'component'.")
        settings = {"weight_shape": weight_shape, "weight_rate": weight_rate}
        settings |= {"extra_components": extra_components} if is_learnt else {}
        vague = pm.Gamma.dist(0.1, 0.1)
        settings = {key: add_setting(scope, key, value, vague) for key, value in settings.items()}
        observed = _observe(rates, season, latents, {"extra_components": None} | settings)
        TemporaryEmigration.finish(
            scope,
            observed,
            survey=season,
            parameters=rates.parameters,
            dims=dims
            | {"occasion": scope.dimension(season.schedule.occasion_labels, "occasion", "day")},
            days=days,
            fixed_components=None if is_learnt else most,
        )
    return scope.model


def _observe(rates: Rates, season: Histories, latents: str | None, settings: dict[str, Any]) -> Any:
    scope, distinct = rates.scope, distinct_histories(season)
    name, shared, counts = scope.new_name("captures"), list(rates.shared.values()), distinct.freq
    likelihood = VisitsLikelihood(distinct.caught, rates.of_one_component())
    if latents == "sampled":
        caught = np.repeat(season.captures == 1, season.freq, axis=0)
        likelihood, counts = (
            KnownVisitsLikelihood(caught, likelihood.function),
            np.ones(len(caught)),
        )
        shared.append(LatentVisits(scope.new_name("visits"), caught))
        scope.internal.append(shared[-1].name)
    scope.internal += [scope.new_name(f"captures_{end}") for end in ("components", "log_weights")]
    own, dims = list(rates.own.values()), rates.dimension
    return RandomMixture(name, likelihood, own, shared=shared, counts=counts, dims=dims, **settings)
