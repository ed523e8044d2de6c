"""Pledger's finite mixtures of the Jolly–Seber model."""

from dataclasses import dataclass

import pymc as pm

from ptecol.core.arguments import as_integer
from ptecol.core.errors import ModelError
from ptecol.data.surveys import Histories
from ptecol.grid.arguments import check_histories, check_latents
from ptecol.mixtures import building
from ptecol.mixtures.individuals import IndividualMixtureModel, mixture_builder, read_membership
from ptecol.mixtures.results import MixtureModel
from ptecol.parameters.places import capture_axis, survival_axis
from ptecol.parameters.predictor import Predictor
from ptecol.parameters.priors import Priors
from ptecol.parameters.scope import Scope, open_scope
from ptecol.parameters.values import Keyword


def mixture_jolly_seber(
    histories: Histories,
    *,
    components: int = 2,
    entry: Keyword = "time",
    survival: Keyword = "constant",
    capture: Keyword = "component",
    membership: str | None = None,
    entry_prior: str = "learnt",
    pool: int | None = None,
    priors: Priors = None,
    latents: str | None = None,
    name: str | None = None,
) -> pm.Model:
    """An open population in which each animal belongs to one of several hidden components.

    Parameters
    ----------
    histories : Histories
        Groups are counted together.
    components : int
        Their number. With 1, all animals are alike.
    entry, survival, capture : str, array or TensorVariable
        "constant", "time", "component" or "time*component" give each value its own prior.
        "time+component" and "constant+time" add effects of time, which sum to zero, to the logit
        of a mean. A formula is as in `jolly_seber`, such as "~ component + effort + sex".
        Values are one, one per component, one per time, or components × times. Survival is per
        unit of time. Entry is a Dirichlet under "time" and "time*component", and else a hazard.
    membership : str, optional
        A formula in the animals' covariates, for the log-odds of each component against the first.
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

    Examples
    --------
    >>> histories, _ = ptecol.simulate.mixture_jolly_seber(random_seed=1)
    >>> model = ptecol.mixture_jolly_seber(histories, components=2, capture="component")
    """
    check_histories(histories)
    building.check_open(histories)
    check_latents(latents)
    components = as_integer("components", components)
    schedule, labels = histories.schedule, range(1, components + 1)
    keywords = [(survival, survival_axis), (capture, capture_axis)]
    rates = [building.read_rate(x, axis(schedule), labels, histories) for x, axis in keywords]
    entering = building.read_entry(entry, entry_prior, histories, labels)
    belonging = read_membership(membership, histories, labels)
    varying = [each for each in (*rates, entering) if building.by_component(each)]
    if components > 1 and not varying:
        raise ModelError(
            "The components would all be alike. Let entry, survival or capture vary by "
            "'component', or use components=1."
        )
    pool = building.choose_pool(pool, histories, entry_prior)

    with open_scope(name, priors) as scope:
        scope.choices["components"] = str(components)
        before = set(scope.model.named_vars)
        exchangeable = _is_exchangeable(varying, priors)
        ordered = _to_order(scope, varying) if exchangeable else None
        mixture = mixture_builder(scope, histories, labels, [*rates, entering, *belonging])
        for rate in rates:
            mixture.add_rate(rate, ordered=rate is ordered)
        mixture.add_entry(entering, entry_prior, ordered=entering is ordered)
        mixture.add_sizes(pool, entry_prior, building.by_component(entering))
        sorted_by = own = None
        if exchangeable and varying and ordered is None:
            dims, sorted_by = scope.model.named_vars_to_dims, varying[0].name
            own = [x for x in dims if x not in before and mixture.dims["component"] in dims[x]]
        mixture.finish(MixtureJollySeber, latents, sorted_by=sorted_by, by_component=own)
    return scope.model


def _is_exchangeable(varying: list[Predictor], priors: Priors) -> bool:
    """Whether none of the user's values or priors can tell one component from another."""
    if any(each.runs_over("component") for each in varying):
        return False
    keys = ["shares", "pool_shares"]
    for each in varying:
        keys += [each.name, *(f"{each.name}_{end}" for end in ("mean", "hazard", "evenness"))]
        keys += ["inclusion"] * (each.name == "entry")
    given = [(key, prior) for key, prior in (priors or {}).items() if key in keys]
    return not any(building.tells_apart(prior, over_time=key == "entry") for key, prior in given)


def _to_order(scope: Scope, predictors: list[Predictor]) -> Predictor | None:
    """The first that has one level for each component, unless the user gave that a prior."""
    first = next((each for each in predictors if each.factors == ("component",)), None)
    keys = () if first is None else (first.name, f"{first.name}_mean", f"{first.name}_hazard")
    return None if any(map(scope.has_prior, keys)) else first


class MixtureJollySeber(MixtureModel):
    family = "mixture_jolly_seber"
    title = "Finite-mixture Jolly–Seber"

    @classmethod
    def of_individuals(cls) -> type[MixtureModel]:
        return IndividualMixtureJollySeber

    def wording(self) -> dict[str, tuple[str, str]]:
        if len(self.labels) == 1:
            return {}
        rates = ("survival", "capture", "entry")
        *others, last = [x for x in rates if self.differs_by_component(x)] or ["their rates"]
        differing = f"{', '.join(others)} and {last}" if others else last
        size = (
            "The animals present on at least one occasion, whether seen or not. The components "
            f"are hidden classes of animal, which differ in {differing}."
        )
        if self.sorted_by:
            mean = "time of entry" if self.sorted_by == "entry" else self.sorted_by
            size += f" They are numbered in rising order of their mean {mean}."
        return {"superpopulation": ("Population size", size)}


@dataclass(frozen=True, kw_only=True)
class IndividualMixtureJollySeber(IndividualMixtureModel, MixtureJollySeber):
    pass
