"""A paragraph for the methods of a paper, and the works that it cites."""

import json
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from ptecol.analysis.goodness import verdicts
from ptecol.analysis.influence import prior_key
from ptecol.analysis.names import some
from ptecol.analysis.summaries import summary
from ptecol.core.fits import Fit, groups_of
from ptecol.core.text import p_text, plural
from ptecol.families import references
from ptecol.families.registry import FAMILIES
from ptecol.families.survey_model import SurveyModel
from ptecol.parameters.random_terms import Smooth, is_of_animals
from ptecol.parameters.recorded import RecordedPredictor, RecordedPrior
from ptecol.storage import records

# The 2.5%, 50% and 97.5% points of a prior.
POINTS = (0.025, 0.5, 0.975)


def methods(idata: Fit) -> str:
    """Describe a fit for the methods of a paper: the model, priors, sampler, checks and citations.

    Parameters
    ----------
    idata
        A fit.

    Returns
    -------
    str
        One paragraph, and after a blank line the works that it cites. It says nothing of variables
        that you added to the model yourself.

    Examples
    --------
    >>> fit = ptecol.fit(ptecol.cjs(ptecol.simulate.cjs(random_seed=1)[0]))
    >>> paragraph = ptecol.methods(fit)
    """
    paragraph, cited = methods_and_references(idata, summary(idata))
    return "\n".join([paragraph, "", *cited])


def methods_and_references(idata: Fit, table: pd.DataFrame) -> tuple[str, list[str]]:
    """`methods`, for a caller that has the default summary already."""
    cited: list[str] = []

    def cite(*works: str) -> str:
        cited.extend(works)
        return f" ({'; '.join(map(references.in_text, works))})" if works else ""

    sentences = []
    for survey in records.survey_models(idata):
        works = cite(*FAMILIES[survey.family].references)
        sentences.append(
            f"We fitted the model “{survey.title}”{works} to {survey.describe_data()}."
        )
        sentences += [_structure(survey, *each) for each in survey.predictors.items()]
        terms = [term for each in survey.predictors.values() for term in each.random_terms]
        if any(isinstance(term, Smooth) for term in terms):
            sentences.append(
                f"Each s() is a penalised thin-plate regression spline{cite(references.WOOD)}."
            )
        if any(map(is_of_animals, terms)):
            sentences.append("The animals' own effects were summed out by quadrature.")
            if survey.prefix + "superpopulation" in survey.notes():
                sentences.append(f"The size rests on their being normal{cite(references.LINK)}.")
        if "recruitment" in survey.predictors or survey.prefix + "growth_rate" in survey.headline():
            sentences.append(
                f"Rates of growth are over each whole interval{cite(references.PRADEL)}."
            )
        sentences += [
            f"The {key} was {text}."
            for key, text in survey.choices.items()
            if key.startswith("covariate ") and " in " not in key
        ]
        sentences.append(_priors(survey))
    groups = groups_of(idata)
    stats, versions = (
        groups.get("sample_stats", xr.Dataset()),
        json.loads(groups[records.GROUP].attrs["versions"]),
    )
    sampler = "ptecol's own Markov chain samplers"
    if {"depth", "tree_depth"} & set(stats):
        nuts = f"the No-U-Turn sampler{cite(references.NUTS)}"
        sampler = f"{nuts} and {sampler}" if "sweeps" in stats else nuts
    sizes, tuning = groups["posterior"].sizes, groups["posterior"].attrs.get("tuning_steps")
    sentences.append(
        f"We used ptecol {versions['ptecol']} with PyMC {versions['pymc']}{cite(references.PYMC)} "
        f"to run {plural(sizes['chain'], 'chain')} of {sampler}, each for "
        f"{plural(sizes['draw'], 'draw')}" + (f" after {tuning:,} of tuning." if tuning else ".")
    )
    if table["r_hat"].notna().any():
        diverged = int(stats["diverging"].sum()) if "diverging" in stats else None
        sentences.append(
            f"The largest R-hat was {table['r_hat'].max():.3f}, and the smallest bulk effective "
            f"sample size {table['ess_bulk'].min():,.0f}{cite(references.R_HAT)}"
            + ("." if diverged is None else f", with {plural(diverged, 'divergent draw')}.")
        )
    if tests := verdicts(idata):
        failed = [f"{test.name} ({p_text(test.p_value)})" for test in tests if not test.fits]
        result = f"failed that of {some(failed, len(failed))}" if failed else "passed all"
        sentences.append(
            f"Of {plural(len(tests), 'posterior predictive check')}{cite(references.CHECKS)}, the "
            f"model {result}."
        )
    sentences.append("We report posterior means with equal-tailed 95% intervals.")
    return " ".join(filter(None, sentences)), sorted(set(cited))


def _structure(survey: SurveyModel, name: str, record: RecordedPredictor) -> str:
    choice, subject = survey.choices.get(name), name.replace("_", " ").capitalize()
    if choice is None:
        return ""
    if record.kind == "tree":
        return f"Arrival and departure followed the Pólya tree {choice}."
    if record.kind == "formula":
        random = ", with normal random effects" * any(
            not isinstance(x, Smooth) for x in record.random_terms
        )
        return f"{subject} followed the formula {choice} on the {record.link} scale{random}."
    if record.kind == "words" and record.variables:
        return f"{subject} differed by {some(record.variables, len(record.variables))}."
    if record.kind == "words":
        return (
            f"{subject} had the structure “constant”."
            if name not in survey.rate_names
            else f"{subject} was constant."
        )
    return f"{subject} was {'a variable of our own' if record.kind == 'variable' else choice}."


def _priors(survey: SurveyModel) -> str:
    described = list(_described_priors(survey))
    listed = f"The priors were as follows: {'; '.join(described)}. " if described else ""
    return f"{listed}All other priors were ptecol's defaults."


def _described_priors(survey: SurveyModel) -> Iterator[str]:
    for key in survey.given_priors:
        yield f"for {key.replace('_', ' ')}, {survey.choices.get(f'prior on {key}', 'our own')}"
    for variable, prior in survey.priors.items():
        name = prior_key(variable).removeprefix(survey.prefix)
        if prior.default and prior.quantiles is not None:
            yield f"for {name.replace('_', ' ')}, {_in_words(variable, prior)}"


def _in_words(variable: str, prior: RecordedPrior) -> str:
    points = prior.quantile(POINTS)
    if variable.endswith("_standardised"):
        return "Logistic(0, 1) after standardising"
    if np.allclose(points.T, POINTS, atol=1e-3):
        return "Uniform(0, 1)"
    if prior.is_size and (points[2] > 1e12 * points[0]).all():
        return "nearly flat on the logarithm"
    # The points of the standard half-normal.
    if np.allclose((scales := points / [[0.03134], [0.6745], [2.2414]]), scales[1], rtol=0.02):
        return f"half-normal with a scale of {some(dict.fromkeys(f'{x:.2g}' for x in scales[1]))}"
    low, high = points[0].min(), points[2].max()
    return f"95% between {float(f'{low:.2g}'):g} and {float(f'{high:.2g}'):g}"
