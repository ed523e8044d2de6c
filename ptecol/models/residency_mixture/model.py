"""The model of residents, part-timers and transients (RPT)."""

from dataclasses import dataclass

import numpy as np
import pymc as pm

from custom_steps import Rate
from custom_steps.backend.dims import unlabelled
from ptecol.core.errors import ModelError
from ptecol.data.surveys import Histories
from ptecol.grid.arguments import check_histories, check_latents
from ptecol.mixtures import building
from ptecol.mixtures.individuals import IndividualMixtureModel, mixture_builder, read_membership
from ptecol.mixtures.results import MixtureModel
from ptecol.models.residency_mixture import RESIDENCY
from ptecol.parameters.occasions import warn_if_unit_is_short
from ptecol.parameters.places import Places, capture_axis, survival_axis
from ptecol.parameters.predictor import LOGIT, Predictor
from ptecol.parameters.priors import Priors
from ptecol.parameters.scope import open_scope
from ptecol.parameters.values import Dimension, Keyword, follow_labels

# The two levels of survival, lower first, and which of them each component has.
LEVELS, LEVEL_OF = ("transient", "not transient"), np.array([1, 1, 0])
IS_PART_TIME = np.array([False, True, False])


def residency_mixture(
    histories: Histories,
    *,
    capture: Keyword = "constant+time",
    absence: Keyword = None,
    survival: Keyword = None,
    membership: str | None = None,
    entry_prior: str = "learnt",
    pool: int | None = None,
    priors: Priors = None,
    latents: str | None = None,
    name: str | None = None,
) -> pm.Model:
    """Residents, part-timers who are often away, and transients who soon leave for good.

    Each of the three enters in its own way. Residents and part-timers share a survival, which is
    above the transients'. All that are in the area share a probability of capture.

    Parameters
    ----------
    histories : Histories
        Groups are counted together.
    capture : str, array or TensorVariable
        Of an animal in the area, as in `mixture_jolly_seber` but never by component. By default a
        mean, and an effect on its logit for each occasion.
    absence : float or TensorVariable, optional
        The probability δ that a part-timer is away on an occasion. By default it is estimated.
    survival : array or TensorVariable, shape (3,), optional
        Per unit of time, of residents, part-timers and transients. By default it is estimated.
    membership : str, optional
        A formula in the animals' covariates, for the log-odds of part-timers and of transients
        against residents.
    entry_prior : {"learnt", "dorazio", "flat"}
        How evenly each component enters: learnt from the data, or as in the paper, or as in
        `jolly_seber`. The paper's prior prefers few times of entry, and finds too few animals.
    pool, latents, name
        As in `mixture_jolly_seber`.
    priors : dict, optional
        By the name of a variable. That on "survival" is for two values, the transients' first,
        such as ``custom_steps.OrderedTruncatedBeta.dist(mu=[0.2, 0.9], sigma=[0.1, 0.05])``.

    Returns
    -------
    pymc.Model
        The model that is open, or a new one.

    Examples
    --------
    >>> histories, _ = ptecol.simulate.residency_mixture(200, 10, random_seed=1)
    >>> model = ptecol.residency_mixture(histories)
    """
    check_histories(histories)
    building.check_open(histories)
    check_latents(latents)
    schedule = histories.schedule
    catching = building.read_rate(capture, capture_axis(schedule), RESIDENCY, histories)
    if building.by_component(catching):
        raise ModelError(
            "Here capture differs among components only by the part-timers' absence. For more, "
            "use mixture_jolly_seber."
        )
    if isinstance(survival, str):
        raise ModelError(
            "survival takes three numbers or a variable, for residents, part-timers and transients."
        )
    entering = building.read_entry("time*component", entry_prior, histories, RESIDENCY)
    belonging = read_membership(membership, histories, RESIDENCY)
    pool = building.choose_pool(pool, histories, entry_prior)

    with open_scope(name, priors) as scope:
        mixture = mixture_builder(scope, histories, RESIDENCY, [catching, *belonging])
        if survival is None:
            _add_survival(mixture)
        else:
            mixture.add_rate(_given_survival(survival, histories))
        mixture.add_rate(catching)
        _add_absence(mixture, absence)
        mixture.add_entry(entering, entry_prior)
        mixture.add_sizes(pool, entry_prior, entry_differs=True)
        mixture.finish(ResidencyMixture, latents)
    return scope.model


def _given_survival(survival: Keyword, histories: Histories) -> Predictor:
    """Three values are by component, even where there are three intervals."""
    schedule = histories.schedule
    survival, rows = follow_labels("survival", survival, RESIDENCY), np.array(RESIDENCY)
    ndim = np.ndim(unlabelled(survival))
    if ndim == 1 and len(schedule.intervals) == len(rows):
        values = Predictor.read("survival", survival, rows=[Dimension("component", rows)]).values
        assert values is not None
        survival = values.array[:, None]
    return building.read_rate(survival, survival_axis(schedule), RESIDENCY, histories)


def _add_survival(mixture: building.MixtureBuilder) -> None:
    scope, schedule = mixture.scope, mixture.histories.schedule
    predictor = Predictor("survival", LOGIT, "lower for transients", ("survival_level",))
    predictor.record(scope)
    if not scope.has_prior("survival"):
        warn_if_unit_is_short(survival_axis(schedule))
    places = Places.of_levels("survival_level", LEVELS)
    level = predictor.add_level(scope, places, building.uniform_order(2), name="survival_levels")
    if not building.tells_apart(level.values):
        raise ModelError(
            "The prior on 'survival' must say that transients survive less. Use "
            "custom_steps.OrderedTruncatedBeta.dist, or a prior for each of the two levels."
        )
    scope.internal.append(str(level.variable))
    times = np.zeros(schedule.n_periods - 1, int)
    mixture.arguments["survival"] = Rate(level.values, LEVEL_OF[:, None] + times)
    survival = scope.deterministic("survival", level.values[LEVEL_OF], (mixture.dims["component"],))
    mixture.record("survival", survival, np.arange(len(RESIDENCY))[:, None] + times)


def _add_absence(mixture: building.MixtureBuilder, absence: Keyword) -> None:
    if absence is None:
        predictor = Predictor("absence", LOGIT, "")
    else:
        predictor = Predictor.read("absence", absence, formulas=False)
    resolved = predictor.add(mixture.scope, Places())
    mixture.arguments |= {"absence": resolved.values, "absent": IS_PART_TIME}
    variable = resolved.values if resolved.variable is None else resolved.variable
    mixture.record("absence", variable, np.where(IS_PART_TIME, 0, -1)[:, None])


class ResidencyMixture(MixtureModel):
    family = "residency_mixture"
    title = "Residents, part-timers and transients"

    @classmethod
    def of_individuals(cls) -> type[MixtureModel]:
        return IndividualResidencyMixture

    def wording(self) -> dict[str, tuple[str, str]]:
        size = (
            "The animals present on at least one occasion, whether seen or not. Residents stay, "
            "part-timers come and go, and transients soon leave for good."
        )
        capture = "The chance that an animal in the area on an occasion is caught."
        absence = (
            "The chance that a part-timer is away on an occasion. It still counts as present, "
            "and as surviving."
        )
        return {
            "superpopulation": ("Population size", size),
            "capture": ("Capture", capture),
            "absence": ("Absence", absence),
        }


@dataclass(frozen=True, kw_only=True)
class IndividualResidencyMixture(IndividualMixtureModel, ResidencyMixture):
    pass
