"""Read back what a figure shows, and vary a fit without sampling again."""

import itertools

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.text import Text

from ptecol.core.fits import fit_from, groups_of


def posterior(idata):
    return groups_of(idata)["posterior"]


def mean(idata, name):
    return posterior(idata)[name].mean(("chain", "draw")).to_numpy()


def with_posterior(idata, changed):
    return fit_from({**groups_of(idata), "posterior": changed})


def with_variable(idata, name, **coords):
    """A copy of a fit with one more variable, of seeded noise."""
    old = posterior(idata)
    shape = (old.sizes["chain"], old.sizes["draw"], *map(len, coords.values()))
    values = np.random.default_rng(0).normal(size=shape)
    changed = old.assign({name: (("chain", "draw", *coords), values)}).assign_coords(coords)
    return with_posterior(idata, changed)


def panel(figure, title):
    (ax,) = (ax for ax in figure.axes if ax.get_title("left").split("\n")[0] == title)
    return ax


def lines(ax, gid="means"):
    return [line for line in ax.lines if line.get_gid() == gid]


def bars(ax):
    """The ends of the first series' intervals, as (2, values)."""
    first = next(each for each in ax.collections if isinstance(each, LineCollection))
    return np.array(first.get_segments())[..., 1].T


def legend(ax):
    return [text.get_text() for found in ax.figure.legends for text in found.get_texts()]


def collisions(figure):
    """Texts that overlap each other or leave the figure."""
    figure.draw_without_rendering()
    unused = set()
    for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
        low, high = sorted(axis.get_view_interval())
        for tick in (*axis.majorTicks, *axis.minorTicks):
            if not (axis.axes.axison and low <= tick.get_loc() <= high):
                unused |= {tick.label1, tick.label2}
    boxes = [
        (text.get_text(), text.get_window_extent().padded(-1))
        for text in dict.fromkeys(figure.findobj(Text))
        if text.get_visible() and text.get_text() and text not in unused
    ]
    outside = [text for text, box in boxes if figure.bbox.count_contains(box.corners()) < 4]
    pairs = itertools.combinations(boxes, 2)
    return outside + [(a, b) for (a, one), (b, other) in pairs if one.overlaps(other)]
