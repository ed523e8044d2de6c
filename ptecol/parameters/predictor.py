"""`Predictor`: from a parameter keyword to the parameter's value at each of its places.

A keyword is read first, which tells a factory the variables that it depends on. The factory then
makes its `Places`, and the predictor adds what it needs to the model:

- Words, such as ``"constant"`` or ``"group*time"``, give each combination of their factors a
  *level*, with a prior of its own.
- A formula is a regression on the scale of the link, which may have random terms and smooths.
- An *additive* structure, such as ``"component+time"`` or ``"~ component + rain"``, adds an
  *effect* to levels.
- Numbers and the user's variables are `Values`, and are used as they come.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ptecol.core.errors import ModelError
from ptecol.core.text import plural
from ptecol.parameters.design import Regression
from ptecol.parameters.formula import Formula
from ptecol.parameters.linear import LinearTerm, selection
from ptecol.parameters.parameter import Parameter
from ptecol.parameters.places import TRENDS, Axis, Cells, Places
from ptecol.parameters.priors import POSITIVE, PROBABILITY, REAL, Support, check_in_model
from ptecol.parameters.random_effects import add_random_part, add_variance_explained
from ptecol.parameters.random_terms import random_terms
from ptecol.parameters.recorded import Kind, Levels, RecordedPredictor
from ptecol.parameters.scope import Dims, Scope
from ptecol.parameters.values import Dimension, Keyword, Values

# A formula with more cells than this stores its coefficients alone.
MAX_STORED_CELLS = 2_000
FACTOR, NUMBER = "a factor", "a number"
LISTED_LEVELS = 6
# How near `from_probits` comes to 0 and 1.
EDGE = 1e-9

# A default prior that ties a parameter's levels together. It adds them under a name, with dims.
JointPrior: TypeAlias = Callable[[Scope, str, Dims], TensorVariable]


class Link(NamedTuple):
    name: str
    support: Support
    function: Callable[[TensorVariable], TensorVariable]
    inverse: Callable[[TensorVariable], TensorVariable]


LOGIT = Link("logit", PROBABILITY, pm.math.logit, pt.sigmoid)
LOG = Link("log", POSITIVE, pt.log, pt.exp)
IDENTITY = Link("identity", REAL, pt.as_tensor, pt.as_tensor)


class Default(str):
    """A keyword's default, which equals the plain word but shows that the user did not pass it."""


CONSTANT, TIME = Default("constant"), Default("time")


@dataclass(frozen=True)
class Effect:
    """What is added to a level, on the scale of the link.

    Attributes
    ----------
    values : TensorVariable, shape (cells,)
        They equal `spread` × `standardised`, and average zero by default.
    """

    values: TensorVariable
    cells: Cells
    standardised: TensorVariable
    spread: TensorVariable | float = 1.0


@dataclass(frozen=True)
class Resolved:
    """A parameter in the model.

    Attributes
    ----------
    values : ndarray or TensorVariable
        Its distinct values, in any shape.
    index : ndarray, shape (places,)
        Which of them, flattened, applies at each place.
    variable : str, optional
        The posterior variable that holds them, unless they are fixed or too many.
    terms : list of LinearTerm
        What gives them, where they are too many to store.
    level, effect : optional
        The two parts of an additive structure.
    """

    values: np.ndarray | TensorVariable
    index: np.ndarray
    variable: str | None = None
    terms: list[LinearTerm] = field(default_factory=list)
    level: "Resolved | None" = None
    effect: Effect | None = None

    def parameter(self, index: np.ndarray, power: np.ndarray) -> Parameter:
        """What results need of it, in some layout."""
        fixed = self.values.ravel() if isinstance(self.values, np.ndarray) else None
        return Parameter(index, power, self.variable, fixed, self.terms)


