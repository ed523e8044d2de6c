"""From animals to tallies, and from atoms to rates."""

from custom_steps.backend.kernels import Floats1, Ints1, borrowing
from custom_steps.core.numerics import log_gamma
from custom_steps.samplers.latent_grid.moves.state import LOG_ZERO, Atoms, Classes


@borrowing
def count_tallies(classes: Classes, animals: Ints1, tallies: Floats1) -> None:
    """`tallies` has one spare place at its end."""
    detections = len(classes.detected)
    missed = classes.cells + detections
    for r in range(len(tallies)):
        tallies[r] = 0
    for c in range(len(animals)):
        if animals[c]:
            tallies[classes.cell[c]] += animals[c]
            for k in range(len(classes.first)):
                tallies[missed + classes.first[k, c]] += animals[c]
                tallies[missed + classes.stop[k, c]] -= animals[c]
    at_risk = 0.0
    for o in range(detections):
        at_risk += tallies[missed + o]
        tallies[classes.cells + o] = classes.detected[o]
        tallies[missed + o] = at_risk - classes.detected[o]


@borrowing
def count_atoms(atoms: Atoms, tallies: Floats1, atom_tallies: Floats1) -> None:
    for a in range(len(atom_tallies)):
        atom_tallies[a] = 0
    later = 0.0
    for r in range(len(atoms.follows) - 1, -1, -1):
        later += tallies[r]
        if later:
            for k in range(atoms.starts[r], atoms.starts[r + 1]):
                atom_tallies[atoms.atom[k]] += atoms.power[k] * later
        later *= atoms.follows[r]


@borrowing
def find_rates(
    atoms: Atoms, model: Floats1, log_atoms: Floats1, start: int, rates: Floats1
) -> None:
    """The log-rates from `start` on, with the atoms at these values. That one follows none."""
    total = 0.0
    for r in range(start, len(rates)):
        total *= atoms.follows[r]
        for k in range(atoms.starts[r], atoms.starts[r + 1]):
            a = atoms.atom[k]
            # A far smaller atom is zero all the same, and would swamp the running total.
            total += atoms.power[k] * (max(log_atoms[a], 10 * LOG_ZERO) - atoms.neutral[a])
        rates[r] = model[r] + total


@borrowing
def log_ways(missed: float, detected: int) -> float:
    """The ways to choose the animals in a count, up to a factor that the count decides."""
    return log_gamma(1 + missed + detected) - log_gamma(1 + missed) if detected else 0.0
