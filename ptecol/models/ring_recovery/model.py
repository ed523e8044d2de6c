"""The factory for the ring-recovery model."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ptecol.core.errors import DataWarning, ModelError
from ptecol.data.surveys import Recoveries
from ptecol.grid.arguments import check_latents, check_survey
from ptecol.models.ring_recovery.adults import add_adult_age
from ptecol.models.ring_recovery.ages import (
    age_classes,
    check_ages_known,
    describe_classes,
    last_class,
    read_max_age,
)
from ptecol.models.ring_recovery.fates import add_fates
from ptecol.models.ring_recovery.lifespan import add_lifespan_tree, read_tree
from ptecol.models.ring_recovery.likelihood import ADULT, YOUNG
from ptecol.models.ring_recovery.rates import FIRST_YEAR, add_rate, differs_among_adults, read_rate
from ptecol.models.ring_recovery.results import RingRecovery
from ptecol.models.ring_recovery.sampled import add_birds
from ptecol.parameters.parameter import Parameter
from ptecol.parameters.scope import open_scope
from ptecol.trees import Tree


def ring_recovery(
    recoveries: Recoveries,
    *,
    survival: Any = None,
    recovery: Any = None,
    max_age: int = 18,
    tree: Tree | None = None,
    priors: Mapping[str, Any] | None = None,
    latents: str | None = None,
    name: str | None = None,
) -> pm.Model:
    """Survival by age from marked birds found dead, where adults are marked at unknown ages.

    Parameters
    ----------
    recoveries : Recoveries
    survival, recovery : str, array or TensorVariable, optional
        φ for a year, and λ, the chance that a bird is found in the year of its death. Each is a
        structure word ("constant", "first_year", "age", "time", "age*time"), a formula such as
        ``"~ age + winter"``, or numbers or a variable of the open model: one value, one per age
        from 0 to `max_age`, one per year, or ages × years. Age is true age, and young are 0.
        "first_year" is one value for age 0 and one for all later ages. By default survival is by
        "age", or "constant" for adults alone; and recovery is "first_year" where both young and
        adults were marked, and else "constant".
    max_age : int
        The last age class, which holds all older birds too. 1 gives two classes. Where each age
        has its own value, the classes end at the greatest age that a bird marked young can have
        reached, if that is less.
    tree : ptecol.trees.Forward, Backward, Uniform or LengthOfStay, optional
        A prior on lifespan in years, in place of `survival`.
    priors : dict, optional
        Distributions made with ``.dist()``, for "survival", "recovery" and "adult_age_splits",
        or for "survival_coefficients" and "recovery_coefficients" under a formula. By default
        adults of neighbouring ages have a similar survival, and the adults' ages are centred on
        those of a steady population.
    latents : {"integrated", "sampled"}, optional
        Whether each bird's age and death are summed out, which is the default and far faster, or
        kept as the variable ``grid``. The posterior is the same.
    name : str, optional
        A prefix for the variables, so that one model can hold several surveys.

    Returns
    -------
    pymc.Model
        The model that is open, or a new one.
    """
    _check_recoveries(recoveries)
    check_latents(latents)
    schedule, released, max_age = recoveries.schedule, recoveries.released, read_max_age(max_age)
    lifespan = None if tree is None else read_tree(tree, survival)
    has_young, has_adults = released[YOUNG].any(), released[ADULT].any()
    if survival is None:
        survival = "age" if has_young or max_age == 1 or tree is not None else "constant"
    if recovery is None:
        recovery = FIRST_YEAR if has_young and has_adults else "constant"
    staying = read_rate(survival, "survival", schedule, max_age)
    finding = read_rate(recovery, "recovery", schedule, max_age)
    oldest = last_class([staying, finding], released, max_age)
    classes = age_classes(released, oldest)
    mixed = has_adults and any(differs_among_adults(each, classes) for each in (staying, finding))
    check_ages_known([staying, finding], released, max_age)

    with open_scope(name, priors) as scope:
        if lifespan is None:
            built = {"survival": add_rate(scope, staying, classes)}
        else:
            scope.record_tree(repr(tree))
            built = {"survival": add_lifespan_tree(scope, lifespan, classes, schedule)}
        built["recovery"] = add_rate(scope, finding, classes)
        scope.choices.update(describe_classes([staying, finding], recoveries, oldest, max_age))
        parameters = {key: parameter for key, (parameter, _) in built.items()}
        # Each of shape (ages, years), or (ages, 1) where all years are alike.
        phi, lam = (parameter.spread_tensor(values)[:, 0] for parameter, values in built.values())
        # Of shape (ages − 1,). Where all adults are alike, they may as well be of age 1.
        places, first = np.arange(oldest)[:, None, None], np.eye(1, oldest)[0]
        adult_age = (
            add_adult_age(scope, parameters["survival"], phi) if mixed else pt.as_tensor(first)
        )
        parameters["adult_age"] = (
            Parameter(places, np.ones(1), adult_age.name)
            if mixed
            else Parameter(places, np.ones(1), fixed=first)
        )

        if latents == "sampled":
            observed = add_birds(scope, recoveries, phi, lam, adult_age, mixed)
        else:
            observed = add_fates(scope, recoveries, phi, lam, adult_age)
        described = RingRecovery.finish(scope, observed, survey=recoveries, parameters=parameters)
    informed = scope.has_prior("recovery") or finding.values is not None
    if described.rests_on_young_alone() and not informed:
        warnings.warn(
            "Only young were marked, so few recoveries may mean a low chance of recovery or many "
            "birds still alive. The model's form and its priors decide which. Add birds marked as "
            "adults, or set recovery from another study.",
            DataWarning,
            stacklevel=2,
        )
    return scope.model


def _check_recoveries(recoveries: Any) -> None:
    sources = "ptecol.read_recoveries(path) or ptecol.Recoveries(young=…, adult=…)"
    check_survey(recoveries, Recoveries, sources)
    schedule = recoveries.schedule
    # The calendar's steps are uneven: a month has from 28 to 31 days.
    if not np.allclose(schedule.intervals, 1, atol=0.1 if schedule.dated else 1e-6):
        raise ModelError(
            f"Birds age by one unit of time from each occasion to the next, but these lie "
            f"{schedule.intervals.mean():.3g} apart. Give times that count the occasions, or a "
            "time_unit that matches their spacing."
        )
