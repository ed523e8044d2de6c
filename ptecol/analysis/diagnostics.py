"""Reasons not to trust a fit, in plain words."""

import numpy as np
import pandas as pd
import xarray as xr

from ptecol.analysis.goodness import verdicts
from ptecol.analysis.influence import SIZE, Dependence, dependences, prior_key
from ptecol.analysis.names import row_labels, some
from ptecol.analysis.summaries import AT_BOUND, CONFOUNDED, PRIOR_DECIDES, RESTS_ON, summary
from ptecol.core.fits import Fit, groups_of
from ptecol.core.text import p_text, plural
from ptecol.families.survey_model import (
    ACCEPTANCES,
    HasIndicators,
    SurveyModel,
    by_class,
    is_unbounded,
    poisson_counts,
    size_floor,
)
from ptecol.storage.records import survey_models, was_stopped

MAX_R_HAT, MIN_ESS, MIN_ACCEPTANCE, MIN_SHARE = 1.01, 400, 0.05, 0.25
# Between the chains' means of an indicator: five standard errors, with 100 effective draws in each.
MAX_GAP = 0.35


def diagnose(idata: Fit) -> list[str]:
    """List the reasons not to trust a fit. `fit` gives each as a `FitWarning`.

    Parameters
    ----------
    idata
        A fit.

    Examples
    --------
    >>> fit = ptecol.fit(ptecol.cjs(ptecol.simulate.cjs(random_seed=1)[0]))
    >>> is_sound = not ptecol.diagnose(fit)
    """
    return findings(idata, summary(idata))


def findings(idata: Fit, table: pd.DataFrame) -> list[str]:
    """`diagnose`, for a caller that has the default summary already."""
    surveys = survey_models(idata)
    causes = _causes(idata, surveys, table)
    sampling = _convergence(idata, table) + _stuck(idata, surveys)
    own = [found for survey in surveys for found in survey.findings(groups_of(idata)["posterior"])]
    priors = _information(table, surveys, causes) + _prior_sizes(table, causes)
    return sampling + _misfits(idata, surveys) + own + priors


def has_converged(idata: Fit, table: pd.DataFrame) -> bool:
    """Whether no finding is about the sampling itself."""
    return not (_convergence(idata, table) or _stuck(idata, survey_models(idata)))


def _convergence(idata: Fit, table: pd.DataFrame) -> list[str]:
    groups, found = groups_of(idata), []
    stats, sizes = groups.get("sample_stats", xr.Dataset()), groups["posterior"].sizes
    if was_stopped(idata):
        found.append(
            f"Sampling was stopped early. This fit has the first {plural(sizes['draw'], 'draw')} "
            f"of {plural(sizes['chain'], 'chain')}, the most that were of one length."
        )
    if "diverging" in stats and (diverged := int(stats["diverging"].sum())):
        found.append(
            f"The sampler diverged on {plural(diverged, 'draw')} of {stats['diverging'].size:,}, "
            "so it may have missed part of the posterior. Fit again with target_accept=0.99, or "
            "simplify the model."
        )
    watched = (stats[name] for name in ACCEPTANCES if name in stats)
    if any((each.mean("draw") < MIN_ACCEPTANCE).any() for each in watched):
        found.append(
            "A chain refused nearly all its moves, so it has not explored the posterior. Fit "
            "again with more tune, and see that your own terms have finite gradients."
        )
    if (share := stats.get("mcmh_effective_share")) is not None and share.mean() < MIN_SHARE:
        found.append(
            f"Only {float(share.mean()):.0%} of MCMH's importance weights were effective, so its "
            "approximation may be poor. Fit again with more tune and more samples."
        )
    if sizes["chain"] == 1:
        found.append("Convergence cannot be judged from one chain. Fit again with chains=4.")
    if len(unmixed := table.index[table["r_hat"] > MAX_R_HAT]):
        found.append(
            f"The chains disagree about {some(unmixed)}: R-hat is up "
            f"to {table['r_hat'].max():.3f}, and should be at most {MAX_R_HAT}. Fit again with "
            "more tune and more draws. If it stays high, the posterior has several modes: let "
            "fewer parameters vary, or give firmer priors."
        )
    if len(scarce := table.index[table["ess_bulk"] < MIN_ESS]):
        found.append(
            f"There are too few effective draws of {some(scarce)}: "
            f"as few as {table['ess_bulk'].min():.0f}, where {MIN_ESS} are needed for reliable "
            "intervals. Fit again with more draws."
        )
    elif table["ess_bulk"].isna().all():
        found.append(
            "The chains did not move, or are too short to judge. Fit again with more draws."
        )
    return found


