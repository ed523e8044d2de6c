"""The likelihood of capture histories of animals that visit a site again and again.

The model is that of Matechou and Argiento (2022), *Capture-recapture models with heterogeneous
temporary emigration*, who sample the visits that are summed out here.

Days count from 0 to T − 1, and an arrival on day T stands for the end of the season. Arrivals are
renewal points. A *cycle* runs from one arrival a to the next, b, and holds one visit, which ends on
some day from a to b − 1. So the day of the latest arrival is the state of a hidden semi-Markov
model. `filtering` has its forward filter, and `smoothing` the backward passes that give the
gradient and exact draws of the visits. `likelihood` offers them to a mixture.
"""
