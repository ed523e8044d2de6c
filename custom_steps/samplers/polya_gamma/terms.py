"""Sorts a model's terms by how they depend on the coefficients, and verifies their forms."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.random import Generator
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.graph.traversal import graph_inputs, toposort
from pytensor.tensor import TensorVariable
from scipy import special

from custom_steps.backend.internals import RandomType
from custom_steps.core.tensors import INTERPRETED
from custom_steps.mcmc.flat_model import FlatModel, Tensors
from custom_steps.mcmc.sampler import Variables
from custom_steps.samplers.polya_gamma.distribution import Likelihood, declarations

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


def op_names(op: Op) -> set[str]:
    """The names of PyTensor's own classes that an operation belongs to, elementwise or not."""
    core = op.scalar_op if type(op).__name__ == "Elemwise" else getattr(op, "core_op", op)
    known = type(core).__module__.startswith("pytensor.")
    return {each.__name__ for each in type(core).__mro__} if known else set()


def reached(graphs: Tensors, inputs: Collection[TensorVariable]) -> set[Variable]:
    """The inputs, and all in the graphs that changes with their values."""
    found = set(inputs)
    resized: set[Variable] = set()
    for node in toposort(graphs):
        names = op_names(node.op)
        # The first operand of `second` only lends its shape.
        operands = node.inputs[1:] if "Second" in names else node.inputs
        changing = found.intersection(() if names & {"Shape", "Shape_i"} else operands)
        if changing or resized.intersection(node.inputs):
            found.update(node.outputs)
        # A mask, a length or the like can change a shape too.
        is_real = all(getattr(x, "dtype", "").startswith("float") for x in changing)
        selects = names & _SIZED_BY_VALUE or not is_real
        if (changing and selects and "ScalarOp" not in names) or resized.intersection(node.inputs):
            resized.update(x for x in node.outputs if None in getattr(x.type, "shape", ()))
    return found


def depends(graphs: Tensors, inputs: Collection[TensorVariable]) -> bool:
    return not reached(graphs, inputs).isdisjoint(graphs)


def slope_factors(graphs: Tensors, inputs: Collection[TensorVariable]) -> Variables:
    """The parts of affine graphs that their slopes are computed from. Raises `NotAffine`.

    It goes by the operations. Trying values would not do: a kink may lie anywhere.
    """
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


def _affine_operands(node: Apply, moving: list[int]) -> Sequence[int]:
    """Operands in which a node is jointly affine, as long as the others stay fixed."""
    names, core = op_names(node.op), getattr(node.op, "core_op", node.op)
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


class Binomial(NamedTuple):
    successes: TensorVariable
    trials: TensorVariable
    logits: TensorVariable


class Multinomial(NamedTuple):
    """The classes are on the last axis."""

    counts: TensorVariable
    trials: TensorVariable
    probabilities: TensorVariable
    logits: TensorVariable


class Normal(NamedTuple):
    """`scale` is a standard deviation."""

    residual: TensorVariable
    scale: TensorVariable


class Correlated(NamedTuple):
    """`scale` is a covariance."""

    residual: TensorVariable
    scale: TensorVariable


Form = Binomial | Multinomial | Normal | Correlated


class Unsuitable(ValueError):
    """The step cannot sample these variables in this model."""


