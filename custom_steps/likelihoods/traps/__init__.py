"""The chance of an animal's captures at traps, given its activity centre.

At a distance d, a trap detects it on one occasion with probability g = p₀ exp(−d²/2σ²).
That is a hazard of −log(1 − g), which usage multiplies. Proximity detectors act independently, and
multi-catch traps compete for the animal.

`layout` arranges the data in `bands`, `hazards` scores one centre, and `integrated` sums centres
out over the nodes of a region. `observed` has the PyMC variables.
"""
