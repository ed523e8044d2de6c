"""How a worker fits, unless it is told otherwise."""

from dataclasses import dataclass
from typing import Any

import pymc as pm

from ptecol.core.compat import Fit
from ptecol.core.errors import ModelError
from ptecol.sampling.fitting import check_settings, fit_unjudged


@dataclass(frozen=True)
class Sampler:
    """`fit` on one core, with the user's keywords."""

    keywords: dict[str, Any]

    def __post_init__(self) -> None:
        for key in self.keywords.keys() & {"cores", "checkpoint", "checkpoint_every", "step"}:
            raise ModelError(
                f"Each replicate has a model and a core of its own, and takes no {key}=."
            )
        check_settings(self.keywords)

    def __call__(self, model: pm.Model, random_seed: int) -> Fit:
        return fit_unjudged(
            model, random_seed=random_seed, progressbar=False, cores=1, **self.keywords
        )


def name_of(function: Any) -> str | None:
    """Also of a `functools.partial`."""
    function = getattr(function, "func", function)
    return None if function is None else getattr(function, "__name__", type(function).__name__)
