"""A user's own model as a simulator and a factory."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm

from custom_steps.core.tensors import INTERPRETED
from ptecol.core.errors import ModelError
from ptecol.families.survey_model import attached_to
from ptecol.sampling.propriety import impropriety


@dataclass(frozen=True)
class PriorPredictive:
    model: pm.Model

    @classmethod
    def of(cls, model: pm.Model) -> "PriorPredictive":
        if attached_to(model):
            raise ModelError(
                "A factory builds its model around one survey. Give calibrate the factory itself, "
                "and a simulator that draws from its priors."
            )
        if not model.observed_RVs:
            raise ModelError("This model observes nothing. Give it data of the right shape.")
        if reason := impropriety(model):
            raise ModelError(f"This model's prior cannot be drawn from: {reason}.")
        return cls(model)

    def draw(self, random_seed: np.random.Generator) -> tuple[dict[str, Any], dict[str, Any]]:
        model = self.model
        variables = [*model.observed_RVs, *model.free_RVs, *model.deterministics]
        drawn = pm.draw(variables, random_seed=random_seed, mode=INTERPRETED)
        truth = {each.name: x for each, x in zip(variables, drawn, strict=True)}
        return {rv.name: truth.pop(rv.name) for rv in model.observed_RVs}, truth

    def observing(self, data: dict[str, Any]) -> pm.Model:
        return pm.observe(self.model, data)
