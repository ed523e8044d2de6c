"""The factory for Pledger's finite mixtures."""

from collections.abc import Mapping
from typing import Any

import pymc as pm

from ptecol.core.arguments import as_integer
from ptecol.core.errors import ModelError
from ptecol.data.surveys import Histories
from ptecol.grid.arguments import check_histories, check_latents
from ptecol.mixtures.building import Mixture, by_component, check_open, is_symmetric, read_rate
from ptecol.mixtures.components import COMPONENT
from ptecol.mixtures.entry import add_entry, check_entry
from ptecol.mixtures.sizes import add_sizes, choose_pool
from ptecol.models.mixture_jolly_seber.results import MixtureJollySeber
from ptecol.parameters.places import capture_axis, entry_axis, survival_axis
from ptecol.parameters.predictor import Predictor
from ptecol.parameters.scope import Scope, open_scope


def mixture_jolly_seber(
    histories: Histories,
    *,
    components: int = 2,
    entry: Any = "time",
    survival: Any = "constant",
    capture: Any = "component",
    entry_prior: str = "learnt",
    pool: int | None = None,
    priors: Mapping[str, Any] | None = None,
    latents: str | None = None,
    name: str | None = None,
) -> pm.Model:
    """An open population in which each animal belongs to one of several hidden components.

    Parameters
    ----------
    histories : Histories
        Groups are counted together, and animals' covariates play no part.
    components : int
    entry, survival, capture : str, array or TensorVariable
        "constant", "time", "component" or "time*component" give each value its own prior.
        "time+component" and "constant+time" add effects of time, which sum to zero, to the logit
        of a mean. A formula may use the occasions' covariates, as in "~ component + effort".
        Values are one, one per component, one per time, or components × times. Survival is per
        unit of time. Entry is a Dirichlet under "time" and "time*component", and else a hazard.
    entry_prior : {"learnt", "dorazio", "flat"}
        The weight of that Dirichlet: learnt from the data, 1/K with a uniform chance of ever
        entering from the pool, or 1 as in `jolly_seber`.
    pool : int, optional
        The size M of the augmented data. It costs nothing. By default it has no limit, but under
        "dorazio", where it is part of the prior: the animals seen, and 500 or twice as many more.
    priors : dict, optional
        By the name of a variable, such as "survival", "capture_time_spread" or "shares". Unless
        these or fixed values tell components apart, the first of survival, capture and entry that
        has a level for each gets an ordered prior, and so the components rise in it.
    latents : {"sampled", "integrated"}, optional
        Whether `EntryClassStep` samples the model, which is the default, or NUTS, which needs a
        diffuse prior on entry. The model is the same.
    name : str, optional
        A prefix for the variables, so that one model can hold several surveys.

    Returns
    -------
    pymc.Model
        The model that is open, or a new one.
    """
    check_histories(histories)
    check_open(histories)
    check_latents(latents)
    components = as_integer("components", components)
    schedule, labels = histories.schedule, range(1, components + 1)
    keywords = [(survival, survival_axis), (capture, capture_axis), (entry, entry_axis)]
    predictors = [read_rate(x, axis(schedule), labels) for x, axis in keywords]
    *rates, entering = predictors
    check_entry(entering, entry_prior)
    varying = [each for each in predictors if by_component(each)]
    if components > 1 and not varying:
        raise ModelError(
            "The components would all be alike. Let entry, survival or capture vary by "
            "'component', or use components=1."
        )
    pool = choose_pool(pool, histories, entry_prior)

    with open_scope(name, priors) as scope:
        scope.choices["components"] = str(components)
        before = set(scope.model.named_vars)
        symmetric = is_symmetric(predictors, priors)
        ordered = _to_order(scope, varying) if symmetric else None
        mixture = Mixture.open(scope, histories, labels)
        for rate in rates:
            mixture.add_rate(rate, ordered=rate is ordered)
        add_entry(mixture, entering, entry_prior, ordered=entering is ordered)
        add_sizes(mixture, pool, entry_prior, by_component(entering))
        sorting: dict[str, Any] = {}
        if symmetric and varying and ordered is None:
            dims = scope.model.named_vars_to_dims
            own = [x for x in dims if x not in before and mixture.dims[COMPONENT] in dims[x]]
            sorting = {"sorted_by": varying[0].name, "by_component": own}
        MixtureJollySeber.observe(mixture, latents, **sorting)
    return scope.model


def _to_order(scope: Scope, predictors: list[Predictor]) -> Predictor | None:
    """The first that has one level for each component, unless the user gave that a prior."""
    first = next((each for each in predictors if each.factors == (COMPONENT,)), None)
    keys = () if first is None else (first.name, f"{first.name}_mean", f"{first.name}_hazard")
    return None if any(map(scope.has_prior, keys)) else first
