"""A PyMC model as compiled functions of one vector, which is how the samplers read it."""

import functools
import warnings
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc import pytensorf
from pytensor.compile import Function, Mode, SharedVariable
from pytensor.graph import Constant, clone_replace
from pytensor.graph.traversal import ancestors, applys_between, graph_inputs
from pytensor.tensor import TensorVariable
from pytensor.tensor.sharedvar import TensorSharedVariable

from custom_steps.backend.dims import like, unlabelled
from custom_steps.backend.graphs import COMPILED, CompiledGraph, compiled_once, with_data_as_inputs
from custom_steps.backend.internals import replace_rvs_by_values, transformed_conditional_logp
from custom_steps.backend.ops import kernel_of
from custom_steps.core.tensors import INTERPRETED, with_static_shape
from custom_steps.mcmc.guard import LACKS_CONSTANT, allow_new_values, lacks_constant

Point = Mapping[str, np.ndarray]
Tensors = Sequence[TensorVariable]


class FlatModel:
    """Lays a model's free variables end to end, as a *position*.

    Parameters
    ----------
    model : pymc.Model
    point : dict
        A value for each variable, as PyMC's steps hold them.
    natural : collection of variables
        Those to hold as they are. The others are held as PyMC transforms them.

    Attributes
    ----------
    start : ndarray
        The position of `point`.
    places : dict
        Each free variable's indices in a position, in the shape of its value.
    """

    def __init__(
        self, model: pm.Model, point: Point, natural: Collection[TensorVariable] = ()
    ) -> None:
        self.model = model
        self._natural = [rv for rv in natural if model.rvs_to_transforms[rv] is not None]
        self._values = model.rvs_to_values | {rv: rv.type(rv.name) for rv in self._natural}
        self._transforms = model.rvs_to_transforms | dict.fromkeys(self._natural)
        values = self._held(point)
        ends = np.cumsum([value.size for value in values]).tolist()
        self.start = np.concatenate([value.ravel() for value in values]).astype(float)
        self._position = pt.tensor("position", dtype="float64", shape=self.start.shape)
        self.places: dict[TensorVariable, np.ndarray] = {}
        self._pieces = {}
        for rv, value, end in zip(model.free_RVs, values, ends, strict=True):
            self.places[rv] = np.arange(end - value.size, end).reshape(value.shape)
            piece = self._position[end - value.size : end].reshape(value.shape)
            self._pieces[self._values[rv]] = like(self._values[rv], piece)

    def value_of(self, variable: TensorVariable) -> TensorVariable:
        """What stands for a free variable in the graphs that this class gives."""
        return self._values[variable]

    def places_of(self, variables: Tensors) -> np.ndarray:
        """The indices of several variables in a position, end to end."""
        places = (self.places[rv].ravel() for rv in variables)
        return np.concatenate([np.zeros(0, np.int64), *places])

    def in_values(self, graphs: Tensors) -> list[TensorVariable]:
        """Graphs in random variables, rewritten in their values."""
        replaced = replace_rvs_by_values(
            graphs, rvs_to_values=self._values, rvs_to_transforms=self._transforms
        )
        return [*map(unlabelled, replaced)]

    def sources(self, graphs: Tensors) -> list[TensorVariable]:
        """The free variables whose values change these graphs, if only through a transform."""
        found = set(ancestors(self.in_values(graphs))) if graphs else set()
        return [rv for rv in self.model.free_RVs if self._values[rv] in found]

    def log_densities(self) -> dict[TensorVariable, TensorVariable]:
        """The term of each random variable and each potential, as a graph in values."""
        # PyMC 5.28's sample_posterior_predictive leaves each observed variable in the list twice.
        rvs, potentials = list(dict.fromkeys(self.model.basic_RVs)), self.model.potentials
        terms = transformed_conditional_logp(
            rvs, rvs_to_values=self._values, rvs_to_transforms=self._transforms
        )
        terms += self.in_values(potentials) if potentials else []
        return dict(zip([*rvs, *potentials], map(unlabelled, terms), strict=True))

    def terms_changed_by(
        self, moved: Tensors, known: Collection[TensorVariable]
    ) -> list[TensorVariable]:
        """The sums of the terms that some variables change, but for those of `known` ones.

        It refuses to give a term that lacks its normalising constant.
        """
        values = {self.value_of(rv) for rv in moved}
        others = (term for key, term in self.log_densities().items() if key not in known)
        changed = [term for term in others if not values.isdisjoint(ancestors([term]))]
        if lacks_constant(changed):
            raise ValueError(LACKS_CONSTANT)
        return [term.sum() for term in changed]

    def sum_changed_by(self, moved: Tensors, known: Collection[TensorVariable]) -> TensorVariable:
        """The total of `terms_changed_by`."""
        return sum(self.terms_changed_by(moved, known), pt.constant(0.0, dtype="float64"))

    def compile(self, outputs: list[TensorVariable], mode: Mode = COMPILED) -> Function:
        """Graphs in values, as a PyTensor function of the position."""
        return self._function([self._position], self._of_position(outputs, {}), mode)

    def compile_graph(
        self,
        outputs: list[TensorVariable],
        inputs: Tensors = (),
        data: Collection[TensorVariable] = (),
    ) -> CompiledGraph:
        """As a function of the position and `inputs`, whose code serves other data too.

        Arrays of floats and the kernels' integers are found by themselves. `data` names others.
        """
        named = {constant: constant.type() for constant in (*_kernel_integers(outputs), *data)}
        inputs = [self._position, *inputs, *named.values()]
        outputs, found = with_data_as_inputs(inputs, self._of_position(outputs, named))
        arrays = [*(np.array(constant.data, order="C") for constant in named), *found.values()]
        return CompiledGraph(self._function([*inputs, *found], outputs, COMPILED), arrays)

    def _of_position(
        self, outputs: list[TensorVariable], replaced: dict[TensorVariable, TensorVariable]
    ) -> list[TensorVariable]:
        shared = {
            variable: variable.type.filter_variable(
                like(variable, pt.constant(variable.get_value()))
            )
            for variable in graph_inputs(outputs)
            if isinstance(variable, SharedVariable)
        }
        return clone_replace([*map(unlabelled, outputs)], self._pieces | shared | replaced)

    def _function(
        self, inputs: list[TensorVariable], outputs: list[TensorVariable], mode: Mode
    ) -> Function:
        def build() -> Function:
            with self.model, warnings.catch_warnings():
                # A rewrite asks for BLAS, which none of these graphs uses.
                warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
                # Without a C++ compiler, as on Windows, PyTensor fuses fewer loops and says so.
                warnings.filterwarnings("ignore", "Loop fusion failed")
                return pytensorf.compile(inputs, outputs, mode=mode, on_unused_input="ignore")

        if mode is not COMPILED:
            return build()
        return compiled_once(inputs, outputs, self.model.check_bounds, build)

    def position_of(self, point: Point) -> np.ndarray:
        """Lay the values of a point end to end."""
        return np.concatenate([value.ravel() for value in self._held(point)]).astype(float)

    def point_of(self, position: np.ndarray) -> dict[str, np.ndarray]:
        """The values in a position by name, transformed as PyMC's steps hold them."""
        values = {rv: np.asarray(position[place]) for rv, place in self.places.items()}
        if self._natural:
            values.update(zip(self._natural, self._transforming(position), strict=True))
        named = ((self.model.rvs_to_values[rv], value) for rv, value in values.items())
        return {variable.name: value.astype(variable.dtype) for variable, value in named}

    def constrain(
        self, positions: np.ndarray, deterministics: bool = True
    ) -> dict[str, np.ndarray]:
        """Every variable and, by default, every deterministic, for each row of `positions`."""
        variables = self.model.free_RVs + self.model.deterministics * deterministics
        graph = (
            self._constraining if deterministics else self.compile_graph(self.in_values(variables))
        )
        rows = [graph(position) for position in np.ascontiguousarray(positions)]
        draws = zip(*rows, strict=True)
        return {v.name: np.array(values) for v, values in zip(variables, draws, strict=True)}

    def _held(self, point: Point) -> list[np.ndarray]:
        values = {rv: point[self.model.rvs_to_values[rv].name] for rv in self.model.free_RVs}
        if self._natural:
            values.update(zip(self._natural, self._untransforming(*values.values()), strict=True))
        return [np.asarray(value) for value in values.values()]

    @functools.cached_property
    def _untransforming(self) -> Function:
        inputs = [self.model.rvs_to_values[rv] for rv in self.model.free_RVs]
        outputs = self.model.replace_rvs_by_values(self._natural)
        return pytensor.function(inputs, outputs, mode=INTERPRETED, on_unused_input="ignore")

    @functools.cached_property
    def _transforming(self) -> Function:
        transforms = self.model.rvs_to_transforms
        outputs = [transforms[rv].forward(rv, *rv.owner.inputs) for rv in self._natural]
        return self.compile(self.in_values(outputs), mode=INTERPRETED)

    @functools.cached_property
    def _constraining(self) -> CompiledGraph:
        variables = self.model.free_RVs + self.model.deterministics
        return self.compile_graph(self.in_values(variables))


