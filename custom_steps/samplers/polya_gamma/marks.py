"""What a model says to `PolyaGammaStep`."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

from custom_steps.mcmc.adapter import register


def Coefficients(
    name: str, mu: Any = 0.0, sigma: Any = None, *, cov: Any = None, **options: Any
) -> Any:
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
    """
    if cov is None:
        variable = pm.Normal(name, mu, 1.0 if sigma is None else sigma, **options)
    elif sigma is None:
        variable = pm.MvNormal(name, mu, cov, **options)
    else:
        raise ValueError(f"Give {name} either sigma or cov, not both.")
    return mark_coefficients(variable)


def mark_coefficients(variable: Any) -> Any:
    """Make `Coefficients` of a normal variable that is already in the model."""
    variable.tag.polya_gamma_role = "coefficients"
    register("polya_gamma", variable)
    return variable


def mark_collapsed(variable: Any) -> Any:
    """Have `PolyaGammaStep` move this hyperparameter, with the coefficients integrated out.

    Returns the variable, so that it can wrap a prior: ``mark_collapsed(pm.HalfNormal("spread"))``.
    """
    if is_coefficient(variable):
        raise ValueError(f"{variable} holds coefficients, so it cannot be a hyperparameter too.")
    variable.tag.polya_gamma_role = "collapsed"
    register("polya_gamma", variable)
    return variable


def declare_logits(variable: Any, successes: Any, trials: Any, logits: Any) -> None:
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
    """
    model = pm.modelcontext(None)
    if variable not in [*model.basic_RVs, *model.potentials]:
        raise ValueError(f"{variable} is not a random variable or a potential of the open model.")
    declaration = tuple(pt.as_tensor(each) for each in (successes, trials, logits))
    variable.tag.declared_logits = (*declarations(variable), declaration)


def declarations(variable: Any) -> tuple[tuple[Any, ...], ...]:
    return getattr(variable.tag, "declared_logits", ())


def is_coefficient(variable: Any) -> bool:
    return getattr(variable.tag, "polya_gamma_role", None) == "coefficients"


def is_collapsed(variable: Any) -> bool:
    return getattr(variable.tag, "polya_gamma_role", None) == "collapsed"
