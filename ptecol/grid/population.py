"""Add an open population, and its first captures, to a model.

Jolly–Seber, batch marks and removals differ only in what happens after the first capture.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from custom_steps import ops
from ptecol.errors import ModelError
from ptecol.grid import first_capture as kernels
from ptecol.grid.coordinates import grid_coordinates
from ptecol.grid.intensity import add_intensity
from ptecol.grid.tree_parameters import add_grid_tree, check_tree_alone
from ptecol.parameters.axes import capture_axis, entry_axis, survival_axis
from ptecol.parameters.choices import Choice, read_choice
from ptecol.parameters.entry import add_entry
from ptecol.parameters.parameter import Parameter
from ptecol.parameters.probability import add_probability
from ptecol.parameters.scope import Scope
from ptecol.parameters.strata import Strata
from ptecol.surveys import Schedule


@dataclass(frozen=True)
class Population:
    """A population in the graph.

    Attributes
    ----------
    survival, capture : TensorVariable
        As the kernels take them, with survival by cohort of first capture.
    first_captures : TensorVariable
        The observed variable.
    fields : dict
        What a `PopulationModel` needs to know.
    """

    survival: Any
    capture: Any
    first_captures: Any
    fields: dict[str, Any]


def read_population_choices(
    schedule: Schedule,
    covariates: pd.DataFrame,
    *,
    entry: Any,
    survival: Any,
    capture: Any,
    tree: Any,
) -> dict[str, Choice]:
    """Interpret the keywords that every open population takes."""
    keywords = [(capture, capture_axis(schedule))]
    if tree is None:
        keywords += [(survival, survival_axis(schedule)), (entry, entry_axis(schedule))]
    else:
        check_tree_alone(tree, schedule, entry=entry, survival=survival)
    choices = {
        axis.name: read_choice(value, axis, schedule, covariates) for value, axis in keywords
    }
    if choices["capture"].by_cohort:
        raise ModelError(
            f"capture={capture!r} depends on when an animal entered, which is not observed. "
            "Here capture can depend on time and on covariates; cjs takes age and cohort too."
        )
    return choices


def add_population(
    scope: Scope,
    schedule: Schedule,
    strata: Strata,
    choices: dict[str, Choice],
    tree: Any,
    caught: np.ndarray,
    group: str | None = None,
) -> Population:
    """`caught` counts first captures by stratum and occasion. `group` names a covariate."""
    coordinates = grid_coordinates(schedule, with_diagonal=tree is not None)
    group_of_stratum = np.zeros(len(strata), np.int64)
    if group is not None:
        group_of_stratum, coordinates["group"] = strata.levels(group)
    dims = {
        role: scope.dimension(values, str(group) if role == "group" else role)
        for role, values in coordinates.items()
    }
    if tree is None:
        built = {
            "entry": add_entry(scope, choices["entry"], strata, schedule),
            "survival": add_probability(scope, choices["survival"], strata, schedule),
        }
    else:
        built = add_grid_tree(scope, tree, strata, schedule)
    built["capture"] = add_probability(scope, choices["capture"], strata, schedule)
    entry, survival, capture = (
        built[name][0].spread_tensor(built[name][1]) for name in ("entry", "survival", "capture")
    )
    entry = entry[:, 0]
    if survival.type.shape[1] > 1:
        survival = ops.transform(
            kernels.survival_after_first_capture,
            kernels.survival_after_first_capture_pullback,
            [entry, survival, capture],
            [],
            survival.type.shape,
        )
    first = ops.transform(
        kernels.first_capture_probability,
        kernels.first_capture_pullback,
        [entry, survival, capture],
        [],
        caught.shape,
    )
    by_stratum = _stratum_dims(scope, len(strata), group_of_stratum, dims.get("group"))
    intensity = add_intensity(scope, first.sum(axis=1), caught.sum(axis=1), by_stratum)
    observed = pm.CustomDist(
        scope.new_name("first_captures"),
        intensity.reshape((len(strata), 1)) * first,
        logp=_first_captures_logp,
        random=_first_captures_random,
        signature="(s,t)->(s,t)",
        dtype="int64",
        class_name="FirstCaptures",
        observed=caught,
    )
    parameters = {name: parameter for name, (parameter, _) in built.items()}
    own = np.arange(len(strata))[:, None, None]
    parameters["intensity"] = Parameter(own, np.ones(1), intensity.name)
    fields = {
        "parameters": parameters,
        "group_of_stratum": group_of_stratum,
        "groups": coordinates.get("group"),
        "dims": dims,
    }
    return Population(survival, capture, observed, fields)


def _stratum_dims(
    scope: Scope, strata: int, group_of_stratum: np.ndarray, group_dim: str | None
) -> tuple[str, ...]:
    if group_dim is not None and strata == group_of_stratum.max() + 1:
        return (group_dim,)
    return () if strata == 1 else (scope.dimension(np.arange(strata), "stratum"),)


def _first_captures_logp(value: Any, expected: Any) -> Any:
    return ops.log_density(kernels.first_capture_density, [expected], [value])


def _first_captures_random(expected: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
    return rng.poisson(expected)
