"""Capture histories as sums of terms.

A history's log-probability in a component is one term for the period of its first capture, one
for how it ends, and one for each capture. So a set of histories tallies into counts of terms.
"""

from typing import Any, NamedTuple

import numpy as np

from custom_steps.backend.kernels import Ints1

# The kinds of term. Kind r at period or occasion t has the place r × occasions + t.
FIRST, RELEASED, LOST, CAUGHT, KINDS = range(5)


class Sightings(NamedTuple):
    """Distinct histories.

    Attributes
    ----------
    starts : shape (periods + 1,)
        The first occasion of each period, and then the number of occasions.
    offsets, places
        The terms of history h are ``places[offsets[h]:offsets[h + 1]]``.
    counts : shape (histories,)
    """

    starts: Ints1
    offsets: Ints1
    places: Ints1
    counts: Ints1


def list_sightings(caught: Any, counts: Any, lost: Any, starts: Any) -> Sightings:
    """`caught` is histories × occasions. `starts` has the first occasion of each period."""
    caught, lost = np.asarray(caught) == 1, np.asarray(lost, bool)
    histories, occasions = caught.shape
    period = np.searchsorted(starts, np.arange(occasions), side="right") - 1
    first, last = caught.argmax(axis=1), occasions - 1 - caught[:, ::-1].argmax(axis=1)
    used = np.zeros((histories, KINDS, occasions), bool)
    rows = np.arange(histories)
    used[rows, FIRST, period[first]] = True
    used[rows, np.where(lost, LOST, RELEASED), np.where(lost, last, period[last])] = True
    used[:, CAUGHT] = caught
    arrays = (
        np.append(starts, occasions),
        np.append(0, used.sum(axis=(1, 2)).cumsum()),
        np.nonzero(used.reshape(histories, -1))[1],
        counts,
    )
    return Sightings(*(np.array(each, np.int64) for each in arrays))
