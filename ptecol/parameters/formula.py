"""Formulas: parse them with formulaic, and evaluate them on a table.

Random terms and smooths are picked out of formulaic's tokens, and the rest are the fixed terms.
formulaic runs a term such as ``log(mass)`` as Python, which suits a formula that the user has
just typed. One from a saved fit goes through `Formula.interpret`, which runs no Python of the
formula's. formulaic is imported where it is used: most models have no formula, and it is slow.
"""

import ast
import io
import itertools
import operator
import re
import tokenize
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ptecol.core.errors import ModelError

if TYPE_CHECKING:
    from formulaic import ModelMatrix, SimpleFormula
    from formulaic.parser.types import Token

INTERCEPT = "Intercept"
# The factor of ``(1|animal)``, unless a covariate has that name.
ANIMAL = "animal"
# formulaic colours the place of a fault, for a terminal.
_COLOUR = re.compile(r"\x1b\[[\d;]*m")

# All that a saved formula may do.
_OPERATORS: dict[type[ast.AST], Callable[..., object]] = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide},
    **{ast.FloorDiv: np.floor_divide, ast.Mod: np.mod, ast.Pow: np.float_power},
    **{ast.UAdd: operator.pos, ast.USub: operator.neg, ast.Invert: operator.invert},
    **{ast.BitAnd: operator.and_, ast.BitOr: operator.or_},
    **{ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.Gt: operator.gt},
    **{ast.LtE: operator.le, ast.GtE: operator.ge},
}
_NUMPY = ("abs", "cos", "sin", "exp", "log", "log2", "log10", "log1p", "sqrt")
_NUMPY_FUNCTIONS = {f"np.{x}": getattr(np, x) for x in (*_NUMPY, "maximum", "minimum", "where")}
_TRANSFORMS = ("C", "I", "exp", "log", "log2", "log10")
# These learn from the fitted rows, as a mean or as knots, what they apply to new ones.
_STATEFUL_TRANSFORMS = ("center", "scale", "standardize", "poly", "bs", "cc", "cr", "cs")


