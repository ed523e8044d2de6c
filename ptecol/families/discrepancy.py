"""One posterior predictive test."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

# For all of a survey's tests together.
CHECK_LEVEL = 0.05


@dataclass(frozen=True)
class Discrepancy:
    """A measure of misfit, for the data and for a replicate, at each of some draws.

    Attributes
    ----------
    name : str
        Of the test, in `check`.
    meaning : str
        What a failure shows, in words that can follow "no sign that".
    observed, replicated : ndarray, shape (draws,)
        Larger is worse.

    Examples
    --------
    >>> misfits = np.array([[1.0, 2.0], [3.0, 1.5]])
    >>> test = ptecol.Discrepancy("catches", "the catches vary too much", *misfits)
    """

    name: str
    meaning: str
    observed: np.ndarray
    replicated: np.ndarray
    # The p-value below which it fails.
    level: float = field(default=CHECK_LEVEL, kw_only=True)

    @property
    def fits(self) -> bool:
        return self.p_value >= self.level

    @property
    def p_value(self) -> float:
        """The share of replicates that fit worse than the data, with ties counted half."""
        ties = np.isclose(self.replicated, self.observed, rtol=1e-9, atol=1e-12)
        return float(np.where(ties, 0.5, self.replicated > self.observed).mean())


def joined(pieces: Iterable[Sequence[Discrepancy]]) -> list[Discrepancy]:
    """The tests over all draws, from those over each chunk of draws."""
    return [
        replace(
            parts[0],
            observed=np.concatenate([part.observed for part in parts]),
            replicated=np.concatenate([part.replicated for part in parts]),
        )
        for parts in zip(*pieces, strict=True)
    ]


def p_text(p_value: float) -> str:
    """A p-value, with a third decimal near the level of the test."""
    if p_value < 0.001:
        return "p < 0.001"
    return f"p = {p_value:.3f}" if p_value < 2 * CHECK_LEVEL else f"p = {p_value:.2f}"
