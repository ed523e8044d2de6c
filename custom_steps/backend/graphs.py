"""Compile PyTensor graphs by numba, and give an equal graph the function compiled before.

Machine code is cached on disk, but PyTensor finds it only after rewriting the graph, and that
takes longer than sampling a small survey. Graphs that differ only in their data are made equal,
by passing the data in.
"""

import hashlib
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np
import pytensor
from numba.core.dispatcher import Dispatcher
from pytensor.compile import Function
from pytensor.graph import Constant, FunctionGraph, Variable
from pytensor.graph.traversal import applys_between, toposort
from pytensor.link.numba.linker import NumbaLinker

from custom_steps.backend.symbols import with_unique_symbols

MOST_KEPT = 64
# Whether `COMPILED` is the mode that is turning a graph into numba functions.
LINKING_OURS = ContextVar("linking_ours", default=False)
_functions: OrderedDict[Hashable, Function] = OrderedDict()


class _Linker(NumbaLinker):
    """PyTensor's numba linker, with unique symbols and without fast maths.

    Fast maths rounds differently in fresh code and in cached code, so a seed would not give the
    same draws twice. Both settings are the linker's, so that they hold when a spawned chain links
    again.
    """

    def fgraph_convert(
        self, fgraph: FunctionGraph, **keywords: object
    ) -> tuple[Dispatcher, str | None]:
        token = LINKING_OURS.set(True)
        try:
            with pytensor.config.change_flags(numba__fastmath=False):
                return super().fgraph_convert(fgraph, **keywords)
        finally:
            LINKING_OURS.reset(token)

    def jit_compile(self, converted: tuple[Dispatcher, str | None]) -> Dispatcher:
        with pytensor.config.change_flags(numba__fastmath=False):
            return with_unique_symbols(super().jit_compile(converted))


COMPILED = pytensor.compile.Mode(_Linker(), pytensor.compile.get_mode("NUMBA").provided_optimizer)


class CompiledGraph(NamedTuple):
    """A PyTensor function in the mode `COMPILED`, and the data that are its last arguments."""

    function: Function
    arrays: list[np.ndarray]

    def __call__(self, *inputs: np.ndarray) -> tuple[np.ndarray, ...]:
        """The outputs. This skips PyTensor's checks, so the inputs must have the right types."""
        return self.function.vm.jit_fn(*inputs, *self.arrays)


def with_data_as_inputs(
    inputs: Sequence[Variable], outputs: Sequence[Variable]
) -> tuple[list[Variable], dict[Variable, np.ndarray]]:
    """The outputs with a new input for each array of data, and the value of each such input.

    What depends on constants alone stays as it is, to be worked out once as the graph compiles.
    """
    copies, data = {each: each for each in inputs}, dict[Hashable, tuple[Variable, np.ndarray]]()

    def passed(value: Variable) -> Variable:
        if not (isinstance(value, Constant) and _is_data(value.data)):
            return copies.get(value, value)
        return data.setdefault(_constant(value), (value.type(), np.array(value.data, order="C")))[0]

    for node in toposort(outputs, blockers=inputs):
        if any(value in copies for value in node.inputs):
            copy = node.clone_with_new_inputs(list(map(passed, node.inputs)))
            copies.update(zip(node.outputs, copy.outputs, strict=True))
    return [copies.get(each, each) for each in outputs], dict(data.values())


def _is_data(values: object) -> bool:
    """Whole numbers may be shapes or indices, and equal values let PyTensor simplify."""
    if not (isinstance(values, np.ndarray) and values.dtype == "float64" and values.size > 1):
        return False
    return bool((values != values.flat[0]).any())


def compiled_once(
    inputs: Sequence[Variable],
    outputs: Sequence[Variable],
    settings: Hashable,
    build: Callable[[], Function],
) -> Function:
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


def _structure(inputs: Sequence[Variable], outputs: Sequence[Variable]) -> Hashable:
    """Operations are equal as PyTensor judges it, when it merges the nodes of one graph."""
    nodes = list(applys_between(inputs, outputs))
    variables = [*inputs, *(output for node in nodes for output in node.outputs)]
    places = {variable: place for place, variable in enumerate(variables)}

    def key_of(variable: Variable) -> Hashable:
        return (
            _constant(variable)
            if isinstance(variable, Constant)
            else places.get(variable, variable)
        )

    return (
        tuple(variable.type for variable in variables),
        tuple((node.op, *map(key_of, node.inputs)) for node in nodes),
        tuple(map(key_of, outputs)),
    )


def _constant(variable: Constant) -> Hashable:
    data = variable.data
    if isinstance(data, np.ndarray | np.generic):
        return variable.type, data.shape, hashlib.sha256(data.tobytes()).digest()
    return repr(data) if data is None or isinstance(data, slice) else variable