@dataclass(frozen=True)
class Formula:
    """A formula in formulaic's syntax, in which ``^`` is a power, as in R.

    Attributes
    ----------
    text : str
    keyword : str
        The parameter that it is for.
    names : tuple of str
        The variables that it may use.
    """

    text: str
    keyword: str
    names: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.keyword}={self.text!r}"

    @cached_property
    def terms(self) -> "SimpleFormula":
        """The fixed terms."""
        import formulaic

        with self._explaining():
            code = replace(self, text=self._parts[0]).replacing("^", "**")
            context = {"__formulaic_variables_available__": list(self.names)}
            terms = formulaic.Formula(code, _context=context)
            if not isinstance(terms, formulaic.SimpleFormula):
                raise ValueError("It must be ~ followed by a sum of terms.")
        return terms

    @cached_property
    def grouped(self) -> list[tuple["Formula", tuple[str, ...]]]:
        """For each term such as ``(x|site:time)``, what varies and the factors that it varies by.

        ``(1|site/plot)`` stands for ``(1|site) + (1|site:plot)``.
        """
        found = []
        for tokens in (x for x in self._parts[1] if len(x) > 1):
            bar = next(k for k, x in enumerate(tokens) if x.token in ("|", "||"))
            text = self.text[tokens[0].source_end + 1 : tokens[bar].source_start]
            factors, joins = ([x.token for x in tokens[start:-1:2]] for start in (bar + 1, bar + 2))
            known = {*self.names, *[ANIMAL] * (len(factors) == 1)}
            with self._explaining():
                if not (factors and set(factors) <= known and set(joins) <= {":", "/"}):
                    raise ValueError("A factor must follow the bar, as in (1|time).")
                if not len((effects := replace(self, text=f"~ {text.strip()}")).terms):
                    raise ValueError("Something must vary before the bar, as in (1|time).")
            ends = (k + 1 for k, join in enumerate([*joins, "/"]) if join == "/")
            found += [(effects, tuple(factors[:end])) for end in ends]
        return found

    @cached_property
    def smooths(self) -> list[tuple[str, "Formula", int | None]]:
        """For each ``s(…)``: its label, a formula of its arguments, and any ``k=``."""
        found = []
        for (token,) in (x for x in self._parts[1] if len(x) == 1):
            trends = {x: x.capitalize() for x in ("time", "age") if x.capitalize() in self.names}
            with self._explaining():
                match _parse(token.token, trends | {"^": "**"}):
                    case ast.Call(_, [_] | [_, _] as given, []):
                        knots = None
                    case ast.Call(
                        _, [_] | [_, _] as given, [ast.keyword("k", ast.Constant(int(k)))]
                    ):
                        knots = k
                    case _:
                        raise ValueError("Write a smooth as s(x), s(x, y) or s(x, k=10).")
            inputs = [_unparse(x) for x in given]
            text = "~ 0 + " + " + ".join(x if x in self.names else f"I({x})" for x in inputs)
            found.append((f"s({', '.join(inputs)})", replace(self, text=text), knots))
        return found

    @property
    def has_random_terms(self) -> bool:
        """Smooths count as such."""
        return bool(self._parts[1])

    @property
    def varies_by_animal(self) -> bool:
        return ANIMAL not in self.names and any(x == (ANIMAL,) for _, x in self.grouped)

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """Those of `names` that its terms use, in the order in which they were written."""
        used = [*self.fixed_variables, *self.random_variables]
        return tuple(name for name in dict.fromkeys([*self.words, *used]) if name in used)

    @cached_property
    def fixed_variables(self) -> list[str]:
        return list(dict.fromkeys(name for term in self.variables_by_term for name in term))

    @cached_property
    def random_variables(self) -> list[str]:
        factors = [name for _, names in self.grouped for name in names if name in self.names]
        return [*factors, *self.regressors[len(self.fixed_variables) :]]

    @cached_property
    def regressors(self) -> list[str]:
        """The variables that do more than group the random terms."""
        inner = [x for x, _ in self.grouped] + [x for _, x, _ in self.smooths]
        return self.fixed_variables + [name for each in inner for name in each.variables]

    @cached_property
    def variables_by_term(self) -> list[list[str]]:
        found = (
            [name for x in term.factors for name in _names_in(x.expr, x.eval_method.value)]
            for term in self.terms
        )
        return [[name for name in self.names if name in names] for names in found]

    @cached_property
    def words(self) -> list[str]:
        """All that it uses as a variable, whether or not there is one of that name."""
        with self._explaining():
            return [name for x in self._tokens for name in _names_in(x.token, x.kind.value)]

    @property
    def has_intercept(self) -> bool:
        return "1" in map(str, self.terms)

    @property
    def is_factorial(self) -> bool:
        """Whether it is a product of plain variables, as in ``~ sex*time``."""
        factors = {factor for term in self.terms for factor in term.factors}
        is_plain = all(x.eval_method.value != "python" for x in factors)
        return is_plain and not self.has_random_terms and len(self.terms) == 2 ** (len(factors) - 1)

    def asks_for_factor(self, name: str) -> bool:
        """Whether it has ``C(name)``, or uses it only as in ``(1|name)``."""
        if name in self.variables and name not in self.regressors:
            return True
        return any(isinstance(x, ast.Name) and x.id == name for x in self._arguments_of_c)

    def needs_positive(self, name: str) -> bool:
        """Whether it takes a logarithm or a root of something with this variable in it."""
        trees = (_parse(x.token) for x in self._tokens if x.kind.value == "python")
        calls = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Call))
        taken = (
            x for x in calls if ast.unparse(x.func).removeprefix("np.").startswith(("log", "sqrt"))
        )
        return any(name in _variables_of(call) for call in taken)

    @cached_property
    def within_factors(self) -> set[str]:
        """The variables anywhere inside ``C()``."""
        return {name for argument in self._arguments_of_c for name in _variables_of(argument)}

    def replacing(self, old: str, new: str) -> str:
        """The text with another name or operator in place of one, except between quotes."""
        text = self.text
        for token in reversed(self._tokens):
            if token.kind.value == "python" and old in token.token:
                changed = _unparse(_parse(token.token, {old: new}))
            elif token.token == old and token.kind.value == "name" and old.isidentifier():
                changed = new
            else:
                continue
            start = text.index(token.token, token.source_start)
            text = text[:start] + changed + text[start + len(token.token) :]
        return text

    def evaluate(self, table: pd.DataFrame) -> tuple[pd.DataFrame, list[list[str]]]:
        """The design matrix of the user's own formula, and the variables behind each column."""
        from formulaic import model_matrix

        if not len(self.terms):
            return pd.DataFrame(index=range(len(table))), []
        with self._explaining():
            matrix = model_matrix(self.terms, self._as_floats(table), na_action="raise", context={})
        by_term = dict(zip(self.terms, self.variables_by_term, strict=True))
        variables = [by_term[x.term] for x in matrix.model_spec.structure for _ in x.columns]
        return self._as_frame(matrix), variables

    def interpret(self, table: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
        """The design matrix at `new`, under the levels, centres and knots that `table` gives.

        Each computed factor is worked out here, and formulaic only looks it up by its name.
        """
        from formulaic import SimpleFormula, model_matrix
        from formulaic.parser.types import Factor, Term

        factors = {factor for term in self.terms for factor in term.factors}
        code = {x: _parse(x.expr) for x in factors if x.eval_method.value == "python"}
        terms = SimpleFormula(
            Term(Factor(x.expr, eval_method="lookup") if x in code else x for x in term.factors)
            for term in self.terms
        )
        states: dict[ast.AST, dict[str, object]] = defaultdict(dict)
        advice = "Work that term out as a column of the covariates, and fit again."
        with self._explaining(" at new values", advice):
            table, new = self._as_floats(table), self._as_floats(new)
            fitted, at_new = (
                {x.expr: _interpret(node, rows, states) for x, node in code.items()}
                for rows in (table, new)
            )
            spec = model_matrix(terms, table, na_action="raise", context=fitted).model_spec
            return self._as_frame(spec.get_model_matrix(new, context=at_new))

    @cached_property
    def _tokens(self) -> list["Token"]:
        from formulaic.parser import algos

        return list(algos.tokenize(self.text))

    @cached_property
    def _parts(self) -> tuple[str, list[list["Token"]]]:
        """The text of the fixed terms, and the tokens of each random term and smooth."""
        with self._explaining():
            tokens, random, cuts = self._tokens, [], []
            depths = list(itertools.accumulate({"(": 1, ")": -1}.get(x.token, 0) for x in tokens))
            signs = [
                k
                for k, x in enumerate(tokens)
                if x.kind.value == "operator" and x.token[-1] in "~+-" and not depths[k]
            ]
            for sign, end in itertools.pairwise([*signs, len(tokens)]):
                term, inside = tokens[sign + 1 : end], depths[sign + 1 : end - 1]
                if not any(map(_is_random, term)):
                    continue
                is_whole = len(term) == 1 or (all(inside) and term[-1].token == ")")
                if not is_whole or sum(map(_is_random, term)) > 1 or "-" in tokens[sign].token:
                    raise ValueError("Add each of (x|g) and s(x) as a term of its own.")
                random.append(term)
                start = tokens[sign].source_start + tokens[sign].token.startswith("~")
                cuts.append((start, tokens[end].source_start if end < len(tokens) else None))
        text = self.text
        for start, stop in reversed(cuts):
            text = text[:start] + " " + (text[stop:] if stop else "")
        return "~ 1" if random and text.strip() == "~" else text, random

    @cached_property
    def _arguments_of_c(self) -> list[ast.expr]:
        factors = (x for term in self.terms for x in term.factors)
        code = (_parse(x.expr) for x in factors if x.eval_method.value == "python")
        calls = (node for tree in code for node in ast.walk(tree) if isinstance(node, ast.Call))
        return [call.args[0] for call in calls if ast.unparse(call.func) == "C" and call.args]

    def _as_floats(self, table: pd.DataFrame) -> pd.DataFrame:
        """Powers of integers overflow silently. Those within ``C()`` stay, to name its levels."""
        numbers = (name for name in table if table[name].dtype.kind in "iuf")
        return table.astype({name: float for name in numbers if name not in self.within_factors})

    def _as_frame(self, matrix: "ModelMatrix") -> pd.DataFrame:
        with self._explaining():
            design = pd.DataFrame(np.asarray(matrix, dtype=float), columns=list(matrix.columns))
        if not np.isfinite(design).all(axis=None):
            raise ModelError(f"{self} gives values that are not finite.")
        return design

    @contextmanager
    def _explaining(self, where: str = "", advice: str = "") -> Iterator[None]:
        from formulaic.errors import FormulaicError

        faults = (SyntaxError, tokenize.TokenError, AttributeError, TypeError, ValueError)
        try:
            with np.errstate(all="ignore"):
                yield
        except ModelError:
            raise
        except (FormulaicError, *faults) as error:
            groups = " The groups of a MARK file are the covariate group." * ("group" in self.names)
            advice = advice or f"A formula here can use {', '.join(self.names)}.{groups}"
            reason = _COLOUR.sub("", str(error))
            raise ModelError(f"{self} cannot be evaluated{where}: {reason}\n{advice}") from None


def _is_random(token: "Token") -> bool:
    """Whether it is the bar of a random term, or a smooth."""
    if token.kind.value == "python":
        return token.token.startswith("s(")
    return token.kind.value == "operator" and token.token in ("|", "||")


def _parse(code: str, replaced: dict[str, str] | None = None) -> ast.expr:
    """Python's syntax tree of one factor, in which a name between backticks is a plain name."""
    from formulaic.utils.code import sanitize_variable_names

    quoted: dict[str, str] = {}
    code = sanitize_variable_names(code, {}, quoted, template="_quoted_{}")
    words = (x.string for x in tokenize.generate_tokens(io.StringIO(code).readline))
    tree = ast.parse(" ".join((replaced or {}).get(x, x) for x in words).strip(), mode="eval")
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = quoted.get(node.id, node.id)
    return tree.body


def _unparse(tree: ast.expr) -> str:
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and not node.id.isidentifier():
            node.id = f"`{node.id}`"
    return ast.unparse(tree)


def _names_in(text: str, kind: str) -> list[str]:
    """The variables in one of formulaic's tokens or factors."""
    if kind == "python":
        return list(_variables_of(_parse(text)))
    return [text] if kind in ("name", "lookup") else []


def _variables_of(node: ast.AST) -> Iterator[str]:
    match node:
        case ast.Name(name) | ast.Call(ast.Name("Q"), [ast.Constant(str(name))]):
            yield name
        case ast.Call(ast.Name(), arguments, keywords):
            for child in (*arguments, *keywords):
                yield from _variables_of(child)
        case _:
            for child in ast.iter_child_nodes(node):
                yield from _variables_of(child)


def _interpret(
    node: ast.AST, rows: pd.DataFrame, states: dict[ast.AST, dict[str, object]]
) -> object:
    """The value of an expression made of columns, constants and the listed operations."""
    from formulaic.transforms import TRANSFORMS

    def each(*nodes: ast.AST) -> list[object]:
        return [_interpret(child, rows, states) for child in nodes]

    match node:
        case ast.Constant(value):
            return value
        case ast.Name(name) if name in rows:
            return rows[name]
        case ast.List(items) | ast.Tuple(items):
            return each(*items)
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](*each(operand))
        case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if (
            type(op) in _OPERATORS
        ):
            return _OPERATORS[type(op)](*each(left, right))
        case ast.Call(function, arguments, keywords) if all(
            x.arg and not x.arg.startswith("_") for x in keywords
        ):
            name = ast.unparse(function)
            options = {str(x.arg): _interpret(x.value, rows, states) for x in keywords}
            if name in _NUMPY_FUNCTIONS:
                return _NUMPY_FUNCTIONS[name](*each(*arguments), **options)
            if name in _TRANSFORMS:
                return TRANSFORMS[name](*each(*arguments), **options)
            if name in _STATEFUL_TRANSFORMS:
                return TRANSFORMS[name](*each(*arguments), **options, _state=states[node])
    raise ValueError(f"{ast.unparse(node)!r} is not plain arithmetic on the covariates.")
