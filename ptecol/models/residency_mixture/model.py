"""The factory for the model of residents, part-timers and transients (RPT)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from custom_steps import Rate
from ptecol.core.errors import ModelError
from ptecol.data.surveys import Histories, Schedule
from ptecol.grid.arguments import check_histories, check_latents
from ptecol.mixtures.building import (
    Mixture,
    by_component,
    check_open,
    read_rate,
    tells_apart,
    uniform_order,
)
from ptecol.mixtures.components import COMPONENT, RESIDENCY
from ptecol.mixtures.entry import add_entry, check_entry
from ptecol.mixtures.sizes import add_sizes, choose_pool
from ptecol.models.residency_mixture.results import ResidencyMixture
from ptecol.parameters.occasions import warn_if_unit_is_short
from ptecol.parameters.places import Places, capture_axis, entry_axis, survival_axis
from ptecol.parameters.predictor import LOGIT, Predictor
from ptecol.parameters.scope import open_scope
from ptecol.parameters.values import Dimension, Keyword, follow_labels

# The two levels of survival, lower first, and which of them each component has.
LEVELS, LEVEL_OF = ("transient", "not transient"), np.array([1, 1, 0])
IS_PART_TIME = np.array([False, True, False])


def residency_mixture(
    histories: Histories,
    *,
    capture: Any = "constant+time",
    absence: Any = None,
    survival: Any = None,
    entry_prior: str = "learnt",
    pool: int | None = None,
    priors: Mapping[str, Any] | None = None,
    latents: str | None = None,
    name: str | None = None,
) -> pm.Model:
    """Residents, part-timers who are often away, and transients who soon leave for good.

    Each of the three enters in its own way. Residents and part-timers share a survival, which is
    above the transients'. All that are in the area share a probability of capture.

    Parameters
    ----------
    histories : Histories
        Groups are counted together, and animals' covariates play no part.
    capture : str, array or TensorVariable
        Of an animal in the area, as in `mixture_jolly_seber` but never by component. By default a
        mean, and an effect on its logit for each occasion.
    absence : float or TensorVariable, optional
        The probability δ that a part-timer is away on an occasion. By default it is estimated.
    survival : array or TensorVariable, shape (3,), optional
        Per unit of time, of residents, part-timers and transients. By default it is estimated.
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
    """
    check_histories(histories)
    check_open(histories)
    check_latents(latents)
    schedule = histories.schedule
    catching = read_rate(capture, capture_axis(schedule), RESIDENCY)
    if by_component(catching):
        raise ModelError(
            "Here capture differs among components only by the part-timers' absence. For more, "
            "use mixture_jolly_seber."
        )
    if isinstance(survival, str):
        raise ModelError(
            "survival takes three numbers or a variable, for residents, part-timers and transients."
        )
    entering = read_rate("time*component", entry_axis(schedule), RESIDENCY)
    check_entry(entering, entry_prior)
    pool = choose_pool(pool, histories, entry_prior)

    with open_scope(name, priors) as scope:
        mixture = Mixture.open(scope, histories, RESIDENCY)
        if survival is None:
            _add_survival(mixture)
        else:
            mixture.add_rate(_given_survival(survival, schedule))
        mixture.add_rate(catching)
        _add_absence(mixture, absence)
        add_entry(mixture, entering, entry_prior)
        add_sizes(mixture, pool, entry_prior, entry_differs=True)
        ResidencyMixture.observe(mixture, latents)
    return scope.model


def _given_survival(survival: Keyword, schedule: Schedule) -> Predictor:
    """Three values are by component, even where there are three intervals."""
    survival, rows = follow_labels("survival", survival, RESIDENCY), np.array(RESIDENCY)
    ndim = survival.ndim if isinstance(survival, TensorVariable) else np.array(survival).ndim
    if ndim == 1 and len(schedule.intervals) == len(rows):
        values = Predictor.read("survival", survival, rows=[Dimension(COMPONENT, rows)]).values
        assert values is not None
        survival = values.array[:, None]
    return read_rate(survival, survival_axis(schedule), RESIDENCY)


def _add_survival(mixture: Mixture) -> None:
    scope, schedule = mixture.scope, mixture.histories.schedule
    predictor = Predictor("survival", LOGIT, "lower for transients", ("survival_level",))
    predictor.record(scope)
    if not scope.has_prior("survival"):
        warn_if_unit_is_short(survival_axis(schedule))
    places = Places.of_levels("survival_level", LEVELS)
    level = predictor.add_level(scope, places, uniform_order(2), name="survival_levels")
    levels = level.values
    if not tells_apart(levels):
        raise ModelError(
            "The prior on 'survival' must say that transients survive less. Use "
            "custom_steps.OrderedTruncatedBeta.dist, or a prior for each of the two levels."
        )
    scope.internal.append(str(level.variable))
    times = np.zeros(schedule.n_periods - 1, int)
    mixture.arguments["survival"] = Rate(levels, LEVEL_OF[:, None] + times)
    survival = scope.deterministic("survival", levels[LEVEL_OF], (mixture.dims[COMPONENT],))
    mixture.record("survival", survival, np.arange(len(RESIDENCY))[:, None] + times)


def _add_absence(mixture: Mixture, absence: Keyword) -> None:
    predictor = (
        Predictor("absence", LOGIT, "")
        if absence is None
        else Predictor.read("absence", absence, formulas=False)
    )
    resolved = predictor.add(mixture.scope, Places())
    mixture.arguments |= {"absence": resolved.values, "absent": IS_PART_TIME}
    variable = resolved.values if resolved.variable is None else resolved.variable
    mixture.record("absence", variable, np.where(IS_PART_TIME, 0, -1)[:, None])
