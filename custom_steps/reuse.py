"""Give a graph the function that an equal one was compiled to.

Machine code is cached on disk, but PyTensor finds it only after rewriting the graph, and that
takes longer than sampling a small survey. Graphs that differ only in their data are made equal,
by passing the data in.
"""

import hashlib
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from pytensor.graph import Constant
from pytensor.graph.traversal import applys_between, toposort

MOST_KEPT = 64
_functions: OrderedDict[Hashable, Any] = OrderedDict()


class CompiledGraph(NamedTuple):
    """A PyTensor function compiled by numba, and the data that are its last arguments."""

    function: Any
    arrays: list[np.ndarray]

    def __call__(self, *inputs: np.ndarray) -> Any:
        return self.function.vm.jit_fn(*inputs, *self.arrays)


def with_data_as_inputs(
    inputs: Sequence[Any], outputs: Sequence[Any]
) -> tuple[list[Any], dict[Any, np.ndarray]]:
    """The outputs with a new input for each array of data, and the value of each such input.

    What depends on constants alone stays as it is, to be worked out once as the graph compiles.
    """
    copies, data = {each: each for each in inputs}, dict[Hashable, tuple[Any, np.ndarray]]()

    def passed(value: Any) -> Any:
        if not (isinstance(value, Constant) and _is_data(value.data)):
            return copies.get(value, value)
        return data.setdefault(_constant(value), (value.type(), np.array(value.data, order="C")))[0]

    for node in toposort(outputs, blockers=inputs):
        if any(value in copies for value in node.inputs):
            copy = node.clone_with_new_inputs(list(map(passed, node.inputs)))
            copies.update(zip(node.outputs, copy.outputs, strict=True))
    return [copies.get(each, each) for each in outputs], dict(data.values())


def _is_data(values: Any) -> bool:
    """Whole numbers may be shapes or indices, and equal values let PyTensor simplify."""
    is_float = isinstance(values, np.ndarray) and values.dtype == "float64" and values.size > 1
    return is_float and bool((values != values.flat[0]).any())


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
