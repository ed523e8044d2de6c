"""What the peers need to know of capture histories."""

import numpy as np


def first_and_last(captures: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The occasions of each history's first and last capture, counted from 0."""
    return captures.argmax(axis=1), captures.shape[1] - 1 - captures[:, ::-1].argmax(axis=1)


def known_alive(captures: np.ndarray) -> np.ndarray:
    """True from each history's first capture to its last."""
    first, last = first_and_last(captures)
    occasion = np.arange(captures.shape[1])
    return (first[:, None] <= occasion) & (occasion <= last[:, None])
