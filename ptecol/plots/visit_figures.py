"""The public plots of repeated visits."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ptecol.analysis.visiting import by_animal, lacks_visits
from ptecol.core.compat import Fit
from ptecol.core.errors import ModelError
from ptecol.plots.figures import plot_one
from ptecol.plots.view import SurveyView
from ptecol.plots.visiting import (
    MOST_CLUSTERS,
    draw_clusters,
    draw_daily,
    draw_presence,
    draw_similarity,
)

MOST_ANIMALS = 12


def daily(idata: Fit, *, name: str | None = None) -> Figure:
    """Plot the animals that arrive, leave and are present on each day of `temporary_emigration`.

    `name` is the survey's, where several could be drawn.
    """
    return plot_one(idata, name, draw_daily, _lacks_visits)


def clusters(idata: Fit, *, name: str | None = None) -> Figure:
    """Plot the rates and visits of the six largest of `ptecol.clusters`.

    `name` is the survey's, where several could be drawn.
    """
    return plot_one(idata, name, draw_clusters, _lacks_visits)


def similarity(idata: Fit, *, name: str | None = None) -> Figure:
    """Plot `ptecol.similarity`, with the animals in order of their cluster.

    `name` is the survey's, where several could be drawn.
    """
    return plot_one(idata, name, draw_similarity, _lacks_visits)


def presence(
    idata: Fit, animals: Sequence[int] | None = None, *, name: str | None = None
) -> Figure:
    """Plot `ptecol.presence` for some animals, with their captures.

    Parameters
    ----------
    idata
        A fit of `temporary_emigration`.
    animals : list of int, optional
        Up to 12, counted from 1. By default the most typical of each cluster.
    name : str, optional
        The survey's `name`, where several could be drawn.

    Returns
    -------
    matplotlib.figure.Figure
    """

    def draw(figure: Figure, part: SurveyView) -> None:
        found, _ = part.clusters
        if animals is None:
            draw_presence(figure, part, found.presence[:MOST_CLUSTERS])
            return
        asked, table = np.atleast_1d(animals), found.animals
        if not (0 < len(asked) <= MOST_ANIMALS and np.isin(asked, table.index).all()):
            raise ModelError(
                f"animals must list up to {MOST_ANIMALS} numbers from 1 to {len(table)}."
            )
        chances = by_animal(part.posterior, part.survey)[0].set_index(
            [table["cluster"], table.index]
        )
        draw_presence(figure, part, chances.iloc[asked - 1])

    return plot_one(idata, name, draw, _lacks_visits)


def _lacks_visits(part: SurveyView) -> str | None:
    return lacks_visits(part.survey)
