"""Bring the description of a survey, as an earlier release saved it, to the present format.

Each migration changes the fields of one `SurveyModel` in place. The draws need none.
"""

from typing import Any

from ptecol.parameters.design import Design
from ptecol.parameters.formula import Formula
from ptecol.parameters.linear import LinearTerm
from ptecol.parameters.recorded import RecordedPredictor

# The fields are of many types, as they come from the file.
Fields = dict[str, Any]

# The keywords of format 1 that were read by a predictor, with their links.
_LINKS = {
    **dict.fromkeys(("survival", "capture", "entry", "detection", "recovery"), "logit"),
    **dict.fromkeys(("absence", "arrival", "departure", "baseline"), "logit"),
    **{"scale": "log", "timing": "identity"},
}


def migrate(family: str, fields: Fields, version: int) -> Fields:
    for upgrade in (_to_format_2,)[version - 1 :]:
        upgrade(family, fields)
    return fields


def migrate_parameter(fields: Fields) -> Fields:
    """A `Parameter` that stored only its coefficients had their dense design matrix."""
    if (design := fields.pop("design", None)) is not None:
        fields["terms"] = [LinearTerm.of(fields.pop("variable"), design)]
    return fields


def _to_format_2(family: str, fields: Fields) -> None:
    """Format 1 said how each keyword was set only in the words of `choices`."""
    choices, survey = fields["choices"], fields["survey"]
    fields["given_priors"] = [
        key.removeprefix("prior on ") for key in choices if key.startswith("prior on ")
    ]
    predictors = fields["predictors"] = {
        keyword: _predictor(keyword, text) for keyword, text in choices.items() if keyword in _LINKS
    }
    if "tree" in choices:
        by_age = "'age'" in choices["tree"]
        predictors["tree"] = RecordedPredictor("tree", variables=["age"] * by_age)
    if family == "temporary_emigration":
        is_learnt = fields.pop("is_learnt")
        fields["fixed_components"] = None if is_learnt else int(choices["components"])
    if family == "hddp_mixture":
        table, text = survey.year_covariates.loc[survey.years].reset_index(), choices["timing"]
        variables = list(Formula(text, "timing", tuple(table)).variables)
        design = Design("timing", text, table[variables], None)
        predictors["timing"] = RecordedPredictor("formula", "identity", variables, design)


def _predictor(keyword: str, text: str) -> RecordedPredictor:
    link = _LINKS[keyword]
    if text == "the user's variable":
        return RecordedPredictor("variable", link)
    if text.startswith(("fixed", "none", "certain")):
        return RecordedPredictor("fixed", link)
    text = "site" if text == "~ 1, by site" else text.removesuffix(", by site")
    if text.startswith("~"):
        names = Formula(text, keyword, ()).words
        design = Design(keyword, text, None, None)
        return RecordedPredictor("formula", link, list(dict.fromkeys(names)), design)
    words = [word.strip() for word in text.replace("+", "*").split("*")]
    return RecordedPredictor("words", link, [word for word in words if word != "constant"])
