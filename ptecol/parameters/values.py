"""Fixed numbers and the user's own variables: their range, their shape and their labels."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from custom_steps.backend.dims import unlabelled
from ptecol.core.errors import ModelError
from ptecol.parameters.places import Axis, Places
from ptecol.parameters.priors import PROBABILITY, Support, shape_of
from ptecol.parameters.scope import Dims, Scope

# What a parameter keyword takes: words or a formula, numbers, or a variable of the open model.
Keyword: TypeAlias = str | ArrayLike | Mapping[str, ArrayLike] | TensorVariable | None


@dataclass(frozen=True)
class Dimension:
    """What the rows of the user's values may run over, such as groups or ages.

    Attributes
    ----------
    of_row : ndarray, optional
        The level of each row of the survey. By default each row is a level.
    extent : str
        Words for a message, to follow its name.
    """

    name: str
    labels: np.ndarray
    of_row: np.ndarray | None = None
    extent: str = ""

    def __len__(self) -> int:
        return len(self.labels)


@dataclass(frozen=True)
class Values:
    """Numbers or a variable: one value, a list, or a table of `rows` × times.

    Attributes
    ----------
    array : ndarray or TensorVariable
        With a static shape.
    rows : Dimension, optional
        What the first dimension runs over, if not time.
    """

    array: np.ndarray | TensorVariable
    rows: Dimension | None = None

    @classmethod
    def read(
        cls,
        name: str,
        value: Keyword,
        support: Support,
        rows: Sequence[Dimension] = (),
        axis: Axis | None = None,
        *,
        time_first: bool = False,
    ) -> "Values":
        """Check the values, and find from their shape what they run over.

        A list as long as both the times and one of `rows` is refused, unless `time_first`.
        """
        if isinstance(value := unlabelled(value), TensorVariable):
            shape = shape_of(value)
            array = value if value.type.shape == shape else pt.specify_shape(value, shape)
        else:
            _check_in_order(name, value)
            array = _numbers(name, value, support)
            shape = array.shape
        if not shape:
            return cls(array)
        widths = (1, len(axis), len(axis) + axis.lag) if axis is not None else ()
        is_list, is_table = len(shape) == 1, len(shape) == 2 and shape[1] in widths
        by_row = next((x for x in rows if len(x) == shape[0] and (is_list or is_table)), None)
        is_one_row = (is_list and shape[0] in widths) or (is_table and shape[0] == 1)
        if is_one_row and (time_first or by_row is None):
            return cls(array)
        if by_row is None and not (rows and shape == (1,)):
            raise ModelError(f"{name} has shape {shape}. Give {_shapes(rows, axis)}.")
        if axis is not None and by_row is not None and is_one_row and shape[0] > 1:
            raise ModelError(
                f"{name} has {shape[0]} values, which could be one per {by_row.name} or one per "
                f"{axis.unit}. Give it the shape ({shape[0]}, 1) for the first, or "
                f"(1, {shape[0]}) for the second."
            )
        return cls(array, by_row)

    @property
    def is_fixed(self) -> bool:
        return isinstance(self.array, np.ndarray)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape if isinstance(self.array, np.ndarray) else self.array.type.shape

    @property
    def height(self) -> int:
        return 1 if self.rows is None else len(self.rows)

    @property
    def width(self) -> int:
        return int(np.prod(self.shape)) // self.height

    def __str__(self) -> str:
        if not self.is_fixed:
            return "the user's variable"
        return "fixed" if self.shape else f"fixed at {self.array:g}"

    def index(self, places: Places) -> np.ndarray:
        """Which of the values, flattened, applies at each place."""
        index = np.zeros(len(places), np.int64)
        if self.rows is not None:
            of_row = self.rows.of_row
            index += self.width * (places.rows if of_row is None else of_row[places.rows])
        if self.width > 1 and places.axis is not None:
            # A first value that the parameter has no use for may be given or left out.
            index += self.width - len(places.axis) + places.times
        return index

    def dims(self, scope: Scope, name: str, axis: Axis | None) -> Dims:
        dims = []
        for k, size in enumerate(self.shape):
            if k == 0 and self.rows is not None:
                dim, labels = self.rows.name, self.rows.labels
            elif k == len(self.shape) - 1 and axis is not None and size == len(axis):
                dim, labels = axis.dimension, axis.labels
            else:
                dim, labels = f"{name}_dim_{k}", np.arange(1, size + 1)
            dims.append(scope.dimension(labels, dim, f"{name}_{dim}"))
        return tuple(dims)


def _numbers(name: str, value: Keyword, support: Support) -> np.ndarray:
    try:
        values = np.array(value, dtype=float)
    except (TypeError, ValueError):
        values = None
    if values is None or value is None:
        raise ModelError(
            f"{name}= takes a word, a formula, numbers or a PyTensor variable, not {value!r}."
        )
    if support == PROBABILITY:
        kind, is_valid = "a probability", (values >= 0) & (values <= 1)
    else:
        kind, is_valid = "a positive number", (values > 0) & np.isfinite(values)
    if not is_valid.all():
        raise ModelError(f"{name} is {kind}, and cannot be {values[~is_valid][0]:g}.")
    return values


def _shapes(rows: Sequence[Dimension], axis: Axis | None) -> str:
    lists = [f"one per {each.name}{each.extent} ({len(each)})" for each in rows]
    if axis is not None:
        tables = [f"a table with 1 or {len(axis)} columns and such rows"] * bool(rows)
        lists = [f"one per {axis.unit} ({len(axis)})", *lists, *tables]
    *others, last = "one value", *lists
    return f"{', '.join(others)}, or {last}" if others else last


def labels_of(value: Keyword) -> list[str] | None:
    """Of a dict, a Series, or the rows of a DataFrame."""
    if isinstance(value, pd.Series | pd.DataFrame):
        return [str(label) for label in value.index]
    return [str(label) for label in value] if isinstance(value, Mapping) else None


def labels_behind(value: Keyword) -> list[list[str]]:
    """The coordinates of the open model's variables from which a value is computed."""
    model = pm.Model.get_context(error_if_none=False)
    if model is None or not isinstance(value := unlabelled(value), TensorVariable):
        return []
    dims = (
        dim for node in ancestors([value]) for dim in model.named_vars_to_dims.get(node.name, ())
    )
    return [[str(label) for label in model.coords.get(dim) or ()] for dim in dims]


