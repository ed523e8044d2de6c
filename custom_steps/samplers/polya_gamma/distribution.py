"""What a model declares to `PolyaGammaStep`, and the likelihood of one vector of logits."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable
from scipy import special

from custom_steps.mcmc.adapter import register


def Coefficients(
    name: str,
    mu: TensorLike = 0.0,
    sigma: TensorLike | None = None,
    *,
    cov: TensorLike | None = None,
    **options: Any,
) -> TensorVariable:
    """Add normal coefficients to the open model, which ``pm.sample()`` gives to `PolyaGammaStep`.

    Parameters
    ----------
    name : str
    mu : tensor
        It may be affine in other coefficients.
    sigma : tensor, optional
        Standard deviations of independent coefficients; 1 by default.
    cov : tensor, shape (..., k, k), optional
        Instead, their covariance along the last axis.
    **options
        PyMC's, such as ``shape`` and ``dims``.

    Returns
    -------
    random variable

    Examples
    --------
    >>> with pm.Model():
    ...     logits = custom_steps.Coefficients("logits", sigma=1.5, shape=3)
    ...     _ = pm.Binomial("seen", 20, logit_p=logits, observed=[3, 9, 14])
    """
    if cov is None:
        variable = pm.Normal(name, mu, 1.0 if sigma is None else sigma, **options)
    elif sigma is None:
        variable = pm.MvNormal(name, mu, cov, **options)
    else:
        raise ValueError(f"Give {name} either sigma or cov, not both.")
    return mark_coefficients(variable)


def mark_coefficients(variable: TensorVariable) -> TensorVariable:
    """Make `Coefficients` of a normal variable that is already in the model."""
    variable.tag.polya_gamma_role = "coefficients"
    register("polya_gamma", variable)
    return variable


def mark_collapsed(variable: TensorVariable) -> TensorVariable:
    """Have `PolyaGammaStep` move this hyperparameter, with the coefficients integrated out.

    Parameters
    ----------
    variable : continuous random variable, of any shape

    Returns
    -------
    random variable
        The same one, so that the call can wrap a prior.

    Examples
    --------
    >>> with pm.Model():
    ...     spread = custom_steps.mark_collapsed(pm.HalfNormal("spread"))
    ...     effects = custom_steps.Coefficients("effects", sigma=spread, shape=3)
    """
    if is_coefficient(variable):
        raise ValueError(f"{variable} holds coefficients, so it cannot be a hyperparameter too.")
    variable.tag.polya_gamma_role = "collapsed"
    register("polya_gamma", variable)
    return variable


def declare_logits(
    variable: TensorVariable, successes: TensorLike, trials: TensorLike, logits: TensorLike
) -> None:
    """Say that a term of the model is a binomial likelihood, as far as the coefficients go.

    The term must be ``sum(successes * logits - trials * softplus(logits))``, plus anything that is
    free of the coefficients and of the collapsed hyperparameters. The step checks that against
    the model's density. Declarations for one variable add up.

    Parameters
    ----------
    variable : random variable or potential
    successes, trials : tensor
        They may be computed from other variables, `variable` among them, and need not be whole.
    logits : tensor
        Affine in the coefficients. The three broadcast together.

    Examples
    --------
    >>> with pm.Model():
    ...     logit = custom_steps.Coefficients("logit")
    ...     term = pm.Potential("term", 3 * logit - 20 * pm.math.log1pexp(logit))
    ...     custom_steps.declare_logits(term, 3, 20, logit)
    """
    model = pm.modelcontext(None)
    if variable not in [*model.basic_RVs, *model.potentials]:
        raise ValueError(f"{variable} is not a random variable or a potential of the open model.")
    declaration = tuple(pt.as_tensor(each) for each in (successes, trials, logits))
    variable.tag.declared_logits = (*declarations(variable), declaration)


def declarations(variable: TensorVariable) -> tuple[tuple[TensorVariable, ...], ...]:
    return getattr(variable.tag, "declared_logits", ())


def is_coefficient(variable: TensorVariable) -> bool:
    return getattr(variable.tag, "polya_gamma_role", None) == "coefficients"


def is_collapsed(variable: TensorVariable) -> bool:
    return getattr(variable.tag, "polya_gamma_role", None) == "collapsed"


Table = tuple[slice, int]


class Likelihood:
    """The binomial rows come first. Each multinomial's table follows, raveled.

    Parameters
    ----------
    successes : ndarray, shape (rows,)
        For a table, the counts.
    trials : ndarray, shape (binomial rows,)
    tables : sequence of (slice, int)
        Each one's rows, and its number of classes.

    Attributes
    ----------
    trials : ndarray, shape (rows,)
        For a table, the total of the counts that compete with each other.
    """

    def __init__(self, successes: np.ndarray, trials: np.ndarray, tables: Sequence[Table]) -> None:
        self.successes, self.tables, self.binomial = successes, tables, slice(len(trials))
        totals = [each.sum(axis=1).repeat(each.shape[1]) for each in self.as_tables(successes)]
        self.trials = np.concatenate([trials, *totals])

    def as_tables(self, vector: np.ndarray) -> Iterator[np.ndarray]:
        """A view of each table's part of a vector, with the classes in columns."""
        return (vector[rows].reshape(-1, classes) for rows, classes in self.tables)

    def probabilities(self, logits: np.ndarray) -> np.ndarray:
        found = special.expit(logits)
        for table, shares in zip(self.as_tables(logits), self.as_tables(found), strict=True):
            shares[:] = np.exp(table - np.logaddexp.reduce(table, axis=1, keepdims=True))
        return found

    def log_odds(self, logits: np.ndarray) -> np.ndarray:
        """Of each outcome against all its rivals, which makes every row a binomial one."""
        odds = logits.copy()
        for table, against in zip(self.as_tables(logits), self.as_tables(odds), strict=True):
            before, after = np.full((2, *table.shape), -np.inf)
            before[:, 1:] = np.logaddexp.accumulate(table[:, :-1], axis=1)
            after[:, :-1] = np.logaddexp.accumulate(table[:, :0:-1], axis=1)[:, ::-1]
            against -= np.logaddexp(before, after)
        return odds

    def log_density(self, logits: np.ndarray) -> float:
        """Without the binomial and multinomial coefficients."""
        psi, successes = logits[self.binomial], self.successes[self.binomial]
        failures = self.trials[self.binomial] - successes
        total = -_dot(successes, np.logaddexp(0, -psi)) - _dot(failures, np.logaddexp(0, psi))
        for table, counts in zip(*map(self.as_tables, (logits, self.successes)), strict=True):
            total += _dot(counts, table - np.logaddexp.reduce(table, axis=1, keepdims=True))
        return total


def _dot(counts: np.ndarray, logs: np.ndarray) -> float:
    """An impossible outcome that never happened adds nothing."""
    return float(np.vdot(counts, np.where(counts == 0, 0.0, logs)))
