"""How the components' means move from year to year."""

import numpy as np
import pandas as pd

from custom_steps import Basis
from ptecol.data.surveys import SiteCaptures

# In a component's own standard deviations: how far its intercepts lie from the overall ones, and
# its slopes, for a standard deviation of a covariate. A saved fit's coefficients rest on these.
INTERCEPT_SPREAD, SLOPE_SPREAD = 2.6, 0.25


def year_table(survey: SiteCaptures) -> pd.DataFrame:
    return survey.year_covariates.loc[survey.years].reset_index()


def year_basis(
    design: np.ndarray, drift_values: np.ndarray, length_scale: float, drift: float
) -> Basis:
    """`design` is standardised, and begins with the intercept."""
    spreads = np.array([INTERCEPT_SPREAD] + [SLOPE_SPREAD] * (design.shape[1] - 1))
    return Basis(design, spreads, drift_positions(drift_values, drift_values), length_scale, drift)


def drift_positions(values: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """On the scale on which the fitted years run from 0 to 1."""
    return ((values - fitted.min()) / (np.ptp(fitted) or 1))[:, None]
