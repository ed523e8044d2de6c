"""Sorts a model's terms by how they depend on the coefficients."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import graph_inputs

from custom_steps.backend.internals import RandomType
from custom_steps.mcmc.flat_model import FlatModel
from custom_steps.samplers.polya_gamma.affinity import (
    REARRANGING,
    NotAffine,
    depends,
    kinds,
    slope_factors,
)
from custom_steps.samplers.polya_gamma.marks import declarations


class Binomial(NamedTuple):
    successes: Any
    trials: Any
    logits: Any


class Multinomial(NamedTuple):
    """The classes are on the last axis."""

    counts: Any
    trials: Any
    probabilities: Any
    logits: Any


class Normal(NamedTuple):
    """`scale` is a standard deviation."""

    residual: Any
    scale: Any


class Correlated(NamedTuple):
    """`scale` is a covariance."""

    residual: Any
    scale: Any


class Unsuitable(ValueError):
    """The step cannot sample these variables in this model."""


class Reading:
    """Each term of a model as a graph in values, and the forms that it is known to have."""

    def __init__(self, flat: FlatModel) -> None:
        self.flat, self.model = flat, flat.model
        self.densities = flat.log_densities()
        self.forms = {
            variable: [type(form)(*flat.in_values(list(form))) for form in self._forms(variable)]
            for variable in self.densities
        }

    def depends(self, graphs: Sequence[Any], variables: Sequence[Any]) -> bool:
        return depends(graphs, [self.flat.value_of(rv) for rv in variables])

    def qualifying(self, collapsed: Sequence[Any]) -> list[Any]:
        """As many coefficients as can be drawn together. Of two that clash, the larger is kept."""
        normal = [rv for rv in self.model.free_RVs if self.is_normal(rv) and rv not in collapsed]
        waiting = sorted(normal, key=lambda rv: -self.flat.places[rv].size)
        chosen: list[Any] = []
        while True:
            forms = [form for forms in self.forms.values() for form in forms]
            served = [form.logits for form in forms if isinstance(form, Binomial | Multinomial)]
            served += [self.forms[rv][0].residual for rv in chosen]
            candidate = next((rv for rv in waiting if self.depends(served, [rv])), None)
            if candidate is None:
                return [rv for rv in normal if rv in chosen]
            waiting.remove(candidate)
            try:
                Terms(self, [*chosen, candidate], collapsed=())
            except Unsuitable:
                continue
            chosen.append(candidate)

    def is_normal(self, variable: Any) -> bool:
        return (
            variable in self.model.basic_RVs
            and isinstance(variable.owner.op, pm.Normal | pm.MvNormal)
            and self.model.rvs_to_transforms.get(variable) is None
        )

    def _forms(self, variable: Any) -> list[Any]:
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


class Terms:
    """The terms that some coefficients and hyperparameters enter. Raises `Unsuitable`.

    Attributes
    ----------
    binomials, multinomials, normals, correlated : list
        Those in which the coefficients have a known form. Their own priors are among them.
    remainder : list of graphs
        All others that depend on the coefficients.
    hyperpriors : list of graphs
        Those that depend on the hyperparameters alone.
    declared : dict
        For each variable whose form was taken on trust, its binomials.
    """

    def __init__(
        self, reading: Reading, coefficients: Sequence[Any], collapsed: Sequence[Any]
    ) -> None:
        self.reading, self.coefficients, self.collapsed = reading, coefficients, collapsed
        self.remainder, self.hyperpriors, self.declared = [], [], {}
        for rv in coefficients:
            if not reading.is_normal(rv) or rv.dtype != "float64" or declarations(rv):
                raise Unsuitable(
                    f"{rv} cannot be a coefficient: it must be a pm.Normal or pm.MvNormal in "
                    "double precision, with no transform, truncation or declared logits."
                )
        known = []
        for variable, density in reading.densities.items():
            if not reading.depends([density], coefficients):
                self.hyperpriors += [density] if reading.depends([density], collapsed) else []
            elif self._is_known(variable):
                known += reading.forms[variable]
                if declarations(variable):
                    self.declared[variable] = reading.forms[variable]
            else:
                self.remainder.append(density)
        self.binomials = [form for form in known if isinstance(form, Binomial)]
        self.multinomials = [form for form in known if isinstance(form, Multinomial)]
        self.normals = [form for form in known if isinstance(form, Normal)]
        self.correlated = [form for form in known if isinstance(form, Correlated)]
        self._check_whole([*(part for form in known for part in form), *self.remainder])

    def slope_factors(self, graphs: Sequence[Any]) -> list[Any]:
        return slope_factors(graphs, [self.reading.flat.value_of(rv) for rv in self.coefficients])

    def _is_known(self, variable: Any) -> bool:
        for form in self.reading.forms[variable]:
            if not isinstance(form, Normal | Correlated):
                self._check_logits(variable, form)
            elif not self._is_conjugate(form):
                if variable in self.coefficients:
                    raise Unsuitable(
                        f"The prior of {variable} must have a mean that is affine in the other "
                        "coefficients, and a scale that is free of them."
                    )
                return False
        return bool(self.reading.forms[variable])

    def _is_conjugate(self, form: Normal | Correlated) -> bool:
        try:
            self.slope_factors([form.residual])
        except NotAffine:
            return False
        return not self.reading.depends([form.scale], self.coefficients)

    def _check_logits(self, variable: Any, form: Binomial | Multinomial) -> None:
        try:
            self.slope_factors([form.logits])
        except NotAffine as operation:
            raise Unsuitable(
                f"The logits of {variable} are not affine in {_names(self.coefficients)}, because "
                f"of the operation {operation}. Leave what passes through it to another step."
            ) from None
        moved = [*self.coefficients, *self.collapsed]
        if self.reading.depends(form[:2], moved):
            raise Unsuitable(
                f"The successes and trials of {variable} must not depend on {_names(moved)}."
            )

    def _check_whole(self, graphs: Sequence[Any]) -> None:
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


def _argument_of(link: str, probabilities: Any) -> Any:
    """The logits behind probabilities that may since have been indexed or reshaped, or None."""
    node = probabilities.owner
    names = set() if node is None else kinds(node.op)
    if link in names:
        return node.inputs[0]
    if not names & (REARRANGING | {"Second"}):
        return None
    operands, k = list(node.inputs), int("Second" in names)
    operands[k] = _argument_of(link, operands[k])
    return None if operands[k] is None else node.op.make_node(*operands).outputs[0]


def _names(variables: Sequence[Any]) -> str:
    return ", ".join(variable.name for variable in variables)
