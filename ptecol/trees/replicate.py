"""The replicate tree: one partition for each cohort, with splits shared among them."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ptecol.core.errors import ModelError
from ptecol.trees.base import Site, Tree
from ptecol.trees.partitions import Forward, Partition, Rows, Shares

STRUCTURES = ("constant", "time", "age", "cohort*time")


@dataclass(frozen=True)
class Replicate(Tree):
    """A partition for each cohort, with splits shared among cohorts.

    Alone, it is a prior on exit after first capture, for `ptecol.cjs`. Inside a bivariate tree
    it is the second dimension, and a cohort is a value of the first.

    Parameters
    ----------
    by : {"time", "constant", "age", "cohort*time"}
        Splits are the same if they concern the same interval; always; if they lie equally far
        from the cohort's start; or never.
    partition : Partition
        A shared split takes its prior from the longest cohort that has it. By age, a centre
        describes the time since the cohort's first occasion.
    """

    by: str = "time"
    partition: Partition = field(default_factory=Forward)
    dims = ("cohort", "exit_interval")

    def __post_init__(self) -> None:
        if self.by not in STRUCTURES:
            raise ModelError(f"A tree is replicated by one of {STRUCTURES}, not by {self.by!r}.")
        check_partition("partition", self.partition)
        if self.by == "constant" and (self.partition.centre or not self.partition.dyadic):
            raise ModelError(
                "A constant replicate has a single split, so it takes Forward() or Backward() "
                "without a centre. For a prior on constant survival, use priors=."
            )

    def probabilities(self, site: Site) -> Any:
        return self.after_first_capture(site).probabilities

    def after_first_capture(self, site: Site) -> Shares:
        """Exit in intervals k + 1..K, for animals present in period k = 0..K − 1."""
        cohorts = np.arange(site.schedule.n_periods)
        last = np.full_like(cohorts, len(cohorts))
        return self.share(site, Rows("exit", cohorts, cohorts + 1, last, site.schedule.positions))

    def share(self, site: Site, rows: Rows) -> Shares:
        if self.by == "age":
            if self.partition.centre and rows.role != "exit":
                raise ModelError("Only exit can be both replicated by age and centred.")
            rows = replace(rows, cuts=rows.cuts - rows.cuts[0])
        return self.partition.share(site, rows, self.by)


def as_replicate(name: str, tree: Any) -> Replicate:
    """A bare partition gives each cohort splits of its own."""
    if isinstance(tree, Replicate):
        return tree
    check_partition(name, tree)
    return Replicate("cohort*time", tree)


def check_partition(name: str, tree: Any) -> None:
    if not isinstance(tree, Partition):
        raise ModelError(
            f"{name} must be trees.Forward(), trees.Backward(), trees.Uniform() or "
            f"trees.Logistic(), not {tree!r}."
        )
