"""The survey that ``ptecol demo`` fits. It is simulated: no animal was caught for it."""

import pandas as pd

from ptecol import simulate
from ptecol.data.surveys import Histories
from ptecol.grid.simulate import Truth


def simulated_newts() -> tuple[Histories, Truth]:
    """The survey in ``simulated_newts.csv``, and its truth: ten weekly visits to a pond."""
    return simulate.jolly_seber(
        intensity=400,
        entry=[0.08, 0.14, 0.22, 0.2, 0.13, 0.08, 0.06, 0.04, 0.03, 0.02],
        survival=0.8,
        capture=0.4,
        times=pd.date_range("2024-03-04", periods=10, freq="7D"),
        time_unit="week",
        random_seed=2024,
    )
