"""Capture histories of animals that visit again and again, with the visits summed out.

Days count from 0 to T − 1, and an arrival on day T stands for the end of the season. Arrivals are
renewal points. A *cycle* runs from one arrival a to the next, b, and holds one visit, which ends on
some day from a to b − 1. The constants of a component are in `tables`, and `prefixes` lets
histories share their common beginnings. `forward` sums the visits out, `expectations` goes back
over that sum for the gradient, and `draws` goes back over it at random. `scores` wants only the
sum, and so tries `unscaled` first.
"""
