"""Add a component's probabilities of arrival, departure and capture."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from custom_steps import Rate
from ptecol.core.errors import ModelError
from ptecol.data.surveys import Histories
from ptecol.mixtures.building import Mixture, sampled_occasions, tells_apart
from ptecol.mixtures.rates import add_effect, named
from ptecol.mixtures.structure import COMPONENT, read_structure
from ptecol.parameters.axes import capture_axis
from ptecol.parameters.choices import given_values
from ptecol.parameters.strata import Strata

RATES, SHIFT = ("arrival", "departure", "capture"), "capture_shift"
# How the name ends under which a prior is recorded that all of a learnt number of components have.
POOLED = "_of_components"


@dataclass
class Rates:
    """The three rates under construction.

    Attributes
    ----------
    mixture : Mixture
        Of the survey's own occasions, which fall on `days`.
    own, shared : dict
        By name, the tensors with a value for each component, and those that all have in common.
        `SHIFT` is added to the logit of capture on each occasion.
    """

    mixture: Mixture
    days: np.ndarray
    is_learnt: bool
    own: dict[str, Any] = field(default_factory=dict)
    shared: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def open(
        cls, scope: Any, histories: Histories, days: np.ndarray, most: int, is_learnt: bool
    ) -> "Rates":
        rows, sampled = np.zeros(1, int), sampled_occasions(histories)[None]
        dims = {COMPONENT: scope.dimension(np.arange(1, most + 1), COMPONENT)}
        strata = Strata(rows, rows, pd.DataFrame(index=rows), sampled)
        return cls(Mixture(scope, histories, strata, dims), days, is_learnt)

    def add(self, name: str, value: Any) -> None:
        scope = self.mixture.scope
        # Uniform rates of coming and going would expect visits of two days, and cut long ones up.
        default = pm.Beta.dist(1 if name == "capture" else 0.5, 1)
        if not isinstance(value, str):
            values, shape, scope.choices[name] = given_values(value, name)
            if shape:
                raise ModelError(f"{name} takes one value for all components, not shape {shape}.")
            self._keep(self.shared, name, values, named(self.mixture, values, name))
        elif value == "constant":
            scope.choices[name] = value
            self._keep(self.shared, name, scope.learn(name, default, (0, 1)))
        elif value == COMPONENT:
            scope.choices[name] = value
            dims = (self.mixture.dims[value],)
            self._keep(self.own, name, scope.learn(name, default, (0, 1), dims))
        else:
            raise ModelError(f"{name} must be 'component', 'constant' or a value, not {value!r}.")
        if name in self.own and self.is_learnt:
            if tells_apart(self.own[name]):
                raise ModelError(
                    f"Unless their number is fixed, components share one fixed prior on {name!r}."
                )
            # Most places hold no component, so under the rate's own name nothing would seem learnt.
            scope.recorded[scope.prefix + name + POOLED] = scope.recorded.pop(scope.prefix + name)

    def add_capture(self, value: Any) -> None:
        scope, schedule = self.mixture.scope, self.mixture.histories.schedule
        if isinstance(value, str):
            text = value.strip()
            if text.startswith("~") and COMPONENT not in text:
                text = f"~ {COMPONENT} + {text[1:]}"
            structure = read_structure(text, capture_axis(schedule), schedule, 2)
            if structure.level.variables not in ((), (COMPONENT,)):
                raise ModelError(
                    f"capture={value!r} is not understood. Use 'component' or 'constant', "
                    "perhaps with '+time', or a formula in the days' covariates, such as '~ rain'."
                )
            self.add("capture", COMPONENT if structure.by_component else "constant")
            scope.choices["capture"] = value
            if structure.effect is not None:
                rate, shifts, _ = add_effect(self.mixture, Rate(None, None), structure.effect)
                self._add_shift(pt.as_tensor(shifts)[np.maximum(rate.effect_index, 0)])
            return
        values, shape, text = given_values(value, "capture")
        if shape not in ((), (schedule.n_occasions,)):
            raise ModelError(
                f"capture has shape {shape}. Give one value, or {len(self.days)}: one per occasion."
            )
        self.add("capture", 0.5 if shape else values)
        scope.choices["capture"] = text
        if shape:
            if isinstance(values, np.ndarray) and not values[self._is_caught()].all():
                raise ModelError("capture is fixed at 0 on an occasion with a capture.")
            self._add_shift(pm.math.logit(pt.as_tensor(values)))

    def of_one_component(self) -> "OneComponent":
        is_open = np.zeros(self.days[-1] + 1, bool)
        is_open[self.days] = self.mixture.strata.sampled[0]
        occasion = np.searchsorted(self.days, np.arange(len(is_open)))
        return OneComponent([*self.own, *self.shared], is_open, occasion)

    def _is_caught(self) -> np.ndarray:
        histories = self.mixture.histories
        return histories.freq @ (histories.captures == 1) > 0

    def _add_shift(self, shifts: Any) -> None:
        scope, schedule = self.mixture.scope, self.mixture.histories.schedule
        dims = (scope.dimension(schedule.occasion_labels, "capture_shift_occasion"),)
        self._keep(self.shared, SHIFT, scope.deterministic(SHIFT, shifts, dims))
        scope.internal.append(scope.prefix + SHIFT)

    def _keep(self, table: dict[str, Any], name: str, values: Any, recorded: Any = None) -> None:
        table[name] = values
        self.mixture.record(name, values if recorded is None else recorded, np.zeros(1, int))


@dataclass(frozen=True)
class OneComponent:
    """From tensors under `names` to arrival, departure, and capture on every day."""

    names: list[str]
    is_open: np.ndarray
    occasion: np.ndarray

    def __call__(self, *tensors: Any) -> tuple[Any, Any, Any]:
        given = dict(zip(self.names, tensors, strict=True))
        capture = given["capture"]
        if SHIFT in given:
            capture = pt.sigmoid(pm.math.logit(capture) + given[SHIFT][self.occasion])
        return given["arrival"], given["departure"], capture * self.is_open