@dataclass(frozen=True)
class Predictor:
    """What a parameter keyword asks for. `Predictor.read` makes one.

    Attributes
    ----------
    name : str
        The parameter.
    text : str
        The keyword in words, for the reader.
    factors : tuple of str
        Each combination of these has a level of its own.
    formula : Formula, optional
    effect : tuple of str
        Factors whose combinations have effects that add up to zero.
    is_additive : bool
        Whether `formula` or `effect` is added to the levels.
    values : Values, optional
    axis : Axis, optional
        The parameter's times, if it has any.
    joint_prior : function, optional
        The default prior where there are several levels. Without one, they are independent.
    sums_animals : bool
        Whether the family can sum out the effects of ``(1|animal)``.
    """

    name: str
    link: Link
    text: str
    factors: tuple[str, ...] = ()
    formula: Formula | None = None
    effect: tuple[str, ...] = ()
    is_additive: bool = False
    values: Values | None = None
    axis: Axis | None = None
    joint_prior: JointPrior | None = None
    sums_animals: bool = False

    @classmethod
    def read(
        cls,
        name: str,
        value: Keyword,
        link: Link = LOGIT,
        *,
        names: Sequence[str] = (),
        formulas: bool = True,
        intercepts: str | None = None,
        rows: Sequence[Dimension] = (),
        axis: Axis | None = None,
        time_first: bool = False,
    ) -> "Predictor":
        """Interpret a keyword, and refuse what cannot be meant.

        Parameters
        ----------
        names : sequence of str
            The factors and covariates that words and formulas may use.
        formulas : bool
            Whether the parameter takes a formula.
        intercepts : str, optional
            A factor whose levels keep their own priors when something is added to them.
        rows, axis, time_first
            What numbers and variables may run over, as in `Values.read`.
        """
        if not isinstance(value, str):
            values = Values.read(name, value, link.support, rows, axis, time_first=time_first)
            return cls(name, link, str(values), values=values, axis=axis)
        predictor = cls(name, link, value.strip(), axis=axis)
        if formulas and predictor.text.startswith("~"):
            return predictor._with_formula(Formula(predictor.text, name, tuple(names)), intercepts)
        return predictor._with_words(names, formulas, intercepts)

    @property
    def variables(self) -> tuple[str, ...]:
        """The factors and covariates that the parameter depends on."""
        added = () if self.formula is None else self.formula.variables
        return (*self.factors, *added, *self.effect)

    @property
    def by_cohort(self) -> bool:
        return bool({"age", "Age", "cohort"} & set(self.variables))

    @property
    def varies_by_animal(self) -> bool:
        """Whether each animal has a random effect of its own."""
        return self.formula is not None and self.formula.varies_by_animal

    @property
    def is_regression(self) -> bool:
        """Whether it is a formula that has no levels beside it."""
        return self.formula is not None and not self.is_additive

    def runs_over(self, dimension: str) -> bool:
        """Whether it is given as values with several rows of this dimension."""
        rows = None if self.values is None else self.values.rows
        return rows is not None and rows.name == dimension and len(rows) > 1

    def add(
        self,
        scope: Scope,
        places: Places,
        prior: TensorVariable | None = None,
        start: np.ndarray | None = None,
    ) -> Resolved:
        """Add the parameter to a model. `prior` and `start` are those of `add_level`."""
        self.record(scope)
        if self.values is not None:
            return self.add_values(scope, places)
        if not self.is_additive:
            return self.add_level(scope, places, prior, start=start)
        level = self.add_level(scope, places, prior, f"{self.name}_mean", start)
        effect = self.add_effect(scope, places)
        cells, record = places.cells(self.name, self.factors), scope.predictors[self.name]
        values = self.link.inverse(self.link.function(level.values)[..., None] + effect.values)
        index = level.index * len(effect.cells) + effect.cells.index
        first, second = np.indices((len(cells), len(effect.cells))).reshape(2, -1)
        table = cells.table.iloc[first].reset_index(drop=True)
        table = table.join(effect.cells.table.iloc[second].reset_index(drop=True))
        if self.formula is not None and len(table) > MAX_STORED_CELLS:
            terms = linear_terms(record, scope.prefix, table, first)
            return Resolved(values, index, None, terms, level, effect)
        dims = cells.dims(scope) + effect.cells.dims(scope)
        values = scope.deterministic(self.name, values.reshape(scope.shape(dims)), dims)
        if self.formula is None:
            weights = np.outer(cells.weights, effect.cells.weights).ravel()
            self.record_levels(scope, Levels(values.name, table, weights))
        return Resolved(values, index, values.name, level=level, effect=effect)

    def add_values(self, scope: Scope, places: Places) -> Resolved:
        """Use numbers as they are, and give the user's variable a name in the posterior."""
        values = self.values
        assert values is not None
        if values.is_fixed:
            return Resolved(values.array, values.index(places))
        named = scope.adopt(
            self.name, values.array, lambda: values.dims(scope, self.name, self.axis)
        )
        return Resolved(values.array, values.index(places), named.name)

    def add_level(
        self,
        scope: Scope,
        places: Places,
        prior: TensorVariable | None = None,
        name: str | None = None,
        start: np.ndarray | None = None,
    ) -> Resolved:
        """Add a value for each cell of the words or the regression, without any effect.

        `prior` is the default on each level, and is uniform if left out. The variable may have
        another `name` than the parameter, and users give its prior under either. Chains `start`
        at PyMC's choice by default.
        """
        name = name or self.name
        if self.is_regression:
            return self._add_regression(scope, places, name)
        cells = places.cells(self.name, self.factors)
        self.record_covariates(scope, cells)
        dims = cells.dims(scope)
        key = name if scope.has_prior(name) and not scope.has_prior(self.name) else self.name
        if self.joint_prior is not None and len(cells) > 1 and not scope.has_prior(key):
            values = self.joint_prior(scope, name, dims)
        else:
            prior = pm.Beta.dist(1, 1) if prior is None else prior
            values = scope.learn(name, prior, self.link.support, dims, key=key, initval=start)
        self.record_levels(scope, Levels(values.name, cells.table, cells.weights))
        return Resolved(values, cells.index, values.name)

    def add_effect(self, scope: Scope, places: Places) -> Effect:
        """Add what an additive structure adds to its levels, which are then those of an average."""
        if self.formula is not None:
            cells, regression = self.regression(places)
            values = self.add_linear_predictor(scope, cells, regression)
            return Effect(values, cells, values)
        cells = places.cells(self.name, self.effect)
        self.record_covariates(scope, cells)
        if len(cells) == 1:
            return Effect(np.zeros(1), cells, np.zeros(1))
        dims, name = cells.dims(scope), f"{self.name}_time_effect"
        if len(dims) > 1:
            dims = (scope.dimension(np.arange(len(cells)), f"{self.name}_cell"),)
        prior = scope.prior(name, pm.ZeroSumNormal.dist(1.0, shape=len(cells)), dims)
        if scope.has_prior(name):
            values = scope.random(name, prior, dims)
            return Effect(values, cells, values)
        spread = scope.learn(f"{self.name}_time_spread", pm.HalfNormal.dist(1.0), POSITIVE)
        standardised = scope.random(f"{self.name}_time_standardised", prior, dims)
        scope.internal.append(standardised.name)
        values = scope.deterministic(name, spread * standardised, dims)
        return Effect(values, cells, standardised, spread)

    def regression(self, places: Places) -> tuple[Cells, Regression]:
        """The formula's cells, and its design matrix over them."""
        assert self.formula is not None
        cells = places.cells(self.name, self.formula.variables, self.formula)
        formula, centred = self.formula, self.is_additive
        return cells, Regression.of(formula, cells.table, centred=centred, weights=cells.weights)

    def add_linear_predictor(
        self,
        scope: Scope,
        cells: Cells,
        regression: Regression,
        means: TensorVariable | None = None,
        constants: np.ndarray | None = None,
    ) -> TensorVariable:
        """Add ``<parameter>_coefficients``, and any random terms. Return the value in each cell.

        `means` moves the coefficients' default prior. `constants` is that of `add_random_part`.
        """
        formula, name, matrix = self.formula, self.name, regression.matrix.to_numpy()
        assert formula is not None
        self.record_covariates(scope, cells, regression)
        if formula.varies_by_animal and not self.sums_animals:
            raise ModelError(
                f"{formula} cannot give each animal an effect. That needs whole capture histories, "
                "and the survival or capture of cjs, jolly_seber or a finite mixture."
            )
        terms, table, part = [], regression.design.table, None
        assert table is not None
        if formula.has_random_terms:
            if constants is None and self.is_additive:
                constants = np.ones((len(table), 1))
            beside = matrix if constants is None else np.column_stack([matrix, constants])
            terms = random_terms(formula, table, beside)
            scope.predictors[name] = replace(scope.predictors[name], random_terms=terms)
            is_default = not scope.has_prior(f"{name}_coefficients")
            free = matrix @ regression.to_raw if is_default else matrix[:, :0]
            arguments = (name, terms, table, cells.information, free)
            part = add_random_part(scope, *arguments, constants=constants)
        values = pt.zeros(len(table)) if part is None else pt.zeros(len(table)) + part.values
        if matrix.size:
            dims = (scope.dimension(regression.matrix.columns, f"{name}_term"),)
            # Logistic on the logit scale is uniform on the probability.
            prior, offset = pm.Logistic.dist(0, 1), None if part is None else part.offset
            fixed = add_coefficients(
                scope, name, dims, prior, matrix, regression.to_raw, means, offset
            )
            values = fixed if part is None else fixed + values
        if part is not None:
            columns = list(zip(regression.covariates_of_term, matrix.T, strict=True))
            add_variance_explained(scope, name, terms, table, part, columns)
        return values

    def record(self, scope: Scope) -> None:
        """Note the keyword for the fit: in words for its reader, and as data for its results."""
        kind: Kind = "words" if self.formula is None else "formula"
        if self.values is not None:
            kind = "fixed" if self.values.is_fixed else "variable"
        if self.text:
            scope.choices[self.name] = self.text
        scope.predictors[self.name] = RecordedPredictor(kind, self.link.name, list(self.variables))

    def record_levels(self, scope: Scope, levels: Levels) -> None:
        """Add to `record` where the values of a variable apply, so that a fit can predict them."""
        is_additive = self.is_additive and self.formula is not None
        record = scope.predictors[self.name]
        scope.predictors[self.name] = replace(record, levels=levels, is_additive=is_additive)

    def record_covariates(
        self, scope: Scope, cells: Cells, regression: Regression | None = None
    ) -> None:
        """Add to `record` how the covariates were read, and the design."""
        formula = None if regression is None else self.formula
        factors = [x for x in cells.covariates if formula is None or formula.asks_for_factor(x)]
        by_term = [] if regression is None else regression.covariates_of_term
        record = scope.predictors[self.name]
        if regression is not None:
            record = replace(record, design=regression.design)
        columns = dict(cells.table[cells.covariates].items())
        record_covariates(scope, self.name, record, columns, by_term, factors)

    def _add_regression(self, scope: Scope, places: Places, name: str) -> Resolved:
        cells, regression = self.regression(places)
        values = self.link.inverse(self.add_linear_predictor(scope, cells, regression))
        if len(cells) > MAX_STORED_CELLS and name == self.name and self.link is LOGIT:
            record, terms = scope.predictors[name], []
            if (matrix := regression.matrix.to_numpy()).size:
                terms.append(LinearTerm.of(f"{scope.prefix}{name}_coefficients", matrix))
            terms += record.effect_terms(scope.prefix, cells.table)
            return Resolved(values, cells.index, terms=terms)
        dims = cells.dims(scope)
        values = scope.deterministic(name, values.reshape(scope.shape(dims)), dims)
        return Resolved(values, cells.index, values.name)

    def _with_formula(self, formula: Formula, intercepts: str | None) -> "Predictor":
        if intercepts is None or intercepts not in formula.variables:
            return replace(self, formula=formula)
        rest = replace(formula, text=f"{formula.text} - {intercepts}")
        if intercepts in rest.variables:
            raise ModelError(
                f"{formula} is not understood. A formula may add {intercepts} to its other terms, "
                f"as in '~ {intercepts} + effort', but not mix it with them."
            )
        if len(rest.terms) == rest.has_intercept and not rest.has_random_terms:
            return replace(self, factors=(intercepts,))
        return replace(self, factors=(intercepts,), formula=rest, is_additive=True)

    def _with_words(
        self, names: Sequence[str], formulas: bool, intercepts: str | None
    ) -> "Predictor":
        factors = [name for name in names if name not in TRENDS]
        terms = [[word.strip() for word in term.split("*")] for term in self.text.split("+")]
        rest = [term for term in terms if term != ["constant"]]
        words = [word for term in rest for word in term]
        if set(words) <= set(factors):
            if len(terms) == 1:
                return replace(self, factors=tuple(dict.fromkeys(words)))
            effects = [term for term in rest if term != [intercepts]]
            if intercepts and len(terms) == 2 and len(effects) == 1:
                own, effect = (intercepts,) * (len(rest) - 1), tuple(dict.fromkeys(effects[0]))
                if intercepts not in effect:
                    return replace(self, factors=own, effect=effect, is_additive=True)
        options = ["'constant'"]
        if len(factors) == 1:
            options.append(repr(factors[0]))
        elif factors:
            options.append(f"one or more of {', '.join(map(repr, factors))}, joined by *")
        if intercepts:
            options.append(f"'time+{intercepts}' or 'constant+time'")
        if formulas:
            is_valid = words and set(words) <= set(filter(str.isidentifier, names))
            example = " + ".join("*".join(term) for term in rest) if is_valid else "time"
            options.append(f"a formula such as '~ {example}'")
        raise ModelError(
            f"{self.name}={self.text!r} is not understood. Use {'; '.join(options)}; numbers; or "
            "a PyTensor variable."
        )


