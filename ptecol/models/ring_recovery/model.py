"""The ring-recovery model, with each bird's age and death summed out or sampled."""

import functools
import warnings
from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from custom_steps import Slices
from custom_steps.backend import ops
from ptecol.core.errors import DataWarning, ModelError
from ptecol.data.surveys import Recoveries, Schedule
from ptecol.grid.arguments import check_latents, check_survey
from ptecol.grid.sampled import MAX_CLASSES, LatentAnimals, check_size, exit_probabilities
from ptecol.models.ring_recovery import likelihood, rates
from ptecol.models.ring_recovery.likelihood import ADULT, YOUNG
from ptecol.models.ring_recovery.results import RingRecovery, fates_of
from ptecol.parameters.parameter import Parameter
from ptecol.parameters.priors import Priors
from ptecol.parameters.scope import Scope, open_scope
from ptecol.parameters.values import Keyword
from ptecol.trees import Tree


def ring_recovery(
    recoveries: Recoveries,
    *,
    survival: Keyword = None,
    recovery: Keyword = None,
    max_age: int = 18,
    tree: Tree | None = None,
    priors: Priors = None,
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

    Examples
    --------
    >>> recoveries, _ = ptecol.simulate.ring_recovery(random_seed=1)
    >>> model = ptecol.ring_recovery(recoveries, survival="first_year")
    """
    _check_recoveries(recoveries)
    check_latents(latents)
    schedule, released = recoveries.schedule, recoveries.released
    max_age = rates.read_max_age(max_age)
    lifespan = None if tree is None else rates.read_tree(tree, survival)
    has_young, has_adults = released[YOUNG].any(), released[ADULT].any()
    if survival is None:
        survival = "age" if has_young or max_age == 1 or tree is not None else "constant"
    if recovery is None:
        recovery = rates.FIRST_YEAR if has_young and has_adults else "constant"
    surviving = rates.read_rate(survival, "survival", schedule, max_age)
    finding = rates.read_rate(recovery, "recovery", schedule, max_age)
    predictors = [surviving, finding]
    oldest = rates.last_class(predictors, released, max_age)
    classes = rates.age_classes(released, oldest)
    mixed = has_adults and any(rates.differs_among_adults(each, classes) for each in predictors)
    rates.check_ages_known(predictors, released, max_age)

    with open_scope(name, priors) as scope:
        if lifespan is None:
            built = {"survival": rates.add_rate(scope, surviving, classes)}
        else:
            scope.record_tree(repr(tree))
            built = {"survival": rates.add_lifespan_tree(scope, lifespan, classes, schedule)}
        built["recovery"] = rates.add_rate(scope, finding, classes)
        scope.choices.update(rates.describe_classes(predictors, recoveries, oldest, max_age))
        parameters = {key: parameter for key, (parameter, _) in built.items()}
        # Each of shape (ages, years), or (ages, 1) where all years are alike.
        phi, lam = (parameter.spread_tensor(values)[:, 0] for parameter, values in built.values())
        # Of shape (ages − 1,). Where all adults are alike, they may as well be of age 1.
        places, first = np.arange(oldest)[:, None, None], np.eye(1, oldest)[0]
        if mixed:
            adult_age = rates.add_adult_age(scope, parameters["survival"], phi)
            parameters["adult_age"] = Parameter(places, np.ones(1), adult_age.name)
        else:
            adult_age = pt.as_tensor(first)
            parameters["adult_age"] = Parameter(places, np.ones(1), fixed=first)

        if latents == "sampled":
            observed = _add_sampled_birds(scope, recoveries, [phi, lam, adult_age], mixed)
        else:
            observed = _add_fates(scope, recoveries, [phi, lam, adult_age], _logp)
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


def _check_recoveries(recoveries: Recoveries) -> None:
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


def _add_fates(
    scope: Scope, recoveries: Recoveries, inputs: list[TensorVariable], logp: Callable
) -> TensorVariable:
    """Observe what became of each cohort. `inputs` are survival, recovery and the adults' ages."""
    fates = fates_of(recoveries)
    return pm.CustomDist(
        scope.new_name("recoveries"),
        *inputs,
        # The numbers released, in a shape that tells PyMC the shape of a draw.
        np.broadcast_to(recoveries.released[..., None], fates.shape).copy(),
        logp=logp,
        random=_random,
        signature="(a,s),(a,r),(b),(m,k,t)->(m,k,t)",
        dtype="int64",
        class_name="Recoveries",
        observed=fates,
    )


def _logp(value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
    """Σ log P(fate) over birds. The last input, the numbers released, serves only `_random`."""
    return ops.log_density(likelihood.recovery_density, list(inputs[:-1]), [value])


def _random(*inputs: np.ndarray, rng: np.random.Generator, size: object) -> np.ndarray:
    *parameters, released = inputs
    chances = likelihood.fate_probabilities(*(x[None] for x in parameters), released)
    return rng.multinomial(released[..., 0], chances[0].clip(max=1))


def _add_sampled_birds(
    scope: Scope, recoveries: Recoveries, inputs: list[TensorVariable], mixed: bool
) -> TensorVariable:
    """A slice holds the birds of one cohort and one fate. Unless `mixed`, adults are of age 1."""
    survival, recovery, adult_age = inputs
    fates, years = fates_of(recoveries), recoveries.n_occasions
    ages = np.arange(survival.type.shape[0] if mixed else 2)
    slices = np.argwhere(fates)
    check_size(int(len(ages) * (len(slices) + years**2)), MAX_CLASSES)
    pieces = []
    for number, (marked_as, cohort, fate) in enumerate(slices):
        # A bird never found died in any year, or outlived the study.
        deaths = np.arange(cohort, years + 1) if fate == years else [fate]
        possible_ages = ages[:1] if marked_as == YOUNG else ages[1:]
        age, death = (x.ravel() for x in np.meshgrid(possible_ages, deaths))
        joins = fates[marked_as, cohort, fate] * (np.arange(len(age)) == 0)
        pieces.append(np.broadcast_arrays(number, joins, marked_as, cohort, fate, age, death))
    columns = map(np.concatenate, zip(*pieces, strict=True))
    label, joins, marked_as, cohort, fate, age, death = columns
    found = fate < years

    staying = _in_year(survival, *np.meshgrid(ages, range(years + 1), range(years), indexing="ij"))
    dying = exit_probabilities(staying, Schedule(years + 1))[age, cohort, death + 1]
    finding = _in_year(recovery, age, cohort, death) * (death < years)
    shares = pt.concatenate([[1.0], adult_age])[age]
    chances = shares * dying * (finding * found + (1 - finding) * ~found)
    birds = LatentAnimals.add(
        scope, chances, Slices(np.arange(len(label)), label, joins, 0 * label)
    )
    labels = recoveries.schedule.occasion_labels
    dims = (
        scope.dimension(["young", "adult"], "marked_as"),
        scope.dimension(labels, "cohort", "grid_cohort"),
        scope.dimension(range(1, years + 2), "exit_interval", "grid_exit_interval"),
    )
    birds.add_table("grid", (marked_as, cohort, death), dims)
    return _add_fates(scope, recoveries, inputs, functools.partial(_implied, fates))


def _in_year(
    rate: TensorVariable, age: np.ndarray, cohort: np.ndarray, year: np.ndarray
) -> TensorVariable:
    """The rate of birds marked at an age and in a year."""
    ages, years = rate.type.shape
    return rate[np.clip(age + year - cohort, 0, ages - 1), np.minimum(year, years - 1)]


def _implied(fates: np.ndarray, value: TensorVariable, *_: TensorVariable) -> TensorVariable:
    """The slices hold the data, and their density the whole likelihood."""
    return pt.where(pt.all(pt.eq(value, fates)), np.float64(0), -np.inf)
