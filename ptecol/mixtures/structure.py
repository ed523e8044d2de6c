"""Read how a keyword lets a probability vary with component and time."""

import re
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ptecol.core.errors import ModelError
from ptecol.data.surveys import Schedule
from ptecol.mixtures.components import as_table
from ptecol.parameters.axes import Axis
from ptecol.parameters.choices import Choice, given_values, read_choice

COMPONENT = "component"


@dataclass(frozen=True)
class Structure:
    """A level, and perhaps an effect of time that is added to its logit.

    Attributes
    ----------
    level : Choice
        Its values, if it has any, are a table that broadcasts to components × times.
    effect : Choice, optional
        A factor, whose effects sum to zero, or a formula.
    given : array or TensorVariable, optional
        The values in the shape in which they came.
    """

    text: str
    level: Choice
    effect: Choice | None = None
    given: Any = None

    @property
    def name(self) -> str:
        return self.level.axis.name

    @property
    def by_component(self) -> bool:
        values = self.level.values
        if values is None:
            return COMPONENT in self.level.variables
        return getattr(values, "type", values).shape[0] > 1

    @property
    def can_be_ordered(self) -> bool:
        return self.level.variables == (COMPONENT,)


def read_structure(value: Any, axis: Axis, schedule: Schedule, components: int) -> Structure:
    if not isinstance(value, str):
        given, shape, text = given_values(value, axis.name)
        table = as_table(given, shape, axis.name, components, len(axis.slots))
        return Structure(text, Choice(axis, text, values=table), given=given)

    def read(text: str) -> Choice:
        choice = read_choice(
            text, axis, schedule, pd.DataFrame({COMPONENT: []}), ("time", "period")
        )
        kept = (name for name in choice.variables if name != COMPONENT or components > 1)
        return replace(choice, variables=tuple(kept))

    text = value.strip()
    is_formula = text.startswith("~")
    terms = [term.strip() for term in text.removeprefix("~").split("+")]
    level = next((word for word in (COMPONENT, "constant") if word in terms), None)
    rest = [term for term in terms if term != level]
    mixes = any(re.search(rf"\b{COMPONENT}\b", term) for term in rest)
    if is_formula and not mixes:
        if level != COMPONENT:
            return Structure(text, read(text))
        return Structure(text, read(level), read("~ " + " + ".join(rest)) if rest else None)
    if not is_formula and len(terms) == 1:
        return Structure(text, read(text))
    if is_formula or mixes or level is None or len(rest) != 1 or rest == ["constant"]:
        raise ModelError(
            f"{axis.name}={value!r} is not understood. Use 'constant', 'time', 'component', "
            "'time+component', 'time*component' or 'constant+time'. A formula may add "
            "component to its other terms, as in '~ component + effort', but not mix it with them."
        )
    return Structure(text, read(level), read(rest[0]))
