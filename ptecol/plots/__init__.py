"""Figures of a fit.

Each function returns a Matplotlib figure, which shows once in a notebook, and with
``plt.show()`` in a script. Points are posterior means, and bars and bands are 95% intervals.
Hollow points are values that the data cannot separate from others.
"""

from ptecol.plots.figures import (
    abundance,
    check,
    component_abundance,
    entry_exit,
    grid,
    histories,
    membership,
    parameters,
    prior_posterior,
    season_dates,
    split_probabilities,
    superpopulation,
)
from ptecol.plots.spatial_figures import density_map, detection_curves, interaction_curves
from ptecol.plots.stopover_figures import (
    site_sizes,
    timing_densities,
    timing_effect,
    timing_quantiles,
)
from ptecol.plots.studies import ranks, study
from ptecol.plots.visit_figures import clusters, daily, presence, similarity

__all__ = [
    "abundance",
    "check",
    "clusters",
    "component_abundance",
    "daily",
    "density_map",
    "detection_curves",
    "entry_exit",
    "grid",
    "histories",
    "interaction_curves",
    "membership",
    "parameters",
    "presence",
    "prior_posterior",
    "ranks",
    "season_dates",
    "similarity",
    "site_sizes",
    "split_probabilities",
    "study",
    "superpopulation",
    "timing_densities",
    "timing_effect",
    "timing_quantiles",
]