def in_order(keyword: str, value: Keyword, labels: Iterable[object], advice: str = "") -> Keyword:
    """Labelled numbers as a list in the order of `labels`. A variable must be in it already."""
    wanted, given = [str(label) for label in labels], labels_of(value)
    if any(x != wanted and sorted(x) == sorted(wanted) for x in labels_behind(value)):
        raise ModelError(f"{keyword}= must list its values in the order {wanted}.")
    if given is None:
        return value
    if sorted(given) != sorted(wanted):
        message = f"A Series or dict for {keyword}= must be labelled {wanted}. {advice}"
        raise ModelError(message.strip())
    rows = list(value.values() if isinstance(value, Mapping) else np.asarray(value))
    return [rows[given.index(label)] for label in wanted]


def _check_in_order(keyword: str, value: Keyword) -> None:
    """Refuse labels that were not followed, unless they are times or numbers that rise."""
    if not isinstance(value, pd.Series | pd.DataFrame):
        return
    if value.index.dtype.kind not in "iufMm" or not value.index.is_monotonic_increasing:
        raise ModelError(
            f"{keyword}= has the labels {list(value.index[:4])}, which are neither the survey's "
            "groups or series, nor rising times or ages. Relabel or sort it. To give the values by "
            "position, use .to_numpy()."
        )


def follow_labels(keyword: str, value: Keyword, labels: Iterable[object]) -> Keyword:
    """`in_order`, as a column or a table, where values may also run over something else.

    pandas' own numbering is no label. An index that has none of these is left to `Values.read`.
    """
    wanted, given = [str(label) for label in labels], labels_of(value)
    if given is None:
        return in_order(keyword, value, wanted)
    is_numbered = isinstance(getattr(value, "index", None), pd.RangeIndex) and given[:1] == ["0"]
    if not isinstance(value, Mapping) and (is_numbered or set(given).isdisjoint(wanted)):
        return value
    return pd.DataFrame(in_order(keyword, value, wanted)).to_numpy()