def add_coefficients(
    scope: Scope,
    name: str,
    dims: Dims,
    default: TensorVariable,
    design: np.ndarray,
    to_raw: np.ndarray,
    means: TensorVariable | None = None,
    offset: TensorVariable | None = None,
) -> TensorVariable:
    """Return the design times the coefficients. `default` is their prior before `to_raw`.

    `means` moves that prior. `offset` is added only to what is sampled, under a Logistic(0, 1).
    """
    key = f"{name}_coefficients"
    prior = scope.prior(key, default, dims)
    if scope.has_prior(key):
        scope.watch(key, prior, REAL)
        return _times(design, scope.random(key, prior, dims))
    scope.watch(f"{name}_standardised", prior, REAL, default=True)
    if offset is None:
        standardised = scope.random(f"{name}_standardised", prior, dims)
    else:
        sampled = scope.random(f"{name}_offset_coefficient", pm.Logistic.dist(offset, 1), dims)
        standardised = scope.deterministic(f"{name}_standardised", sampled - offset, dims)
        scope.internal.append(sampled.name)
    scope.internal.append(standardised.name)
    if means is not None:
        standardised += _times(np.linalg.inv(to_raw), means)
    scope.deterministic(key, _times(to_raw, standardised), dims)
    return _times(design @ to_raw, standardised)


