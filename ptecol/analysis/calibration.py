"""The ranks of a simulation-based calibration, and the verdict on them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ptecol.analysis.rows import some
from ptecol.analysis.study_tables import FAILURES
from ptecol.analysis.uniformity import p_value


@dataclass(frozen=True)
class Calibration:
    """The results of `calibrate`.

    Attributes
    ----------
    table : DataFrame
        By quantity: its `replicates`; its `mean_rank`, which is under 0.5 if the posterior is too
        high; its median `ess`; the `p_value` of the test of uniformity; that times the number of
        quantities, as `adjusted_p`; and whether it is `calibrated`, at the `level`.
    ranks : DataFrame
        Replicates by quantities, from 0 to 1.
    measured : DataFrame
        By replicate, what `measure` gave, and the `seconds`.
    failures : DataFrame
        By replicate, for those that failed: the `stage`, the `error` and its `traceback`.
    level : float
    random_seed : int
    stopped : bool
        Whether Ctrl-C ended it early.
    """

    table: pd.DataFrame
    ranks: pd.DataFrame = field(repr=False)
    measured: pd.DataFrame = field(repr=False)
    failures: pd.DataFrame = field(repr=False)
    level: float
    random_seed: int
    stopped: bool

    @property
    def p_value(self) -> float:
        """Of all the quantities together."""
        return float(self.table["adjusted_p"].min())

    @property
    def passed(self) -> bool:
        """Every quantity is calibrated, and no replicate failed."""
        return self.p_value > self.level and self.failures.empty


def as_calibration(fits: Mapping[int, Any], *, level: float, **fields: Any) -> Calibration:
    made = {k: fit for k, fit in fits.items() if "error" not in fit}
    index = pd.Index(list(made), name="replicate")
    ranks, ess = (pd.DataFrame([x[key] for x in made.values()], index) for key in ("ranks", "ess"))
    p_values = pd.Series({name: p_value(x.dropna().to_numpy()) for name, x in ranks.items()})
    table = pd.DataFrame({"replicates": ranks.count(), "mean_rank": ranks.mean()})
    table = table.assign(ess=ess.median(), p_value=p_values).rename_axis("quantity")
    table["adjusted_p"] = (p_values * len(table)).clip(upper=1)
    table["calibrated"] = table["adjusted_p"] > level
    measured = [x.get("measured", {}) | {"seconds": x["seconds"]} for x in made.values()]
    failed = {k: fit for k, fit in fits.items() if k not in made}
    failures = pd.DataFrame(
        list(failed.values()), pd.Index(list(failed), name="replicate"), list(FAILURES)
    )
    return Calibration(table, ranks, pd.DataFrame(measured, index), failures, level, **fields)


def doubts(result: Calibration, ranked_among: int) -> list[str]:
    table, found = result.table, []
    if len(wrong := table.index[~table["calibrated"]]):
        found.append(
            f"The ranks of {some(wrong)} are not uniform (p = {result.p_value:.2g}). The model "
            "and the simulator disagree, or the sampler is wrong or was run too briefly."
        )
    if len(slow := table.index[table["ess"] < ranked_among / 2]):
        found.append(
            f"The draws of {some(slow)} are too correlated to rank among {ranked_among}, which "
            "piles the ranks at both ends. Take more draws, or lower ranked_among."
        )
    return found
