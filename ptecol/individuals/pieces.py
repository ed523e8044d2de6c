"""Cut capture histories into the pieces that the kernels take, with each distinct piece once.

Where nothing hidden lasts beyond a capture, the likelihood is a product over the stretches between
captures. Many animals share those, so their number hardly matters: this is the m-array.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ptecol.individuals.kernels import (
    CAUGHT,
    CAUGHT_AGAIN,
    MEASURED,
    MISSED,
    NEVER_AGAIN,
    UNKNOWN,
)
from ptecol.parameters.places import distinct_rows

FROM_ENTRY = -1


class Stretches(NamedTuple):
    """Parts of histories, each from a release or `FROM_ENTRY` up to a capture.

    `ending` is what is known after that. Without `is_measured`, a covariate that was measured on
    that last capture is left out. `sign` is −1 for a probability that divides.
    """

    history: np.ndarray
    begin: np.ndarray
    end: np.ndarray
    ending: np.ndarray | int
    is_measured: np.ndarray | bool = True
    sign: np.ndarray | int = 1


class Pieces(NamedTuple):
    """The kernels' `passes` and `events`, and each stretch's piece, history and sign."""

    passes: np.ndarray
    events: np.ndarray
    of_stretch: np.ndarray
    history: np.ndarray
    sign: np.ndarray

    def to_histories(self) -> sparse.csr_array:
        """The matrix from the pieces' log-probabilities to the histories'."""
        shape = (self.history.max() + 1, len(self.events))
        matrix = sparse.csr_array((self.sign * 1.0, (self.history, self.of_stretch)), shape)
        matrix.eliminate_zeros()
        return matrix


@dataclass(frozen=True)
class Cutter:
    """Some distinct histories, and what decides how they may be cut.

    Attributes
    ----------
    events : ndarray, shape (histories, occasions)
    kind, lost : ndarray, shape (histories,)
    options : ndarray, shape (options, 2)
        Each kind with each of its strata, in order.
    cohorts : ndarray
        The occasions that begin a cohort, or 0 alone if cohorts do not differ.
    has_entry : bool
        Whether histories begin with entry, and not with the first capture.
    forgets : bool
        Whether a capture, with its measurement, tells all that is hidden.
    has_moves : bool
        Whether a covariate changes.
    """

    events: np.ndarray
    kind: np.ndarray
    lost: np.ndarray
    options: np.ndarray
    cohorts: np.ndarray
    has_entry: bool
    forgets: bool
    has_moves: bool

    def whole(self) -> Pieces:
        """A piece for each history."""
        every = np.arange(len(self.events))
        return self._pieces(Stretches(every, self._origin, self._last, self._ending))

    def likelihood(self) -> Pieces:
        """Those of P(history and covariates), given the first capture unless it `has_entry`."""
        if not self.forgets:
            return self.whole()
        history, begin, end, ending = self._between_cuts()
        # A stretch that goes on from a measurement must not count it again.
        again = self.has_moves & np.append(False, history[1:] == history[:-1])
        known = Stretches(history[again], begin[again], begin[again], UNKNOWN, sign=-1)
        return self._pieces(Stretches(history, begin, end, ending), known)

    def scores(self) -> Pieces:
        """Those of P(captures) given the covariates, and given the first capture or being seen.

        Each capture is scored given the measurements before it. So the score can be compared with
        that of a model without the covariate.
        """
        history, begin, end, ending = self._between_cuts()
        start = begin if self.forgets else self._origin[history]
        is_open = np.append(history[1:] != history[:-1], True)
        scored = Stretches(history, start, end, ending, is_open & (end == begin))
        is_seen = begin == FROM_ENTRY
        is_given = is_seen | self.has_moves | (not self.forgets)
        known = np.where(is_seen, CAUGHT_AGAIN, UNKNOWN)[is_given]
        given = Stretches(history[is_given], start[is_given], begin[is_given], known, sign=-1)
        return self._pieces(scored, given)

    def after_releases(self, history: np.ndarray, occasion: np.ndarray) -> Pieces:
        """A stretch for each release, with all of its past that bears on the next capture."""
        begin = self._origin[history]
        if self.forgets:
            cuts = np.where(self._is_cut, np.arange(self.events.shape[1]), FROM_ENTRY)
            begin = np.maximum(begin, np.maximum.accumulate(cuts, axis=1)[history, occasion])
        return self._pieces(Stretches(history, begin, occasion, CAUGHT_AGAIN))

    def unseen(self) -> Pieces:
        """For each history's kind, the chance of being caught at all. The events must be empty."""
        nothing = np.full(len(self.events), FROM_ENTRY)
        return self._pieces(Stretches(np.arange(len(nothing)), nothing, nothing, CAUGHT_AGAIN))

    @property
    def _first(self) -> np.ndarray:
        return (self.events != MISSED).argmax(axis=1)

    @property
    def _last(self) -> np.ndarray:
        return self.events.shape[1] - 1 - (self.events[:, ::-1] != MISSED).argmax(axis=1)

    @property
    def _origin(self) -> np.ndarray:
        return np.full(len(self.events), FROM_ENTRY) if self.has_entry else self._first

    @property
    def _ending(self) -> np.ndarray:
        return np.where(self.lost, UNKNOWN, NEVER_AGAIN)

    @property
    def _is_cut(self) -> np.ndarray:
        if self.has_moves:
            return self.events >= MEASURED
        return (self.events != MISSED) & self.forgets

    def _between_cuts(self) -> tuple[np.ndarray, ...]:
        """From each history's origin and from each cut, to the next cut or to the end."""
        begins = np.pad(self._is_cut, ((0, 0), (1, 0)))
        begins[np.arange(len(begins)), self._origin + 1] = True
        history, begin = np.nonzero(begins)
        is_last = np.append(history[1:] != history[:-1], True)
        end = np.where(is_last, self._last[history], np.roll(begin, -1) - 1)
        return history, begin - 1, end, np.where(is_last, self._ending[history], UNKNOWN)

    def _pieces(self, *parts: Stretches) -> Pieces:
        history, begin, end, ending, is_measured, sign = (
            np.concatenate([np.broadcast_to(part[k], len(part.history)) for part in parts])
            for k in range(len(Stretches._fields))
        )
        occasions = np.arange(self.events.shape[1])
        events = self.events[history] * (
            (begin[:, None] <= occasions) & (occasions <= end[:, None])
        )
        hidden = np.flatnonzero(~is_measured)
        events[hidden, end[hidden]] = np.minimum(events[hidden, end[hidden]], CAUGHT)
        by_release = len(self.cohorts) > 1 and not self.has_entry
        kind, cohort = self.kind[history], self._first[history] * by_release
        columns = events.T if self.has_moves else np.packbits(events, axis=1).T
        keys = [kind, cohort, begin + 1, end + 1, ending, *columns.astype(np.int64)]
        of_stretch, chosen = distinct_rows(keys, len(history))
        kind, cohort, begin, end, ending = (x[chosen] for x in (kind, cohort, begin, end, ending))
        events = events[chosen].astype(np.int64)
        first = np.where(end < 0, -1, (events != MISSED).argmax(axis=1))

        starts = np.searchsorted(self.options[:, 0], np.arange(self.options[-1, 0] + 2))
        piece, within = _each_of(np.diff(starts)[kind])
        stratum, cohort = self.options[starts[kind][piece] + within, 1], cohort[piece]
        if self.has_entry:
            latest = np.where(first < 0, len(occasions), first)[piece]
            again, within = _each_of(np.searchsorted(self.cohorts, latest, "right"))
            piece, stratum, cohort = piece[again], stratum[again], self.cohorts[within]
        passes = np.column_stack(
            [stratum, cohort, piece, *(x[piece] for x in (begin, first, end, ending))]
        )
        order = np.lexsort((begin[piece], cohort, stratum))
        return Pieces(passes[order].astype(np.int64), events, of_stretch, history, sign)


def _each_of(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each position as often as its count, and the number of each repeat."""
    position = np.repeat(np.arange(len(counts)), counts)
    return position, np.arange(len(position)) - (counts.cumsum() - counts)[position]
