"""Tell whether a model is the one that began a checkpoint."""

import hashlib

import numpy as np
import pymc as pm
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, Variable
from pytensor.graph.traversal import ancestors

from ptecol.families.survey_model import attached_to
from ptecol.storage import records


def fingerprint(model: pm.Model) -> str:
    """A hash of the surveys, and of the graph's names, operations and numbers, but not of code."""
    record, digest = records.record(attached_to(model)), hashlib.sha256()
    digest.update(record.attrs["surveys"].encode())
    for array in record.data_vars.values():
        digest.update(array.to_numpy().tobytes())
    variables = [*dict.fromkeys(model.basic_RVs), *model.potentials, *model.deterministics]
    values = [model.rvs_to_values[rv] for rv in dict.fromkeys(model.basic_RVs)]
    nodes = {node: place for place, node in enumerate(ancestors([*variables, *values]))}
    for node in nodes:
        inputs = [nodes[each] for each in node.owner.inputs] if node.owner else []
        digest.update(repr((node.name, _operation(node), inputs)).encode() + _numbers(node))
    return digest.hexdigest()


def _operation(node: Variable) -> list[str]:
    op = node.owner.op if node.owner else None
    return [type(each).__name__ for each in (op, getattr(op, "scalar_op", None))]


def _numbers(node: Variable) -> bytes:
    value = node.data if isinstance(node, Constant) else None
    value = np.asarray(node.get_value() if isinstance(node, SharedVariable) else value)
    return b"" if value.dtype == object else value.tobytes()
