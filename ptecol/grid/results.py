"""The results that the grid's families have in common."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import xarray as xr

from ptecol.core.errors import ModelError
from ptecol.families.discrepancy import Discrepancy, joined
from ptecol.families.survey_model import SurveyModel
from ptecol.grid.confounding import confounded_ends, find_confounded
from ptecol.grid.rates import Rates, rates_in_chunks
from ptecol.parameters.parameter import Parameter, variables_of


@dataclass(frozen=True, kw_only=True)
class GridModel(SurveyModel):
    """A survey explained by survival and capture."""

    rates_type: ClassVar[type[Rates]] = Rates
    has_evidence = True
    rate_names = ("survival", "capture", "detection")
    tied_names = (*rate_names, "entry")

    parameters: dict[str, Parameter]

    @abstractmethod
    def released(self) -> np.ndarray:
        """Whether newly marked animals were let go, by stratum and occasion."""

    @abstractmethod
    def pointwise(self, rates: Rates, columns: slice) -> np.ndarray:
        """`log_likelihood` for some draws."""

    @abstractmethod
    def misfits(self, rates: Rates, rng: np.random.Generator) -> list[Discrepancy]:
        """`discrepancies` for some draws."""

    @property
    def has_tree(self) -> bool:
        return "tree" in self.predictors

    @property
    def has_tree_by_age(self) -> bool:
        """Whether a tree's curves count from each cohort's own start."""
        return self.has_tree and "age" in self.predictors["tree"].variables

    def row_strata(self) -> np.ndarray | None:
        """The stratum of each history, if there are histories."""
        return None

    def cell_layout(self, variable: str) -> tuple[np.ndarray, np.ndarray | None] | None:
        for index in (x.index for x in self.parameters.values() if x.variable == variable):
            if index.shape[1] > 1 and "entry" not in self.parameters:
                # Without entry, a cohort is of the animals first released on one occasion.
                index = np.where(self.released()[:, :, None], index, -1)
            return index, self.row_strata()
        return None

    def describe_unit(self, column: int) -> str:
        """Name a distinct unit, as a message should."""
        labels = self.units().labels
        return f"unit {column + 1}" if labels is None else labels[column]

    def rates(self, posterior: xr.Dataset, size_of_result: int = 1) -> Iterator[Rates]:
        return rates_in_chunks(self.rates_type, self.parameters, posterior, size_of_result)

    def needed_names(self) -> list[str]:
        return variables_of(self.parameters)

    def headline(self) -> list[str]:
        return [self.prefix + name for name in self.rates_type.probabilities]

    def log_likelihood(self, posterior: xr.Dataset, columns: slice) -> np.ndarray:
        return np.vstack([self.pointwise(rates, columns) for rates in self.rates(posterior)])

    def discrepancies(self, posterior: xr.Dataset, rng: np.random.Generator) -> list[Discrepancy]:
        size = 3 * self.survey.n_occasions**2
        pieces = [self.misfits(rates, rng) for rates in self.rates(posterior, size)]
        return joined(pieces)

    def confounded(self, posterior: xr.Dataset) -> dict[str, np.ndarray]:
        return {self.prefix + name: flags for name, flags in self.flag_rates(posterior).items()}

    def flag_rates(self, posterior: xr.Dataset) -> dict[str, np.ndarray]:
        schedule, released = self.survey.schedule, self.released()
        flags = find_confounded(self.rates_type, self.parameters, posterior, schedule, released)
        # Counts, or repeats within a period, can tell the ends apart.
        if flags or self.rates_type is not Rates or schedule.robust:
            return flags
        rates = [name for name in ("survival", "capture", "entry") if name in self.parameters]
        is_free = all(x in self.predictors and self.predictors[x].is_free_by_time for x in rates)
        return confounded_ends(self.parameters, schedule) if is_free else {}

    def typical_rates(self) -> Rates:
        return self.rates_type({name: each.typical() for name, each in self.parameters.items()})

    def possible_units(self, rates: Rates) -> np.ndarray:
        """Whether each distinct unit could be observed under one draw."""
        return np.isfinite(self.pointwise(rates, slice(None))[0])

    def check_possible(self) -> None:
        fixed = [
            name
            for name, parameter in self.parameters.items()
            if parameter.fixed is not None and np.isin(parameter.fixed, (0, 1)).any()
        ]
        if not fixed:
            return
        with np.errstate(all="ignore"):
            impossible = ~self.possible_units(self.typical_rates())
        if impossible.any():
            raise ModelError(
                f"With {' and '.join(fixed)} fixed as given, "
                f"{self.describe_unit(int(np.argmax(impossible)))} could not have been observed."
            )
