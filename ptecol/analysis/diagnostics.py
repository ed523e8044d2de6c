"""Reasons not to trust a fit, in plain words."""

import pandas as pd
import xarray as xr

from ptecol.analysis.summaries import AT_BOUND, CONFOUNDED, PRIOR_DECIDES, summary
from ptecol.compat import Fit, groups_of
from ptecol.surveys.arrays import plural

MAX_R_HAT, MIN_ESS = 1.01, 400
# An interval for a population whose ends differ by this factor says next to nothing.
UNBOUNDED = 10


def diagnose(idata: Fit) -> list[str]:
    """List the reasons not to trust a fit. `fit` gives each as a `FitWarning`."""
    return findings(idata, summary(idata))


def findings(idata: Fit, table: pd.DataFrame) -> list[str]:
    """`diagnose`, for a caller that has the default summary already."""
    return _convergence(idata, table) + _information(table)


def _convergence(idata: Fit, table: pd.DataFrame) -> list[str]:
    groups, found = groups_of(idata), []
    stats = groups.get("sample_stats", xr.Dataset())
    if "diverging" in stats and (diverged := int(stats["diverging"].sum())):
        found.append(
            f"The sampler diverged on {plural(diverged, 'draw')} of {stats['diverging'].size:,}, "
            "so it may have missed part of the posterior. Fit again with target_accept=0.99, or "
            "simplify the model."
        )
    if groups["posterior"].sizes["chain"] == 1:
        found.append("Convergence cannot be judged from one chain. Fit again with chains=4.")
    if len(unmixed := table.index[table["r_hat"] > MAX_R_HAT]):
        found.append(
            f"The chains disagree about {_some(unmixed)}: R-hat is up "
            f"to {table['r_hat'].max():.3f}, and should be at most {MAX_R_HAT}. Fit again with "
            "more tune and more draws. If it stays high, the posterior has several modes: let "
            "fewer parameters vary, or give firmer priors."
        )
    if len(scarce := table.index[table["ess_bulk"] < MIN_ESS]):
        found.append(
            f"There are too few effective draws of {_some(scarce)}: "
            f"as few as {table['ess_bulk'].min():.0f}, where {MIN_ESS} are needed for reliable "
            "intervals. Fit again with more draws."
        )
    elif table["ess_bulk"].isna().all():
        found.append(
            "The chains did not move, or are too short to judge. Fit again with more draws."
        )
    return found


def _information(table: pd.DataFrame) -> list[str]:
    found = []
    if len(confounded := table.index[table["note"] == CONFOUNDED]):
        found.append(
            f"The data cannot separate {_some(confounded)} from other parameters, so the prior "
            "decides them. They are marked in the summary. Do not report them, or let fewer "
            "parameters vary."
        )
    if len(unmoved := table.index[table["note"] == PRIOR_DECIDES]):
        found.append(
            f"The prior decides {_some(unmoved)}: the data hardly narrow it. Try another prior "
            "to see how much the answer moves."
        )
    if len(pressed := table.index[table["note"] == AT_BOUND]):
        found.append(
            f"A bound of the prior decides {_some(pressed)}: the data point beyond it. Widen the "
            "prior, unless you are sure of that bound."
        )
    sizes = table[table.index.str.contains(r"superpopulation(?:$|\[)")]
    if len(vague := sizes.index[sizes["upper"] > UNBOUNDED * sizes["lower"]]):
        found.append(
            f"The data put no useful upper bound on {_some(vague)}, so the prior decides it, and "
            "its mean is unstable. Report the lower bound, or set a prior on capture or intensity."
        )
    return found


def _some(names: pd.Index, most: int = 4) -> str:
    shown = [*names[:most], *([f"{len(names) - most} more"] if len(names) > most else [])]
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
