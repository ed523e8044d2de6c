"""Tell whether a formula is plain arithmetic on columns, without evaluating any of it.

A saved fit holds its formula and its columns' names, so neither can be trusted to be harmless.
"""

import ast
import re
from collections.abc import Collection, Iterator

from ptecol.parameters.syntax import with_powers

TRANSFORMS = {"C", "I", "bs", "center", "cr", "exp", "log", "log10", "poly", "scale"}
NUMPY = {f"np.{name}" for name in ("abs", "cos", "exp", "log", "log10", "log1p", "sin", "sqrt")}
_STRUCTURE = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple)
_OPERATORS = (ast.operator, ast.unaryop, ast.cmpop, ast.expr_context)


def first_impurity(formula: str, columns: Collection[str]) -> str | None:
    """The first part that is not a column, a constant, an operator or a listed function."""
    # Imported here: most fits are never asked for a prediction, and it takes a while.
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError
    from formulaic.utils.code import sanitize_variable_names

    try:
        terms = Formula(with_powers(formula))
        if not isinstance(terms, SimpleFormula):
            return formula
        for factor in (factor for term in terms for factor in term.factors):
            if factor.eval_method is factor.EvalMethod.LOOKUP and factor.expr not in columns:
                return str(factor.expr)
            if factor.eval_method is factor.EvalMethod.PYTHON:
                # As formulaic does, so that this sees the very code that it would run.
                names = dict.fromkeys(columns)
                code = ast.parse(sanitize_variable_names(factor.expr, names, {}), mode="eval")
                if found := next(_impurities(code.body, names), None):
                    return found
    except (FormulaicError, SyntaxError, ValueError):
        return formula
    return None


def _impurities(node: ast.AST, columns: Collection[str]) -> Iterator[str]:
    match node:
        case ast.Call(func, args, keywords):
            if ast.unparse(func) not in TRANSFORMS | NUMPY:
                yield ast.unparse(func)
            for argument in (*args, *(keyword.value for keyword in keywords)):
                yield from _impurities(argument, columns)
        case ast.Name(name) if name in columns:
            pass
        # Text has no quotes or backslashes, since formulaic pastes it into code of its own.
        case ast.Constant(value) if re.fullmatch(r"[\w .+-]*", str(value)):
            pass
        case _ if isinstance(node, _STRUCTURE + _OPERATORS):
            for child in ast.iter_child_nodes(node):
                yield from _impurities(child, columns)
        case _:
            yield ast.unparse(node)
