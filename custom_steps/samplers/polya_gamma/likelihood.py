"""Binomial and multinomial outcomes, as functions of one vector of logits."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

Table = tuple[slice, int]


class Likelihood:
    """The binomial rows come first. Each multinomial's table follows, raveled.

    Parameters
    ----------
    successes : ndarray, shape (rows,)
        For a table, the counts.
    trials : ndarray, shape (binomial rows,)
    tables : sequence of (slice, int)
        Each one's rows, and its number of classes.

    Attributes
    ----------
    trials : ndarray, shape (rows,)
        For a table, the total of the counts that compete with each other.
    """

    def __init__(self, successes: np.ndarray, trials: np.ndarray, tables: Sequence[Table]) -> None:
        self.successes, self.tables, self.binomial = successes, tables, slice(len(trials))
        totals = [each.sum(axis=1).repeat(each.shape[1]) for each in self.tabled(successes)]
        self.trials = np.concatenate([trials, *totals])

    def tabled(self, vector: np.ndarray) -> Iterator[np.ndarray]:
        """A view of each table's part of a vector, with the classes in columns."""
        return (vector[rows].reshape(-1, classes) for rows, classes in self.tables)

    def probabilities(self, logits: np.ndarray) -> np.ndarray:
        found = special.expit(logits)
        for table, shares in zip(self.tabled(logits), self.tabled(found), strict=True):
            shares[:] = np.exp(table - np.logaddexp.reduce(table, axis=1, keepdims=True))
        return found

    def log_odds(self, logits: np.ndarray) -> np.ndarray:
        """Of each outcome against all its rivals, which makes every row a binomial one."""
        odds = logits.copy()
        for table, against in zip(self.tabled(logits), self.tabled(odds), strict=True):
            before, after = np.full((2, *table.shape), -np.inf)
            before[:, 1:] = np.logaddexp.accumulate(table[:, :-1], axis=1)
            after[:, :-1] = np.logaddexp.accumulate(table[:, :0:-1], axis=1)[:, ::-1]
            against -= np.logaddexp(before, after)
        return odds

    def log_density(self, logits: np.ndarray) -> float:
        """Without the binomial and multinomial coefficients."""
        psi, successes = logits[self.binomial], self.successes[self.binomial]
        failures = self.trials[self.binomial] - successes
        total = -_dot(successes, np.logaddexp(0, -psi)) - _dot(failures, np.logaddexp(0, psi))
        for table, counts in zip(self.tabled(logits), self.tabled(self.successes), strict=True):
            total += _dot(counts, table - np.logaddexp.reduce(table, axis=1, keepdims=True))
        return total

    def gradient(self, logits: np.ndarray) -> np.ndarray:
        return self.successes - self.trials * self.probabilities(logits)


def _dot(counts: np.ndarray, logs: np.ndarray) -> float:
    """An impossible outcome that never happened adds nothing."""
    return float(np.vdot(counts, np.where(counts == 0, 0.0, logs)))
