"""Proves from a graph's operations that it is affine in some of its inputs.

Trying values would not do: a kink may lie anywhere.
"""

from collections.abc import Collection, Sequence
from typing import Any

from pytensor.compile.builders import OpFromGraph
from pytensor.graph.traversal import toposort

# By name, since the two PyTensor versions keep these in different modules.
REARRANGING = {"DimShuffle", "Reshape", "SpecifyShape", "Alloc", "Identity", "TypeCastingOp"}
REARRANGING |= {"ViewOp", "Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "Repeat"}
_IN_FIRST = REARRANGING | {"TrueDiv", "Sum", "Split", "ExtractDiag", "CheckAndRaise", "DeepCopyOp"}
_IN_FIRST_TWO = {"IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"}
_IN_ALL = {"Add", "Sub", "Neg", "Second", "Join", "MakeVector"}
_IN_ANY_ONE = {"Mul", "Dot", "BatchedDot", "StructuredDot"}
_IN_SECOND = {"SolveBase", "Solve", "SolveTriangular", "CholeskySolve"}
_SIZED_BY_VALUE = {"ARange", "Nonzero", "Unique"}


class NotAffine(ValueError):
    """Its message names the operation at fault."""


def kinds(op: Any) -> set[str]:
    """The names of PyTensor's own classes that an operation belongs to, elementwise or not."""
    core = op.scalar_op if type(op).__name__ == "Elemwise" else getattr(op, "core_op", op)
    known = type(core).__module__.startswith("pytensor.")
    return {each.__name__ for each in type(core).__mro__} if known else set()


def reached(graphs: Sequence[Any], inputs: Collection[Any]) -> set[Any]:
    """The inputs, and all in the graphs that changes with their values."""
    found = set(inputs)
    resized: set[Any] = set()
    for node in toposort(graphs):
        names = kinds(node.op)
        # The first operand of `second` only lends its shape.
        operands = node.inputs[1:] if "Second" in names else node.inputs
        changing = found.intersection(() if names & {"Shape", "Shape_i"} else operands)
        if changing or resized.intersection(node.inputs):
            found.update(node.outputs)
        # A mask, a length or the like can change a shape too.
        selects = names & _SIZED_BY_VALUE or not all(map(_is_real, changing))
        if (changing and selects and "ScalarOp" not in names) or resized.intersection(node.inputs):
            resized.update(x for x in node.outputs if None in getattr(x.type, "shape", ()))
    return found


def _is_real(variable: Any) -> bool:
    return getattr(variable, "dtype", "").startswith("float")


def depends(graphs: Sequence[Any], inputs: Collection[Any]) -> bool:
    return not reached(graphs, inputs).isdisjoint(graphs)


def slope_factors(graphs: Sequence[Any], inputs: Collection[Any]) -> list[Any]:
    """The parts of affine graphs that their slopes are computed from. Raises `NotAffine`."""
    varying, factors = reached(graphs, inputs), []
    fixed = {v for node in toposort(graphs) for v in node.outputs if v not in varying}
    for node in toposort(graphs, blockers=fixed):
        moving = [k for k, operand in enumerate(node.inputs) if operand in varying]
        if varying.intersection(node.outputs):
            added = _affine_operands(node, moving)
            if not set(moving) <= set(added):
                raise NotAffine(str(node.op))
            factors += [operand for k, operand in enumerate(node.inputs) if k not in added]
    return factors


def _affine_operands(node: Any, moving: list[int]) -> Sequence[int]:
    """Operands in which a node is jointly affine, as long as the others stay fixed."""
    names, core = kinds(node.op), getattr(node.op, "core_op", node.op)
    if isinstance(core, OpFromGraph):
        slope_factors(core.inner_outputs, [core.inner_inputs[k] for k in moving])
        return moving
    if names & _IN_ALL:
        return range(len(node.inputs))
    if names & _IN_ANY_ONE:
        return moving[:1]
    if names & _IN_FIRST_TWO:
        return 0, 1
    if names & _IN_SECOND:
        return (1,)
    if "Switch" in names:
        return 1, 2
    accumulates = "CumOp" in names and core.mode == "add"
    is_first = names & _IN_FIRST or accumulates or "Cast" in names
    return (0,) if is_first and node.outputs[0].dtype == "float64" else ()
