"""Detection and interaction, by species or by pair: each is learnt, fixed, or a user's variable."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ptecol.core.errors import ModelError
from ptecol.parameters.places import Places
from ptecol.parameters.predictor import Link, Predictor
from ptecol.parameters.scope import Scope
from ptecol.parameters.values import Dimension, Keyword, in_order


def pair_labels(species: Sequence[str]) -> list[str]:
    return [f"{one} & {other}" for k, one in enumerate(species) for other in species[k:]]


@dataclass(frozen=True)
class Setting:
    """A keyword with a value for each of `rows`, which are the species or their pairs."""

    predictor: Predictor
    rows: Dimension

    @classmethod
    def read(
        cls, keyword: str, value: Keyword, link: Link, rows: Dimension, *, is_shared: bool = False
    ) -> "Setting":
        """None is learnt: for each row apart, unless it `is_shared`."""
        if value is None:
            return cls(Predictor(keyword, link, "", () if is_shared else (rows.name,)), rows)
        value = in_order(keyword, value, rows.labels)
        read = Predictor.read(keyword, value, link, names=[rows.name], formulas=False, rows=[rows])
        setting = cls(read, rows)
        if setting.fixed is not None and not setting.fixed.all():
            raise ModelError(f"{keyword} must be above 0.")
        return setting

    @property
    def fixed(self) -> np.ndarray | None:
        given = self.predictor.values
        return given.array * np.ones(len(self.rows)) if given and given.is_fixed else None

    def add(
        self, scope: Scope, prior: TensorVariable | None = None, name: str | None = None
    ) -> TensorVariable:
        """A tensor with a value for each row. Its variable may have another `name`."""
        predictor = self.predictor
        if self.fixed is not None:
            text = f"fixed at {', '.join(f'{x:g}' for x in self.fixed)}"
            replace(predictor, text=text).record(scope)
            return pt.as_tensor(self.fixed)
        predictor.record(scope)
        predictor = replace(predictor, name=name or predictor.name, text="")
        places = Places.of_levels(self.rows.name, self.rows.labels)
        return predictor.add(scope, places, prior).values * np.ones(len(self.rows))
