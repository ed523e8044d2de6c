"""Values that carry labels follow them, and not their position."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import pymc as pm
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from ptecol.core.errors import ModelError


def labels_of(value: Any) -> list[str] | None:
    """Of a dict, a Series, or the rows of a DataFrame."""
    if isinstance(value, pd.Series | pd.DataFrame):
        return [str(label) for label in value.index]
    return [str(label) for label in value] if isinstance(value, Mapping) else None


def labels_behind(value: Any) -> list[list[str]]:
    """The coordinates of the open model's variables from which a value is computed."""
    model = pm.Model.get_context(error_if_none=False)
    if model is None or not isinstance(value, TensorVariable):
        return []
    dims = (
        dim for node in ancestors([value]) for dim in model.named_vars_to_dims.get(node.name, ())
    )
    return [[str(label) for label in model.coords.get(dim) or ()] for dim in dims]


def in_order(keyword: str, value: Any, labels: Iterable[Any], advice: str = "") -> Any:
    """Labelled numbers as a list in the order of `labels`. A variable must be in it already."""
    wanted, given = [str(label) for label in labels], labels_of(value)
    if any(x != wanted and sorted(x) == sorted(wanted) for x in labels_behind(value)):
        raise ModelError(f"{keyword}= must list its values in the order {wanted}.")
    if given is None:
        return value
    if sorted(given) != sorted(wanted):
        message = f"A Series or dict for {keyword}= must be labelled {wanted}. {advice}"
        raise ModelError(message.strip())
    rows = list(value.values() if isinstance(value, Mapping) else value.to_numpy())
    return [rows[given.index(label)] for label in wanted]


def check_in_order(keyword: str, value: Any) -> None:
    """Refuse labels that were not followed, unless they are times or numbers that rise."""
    if not isinstance(value, pd.Series | pd.DataFrame):
        return
    if value.index.dtype.kind not in "iufMm" or not value.index.is_monotonic_increasing:
        raise ModelError(
            f"{keyword}= has the labels {list(value.index[:4])}, which are neither the survey's "
            "groups or series, nor rising times or ages. Relabel or sort it. To give the values by "
            "position, use .to_numpy()."
        )


def follow_labels(keyword: str, value: Any, labels: Iterable[Any]) -> Any:
    """`in_order`, as a column or a table, where values may also run over something else.

    pandas' own numbering is no label. An index that has none of these is left to `check_in_order`.
    """
    wanted, given = [str(label) for label in labels], labels_of(value)
    if given is None:
        return in_order(keyword, value, wanted)
    is_numbered = isinstance(getattr(value, "index", None), pd.RangeIndex) and given[:1] == ["0"]
    if not isinstance(value, Mapping) and (is_numbered or set(given).isdisjoint(wanted)):
        return value
    return pd.DataFrame(in_order(keyword, value, wanted)).to_numpy()