def _kernel_integers(outputs: Tensors) -> list[TensorVariable]:
    """The arrays of integers that go straight into kernels: data, and where parameters apply."""
    kernels = (node for node in applys_between([], outputs) if kernel_of(node.op))
    constants = (x for node in kernels for x in node.inputs if isinstance(x, Constant))
    return list(dict.fromkeys(x for x in constants if x.dtype == "int64"))


class PartialDensity:
    """From a position to a vector: the terms that `moved` variables change, and then `tensors`.

    The terms of the variables in `known` are left out, since the step works them out itself. If
    one of those lacks its normalising constant, this is the step that may move what enters it.
    """

    def __init__(
        self, flat: FlatModel, moved: Tensors, known: Collection[TensorVariable], tensors: Tensors
    ) -> None:
        changed = flat.terms_changed_by(moved, known)
        known_terms = [term for key, term in flat.log_densities().items() if key in known]
        self._knows_constant = lacks_constant(known_terms)
        self._inputs = {rv for rv in moved if flat.value_of(rv) in set(ancestors(changed))}
        shapes = [with_static_shape(each).type.shape for each in tensors]
        ends = 1 + np.cumsum([np.prod(shape, dtype=int) for shape in shapes])
        self._parts = list(zip(map(slice, [1, *ends], ends), shapes, strict=True))
        rest = sum(changed, pt.constant(0.0, dtype="float64"))
        read = [each.ravel().astype("float64") for each in flat.in_values(tensors)]
        self._function = flat.compile_graph([pt.concatenate([rest[None], *read])])

    def __call__(self, position: np.ndarray) -> np.ndarray:
        if self._knows_constant:
            allow_new_values()
        return self._function(position)[0]

    def split(self, vector: np.ndarray) -> list[np.ndarray]:
        """The tensors' values, from the vector of a call."""
        return [vector[part].reshape(shape) for part, shape in self._parts]

    def has_term_in(self, variable: TensorVariable) -> bool:
        """Whether one of the moved variables enters the terms."""
        return variable in self._inputs


def sources(model: pm.Model, tensors: Tensors) -> list[TensorVariable]:
    """The free variables whose values change these tensors, if only through a transform."""
    found = set(ancestors(model.replace_rvs_by_values(tensors))) if tensors else set()
    return [rv for rv in model.free_RVs if model.rvs_to_values[rv] in found]


class FrozenData:
    """The values that the data behind some graphs have now.

    A step compiles `pm.Data` in as constants, so it must notice when they change.
    """

    def __init__(self, graphs: Tensors) -> None:
        shared = (each for each in graph_inputs(graphs) if isinstance(each, TensorSharedVariable))
        self._values = [(each, each.get_value()) for each in shared]

    @classmethod
    def of(cls, model: pm.Model) -> "FrozenData":
        observations = (model.rvs_to_values[rv] for rv in model.observed_RVs)
        densities = model.logp(sum=False) if model.data_vars else []
        return cls([*model.basic_RVs, *model.potentials, *observations, *densities])

    def check(self) -> None:
        if not all(np.array_equal(x.get_value(), then, equal_nan=True) for x, then in self._values):
            raise ValueError("The model's data changed after this step was made. Make a new step.")
