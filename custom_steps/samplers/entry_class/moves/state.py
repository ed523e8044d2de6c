"""What the kernels know of a model, and of one chain.

Every number that the likelihood takes has a *slot* in the chain's position: a probability as its
logit, and a size, a share or a spread as its logarithm. The slots that set the sizes come first.
"""

from typing import NamedTuple

from custom_steps.backend.kernels import Floats1, Floats2, Floats3, Ints1, Ints2, Ints3
from custom_steps.samplers.entry_class.sightings import Sightings

INTENSITY, SHARES = 0, 1
# How sizes can follow a move of the rates, so that as many animals are expected to be seen.
NOT_AT_ALL, BY_SHARES, BY_INCLUSION, ALL_ALIKE = range(4)


class Layout(NamedTuple):
    """Where the rates find their slots. Rate r of component g at time t is

    expit(x[level[r, g, t]] + exp(x[spread[r]]) x[effect[r, t]]),

    but that capture is zero where its level is −1, and less by the probability of absence; and
    that without `by_hazard` the levels of entry are its log-shares. ``twin[r, g]`` is the first
    component whose rate r has the same slots as g's, so that it is worked out only once.
    """

    level: Ints3
    effect: Ints2
    spread: Ints1
    absence: Ints1
    inclusion: Ints1
    lags: Floats1
    starts: Ints1
    by_hazard: bool
    twin: Ints2


class Priors(NamedTuple):
    """`rows` has each slot's coefficients. `ordered` has its block's start, stop and kind."""

    rows: Floats2
    ordered: Ints2
    alpha: Floats1
    beta: Floats1


class Sizing(NamedTuple):
    """`moved` lists the slots to sample. `overall` is the one that `ALL_ALIKE` changes."""

    moved: Ints1
    slots: int
    following: int
    overall: int
    pool: float


class Moves(NamedTuple):
    """The rates' slots to sample.

    Attributes
    ----------
    dials : shape (dials, 4)
        A slot, its rate, and the start and stop of the slots with which it sums to zero.
    touches : shape (dials, components)
        Whether a dial changes a component's rate.
    columns : shape (columns,)
        The time at which each of the last dials applies, where it applies at no other.
    spreads : shape (spreads, 3)
        The slot of a spread, and the start and stop of its effects.
    entries : shape (rows, 4)
        The first slot of a vector of log-shares, that of its evenness, whether to sample that, and
        whether the first share stands apart from the Dirichlet, as in `LogDirichlet`.
    entering : shape (rows, components)
        Whether a component enters by that row.
    weights : shape (rows, periods)
        The Dirichlet's, at an evenness of 1.
    own : shape (components, slots)
        If components are exchangeable, the slots of each, with the ordered one first.
    traded : shape (components, slots)
        If their priors are alike, the slots of each component's size and entry.
    """

    dials: Ints2
    touches: Ints2
    columns: Ints1
    spreads: Ints2
    entries: Ints2
    entering: Ints2
    weights: Floats2
    own: Ints2
    traded: Ints2


class Plan(NamedTuple):
    sightings: Sightings
    layout: Layout
    priors: Priors
    sizing: Sizing
    moves: Moves


class Chain(NamedTuple):
    """A position, and each slot's size of step with entries and exits summed out, and given."""

    position: Floats1
    summed_scales: Floats1
    column_scales: Floats1


class Sums(NamedTuple):
    """What `tables` makes of each component. `score` is its tallies times its terms."""

    tables: Floats3
    terms: Floats2
    seen: Floats1
    score: Floats1


class Work(NamedTuple):
    """A position, its sums, a copy of each to go back to, and the components of those seen."""

    x: Floats1
    sums: Sums
    kept_x: Floats1
    kept: Sums
    tallies: Floats2
    animals: Floats1
    scratch: Floats1
