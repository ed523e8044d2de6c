"""Forward passes on the log scale, which cannot underflow. No code here is ptecol's."""

import numpy as np


def log_history(history, entry, survival, capture):
    """Log P(history), over the states not yet there, present and gone, under constant rates."""
    with np.errstate(divide="ignore"):
        arrives = np.log(entry)
    waiting, present, gone = 0.0, -np.inf, -np.inf
    for t, seen in enumerate(history):
        gone = np.logaddexp(gone, present + np.log1p(-survival))
        present = np.logaddexp(present + np.log(survival), waiting + arrives[t])
        present = present + (np.log(capture) if seen else np.log1p(-capture))
        if seen:
            waiting = gone = -np.inf
    return np.logaddexp(present, gone)


def log_histories(captures, entry, survival, capture):
    """Log P(history) of each animal, and log P(seen)."""
    distinct, row = np.unique(captures, axis=0, return_inverse=True)
    logs = np.array([log_history(each, entry, survival, capture) for each in distinct])
    unseen = log_history(0 * distinct[0], entry, survival, capture)
    return logs[row.ravel()], np.log(-np.expm1(unseen))
