"""The likelihood of spatial capture–recapture, as in Borchers and Efford (2008), Biometrics 64.

At a distance d from an animal's activity centre, a trap detects it on one occasion with probability
g = p₀ exp(−d²/2σ²). That is a hazard of −log(1 − g), which usage multiplies. Proximity detectors
act independently, and multi-catch traps compete for the animal.

`layout` indexes the traps by place, so that distant ones cost nothing. `likelihood` evaluates a
history at one centre, or sums the centre out over the nodes of a region.
"""