def linear_terms(
    record: RecordedPredictor, prefix: str, rows: pd.DataFrame, level: np.ndarray
) -> list[LinearTerm]:
    """A formula at any rows, with the `level` of each if it is added to one."""
    terms = record.linear_terms(prefix, rows)
    if record.is_additive and (levels := record.levels) is not None:
        picked = selection(level, len(levels.table))
        terms.append(LinearTerm.of(levels.variable, picked, "logit"))
    return terms


def _times(matrix: np.ndarray, vector: TensorVariable) -> TensorVariable:
    # Not a dot product: BLAS would start its own threads inside each chain's.
    return (pt.as_tensor(matrix) * vector).sum(axis=1)


def record_covariates(
    scope: Scope,
    name: str,
    record: RecordedPredictor,
    columns: dict[str, pd.Series],
    covariates_of_term: list[list[str]],
    factors: Sequence[str] = (),
) -> None:
    """Keep `record` with how each covariate was read. `factors` are so even if they are numbers."""
    kinds, covariates = {}, dict(record.covariates)
    for covariate, column in columns.items():
        if column.dtype.kind in "iuf" and covariate not in factors:
            kinds[covariate], detail = NUMBER, f": from {column.min():g} to {column.max():g}"
        else:
            levels = [str(level) for level in pd.factorize(column, sort=True)[1]]
            first = levels[: LISTED_LEVELS - 2]
            shown = levels if len(levels) <= LISTED_LEVELS else [*first, "…", levels[-1]]
            kinds[covariate] = f"{FACTOR} with {plural(len(levels), 'level')}"
            detail = f": {', '.join(shown)}"
        covariates[covariate] = kinds[covariate] + detail
        scope.choices[f"covariate {covariate} in {name}"] = covariates[covariate]
    notes = [
        "; ".join(f"{x} is {kind}" for x, kind in kinds.items() if x in used)
        for used in covariates_of_term
    ]
    scope.predictors[name] = replace(record, covariates=covariates, notes=notes)


