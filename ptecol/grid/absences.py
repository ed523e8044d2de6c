"""The warning for a population of which no animal was seen."""

from collections.abc import Sequence

from ptecol.families.survey_model import SurveyModel

MOST_NAMED = 4


def nothing_seen(model: SurveyModel, places: Sequence[str]) -> list[str]:
    """A prior that is flat in log size turns "none seen" into a near certainty of none there."""
    if not places or "intensity" in model.given_priors:
        return []
    rest = len(places) - MOST_NAMED
    where = ", ".join(places[:MOST_NAMED]) + f" and {rest} more" * (rest > 0)
    return [
        f"No animal was seen in {where}, so the prior decides how many were missed. The default "
        f"on {model.prefix}intensity favours none at all, which is no evidence of absence. For an "
        "upper bound, set a prior on it: see ptecol.elicit.size."
    ]
