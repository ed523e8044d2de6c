"""Add a component's probabilities of arrival, departure and capture."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ptecol.core.errors import ModelError
from ptecol.data.surveys import Histories
from ptecol.mixtures.building import by_time, sampled_occasions, tells_apart
from ptecol.mixtures.components import COMPONENT
from ptecol.parameters.occasions import places_of, read_predictor
from ptecol.parameters.parameter import Parameter
from ptecol.parameters.places import Places, Strata, capture_axis
from ptecol.parameters.predictor import Predictor, Resolved
from ptecol.parameters.scope import Scope
from ptecol.parameters.values import Keyword

RATES, SHIFT = ("arrival", "departure", "capture"), "capture_shift"
# How the name ends under which a prior is recorded that all of a learnt number of components have.
POOLED = "_of_components"


@dataclass
class Rates:
    """The three rates under construction.

    Attributes
    ----------
    histories : Histories
        Of the survey's own occasions, which fall on `days`.
    components : int
        Their number, or the most that there can be if it `is_learnt`.
    own, shared : dict
        By name, the tensors with a value for each component, and those that all have in common.
        `SHIFT` is added to the logit of capture on each occasion.
    """

    scope: Scope
    histories: Histories
    days: np.ndarray
    components: int
    is_learnt: bool
    own: dict[str, TensorVariable] = field(default_factory=dict)
    shared: dict[str, TensorVariable] = field(default_factory=dict)
    parameters: dict[str, Parameter] = field(default_factory=dict)

    @property
    def dimension(self) -> str:
        return self.scope.dimension(np.arange(1, self.components + 1), COMPONENT)

    def add(self, name: str, value: Keyword) -> None:
        """Add a rate that takes "component", "constant", or one value for all components."""
        predictor = Predictor.read(name, value, names=[COMPONENT], formulas=False)
        predictor.record(self.scope)
        self._add_level(predictor)

    def add_capture(self, value: Keyword) -> None:
        """Add capture, which may also have an effect of the day, or a value for each."""
        axis, text = capture_axis(self.histories.schedule), str(value).strip()
        if not isinstance(value, str):
            self._add_given_capture(Predictor.read("capture", value, axis=axis))
            return
        if text.startswith("~") and COMPONENT not in text:
            text = f"~ {COMPONENT} + {text[1:]}"
        covariates, built_in = pd.DataFrame({COMPONENT: []}), ("time", "period")
        predictor = read_predictor(text, axis, covariates, built_in, intercepts=COMPONENT)
        if predictor.is_regression or predictor.factors not in ((), (COMPONENT,)):
            raise ModelError(
                f"capture={value!r} is not understood. Use 'component' or 'constant', "
                "perhaps with '+time', or a formula in the days' covariates, such as '~ rain'."
            )
        replace(predictor, text=value).record(self.scope)
        self._add_level(predictor)
        if predictor.is_additive:
            row, sampled = np.zeros(1, int), sampled_occasions(self.histories)[None]
            places = places_of(predictor, Strata(row, row, pd.DataFrame(index=row), sampled))
            effect = predictor.add_effect(self.scope, places)
            index = by_time(effect.cells.index, places)[0]
            self._add_shift(pt.as_tensor(effect.values)[np.maximum(index, 0)])

    def of_one_component(self) -> "OneComponent":
        is_open = np.zeros(self.days[-1] + 1, bool)
        is_open[self.days] = sampled_occasions(self.histories)
        occasion = np.searchsorted(self.days, np.arange(len(is_open)))
        return OneComponent([*self.own, *self.shared], is_open, occasion)

    def _add_level(self, predictor: Predictor) -> None:
        scope, name = self.scope, predictor.name
        places = Places.of_levels(COMPONENT, range(1, self.components + 1))
        if predictor.values is not None:
            self._keep(self.shared, name, predictor.add_values(scope, places))
            return
        # Uniform rates of coming and going would expect visits of two days, and cut long ones up.
        prior = pm.Beta.dist(1 if name == "capture" else 0.5, 1)
        level = predictor.add_level(scope, places, prior)
        self._keep(self.own if predictor.factors else self.shared, name, level)
        if predictor.factors and self.is_learnt:
            if tells_apart(level.values):
                raise ModelError(
                    f"Unless their number is fixed, components share one fixed prior on {name!r}."
                )
            # Most places hold no component, so under the rate's own name nothing would seem learnt.
            scope.recorded[scope.prefix + name + POOLED] = scope.recorded.pop(scope.prefix + name)

    def _add_given_capture(self, predictor: Predictor) -> None:
        """Values by occasion are shifts from a level of one half."""
        given, histories = predictor.values, self.histories
        assert given is not None
        if given.shape not in ((), (histories.n_occasions,)):
            raise ModelError(
                f"capture has shape {given.shape}. Give one value, or one per occasion "
                f"({histories.n_occasions})."
            )
        predictor.record(self.scope)
        self._add_level(Predictor.read("capture", 0.5) if given.shape else predictor)
        if given.shape:
            is_caught = histories.freq @ (histories.captures == 1) > 0
            if given.is_fixed and not given.array[is_caught].all():
                raise ModelError("capture is fixed at 0 on an occasion with a capture.")
            self._add_shift(pm.math.logit(pt.as_tensor(given.array)))

    def _add_shift(self, shifts: TensorVariable) -> None:
        scope, labels = self.scope, self.histories.schedule.occasion_labels
        shifts = scope.deterministic(SHIFT, shifts, (scope.dimension(labels, f"{SHIFT}_occasion"),))
        self._keep(self.shared, SHIFT, Resolved(shifts, np.zeros(1, int), shifts.name))
        scope.internal.append(shifts.name)

    def _keep(self, table: dict[str, TensorVariable], name: str, resolved: Resolved) -> None:
        table[name] = resolved.values
        fixed = resolved.values.ravel() if resolved.variable is None else None
        index = np.zeros((1, 1, 1), int)
        self.parameters[name] = Parameter(index, np.ones(1), resolved.variable, fixed=fixed)


@dataclass(frozen=True)
class OneComponent:
    """From tensors under `names` to arrival, departure, and capture on every day."""

    names: list[str]
    is_open: np.ndarray
    occasion: np.ndarray

    def __call__(
        self, *tensors: TensorVariable
    ) -> tuple[TensorVariable, TensorVariable, TensorVariable]:
        given = dict(zip(self.names, tensors, strict=True))
        capture = given["capture"]
        if SHIFT in given:
            capture = pt.sigmoid(pm.math.logit(capture) + given[SHIFT][self.occasion])
        return given["arrival"], given["departure"], capture * self.is_open