def is_covariate_note(note: str) -> bool:
    """Whether a note in a summary only says how a covariate was read, and so is no warning."""
    return f" is {FACTOR}" in note or f" is {NUMBER}" in note


def tied_uniforms(scope: Scope, name: str, dims: Dims) -> TensorVariable:
    """A `JointPrior`: each level is uniform, and their probits share a part.

    Were they independent, the prior would be all but sure that not all of them are low. A spread
    of 1 shares nothing.
    """
    record_uniform(scope, name, dims)
    spread = scope.learn(f"{name}_spread", pm.Beta.dist(1, 2), PROBABILITY)
    shared = scope.random(f"{name}_shared_deviate", pm.Normal.dist())
    own = scope.random(f"{name}_deviates", pm.Normal.dist(shape=scope.shape(dims)), dims)
    scope.internal += [spread.name, shared.name, own.name]
    probits = pt.sqrt(1 - spread**2) * shared + spread * own
    return scope.deterministic(name, from_probits(probits), dims)


def record_uniform(scope: Scope, name: str, dims: Dims) -> None:
    """Note the marginal prior of levels that are made from standard normal probits."""
    scope.watch(name, scope.prior(name, pm.Beta.dist(1, 1), dims), PROBABILITY, default=True)


def from_probits(probits: TensorVariable) -> TensorVariable:
    """Never exactly 0 or 1. Rounding gives 1 from a probit of 8, and a chain would stick there."""
    return EDGE + (1 - 2 * EDGE) * pm.math.invprobit(probits)


def add_setting(scope: Scope, name: str, value: Keyword, prior: TensorVariable) -> TensorVariable:
    """A positive scalar, which is learnt under `prior` where `value` is None."""
    if value is None:
        return Predictor(name, LOG, "").add(scope, Places(), prior).values
    predictor = Predictor.read(name, value, LOG, formulas=False)
    if predictor.values is None or predictor.values.is_fixed:
        return predictor.add(scope, Places(), prior).values
    # The posterior has the variable under the user's own name.
    predictor.record(scope)
    check_in_model(name, value, scope.model)
    return value