class ParsedModel:
    """Each term of a model as a graph in values, and the forms that it is known to have."""

    def __init__(self, flat: FlatModel) -> None:
        self.flat, self.model = flat, flat.model
        self.densities = flat.log_densities()
        self.forms = {
            variable: [type(form)(*flat.in_values(list(form))) for form in self._forms(variable)]
            for variable in self.densities
        }

    def depends(self, graphs: Tensors, variables: Tensors) -> bool:
        return depends(graphs, [self.flat.value_of(rv) for rv in variables])

    def qualifying(self, collapsed: Tensors) -> Variables:
        """As many coefficients as can be drawn together. Of two that clash, the larger is kept."""
        normal = [rv for rv in self.model.free_RVs if self.is_normal(rv) and rv not in collapsed]
        waiting = sorted(normal, key=lambda rv: -self.flat.places[rv].size)
        chosen: Variables = []
        while True:
            forms = [form for forms in self.forms.values() for form in forms]
            served = [form.logits for form in forms if isinstance(form, Binomial | Multinomial)]
            served += [self.forms[rv][0][0] for rv in chosen]  # The residuals of their priors.
            candidate = next((rv for rv in waiting if self.depends(served, [rv])), None)
            if candidate is None:
                return [rv for rv in normal if rv in chosen]
            waiting.remove(candidate)
            try:
                LogitTerms(self, [*chosen, candidate], collapsed=())
            except Unsuitable:
                continue
            chosen.append(candidate)

    def is_normal(self, variable: TensorVariable) -> bool:
        return (
            variable in self.model.basic_RVs
            and isinstance(variable.owner.op, pm.Normal | pm.MvNormal)
            and self.model.rvs_to_transforms.get(variable) is None
        )

    def _forms(self, variable: TensorVariable) -> list[Form]:
        if declarations(variable):
            return [Binomial(*each) for each in declarations(variable)]
        if variable not in self.model.basic_RVs:
            return []
        op = variable.owner.op
        if self.is_normal(variable):
            mean, scale = op.dist_params(variable.owner)
            return [(Correlated if op.ndim_supp else Normal)(variable - mean, scale)]
        is_binary = isinstance(op, pm.Bernoulli | pm.Binomial)
        if not (is_binary or isinstance(op, pm.Categorical | pm.Multinomial)):
            return []
        trials, p = [pt.constant(1), *op.dist_params(variable.owner)][-2:]
        if (logits := _argument_of("Sigmoid" if is_binary else "Softmax", p)) is None:
            return []
        if is_binary:
            return [Binomial(variable, trials, logits)]
        counts = variable if op.ndim_supp else pt.eq(variable[..., None], pt.arange(p.shape[-1]))
        return [Multinomial(counts, trials, p, logits)]


class LogitTerms:
    """The terms that some coefficients and hyperparameters enter. Raises `Unsuitable`.

    Attributes
    ----------
    binomials, multinomials, normals, correlated : list
        Those in which the coefficients have a known form. Their own priors are among them.
    other_terms : list of graphs
        All others that depend on the coefficients.
    hyperpriors : list of graphs
        Those that depend on the hyperparameters alone.
    declared : dict
        For each variable whose form was taken on trust, its binomials.
    """

    def __init__(self, parsed: ParsedModel, coefficients: Tensors, collapsed: Tensors) -> None:
        self.parsed, self.coefficients, self.collapsed = parsed, coefficients, collapsed
        self.other_terms, self.hyperpriors, self.declared = [], [], {}
        for rv in coefficients:
            if not parsed.is_normal(rv) or rv.dtype != "float64" or declarations(rv):
                raise Unsuitable(
                    f"{rv} cannot be a coefficient: it must be a pm.Normal or pm.MvNormal in "
                    "double precision, with no transform, truncation or declared logits."
                )
        known = []
        for variable, density in parsed.densities.items():
            if not parsed.depends([density], coefficients):
                self.hyperpriors += [density] if parsed.depends([density], collapsed) else []
            elif self._is_known(variable):
                known += parsed.forms[variable]
                if declarations(variable):
                    self.declared[variable] = parsed.forms[variable]
            else:
                self.other_terms.append(density)
        self.binomials = [form for form in known if isinstance(form, Binomial)]
        self.multinomials = [form for form in known if isinstance(form, Multinomial)]
        self.normals = [form for form in known if isinstance(form, Normal)]
        self.correlated = [form for form in known if isinstance(form, Correlated)]
        self._check_supported([*(part for form in known for part in form), *self.other_terms])

    def slope_factors(self, graphs: Tensors) -> Variables:
        return slope_factors(graphs, [self.parsed.flat.value_of(rv) for rv in self.coefficients])

    def _is_known(self, variable: TensorVariable) -> bool:
        for form in self.parsed.forms[variable]:
            if not isinstance(form, Normal | Correlated):
                self._check_logits(variable, form)
            elif not self._is_conjugate(form):
                if variable in self.coefficients:
                    raise Unsuitable(
                        f"The prior of {variable} must have a mean that is affine in the other "
                        "coefficients, and a scale that is free of them."
                    )
                return False
        return bool(self.parsed.forms[variable])

    def _is_conjugate(self, form: Normal | Correlated) -> bool:
        try:
            self.slope_factors([form.residual])
        except NotAffine:
            return False
        return not self.parsed.depends([form.scale], self.coefficients)

    def _check_logits(self, variable: TensorVariable, form: Binomial | Multinomial) -> None:
        try:
            self.slope_factors([form.logits])
        except NotAffine as operation:
            raise Unsuitable(
                f"The logits of {variable} are not affine in {_names(self.coefficients)}, because "
                f"of the operation {operation}. Leave what passes through it to another step."
            ) from None
        moved = [*self.coefficients, *self.collapsed]
        if self.parsed.depends(form[:2], moved):
            raise Unsuitable(
                f"The successes and trials of {variable} must not depend on {_names(moved)}."
            )

    def _check_supported(self, graphs: Tensors) -> None:
        if not (self.binomials or self.multinomials):
            raise Unsuitable(
                f"No binomial or multinomial logit depends on {_names(self.coefficients)}. Write "
                "the likelihood with logit_p, sigmoid or softmax, or use declare_logits."
            )
        if self.collapsed and self.multinomials:
            raise Unsuitable(
                f"{_names(self.collapsed)} cannot be collapsed: the coefficients of multinomial "
                "logits do not integrate out. Leave hyperparameters to another step."
            )
        if any(isinstance(each.type, RandomType) for each in graph_inputs(graphs)):
            raise Unsuitable(
                "The logits or priors depend on a random variable that is not in this model. If "
                "it is a copy of another, call declare_logits on the original only."
            )


