"""The arrays that the moves work on.

The density of the animals and their detections is a product of *rates*, each raised to a
*tally*: every cell's expected count to the animals in it, and every probability of detection,
and its complement, to the animals detected and missed. Rates and tallies are laid out as

    cells, detections, complements.

An *atom* is a conjugate quantity: one side of a Beta variable, one share of a Dirichlet, or an
intensity. A rate is a product of powers of atoms, times a factor that other variables decide.
"""

from typing import NamedTuple

from custom_steps.backend.kernels import Floats1, Floats2, Ints1, Ints2, Ints3

# Stands for the logarithm of zero: sums of it stay finite, and its exponential is 0.
LOG_ZERO = -1e4
# Below this a logarithm may have lost digits to underflow.
RELIABLE = -600.0
# No move takes a class beyond this many animals, so that counts stay exact as floats.
MOST_ANIMALS = 1e12
# How the model holds a split: as its first share, as the logit of that, or as all shares.
SHARE, LOGIT, SIMPLEX = range(3)
# The coordinates of a grid whose exits do not depend on entry, each by interval.
ENTERING, STAYING, LEAVING, PASSING = range(4)
# What a move changes, where that is not one place in the position.
ATOMS, TOGETHER = -1, -2


class Classes(NamedTuple):
    """The classes of `Slices`, and the detections that each is at risk of."""

    cell: Ints1
    joins: Ints1
    starts: Ints1  # Of each slice, and then the end.
    open: Ints1  # By slice.
    counted: Ints1  # By slice: whether some count includes its animals.
    first: Ints2  # By observed variable and class, as is stop.
    stop: Ints2
    detected: Ints1  # By detection.
    is_count: Ints1
    cells: int


class Atoms(NamedTuple):
    """The splits' atoms come first, and the intensities after them.

    Neighbouring cells share most of their path through a tree. So where a rate `follows` the one
    before it, its run holds only the difference between their powers.
    """

    follows: Ints1
    starts: Ints1  # Each rate's run of `atom` and `power`.
    atom: Ints1
    power: Floats1
    neutral: Floats1  # The logarithms at which `Chain.model` gives the rates.
    place: Ints1  # In the position.
    splits: Ints1  # Each split's run of atoms.
    form: Ints1  # By split.
    prior_rate: Floats1  # By intensity.


class Lattice(NamedTuple):
    """The counted animals, with the atoms integrated out.

    The log-density is Σ sign·log Γ(base + y) + slope·y over terms y, each a linear function of
    the counts. The terms are: the coordinates; the atoms' tallies; each split's total; the
    animals at risk of each count; those that it missed; and then any others.
    """

    sign: Floats1
    plus: Ints1  # By coordinate: its slope is this class's weight less that of `minus`.
    minus: Ints1
    counts: Ints1  # The detections that are counts.
    starts: Ints1  # Each direction's run of `term` and `change`.
    term: Ints1
    change: Floats1
    menu: Ints1  # Directions, repeated as often as they should be tried.
    markov: bool  # Whether the coordinates are margins, and not classes.
    grids: Ints3  # The class of each cell, or −1.
    splitting: Ints2  # By grid and interval: the direction that splits a stay in two there.


class Parameters(NamedTuple):
    """The places in the position that Metropolis moves change."""

    free: Ints1
    hyper: int  # So many of the first change the splits' priors, and no rate.
    turnover: Ints1  # Those that change exit, or `ATOMS` for the atoms that do.
    dials: Ints1  # Those that change the counts' detection, `ATOMS`, or `TOGETHER` for all those.
    dial_atoms: Ints2  # By dial and atom: 1 for its intensities, and its splits' first atoms.
    in_detection: Ints1  # By free value.
    dial_weights: Floats2  # By intensity and detection: how far it offsets a change.


class Plan(NamedTuple):
    classes: Classes
    atoms: Atoms
    lattice: Lattice
    parameters: Parameters
    place: int  # Of the animals in the position.
    moves_animals: bool
    watched: bool  # Whether the rest of the model depends on the animals.
    walks: int  # On the lattice, in a sweep.
    steps: int  # In a walk.
    marginal_steps: int


class Chain(NamedTuple):
    """What a sweep changes.

    `model` is what the model's callback gives at `position`: the log-rates, with the atoms at
    their neutral values; the atoms' prior weights; the expected total that each intensity
    multiplies, and then the total that none does; and last the *remainder*, which is the log of
    all other factors in the density. Where the rates are invalid, the last total is infinite.
    """

    position: Floats1
    animals: Ints1
    log_atoms: Floats1
    model: Floats1
    scales: Floats1  # Of the proposals: free, turnover, dials, marginal, slices.
    memory: Floats2  # Some log-atoms and free values that tuning met, or NaN.
    pace: Ints1  # The sweeps in a draw, and the draws of tuning so far.
    callback: int
