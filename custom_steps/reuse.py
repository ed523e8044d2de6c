"""Give a graph the function that an equal one was compiled to.

Machine code is cached on disk, but PyTensor finds it only after rewriting the graph, and that
takes longer than sampling a small survey.
"""

import hashlib
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from pytensor.graph import Constant
from pytensor.graph.traversal import applys_between

MOST_KEPT = 64
_functions: OrderedDict[Hashable, Any] = OrderedDict()


def compiled_once(
    inputs: Sequence[Any], outputs: Sequence[Any], settings: Hashable, build: Callable[[], Any]
) -> Any:
    """What `build` gave for the same operations, types, constants and `settings`."""
    try:
        hash(key := (settings, _structure(inputs, outputs)))
    except TypeError:  # A user's operation need not be hashable.
        return build()
    if key not in _functions:
        _functions[key] = build()
        if len(_functions) > MOST_KEPT:
            _functions.popitem(last=False)
    _functions.move_to_end(key)
    return _functions[key]


def _structure(inputs: Sequence[Any], outputs: Sequence[Any]) -> tuple[Any, ...]:
    """Operations are equal as PyTensor judges it, when it merges the nodes of one graph."""
    nodes = list(applys_between(inputs, outputs))
    variables = [*inputs, *(output for node in nodes for output in node.outputs)]
    places = {variable: place for place, variable in enumerate(variables)}

    def told(variable: Any) -> Hashable:
        return (
            _constant(variable)
            if isinstance(variable, Constant)
            else places.get(variable, variable)
        )

    return (
        tuple(variable.type for variable in variables),
        tuple((node.op, *map(told, node.inputs)) for node in nodes),
        tuple(map(told, outputs)),
    )


def _constant(variable: Constant) -> Hashable:
    data = variable.data
    if isinstance(data, np.ndarray | np.generic):
        return variable.type, data.shape, hashlib.sha256(data.tobytes()).digest()
    return repr(data) if data is None or isinstance(data, slice) else variable