def _argument_of(link: str, probabilities: TensorVariable) -> TensorVariable:
    """The logits behind probabilities that may since have been indexed or reshaped, or None."""
    node = probabilities.owner
    names = set() if node is None else op_names(node.op)
    if link in names:
        return node.inputs[0]
    if not names & (REARRANGING | {"Second"}):
        return None
    operands, k = list(node.inputs), int("Second" in names)
    operands[k] = _argument_of(link, operands[k])
    return None if operands[k] is None else node.op.make_node(*operands).outputs[0]


def _names(variables: Tensors) -> str:
    return ", ".join(variable.name for variable in variables)


_SCALES = (1e-3, 0.03, 0.3, 1.0)


def check_softmaxes(terms: LogitTerms) -> None:
    """Holds what the step takes each softmax to be against the model itself."""
    flat, rng = terms.parsed.flat, np.random.default_rng(0)
    places = flat.places_of(terms.coefficients)
    for form in terms.multinomials:
        function = flat.compile([form.probabilities, form.logits], mode=INTERPRETED)
        for position in _around(flat.start, places, rng):
            probabilities, logits = function(position)
            if not np.allclose(probabilities, special.softmax(logits, axis=-1), equal_nan=True):
                raise Unsuitable("A softmax must be taken over the classes: give it axis=-1.")


class Declaration:
    """What `declare_logits` said of one variable."""

    def __init__(self, terms: LogitTerms, variable: TensorVariable) -> None:
        flat = terms.parsed.flat
        parts = [part for form in terms.declared[variable] for part in form]
        density = terms.parsed.densities[variable].sum()
        self._function = flat.compile([density, *parts], mode=INTERPRETED)
        self._name = variable.name
        self._places = flat.places_of([*terms.coefficients, *terms.collapsed])

    def check(self, position: np.ndarray) -> None:
        """The rest of the term must not change as the step's variables do."""
        rest, error = self._rest(position)
        for moved in _around(position, self._places, np.random.default_rng(0)):
            moved_rest, moved_error = self._rest(moved)
            if abs(moved_rest - rest) > error + moved_error:
                raise Unsuitable(
                    f"The logits declared for {self._name} do not account for its density, which "
                    f"changed by {moved_rest - rest:.3g} more than they say. Coefficients and "
                    "collapsed hyperparameters may enter it through those logits only."
                )

    def _rest(self, position: np.ndarray) -> tuple[float, float]:
        """The density less its declared part, and how much of that rounding could explain."""
        density, *parts = self._function(position)
        triples = [np.broadcast_arrays(*parts[k : k + 3]) for k in range(0, len(parts), 3)]
        successes, trials, logits = (
            np.concatenate(each, axis=None, dtype=float) for each in zip(*triples, strict=True)
        )
        if (trials < 0).any():
            raise Unsuitable(f"The trials declared for {self._name} must not be negative.")
        declared = Likelihood(successes, trials, ()).log_density(logits)
        # A density that is computed from probabilities loses the digits of an unlikely outcome,
        # and may lose it altogether.
        unlikely = np.abs(np.where(logits > 0, trials - successes, successes))
        lost = 1e-15 * np.exp(np.abs(logits[unlikely > 0])) @ unlikely[unlikely > 0]
        if not np.isfinite(density):
            return density - declared, np.inf if lost > 1e-9 else 0.0
        return density - declared, 1e-6 + 1e-10 * (abs(declared) + abs(density)) + lost


def _around(position: np.ndarray, places: np.ndarray, rng: Generator) -> Iterator[np.ndarray]:
    for scale in _SCALES:
        moved = position.copy()
        moved[places] += scale * rng.normal(size=len(places))
        yield moved
