"""Figures of a fit.

Each function returns a Matplotlib figure, which shows once in a notebook, and with
``plt.show()`` in a script. Points are posterior means, and bars and bands are 95% intervals.
Hollow points are values that the data cannot separate from others.
"""

from ptecol.plots.figures import (
    abundance,
    entry_exit,
    fit,
    grid,
    parameters,
    prior_posterior,
    season_dates,
    splits,
)

__all__ = [
    "abundance",
    "entry_exit",
    "fit",
    "grid",
    "parameters",
    "prior_posterior",
    "season_dates",
    "splits",
]