def _stuck(idata: Fit, surveys: list[SurveyModel]) -> list[str]:
    posterior, stuck = groups_of(idata)["posterior"], []
    for name in (name for x in surveys if isinstance(x, HasIndicators) for name in x.indicators()):
        gaps = np.ptp(posterior[name].mean("draw").transpose("chain", ...).to_numpy(), axis=0)
        stuck += list(np.array(row_labels(posterior[name]))[gaps.ravel() > MAX_GAP])
    if not stuck:
        return []
    return [
        f"The chains disagree about {some(stuck)}: their probabilities differ by more than "
        f"{MAX_GAP}. Fit again with more draws before you report these."
    ]


def _misfits(idata: Fit, surveys: list[SurveyModel]) -> list[str]:
    advice = {x.prefix + test: f" {text}" for x in surveys for test, text in x.advice().items()}
    return [
        f"The model fails the test of {test.name} ({p_text(test.p_value)}): {test.meaning}. Its "
        "estimates may be biased, and its intervals too narrow." + advice.get(test.name, "")
        for test in verdicts(idata)
        if not test.fits
    ]


def _information(
    table: pd.DataFrame, surveys: list[SurveyModel], causes: dict[str, Dependence]
) -> list[str]:
    found = []
    if len(confounded := _noted(table, CONFOUNDED)):
        found.append(
            f"The data cannot separate {some(confounded)} from other parameters, so the prior "
            "decides them. They are marked in the summary. Do not report them, or let fewer "
            "parameters vary."
        )
    # The finding on a size speaks for the priors that it names, and for its expected value.
    silent = {name for survey in surveys for name in survey.nuisances()}
    for cause in causes.values():
        silent |= {*cause.priors, *poisson_counts(cause.survey)}
    if unmoved := [row for row in _noted(table, PRIOR_DECIDES) if _variable(row) not in silent]:
        found.append(
            f"The prior decides {some(unmoved)}: the data hardly narrow it. Try another prior "
            "to see how much the answer moves."
        )
    if len(pressed := _noted(table, AT_BOUND)):
        found.append(
            f"A bound of the prior decides {some(pressed)}: the data point beyond it. Widen the "
            "prior, unless you are sure of that bound."
        )
    if vague := [row for row in _unbounded(table, surveys) if row not in causes]:
        found.append(
            f"The data put no useful upper bound on {some(vague)}, so the prior decides it, and "
            "its mean is unstable. Report the lower bound, or set a prior on capture or intensity."
        )
    return found


def _causes(idata: Fit, surveys: list[SurveyModel], table: pd.DataFrame) -> dict[str, Dependence]:
    """The sizes that rest on priors, unless the finding on a bound says all that is needed."""
    marked = table.index[table["note"].str.startswith(RESTS_ON)]
    if marked.empty:
        return {}
    resting = dependences(groups_of(idata)["posterior"], surveys)
    pressed = set(map(_variable, _noted(table, AT_BOUND)))
    return {row: resting[row] for row in marked if not pressed.issuperset(resting[row].priors)}


def _prior_sizes(table: pd.DataFrame, causes: dict[str, Dependence]) -> list[str]:
    """One finding for the sizes of each survey that rest on priors."""
    found = []
    for prefix in dict.fromkeys(cause.survey.prefix for cause in causes.values()):
        own = {row: cause for row, cause in causes.items() if cause.survey.prefix == prefix}
        survey = next(iter(own.values())).survey
        priors = dict.fromkeys(prior_key(name) for cause in own.values() for name in cause.priors)
        vague = [row for row in _unbounded(table, [survey]) if row in own]
        sentences = [
            f"The prior decides much of {some(own)}, which rests on the prior for {some(priors)}.",
            f"The data put no useful upper bound on {some(vague)}, so its mean is unstable: "
            "report the median and the lower bound."
            if vague
            else "",
            survey.prior_advice,
            "Base the prior on what you know (see ptecol.elicit), state it with the result, and "
            "fit again with another to see how far the answer moves. ptecol.prior_influence has "
            "the figures.",
        ]
        found.append(" ".join(filter(None, sentences)))
    return found


def _unbounded(table: pd.DataFrame, surveys: list[SurveyModel]) -> pd.Index:
    # A hidden class that may be nearly empty has ends far apart, and yet is well bounded.
    hidden = tuple(name for survey in surveys for name in by_class(survey, SIZE))
    names = map(_variable, table.index)
    sizes = table.loc[[name.endswith(SIZE) and not name.endswith(hidden) for name in names]]
    floors = {survey.prefix: size_floor(survey) for survey in surveys}
    floor = [floors.get("".join(_variable(row).rpartition("::")[:2]), 0) for row in sizes.index]
    return sizes.index[is_unbounded(np.maximum(sizes["lower"], floor), sizes["upper"])]


def _noted(table: pd.DataFrame, note: str) -> pd.Index:
    return table.index[table["note"] == note]


def _variable(row: str) -> str:
    return row.partition("[")[0]
