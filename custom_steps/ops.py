"""Put numba kernels in a PyTensor graph, as one node each.

A recursion unrolled into a graph takes minutes to compile. As a kernel it is one node, which
runs natively under nutpie and through its Python wrapper under PyTensor's C backend.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.tensor import TensorVariable

from custom_steps.kernels import Kernel, array_type
from custom_steps.linking import linked

Shape = tuple[int, ...]


def log_density(kernel: Kernel, parameters: Sequence[Any], data: Sequence[Any]) -> TensorVariable:
    """Apply a kernel that gives a log-density and its gradient in one pass.

    ``kernel(*parameters, *data)`` returns the log-density in an array of length one, then its
    gradient in each parameter. The parameters' shapes must be static.
    """
    tensors = [pt.as_tensor(parameter) for parameter in parameters]
    shapes = ((1,), *(tensor.type.shape for tensor in tensors))
    return _DensityOp(kernel, shapes)(*tensors, *data)[0][0]


def transform(
    kernel: Kernel, pullback: Kernel, parameters: Sequence[Any], data: Sequence[Any], shape: Shape
) -> TensorVariable:
    """Apply a kernel that gives one array, of the stated shape.

    ``pullback(*parameters, *data, cotangent)`` returns the gradient in each parameter,
    given the gradient in that array. The parameters' shapes must be static.
    """
    tensors = [pt.as_tensor(parameter) for parameter in parameters]
    backward = _KernelOp(pullback, tuple(tensor.type.shape for tensor in tensors))
    return _TransformOp(kernel, (shape,), backward)(*tensors, *data)


def evaluate(kernel: Kernel, inputs: Sequence[Any], shape: Shape) -> TensorVariable:
    """Apply a kernel that gives one array, of the stated shape, and has no gradient."""
    return _KernelOp(kernel, (shape,))(*inputs)


def with_slopes(
    kernel: Kernel, parameters: Sequence[Any], data: Sequence[Any], places: Sequence[int]
) -> TensorVariable:
    """Apply a kernel whose value k depends on element `places[k]` of each parameter vector alone.

    ``kernel(*parameters, *data)`` returns a row for each value: it, and its slope in each.
    """
    shape = (len(places), 1 + len(parameters))
    return _SlopedOp(kernel, (shape,), tuple(map(int, places)))(*parameters, *data)[:, 0]


def kernel_of(op: Op) -> Kernel | None:
    return op.kernel if isinstance(op, _KernelOp) else None


class _KernelOp(Op):
    __props__: tuple[str, ...] = ("kernel", "shapes")

    def __init__(self, kernel: Kernel, shapes: tuple[Shape, ...]) -> None:
        self.kernel = kernel
        self.shapes = shapes

    def __str__(self) -> str:
        return self.kernel.function.__name__

    def make_node(self, *inputs: Any) -> Apply:
        tensors = []
        for value, hint in zip(inputs, self.kernel.parameters, strict=True):
            dtype, ndim = array_type(hint)
            tensor = pt.as_tensor(value).astype(dtype)
            if tensor.ndim != ndim:
                raise TypeError(f"{self} needs {ndim} dimensions where it got {tensor.type}.")
            tensors.append(tensor)
        outputs = [pt.tensor(dtype="float64", shape=shape) for shape in self.shapes]
        return Apply(self, tensors, outputs)

    def perform(self, node: Apply, inputs: list[Any], storage: list[list[Any]]) -> None:
        results = self.kernel.compiled(*inputs)
        for cell, result in zip(storage, _as_tuple(results), strict=True):
            cell[0] = result

    def infer_shape(self, *_: Any) -> list[Shape]:
        return list(self.shapes)

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        return [grad_not_implemented(self, k, value) for k, value in enumerate(inputs)]

    if not hasattr(Op, "pullback"):  # Its name before PyTensor 3.

        def L_op(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
            return self.pullback(inputs, outputs, cotangents)


class _DensityOp(_KernelOp):
    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        n_outputs = len(self.shapes)
        return [[k < n_outputs - 1] * n_outputs for k in range(len(node.inputs))]

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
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

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        return _with_data(self.backward(*inputs, *cotangents, return_list=True), inputs)


class _SlopedOp(_KernelOp):
    __props__ = ("kernel", "shapes", "places")

    def __init__(self, kernel: Kernel, shapes: tuple[Shape, ...], places: tuple[int, ...]) -> None:
        super().__init__(kernel, shapes)
        self.places = places

    __str__ = _KernelOp.__str__

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[k < self.shapes[0][1] - 1] for k in range(len(node.inputs))]

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        pulled, places = cotangents[0][:, :1] * outputs[0], np.array(self.places)
        count = self.shapes[0][1] - 1
        gradients = [pt.zeros_like(inputs[k])[places].inc(pulled[:, k + 1]) for k in range(count)]
        return _with_data(gradients, inputs)


def _with_data(gradients: list[Any], inputs: list[Any]) -> list[Any]:
    return [*gradients, *(DisconnectedType()() for _ in inputs[len(gradients) :])]


def _as_tuple(results: Any) -> tuple[Any, ...]:
    return results if isinstance(results, tuple) else (results,)


@register_funcify_and_cache_key(_KernelOp)
def _funcify(op: _KernelOp, node: Apply, **_: Any) -> tuple[Any, str]:
    return linked(op.kernel), op.kernel.versioned_name
