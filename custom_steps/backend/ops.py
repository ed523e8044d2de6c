"""Put numba kernels in a PyTensor graph, as one node each.

A recursion unrolled into a graph takes minutes to compile. As a kernel it is one node, which
runs natively under nutpie and through its Python wrapper under PyTensor's C backend.
"""

import warnings
import weakref
from collections.abc import Callable, Sequence
from contextlib import ExitStack

import numpy as np
import pytensor.tensor as pt
from numba.core.dispatcher import Dispatcher
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op, Variable
from pytensor.link.numba.dispatch.basic import (
    generate_fallback_impl,
    register_funcify_and_cache_key,
)
from pytensor.tensor import TensorLike, TensorVariable

from custom_steps.backend.graphs import LINKING_OURS
from custom_steps.backend.kernels import Kernel, array_type
from custom_steps.backend.linking import linked
from custom_steps.backend.symbols import unique_symbols

Shape = tuple[int, ...]
Variables = list[Variable]
# From an Op and its node to a numba function, and the key to cache it under, if it may be cached.
Implementation = Callable[..., tuple[Dispatcher, str | None]]


def log_density(
    kernel: Kernel, parameters: Sequence[TensorLike], data: Sequence[TensorLike]
) -> TensorVariable:
    """Apply a kernel that gives a log-density and its gradient in one pass.

    ``kernel(*parameters, *data)`` returns the log-density in an array of length one, then its
    gradient in each parameter. The parameters' shapes must be static.
    """
    tensors = [pt.as_tensor(parameter) for parameter in parameters]
    shapes = ((1,), *(tensor.type.shape for tensor in tensors))
    return _DensityOp(kernel, shapes)(*tensors, *data)[0][0]


def transform(
    kernel: Kernel,
    pullback: Kernel,
    parameters: Sequence[TensorLike],
    data: Sequence[TensorLike],
    shape: Shape,
) -> TensorVariable:
    """Apply a kernel that gives one array, of the stated shape.

    ``pullback(*parameters, *data, cotangent)`` returns the gradient in each parameter,
    given the gradient in that array. The parameters' shapes must be static.
    """
    tensors = [pt.as_tensor(parameter) for parameter in parameters]
    backward = _KernelOp(pullback, tuple(tensor.type.shape for tensor in tensors))
    return _TransformOp(kernel, (shape,), backward)(*tensors, *data)


def evaluate(kernel: Kernel, inputs: Sequence[TensorLike], shape: Shape) -> TensorVariable:
    """Apply a kernel that gives one array, of the stated shape, and has no gradient."""
    return _KernelOp(kernel, (shape,))(*inputs)


def with_slopes(
    kernel: Kernel,
    parameters: Sequence[TensorLike],
    data: Sequence[TensorLike],
    places: Sequence[int],
) -> TensorVariable:
    """Apply a kernel whose value k depends on element `places[k]` of each parameter vector alone.

    ``kernel(*parameters, *data)`` returns a row for each value: it, and its slope in each.
    """
    shape = (len(places), 1 + len(parameters))
    return _SlopedOp(kernel, (shape,), tuple(map(int, places)))(*parameters, *data)[:, 0]


def kernel_of(op: Op) -> Kernel | None:
    """The kernel that an Op applies, if it applies one."""
    return op.kernel if isinstance(op, _KernelOp) else None


def numba_implementation(op_type: type[Op]) -> Callable[[Implementation], Implementation]:
    """Decorator that tells PyTensor how numba runs an Op of ours."""

    def register(implementation: Implementation) -> Implementation:
        def convert(op: Op, node: Apply, **keywords: object) -> tuple[Dispatcher, str | None]:
            if not LINKING_OURS.get():
                # PyMC or nutpie will compile this graph, at a time that only they know. So its
                # request for unique symbols lasts as long as the graph does.
                request = ExitStack()
                request.enter_context(unique_symbols())
                weakref.finalize(node, request.close)
            return implementation(op, node, **keywords)

        register_funcify_and_cache_key(op_type)(convert)
        return implementation

    return register


class PullbackOp(Op):
    """An Op that gives its gradient by `pullback`, which PyTensor 2 knows as ``L_op``."""

    def pullback(self, inputs: Variables, outputs: Variables, cotangents: Variables) -> Variables:
        """The gradient in each input, given that in each output. By default there is none."""
        return [grad_not_implemented(self, k, value) for k, value in enumerate(inputs)]

    if not hasattr(Op, "pullback"):

        def L_op(self, inputs: Variables, outputs: Variables, cotangents: Variables) -> Variables:
            return self.pullback(inputs, outputs, cotangents)


