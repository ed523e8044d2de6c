"""What every move of an HDDP mixture is given."""

from typing import NamedTuple

from custom_steps.backend.kernels import Floats1, Floats2, Floats3, Ints1, Ints2, borrowing
from custom_steps.backend.linking import call_address

# The places in `State.result`. After b come the logits of capture, and then the gradient.
REST, ALPHA, GAMMA, EFFECT = range(4)
# Added to each α · share, whose weights would otherwise have logarithms beyond any float.
LEAST_SHAPE = 1e-12


class Plan(NamedTuple):
    """The constants of a mixture.

    Attributes
    ----------
    address : int
        Of the callback.
    size : int
        Of a position.
    walked, top : shape (slots,)
        Places in a position, as in `Terms`.
    basis, centring
        As in `Basis`, turned so that the data inform the coefficients independently.
    information : shape (coefficients,)
        How much one observation tells of each.
    """

    address: int
    size: int
    walked: Ints1
    top: Ints1
    basis: Floats2
    centring: Floats2
    information: Floats1
    scale: Floats2
    degrees: float


class State(NamedTuple):
    """A chain.

    Attributes
    ----------
    given, result
        Of the callback. `given` begins with the position, whose places for the mixture are unused.
    log_shares, log_weights : shapes (K,) and (groups, K)
        Of probabilities that sum to 1.
    roots, coefficients : shapes (K, responses, responses) and (K, coefficients, responses)
    members : shape (groups, K)
    tables : shape (K,)
        In the franchise of restaurants.
    occupied : shape (K,)
        The members in all groups.
    steps : shape (slots,)
        Of the random walks.
    """

    given: Floats1
    result: Floats1
    log_shares: Floats1
    log_weights: Floats2
    roots: Floats3
    coefficients: Floats3
    members: Ints2
    tables: Ints1
    occupied: Ints1
    steps: Floats1


@borrowing
def evaluate(address: int, given: Floats1, result: Floats1) -> None:
    call_address(address, given, result)  # type: ignore[call-arg]


@borrowing
def centre_of(centring: Floats2, result: Floats1, row: int, response: int, responses: int) -> float:
    """The prior mean of a coefficient."""
    centre = 0.0
    for term in range(centring.shape[1]):
        centre += centring[row, term] * result[EFFECT + term * responses + response]
    return centre


@borrowing
def fill_means(basis: Floats2, coefficients: Floats2, means: Floats2) -> None:
    for level in range(len(basis)):
        for response in range(coefficients.shape[1]):
            mean = 0.0
            for row in range(len(coefficients)):
                mean += basis[level, row] * coefficients[row, response]
            means[level, response] = mean