class PythonOp(PullbackOp):
    """An Op whose ``perform`` compiled graphs call in Python, without PyTensor's warning of it."""

    def check_node(self, node: Apply) -> None:
        """Called as a graph is compiled in any mode, and so may refuse it."""

    def make_thunk(self, node: Apply, *arguments: object, **keywords: object) -> Callable[[], None]:
        self.check_node(node)
        return super().make_thunk(node, *arguments, **keywords)


class _KernelOp(PullbackOp):
    __props__: tuple[str, ...] = ("kernel", "shapes")

    def __init__(self, kernel: Kernel, shapes: tuple[Shape, ...]) -> None:
        self.kernel = kernel
        self.shapes = shapes

    def __str__(self) -> str:
        return self.kernel.function.__name__

    def make_node(self, *inputs: TensorLike) -> Apply:
        tensors = []
        for value, hint in zip(inputs, self.kernel.parameters, strict=True):
            dtype, ndim = array_type(hint)
            tensor = pt.as_tensor(value).astype(dtype)
            if tensor.ndim != ndim:
                raise TypeError(f"{self} needs {ndim} dimensions where it got {tensor.type}.")
            tensors.append(tensor)
        outputs = [pt.tensor(dtype="float64", shape=shape) for shape in self.shapes]
        return Apply(self, tensors, outputs)

    def perform(self, node: Apply, inputs: list[np.ndarray], storage: list[list[object]]) -> None:
        results = self.kernel.compiled(*inputs)
        results = results if isinstance(results, tuple) else (results,)
        for cell, result in zip(storage, results, strict=True):
            cell[0] = result

    def infer_shape(self, *_: object) -> list[Shape]:
        return list(self.shapes)


class _DensityOp(_KernelOp):
    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        n_outputs = len(self.shapes)
        return [[k < n_outputs - 1] * n_outputs for k in range(len(node.inputs))]

    def pullback(self, inputs: Variables, outputs: Variables, cotangents: Variables) -> Variables:
        if not all(isinstance(unused.type, DisconnectedType) for unused in cotangents[1:]):
            raise NotImplementedError(f"{self} has no second derivative.")
        return _with_data([cotangents[0][0] * gradient for gradient in outputs[1:]], inputs)


class _TransformOp(_KernelOp):
    __props__ = ("kernel", "shapes", "backward")

    def __init__(self, kernel: Kernel, shapes: tuple[Shape, ...], backward: _KernelOp) -> None:
        super().__init__(kernel, shapes)
        self.backward = backward

    __str__ = _KernelOp.__str__  # PyTensor would print every property.

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[k < len(self.backward.shapes)] for k in range(len(node.inputs))]

    def pullback(self, inputs: Variables, outputs: Variables, cotangents: Variables) -> Variables:
        return _with_data(self.backward(*inputs, *cotangents, return_list=True), inputs)


class _SlopedOp(_KernelOp):
    __props__ = ("kernel", "shapes", "places")

    def __init__(self, kernel: Kernel, shapes: tuple[Shape, ...], places: tuple[int, ...]) -> None:
        super().__init__(kernel, shapes)
        self.places = places

    __str__ = _KernelOp.__str__

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[k < self.shapes[0][1] - 1] for k in range(len(node.inputs))]

    def pullback(self, inputs: Variables, outputs: Variables, cotangents: Variables) -> Variables:
        pulled, places = cotangents[0][:, :1] * outputs[0], np.array(self.places)
        count = self.shapes[0][1] - 1
        gradients = [pt.zeros_like(inputs[k])[places].inc(pulled[:, k + 1]) for k in range(count)]
        return _with_data(gradients, inputs)


def _with_data(gradients: Variables, inputs: Variables) -> Variables:
    return [*gradients, *(DisconnectedType()() for _ in inputs[len(gradients) :])]


@numba_implementation(_KernelOp)
def _call_kernel(op: _KernelOp, node: Apply, **_: object) -> tuple[Dispatcher, str]:
    return linked(op.kernel), op.kernel.versioned_name


@numba_implementation(PythonOp)
def _call_python(op: PythonOp, node: Apply, **keywords: object) -> tuple[Dispatcher, None]:
    op.check_node(node)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return generate_fallback_impl(op, node=node, **keywords), None
